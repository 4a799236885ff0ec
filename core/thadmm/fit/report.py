"""From a solution to the result: angles with their Cramer-Rao bounds, amplitudes, SNR and status.

The error bars are the deterministic Cramer-Rao bound at the estimate: Stoica and Nehorai, "MUSIC,
maximum likelihood, and Cramer-Rao bound", IEEE Trans. ASSP 37(5), 1989.
"""

import math

from thadmm.fit.geometry import MAX_TARGETS, Geometry, degrees_of_freedom
from thadmm.fit.least_squares import (
    Solution,
    Solver,
    evaluate,
    linearise,
    solve,
    squared,
    steer,
    subtract,
)
from thadmm.fit.model_order import Penalties, noise_and_error_bound, noise_bound, noise_power
from thadmm.support.jit import inlined, inner
from thadmm.support.records import Complexes, Doubles, Indices, Record, shaped

# The rows of a result's per-target table, and the codes of `thadmm.estimation.results.STATUSES`.
ANGLE, STD, SNR, ELEVATION, ELEVATION_STD = range(5)
OK, NOISE, CROWDED, UNDECIDED = range(4)

# Errors of transmitters and receivers are shared by many channels, so they do not average out as
# noise does. They move an angle as would a noise power of the array's error over this many channels.
# The number was chosen; one chip has about as many antennas.
ERROR_CHANNELS = 8
# Noise can carry a target at endfire past it: by this many standard deviations, or beam widths.
# Both were chosen; a target further out is taken to be no real direction.
_PAST_STD, _PAST_WIDTHS = 3.0, 0.25


class Reporting(Record):
    """What the caller wants reported."""

    refine: bool
    sign: float  # -1 for `mirror`
    min_power: float  # relative to the strongest target
    fov_deg: Doubles = shaped(2, 2)  # azimuth and elevation, low and high


class ReportScratch(Record):
    """Scratch for the report."""

    covariance: Doubles = shaped(3, MAX_TARGETS)  # of each target's frequency: x x, z z and x z
    rows: Doubles = shaped(2, 2 * MAX_TARGETS)
    order: Indices = shaped(MAX_TARGETS)
    kept: Solution


@inlined
def _cramer_rao(
    array: Geometry, penalties: Penalties, s: Solution, solver: Solver, scratch: ReportScratch
) -> None:
    """Each target's covariance, noise / 2 times its block of the inverse Hessian."""
    noise = noise_power(array, penalties, s.count, s.rss) + penalties.array_error / ERROR_CHANNELS
    if s.rss > noise_and_error_bound(array, penalties, s.count):
        noise = max(noise, s.rss / degrees_of_freedom(array, s.count))
    size, rows = array.dims * s.count, scratch.rows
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
        scratch.covariance[0, k], scratch.covariance[1, k] = xx * noise / 2, zz * noise / 2
        scratch.covariance[2, k] = xz * noise / 2


@inner
def _degrees(sine: float) -> float:
    return math.degrees(math.asin(min(max(sine, -1.0), 1.0)))


@inner
def _std_deg(sine: float, angle: float, std: float, period: float) -> float:
    """An angle's error bar from that of its sine, such that twice it reaches as far.

    That is the Cramer-Rao bound wherever the arcsine is straight. It stays finite at endfire,
    and it spans the field where the target may have wrapped round from the other edge.
    """
    sine, angle = abs(sine), abs(angle)
    if period > 0 and sine + 2 * std > max(period / 2, period - 1):
        return (_degrees(period / 2) + angle) / 2
    return max(_degrees(sine + 2 * std) - angle, angle - _degrees(sine - 2 * std)) / 2


