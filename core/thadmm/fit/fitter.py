"""The fit as Python sees it: snapshots and any method's spectra in, targets out."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.grid import Grid
from thadmm.errors import InputError
from thadmm.estimation.options import Options
from thadmm.estimation.results import Frame
from thadmm.fit.false_alarm import FalseAlarmRule
from thadmm.fit.rows import fit_rows
from thadmm.fit.workspace import MAX_BINS, MAX_CHANNELS, MAX_TARGETS, SOLUTION, WORKSPACE


def check_limits(grid: Grid) -> None:
    """Refuse an array or a grid that the kernels' fixed memory cannot hold."""
    if grid.array.size > MAX_CHANNELS or grid.size > MAX_BINS:
        raise InputError(
            f"{grid.array.size} channels on {grid.size} bins are too many; "
            f"the limits are {MAX_CHANNELS} channels and {MAX_BINS} bins"
        )


class Fitter:
    """Safe to share between threads.

    `restarts` bounds the extra starts from other subsets of the peaks. `patience` is how many
    targets that do not pay may be added, in the hope that a later one pays for them all, and
    `slack` how far the cost may rise meanwhile, in prices of one target.
    """

    def __init__(
        self,
        grid: Grid,
        max_targets: int,
        *,
        restarts: int = 32,
        patience: int = 3,
        slack: float | None = None,
    ) -> None:
        check_limits(grid)
        array = grid.array
        self.grid = grid
        self.max_targets = max_targets
        # One snapshot of M positions identifies at most M / 2 targets.
        distinct = len(np.unique(array.positions))
        self.capacity = min(distinct // 2, max_targets + max(2, max_targets // 2), MAX_TARGETS)
        self._settings = {
            "channels": array.size,
            "centre": array.centre,
            "spacing": array.spacing,
            "period": array.period or 0,
            "width": min(array.rayleigh_width, 1),
            "bins": grid.size,
            "expected": min(max_targets, self.capacity),
            "capacity": self.capacity,
            # A fit goes wrong where the targets can use up most of the data.
            "restarts": restarts if 4 * max_targets >= distinct else min(restarts, 1),
            "patience": patience,
            # With few elements, targets mask one another more, and looking further costs little.
            "slack": slack or (0.5 if distinct >= 16 else 1.0),
        }
        upwards = np.arange(-(-(grid.size // 2 + 1) // 8) * 8) / grid.size
        phases = 2 * np.pi * np.outer(array.positions - array.centre, upwards)
        self._beams = np.stack([np.cos(phases), np.sin(phases)], axis=1).astype(np.float32)
        self._rule = FalseAlarmRule(array)
        self._packed = lru_cache(maxsize=256)(self._pack)
        self._local = threading.local()

    def empty_frame(self, size: int, options: Options) -> Frame:
        """Room for the results of `size` snapshots."""
        return Frame.empty(size, min(options.max_targets or self.max_targets, MAX_TARGETS))

    def fit(
        self,
        snapshots: NDArray[np.complex128],
        norms: NDArray[np.float64],
        spectra: NDArray[np.complex64],
        options: Options,
        out: Frame,
    ) -> None:
        """Fill `out` from calibrated snapshots, their norms, and their spectra at unit norm."""
        fit_rows(
            *self._memory(),
            self._beams,
            self._packed(options),
            snapshots,
            norms,
            spectra,
            out.counts,
            out.table,
            out.amplitudes,
            out.residual_db,
        )

    def _pack(self, options: Options) -> NDArray[np.float64]:
        """The options in the order that `report` names."""
        least_power = 10 ** (-options.dynamic_range_db / 10)
        penalties = self._rule.penalties(options.false_alarm, self.capacity)
        fov_deg = options.fov_deg or (-90, 90)
        return np.array([options.refine, options.mirror, least_power, *fov_deg, *penalties])

    def _memory(self) -> tuple[NDArray[Any], NDArray[Any]]:
        if not hasattr(self._local, "memory"):
            workspace, array = np.zeros(1, WORKSPACE), self.grid.array
            for name, value in self._settings.items():
                workspace[name] = value
            workspace["positions"][0, : array.size] = array.positions - array.centre
            self._local.memory = workspace, np.zeros(3, SOLUTION)
        memory: tuple[NDArray[Any], NDArray[Any]] = self._local.memory
        return memory
