"""Steering vectors in a graph: the plane wave, times a measured response's table if there is one."""

import math

import numpy as np
from onnx import TensorProto

from thadmm.arrays.steering import ResponseTable
from thadmm.estimation.head import Head
from thadmm_export.builder import Pair, Tensor, op, times_j


def steering(head: Head, f: Tensor) -> tuple[Pair, Tensor | None]:
    """At the frequencies `f` (D, B) in bins: the vector (2L, B) and j times it, and the response's
    `extra_error` (1, B) if there is a response."""
    x = (head.positions * head.bin_widths).repeat(2, axis=0)
    quarter_turns = np.resize([math.pi / 2, 0], (len(x), 1))  # The real part is a cosine.
    wave, error = op("Sin", op("Gemm", 2 * math.pi * x, f, quarter_turns)), None
    if head.response:
        values, real = _interpolated(head, head.response, f), np.arange(0, len(x), 2).repeat(2)
        re, im, error = (values.take(rows) for rows in (real, real + 1, [len(x)]))
        wave = wave * re + times_j(wave, len(x) // 2) * im
    return (wave, times_j(wave, len(x) // 2)), error


def _interpolated(head: Head, table: ResponseTable, f: Tensor) -> Tensor:
    """(2L + 1, B): the factors in pairs, then the extra error; linear between the knots around `f`."""
    dims = len(table.limits)
    last = np.array(table.extra_error.shape[::-1][:dims])[:, None] - 1.0
    periods = head.periods / head.bin_widths
    if periods.any():
        laps = op("Gemm", np.diag(1 / np.where(periods, periods, np.inf)), f, [[0.5]])
        f = op("Gemm", np.diag(-periods), op("Floor", laps), f)
    place = op("Gemm", np.diag(head.bin_widths / table.limits) * last / 2, f, last / 2)
    place = op("Where", place > 0, op("Min", place, last), 0.0)  # Also for NaN.
    knot = op("Min", op("Floor", place), last - 1)
    beyond = place - knot

    corners, strides = np.array(list(np.ndindex((2,) * dims)), float), [1, last[0, 0] + 1][:dims]
    index = op("Gemm", np.tile(strides, (len(corners), 1)) * 1.0, knot, corners @ np.c_[strides])
    entries = np.dstack([table.factors.copy().view(np.float64), table.extra_error])
    values = op("Gather", np.concatenate(entries), op("Cast", index, to=TensorProto.INT32))
    for axis, upper in zip(np.eye(dims), corners.T, strict=True):
        weights = op("Gemm", np.outer(2 * upper - 1, axis), beyond, 1 - upper[:, None])
        values *= op("Unsqueeze", weights, [2])
    return op("Transpose", op("ReduceSum", values, [0], keepdims=0))
