"""The fit as Python sees it: snapshots and an initialiser in, targets out."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.grid import Grid
from thadmm.errors import InputError
from thadmm.estimation.options import Options
from thadmm.estimation.plans import Planned, Planner, Search
from thadmm.estimation.results import Frame
from thadmm.fit.channels import HUGE
from thadmm.fit.geometry import MAX_TARGETS
from thadmm.fit.initial_peaks import Start
from thadmm.fit.initialisers import Initialiser
from thadmm.fit.kernels import (
    DONE,
    PENDING,
    WRONG_SHAPES,
    Plan,
    Scratch,
    fit_rows,
    spectrum_rows,
    unit_rows,
)
from thadmm.models.description import Description
from thadmm.support.simd import DOUBLES

Rows = NDArray[np.complex128]

_NO_SPECTRA = np.zeros((1, 1), np.complex64)
# Spectra per call of a network. Chosen so that a layer's values, 128 kB, stay in the processor's cache.
_SPECTRA_BINS, _MIN_SPECTRA = 64 * 256, 16


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.scratch = Scratch.new()


_thread = _PerThread()


class Fitter:
    """The fit for one model's array, started from `initialiser`. Safe to share between threads."""

    def __init__(
        self, about: Description, name: str, initialiser: Initialiser, search: Search | None = None
    ) -> None:
        self.grid, self.initialiser = about.grid, initialiser
        self._max_targets, self._planar = about.max_targets, about.grid.rows > 1
        planner = Planner(
            about.grid.array, name, about.max_targets, bool(about.board), search or Search()
        )
        self.plan = planner.plan

    def empty_frame(self, size: int, options: Options) -> Frame:
        """Room for the results of `size` snapshots."""
        width = min(options.max_targets or self._max_targets, MAX_TARGETS)
        return Frame.empty(size, width, self._planar)

    def room_in(self, out: Frame, size: int) -> Frame:
        """A caller's frame, if the kernel can write `size` rows into it as it is; else one like it."""
        given = list(vars(out).values()) if isinstance(out, Frame) else []
        if given and all(isinstance(values, np.ndarray) and values.ndim for values in given):
            planar = self._planar or out.table.shape[1:2] == (5,)
            model = Frame.empty(0, width := out.table.shape[-1], planar)
            if all(
                (a.dtype, a.shape[1:]) == (b.dtype, b.shape[1:])
                and len(a) >= size
                and a.flags.writeable
                for a, b in zip(given, vars(model).values(), strict=True)
            ):
                as_it_is = all(a.flags.carray and type(a) is np.ndarray for a in given)
                return out if as_it_is else Frame.empty(size, width, planar)
        raise InputError("`out` has no room for these results; make it with empty_frame")

    def fit(
        self,
        snapshots: NDArray[Any],
        options: Options,
        noise_powers: NDArray[np.float64],
        out: Frame,
        first_row: int | None = 0,
    ) -> None:
        """Fill `out` from (B, M) snapshots, with one noise power or one per row.

        Errors count rows from `first_row`; with None they name no row.
        """
        planned, initialiser = self.plan(options), self.initialiser
        # Always a copy: a read-only or unaligned array would have the kernels compiled anew.
        y = np.array(snapshots, np.complex128, order="C")
        _run(planned, initialiser.start, y, noise_powers, _NO_SPECTRA, out, first_row)
        if initialiser.spectrum or not options.refine:
            pending = np.flatnonzero(out.status_codes[: len(y)] == PENDING)
            step = max(_MIN_SPECTRA, _SPECTRA_BINS // self.grid.size)
            for first in range(0, len(pending), step):
                spectra, _ = self.unit_spectra(y[pending[first : first + step]], options)
                _run(planned, initialiser.given, y, noise_powers, spectra, out, first_row)

    def unit_spectra(
        self, snapshots: NDArray[Any], options: Options, first_row: int | None = 0
    ) -> tuple[NDArray[np.complex64], NDArray[np.float64]]:
        """The initialiser's spectra of the calibrated snapshots at unit energy, and the snapshots' norms."""
        planned, initialiser = self.plan(options), self.initialiser
        y, norms = np.array(snapshots, np.complex128, order="C"), np.empty(len(snapshots))
        if initialiser.spectrum:
            unit, scratch = np.zeros((*y.shape, 2), np.float32), np.empty((2, y.shape[1] + DOUBLES))
            bad = unit_rows(planned.plan, y, scratch, unit, norms)
            if bad == DONE:
                return np.ascontiguousarray(initialiser.spectrum(unit), np.complex64), norms
        else:
            spectra = np.zeros((len(y), self.grid.size), np.complex64)
            bad = spectrum_rows(planned.plan, initialiser.start, _thread.scratch, y, spectra, norms)
            if bad == DONE:
                return spectra, norms
        raise _unusable(planned, y, bad, first_row)


def _run(
    planned: Planned,
    start: Sequence[Start],
    y: Rows,
    noise_powers: NDArray[np.float64],
    spectra: NDArray[np.complex64],
    out: Frame,
    first_row: int | None,
) -> None:
    outcome = fit_rows(
        planned.geometry,
        planned.plan,
        start,
        _thread.scratch,
        y,
        noise_powers,
        spectra,
        out.counts,
        out.table,
        out.amplitudes,
        out.residual_db,
        out.status_codes,
    )
    if outcome == WRONG_SHAPES:
        raise InputError("the snapshots, noise powers, spectra and `out` differ in their shapes")
    if outcome != DONE:
        raise _unusable(planned, y, outcome, first_row)


def _unusable(planned: Planned, y: Rows, row: int, first_row: int | None) -> InputError:
    with np.errstate(all="ignore"):
        values = (y[row] / planned.divisors)[planned.live]
    channel = planned.live[np.argmin(np.abs(values.view(np.float64)) < HUGE) // 2]
    value = y[row, channel]
    fault = "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else "a value over 1e300"
    which = "snapshot" if first_row is None else f"snapshot {first_row + row}"
    return InputError(
        f"{which} has {fault} in channel {channel}; every sample must be finite, not NaN or "
        "infinity, or its channel among `ignore_channels`"
    )


def fused_spectra(initialiser: Initialiser, grid: Grid, y: Rows) -> NDArray[np.complex64]:
    """A fused network's spectra of finite snapshots of unit energy, as they stand."""
    every = {
        "live": grid.array.size,
        "indices": range(grid.array.size),
        "factors": grid.array.signs,
    }
    spectra = np.zeros((len(y), grid.size), np.complex64)
    spectrum_rows(
        Plan.new(channels=every), initialiser.start, _thread.scratch, y, spectra, np.empty(len(y))
    )
    return spectra
