"""The compact form as a graph.

With u = x + v and r = alpha (diag(d) A A^H + eta I)^-1 (y - d A w), a layer is

    u = z + A^H r,    z = scale gain(|u|) u.

The dual variable v = u - z enters only as A v, and A u = A z + A A^H r is known from the layer
before. So z is the one state with N bins, and all else is one small product on 2M numbers each.
"""

import math
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from thadmm.models.checkpoint import Checkpoint
from thadmm.models.description import NORM_LIMIT
from thadmm_export.builder import GraphBuilder, real_form

_THRESHOLD = "beta", "slope", "scale"


def compact_graph(checkpoint: Checkpoint) -> onnx.ModelProto:
    """Unroll the layers, each solve precomputed in float64."""
    about = checkpoint.description
    weights = {name: value.astype(np.float64) for name, value in checkpoint.weights.items()}
    a = about.grid.dictionary()
    gram = a @ a.conj().T
    forward = np.split(real_form(a), 2, axis=0)
    backward = np.split(real_form(a.conj().T), 2, axis=1)

    g = GraphBuilder(about)
    y, norm, to_planar = g.normalised_input()
    # `z` and `u` are kept without `scale`, the product of the layers' scales so far. The constants
    # carry it instead: a Gemm that scales what it adds to makes one more pass over it.
    z: list[str] = []
    earlier: list[tuple[str, NDArray[Any]]] = []  # A u of the layer before, as tensors and matrices
    scale = 1.0
    for t in range(about.layers):
        d, gamma = np.exp(weights["log_d"][t]), weights["gamma"][t]
        system = d[:, None] * gram + np.exp(weights["log_eta"][t]) * np.eye(len(d))
        inverse = weights["alpha"][t] * np.linalg.inv(system)
        from_y = to_planar @ real_form(inverse)
        if z:
            # A w = (1 + gamma) A z - gamma A u
            az = g.op("Gemm", z[1], forward[1], g.op("MatMul", z[0], forward[0]))
            blocks = [-(1 + gamma) * scale * inverse * d]
            blocks += [gamma * (inverse * d) @ matrix for _, matrix in earlier]
            inputs = g.op("Concat", y, az, *(name for name, _ in earlier), axis=1)
            r = g.op("MatMul", inputs, np.vstack([from_y, *map(real_form, blocks)]))
            u = [g.op("Gemm", r, backward[i], z[i], alpha=1 / scale) for i in (0, 1)]
            earlier = [(r, gram), (az, scale * np.eye(len(d)))]
        else:
            r = g.op("MatMul", y, from_y)
            u = [g.op("MatMul", r, part) for part in backward]
            earlier = [(r, gram)]
        beta, slope, factor = (math.exp(weights[f"log_{name}"][t]) for name in _THRESHOLD)
        magnitude = g.magnitude(u)
        gain = g.gain(magnitude, beta / scale, slope)
        scale *= factor
        if t == about.layers - 1:
            limit = NORM_LIMIT / math.sqrt(len(d))  # The snapshot has unit norm here, not unit RMS.
            length = g.op("ReduceL2", g.op("Mul", gain, magnitude), axes=[1])
            divisor = g.op("Max", g.op("Div", length, limit), 1 / scale)
            gain = g.op("Mul", gain, g.op("Div", norm, divisor))
        z = [g.op("Mul", gain, part) for part in u]
    return g.finish(*z)
