"""The penalty per target that lets noise add a target as often as the caller asked.

A target is accepted when its beam holds a share t of the energy that was left. For white noise
in m complex dimensions, Rice's formula gives the mean number of beams over t at any noise level:

    L sqrt(4 pi var(positions)) Gamma(m) / Gamma(m - 1/2) sqrt(t) (1 - t)^(m - 3/2)

where L is the width of the field in f. Each earlier target takes 3/2 from m. On an array with high
side lobes several such beams rise together; a small seeded simulation measures how many.
"""

import math

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.linear import LinearArray

_RATES = np.array([1e-6, 1e-4, 3e-3, 0.03, 0.2, 1.0, 4.0])
_DRAWS = 192


class FalseAlarmRule:
    """Penalties for one array; the penalty of a share t is -log(1 - t)."""

    def __init__(self, array: LinearArray) -> None:
        self._array = array
        self._span = 2 * array.max_frequency
        self._length = self._span * math.sqrt(4 * math.pi * array.positions.var())
        lone = [self._lone_share(self._penalty(rate, array.size)) for rate in _RATES]
        self._log_chances = np.log(np.minimum.accumulate(lone) * _RATES)

    def penalties(self, false_alarm: float, capacity: int) -> NDArray[np.float64]:
        """Entry k is the summed penalty of k targets, up to `capacity`."""
        clusters = math.log(-math.log1p(-false_alarm))
        beams_per_cluster = np.interp(
            clusters, self._log_chances, np.log(_RATES) - self._log_chances
        )
        # Leave room for sets of noise peaks that pay their way only together.
        rate = math.exp(clusters + beams_per_cluster) / (1 + 2.5 * false_alarm)
        steps = [self._penalty(rate, self._array.size - 1.5 * k) for k in range(capacity)]
        return np.cumsum([0.0, *steps])

    def _penalty(self, rate: float, m: float) -> float:
        """Solve Rice's formula for -log(1 - t), by iteration from above."""
        scale = self._length * math.exp(math.lgamma(m) - math.lgamma(m - 0.5))
        ends = 0.0 if self._span == self._array.period else 1.0
        penalty = math.inf
        for _ in range(8):
            left = math.exp(-penalty)
            beams = scale * math.sqrt(1 - left) + ends * math.sqrt(left)
            penalty = max(math.log(beams) - math.log(rate), 0.5) / (m - 1.5)
        return penalty

    def _lone_share(self, penalty: float) -> float:
        """Given one beam over the threshold, the mean of 1 / (the number of such beams)."""
        array, rng = self._array, np.random.default_rng(0)
        m = array.size
        f = np.linspace(-0.5, 0.5, 8 * math.ceil(array.aperture * self._span) + 1) * self._span
        beams = (array.steering(f) / math.sqrt(m)).astype(np.complex64)
        chosen = beams[rng.integers(len(f), size=_DRAWS)]
        noise = rng.standard_normal((_DRAWS, 2 * m), dtype=np.float32).view(np.complex64)
        noise -= chosen * np.sum(chosen.conj() * noise, axis=1, keepdims=True)
        noise /= np.linalg.norm(noise, axis=1, keepdims=True)
        left = math.exp(-penalty) * rng.random((_DRAWS, 1), dtype=np.float32) ** (1 / (m - 1))
        y = np.sqrt(1 - left) * chosen + np.sqrt(left) * noise
        over = np.abs(y @ beams.conj().T) ** 2 > -math.expm1(-penalty)
        runs = np.count_nonzero(over & ~np.roll(over, 1, axis=1), axis=1)
        return float(np.mean(1 / np.maximum(runs, 1)))