@inlined
def _write_angles(
    array: Geometry,
    reporting: Reporting,
    s: Solution,
    k: int,
    scratch: ReportScratch,
    table: Doubles,
    i: int,
) -> bool:
    """Write target k's angles into column i, if it is a real direction within the field of view."""
    planar = array.dims > 1
    per_u, per_w = 1 / array.endfire[0], 1 / array.endfire[1] if planar else 0.0
    u, w = -s.f[0, k] * per_u, -s.f[1, k] * per_w
    xx, zz, xz = scratch.covariance[0, k], scratch.covariance[1, k], scratch.covariance[2, k]
    xx, zz, xz = (
        (xx * per_u**2, zz * per_w**2, xz * per_u * per_w) if reporting.refine else (0.0, 0.0, 0.0)
    )
    least_u = max(abs(u) - min(_PAST_STD * math.sqrt(xx), _PAST_WIDTHS * per_u), 0.0)
    least_w = max(abs(w) - min(_PAST_STD * math.sqrt(zz), _PAST_WIDTHS * per_w), 0.0)
    if least_u**2 + least_w**2 > 1 + 1e-12:
        return False
    if planar and u * u + w * w > 1:  # Back to endfire, most along the axis that is least sure.
        back = (u * u + w * w - 1) / (2 * (u * u * xx + w * w * zz) + 1e-300)
        u, w = u * max(1 - back * xx, 0.0), w * max(1 - back * zz, 0.0)
    cos_el = math.sqrt(max(1 - w * w, 1e-12))  # cos(elevation)
    azimuth, elevation = _degrees(u / cos_el), _degrees(w) if planar else 0.0
    for d, angle in enumerate((azimuth, elevation)):
        if (
            d < array.dims
            and not reporting.fov_deg[d, 0] <= reporting.sign * angle <= reporting.fov_deg[d, 1]
        ):
            return False
    table[ANGLE, i] = azimuth * reporting.sign if azimuth else 0.0
    if planar:
        table[ELEVATION, i] = elevation * reporting.sign if elevation else 0.0
    if reporting.refine:
        coupling = u * w / cos_el**2
        std = math.sqrt(max(xx + 2 * coupling * xz + coupling * coupling * zz, 0.0)) / cos_el
        table[STD, i] = _std_deg(u / cos_el, azimuth, std, array.period[0] * per_u / cos_el)
        if planar:
            table[ELEVATION_STD, i] = _std_deg(w, elevation, math.sqrt(zz), array.period[1] * per_w)
    return True


@inner
def _status(array: Geometry, penalties: Penalties, s: Solution) -> int:
    if s.count > 0:
        return CROWDED if s.rss > noise_and_error_bound(array, penalties, s.count) else OK
    if not penalties.noise_known:
        return UNDECIDED
    return NOISE if noise_bound(array, penalties, 0) >= 1 else CROWDED


@inlined
def report(
    array: Geometry,
    penalties: Penalties,
    reporting: Reporting,
    s: Solution,
    solver: Solver,
    scratch: ReportScratch,
    table: Doubles,
    amplitudes: Complexes,
) -> int:
    """Write the targets that `reporting` lets through, strongest first, and return the status.

    They are left in `scratch.kept`. The solver must hold the system of `s`, if it was refined.
    """
    kept, order, cut = scratch.kept, scratch.order, False
    if reporting.refine:
        _cramer_rao(array, penalties, s, solver, scratch)
    for k in range(s.count):
        place = k
        while place > 0 and squared(s.x[order[place - 1]]) < squared(s.x[k]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = k
    kept.count = 0
    for rank in range(s.count):
        k, i = order[rank], kept.count
        if squared(s.x[k]) < reporting.min_power * squared(s.x[order[0]]):
            break
        if i == len(amplitudes):
            cut = reporting.refine
            break
        if _write_angles(array, reporting, s, k, scratch, table, i):
            kept.f[0, i], kept.f[1, i], kept.x[i], kept.count = s.f[0, k], s.f[1, k], s.x[k], i + 1
    if kept.count < s.count or not reporting.refine:
        steer(array, kept, solver)
        kept.rss = subtract(array, kept, solver)
        if kept.rss > 1 and kept.count:  # A target that is not reported had cancelled these.
            evaluate(array, kept, solver)
    else:
        kept.rss = subtract(array, s, solver)
    for i in range(kept.count):
        if reporting.refine:
            table[SNR, i] = 10 * math.log10(
                squared(kept.x[i]) / noise_power(array, penalties, s.count, s.rss)
            )
        phase = -2 * math.pi * (array.centre[0] * kept.f[0, i] + array.centre[1] * kept.f[1, i])
        amplitudes[i] = kept.x[i] * complex(math.cos(phase), math.sin(phase))
    return CROWDED if cut else _status(array, penalties, s if reporting.refine else kept)
