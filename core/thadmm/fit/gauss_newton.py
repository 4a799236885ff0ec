"""Gauss-Newton refinement of all the targets' frequencies, with a minimum separation.

Steps are limited in length and backtrack when the rss rises. A quadratic penalty holds close pairs
apart. See Nocedal and Wright, "Numerical Optimization", 2nd edition, sections 10.3, 3.1 and 17.1.
"""

import math

from thadmm.fit.geometry import Geometry, degrees_of_freedom, wrap
from thadmm.fit.least_squares import (
    Solution,
    Solver,
    evaluate,
    linearise,
    removal_rises,
    solve,
    squared,
    subtract,
)
from thadmm.fit.model_order import RESIDUAL_FLOOR, Penalties, cost_of, rss_at_cost, shift_cost
from thadmm.support.jit import inner

# Two steps from a beam's peak cost simulated triples under 2% of their angles' accuracy, so that is
# all that a fit gets once the budget is spent. The full number was chosen to bound the time.
_MAX_STEPS, _LATE_STEPS = 12, 2
# Chosen, in beam widths: a longer step would leave the main lobe, where the linear model holds.
_MAX_STEP = 0.4
# A step that does not lower the rss is tried at this share of its length, twice, and then taken back.
# Both were chosen, in the usual range for a line search.
_BACKTRACK, _MAX_BACKTRACKS = 0.3, 2
# A fit is given up when even this many times its step's predicted gain would not be enough. Chosen:
# a lower bound saves steps, and gives up more fits that would have won.
_GAIN_BOUND = 1.5
# Near the best fit, a step gains at least this many times what the next one would. Chosen
# low, since Gauss-Newton steps converge much faster where the residual is small.
_CONVERGENCE_RATIO = 3.0

# On measured data a free fit explains the array's errors by two targets almost on top of each other,
# with huge opposite amplitudes. So targets stay this many beam widths apart. Data that fits to better
# than `_CLEAN_RSS` has no such errors, and the limit falls as the resolution does, down to a floor.
# All three were chosen. The fourth root in `min_separation` is how the resolution follows the noise.
_MIN_SEPARATION, _CLEAN_RSS, _SEPARATION_FLOOR = 0.2, 1e-3, 0.01
# Two opposite targets at that distance are 1 / (2 sin(0.1 pi)) = 1.6 times as strong as the strongest
# sample. The limit was chosen a little over that.
MAX_AMPLITUDE = 1.75
# A pair within these shares of the minimum separation violates it, or lies at it. Chosen on
# either side of 1, since the penalty holds a pair there only roughly.
_VIOLATED, _AT_LIMIT = 0.7, 1.02
# In penalties: the extra cost of a pair at the minimum separation whose amplitudes cancel. Chosen.
_CANCELLING_PENALTY = 2.0
# Chosen, in beam widths: noise rarely splits a target into two that are further apart.
_SPLIT_WIDTHS = 0.7
# Of the minimum-separation penalty, relative to the Hessian. Chosen so large that it acts as a limit.
_PENALTY_WEIGHT = 1e4


@inner
def min_separation(rss: float) -> float:
    """The least distance between two targets of a fit with this rss, in beam widths."""
    return min(
        _MIN_SEPARATION,
        max(_SEPARATION_FLOOR, _MIN_SEPARATION * math.sqrt(math.sqrt(rss / _CLEAN_RSS))),
    )


@inner
def gap(array: Geometry, s: Solution, k: int, fx: float, fz: float) -> tuple[float, float]:
    """From target k to a frequency, the short way round."""
    fx = wrap(array, 0, fx - s.f[0, k])
    return fx, wrap(array, 1, fz - s.f[1, k]) if array.dims > 1 else 0.0


@inner
def _too_strong(penalties: Penalties, s: Solution) -> bool:
    max_power = 0.0
    for k in range(s.count):
        max_power = max(max_power, squared(s.x[k]))
    return max_power > penalties.max_power


