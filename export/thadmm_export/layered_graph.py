"""The adaptive and the compact network as a graph; `thadmm.models.layers` has the equations.

A spectrum is two tensors, real and imaginary, of shape (B, 1, rows, columns). The dual variable
enters only as A v, so all else is 2P numbers per snapshot: the real parts, then the imaginary.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from thadmm.models.checkpoint import Checkpoint
from thadmm.models.description import NORM_LIMIT, Description
from thadmm.models.layers import LAYERS_KEY, NEIGHBOURS, Layer, Layers, is_diagonal
from thadmm_export.builder import GraphBuilder, Pair, real_form


class _LayerBuilder(GraphBuilder):
    """The steps of a layer, on one grid."""

    def __init__(self, about: Description, layers: Layers) -> None:
        super().__init__(about)
        self._grid, self._places = about.grid, len(layers.places)
        self._along = real_form(layers.places.waves(0))
        up = layers.places.waves(1).T
        self._cos, self._sin = np.hstack([up.real, up.real]), np.hstack([-up.imag, up.imag])

    def sum(self, *terms: tuple[Any, str]) -> str:
        """The tensors, each times its weight."""
        parts = [
            x if np.all(w == 1) else self.op("Mul", x, np.float64(w)) for w, x in terms if np.any(w)
        ]
        return self.op("Sum", *parts)

    def product(self, x: str, matrix: NDArray[Any], diagonal: bool) -> str:
        """`matrix` times the complex x; a diagonal one is real, and is given as its diagonal."""
        if diagonal:
            return self.op("Mul", x, np.tile(matrix.real, 2))
        return self.op("MatMul", x, real_form(matrix))

    def _lifted(self, x: str, sign: int) -> str:
        """Each place's value times its phase in each row, or for -1 the conjugate of that."""
        swapped = self.op("Gather", x, np.roll(np.arange(2 * self._places), self._places), axis=3)
        return self.op(
            "Add", self.op("Mul", x, self._cos), self.op("Mul", swapped, sign * self._sin)
        )

    def backward(self, r: str) -> Pair:
        """A^H r."""
        r = self._lifted(r, -1) if self._grid.rows > 1 else r
        return [self.op("MatMul", r, part.T) for part in np.split(self._along, 2)]

    def forward(self, z: Pair) -> str:
        """A z."""
        parts = zip(z, np.split(self._along, 2), strict=True)
        az = self.op("Add", *(self.op("MatMul", *part) for part in parts))
        return self.op("ReduceSum", self._lifted(az, 1), [2]) if self._grid.rows > 1 else az

    def around(self, x: str, centre: float, weights: Sequence[float]) -> str:
        """Each bin times `centre`, plus its pairs of neighbours times `weights`."""
        if not any(weights):
            return x if centre == 1 else self.op("Mul", x, float(centre))
        rise = int(self._grid.rows > 1)
        taps = np.zeros((3, 5))
        taps[1, 2] = centre
        for (row, column), weight in zip(NEIGHBOURS, weights, strict=True):
            taps[1 + row, 2 + column] = taps[1 - row, 2 - column] = weight
        for axis, reach in (3, 2), (2, rise):
            if reach:
                ends = [
                    self.op("Slice", x, [a], [b], [axis]) for a, b in ((-reach, 2**30), (0, reach))
                ]
                x = self.op("Concat", ends[0], x, ends[1], axis=axis)
        return self.op("Conv", x, taps[None, None, 1 - rise : 2 + rise])

    def threshold(self, u: Pair, miss: str, layer: Layer) -> Pair:
        """z, from u and from y - A z of the layer before."""
        filtered = [self.around(part, 1, layer.taps) for part in u]
        mu = self.op("Add", self.magnitude(filtered), 1e-15)
        bar = self.op("ReduceL2", miss, axes=[3])
        bar = self.op(
            "Add", self.op("Mul", bar, layer.follow / math.sqrt(self._places)), layer.beta
        )
        if any(layer.rivals):
            bar = self.op("Add", self.around(mu, 0, layer.rivals), bar)
        gain = self.op("HardSigmoid", self.op("Div", bar, mu), alpha=-layer.slope, beta=layer.slope)
        gain = self.op("Mul", gain, layer.scale)
        return [self.op("Mul", gain, part) for part in u]


def layered_graph(checkpoint: Checkpoint) -> onnx.ModelProto:
    """Unroll the layers, each solve precomputed in float64, and store their weights beside them."""
    about = checkpoint.description
    layers = Layers.trained(about.network, about.grid, checkpoint.weights)
    gram, rms = layers.places.gram(), 1 / math.sqrt(about.grid.array.size)
    diagonal = is_diagonal(gram)
    g = _LayerBuilder(about, layers)
    unit, norm, to_planar = g.normalised_input()
    merging = to_planar @ real_form(layers.places.merging(layers.weights).T / rms)
    y = g.op("Unsqueeze", g.op("MatMul", unit, merging), [1, 2])
    zs: list[Pair] = []  # z of each layer so far, and below A z
    azs: list[str] = []
    au = ""
    for layer in layers.layers:
        shares, d = (1 + layer.momentum, -layer.momentum), np.tile(layer.d, 2)
        error = miss = y
        if zs:
            azs.insert(0, g.forward(zs[0]))
            a_lead = g.sum(*zip(shares, azs, strict=False))
            pull = g.sum((1, a_lead), (-layer.gamma, g.op("Sub", au, azs[0])))
            error, miss = g.sum((1, y), (-d, pull)), g.op("Sub", y, azs[0])
        r = g.product(error, layer.inverse(gram), diagonal)
        u, au = g.backward(r), g.product(r, np.diag(gram) if diagonal else gram, diagonal)
        if zs:
            au = g.op("Add", au, a_lead)
            u = [g.sum((1, u[i]), *zip(shares, (z[i] for z in zs), strict=False)) for i in (0, 1)]
        zs.insert(0, g.threshold(u, miss, layer))
    re, im = (g.op("Flatten", part) for part in zs[0])
    length = g.op("ReduceL2", g.op("Concat", re, im, axis=1), axes=[1])
    scale = g.op("Div", g.op("Mul", norm, rms), g.op("Max", g.op("Div", length, NORM_LIMIT), 1.0))
    turn = layers.places.to_origin()
    parts = g.sum((turn.real, re), (-turn.imag, im)), g.sum((turn.imag, re), (turn.real, im))
    model = g.finish(*(g.op("Mul", part, scale) for part in parts))
    model.metadata_props.add(key=LAYERS_KEY, value=layers.to_json())
    return model
