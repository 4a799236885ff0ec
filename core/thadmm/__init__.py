"""Direction-of-arrival estimation from one snapshot of a linear array."""

from thadmm.array import LinearArray
from thadmm.calibration import calibrate, load_calibration, save_calibration
from thadmm.captures import ReadOptions, read_capture
from thadmm.catalogue import SHIPPED_MODELS
from thadmm.errors import InputError, ModelError, ThadmmError
from thadmm.estimator import Estimator
from thadmm.grid import Grid
from thadmm.results import Estimate, Frame
from thadmm.simulation import Scenes, observe, simulate

__version__ = "0.1.0"

__all__ = [
    "SHIPPED_MODELS",
    "Estimate",
    "Estimator",
    "Frame",
    "Grid",
    "InputError",
    "LinearArray",
    "ModelError",
    "ReadOptions",
    "Scenes",
    "ThadmmError",
    "calibrate",
    "load_calibration",
    "observe",
    "read_capture",
    "save_calibration",
    "simulate",
]
