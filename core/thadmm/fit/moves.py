"""The moves of the search: add a target, drop one, or trade one for another.

Each works on `trial`, and keeps in `best` the cheapest set of targets that it meets.
"""

import math

from thadmm.fit.beams import highest_beam
from thadmm.fit.cost import RESIDUAL_FLOOR, Prices, gain_needed, noise_bound, price, shifted
from thadmm.fit.geometry import Geometry
from thadmm.fit.newton import gap, refine, separation
from thadmm.fit.solver import Solution, Solver, copy_solution, subtract
from thadmm.spectra.planes import Planes
from thadmm.support.jit import inner
from thadmm.support.records import Record

# Convergence, in noise powers: while exploring, and while comparing counts.
_ROUGH, FINE = 1.5, 0.3
# A residual under this share of the energy is too small to hide a crowd of strong targets.
_SMALL_RESIDUAL = 0.05
# Up to this many targets that leave a small residual are not fitted by chance.
_FEW = 2
# In prices: a set of the same size must gain more than convergence alone can, to count as another.
_NEWS = 0.03
# A refit gains up to this many times what the beam shows, and more within `_BESIDE` of another target.
_HOPE_ALONE, _HOPE_BESIDE, _BESIDE = 1.5, 2.5, 1.2
# The first target gains what its beam shows, but for the error of reading a peak between bins.
_HOPE_FIRST = 1.05
# A target's worth ignores that the others would move, so one of up to this many prices may not pay.
_DOUBTFUL = 1.1
# Two targets within this many beam widths may be one, split in two.
_TWINS = 0.5
# Drops in a row that do not pay, before the rest are left alone.
_MISSED_DROPS = 3
# In prices: a set that costs this much more than no targets loses two at once, and is not refitted.
_HOPELESS = 1.5
# A trade that leaves more than this share of the energy that was left before it ends the trading.
_STUCK = 0.97


class Effort(Record):
    """How far the search goes."""

    expected: int  # the most targets in the model's training scenes
    capacity: int  # the most targets in a fit
    patience: int  # targets that do not pay may be added, in the hope that a later one pays for all
    slack: float  # how far the cost may rise meanwhile, in prices
    plain_slack: float  # the same from a fit that `is_plain`
    restarts: int  # at most
    work_limit: int  # no move begins after this many evaluations


class Bench(Record):
    """What every move writes on."""

    solver: Solver
    planes: Planes
    trial: Solution


@inner
def distance(array: Geometry, s: Solution, along: float, up: float) -> float:
    """From a frequency to the nearest target."""
    nearest = math.inf
    for k in range(s.count):
        x, z = gap(array, s, k, along, up)
        nearest = min(nearest, x * x + z * z)
    return math.sqrt(nearest)


@inner
def clear(array: Geometry, bench: Bench, s: Solution) -> None:
    """No targets, which leaves the whole snapshot."""
    s.count, s.left, s.cost, s.stamp = 0, 1.0, 1.0, -1
    subtract(array, s, bench.solver)


@inner
def add(s: Solution, along: float, up: float) -> None:
    """One more target, not yet fitted."""
    s.f[0, s.count], s.f[1, s.count] = along, up
    s.count, s.stamp = s.count + 1, -1


@inner
def remove(s: Solution, k: int) -> None:
    """The last target takes its place."""
    s.count, s.stamp = s.count - 1, -1
    s.f[0, k], s.f[1, k], s.worth[k] = s.f[0, s.count], s.f[1, s.count], s.worth[s.count]


@inner
def is_noise(array: Geometry, prices: Prices, s: Solution) -> bool:
    """Whether a known noise power explains all that the targets leave."""
    return prices.known and s.left <= noise_bound(array, prices, s.count)


@inner
def is_plain(s: Solution) -> bool:
    """Whether a few targets explain nearly all, as in most of a radar's cells."""
    return 0 < s.count <= _FEW and s.left < _SMALL_RESIDUAL


@inner
def keep(array: Geometry, prices: Prices, s: Solution, best: Solution) -> bool:
    """Copy `s` to `best` if it is cheaper."""
    if s.cost >= best.cost:
        return False
    rival = s.count == best.count and best.cost < math.inf
    if rival and s.cost >= shifted(prices, 1, best.cost, -_NEWS):
        return False
    copy_solution(array, s, best)
    return True


