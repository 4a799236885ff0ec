"""The methods that are compared, by name. Each is a spectrum, and then peaks or the product's fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, Frame
from thadmm.estimation.options import Options
from thadmm.estimation.snapshots import normalise
from thadmm.fit.fitter import Fitter
from thadmm.models.network import Network
from thadmm_evaluation.methods.covariance import iaa, sbl
from thadmm_evaluation.methods.music import is_uniform, music
from thadmm_evaluation.methods.untrained import untrained_admm

Spectrum = Callable[[NDArray[np.complex128]], NDArray[Any]]

_CHUNK = 256


@dataclass(frozen=True)
class Method:
    """`spectrum` takes snapshots of unit norm. Without `refine`, its peaks are the targets."""

    label: str
    spectrum: Spectrum
    fitter: Fitter
    refine: bool = True

    def prepare(self, snapshots: NDArray[np.complex128]) -> Callable[[Options], Frame]:
        """Compute the spectra once; the function returned gives the targets for any options."""
        _, norms = normalise(snapshots, 0)
        spectra = np.empty((len(snapshots), self.fitter.grid.size), np.complex64)
        for start in range(0, len(snapshots), _CHUNK):
            rows = slice(start, start + _CHUNK)
            spectra[rows] = self.spectrum(snapshots[rows] / norms[rows, None])

        def targets(options: Options) -> Frame:
            frame = self.fitter.empty_frame(len(snapshots), options)
            self.fitter.fit(snapshots, norms, spectra, replace(options, refine=self.refine), frame)
            return frame

        return targets


def _running(network: Network) -> Spectrum:
    return lambda y: network.run(y.astype(np.complex64)[..., None].view(np.float32))


def nomp(model: Estimator, label: str = "NOMP", slack: float = 2.5) -> Method:
    """Newtonized OMP is the fit's greedy search with no peaks to start from.

    Strong targets mask one another, so it looks past additions that do not pay, until the cost has
    risen by `slack` prices. The default is the earliest stop that loses no crowded scenes.
    """
    fitter = Fitter(
        model.grid, model.max_targets, restarts=0, patience=model.max_targets, slack=slack
    )
    return Method(label, lambda y: np.zeros((1, 1), np.complex64), fitter)


def methods_for(model: Estimator) -> dict[str, Method]:
    """The model, its stages, and every peer that suits its array."""
    grid, fitter = model.grid, model.fitter
    network, untrained = _running(model.network), _running(untrained_admm(model.description))
    beams = grid.dictionary().conj().astype(np.complex64) / grid.array.size

    def beamformer(y: NDArray[np.complex128]) -> NDArray[Any]:
        # The zero-padded FFT, as one product: that also serves positions off a lattice.
        return y.astype(np.complex64) @ beams

    methods = {
        "thadmm": Method("Network + fit (thadmm)", network, fitter),
        "network": Method("Network alone", network, fitter, refine=False),
        "admm": Method("Untrained ADMM + fit", untrained, fitter),
        "fft": Method("FFT beamformer", beamformer, fitter, refine=False),
        "fft-fit": Method("FFT beamformer + fit", beamformer, fitter),
        "nomp": nomp(model),
        "nomp-early": nomp(model, "NOMP, early stop", slack=1.5),
        "iaa": Method("IAA + fit", partial(iaa, grid=grid), fitter),
        "sbl": Method("SBL + fit", partial(sbl, grid=grid), fitter),
    }
    if is_uniform(grid.array):
        methods["music"] = Method(
            "MUSIC + fit", partial(music, grid=grid, targets=model.max_targets), fitter
        )
    return methods
