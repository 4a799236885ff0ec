"""What every compared method can do, and the methods that end in the product's own fit."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, Frame, Grid, Options
from thadmm.arrays.grid import COLUMN_STEP
from thadmm.estimation.fitter import Fitter
from thadmm.estimation.plans import Search
from thadmm.fit.initialisers import Initialiser
from thadmm.models.layers import Layers
from thadmm.models.untrained import BINS_PER_BEAM
from thadmm.spectra.fused import MAX_LAYERS

# Snapshots per call, as in `Estimator`.
_CHUNK = 256


class Peer(ABC):
    """Snapshots to targets. One that does not `refine` reports every peak in the dynamic range."""

    label: str
    refine: bool

    @abstractmethod
    def run(self, snapshots: NDArray[Any], options: Options) -> Frame:
        """The targets of (B, M) snapshots."""

    def prepare(self, snapshots: NDArray[Any]) -> Callable[[Options], Frame]:
        """`run` on these snapshots, for any options."""
        return partial(self.run, snapshots)


@dataclass(frozen=True)
class Method(Peer):
    """A fit with its initialiser. Without `refine`, those peaks are the targets."""

    label: str
    fitter: Fitter
    refine: bool = True

    def run(self, snapshots: NDArray[Any], options: Options) -> Frame:
        """A chunk at a time."""
        frame, noise = self.fitter.empty_frame(len(snapshots), options), options.noise_powers
        if not self.refine:
            options = replace(options, refine=False)
        if len(snapshots) <= _CHUNK:
            self.fitter.fit(snapshots, options, noise, frame)
            return frame
        for start in range(0, len(snapshots), _CHUNK):
            rows = slice(start, start + _CHUNK)
            levels = noise if len(noise) == 1 else noise[rows]
            self.fitter.fit(snapshots[rows], options, levels, frame[rows], start)
        return frame

    def prepare(self, snapshots: NDArray[Any]) -> Callable[[Options], Frame]:
        """`run` on these snapshots for any options, with a computed spectrum computed only once."""
        fitter, known = copy.copy(self.fitter), dict[bytes, NDArray[np.complex64]]()
        if spectrum := fitter.initialiser.spectrum:

            def remembered(unit: NDArray[np.float32]) -> NDArray[np.complex64]:
                keys = [row.tobytes() for row in unit]
                if new := [n for n, key in enumerate(keys) if key not in known]:
                    known.update(zip((keys[n] for n in new), spectrum(unit[new]), strict=True))
                return np.array([known[key] for key in keys], np.complex64)

            fitter.initialiser = replace(fitter.initialiser, spectrum=remembered)
        return partial(replace(self, fitter=fitter).run, snapshots)


def started(
    model: Estimator, label: str, source: Initialiser, search: Search | None = None
) -> Method:
    """The model's fit, from other peaks or with another search."""
    return Method(label, Fitter(model.description, model.name, source, search))


def nomp(
    model: Estimator, label: str = "NOMP", slack: float = 2.5, patience: int | None = None
) -> Method:
    """Newtonized OMP is the fit's greedy search with no peaks to start from.

    Strong targets mask one another, so it adds up to `patience` targets under the threshold,
    until the cost has risen by `slack` penalties. The default is the earliest stop that loses no
    crowded scenes. See Mamandipoor, Ramasamy and Madhow, IEEE Trans. SP 64(19), 2016.
    """
    patience = model.max_targets if patience is None else patience
    search = Search(restarts=0, patience=patience, slack=slack)
    return started(model, label, Initialiser.no_peaks(model.grid), search)


def untrained_admm(model: Estimator, threshold: float, penalty: float) -> Initialiser:
    """Plain ADMM of the model's depth in the fused kernel, on the model's grid if that fits it."""
    grid = model.grid
    if grid.columns % COLUMN_STEP:
        grid = Grid.covering(model.array, BINS_PER_BEAM)
    depth = min(model.description.layers, MAX_LAYERS)
    return Initialiser.fused(Layers.untrained(grid, depth, threshold, penalty))
