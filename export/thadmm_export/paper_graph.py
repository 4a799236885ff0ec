"""The paper's form as a graph.

The inverse of a Hermitian Toeplitz matrix is centro-Hermitian. With
Q = [[I, jI], [J, -jJ]] / sqrt(2), where J reverses, R = Q^H (W + eta I)^-1 Q is real and symmetric:
it acts on the real and on the imaginary part alone, for half the multiplies of a complex product.

The one state is u = x + v, kept in Q's basis. With w = z - v = (2 gain(|u|) - 1) u and m = A^H y,

    x = R (m + eta w),    next u = x + (u - w) / 2.
"""

import math

import numpy as np
import onnx

from thadmm.models.checkpoint import Checkpoint
from thadmm_export.builder import (
    GraphBuilder,
    Pair,
    Tensor,
    op,
    over_norm,
    parts_apart,
    power,
    real_form,
)
from thadmm_export.reference import paper_layers


def paper_graph(checkpoint: Checkpoint) -> onnx.ModelProto:
    """Unroll the layers, each inverse precomputed in float64."""
    about = checkpoint.description
    n, half = about.grid.size, np.eye(about.grid.size // 2)
    q = np.block([[half, 1j * half], [half[::-1], -1j * half[::-1]]]) / math.sqrt(2)
    g = GraphBuilder(about)
    y, norm = over_norm(op("Flatten", g.snapshots))
    # The columns of Q^H A^H are real too, once each channel is turned to the middle of the grid.
    turn = about.grid.array.steering(about.grid.frequencies.mean())
    matched = (q.conj().T @ about.grid.dictionary().conj().T * turn).real / math.sqrt(2)
    turning = real_form(np.diag(turn.conj())) @ parts_apart(len(turn))
    turned = [y @ x for x in np.hsplit(turning.T, 2)]

    # A vector in Q's basis is four tensors: the upper and lower half of its real part, then of its
    # imaginary part. It is scaled by 1 / sqrt(2), so that plain sums give the bins, and by `level`,
    # which doubles in each layer so that the old state is added as it is.
    u: list[Tensor] = []
    level, beta = 1.0, 0.0
    # The network is homogeneous: a lower threshold stands in for a higher input level.
    trained_norm = about.level * math.sqrt(about.grid.array.size)
    for t, (system, eta, next_beta) in enumerate(paper_layers(checkpoint)):
        inverse = (q.conj().T @ np.linalg.inv(system) @ q).real
        last = t == about.layers - 1
        next_level = 1.0 if last or level > 1e6 else 2 * level
        # R A^H is formed here: in float32, R would amplify the rounding of A^H y some hundredfold.
        matrix, rows = (inverse @ matched).T, turned
        if u:
            w = _reflect(u, level * beta / trained_norm)
            matrix = np.vstack([(eta * inverse - (0 if last else np.eye(n) / 2)) / level, matrix])
            rows = [op("Concat", w[2 * i], w[2 * i + 1], turned[i], axis=1) for i in (0, 1)]
        products = [(row, part) for row in rows for part in np.hsplit(next_level * matrix, 2)]
        if u and not last:
            u = [
                op("Gemm", *product, old, beta=next_level / level / 2)
                for product, old in zip(products, u, strict=True)
            ]
        else:
            u = [row @ part for row, part in products]
        level, beta = next_level, next_beta

    upper, lower = _bins([part * norm for part in u])
    in_order = [op("Slice", part, [-1], [-n], [1], [-1]) for part in lower]
    parts = op("Concat", upper[0], in_order[0], upper[1], in_order[1], axis=1)
    op("Transpose", parts.reshape(-1, 2, n), perm=[0, 2, 1], output="spectrum")
    return g.finish_spectrum()


def _bins(u: list[Tensor]) -> tuple[Pair, Pair]:
    """From Q's basis to the first half of the bins, and the second half in reverse."""
    return (u[0] - u[3], u[2] + u[1]), (u[0] + u[3], u[2] - u[1])


def _reflect(u: list[Tensor], beta: float) -> list[Tensor]:
    """w = (2 gain - 1) u, from Q's basis to Q's basis; the way back supplies the factor 2."""
    halves = []
    for bins in _bins(u):
        inverse = op("Reciprocal", op("Sqrt", power(bins)))
        factor = op("HardSigmoid", inverse, alpha=-float(beta), beta=1.0) - 0.5
        halves.append([factor * part for part in bins])
    (upper_re, upper_im), (lower_re, lower_im) = halves
    return [upper_re + lower_re, upper_im - lower_im, upper_im + lower_im, lower_re - upper_re]
