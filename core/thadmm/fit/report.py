"""From a fitted solution to the caller's fields: angles, their spread, amplitudes, SNR and status."""

import math

from thadmm.fit.cost import RESIDUAL_FLOOR, Prices, explained_bound, noise_bound
from thadmm.fit.geometry import MAX_TARGETS, Geometry, freedom
from thadmm.fit.solver import Solution, Solver, evaluate, linearise, solve, squared, steer, subtract
from thadmm.support.jit import inner
from thadmm.support.records import Complexes, Doubles, Indices, Record, shaped

# The rows of a result's per-target table, and the codes of `thadmm.estimation.results.STATUSES`.
ANGLE, STD, SNR, ELEVATION, ELEVATION_STD = range(5)
OK, NOISE, CROWDED, UNDECIDED = range(4)

# Errors of transmitters and receivers are shared by many channels, so they do not average out as
# noise does. They move an angle as would a noise power of the array's error over this many channels.
_ERROR_CHANNELS = 8
# Noise can carry a target at the horizon past it: by this many standard deviations, or beam widths.
_PAST_STD, _PAST_WIDTHS = 3.0, 0.25


class View(Record):
    """What the caller wants reported."""

    refine: bool
    sign: float  # -1 for `mirror`
    least_power: float  # relative to the strongest target
    fov_deg: Doubles = shaped(2, 2)  # azimuth and elevation, low and high


class Notes(Record):
    """Scratch for the report."""

    covariance: Doubles = shaped(3, MAX_TARGETS)  # of each target's frequency: x x, z z and x z
    rows: Doubles = shaped(2, 2 * MAX_TARGETS)
    order: Indices = shaped(MAX_TARGETS)
    kept: Solution


@inner
def _noise_power(array: Geometry, prices: Prices, s: Solution) -> float:
    """Per element: the caller's figure, else what the targets leave."""
    estimate = (s.left + RESIDUAL_FLOOR) / freedom(array, s.count)
    return prices.noise if prices.known else estimate


@inner
def _cramer_rao(array: Geometry, prices: Prices, s: Solution, solver: Solver, notes: Notes) -> None:
    """Each target's covariance, noise / 2 times its block of the inverse Hessian."""
    noise = _noise_power(array, prices, s) + prices.array_error / _ERROR_CHANNELS
    if s.left > explained_bound(array, prices, s.count):
        noise = max(noise, s.left / freedom(array, s.count))
    size, rows = array.dims * s.count, notes.rows
    linearise(array, s, solver)
    solve(size, solver)
    for k in range(s.count):
        xx = zz = xz = 0.0
        for i in range(k, size):  # The target's rows of the factor's inverse.
            a, b = 1.0 if i == k else 0.0, 1.0 if i == s.count + k else 0.0
            for j in range(k, i):
                a, b = a - rows[0, j] * solver.factor[j, i], b - rows[1, j] * solver.factor[j, i]
            a, b = a * solver.inverse_roots[i], b * solver.inverse_roots[i]
            rows[0, i], rows[1, i] = a, b
            xx, zz, xz = xx + a * a, zz + b * b, xz + a * b
        notes.covariance[0, k], notes.covariance[1, k] = xx * noise / 2, zz * noise / 2
        notes.covariance[2, k] = xz * noise / 2


@inner
def _degrees(sine: float) -> float:
    return math.degrees(math.asin(min(max(sine, -1.0), 1.0)))


@inner
def _spread_deg(sine: float, angle: float, std: float, period: float) -> float:
    """An angle's error bar from that of its sine, such that twice it reaches as far.

    That is the Cramer-Rao bound wherever the arcsine is straight. It stays finite at the horizon,
    and it spans the field where the target may have wrapped round from the other edge.
    """
    sine, angle = abs(sine), abs(angle)
    if period > 0 and sine + 2 * std > max(period / 2, period - 1):
        return (_degrees(period / 2) + angle) / 2
    return max(_degrees(sine + 2 * std) - angle, angle - _degrees(sine - 2 * std)) / 2


