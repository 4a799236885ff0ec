"""Stepwise selection of targets: forward selection, backward elimination, and swaps.

Forward selection with a refit after each addition is Newtonized orthogonal matching pursuit (NOMP):
Mamandipoor, Ramasamy and Madhow, IEEE Trans. SP 64(19), 2016. For elimination and swaps, see Miller,
"Subset Selection in Regression", 2nd edition, 2002, chapter 3.

Each step works on `workspace.trial`, and keeps in `best` the set of lowest cost that it meets.
"""

import math

from thadmm.fit.beamformer import highest_beam
from thadmm.fit.gauss_newton import gap, min_separation, refine
from thadmm.fit.geometry import Geometry
from thadmm.fit.least_squares import Solution, Solver, copy_solution, subtract
from thadmm.fit.model_order import (
    RESIDUAL_FLOOR,
    Penalties,
    detection_threshold,
    noise_bound,
    penalty,
    shift_cost,
)
from thadmm.spectra.planes import Planes
from thadmm.support.jit import inlined, inner
from thadmm.support.records import Record

# Convergence, in noise powers: while exploring, and while comparing counts. Both were chosen far under
# the detection threshold, about 10, so that they seldom change a count.
_COARSE, FINE = 1.5, 0.3
# A residual under this share of the energy is too small to hide a crowd of strong targets. Chosen: -13 dB.
_SMALL_RESIDUAL = 0.05
# Up to this many targets that leave a small residual are not fitted by chance. Chosen for the smallest
# boards, whose 8 channels have 16 numbers against the 6 of two targets.
_FEW_TARGETS = 2
# In penalties: a set of the same size must gain more than further convergence would, to be another.
# It is `FINE` over a threshold of 10.
_MIN_IMPROVEMENT = 0.03
# Bounds on a new target's gain, the fall in rss after a refit, as multiples of its beam's energy.
# Within `_BESIDE_WIDTHS` beam widths of another target, that one has absorbed a part of the beam. All three
# were chosen: lower bounds save refits, and lose more targets that only just pass.
_GAIN_BOUND_ALONE, _GAIN_BOUND_BESIDE, _BESIDE_WIDTHS = 1.5, 2.5, 1.2
# The first target gains what its beam shows, but for the error of reading a peak between bins.
# That is at most 5%.
_GAIN_BOUND_FIRST = 1.05
# `rss_rise` ignores that the others would move, so a drop is tried up to this many penalties. Chosen.
_DROP_MARGIN = 1.1
# Two targets within this many beam widths may be one, split in two. Chosen: half a main lobe.
_SPLIT_PAIR = 0.5
# Drops in a row that do not lower the cost, before the rest are left alone. Chosen, for time.
_MISSED_DROPS = 3
# In penalties: a set that costs this much more than no targets loses two at once, and is not refitted.
# Chosen; it only shortens the way down from a fit to noise.
_OVERFITTED_PENALTIES = 1.5
# A swap that leaves more than this share of the rss is the last. Chosen, for time.
_STALLED_SHARE = 0.97


class Limits(Record):
    """How far the search goes."""

    expected: int  # the most targets in the model's training scenes
    capacity: int  # the most targets in a fit
    patience: int  # additions in a row that may raise the cost, since a later one may lower it
    slack: float  # how far the cost may rise meanwhile, in penalties
    simple_slack: float  # the same from a fit that `is_simple`
    restarts: int  # at most
    max_evaluations: int  # no step begins after this many evaluations


class Workspace(Record):
    """The memory that every step writes on."""

    solver: Solver
    planes: Planes
    trial: Solution


@inner
def distance(array: Geometry, s: Solution, fx: float, fz: float) -> float:
    """From a frequency to the nearest target."""
    nearest = math.inf
    for k in range(s.count):
        x, z = gap(array, s, k, fx, fz)
        nearest = min(nearest, x * x + z * z)
    return math.sqrt(nearest)


@inner
def clear(array: Geometry, workspace: Workspace, s: Solution) -> None:
    """No targets, which leaves the whole snapshot."""
    s.count, s.rss, s.cost, s.evaluated_at = 0, 1.0, 1.0, -1
    subtract(array, s, workspace.solver)


@inner
def add(s: Solution, fx: float, fz: float) -> None:
    """One more target, not yet fitted."""
    s.f[0, s.count], s.f[1, s.count] = fx, fz
    s.count, s.evaluated_at = s.count + 1, -1


@inner
def remove(s: Solution, k: int) -> None:
    """Remove target k. The last target takes its place."""
    s.count, s.evaluated_at = s.count - 1, -1
    s.f[0, k], s.f[1, k], s.rss_rise[k] = s.f[0, s.count], s.f[1, s.count], s.rss_rise[s.count]


@inner
def is_noise(array: Geometry, penalties: Penalties, s: Solution) -> bool:
    """Whether a known noise power explains all that the targets leave."""
    return penalties.noise_known and s.rss <= noise_bound(array, penalties, s.count)


@inner
def is_simple(s: Solution) -> bool:
    """Whether a few targets explain nearly all, as in most of a radar's cells."""
    return 0 < s.count <= _FEW_TARGETS and s.rss < _SMALL_RESIDUAL


@inner
def keep_if_better(array: Geometry, penalties: Penalties, s: Solution, best: Solution) -> bool:
    """Copy `s` to `best` if its cost is lower, and return whether it was."""
    if s.cost >= best.cost:
        return False
    same_size = s.count == best.count and best.cost < math.inf
    if same_size and s.cost >= shift_cost(penalties, 1, best.cost, -_MIN_IMPROVEMENT):
        return False
    copy_solution(array, s, best)
    return True


