"""`thadmm warm-up` leaves nothing to compile."""

import json
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from tests.support import ROOT
from thadmm import Estimator
from thadmm.support import compiling, portable
from thadmm_cli import warming
from thadmm_cli.main import app

# In a fresh process, a kernel has a signature only if the commands so far compiled or loaded it.
PROGRAM = """
import json, pkgutil, sys
from thadmm_cli.main import app

kernels, commands = json.loads(sys.argv[1])
signatures = lambda: {name: len(pkgutil.resolve_name(name).signatures) for name in kernels}
app(["warm-up"], standalone_mode=False)
warm = signatures()
for command in commands:
    app(command.split(), standalone_mode=False)
print(json.dumps([warm, signatures()]))
"""
LATER = [
    "simulate -m iwr6843aop -n 3 -o cells.npy",
    "estimate cells.npy -m iwr6843aop --csv",
    "estimate cells.npy -m ula12 --engine onnxruntime --no-refine --noise-power 1",
    "simulate -b iwr6843ods --frames 2 -o cube.npy",
    "points cube.npy -c cube.cfg -b iwr6843ods --dense --remove-static -o cloud.ply",
    "simulate -b iwr6843aop --frames 1 --ranges 2,2,2,2.12 --angles -40,0,35,20 -o crowd.bin",
    "points crowd.bin -c crowd.cfg -b iwr6843aop",
    "maps crowd.bin -c crowd.cfg -b iwr6843aop --kind range-azimuth -o maps.npz",
    "simulate -b awr2944evm --frames 1 --ranges 3 --angles 0 -o real.npy",
    "points real.npy -c real.cfg -b awr2944evm --all-columns",
]


def kernels_in_the_source():
    for path in ROOT.glob("*/thadmm*/**/*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts[1:])
        for name in re.findall(r"^@kernel\ndef (\w+)", path.read_text(), re.MULTILINE):
            yield f"{module}:{name}"


@pytest.mark.slow
def test_it_reaches_every_kernel_with_the_types_that_commands_use(sla20, tmp_path):
    command = [sys.executable, "-c", PROGRAM, json.dumps([[*kernels_in_the_source()], LATER])]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    warm, later = json.loads(run.stdout.splitlines()[-1])
    assert {name.partition(".")[0] for name in warm} >= {"thadmm", "thadmm_radar"}
    missed = [name for name, count in warm.items() if not count]
    assert not missed, "add a command that reaches these to cli/thadmm_cli/warming.py"
    assert later == warm


def test_kernels_that_cannot_be_kept_are_an_error(thadmm, sla20, monkeypatch):
    monkeypatch.setattr(compiling, "cache_faults", ["No cache folder can be written"])
    monkeypatch.setattr(portable, "accepted", True)  # So that it is put back.
    monkeypatch.setattr(warming, "_COMMANDS", [])
    monkeypatch.setattr(warming, "find_spec", lambda _: None)
    assert "No cache folder" in thadmm("warm-up", fails=True)


def test_its_progress_is_said_once(sla20, monkeypatch):
    monkeypatch.setattr(portable, "accepted", True)  # So that it is put back.
    monkeypatch.setattr(warming, "_COMMANDS", [])
    monkeypatch.setattr(warming, "find_spec", lambda _: None)
    monkeypatch.setattr(Estimator, "warm_up", lambda _: compiling._watcher._announce(True))
    assert CliRunner().invoke(app, ["warm-up"]).stderr.count("Compiling the kernels") == 1