@inner
def _penalise_close_pairs(array: Geometry, s: Solution, solver: Solver) -> bool:
    """Add a quadratic penalty to the normal equations for each pair that the step brings too close.

    Returns whether there was one.
    """
    count, size, least = s.count, array.dims * s.count, min_separation(s.rss)
    hessian, step, penalised = solver.hessian, solver.step, False
    for j in range(count):
        for i in range(j):
            fx, fz = gap(array, s, i, s.f[0, j], s.f[1, j])
            if fx * fx + fz * fz > 1:
                continue
            distance = math.sqrt(fx * fx + fz * fz) + 1e-30
            direction = fx / distance, fz / distance
            after, weight = distance, 0.0
            for d in range(array.dims):
                a, b = d * count + i, d * count + j
                after += direction[d] * (step[b] - step[a])
                weight += _PENALTY_WEIGHT * (hessian[a, a] + hessian[b, b])
            if after >= least:
                continue
            penalised = True
            for a in range(2 * array.dims):  # The pair's frequencies, in the order of their rows.
                row, sign = (
                    (a >> 1) * count + (j if a & 1 else i),
                    direction[a >> 1] * (2 * (a & 1) - 1),
                )
                hessian[row, size] += weight * sign * (least - distance)
                for b in range(a, 2 * array.dims):
                    column = (b >> 1) * count + (j if b & 1 else i)
                    hessian[row, column] += weight * sign * direction[b >> 1] * (2 * (b & 1) - 1)
    return penalised


@inner
def _move(array: Geometry, s: Solution, solver: Solver, share: float) -> None:
    """Take a share of the step."""
    for d in range(array.dims):
        for k in range(s.count):
            step = min(max(solver.step[d * s.count + k], -_MAX_STEP), _MAX_STEP)
            s.f[d, k] = wrap(array, d, solver.before[d, k] + share * step)


@inner
def _score(array: Geometry, penalties: Penalties, s: Solution, solver: Solver) -> None:
    """The cost, the rises in rss and the residual of the solution that was evaluated last."""
    removal_rises(s, solver)
    subtract(array, s, solver)
    s.cost = math.inf if _too_strong(penalties, s) else cost_of(penalties, s.count, s.rss)
    least = min_separation(s.rss)
    for j in range(s.count):
        for i in range(j):
            fx, fz = gap(array, s, i, s.f[0, j], s.f[1, j])
            square = fx * fx + fz * fz
            if square < _SPLIT_WIDTHS**2:
                s.cost += penalties.split_penalty
            if square >= (_AT_LIMIT * least) ** 2:
                continue
            if square < (_VIOLATED * least) ** 2:
                s.cost = math.inf
            elif 2 * squared(s.x[i] + s.x[j]) < squared(s.x[i]) + squared(s.x[j]):
                s.cost = shift_cost(penalties, 1, s.cost, _CANCELLING_PENALTY)


@inner
def refine(
    array: Geometry,
    penalties: Penalties,
    s: Solution,
    solver: Solver,
    tolerance: float,
    cost_limit: float,
) -> None:
    """Fit until a step gains less than `tolerance` times the noise power, then score the result.

    Gives up early once the cost is plainly not going to fall below `cost_limit`.
    """
    needed, size = rss_at_cost(penalties, s.count, cost_limit), array.dims * s.count
    tolerance /= degrees_of_freedom(array, s.count)
    before, was_too_strong, steps, backtracks = math.inf, True, 0, 0
    while True:
        if steps or s.evaluated_at != solver.evaluations:
            evaluate(array, s, solver)
        too_strong = _too_strong(penalties, s)
        if (s.rss > before or too_strong > was_too_strong) and backtracks <= _MAX_BACKTRACKS:
            backtracks += 1
            _move(
                array, s, solver, _BACKTRACK**backtracks if backtracks <= _MAX_BACKTRACKS else 0.0
            )
            continue
        enough = tolerance * (s.rss + RESIDUAL_FLOOR)
        most_steps = _MAX_STEPS if solver.evaluations < solver.budget else _LATE_STEPS
        if before - s.rss <= _CONVERGENCE_RATIO * enough or steps >= most_steps:
            break
        linearise(array, s, solver)
        predicted = solve(size, solver)
        if predicted <= enough or s.rss - _GAIN_BOUND * predicted > needed:
            break
        if _penalise_close_pairs(array, s, solver):
            solve(size, solver)
        for k in range(s.count):
            solver.before[0, k], solver.before[1, k] = s.f[0, k], s.f[1, k]
        before, was_too_strong, steps, backtracks = s.rss, too_strong, steps + 1, 0
        _move(array, s, solver, 1.0)
    _score(array, penalties, s, solver)
