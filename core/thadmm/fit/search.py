"""The search for the cheapest set of targets. It spends work only where the residual asks for it.

1. `skim` takes targets greedily while one beam stands out. Most cells end here.
2. Otherwise `first_start` begins again, from the highest peaks of the network's spectrum.
3. While the best fit still looks like one by chance, `restart` tries other sets of peaks.
4. On a plane, `regroup` gives targets that share an azimuth another chance at their elevations.
"""

import math

from thadmm.fit.cost import Prices, evidence, explained_bound, shifted
from thadmm.fit.geometry import Geometry, wrap
from thadmm.fit.moves import (
    FINE,
    Bench,
    Effort,
    add,
    distance,
    grow,
    is_noise,
    is_plain,
    keep,
    prune,
    remove,
    trade,
)
from thadmm.fit.newton import refine
from thadmm.fit.solver import Solution, copy_solution
from thadmm.spectra.peaks import MAX_PEAKS, Peaks
from thadmm.support.jit import inner
from thadmm.support.records import Doubles, Record, shaped

# In prices: a fit that beats no targets by this much is not one by chance. Less will do for one
# whose every target stood out when it was taken.
_SURE, _SURE_IF_DOMINANT = 4.0, 1.0
# A beam with this share of a residual's energy is a target's main lobe, and seldom a side lobe.
DOMINANT = 1 / 3
# The first start takes the peaks over this share of the highest; growing finds weaker targets.
_FAINTEST_PEAK = 0.1
# In beam widths: a peak this near to a target starts no other, and one this near is accounted for.
_SAME_PEAK, SAME_LOBE = 0.2, 0.5
# A fit agrees with the spectrum if it leaves less than this share of the peaks' power unused.
_AGREED = 0.2
# The energy left times the share of peaks unused that earns every restart: about 4% of each.
_FULL_DOUBT = 1.6e-3
# A restart ranks the peaks after raising each by a random factor of up to e to this power.
_SHUFFLE = 3.0
# Park and Miller's random numbers.
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1
# In beam widths along x: targets this close can stand in for one another's elevations.
_SAME_COLUMN = 1.0


class Found(Record):
    """The search's results."""

    best: Solution
    local: Solution  # the best since the latest start
    first: Solution  # the spectrum's peaks, fitted but not yet counted
    unused: float  # the share of the peaks' power that `first` leaves unused
    scores: Doubles = shaped(MAX_PEAKS)


@inner
def _complete(array: Geometry, prices: Prices, effort: Effort, s: Solution) -> bool:
    """Whether a plausible number of targets leaves nothing but the known noise."""
    return s.count <= effort.expected and is_noise(array, prices, s)


@inner
def _settled(array: Geometry, prices: Prices, effort: Effort, s: Solution) -> bool:
    """Whether no other start is likely to do better."""
    if _complete(array, prices, effort, s):
        return True
    explained = prices.known and s.left < explained_bound(array, prices, s.count)
    return evidence(prices, s.count, s.left) > (0.0 if explained else _SURE)


@inner
def _in_column(array: Geometry, s: Solution, i: int, j: int) -> bool:
    """Whether two targets on a plane have about the same azimuth."""
    return array.dims > 1 and abs(wrap(array, 0, s.f[0, i] - s.f[0, j])) < _SAME_COLUMN


@inner
def skim(
    array: Geometry, prices: Prices, effort: Effort, bench: Bench, best: Solution, dominant: float
) -> bool:
    """From no targets, greedily, as `grow` does. Returns whether that settles the snapshot."""
    if grow(array, prices, effort, bench, best, dominant) < 0:
        return False
    if best.count > 1:
        prune(array, prices, bench, best)
    if best.count == effort.capacity > 1:  # So many can stand in for fewer.
        return False
    for j in range(best.count):
        for i in range(j):
            if _in_column(array, best, i, j):  # The highest beam may have been a side lobe of both.
                return False
    if (not prices.known and is_plain(best)) or _settled(array, prices, effort, best):
        return True
    return evidence(prices, best.count, best.left) > _SURE_IF_DOMINANT


@inner
def _descend(array: Geometry, prices: Prices, effort: Effort, bench: Bench, found: Found) -> bool:
    """From the refined trial to a local minimum of the cost. Returns whether it is the best yet."""
    copy_solution(array, bench.trial, found.local)
    for turn in range(2):
        prune(array, prices, bench, found.local)
        if turn or not grow(array, prices, effort, bench, found.local, 0.0):
            break
    return keep(array, prices, found.local, found.best)


