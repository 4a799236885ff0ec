import importlib

import pytest

import thadmm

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
