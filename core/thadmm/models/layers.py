"""The weights of the adaptive network, in the one form that the graph and the fused engine run.

With y the snapshot at its distinct positions, scaled to unit RMS, and z = v = 0 at first, a layer is

    lead      = z + momentum (z - the z before)
    r         = alpha (diag(d) A A^H + eta I)^-1 (y - d A (lead - gamma v))
    u         = lead + A^H r
    mu        = |u + sum over i of taps[i] (u at the pair of NEIGHBOURS[i])|
    threshold = beta + follow rms(y - A z) + sum of inhibition[i] (mu at the pair of NEIGHBOURS[i])
    z         = scale clip(slope (1 - threshold / mu), 0, 1) u,        v = u - z

The last term of the threshold is lateral inhibition, whose weights model files and checkpoints call
"rivals". Without it, momentum, taps and follow, this is the compact form; with fixed weights, plain ADMM.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.distinct import DistinctPositions
from thadmm.arrays.grid import Grid

LAYERED_KINDS = "adaptive", "compact"
LAYERS_KEY = "thadmm_layers"

# (rows, columns) from a bin to each pair of its neighbours, round the grid's edges. A line has no third.
NEIGHBOURS = (0, 1), (0, 2), (1, 0)

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Layer:
    """One layer's weights; `d` has one per position."""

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
    inhibition: tuple[float, ...] = (0.0, 0.0, 0.0)

    def stored(self) -> dict[str, Any]:
        """The weights, under the names that files have for them."""
        return {"rivals" if name == "inhibition" else name: x for name, x in vars(self).items()}

    def inverse(self, gram: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """The layer's solve, as a (P, P) matrix, or as its (P,) diagonal where that is all of it."""
        d = np.array(self.d)
        if is_diagonal(gram):
            return np.asarray(self.alpha / (d * np.diag(gram) + self.eta))
        system = d[:, None] * gram + self.eta * np.eye(len(d))
        return np.asarray(self.alpha * np.linalg.inv(system))


def is_diagonal(gram: NDArray[np.complex128]) -> bool:
    """Whether the positions are orthogonal over the grid, as those of a lattice are."""
    return bool(np.abs(gram - np.diag(np.diag(gram))).max() < 1e-9 * np.abs(gram).max())


def without_logs(weights: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """A checkpoint's weights themselves; it keeps a positive one as its log."""
    return {
        name.removeprefix("log_"): np.exp(x, dtype=float) if name.startswith("log_") else x
        for name, x in weights.items()
    }


@dataclass(frozen=True, eq=False)
class Layers:
    """A whole network. `weights` is (M,): how much each channel adds to its position."""

    distinct: DistinctPositions
    weights: Floats
    layers: list[Layer]

    @classmethod
    def trained(cls, kind: str, grid: Grid, arrays: Mapping[str, NDArray[Any]]) -> "Layers":
        """From a checkpoint of one of `LAYERED_KINDS`."""
        distinct, values = DistinctPositions.on(grid), without_logs(arrays)
        weights = distinct.mean_weights
        if kind == "compact":  # It weighs each channel, so a position has their sums.
            weights = np.ones(grid.array.size)
            values["d"] = values["d"] @ distinct.merging(weights)
        rows = zip(*(x.tolist() for x in values.values()), strict=True)
        layers = [dict(zip(values, row, strict=True)) for row in rows]
        return cls._checked(distinct, weights, layers)

    @classmethod
    def untrained(cls, grid: Grid, depth: int, threshold: float, penalty: float) -> "Layers":
        """Plain ADMM. `threshold` is relative to the first step's peak for one target, and
        `penalty` to the number of bins."""
        distinct = DistinctPositions.on(grid)
        eta = penalty * grid.size
        layer = Layer([1.0] * len(distinct), eta, threshold * len(distinct) / (grid.size + eta))
        return cls(distinct, distinct.mean_weights, [layer] * depth)

    def to_json(self) -> str:
        """The text that a model file stores under `LAYERS_KEY`."""
        return json.dumps(
            {"weights": self.weights.tolist(), "layers": [layer.stored() for layer in self.layers]}
        )

    @classmethod
    def from_json(cls, text: str, grid: Grid) -> "Layers":
        """Raises `KeyError`, `TypeError` or `ValueError` for text that `to_json` did not write."""
        fields = json.loads(text)
        weights = np.array(fields["weights"], float)
        return cls._checked(DistinctPositions.on(grid), weights, fields["layers"])

    @classmethod
    def _checked(
        cls, distinct: DistinctPositions, weights: Floats, fields: list[dict[str, Any]]
    ) -> "Layers":
        names = {"rivals": "inhibition"}
        layers = [Layer(**{names.get(key, key): x[key] for key in x}) for x in fields]
        shapes = {(len(layer.d), len(layer.taps), len(layer.inhibition)) for layer in layers}
        if shapes != {(len(distinct), len(NEIGHBOURS), len(NEIGHBOURS))}:
            raise ValueError(f"the layers lack one weight for each of {len(distinct)} positions")
        if weights.shape != distinct.of_channel.shape:
            raise ValueError("the channels do not have one weight each")
        return cls(distinct, weights, layers)
