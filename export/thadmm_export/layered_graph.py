"""The adaptive and the compact network as a graph; `thadmm.models.layers` has the equations.

The batch is the innermost axis, so each step is one matrix product or one long pass, whatever the
batch's size. A spectrum's axes are (real or imaginary, row, bin in its block, block, batch): a
filter along a row is then one small banded matrix, on all blocks at once. The dual variable enters
only as A v, so all else is a few numbers per position, on the axes (height, real or imaginary, position
at that height, batch).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from thadmm.arrays.distinct import DistinctPositions
from thadmm.models.description import NORM_LIMIT, Description
from thadmm.models.layers import LAYERS_KEY, Layer, Layers, is_diagonal
from thadmm_export.builder import (
    GraphBuilder,
    Tensor,
    op,
    over_norm,
    over_peak,
    parts_apart,
    real_form,
    weighted,
)

# A row of up to this many bins is one block. A longer one has blocks of at most `_BLOCK`.
# Chosen for speed alone: a filter's matrix grows with the square of a block, and the copies of edges
# with the number of blocks.
_ONE_BLOCK, _BLOCK = 32, 16
# The bins that a filter reaches along a row, to either side.
_REACH = 2


class LayeredNetwork:
    """Writes layers into a graph. `order` (N,) is the grid's bin at each index of a spectrum."""

    def __init__(self, g: GraphBuilder) -> None:
        self._g = g
        self._grid = grid = g.description.grid
        self._distinct = distinct = DistinctPositions.on(grid)
        divisors = (size for size in range(_BLOCK, 0, -1) if grid.columns % size == 0)
        self._block = grid.columns if grid.columns <= _ONE_BLOCK else next(divisors)
        self.order = np.arange(grid.size).reshape(grid.rows, -1, self._block).mT.ravel()

        # Heights with fewer positions than the fullest are padded with zeros.
        _, first, height, counts = np.unique(
            distinct.offsets[:, 1].round(7), True, True, return_counts=True
        )
        index, width = np.arange(len(distinct)), counts.max()
        slot = 2 * width * height + index - first[height]
        self._padding = np.zeros((2 * width * len(first), 2 * len(distinct)))
        self._padding[np.r_[slot, slot + width], np.r_[index, index + len(distinct)]] = 1
        along = np.zeros((len(first), grid.columns, width), complex)
        along[height, :, index - first[height]] = distinct.waves(0).conj()
        along = real_form(along[:, self.order[: grid.columns]])
        up = real_form(distinct.waves(1)[first].conj().T) @ parts_apart(len(first))
        self._heights, self._up = len(first), up
        self._along = along if grid.rows > 1 else along[0]
        self._gram = distinct.gram()
        self._diagonal = is_diagonal(self._gram)

    @cached_property
    def _along_back(self) -> Tensor:
        """Runtimes fold this when they load the file, which holds its largest matrix once."""
        axes = [0, 2, 1] if self._grid.rows > 1 else [1, 0]
        return op("Transpose", self._g.constant(self._along), perm=axes)

    def _merging(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """From the channels, in pairs, to the positions."""
        merging = real_form(self._distinct.merging(weights).T)
        return self._padding @ merging @ parts_apart(len(weights))

    def beamformer(self, y: Tensor, live: NDArray[np.bool_]) -> Tensor:
        """A^H y (2, N B), for the `live` channels (2L, B), in pairs and with their signs undone."""
        merging = self._merging(np.ones(len(live)))[:, live.repeat(2)]
        return self._backward(merging @ y, None).reshape(2, -1)

    def spectrum(self, network: Layers, unit: Tensor) -> Tensor:
        """Snapshots of unit norm (B, 2M), in pairs, give z (2, N B) for an RMS of 1."""
        grid, layers = self._grid, network.layers
        y = math.sqrt(grid.array.size) * self._merging(network.weights) @ op("Transpose", unit)
        # Each z is kept times the weight that the next layer gives it, which saves a pass.
        kept = [1 + layer.momentum if layer.momentum > -0.9 else 1.0 for layer in layers[1:]]
        kept.append(1.0)
        zs: list[Tensor] = []  # of each layer so far, the latest first; and below A z
        azs: list[Tensor] = []
        au = y  # A u, from the first layer on
        for t, layer in enumerate(layers):
            lead, error, miss = None, y, y
            if zs:
                shares = (1 + layer.momentum) / kept[t - 1], -layer.momentum / kept[t - 2]
                azs.insert(0, self._forward(zs[0]))
                lead, a_lead = (weighted(*zip(shares, x, strict=False)) for x in (zs, azs))
                az, d = 1 / kept[t - 1] * azs[0], self._per_position(layer.d)
                error = weighted((1, y), (-d, a_lead), (layer.gamma * d, au - az))
                miss = y - az if layer.follow else y
            r = self._product(layer.inverse(self._gram), error)
            if t + 1 < len(layers):
                au = self._product(np.diag(self._gram) if self._diagonal else self._gram, r)
                au = au + a_lead if zs else au
            z = self._threshold(self._backward(r, lead), miss, layer, kept[t] * layer.scale)
            if t + 1 < len(layers):
                zs.insert(0, z.reshape(2 * (grid.rows if grid.rows > 1 else grid.size), -1))
        return z.reshape(2, -1)

    def _per_position(self, values: Any) -> NDArray[np.float64]:
        return self._padding @ np.tile(values, 2)[:, None]

    def _product(self, matrix: NDArray[Any], x: Tensor) -> Tensor:
        """A (P, P) `matrix` times x; a diagonal one is real, and is given as its diagonal."""
        if self._diagonal:
            return x * self._per_position(matrix.real)
        return self._padding @ real_form(matrix) @ self._padding.T @ x

    def _backward(self, r: Tensor, lead: Tensor | None) -> Tensor:
        """lead + A^H r: along the row at each height, and on a plane from heights to rows."""
        matrix = self._along
        if self._grid.rows > 1:
            r = matrix @ r.reshape(self._heights, matrix.shape[2], -1)
            matrix, r = self._up, r.reshape(2 * self._heights, -1)
        return op("Gemm", matrix, r, lead) if lead else matrix @ r

    def _forward(self, z: Tensor) -> Tensor:
        """A z: the same steps, transposed."""
        if self._grid.rows == 1:
            return self._along_back @ z
        z = (self._up.T @ z).reshape(self._heights, 2 * self._grid.columns, -1)
        return (self._along_back @ z).reshape(len(self._padding), -1)

    def _filtered(self, x: Tensor, parts: int, centre: float, weights: Sequence[float]) -> Tensor:
        """Each bin times `centre`, plus its pairs of `NEIGHBOURS` times `weights`.

        On a plane, x and the result are (parts rows, columns B).
        """
        grid, size = self._grid, self._block
        if not any(weights):
            return centre * x
        lines, edges = parts * grid.rows, np.r_[size : size + _REACH, -_REACH:0]
        blocks, width = x.reshape(lines, size, -1), size
        if size < grid.columns:  # Append to each block the nearest bins of the next and the last.
            columns = (edges[:, None] + np.arange(0, grid.columns, size)) % grid.columns
            index = np.argsort(self.order[: grid.columns])[columns].ravel()
            index = (grid.columns * np.arange(lines)[:, None] + index).ravel()
            beside = x.reshape(lines * grid.columns, -1).take(index)
            blocks = op("Concat", blocks, beside.reshape(lines, len(edges), -1), axis=1)
            width += len(edges)
        taps = {0: centre, 1: weights[0], -1: weights[0], 2: weights[1], -2: weights[1]}
        total = _circulant(width, taps)[:size] @ blocks
        if grid.rows == 1:
            return total
        across = np.kron(np.eye(parts), _circulant(grid.rows, {1: weights[2], -1: weights[2]}))
        return op("Gemm", across, x, total.reshape(lines, -1))

    def _threshold(self, u: Tensor, miss: Tensor, layer: Layer, top: float) -> Tensor:
        """top clip(slope (1 - threshold / mu), 0, 1) u, from u and from y - A z of the layer before."""
        bins, rows, steep = self._grid.size, self._grid.rows, top * layer.slope
        filtered = self._filtered(u, 2, 1, layer.taps)
        filtered = filtered if rows > 1 else filtered.reshape(2, -1)
        mu = op("Sqrt", np.tile(np.eye(rows), 2) @ (filtered * filtered))
        over = self._filtered(mu, 1, steep, [-steep * weight for weight in layer.inhibition])
        threshold: Tensor | float = steep * layer.beta
        if layer.follow:
            weight = (steep * layer.follow) ** 2 / len(self._distinct)
            threshold += op("Sqrt", np.full((1, len(self._padding)), weight) @ (miss * miss))
        over = (over.reshape(bins, -1) - threshold).reshape(rows, -1)
        gain = op("Clip", over / mu, 0.0, float(top))
        return u.reshape(2, rows, -1) * gain


def bin_powers(z: Tensor, bins: int) -> Tensor:
    """|z|^2, (N, B), of a spectrum (2, N B)."""
    return (np.ones((1, 2)) @ (z * z)).reshape(bins, -1)


def _circulant(size: int, taps: dict[int, float]) -> NDArray[np.float64]:
    """The matrix that sums the entries at each of the offsets, round the ends, times its tap."""
    return np.sum([tap * np.roll(np.eye(size), offset, 1) for offset, tap in taps.items()], axis=0)


def layered_graph(about: Description, layers: Layers) -> onnx.ModelProto:
    """Unroll the layers, each solve precomputed in float64, and store their weights beside them."""
    g, bins = GraphBuilder(about), about.grid.size
    scaled, peak = over_peak(op("Flatten", g.snapshots))
    unit, norm = over_norm(scaled)
    network = LayeredNetwork(g)
    z = network.spectrum(layers, unit)
    length = op("Sqrt", np.ones((1, bins)) @ bin_powers(z, bins))
    scale = norm / op("Max", op("Transpose", length) / NORM_LIMIT, 1.0) * peak
    # Into the grid's order and into pairs, with each bin's phase turned from the centre to 0.
    z, index = z.reshape(2 * bins, -1), np.argsort(network.order)[:, None] + [0, bins]
    straight, crossed = (op("Transpose", z.take(rows.ravel())) for rows in (index, index[:, ::-1]))
    turn = layers.distinct.to_origin() / math.sqrt(about.grid.array.size)
    z = weighted((turn.real.repeat(2), straight), (np.outer(turn.imag, [-1, 1]).ravel(), crossed))
    op("Reshape", z * scale, [-1, bins, 2], output="spectrum")
    return g.finish_spectrum(**{LAYERS_KEY: layers.to_json()})
