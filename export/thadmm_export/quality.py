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
from thadmm_export.builder import TINY, GraphBuilder

# Added to a Hessian of unit diagonal: a hundred times the rounding of float32, so it stays positive.
_RIDGE = 1e-5

Covariance = dict[tuple[int, int], str]  # (B, S), for the pairs of axes (0, 0), (0, 1) and (1, 1)


def covariance(
    g: GraphBuilder, head: Head, slots: int, signals: str, residual: str, noise: str, error: str
) -> Covariance:
    """Of each slot's direction cosines, from its `signals` (B, S, 2L) and the `residual` (B, 1, 2L).

    The `noise` power per channel and the array's `error` are (B, 1) shares of the energy.
    """
    channels, dims = head.positions.shape
    norms = g.op("ReduceL2", signals, axes=[2])
    along = g.op("Div", signals, g.op("Add", norms, TINY))
    across, spread = g.times_j(along, channels, axis=2), head.positions.std(axis=0)
    slopes = [g.op("Mul", across, x.repeat(2)) for x in (head.positions / spread).T]
    rows, size = g.op("Concat", along, across, *slopes, residual, axis=1), (2 + dims) * slots
    matrix = g.op("MatMul", rows, g.op("Transpose", rows, perm=[0, 2, 1]))
    matrix = g.op("Add", matrix, np.diag([*[_RIDGE] * size, 0]))
    for k, unit in enumerate(np.eye(size, size + 1)):
        row = g.op("Gather", matrix, [k], axis=1)
        pivot, row = g.op("Gather", row, [k], axis=2), g.op("Sub", row, unit)
        outer = g.op("MatMul", g.reshape(row, -1, size + 1, 1), g.op("Div", row, pivot))
        matrix = g.op("Sub", matrix, outer)
    # That leaves 2 I less the inverse, bordered by the remaining step and the energy after it.
    matrix, norms = g.op("Flatten", matrix), g.op("Flatten", norms)

    def entries(i: int | np.ndarray, j: int | np.ndarray) -> str:
        return g.op("Gather", matrix, np.atleast_1d(i * (size + 1) + j), axis=1)

    count = g.op("ReduceSum", g.op("Sign", norms), [1])
    freedom = g.op("Max", g.op("Sub", float(channels), g.sum((1 + dims / 2, count))), 1.0)
    usual = g.op("Mul", noise, g.op("Add", freedom, g.op("Sqrt", freedom)))
    excess = g.op("Relu", g.op("Sub", entries(size, size), usual))
    if (
        head.error_assumed
    ):  # It then counts only where the residual is a deviation over the noise's.
        error = g.op("Mul", g.op("Sign", excess), error)
    beyond = g.op("Max", g.op("Div", error, float(ERROR_CHANNELS)), g.op("Div", excess, freedom))
    variance = g.op("Mul", g.op("Add", noise, beyond), 0.5)

    index = np.arange(2 * slots, size).reshape(dims, slots)
    energy, per_cosine = g.op("Mul", norms, norms), 2 * math.pi * head.array.spacing * spread
    result = {}
    for d, e in combinations_with_replacement(range(dims), 2):
        inverse = g.op("Sub", 2.0 * (d == e), entries(index[d], index[e]))
        step = g.op("Mul", entries(index[d], size), entries(index[e], size))
        weight = g.op("Add", g.sum((per_cosine[d] * per_cosine[e], energy)), TINY)
        result[d, e] = g.op("Div", g.op("Add", g.op("Mul", inverse, variance), step), weight)
    return result


def error_bars(
    g: GraphBuilder, head: Head, moments: Covariance, sines: list[str], level: str | float
) -> dict[str, str]:
    """In degrees, from the `sines` of the azimuth and the elevation; `level` is the latter's cosine."""
    axes, variance, up = head.array.axes, moments[0, 0], {}
    if sines[1:]:
        tilt = g.op("Div", g.op("Mul", *sines), level)
        mixed = g.sum((2, moments[0, 1]), (1, g.op("Mul", tilt, moments[1, 1])))
        variance = g.op("Add", variance, g.op("Mul", tilt, mixed))
        up["elevation_std_deg"] = _std_deg(g, axes[1], sines[1], moments[1, 1], 1.0)
    return {"std_deg": _std_deg(g, axes[0], sines[0], variance, level), **up}


def _std_deg(
    g: GraphBuilder, axis: LinearArray, sine: str, variance: str, level: str | float
) -> str:
    """Half the angle to the farther end of two deviations of the sine, or across a wrap at endfire."""
    sine, reach = (
        g.op("Abs", sine),
        g.op("Div", g.sum((2, g.op("Sqrt", g.op("Abs", variance)))), level),
    )
    angle, high = g.arcsine(sine), g.op("Add", sine, reach)
    below = g.op("Sub", angle, g.arcsine(g.op("Sub", sine, reach)))
    width = g.op("Max", g.op("Sub", g.arcsine(high), angle), below)
    if axis.period:
        half = g.op("Div", axis.period / axis.spacing / 2, level)
        wraps = g.op("Greater", high, g.op("Max", half, g.op("Sub", g.sum((2, half)), 1.0)))
        width = g.op("Where", wraps, g.op("Add", g.arcsine(half), angle), width)
    return g.sum((math.degrees(0.5), width))


def residual_db(g: GraphBuilder, signals: str, residual: str, dropped: str, unit: str) -> None:
    """Write what the reported targets leave. `dropped` (B, S) is 1 for each of the other slots."""
    left = g.op("Add", residual, g.op("MatMul", g.op("Unsqueeze", dropped, [1]), signals))
    norm = g.op("Add", g.op("ReduceL2", left, axes=[1, 2], keepdims=0), TINY)
    decibels = g.op("Mul", g.op("Log", norm), 20 / math.log(10))
    filled = g.op("Greater", g.op("ReduceL2", unit, axes=[1], keepdims=0), 0.0)
    g.op("Where", filled, decibels, np.nan, output="residual_db")
