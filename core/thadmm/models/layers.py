"""The weights of the adaptive network, in the one form that the graph and the fused engine run.

With y the snapshot at its distinct places, scaled to unit RMS, and z = v = 0 at first, a layer is

    lead = z + momentum (z - the z before)
    r    = alpha (diag(d) A A^H + eta I)^-1 (y - d A (lead - gamma v))
    u    = lead + A^H r
    mu   = |u + sum over i of taps[i] (u at the pair of NEIGHBOURS[i])|
    bar  = beta + follow rms(y - A z) + sum over i of rivals[i] (mu at the pair of NEIGHBOURS[i])
    z    = scale clip(slope (1 - bar / mu), 0, 1) u,        v = u - z

Without momentum, taps, follow and rivals it is the compact form; with fixed weights, plain ADMM.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.grid import Grid
from thadmm.arrays.places import Places

LAYERED_KINDS = "adaptive", "compact"
LAYERS_KEY = "thadmm_layers"

# (rows, columns) from a bin to each pair of its neighbours, round the grid's edges. A line has no third.
NEIGHBOURS = (0, 1), (0, 2), (1, 0)

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Layer:
    """One layer's weights; `d` has one per place."""

    d: list[float]
    eta: float
    beta: float
    alpha: float = 1.0
    gamma: float = 1.0
    slope: float = 1.0
    scale: float = 1.0
    momentum: float = 0.0
    follow: float = 0.0
    taps: tuple[float, ...] = (0.0, 0.0, 0.0)
    rivals: tuple[float, ...] = (0.0, 0.0, 0.0)

    def inverse(self, gram: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The layer's solve, as a (P, P) matrix, or as its (P,) diagonal where that is all of it."""
        d = np.array(self.d)
        if is_diagonal(gram):
            return np.asarray(self.alpha / (d * np.diag(gram) + self.eta))
        system = d[:, None] * gram + self.eta * np.eye(len(d))
        return np.asarray(self.alpha * np.linalg.inv(system))


def is_diagonal(gram: NDArray[np.complex128]) -> bool:
    """Whether the places are orthogonal over the grid, as those of a lattice are."""
    return bool(np.abs(gram - np.diag(np.diag(gram))).max() < 1e-9 * np.abs(gram).max())


@dataclass(frozen=True, eq=False)
class Layers:
    """A whole network. `weights` is (M,): how much each channel adds to its place."""

    places: Places
    weights: Floats
    layers: list[Layer]

    @classmethod
    def trained(cls, kind: str, grid: Grid, arrays: Mapping[str, NDArray[Any]]) -> "Layers":
        """From a checkpoint of one of `LAYERED_KINDS`, where a positive weight is kept as its log."""
        places = Places.on(grid)
        values = {
            name.removeprefix("log_"): np.exp(x, dtype=float) if name.startswith("log_") else x
            for name, x in arrays.items()
        }
        weights = places.mean_weights
        if kind == "compact":  # It weighs each channel, so a place has their sums.
            weights = np.ones(grid.array.size)
            values["d"] = values["d"] @ places.merging(weights)
        rows = zip(*(x.tolist() for x in values.values()), strict=True)
        layers = [dict(zip(values, row, strict=True)) for row in rows]
        return cls._checked(places, weights, layers)

    @classmethod
    def untrained(cls, grid: Grid, depth: int, threshold: float, penalty: float) -> "Layers":
        """Plain ADMM. `threshold` is relative to the first step's peak for one target, and
        `penalty` to the number of bins."""
        places = Places.on(grid)
        eta = penalty * grid.size
        layer = Layer([1.0] * len(places), eta, threshold * len(places) / (grid.size + eta))
        return cls(places, places.mean_weights, [layer] * depth)

    def to_json(self) -> str:
        """The text that a model file stores under `LAYERS_KEY`."""
        return json.dumps(
            {"weights": self.weights.tolist(), "layers": [vars(layer) for layer in self.layers]}
        )

    @classmethod
    def from_json(cls, text: str, grid: Grid) -> "Layers":
        """Raises `KeyError`, `TypeError` or `ValueError` for text that `to_json` did not write."""
        fields = json.loads(text)
        return cls._checked(Places.on(grid), np.array(fields["weights"], float), fields["layers"])

    @classmethod
    def _checked(cls, places: Places, weights: Floats, fields: list[dict[str, Any]]) -> "Layers":
        layers = [Layer(**layer) for layer in fields]
        shapes = {(len(layer.d), len(layer.taps), len(layer.rivals)) for layer in layers}
        if shapes != {(len(places), len(NEIGHBOURS), len(NEIGHBOURS))}:
            raise ValueError(f"the layers do not have one weight for each of {len(places)} places")
        if weights.shape != places.of_channel.shape:
            raise ValueError("the channels do not have one weight each")
        return cls(places, weights, layers)