@inner
def _describe(
    array: Geometry, view: View, s: Solution, k: int, notes: Notes, table: Doubles, i: int
) -> bool:
    """Write target k's angles into column i, if it is a real direction within the field of view."""
    planar = array.dims > 1
    per_u, per_w = 1 / array.horizon[0], 1 / array.horizon[1] if planar else 0.0
    u, w = -s.f[0, k] * per_u, -s.f[1, k] * per_w
    xx, zz, xz = notes.covariance[0, k], notes.covariance[1, k], notes.covariance[2, k]
    xx, zz, xz = (
        (xx * per_u**2, zz * per_w**2, xz * per_u * per_w) if view.refine else (0.0, 0.0, 0.0)
    )
    least_u = max(abs(u) - min(_PAST_STD * math.sqrt(xx), _PAST_WIDTHS * per_u), 0.0)
    least_w = max(abs(w) - min(_PAST_STD * math.sqrt(zz), _PAST_WIDTHS * per_w), 0.0)
    if least_u**2 + least_w**2 > 1 + 1e-12:
        return False
    if planar and u * u + w * w > 1:  # Back to the horizon, most along the axis that is least sure.
        back = (u * u + w * w - 1) / (2 * (u * u * xx + w * w * zz) + 1e-300)
        u, w = u * max(1 - back * xx, 0.0), w * max(1 - back * zz, 0.0)
    level = math.sqrt(max(1 - w * w, 1e-12))  # cos(elevation)
    azimuth, elevation = _degrees(u / level), _degrees(w) if planar else 0.0
    for d, angle in enumerate((azimuth, elevation)):
        if d < array.dims and not view.fov_deg[d, 0] <= view.sign * angle <= view.fov_deg[d, 1]:
            return False
    table[ANGLE, i] = azimuth * view.sign if azimuth else 0.0
    if planar:
        table[ELEVATION, i] = elevation * view.sign if elevation else 0.0
    if view.refine:
        lean = u * w / level**2
        std = math.sqrt(max(xx + 2 * lean * xz + lean * lean * zz, 0.0)) / level
        table[STD, i] = _spread_deg(u / level, azimuth, std, array.period[0] * per_u / level)
        if planar:
            table[ELEVATION_STD, i] = _spread_deg(
                w, elevation, math.sqrt(zz), array.period[1] * per_w
            )
    return True


@inner
def _status(array: Geometry, prices: Prices, s: Solution) -> int:
    if s.count > 0:
        return CROWDED if s.left > explained_bound(array, prices, s.count) else OK
    if not prices.known:
        return UNDECIDED
    return NOISE if noise_bound(array, prices, 0) >= 1 else CROWDED


@inner
def report(
    array: Geometry,
    prices: Prices,
    view: View,
    s: Solution,
    solver: Solver,
    notes: Notes,
    table: Doubles,
    amplitudes: Complexes,
) -> int:
    """Write the targets that the view lets through, strongest first, and return the status.

    They are left in `notes.kept`. The solver must hold the system of `s`, if it was refined.
    """
    kept, order, cut = notes.kept, notes.order, False
    if view.refine:
        _cramer_rao(array, prices, s, solver, notes)
    for k in range(s.count):
        place = k
        while place > 0 and squared(s.x[order[place - 1]]) < squared(s.x[k]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
    kept.count = 0
    for rank in range(s.count):
        k, i = order[rank], kept.count
        if squared(s.x[k]) < view.least_power * squared(s.x[order[0]]):
            break
        if i == len(amplitudes):
            cut = view.refine
            break
        if _describe(array, view, s, k, notes, table, i):
            kept.f[0, i], kept.f[1, i], kept.x[i], kept.count = s.f[0, k], s.f[1, k], s.x[k], i + 1
    if kept.count < s.count or not view.refine:
        steer(array, kept, solver)
        kept.left = subtract(array, kept, solver)
        if kept.left > 1 and kept.count:  # A target that is not reported had cancelled these.
            evaluate(array, kept, solver)
    else:
        kept.left = subtract(array, s, solver)
    for i in range(kept.count):
        if view.refine:
            table[SNR, i] = 10 * math.log10(squared(kept.x[i]) / _noise_power(array, prices, s))
        turn = -2 * math.pi * (array.centre[0] * kept.f[0, i] + array.centre[1] * kept.f[1, i])
        amplitudes[i] = kept.x[i] * complex(math.cos(turn), math.sin(turn))
    return CROWDED if cut else _status(array, prices, s if view.refine else kept)
