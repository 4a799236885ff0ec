"""From a fitted solution to the caller's fields: angles, their spread, amplitudes and SNR."""

import cmath
import math

from thadmm.fit.solver import noise_power, steer, subtract
from thadmm.fit.workspace import Array, Record, squared
from thadmm.support.jit import kernel

# The rows of a result's per-target table, and the first entries of a packed set of options.
ANGLE, STD, SNR = range(3)
REFINE, MIRROR, LEAST_POWER, FOV_LOW, FOV_HIGH, PENALTIES = range(6)


@kernel
def _angle_deg(w: Record, f: float) -> float:
    return math.degrees(math.asin(min(max(-f / w.spacing, -1.0), 1.0))) + 0.0


@kernel
def _spread_deg(w: Record, f: float, std: float) -> float:
    """Half the furthest that the angle moves when f moves two standard deviations.

    That is the Cramer-Rao bound wherever the arcsine is straight. It stays finite at endfire, and
    it spans the field where the target may have wrapped round from the other edge.
    """
    if math.isnan(std):
        return std
    f = abs(f)
    angle = _angle_deg(w, f)
    if w.period > 0 and f + 2 * std > max(w.period / 2, w.period - w.spacing):
        return abs(_angle_deg(w, -w.period / 2) - angle) / 2
    return max(abs(_angle_deg(w, f + 2 * std) - angle), abs(_angle_deg(w, f - 2 * std) - angle)) / 2


@kernel
def report(
    w: Record, s: Record, kept: Record, norm: float, options: Array, table: Array, amplitudes: Array
) -> None:
    """Write the targets that the options let through, strongest first, and leave them in `kept`."""
    for k in range(s.count):
        place = k
        while place > 0 and squared(s.x[w.order[place - 1]]) < squared(s.x[k]):
            w.order[place] = w.order[place - 1]
            place -= 1
        w.order[place] = k
    kept.count = 0
    for rank in range(s.count):
        k = w.order[rank]
        f, power, std = s.f[k], squared(s.x[k]), math.sqrt(w.variance[k])
        if kept.count == len(amplitudes) or power < options[LEAST_POWER] * squared(s.x[w.order[0]]):
            break
        angle = 0.0 - _angle_deg(w, f) if options[MIRROR] else _angle_deg(w, f)
        # Noise can carry an endfire target a little way past the last real angle.
        slack = min(3 * std, 0.25 * w.width) if options[REFINE] else 0.0
        if abs(f) > w.spacing + slack or not options[FOV_LOW] <= angle <= options[FOV_HIGH]:
            continue
        i = kept.count
        table[ANGLE, i], table[STD, i] = angle, _spread_deg(w, f, std)
        table[SNR, i] = 10 * math.log10(power / noise_power(w, s)) if options[REFINE] else math.nan
        amplitudes[i] = s.x[k] * cmath.rect(norm, -2 * math.pi * w.centre * f)
        kept.f[i], kept.x[i] = f, s.x[k]
        kept.count += 1
    kept.rss = s.rss
    if kept.count < s.count or not options[REFINE]:
        for i in range(kept.count):
            steer(w, i, kept.f[i])
        subtract(w, kept)