@inner
def _weakest(penalties: Penalties, s: Solution) -> tuple[int, float]:
    """The target whose removal raises the rss least, and that rise in penalties."""
    k = 0
    for i in range(1, s.count):
        if s.rss_rise[i] < s.rss_rise[k]:
            k = i
    return k, s.rss_rise[k] / penalty(penalties, s.count, s.rss)


@inner
def _split_pair(array: Geometry, s: Solution) -> int:
    """The weaker of the closest pair, if they may be one target; else -1."""
    weaker, closest = -1, _SPLIT_PAIR**2
    for j in range(s.count):
        for i in range(j):
            x, z = gap(array, s, i, s.f[0, j], s.f[1, j])
            if x * x + z * z < closest:
                weaker, closest = i if s.rss_rise[i] < s.rss_rise[j] else j, x * x + z * z
    return weaker


@inner
def drop_targets(
    array: Geometry, penalties: Penalties, workspace: Workspace, best: Solution
) -> None:
    """Backward elimination: drop the weakest target while that lowers the cost.

    A set that costs more than no targets is taken apart to the end.
    """
    s, solver, misses = workspace.trial, workspace.solver, 0
    copy_solution(array, best, s)
    while s.count > 0 and (best.cost >= 1 or misses <= _MISSED_DROPS):
        k, rise = _weakest(penalties, s)
        if rise > _DROP_MARGIN and best.cost < 1:
            k = _split_pair(array, s)
            if k < 0:
                return
        overfitted = s.cost < math.inf and s.cost > shift_cost(
            penalties, 1, 1.0, _OVERFITTED_PENALTIES
        )
        remove(s, k)
        if overfitted and s.count > _FEW_TARGETS:
            remove(s, _weakest(penalties, s)[0])
        hurried = overfitted or solver.evaluations >= solver.budget
        refine(array, penalties, s, solver, math.inf if hurried else FINE, best.cost)
        misses = 0 if keep_if_better(array, penalties, s, best) else misses + 1


@inner
def add_targets(
    array: Geometry,
    penalties: Penalties,
    limits: Limits,
    workspace: Workspace,
    best: Solution,
    dominant: float,
) -> int:
    """Forward selection: add the residual's highest beam and refit, while that lowers the cost.

    Targets mask one another, so it looks a few additions ahead. Returns how many lowered the cost.
    It stops, and returns -1, at a large residual whose highest beam holds less than the share
    `dominant`: there a greedy choice is often a side lobe.
    """
    s, solver, gains, misses = workspace.trial, workspace.solver, 0, 0
    copy_solution(array, best, s)
    while (
        s.count < limits.capacity
        and s.rss > RESIDUAL_FLOOR
        and solver.evaluations < limits.max_evaluations
    ):
        threshold, only_noise = (
            detection_threshold(penalties, s.count + 1, s.rss),
            is_noise(array, penalties, s),
        )
        if s.rss < threshold:
            break
        fx, fz, share = highest_beam(array, s, workspace.planes)
        if share < dominant and s.rss > _SMALL_RESIDUAL and not only_noise:
            return -1
        near = distance(array, s, fx, fz)
        gain_bound = 1 - (1 - share) ** (
            _GAIN_BOUND_ALONE if near > _BESIDE_WIDTHS else _GAIN_BOUND_BESIDE
        )
        if s.count == 0:
            gain_bound = _GAIN_BOUND_FIRST * share
        last_try = only_noise or misses >= limits.patience
        if near < min_separation(s.rss) or (last_try and gain_bound * s.rss < threshold):
            break
        slack = limits.simple_slack if is_simple(best) else limits.slack
        if gain_bound * s.rss < (1 - slack) * threshold:
            break
        add(s, fx, fz)
        gained = False
        for again in range(2):
            refine(array, penalties, s, solver, FINE, best.cost)
            gained |= keep_if_better(array, penalties, s, best)
            k, rise = _weakest(penalties, s)
            if again or rise >= 1 or k == s.count - 1:
                break
            remove(s, k)  # The new target has displaced an old one.
        gains, misses = gains + gained, 0 if gained else misses + 1
        if misses and (last_try or s.cost > shift_cost(penalties, s.count, best.cost, slack)):
            break
    return gains


@inlined
def swap(
    array: Geometry,
    penalties: Penalties,
    limits: Limits,
    workspace: Workspace,
    size: int,
    cost_limit: float,
) -> bool:
    """Support swaps: add the highest beam to the trial, and past `size` targets drop the weakest.

    Returns whether the cost fell under `cost_limit`, or the rss to the noise, before progress stalled.
    """
    s, solver, before, added = workspace.trial, workspace.solver, math.inf, False
    while True:
        refine(array, penalties, s, solver, _COARSE, math.inf)
        if s.cost < cost_limit or is_noise(array, penalties, s):
            return True
        if added and s.count > size:
            k, _ = _weakest(penalties, s)
            if k == s.count - 1:
                return False
            remove(s, k)
            added = False
            continue
        stalled = s.rss > _STALLED_SHARE * before or solver.evaluations >= limits.max_evaluations
        if stalled or s.count == limits.capacity:
            return False
        fx, fz, _ = highest_beam(array, s, workspace.planes)
        if distance(array, s, fx, fz) < min_separation(s.rss):
            return False
        before, added = s.rss, True
        add(s, fx, fz)
