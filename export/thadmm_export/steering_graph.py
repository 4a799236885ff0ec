"""Steering vectors in a graph: the plane wave, times a measured response's table if there is one."""

import math

import numpy as np
from onnx import TensorProto

from thadmm.arrays.steering import ResponseTable
from thadmm.estimation.head import Head
from thadmm_export.builder import GraphBuilder, Pair


def steering(g: GraphBuilder, head: Head, f: str) -> tuple[Pair, str]:
    """At the frequencies `f` (D, B) in bins: the vector (2L, B) and j times it, and the response's
    `extra_error` (1, B), which is "" without a response."""
    x = (head.positions * head.bin_widths).repeat(2, axis=0)
    quarter_turns = np.resize([math.pi / 2, 0], (len(x), 1))  # The real part is a cosine.
    wave, error = g.op("Sin", g.op("Gemm", 2 * math.pi * x, f, quarter_turns)), ""
    if head.response:
        values, real = _interpolated(g, head, head.response, f), np.arange(0, len(x), 2).repeat(2)
        re, im, error = (g.op("Gather", values, rows) for rows in (real, real + 1, [len(x)]))
        wave = g.op("Add", g.op("Mul", wave, re), g.op("Mul", g.times_j(wave, len(x) // 2), im))
    return (wave, g.times_j(wave, len(x) // 2)), error


def _interpolated(g: GraphBuilder, head: Head, table: ResponseTable, f: str) -> str:
    """(2L + 1, B): the factors in pairs, then the extra error; linear between the knots around `f`."""
    dims = len(table.limits)
    last = np.array(table.extra_error.shape[::-1][:dims])[:, None] - 1.0
    periods = head.periods / head.bin_widths
    if periods.any():
        laps = g.op("Gemm", np.diag(1 / np.where(periods, periods, np.inf)), f, [[0.5]])
        f = g.op("Gemm", np.diag(-periods), g.op("Floor", laps), f)
    place = g.op("Gemm", np.diag(head.bin_widths / table.limits) * last / 2, f, last / 2)
    place = g.op(
        "Where", g.op("Greater", place, 0.0), g.op("Min", place, last), 0.0
    )  # Also for NaN.
    knot = g.op("Min", g.op("Floor", place), last - 1)
    beyond = g.op("Sub", place, knot)

    corners, strides = np.array(list(np.ndindex((2,) * dims)), float), [1, last[0, 0] + 1][:dims]
    index = g.op("Gemm", np.tile(strides, (len(corners), 1)) * 1.0, knot, corners @ np.c_[strides])
    entries = np.dstack([table.factors.copy().view(np.float64), table.extra_error])
    values = g.op("Gather", np.concatenate(entries), g.op("Cast", index, to=TensorProto.INT32))
    for axis, upper in zip(np.eye(dims), corners.T, strict=True):
        weights = g.op("Gemm", np.outer(2 * upper - 1, axis), beyond, 1 - upper[:, None])
        values = g.op("Mul", values, g.op("Unsqueeze", weights, [2]))
    return g.op("Transpose", g.op("ReduceSum", values, [0], keepdims=0))