@inner
def _start(
    array: Geometry, peaks: Peaks, scores: Doubles, s: Solution, count: int, least: float
) -> None:
    """Up to `count` targets, at the peaks of highest score over `least`. Uses the scores up."""
    s.count, s.stamp = 0, -1
    while s.count < count:
        pick, top = -1, least
        for k in range(peaks.count):
            if scores[k] > top:
                pick, top = k, scores[k]
        if pick < 0:
            return
        scores[pick] = 0
        if distance(array, s, peaks.f[0, pick], peaks.f[1, pick]) > _SAME_PEAK:
            add(s, peaks.f[0, pick], peaks.f[1, pick])


@inner
def _unused(array: Geometry, peaks: Peaks, s: Solution) -> float:
    """The share of the peaks' power that has no target in its lobe."""
    total, unused = 1e-300, 0.0
    for k in range(peaks.count):
        total += peaks.mass[k] ** 2
        if distance(array, s, peaks.f[0, k], peaks.f[1, k]) > SAME_LOBE:
            unused += peaks.mass[k] ** 2
    return unused / total


@inner
def first_start(
    array: Geometry, prices: Prices, effort: Effort, peaks: Peaks, bench: Bench, found: Found
) -> bool:
    """From the highest peaks. Returns whether that settles the snapshot."""
    s = bench.trial
    for k in range(peaks.count):
        found.scores[k] = peaks.mass[k] / peaks.mass[0]
    _start(array, peaks, found.scores, s, effort.expected, _FAINTEST_PEAK)
    refine(array, prices, s, bench.solver, FINE, math.inf)
    copy_solution(array, s, found.first)
    _descend(array, prices, effort, bench, found)
    if _settled(array, prices, effort, found.best) or is_noise(array, prices, found.first):
        return True
    found.unused = _unused(array, peaks, found.first)
    return not prices.known and _unused(array, peaks, found.best) < _AGREED


@inner
def earns(prices: Prices, effort: Effort, found: Found, attempt: int, least_left: float) -> bool:
    """Whether a restart is worth its time. Attempt 0 only trades on from the first start.

    With no noise level, a fit that does not pay may be wrong, or right and in strong noise. A wrong
    one leaves both more energy and more of the peaks unexplained.
    """
    doubt = (least_left * found.unused / _FULL_DOUBT) ** 2
    return attempt <= effort.restarts and (prices.known or attempt + 1 < effort.restarts * doubt)


@inner
def restart(
    array: Geometry, prices: Prices, effort: Effort, peaks: Peaks, bench: Bench, found: Found
) -> None:
    """From random sets of the peaks, the higher ones more often, until one settles the snapshot."""
    s, best, least_left = bench.trial, found.best, found.first.left
    # Where the noise is unknown, the largest sets fit too well by chance to show which is right.
    size = max(1, effort.expected if prices.known else effort.expected - effort.expected // 8)
    attempt, draw = 0, 1  # The same draws for every snapshot, so that no row depends on another.
    copy_solution(array, found.first, s)
    while earns(prices, effort, found, attempt, least_left):
        if attempt:
            for k in range(peaks.count):
                draw = draw * _MULTIPLIER % _MODULUS
                found.scores[k] = peaks.mass[k] * math.exp(_SHUFFLE * draw / _MODULUS)
            _start(array, peaks, found.scores, s, size, 0.0)
        # Many starts find chance fits in noise, so one must win by a whole price.
        won = trade(array, prices, effort, bench, size, shifted(prices, 1, best.cost, -1.0))
        attempt += 1
        if s.count <= effort.expected:
            least_left = min(least_left, s.left)
        if won:
            refine(array, prices, s, bench.solver, FINE, math.inf)
            complete = _complete(array, prices, effort, s)
            _descend(array, prices, effort, bench, found)
            if complete or _settled(array, prices, effort, best):
                return
        if bench.solver.work >= effort.work_limit:
            return


@inner
def regroup(array: Geometry, prices: Prices, effort: Effort, bench: Bench, found: Found) -> None:
    """Take out the targets of one azimuth, all and then one by one, and find them again.

    Few rows make high side lobes in elevation, and two or three of those can stand in for a target.
    """
    s, best, turn = bench.trial, found.best, 0
    while turn < 2 * best.count and bench.solver.work < effort.work_limit:
        own, whole = turn >> 1, turn & 1 == 0
        copy_solution(array, best, s)
        turn, mates, first = turn + 1, 0, own
        for k in range(best.count - 1, -1, -1):
            if _in_column(array, best, k, own):
                mates, first = mates + 1, k
                if whole or k == own:
                    remove(s, k)
        if mates > 1 and (first == own or not whole):
            refine(array, prices, s, bench.solver, math.inf, math.inf)
            turn = 0 if _descend(array, prices, effort, bench, found) else turn
