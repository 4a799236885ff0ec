import io
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("estimate y.npy -o b.npy", "binary .npy"),
        ("estimate y.npy --json -o new.MAT", "binary .mat"),
        ("estimate y.npy -o b.dat", "holds binary data"),
        ("estimate y.npy -o link.csv", "binary .npy"),
        ("estimate y.npy -o hard.csv", "is an input"),
        ("estimate y.npy -o p.svg --plot sub/../p.svg", "two outputs"),
        ("calibrate y.npy --angles 0 -o b.npy", "binary .npy"),
        ("calibrate b.dat y.npy --angles 0 -o b.dat", "is an input"),
        ("export ula8.npz -o b.npy", "binary .npy"),
        ("export ula8.npz -o ./ula8.npz", "is an input"),
        ("train recipe.toml -o recipe.toml", "is an input"),
        ("train recipe.toml -o new.npy", "binary .npy"),
        ("bench --json b.npy", "binary .npy"),
        ("bench --json p.svg --plot p.svg", "two outputs"),
        ("bench --json recipe.toml --page recipe.toml", "two outputs"),
        ("evaluate --page b.npy", "binary .npy"),
    ],
)
def test_no_file_is_lost(thadmm, line, cause):
    for name in "b.npy", "b.dat":
        shutil.copy("y.npy", name)
    shutil.copy(ROOT / "training/checkpoints/ula8.npz", ".")
    shutil.copy(ROOT / "training/recipes/ula8.toml", "recipe.toml")
    os.symlink("b.npy", "link.csv")
    os.link("y.npy", "hard.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in thadmm(line, fails=True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_file_on_standard_input_is_an_input(thadmm, monkeypatch):
    Path("in.csv").write_text("I,Q\n" + "1,0\n" * 20)
    with open("in.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert "is an input" in thadmm("estimate - -o in.csv", fails=True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_named_behind_standard_output_and_temporary_files(thadmm, monkeypatch):
    def full(**options):
        return open("/dev/full", "r+b", buffering=0)

    thadmm("simulate --board iwr6843isk --frames 1 -o a.bin")
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    for name in "c.npz", "c.ply":
        said = thadmm(f"points a.bin --config a.cfg --board iwr6843isk -o {name}", fails=True)
        assert f"thadmm: {tempfile.gettempdir()}: No space left" in said
    with io.TextIOWrapper(full()) as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        assert "thadmm: standard output: No space left" in thadmm("estimate y.npy", fails=True)
