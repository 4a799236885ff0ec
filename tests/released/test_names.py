import importlib
import inspect
import json
import pkgutil
import subprocess
import sys

import pytest

import thadmm
from tests.support import ROOT

RELEASED = {
    "array": ["LinearArray"],
    "atomic": ["atomic_writer", "write_atomically"],
    "calibration": ["Calibration", "as_gains", "calibrate", "load_calibration", "save_calibration"],
    "catalogue": ["DEFAULT_MODEL", "SHIPPED_MODELS", "model_path", "read_model"],
    "checkpoint": ["Checkpoint"],
    "chunks": ["Crew"],
    "description": ["Description"],
    "errors": ["InputError", "ModelError", "ThadmmError"],
    "estimator": ["Estimator"],
    "extras": ["require"],
    "grid": ["Grid"],
    "jit": ["kernel"],
    "network": ["Network"],
    "options": ["DEFAULTS", "Options", "OptionValues"],
    "results": ["Estimate", "Frame"],
    "simulation": ["Scenes", "observe", "simulate"],
    "snapshots": ["as_snapshots"],
}


@pytest.mark.parametrize(("module", "names"), RELEASED.items())
def test_released_import_paths_still_work(module, names):
    imported = importlib.import_module(f"thadmm.{module}")
    assert getattr(thadmm, module) is imported
    assert [name for name in names if not hasattr(imported, name)] == []


FILES = sorted((ROOT / "tests/released").glob("signatures-v*.json"))
SIGNATURES = [entry for file in FILES for entry in json.loads(file.read_text()).items()]


@pytest.mark.parametrize(("name", "arguments"), SIGNATURES)
def test_a_released_call_still_takes_its_arguments(name, arguments):
    """In the files, * marks an argument that is given by keyword, and = an optional one."""
    found = pkgutil.resolve_name(name)
    if arguments is not None:
        released, signature = arguments.split(), inspect.signature(found)
        ordered = [word.strip("=") for word in released if "*" not in word]
        assert list(signature.parameters)[: len(ordered)] == ordered
        signature.bind(**{word.strip("*="): 0 for word in released})
        signature.bind(**{word.strip("*"): 0 for word in released if "=" not in word})


def test_the_file_readers_are_loaded_on_first_use():
    program = """
import sys, thadmm
thadmm.Estimator.load("ula8", engine="onnxruntime")
assert not [name for name in sys.modules if name.startswith("thadmm.captures")]
assert set(thadmm.__all__) <= set(dir(thadmm)) and not hasattr(thadmm, "read")
assert thadmm.captures.reader.read_capture is thadmm.read_capture
from thadmm import *
assert Capture is thadmm.captures.Capture
"""
    subprocess.run([sys.executable, "-c", program], check=True)
