"""Import paths of earlier releases, each of which still gives the module that took its place."""

import importlib
import sys

_MOVED = {
    "array": "arrays.linear",
    "atomic": "support.atomic",
    "calibration": "arrays.calibration",
    "catalogue": "models.catalogue",
    "checkpoint": "models.checkpoint",
    "chunks": "estimation.chunks",
    "description": "models.description",
    "estimator": "estimation.estimator",
    "extras": "support.extras",
    "grid": "arrays.grid",
    "jit": "support.jit",
    "network": "models.network",
    "options": "estimation.options",
    "results": "estimation.results",
    "simulation": "arrays.simulation",
    "snapshots": "estimation.snapshots",
}


def keep_released_paths() -> None:
    """Make `import thadmm.options`, and the attribute `thadmm.options`, work as they did."""
    for old, new in _MOVED.items():
        module = sys.modules[f"thadmm.{old}"] = importlib.import_module(f"thadmm.{new}")
        setattr(sys.modules["thadmm"], old, module)
