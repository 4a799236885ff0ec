import shlex
import sys

import numpy as np
import pytest

from tests.support import tones
from thadmm_cli.main import main


@pytest.fixture
def thadmm(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder that has `y.npy`; returns its output.

    Standard error of the last run is kept as `thadmm.err`.
    """
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", [tones([-20, 10], [1, 0.5]), np.zeros(20)])

    def run(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["thadmm", *shlex.split(line)])
        with pytest.raises(SystemExit) as end:
            main()
        out, err = capsys.readouterr()
        run.err = err
        assert bool(end.value.code) == fails, err
        return err if fails else out

    return run
