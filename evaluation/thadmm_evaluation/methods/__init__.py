"""The methods that are compared, by name. Each is a spectrum, and then peaks or the product's fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, Frame
from thadmm.estimation.options import Options
from thadmm.fit.fitter import Fitter
from thadmm.fit.plans import Search
from thadmm.fit.sources import Source
from thadmm.models.layers import Layers
from thadmm.models.untrained import PENALTY, THRESHOLD
from thadmm_evaluation.methods.covariance import iaa, sbl
from thadmm_evaluation.methods.music import is_uniform, music

_CHUNK = 256


@dataclass(frozen=True)
class Method:
    """A fit with its source of peaks. Without `refine`, those peaks are the targets."""

    label: str
    fitter: Fitter
    refine: bool = True

    def prepare(self, snapshots: NDArray[np.complex128]) -> Callable[[Options], Frame]:
        """The function returned gives the snapshots' targets for any options."""

        def targets(options: Options) -> Frame:
            frame, noise = self.fitter.empty_frame(len(snapshots), options), options.noise_powers
            options = replace(options, refine=self.refine)
            for start in range(0, len(snapshots), _CHUNK):
                rows = slice(start, start + _CHUNK)
                levels = noise if len(noise) == 1 else noise[rows]
                self.fitter.fit(snapshots[rows], options, levels, frame[rows], start)
            return frame

        return targets


def nomp(model: Estimator, label: str = "NOMP", slack: float = 2.5) -> Method:
    """Newtonized OMP is the fit's greedy search with no peaks to start from.

    Strong targets mask one another, so it looks past additions that do not pay, until the cost has
    risen by `slack` prices. The default is the earliest stop that loses no crowded scenes.
    """
    search = Search(restarts=0, patience=model.max_targets, slack=slack)
    return Method(label, Fitter(model.description, label, Source.nowhere(model.grid), search))


def methods_for(model: Estimator) -> dict[str, Method]:
    """The model, its stages, and every peer that suits its array."""
    about, grid = model.description, model.grid
    beams = grid.dictionary().conj().astype(np.complex64) / grid.array.size

    def started(source: Source) -> Fitter:
        return Fitter(about, model.name, source)

    def computed(spectrum: Callable[[NDArray[Any]], NDArray[Any]]) -> Fitter:
        return started(Source.computed(grid, lambda y: spectrum(y.view(np.complex64)[..., 0])))

    untrained = Source.fused(Layers.untrained(grid, about.layers, THRESHOLD, PENALTY))
    methods = {
        "thadmm": Method("Network + fit (thadmm)", model.fitter),
        "network": Method("Network alone", model.fitter, refine=False),
        "admm": Method("Untrained ADMM + fit", started(untrained)),
        # The zero-padded FFT, as one product: that also serves positions off a lattice.
        "fft": Method("FFT beamformer", computed(lambda y: y @ beams), refine=False),
        "fft-fit": Method("FFT beamformer + fit", started(Source.beamformer(grid))),
        "nomp": nomp(model),
        "nomp-early": nomp(model, "NOMP, early stop", slack=1.5),
        "iaa": Method("IAA + fit", computed(partial(iaa, grid=grid))),
        "sbl": Method("SBL + fit", computed(partial(sbl, grid=grid))),
    }
    if is_uniform(grid.array):
        spectrum = partial(music, grid=grid, targets=model.max_targets)
        methods["music"] = Method("MUSIC + fit", computed(spectrum))
    return methods
