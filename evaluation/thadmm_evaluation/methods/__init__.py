"""The methods that are compared, by name. Most are a spectrum, and then the product's fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, LinearArray
from thadmm.fit.initialisers import Initialiser
from thadmm.models.untrained import ADMM_PENALTY, ADMM_THRESHOLD
from thadmm_evaluation.methods.covariance import iaa, sbl
from thadmm_evaluation.methods.fft import PaddedFft, on_lattice
from thadmm_evaluation.methods.method import Method, Peer, nomp, started, untrained_admm
from thadmm_evaluation.methods.music import is_uniform, music

__all__ = ["Method", "Peer", "beamformer", "computed", "methods_for", "nomp"]


def computed(
    model: Estimator, label: str, spectrum: Callable[[NDArray[Any]], NDArray[Any]]
) -> Method:
    """The model's fit, started from the peaks of any spectrum of complex snapshots."""
    source = Initialiser.computed(model.grid, lambda y: spectrum(y.view(np.complex64)[..., 0]))
    return started(model, label, source)


def beamformer(model: Estimator) -> Peer:
    """The zero-padded FFT's peaks; for positions off a lattice, the same by a matrix product."""
    if on_lattice(model.array):
        return PaddedFft(model)
    beams = model.grid.dictionary().conj().astype(np.complex64) / model.array.size
    return replace(computed(model, "FFT beamformer", lambda y: y @ beams), refine=False)


def methods_for(model: Estimator, admm: Initialiser | None = None) -> dict[str, Peer]:
    """The model, its stages, and every peer that suits its array. `admm` is a tuned one."""
    grid, admm = model.grid, admm or untrained_admm(model, ADMM_THRESHOLD, ADMM_PENALTY)
    methods: dict[str, Peer] = {
        "thadmm": Method("thadmm", model.fitter),
        "network": Method("Network alone", model.fitter, refine=False),
        "admm": started(model, "Untrained ADMM + fit", admm),
        "fft": beamformer(model),
        "fft-fit": started(model, "FFT beamformer + fit", Initialiser.beamformer(grid)),
        "nomp": nomp(model),
        "nomp-early": nomp(model, "NOMP, early stop", slack=1.5),
    }
    if isinstance(grid.array, LinearArray):
        methods["iaa"] = computed(model, "IAA + fit", partial(iaa, grid=grid))
        methods["sbl"] = computed(model, "SBL + fit", partial(sbl, grid=grid))
        if is_uniform(grid.array):
            spectrum = partial(music, grid=grid, targets=model.max_targets)
            methods["music"] = computed(model, "MUSIC + fit", spectrum)
    return methods
