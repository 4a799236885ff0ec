"""The search for the set of targets with the lowest cost, log(rss) plus a penalty per target.

Differences of cost are measured in prices: the penalty of one more target. No rule needs the noise
level, and each means the same on any array.
"""

import math

from thadmm.fit.peaks import highest_beam
from thadmm.fit.solver import least_squares, refine, score, separation
from thadmm.fit.workspace import RESIDUAL_FLOOR, Array, Record, copy_solution, wrap
from thadmm.support.jit import kernel

# No move begins once a snapshot has used this many least-squares fits.
WORK_LIMIT = 800

# Convergence, in noise powers: while exploring, while comparing counts, and for the answer.
_ROUGH, _FINE, _FINAL = 2.0, 0.3, 1e-3

# The share of the energy that a close fit leaves.
_CLOSE = 0.02

# The doubt that earns every restart; less earns its share of them.
_FULL_DOUBT = 1.7e-6


@kernel
def _price(w: Record, count: int) -> float:
    """What the last of `count` targets adds to the cost."""
    return w.penalty[count] - w.penalty[count - 1]


@kernel
def _distance(w: Record, s: Record, f: float) -> float:
    """From f to the nearest target."""
    nearest = math.inf
    for k in range(s.count):
        nearest = min(nearest, abs(wrap(w, f - s.f[k])))
    return nearest


@kernel
def _add(s: Record, f: float) -> None:
    s.f[s.count] = f
    s.count += 1


@kernel
def _remove(s: Record, k: int) -> None:
    s.count -= 1
    s.f[k] = s.f[s.count]


@kernel
def _keep(w: Record, s: Record, best: Record) -> bool:
    """Keep `s` in `best` if it is better by more than convergence alone gives."""
    if s.cost < best.cost - (0.03 * _price(w, 1) if s.count == best.count else 0.0):
        copy_solution(w, s, best)
        return True
    return False


@kernel
def _refit(w: Record, s: Record, best: Record) -> bool:
    refine(w, s, _FINE, best.cost)
    return _keep(w, s, best)


@kernel
def _weakest(w: Record, s: Record) -> tuple[int, float]:
    """The target of least worth, and that worth in prices."""
    weakest = 0
    for k in range(1, s.count):
        if s.worth[k] < s.worth[weakest]:
            weakest = k
    return weakest, math.log1p(s.worth[weakest] / (s.rss + RESIDUAL_FLOOR)) / _price(w, s.count)


@kernel
def _twin(w: Record, s: Record) -> int:
    """The weaker of the closest pair, if they may be one target split in two; else -1."""
    twin, closest = -1, 0.5 * w.width
    for i in range(s.count):
        for j in range(i):
            gap = abs(wrap(w, s.f[i] - s.f[j]))
            if gap < closest:
                twin, closest = i if s.worth[i] < s.worth[j] else j, gap
    return twin


@kernel
def _prune(w: Record, s: Record, best: Record) -> None:
    """Drop targets from `best` while that pays. Worth ignores the refit, so near misses are tried.

    No targets at all cost 0, so a solution that costs more is taken apart to the end.
    """
    copy_solution(w, best, s)
    misses = 0
    while s.count > 0 and w.work < WORK_LIMIT and (misses <= 3 or best.cost >= 0):
        k, merit = _weakest(w, s)
        if merit > 1.5 and best.cost < 0:
            k = _twin(w, s)
            if k < 0:
                return
        _remove(s, k)
        if 2 * _price(w, 1) < s.cost < math.inf:  # Too far from paying for a refit to matter.
            least_squares(w, s)
            score(w, s)
            _keep(w, s, best)
        else:
            misses = 0 if _refit(w, s, best) else misses + 1


@kernel
def _grow(w: Record, s: Record, best: Record, beams: Array) -> bool:
    """Add the residual's highest beam while that pays, or may: weak targets mask one another."""
    copy_solution(w, best, s)
    improved, misses = False, 0
    while s.count < w.capacity and s.rss > RESIDUAL_FLOOR and w.work < WORK_LIMIT:
        f, share = highest_beam(w, s, beams)
        distance = _distance(w, s, f)
        # The refit gains more than the beam shows, and far more beside another target.
        hope = -math.log1p(-min(share, 0.999)) * (1.5 if distance > 1.2 * w.width else 2.5)
        if distance < separation(w, s.rss) or (
            misses == w.patience and hope < _price(w, s.count + 1)
        ):
            break
        _add(s, f)
        gained = _refit(w, s, best)
        k, merit = _weakest(w, s)
        if merit < 1 and k != s.count - 1:  # The new target displaced an old one.
            _remove(s, k)
            gained |= _refit(w, s, best)
        improved |= gained
        misses = 0 if gained else misses + 1
        if misses > w.patience or s.cost > best.cost + w.slack * _price(w, s.count):
            break
    return improved


