"""Direction-of-arrival estimation from one snapshot of a linear or planar array."""

from thadmm._moved import keep_released_paths
from thadmm.arrays.boards import BOARDS, Board
from thadmm.arrays.calibration import Calibration, calibrate
from thadmm.arrays.calibration_files import load_calibration, save_calibration
from thadmm.arrays.grid import Grid
from thadmm.arrays.linear import LinearArray
from thadmm.arrays.planar import PlanarArray
from thadmm.arrays.simulation import Scenes, observe, observe_angles, simulate
from thadmm.captures import ReadOptions, read_capture
from thadmm.errors import CalibrationWarning, InputError, ModelError, ThadmmError
from thadmm.estimation.estimator import Estimator
from thadmm.estimation.options import Options, OptionValues
from thadmm.estimation.results import Estimate, Frame
from thadmm.models.catalogue import SHIPPED_MODELS

__version__ = "0.1.0"

keep_released_paths()

__all__ = [
    "BOARDS",
    "SHIPPED_MODELS",
    "Board",
    "Calibration",
    "CalibrationWarning",
    "Estimate",
    "Estimator",
    "Frame",
    "Grid",
    "InputError",
    "LinearArray",
    "ModelError",
    "OptionValues",
    "Options",
    "PlanarArray",
    "ReadOptions",
    "Scenes",
    "ThadmmError",
    "calibrate",
    "load_calibration",
    "observe",
    "observe_angles",
    "read_capture",
    "save_calibration",
    "simulate",
]
