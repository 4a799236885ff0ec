"""Choosing what runs a model's network: the fused kernel, or ONNX Runtime."""

import warnings
from typing import Literal, get_args

import numpy as np

from thadmm.errors import InputError
from thadmm.estimation.fitter import fused_spectra
from thadmm.fit.initialisers import Initialiser
from thadmm.models.network import Network
from thadmm.models.untrained import Untrained
from thadmm.spectra.fused import can_fuse

Engine = Literal["auto", "fused", "onnxruntime"]
ENGINES: tuple[Engine, ...] = get_args(Engine)

# Of the peak. Chosen between wrong weights, which err by whole percents, and float32 rounding, 1e-5.
_TOLERANCE = 2e-3


def choose_engine(
    network: Network | Untrained, name: str, engine: str
) -> tuple[Engine, Initialiser]:
    """The engine that will run, and the initialiser that runs it."""
    if engine not in ENGINES:
        raise InputError(f"`engine` must be one of {', '.join(ENGINES)}, not {engine!r:.60}")
    if isinstance(network, Untrained):
        return "fused", Initialiser.fused(network.layers())
    if engine != "onnxruntime":
        found = _fuse(network)
        if isinstance(found, Initialiser):
            return "fused", found
        if engine == "fused":
            warnings.warn(f"model '{name}' runs on ONNX Runtime, because {found}", stacklevel=4)
    return "onnxruntime", Initialiser.computed(network.description.grid, network.run)


def _fuse(network: Network) -> Initialiser | str:
    """The fused network, if it gives what the graph gives; else the reason why not."""
    layers, array = network.layers(), network.description.grid.array
    if layers is None:
        return "it has no weights for the fused engine; export writes them for adaptive and compact networks"
    if not can_fuse(layers):
        return "the fused engine needs a multiple of 16 bins in a row, and at most 64 layers"
    try:
        fused = Initialiser.fused(layers)
    except (ValueError, TypeError):
        return "its weights for the fused engine are damaged"
    # Three fixed scenes of one, two and three targets.
    targets = array.steering(array.frequencies([-31.0, 7.0, 44.0]))
    y = np.cumsum(targets * [[1], [0.7j], [-0.5]], axis=0)
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    expected = network.run(y.astype(np.complex64)[..., None].view(np.float32))
    error = np.abs(fused_spectra(fused, network.description.grid, y) - expected).max()
    if not error <= _TOLERANCE * np.abs(expected).max():
        return "its weights for the fused engine do not give its graph's spectrum"
    return fused