@kernel
def _descend(w: Record, s: Record, best: Record, beams: Array) -> None:
    """From a refined `s` to a local minimum of the cost, in `best`."""
    copy_solution(w, s, best)
    _prune(w, s, best)
    if _grow(w, s, best, beams):
        _prune(w, s, best)


@kernel
def _exchange(w: Record, s: Record, beams: Array, bar: float) -> bool:
    """Trade the weakest target for the highest beam until the cost is under `bar`, or stuck."""
    refine(w, s, _ROUGH, math.inf)
    while s.cost >= bar and s.count < w.capacity and w.work < WORK_LIMIT:
        before = s.rss
        f, _ = highest_beam(w, s, beams)
        if _distance(w, s, f) < separation(w, s.rss):
            break
        _add(s, f)
        refine(w, s, _ROUGH, math.inf)
        k, _ = _weakest(w, s)
        if s.cost < bar or k == s.count - 1:
            break
        _remove(s, k)
        refine(w, s, _ROUGH, math.inf)
        if s.rss > 0.97 * before:
            break
    return s.cost < bar


@kernel
def _start(w: Record, s: Record, count: int, least_score: float) -> None:
    """Start from the `count` peaks of highest score. Uses the scores up."""
    s.count = 0
    while s.count < count:
        pick, top = -1, least_score
        for k in range(w.peak_count):
            if w.peak_score[k] > top:
                pick, top = k, w.peak_score[k]
        if pick < 0:
            return
        w.peak_score[pick] = 0
        if _distance(w, s, w.peak_f[pick]) > 0.2 * w.width:
            _add(s, w.peak_f[pick])


@kernel
def _unused(w: Record, s: Record) -> float:
    """The share of the peaks' power that has no target within half a Rayleigh width."""
    total, unused = 1e-300, 0.0
    for k in range(w.peak_count):
        total += w.peak_power[k]
        if _distance(w, s, w.peak_f[k]) > 0.5 * w.width:
            unused += w.peak_power[k]
    return unused / total


@kernel
def _settled(w: Record, best: Record) -> bool:
    """Far better than no targets, or in agreement with the peaks."""
    return best.cost < -4 * _price(w, 1) or _unused(w, best) < 0.2


@kernel
def _challenge(w: Record, solutions: Array, beams: Array) -> bool:
    """Search on from the start in `solutions[2]`, and say whether that replaced the best.

    Many starts find chance fits in noise, so it must win by a whole price.
    """
    best, local, s = solutions[0], solutions[1], solutions[2]
    if not _exchange(w, s, beams, best.cost - _price(w, 1)):
        return False
    refine(w, s, _FINE, math.inf)
    _descend(w, s, local, beams)
    copy_solution(w, local, best)
    return True


@kernel
def _restart(w: Record, solutions: Array, beams: Array, least_rss: float, unused: float) -> None:
    """Try other subsets of the peaks. The first fit left `least_rss`, and `unused` of the peaks.

    A wrong start leaves both unexplained. Once any start has explained nearly all the energy, what
    is left is most likely noise, and no other start will do better.
    """
    best, s = solutions[0], solutions[2]
    draw = 1  # The same sequence for every snapshot, so that no row depends on another.
    for attempt in range(w.restarts):
        earned = w.restarts * least_rss**3 * unused / _FULL_DOUBT
        if earned < attempt + 3 or w.work >= WORK_LIMIT:
            return
        for k in range(w.peak_count):
            draw = draw * 48271 % 2147483647
            w.peak_score[k] = w.peak_power[k] * math.exp(12 * draw / 2147483647 if attempt else 0)
        _start(w, s, max(1, 7 * w.expected // 8), 0.0)
        if not _challenge(w, solutions, beams):
            least_rss = min(least_rss, s.rss)
        elif _settled(w, best):
            return


@kernel
def search(w: Record, solutions: Array, beams: Array) -> None:
    """Leave the best set of targets in `solutions[0]`; the other two records are scratch."""
    best, local, s = solutions[0], solutions[1], solutions[2]
    w.work = 0
    for k in range(w.peak_count):
        w.peak_score[k] = w.peak_power[k] / w.peak_power[0]
    _start(w, s, w.expected, 0.02)
    refine(w, s, _FINE, math.inf)
    copy_solution(w, s, local)
    _descend(w, s, best, beams)
    # A close fit that was then taken apart may have lacked only one target.
    if local.rss < _CLOSE and local.count > best.count + 2:
        copy_solution(w, local, s)
        _challenge(w, solutions, beams)
    if not _settled(w, best):
        _restart(w, solutions, beams, local.rss, _unused(w, local))
    if not best.cost < 0:
        best.count = 0
    refine(w, best, _FINAL, math.inf)
