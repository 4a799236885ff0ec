"""Moving a given number of targets to where they fit best, and keeping them from collapsing."""

import math

from thadmm.fit.cost import RESIDUAL_FLOOR, Prices, cost_of, left_at, shifted
from thadmm.fit.geometry import Geometry, freedom, wrap
from thadmm.fit.solver import Solution, Solver, evaluate, linearise, solve, squared, subtract, weigh
from thadmm.support.jit import inner

_MAX_STEPS = 12
# In beam widths: a longer step would leave the main lobe, where the linear model holds.
_LONGEST_STEP = 0.4
# A step that does not gain is tried at this share of its length, twice, and then taken back.
_RETREAT, _RETREATS = 0.3, 2
# A fit is given up when even this many times the gain that its step promises would not be enough.
_OPTIMISM = 1.5
# Near the best fit, a step gains at least this many times what the next one would.
_CONVERGING = 3.0

# On measured data a free fit explains the array's errors by two targets almost on top of each other,
# with huge opposite amplitudes. So targets stay this many beam widths apart. Data that fits to better
# than `_CLEAN` has no such errors, and the limit falls as the resolution does, down to `_CLOSEST`.
_APART, _CLEAN, _CLOSEST = 0.2, 1e-3, 0.01
# Two opposite targets at that distance are 1.6 times as strong as the strongest sample.
LOUDEST = 1.75
# A pair within these shares of the limit has broken through it, or presses against it.
_THROUGH, _PRESSING = 0.7, 1.02
# In prices: what a pair pays extra if it presses against the limit while it cancels itself.
_COLLAPSE_FINE = 2.0
# In beam widths: noise rarely splits a target into two that are further apart.
_SPLIT = 0.7
# Of the spring that holds a pair at the limit, relative to the Hessian.
_STIFFNESS = 1e4


@inner
def separation(left: float) -> float:
    """The least distance between two targets of a fit that leaves this energy."""
    return min(_APART, max(_CLOSEST, _APART * math.sqrt(math.sqrt(left / _CLEAN))))


@inner
def gap(array: Geometry, s: Solution, k: int, along: float, up: float) -> tuple[float, float]:
    """From target k to a frequency, the short way round."""
    along = wrap(array, 0, along - s.f[0, k])
    return along, wrap(array, 1, up - s.f[1, k]) if array.dims > 1 else 0.0


@inner
def _too_loud(prices: Prices, s: Solution) -> bool:
    loudest = 0.0
    for k in range(s.count):
        loudest = max(loudest, squared(s.x[k]))
    return loudest > prices.loudest


@inner
def _brace(array: Geometry, s: Solution, solver: Solver) -> bool:
    """Tie with a stiff spring each pair that the step would bring too close."""
    count, size, least = s.count, array.dims * s.count, separation(s.left)
    hessian, step, braced = solver.hessian, solver.step, False
    for j in range(count):
        for i in range(j):
            along, up = gap(array, s, i, s.f[0, j], s.f[1, j])
            if along * along + up * up > 1:
                continue
            distance = math.sqrt(along * along + up * up) + 1e-30
            direction = along / distance, up / distance
            after, stiffness = distance, 0.0
            for d in range(array.dims):
                a, b = d * count + i, d * count + j
                after += direction[d] * (step[b] - step[a])
                stiffness += _STIFFNESS * (hessian[a, a] + hessian[b, b])
            if after >= least:
                continue
            braced = True
            for a in range(2 * array.dims):  # The pair's frequencies, in the order of their rows.
                row, pull = (
                    (a >> 1) * count + (j if a & 1 else i),
                    direction[a >> 1] * (2 * (a & 1) - 1),
                )
                hessian[row, size] += stiffness * pull * (least - distance)
                for b in range(a, 2 * array.dims):
                    column = (b >> 1) * count + (j if b & 1 else i)
                    hessian[row, column] += stiffness * pull * direction[b >> 1] * (2 * (b & 1) - 1)
    return braced


@inner
def _move(array: Geometry, s: Solution, solver: Solver, share: float) -> None:
    """Take a share of the step."""
    for d in range(array.dims):
        for k in range(s.count):
            step = min(max(solver.step[d * s.count + k], -_LONGEST_STEP), _LONGEST_STEP)
            s.f[d, k] = wrap(array, d, solver.before[d, k] + share * step)


@inner
def _score(array: Geometry, prices: Prices, s: Solution, solver: Solver) -> None:
    """The cost, the worths and the residual of the solution that was evaluated last."""
    weigh(s, solver)
    subtract(array, s, solver)
    s.cost = math.inf if _too_loud(prices, s) else cost_of(prices, s.count, s.left)
    least = separation(s.left)
    for j in range(s.count):
        for i in range(j):
            along, up = gap(array, s, i, s.f[0, j], s.f[1, j])
            square = along * along + up * up
            if square < _SPLIT**2:
                s.cost += prices.twins
            if square >= (_PRESSING * least) ** 2:
                continue
            if square < (_THROUGH * least) ** 2:
                s.cost = math.inf
            elif 2 * squared(s.x[i] + s.x[j]) < squared(s.x[i]) + squared(s.x[j]):
                s.cost = shifted(prices, 1, s.cost, _COLLAPSE_FINE)


@inner
def refine(
    array: Geometry, prices: Prices, s: Solution, solver: Solver, tolerance: float, bar: float
) -> None:
    """Fit until a step gains less than `tolerance` times the noise power, then score the result.

    Gives up early once the cost is plainly not going to fall below `bar`.
    """
    needed, size = left_at(prices, s.count, bar), array.dims * s.count
    tolerance /= freedom(array, s.count)
    before, was_loud, steps, retreats = math.inf, True, 0, 0
    while True:
        if steps or s.stamp != solver.work:
            evaluate(array, s, solver)
        loud = _too_loud(prices, s)
        if (s.left > before or loud > was_loud) and retreats <= _RETREATS:
            retreats += 1
            _move(array, s, solver, _RETREAT**retreats if retreats <= _RETREATS else 0.0)
            continue
        enough = tolerance * (s.left + RESIDUAL_FLOOR)
        if before - s.left <= _CONVERGING * enough or steps == _MAX_STEPS:
            break
        linearise(array, s, solver)
        promised = solve(size, solver)
        if promised <= enough or s.left - _OPTIMISM * promised > needed:
            break
        if _brace(array, s, solver):
            solve(size, solver)
        for k in range(s.count):
            solver.before[0, k], solver.before[1, k] = s.f[0, k], s.f[1, k]
        before, was_loud, steps, retreats = s.left, loud, steps + 1, 0
        _move(array, s, solver, 1.0)
    _score(array, prices, s, solver)
