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
from numpy.typing import NDArray

from thadmm.checkpoint import Checkpoint
from thadmm_export.builder import GraphBuilder, Pair, real_form
from thadmm_export.reference import paper_layers


def paper_graph(checkpoint: Checkpoint) -> onnx.ModelProto:
    """Unroll the layers, each inverse precomputed in float64."""
    about = checkpoint.description
    n, half = about.grid.size, np.eye(about.grid.size // 2)
    q = np.block([[half, 1j * half], [half[::-1], -1j * half[::-1]]]) / math.sqrt(2)
    g = GraphBuilder(about)
    y, norm, to_planar = g.normalised_input()
    # A vector in Q's basis is four tensors: the upper and lower half of its real part, then of its
    # imaginary part. It is scaled by 1 / sqrt(2), so that plain sums give the bins.
    matched = q.conj().T @ about.grid.dictionary().conj().T / math.sqrt(2)

    def from_snapshot(matrix: NDArray[np.complex128]) -> list[str]:
        return [g.op("MatMul", y, part) for part in np.hsplit(to_planar @ real_form(matrix), 4)]

    m = from_snapshot(matched)
    u: list[str] = []
    beta = 0.0
    for t, (system, eta, next_beta) in enumerate(paper_layers(checkpoint)):
        inverse = (q.conj().T @ np.linalg.inv(system) @ q).real
        if not u:
            u = from_snapshot(inverse @ matched)
        else:
            bias = [g.op("Mul", part, 1 / eta) for part in m]
            s = [g.op("Add", *two) for two in zip(_reflect(g, u, beta), bias, strict=True)]
            rows = [g.op("Concat", *s[i : i + 2], axis=1) for i in (0, 2)]
            if t == about.layers - 1:
                u = [
                    g.op("MatMul", row, part)
                    for row in rows
                    for part in np.hsplit(eta * inverse, 2)
                ]
            else:
                # With s = w + m / eta, the next u is (eta R - I / 2) s + (u + m / eta) / 2.
                parts = np.hsplit(eta * inverse - np.eye(n) / 2, 2)
                u = [
                    g.op("Gemm", rows[i // 2], parts[i % 2], g.op("Add", u[i], bias[i]), beta=0.5)
                    for i in range(4)
                ]
        beta = next_beta

    upper, lower = _bins(g, [g.op("Mul", part, norm) for part in u])
    in_order = [g.op("Slice", part, [-1], [-n], [1], [-1]) for part in lower]
    return g.finish(upper[0], in_order[0], upper[1], in_order[1])


def _bins(g: GraphBuilder, u: list[str]) -> tuple[Pair, Pair]:
    """From Q's basis to the first half of the bins, and the second half in reverse."""
    upper = g.op("Sub", u[0], u[3]), g.op("Add", u[2], u[1])
    lower = g.op("Add", u[0], u[3]), g.op("Sub", u[2], u[1])
    return upper, lower


def _reflect(g: GraphBuilder, u: list[str], beta: float) -> list[str]:
    """w = (2 gain - 1) u, from Q's basis to Q's basis; the way back supplies the factor 2."""
    halves = []
    for bins in _bins(g, u):
        factor = g.op("Sub", g.gain(bins, beta), 0.5)
        halves.append([g.op("Mul", factor, part) for part in bins])
    (upper_re, upper_im), (lower_re, lower_im) = halves
    return [
        g.op("Add", upper_re, lower_re),
        g.op("Sub", upper_im, lower_im),
        g.op("Add", upper_im, lower_im),
        g.op("Sub", lower_re, upper_re),
    ]
