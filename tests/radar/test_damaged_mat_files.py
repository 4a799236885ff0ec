"""Whoever opens a .mat gets values or a clear error, whichever byte of it is changed."""

import io
import random

import numpy as np
import pytest
import scipy.io

from tests.radar import scenes
from thadmm import InputError, load_calibration, read_capture
from thadmm_evaluation.measured import _variables
from thadmm_radar import Capture, Profile

PROFILE = Profile(**scenes.chirps(loops=1, samples=16, transmitters=[0]), board="iwr6843isk")
VALUES = np.exp(0.3j * np.arange(64))
CASCADE = {
    "calibResult": {
        "RangeMat": np.array([[3, 4], [4, 4]]),
        "PeakValMat": VALUES[:4].reshape(2, 2),
        "Rx_fft": VALUES[:20].reshape(5, 2, 2),
    },
    "params": {"Slope_MHzperus": 80.0, "Sampling_Rate_sps": 8e6},
}
CALLERS = {
    "calibration": (CASCADE, load_calibration),
    "snapshots": ({"y": VALUES[:8], "who": "me"}, lambda path: read_capture(path, 8).read()),
    "cube": ({"cube": VALUES.reshape(1, 4, 16)}, lambda path: list(Capture(path, PROFILE))),
    "public data": ({"y": VALUES[:8]}, lambda path: _variables(path, y=(1, 8))),
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("caller", CALLERS)
def test_a_changed_byte_gives_values_or_a_clear_error(tmp_path, caller, packed):
    (held, open_it), path, rng = CALLERS[caller], tmp_path / "a.mat", random.Random(caller)
    scipy.io.savemat(stream := io.BytesIO(), held, do_compression=packed)
    path.write_bytes(whole := stream.getvalue())
    open_it(path)
    refused = 0
    # Types and sizes are in the first byte of a word of four.
    for at in [*range(128, len(whole), 4), *rng.choices(range(len(whole)), k=60)]:
        path.write_bytes(whole[:at] + rng.choice([b"\x0e", rng.randbytes(1)]) + whole[at + 1 :])
        try:
            open_it(path)
        except InputError as error:
            refused += 1
            assert "a.mat" in str(error)
    assert refused > 5
