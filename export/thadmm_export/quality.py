"""The outputs of `export --angles --quality`: error bars and the residual.

As in `thadmm.fit.report`, the error bars are the Cramer-Rao bound of all targets together, at the
estimate. The graph's sweeps may stop short of the least-squares fit, so the Gauss-Newton step that
remains is added to them. ONNX has no inverse; the sweep operator gives one in fixed steps (Goodnight,
"A tutorial on the SWEEP operator", The American Statistician 33(3), 1979).

The batch is the outermost axis here. S counts the slots, and L the channels in use.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from thadmm.arrays.linear import LinearArray
from thadmm.estimation.head import Head
from thadmm.fit.report import ERROR_CHANNELS
from thadmm_export.builder import TINY, Tensor, arcsine, op, times_j

# Added to a Hessian of unit diagonal: a hundred times the rounding of float32, so it stays positive.
_RIDGE = 1e-5

Covariance = dict[
    tuple[int, int], Tensor
]  # (B, S), for the pairs of axes (0, 0), (0, 1) and (1, 1)


def covariance(
    head: Head, slots: int, signals: Tensor, residual: Tensor, noise: Tensor, error: Tensor
) -> Covariance:
    """Of each slot's direction cosines, from its `signals` (B, S, 2L) and the `residual` (B, 1, 2L).

    The `noise` power per channel and the array's `error` are (B, 1) shares of the energy.
    """
    channels, dims = head.positions.shape
    norms = op("ReduceL2", signals, axes=[2])
    along = signals / (norms + TINY)
    across, spread = times_j(along, channels, axis=2), head.positions.std(axis=0)
    slopes = [across * x.repeat(2) for x in (head.positions / spread).T]
    rows, size = op("Concat", along, across, *slopes, residual, axis=1), (2 + dims) * slots
    matrix = rows @ op("Transpose", rows, perm=[0, 2, 1]) + np.diag([*[_RIDGE] * size, 0])
    for k, unit in enumerate(np.eye(size, size + 1)):
        row = matrix.take([k], axis=1)
        pivot, row = row.take([k], axis=2), row - unit
        matrix -= row.reshape(-1, size + 1, 1) @ (row / pivot)
    # That leaves 2 I less the inverse, bordered by the remaining step and the energy after it.
    matrix, norms = op("Flatten", matrix), op("Flatten", norms)

    def entries(i: int | np.ndarray, j: int | np.ndarray) -> Tensor:
        return matrix.take(np.atleast_1d(i * (size + 1) + j), axis=1)

    count = op("ReduceSum", op("Sign", norms), [1])
    freedom = op("Max", channels - (1 + dims / 2) * count, 1.0)
    excess = op("Relu", entries(size, size) - noise * (freedom + op("Sqrt", freedom)))
    if head.error_assumed:  # It counts only where the residual is a deviation over the noise's.
        error *= op("Sign", excess)
    variance = (noise + op("Max", error / ERROR_CHANNELS, excess / freedom)) * 0.5

    index = np.arange(2 * slots, size).reshape(dims, slots)
    energy, per_cosine = norms * norms, 2 * math.pi * head.array.spacing * spread
    result = {}
    for d, e in combinations_with_replacement(range(dims), 2):
        inverse = 2 * (d == e) - entries(index[d], index[e])
        step = entries(index[d], size) * entries(index[e], size)
        result[d, e] = (inverse * variance + step) / (per_cosine[d] * per_cosine[e] * energy + TINY)
    return result


def error_bars(
    head: Head, moments: Covariance, sines: list[Tensor], level: Tensor | float
) -> dict[str, Tensor]:
    """In degrees, from the `sines` of the azimuth and the elevation; `level` is the latter's cosine."""
    axes, variance, up = head.array.axes, moments[0, 0], {}
    if sines[1:]:
        tilt = sines[0] * sines[1] / level
        variance += tilt * (2 * moments[0, 1] + tilt * moments[1, 1])
        up["elevation_std_deg"] = _std_deg(axes[1], sines[1], moments[1, 1], 1.0)
    return {"std_deg": _std_deg(axes[0], sines[0], variance, level), **up}


def _std_deg(axis: LinearArray, sine: Tensor, variance: Tensor, level: Tensor | float) -> Tensor:
    """Half the angle to the farther end of two deviations of the sine, or across a wrap at endfire."""
    sine, reach = op("Abs", sine), 2 * op("Sqrt", op("Abs", variance)) / level
    angle, high = arcsine(sine), sine + reach
    width = op("Max", arcsine(high) - angle, angle - arcsine(sine - reach))
    if axis.period:
        half = sine.graph.constant(axis.period / axis.spacing / 2) / level
        width = op("Where", high > op("Max", half, 2 * half - 1), arcsine(half) + angle, width)
    return math.degrees(0.5) * width


def residual_db(signals: Tensor, residual: Tensor, dropped: Tensor, unit: Tensor) -> None:
    """Write what the reported targets leave. `dropped` (B, S) is 1 for each of the other slots."""
    left = residual + op("Unsqueeze", dropped, [1]) @ signals
    decibels = 20 / math.log(10) * op("Log", op("ReduceL2", left, axes=[1, 2], keepdims=0) + TINY)
    filled = op("ReduceL2", unit, axes=[1], keepdims=0) > 0
    op("Where", filled, decibels, np.nan, output="residual_db")
