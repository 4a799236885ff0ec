"""The wheels, installed where they cannot see the checkout, torch or any other extra."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support import ROOT
from thadmm import SHIPPED_MODELS
from thadmm_evaluation.bench.processes import free_port, running

pytestmark = pytest.mark.slow

ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
CALL = """
import json, sys, urllib.request, thadmm, thadmm_client, thadmm_export, thadmm_radar
from thadmm_training.recipe import Recipe

url, request = sys.argv[1], json.load(sys.stdin)
print(json.dumps({
    "files": [part.__file__ for part in (thadmm, thadmm_client, thadmm_export, thadmm_radar)],
    "angles": thadmm_client.Client(url).estimate(**request).angles_deg.tolist(),
    "page": urllib.request.urlopen(url).read().decode(),
    "layers": Recipe.load("sla20-paper").network.layers,
}))
"""


def run(*command, **details):
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, **details)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheels")
    for source in ROOT, ROOT / "clients":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, source)
    return {path.name.split("-")[0]: path for path in folder.glob("*.whl")}


def test_the_wheel_is_small_and_holds_every_model_recipe_and_data_file(wheels):
    assert wheels["thadmm"].stat().st_size < 15e6
    with zipfile.ZipFile(wheels["thadmm"]) as wheel:
        names = set(wheel.namelist())
    wanted = {f"thadmm/models/{name}.onnx" for name in SHIPPED_MODELS}
    for path in (ROOT / "training/recipes").rglob("*.toml"):
        wanted.add(f"thadmm_training/{path.relative_to(ROOT / 'training').as_posix()}")
    for path in [*ROOT.glob("service/*/page/*"), *ROOT.glob("radar/*/profiles/*.lua")]:
        wanted.add("/".join(path.parts[-3:]))
    assert wanted - names == set()
    assert [name for name in names if name.startswith("thadmm_client") or "pycache" in name] == []


def install(wheels, home):
    """A new environment that borrows this one's libraries, but not its links to the checkout."""
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python"]
    run(*pip, "install", "--no-deps", "--no-index", "--no-compile", *wheels.values())
    (site,) = home.glob("lib/python*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    for extra in "torch", "matplotlib", "h5py":
        (site / f"{extra}.py").write_text("raise ImportError('this extra is not installed')")
    # The compiled kernels, to spare a minute. They hold only for sources of the same age.
    for cached in (ROOT / "core").rglob("*.nb[ic]"):
        copy = site / cached.relative_to(ROOT / "core")
        if copy.parents[1].is_dir():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(cached, copy)
    for source in (ROOT / "core").rglob("*.py"):
        shutil.copystat(source, site / source.relative_to(ROOT / "core"))


def test_the_installed_wheel_answers_the_installed_sdk(wheels, load, tmp_path):
    load("iwr6843isk").warm_up()
    home, port = tmp_path / "venv", free_port()
    install(wheels, home)
    serve = [str(home / "bin/thadmm"), "serve", "--port", str(port)]
    with running(serve, port, tmp_path, ENVIRONMENT) as server:
        cell = (ROOT / "examples/cell.json").read_text()
        reply = json.loads(run(home / "bin/python", "-c", CALL, server.url, input=cell, cwd=home))
    assert all(Path(file).is_relative_to(home) for file in reply["files"])
    assert reply["angles"] == pytest.approx([-20, -8], abs=0.5)
    assert "<html" in reply["page"]
    assert reply["layers"] == 15
