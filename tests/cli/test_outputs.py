import os
import shutil
import sys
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
