"""A multi-start local search for the set of targets with the lowest cost.

The likelihood has many local minima, and `stepwise.py` finds only a near one. Each stage here runs
only if the residual calls for it.

1. `greedy_pass` is NOMP from no targets, while one beam stands out. Most cells end here.
2. Otherwise `first_start` begins again, from the highest peaks of the network's spectrum.
3. While the best fit may be one by chance, `restart` tries random sets of peaks. This is a greedy
   randomised adaptive search (GRASP): Feo and Resende, J. Global Optimization 6, 1995.
4. On a plane, `refit_elevations` finds the targets that share an azimuth again.
"""

import math

from thadmm.fit.gauss_newton import refine
from thadmm.fit.geometry import Geometry, wrap
from thadmm.fit.least_squares import Solution, copy_solution
from thadmm.fit.model_order import Penalties, noise_and_error_bound, shift_cost, significance
from thadmm.fit.stepwise import (
    FINE,
    Limits,
    Workspace,
    add,
    add_targets,
    distance,
    drop_targets,
    is_noise,
    is_simple,
    keep_if_better,
    remove,
    swap,
)
from thadmm.spectra.peaks import MAX_PEAKS, Peaks
from thadmm.support.jit import inlined, inner
from thadmm.support.records import Doubles, Record, shaped

# A fit of this `significance` is not one by chance. Less will do for one
# whose every target stood out when it was taken. Both were chosen: higher ones restart more often.
_SIGNIFICANT, _SIGNIFICANT_IF_DOMINANT = 4.0, 1.0
# A beam with this share of a residual's energy is a target's main lobe, and seldom a side lobe.
# Chosen as the share of each of three equal targets.
DOMINANT = 1 / 3
# The first start takes the peaks over this chosen share of the highest; forward selection finds the rest.
_MIN_PEAK = 0.1
# In beam widths: a peak this near to a target starts no other, and one this near is accounted for.
# They are the minimum separation of `gauss_newton`, and about the half-power width to one side.
_SAME_PEAK, SAME_LOBE = 0.2, 0.5
# A fit agrees with the spectrum if it leaves less than this share of the peaks' power unused. Chosen.
_MOST_UNUSED = 0.2
# The rss times the share of the peaks unused at which every restart is taken: chosen, 4% of each.
_FULL_MISFIT = 1.6e-3
# A restart ranks the peaks after raising each by a random factor of up to e to this power.
# Chosen so that a peak of a twentieth of the highest can come first.
_SHUFFLE_NEPERS = 3.0
# The random numbers of Park, Miller and Stockmeyer, Communications of the ACM 36(7), 1993.
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1
# In beam widths along x: targets this close can stand in for one another's elevations.
# It is the main lobe's reach.
_SAME_AZIMUTH = 1.0


class Candidates(Record):
    """The sets of targets that the search holds."""

    best: Solution
    local: Solution  # the best since the latest start
    first: Solution  # the spectrum's peaks, refined, before any is added or dropped
    unused: float  # the share of the peaks' power that `first` leaves unused
    scores: Doubles = shaped(MAX_PEAKS)


@inner
def _complete(array: Geometry, penalties: Penalties, limits: Limits, s: Solution) -> bool:
    """Whether a plausible number of targets leaves nothing but the known noise."""
    return s.count <= limits.expected and is_noise(array, penalties, s)


@inner
def _converged(array: Geometry, penalties: Penalties, limits: Limits, s: Solution) -> bool:
    """Whether no other start is likely to do better."""
    if _complete(array, penalties, limits, s):
        return True
    explained = penalties.noise_known and s.rss < noise_and_error_bound(array, penalties, s.count)
    return significance(penalties, s.count, s.rss) > (0.0 if explained else _SIGNIFICANT)


@inner
def _same_azimuth(array: Geometry, s: Solution, i: int, j: int) -> bool:
    """Whether two targets on a plane have about the same azimuth."""
    return array.dims > 1 and abs(wrap(array, 0, s.f[0, i] - s.f[0, j])) < _SAME_AZIMUTH


@inlined
def greedy_pass(
    array: Geometry,
    penalties: Penalties,
    limits: Limits,
    workspace: Workspace,
    best: Solution,
    dominant: float,
) -> bool:
    """Forward selection from no targets, then elimination. Returns whether the search can end."""
    workspace.solver.budget = limits.max_evaluations
    if add_targets(array, penalties, limits, workspace, best, dominant) < 0:
        return False
    if best.count > 1:
        drop_targets(array, penalties, workspace, best)
    if best.count == limits.capacity > 1:  # So many can stand in for fewer.
        return False
    for j in range(best.count):
        for i in range(j):
            if _same_azimuth(array, best, i, j):
                return False  # The highest beam may have been a side lobe of both.
    if (not penalties.noise_known and is_simple(best)) or _converged(
        array, penalties, limits, best
    ):
        return True
    return significance(penalties, best.count, best.rss) > _SIGNIFICANT_IF_DOMINANT