@inner
def _weakest(prices: Prices, s: Solution) -> tuple[int, float]:
    """The target of least worth, and that worth in prices."""
    k = 0
    for i in range(1, s.count):
        if s.worth[i] < s.worth[k]:
            k = i
    return k, s.worth[k] / price(prices, s.count, s.left)


@inner
def _twin(array: Geometry, s: Solution) -> int:
    """The weaker of the closest pair, if they may be one target; else -1."""
    twin, closest = -1, _TWINS**2
    for j in range(s.count):
        for i in range(j):
            x, z = gap(array, s, i, s.f[0, j], s.f[1, j])
            if x * x + z * z < closest:
                twin, closest = i if s.worth[i] < s.worth[j] else j, x * x + z * z
    return twin


@inner
def prune(array: Geometry, prices: Prices, bench: Bench, best: Solution) -> None:
    """Drop targets while that pays. A set that costs more than none is taken apart to the end."""
    s, solver, misses = bench.trial, bench.solver, 0
    copy_solution(array, best, s)
    while s.count > 0 and (best.cost >= 1 or misses <= _MISSED_DROPS):
        k, merit = _weakest(prices, s)
        if merit > _DOUBTFUL and best.cost < 1:
            k = _twin(array, s)
            if k < 0:
                return
        hopeless = s.cost < math.inf and s.cost > shifted(prices, 1, 1.0, _HOPELESS)
        remove(s, k)
        if hopeless and s.count > _FEW:
            remove(s, _weakest(prices, s)[0])
        refine(array, prices, s, solver, math.inf if hopeless else FINE, best.cost)
        misses = 0 if keep(array, prices, s, best) else misses + 1


@inner
def grow(
    array: Geometry, prices: Prices, effort: Effort, bench: Bench, best: Solution, dominant: float
) -> int:
    """Add the residual's highest beam while that pays, or may: weak targets mask one another.

    Returns the additions that paid. It stops, and returns -1, at a large residual whose highest
    beam holds less than the share `dominant`: there a greedy choice is often a side lobe.
    """
    s, solver, gains, misses = bench.trial, bench.solver, 0, 0
    copy_solution(array, best, s)
    while s.count < effort.capacity and s.left > RESIDUAL_FLOOR and solver.work < effort.work_limit:
        needed, quiet = gain_needed(prices, s.count + 1, s.left), is_noise(array, prices, s)
        if s.left < needed:
            break
        along, up, share = highest_beam(array, s, bench.planes)
        if share < dominant and s.left > _SMALL_RESIDUAL and not quiet:
            return -1
        near = distance(array, s, along, up)
        hope = 1 - (1 - share) ** (_HOPE_ALONE if near > _BESIDE else _HOPE_BESIDE)
        if s.count == 0:
            hope = _HOPE_FIRST * share
        last_try = quiet or misses >= effort.patience
        if near < separation(s.left) or (last_try and hope * s.left < needed):
            break
        slack = effort.plain_slack if is_plain(best) else effort.slack
        if hope * s.left < (1 - slack) * needed:
            break
        add(s, along, up)
        gained = False
        for again in range(2):
            refine(array, prices, s, solver, FINE, best.cost)
            gained |= keep(array, prices, s, best)
            k, merit = _weakest(prices, s)
            if again or merit >= 1 or k == s.count - 1:
                break
            remove(s, k)  # The new target has displaced an old one.
        gains, misses = gains + gained, 0 if gained else misses + 1
        if misses and (last_try or s.cost > shifted(prices, s.count, best.cost, slack)):
            break
    return gains


@inner
def trade(
    array: Geometry, prices: Prices, effort: Effort, bench: Bench, size: int, bar: float
) -> bool:
    """Add the highest beam to the trial, and past `size` targets drop the weakest.

    Returns whether the cost got under `bar`, or the residual down to the noise, before it was stuck.
    """
    s, solver, before, added = bench.trial, bench.solver, math.inf, False
    while True:
        refine(array, prices, s, solver, _ROUGH, math.inf)
        if s.cost < bar or is_noise(array, prices, s):
            return True
        if added and s.count > size:
            k, _ = _weakest(prices, s)
            if k == s.count - 1:
                return False
            remove(s, k)
            added = False
            continue
        stuck = s.left > _STUCK * before or solver.work >= effort.work_limit
        if stuck or s.count == effort.capacity:
            return False
        along, up, _ = highest_beam(array, s, bench.planes)
        if distance(array, s, along, up) < separation(s.left):
            return False
        before, added = s.left, True
        add(s, along, up)
