"""The search for the cheapest set of targets. It spends work only where the residual asks for it.

1. `skim` takes targets greedily while one beam stands out. Most cells end here.
2. Otherwise `search` starts again from the peaks of the network's spectrum.
3. While the best fit still looks like one by chance, it restarts from other sets of targets.
"""

import math

from thadmm.fit.cost import Prices, evidence, explained_bound, shifted
from thadmm.fit.geometry import Geometry
from thadmm.fit.moves import (
    FINE,
    Bench,
    Effort,
    add,
    distance,
    grow,
    is_noise,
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


class Found(Record):
    """The search's results."""

    best: Solution
    local: Solution
    closest: Solution
    scores: Doubles = shaped(2 * MAX_PEAKS)


@inner
def settled(array: Geometry, prices: Prices, effort: Effort, s: Solution) -> bool:
    sure = evidence(prices, s.count, s.left)
    if is_noise(array, prices, s):
        return (
            s.count <= 1
            or sure > effort.t[5]
            or 3 * s.count * array.dims <= effort.t[15] * array.channels
        )
    if prices.known and s.left < explained_bound(array, prices, s.count):
        return sure > effort.t[6]
    return sure > effort.t[7]


@inner
def skim(
    array: Geometry, prices: Prices, effort: Effort, bench: Bench, best: Solution, dominant: float
) -> bool:
    """From no targets, greedily. Returns whether that settles the snapshot."""
    gains = grow(array, prices, effort, bench, best, dominant)
    if gains < 0:
        return False
    if best.count > 1:
        prune(array, prices, effort, bench, best)
    return settled(array, prices, effort, best) or (
        not prices.known and 0 < best.count <= 2 and best.left < effort.t[1]
    )


@inner
def _descend(
    array: Geometry, prices: Prices, effort: Effort, bench: Bench, local: Solution
) -> None:
    """From the refined trial to a local minimum of the cost."""
    copy_solution(array, bench.trial, local)
    for turn in range(2):
        prune(array, prices, effort, bench, local)
        if turn or not grow(array, prices, effort, bench, local, 0.0):
            break


@inner
def _fill(
    array: Geometry, peaks: Peaks, scores: Doubles, s: Solution, count: int, least: float
) -> None:
    """Add the peaks of highest score, up to `count` targets. Uses the scores up."""
    while s.count < count:
        pick, top = -1, least
        for k in range(peaks.count):
            if scores[k] > top:
                pick, top = k, scores[k]
        if pick < 0:
            return
        scores[pick] = 0
        if distance(array, s, peaks.f[0, pick], peaks.f[1, pick]) > 0.2:
            add(s, peaks.f[0, pick], peaks.f[1, pick])


@inner
def _unused(array: Geometry, peaks: Peaks, s: Solution) -> float:
    """The share of the peaks' power that has no target within half a beam width."""
    total, unused = 1e-300, 0.0
    for k in range(peaks.count):
        total += peaks.mass[k] ** 2
        if distance(array, s, peaks.f[0, k], peaks.f[1, k]) > 0.5:
            unused += peaks.mass[k] ** 2
    return unused / total


@inner
def first_start(
    array: Geometry, prices: Prices, effort: Effort, peaks: Peaks, bench: Bench, found: Found
) -> bool:
    s = bench.trial
    for k in range(peaks.count):
        found.scores[k] = peaks.mass[k] / peaks.mass[0]
    s.count, s.stamp = 0, -1
    _fill(array, peaks, found.scores, s, effort.expected, effort.t[8])
    refine(array, prices, s, bench.solver, FINE, math.inf)
    copy_solution(array, s, found.closest)
    _descend(array, prices, effort, bench, found.local)
    keep(array, prices, found.local, found.best)
    if settled(array, prices, effort, found.best):
        return True
    return not prices.known and _unused(array, peaks, found.best) < effort.t[9]


@inner
def restart(
    array: Geometry, prices: Prices, effort: Effort, peaks: Peaks, bench: Bench, found: Found
) -> None:
    s, best, closest = bench.trial, found.best, found.closest
    draw = 1  # The same sequence for every snapshot, so that no row depends on another.
    size = max(1, effort.expected if prices.known else 7 * effort.expected // 8)
    for attempt in range(effort.restarts + 1):
        if bench.solver.work >= effort.work_limit:
            return
        if (
            not prices.known
            and attempt
            and effort.restarts * (closest.left / effort.t[10]) ** 3 < attempt + 1
        ):
            return
        copy_solution(array, closest, s)
        if attempt:
            for k in range(s.count - 1, -1, -1):
                draw = draw * 48271 % 2147483647
                if draw / 2147483647 < effort.t[11]:
                    remove(s, k)
            for k in range(peaks.count):
                draw = draw * 48271 % 2147483647
                found.scores[k] = peaks.mass[k] * math.exp(effort.t[12] * draw / 2147483647)
            _fill(array, peaks, found.scores, s, size, 0.0)
        # Many starts find chance fits in noise, so one must win by a whole price.
        won = trade(array, prices, effort, bench, shifted(prices, 1, best.cost, -effort.t[13]))
        if s.count <= size + 1 and s.cost < shifted(prices, 1, closest.cost, effort.t[14]):
            copy_solution(array, s, closest)
        if won:
            refine(array, prices, s, bench.solver, FINE, math.inf)
            _descend(array, prices, effort, bench, found.local)
            keep(array, prices, found.local, best)
            if settled(array, prices, effort, best):
                return
