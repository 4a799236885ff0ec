"""A curvature test of a close pair against one target under a gain slope; our own heuristic.

Two targets at f - d/2 and f + d/2 beam widths, with p = pi d / 2 and u from -1 to 1 across the
aperture, give the steering vector of f times

    (x1 + x2) cos(p u) + j (x2 - x1) sin(p u)  =  (x1 + x2) (1 + slope u - (p u)^2 / 2 + ...)

Unequal gains give the slope too, and only the next term, the curvature, measures d. Without it the
fit is free to take a tiny d and two huge amplitudes that cancel.
"""

import math

from thadmm.fit.gauss_newton import MAX_AMPLITUDE, gap
from thadmm.fit.geometry import Geometry
from thadmm.fit.least_squares import Solution, squared
from thadmm.fit.model_order import Penalties, noise_power
from thadmm.fit.stepwise import remove
from thadmm.support.jit import inner

# Chosen as 9 dB from one end of the array to the other, which no sound board has.
_MAX_SLOPE = 0.475
# Of p: the series above holds for pairs within a quarter of a beam width.
_MAX_PHASE = math.pi / 8
# In noise powers: the energy of a curvature that is three standard deviations from none.
_LEAST_CURVATURE = 4.5


@inner
def merge_taper(array: Geometry, penalties: Penalties, s: Solution) -> bool:
    """Remove the weaker of a cancelling pair that one tapered target explains as well, if any."""
    noise = noise_power(array, penalties, s.count, s.rss)
    for j in range(s.count):
        for i in range(j):
            first, second, merged = squared(s.x[i]), squared(s.x[j]), squared(s.x[i] + s.x[j])
            if max(first, second) <= merged:
                continue
            fx, fz = gap(array, s, i, s.f[0, j], s.f[1, j])
            p = math.pi / 2 * math.sqrt(fx * fx + fz * fz)
            slope = 2 * p * (s.x[i] * s.x[j].conjugate()).imag / merged
            if p > _MAX_PHASE or not abs(slope) < _MAX_SLOPE:
                continue
            # The array's error is only a bound, so it tells only against a pair that outdoes every sample.
            outdoes = max(first, second) > penalties.max_power / MAX_AMPLITUDE**2
            curvature = array.channels * merged * p**4 / 45  # The variance of u^2 / 2 is 1 / 45.
            if curvature < _LEAST_CURVATURE * noise + outdoes * penalties.array_error:
                remove(s, i if first < second else j)
                return True
    return False