@inner
def _local_search(
    array: Geometry,
    penalties: Penalties,
    limits: Limits,
    workspace: Workspace,
    candidates: Candidates,
) -> bool:
    """From the refined trial to a local minimum of the cost. Returns whether it is the best yet."""
    copy_solution(array, workspace.trial, candidates.local)
    for turn in range(2):
        drop_targets(array, penalties, workspace, candidates.local)
        if turn or not add_targets(array, penalties, limits, workspace, candidates.local, 0.0):
            break
    return keep_if_better(array, penalties, candidates.local, candidates.best)


@inner
def _start(
    array: Geometry, peaks: Peaks, scores: Doubles, s: Solution, count: int, least: float
) -> None:
    """Up to `count` targets, at the peaks of highest score over `least`. Uses the scores up."""
    s.count, s.evaluated_at = 0, -1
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


@inlined
def first_start(
    array: Geometry,
    penalties: Penalties,
    limits: Limits,
    peaks: Peaks,
    workspace: Workspace,
    candidates: Candidates,
) -> bool:
    """A local search from the highest peaks. Returns whether the search can end."""
    s = workspace.trial
    for k in range(peaks.count):
        candidates.scores[k] = peaks.mass[k] / peaks.mass[0]
    _start(array, peaks, candidates.scores, s, limits.expected, _MIN_PEAK)
    refine(array, penalties, s, workspace.solver, FINE, math.inf)
    copy_solution(array, s, candidates.first)
    _local_search(array, penalties, limits, workspace, candidates)
    if _converged(array, penalties, limits, candidates.best) or is_noise(
        array, penalties, candidates.first
    ):
        return True
    candidates.unused = _unused(array, peaks, candidates.first)
    return not penalties.noise_known and _unused(array, peaks, candidates.best) < _MOST_UNUSED


@inner
def should_restart(
    penalties: Penalties, limits: Limits, candidates: Candidates, attempt: int, min_rss: float
) -> bool:
    """The restart criterion. Attempt 0 only swaps targets of the first start.

    With no noise power, a fit of low significance may be wrong, or right and in strong noise. A wrong
    one leaves both a larger rss and more of the peaks unexplained.
    """
    misfit = (min_rss * candidates.unused / _FULL_MISFIT) ** 2
    return attempt <= limits.restarts and (
        penalties.noise_known or attempt + 1 < limits.restarts * misfit
    )


@inlined
def restart(
    array: Geometry,
    penalties: Penalties,
    limits: Limits,
    peaks: Peaks,
    workspace: Workspace,
    candidates: Candidates,
) -> None:
    """Swaps from random sets of the peaks, the higher ones more often, until one converges."""
    s, best, min_rss = workspace.trial, candidates.best, candidates.first.rss
    # Where the noise is unknown, the largest sets fit too well by chance to show which is right.
    size = max(
        1, limits.expected if penalties.noise_known else limits.expected - limits.expected // 8
    )
    attempt, draw = 0, 1  # The same draws for every snapshot, so that no row depends on another.
    copy_solution(array, candidates.first, s)
    while should_restart(penalties, limits, candidates, attempt, min_rss):
        if attempt:
            for k in range(peaks.count):
                draw = draw * _MULTIPLIER % _MODULUS
                candidates.scores[k] = peaks.mass[k] * math.exp(_SHUFFLE_NEPERS * draw / _MODULUS)
            _start(array, peaks, candidates.scores, s, size, 0.0)
        # Many starts find chance fits in noise, so one must win by a whole penalty.
        won = swap(
            array, penalties, limits, workspace, size, shift_cost(penalties, 1, best.cost, -1.0)
        )
        attempt += 1
        if s.count <= limits.expected:
            min_rss = min(min_rss, s.rss)
        if won:
            refine(array, penalties, s, workspace.solver, FINE, math.inf)
            complete = _complete(array, penalties, limits, s)
            _local_search(array, penalties, limits, workspace, candidates)
            if complete or _converged(array, penalties, limits, best):
                return
        if workspace.solver.evaluations >= limits.max_evaluations:
            return


@inlined
def refit_elevations(
    array: Geometry,
    penalties: Penalties,
    limits: Limits,
    workspace: Workspace,
    candidates: Candidates,
) -> None:
    """Take out the targets of one azimuth, all and then one by one, and find them again.

    Few rows make high side lobes in elevation, and two or three of those can stand in for a target.
    """
    s, best, turn = workspace.trial, candidates.best, 0
    while turn < 2 * best.count and workspace.solver.evaluations < limits.max_evaluations:
        own, whole = turn >> 1, turn & 1 == 0
        copy_solution(array, best, s)
        turn, mates, first = turn + 1, 0, own
        for k in range(best.count - 1, -1, -1):
            if _same_azimuth(array, best, k, own):
                mates, first = mates + 1, k
                if whole or k == own:
                    remove(s, k)
        if mates > 1 and (first == own or not whole):
            refine(array, penalties, s, workspace.solver, math.inf, math.inf)
            turn = 0 if _local_search(array, penalties, limits, workspace, candidates) else turn
