"""Direction-of-arrival estimation from one snapshot of a linear or planar array.

A snapshot is one complex sample per channel, from one range and Doppler cell. Begin with
`Estimator`. In shapes, M counts channels, B snapshots, K targets, and N the bins of a spectrum.

Attributes
----------
BOARDS : dict
    Each `Board` by its name.
SHIPPED_MODELS : dict
    Each shipped model's number of channels, by its name.
Array : type
    `LinearArray` or `PlanarArray`.
Engine, Law, Seed : type
    The values of `engine` in `Estimator.load`, and of `law` and `seed` in `simulate`.

Examples
--------
>>> import thadmm
>>> model = thadmm.Estimator.load("iwr6843aop")
>>> scene = thadmm.observe_angles(model.array, [25], elevations_deg=[-10], snr_db=40, seed=0)
>>> found = model.estimate(scene.snapshots[0], noise_power=scene.noise_power[0])
>>> found.angles_deg.round(), found.elevations_deg.round()
(array([25.]), array([-10.]))
"""

import importlib
from typing import TYPE_CHECKING

from thadmm._moved import keep_released_paths
from thadmm.arrays.boards import BOARDS, Board
from thadmm.arrays.calibration import Calibration, calibrate
from thadmm.arrays.calibration_files import load_calibration, save_calibration
from thadmm.arrays.faults import uncalibrated
from thadmm.arrays.gains import CalibrationFacts, Gains, Validation
from thadmm.arrays.grid import Grid
from thadmm.arrays.linear import LinearArray
from thadmm.arrays.planar import Array, PlanarArray
from thadmm.arrays.simulation import Law, Scenes, Seed, observe, observe_angles, simulate
from thadmm.arrays.steering import ArrayResponse
from thadmm.errors import CalibrationWarning, InputError, ModelError, ThadmmError
from thadmm.estimation.engines import Engine
from thadmm.estimation.estimator import Estimator
from thadmm.estimation.options import Options, OptionValues
from thadmm.estimation.results import Estimate, Frame
from thadmm.estimation.self_calibration import self_calibrate
from thadmm.models.catalogue import SHIPPED_MODELS
from thadmm.models.checkpoint import Checkpoint
from thadmm.models.description import Description
from thadmm.models.network import Network
from thadmm.models.untrained import Untrained

_READERS = "Capture", "ReadOptions", "read_capture"
if TYPE_CHECKING:
    from thadmm.captures import Capture, ReadOptions, read_capture
else:

    def __getattr__(name: str) -> object:
        """The file readers are loaded on first use, since an estimate needs none of them."""
        if name not in (*_READERS, "captures"):
            raise AttributeError(f"module 'thadmm' has no attribute {name!r}")
        captures = importlib.import_module("thadmm.captures")
        return getattr(captures, name) if name in _READERS else captures

    def __dir__() -> list[str]:
        return sorted({*globals(), *_READERS})


__version__ = "0.3.0"

keep_released_paths()

__all__ = [
    "BOARDS",
    "SHIPPED_MODELS",
    "Array",
    "ArrayResponse",
    "Board",
    "Calibration",
    "CalibrationFacts",
    "CalibrationWarning",
    "Capture",
    "Checkpoint",
    "Description",
    "Engine",
    "Estimate",
    "Estimator",
    "Frame",
    "Gains",
    "Grid",
    "InputError",
    "Law",
    "LinearArray",
    "ModelError",
    "Network",
    "OptionValues",
    "Options",
    "PlanarArray",
    "ReadOptions",
    "Scenes",
    "Seed",
    "ThadmmError",
    "Untrained",
    "Validation",
    "calibrate",
    "load_calibration",
    "observe",
    "observe_angles",
    "read_capture",
    "save_calibration",
    "self_calibrate",
    "simulate",
    "uncalibrated",
]
