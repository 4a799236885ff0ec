"""Detection thresholds with a constant false-alarm rate (CFAR), over all directions at once.

In D dimensions, Rice's formula gives the mean number of peaks of a beam of white noise that are

    over L times the noise power:     V L^(D/2) exp(-L)
    over a share t of the energy:     V Gamma(m) / Gamma(m - D/2) t^(D/2) (1 - t)^(m - 1 - D/2)

where m is the noise's complex dimensions, and V the field's size in frequency times
sqrt(det(4 pi cov(positions))). The field's edge adds a term of the same form, with D - 1. On an
array with high side lobes several peaks rise together; a small seeded simulation measures how many.

See Rice, "Mathematical analysis of random noise", Bell System Technical Journal 24, 1945; Davies,
"Hypothesis testing when a nuisance parameter is present only under the alternative", Biometrika 74,
1987; and for a plane, Adler and Taylor, "Random Fields and Geometry", 2007.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.distinct import DistinctPositions
from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import coordinates
from thadmm.fit.geometry import visible_bins

# The mean numbers of peaks at which the simulation runs. Chosen to span the usual false alarms.
_RATES = np.array([1e-6, 1e-4, 3e-3, 0.03, 0.2, 1.0, 4.0])
# Its draws, and on a large grid its bins in all; such an array has peaks enough to average over.
# Both were chosen to keep the first estimate quick.
_DRAWS, _BINS = 256, 200_000

Beams = NDArray[np.complex64]


class FalseAlarmRule:
    """Thresholds for one array, searched over the real directions of `grid`."""

    def __init__(self, grid: Grid) -> None:
        array = grid.array
        self._channels, self._dims = array.size, len(array.axes)
        self._visible = visible_bins(grid).reshape(grid.rows, -1)
        self._circular = [*grid.periods, 0.0][1::-1]
        self._sizes = self._volumes(grid)
        # Straddle loss: the bin nearest to a peak shows on average this share of its power.
        steps = np.divide(grid.spans[: self._dims], grid.shape[::-1])
        self._straddle = math.exp(
            -(math.pi**2) / 3 * np.var(coordinates(array) * steps, axis=0).sum()
        )
        rng = np.random.default_rng(0)
        target, noise, energy = _draw_beams(grid, min(_DRAWS, max(16, _BINS // grid.size)), rng)
        excess = rng.standard_exponential((len(noise), 1, 1), dtype=np.float32)

        def known(rate: float) -> float:
            threshold = self._threshold(rate)
            return self._clustering(np.sqrt(threshold + excess) * target + noise, threshold)

        def unknown(rate: float) -> float:
            penalty = self._penalty(rate, array.size)
            rss = np.exp(-penalty - excess / (array.size - 1))
            beams = np.sqrt(1 - rss) * target + np.sqrt(rss / energy) * noise
            return self._clustering(beams, -math.expm1(-penalty))

        self._known_rate, self._unknown_rate = _rate_for(known), _rate_for(unknown)

    def threshold(self, false_alarm: float) -> float:
        """The energy that a target must remove, in noise powers, where the noise power is known."""
        return self._threshold(self._known_rate(false_alarm))

    def penalties(self, false_alarm: float, capacity: int) -> NDArray[np.float64]:
        """For an unknown noise power: entry k, up to `capacity`, sums -log(1 - t) over k targets."""
        # Leave room for sets of noise peaks that pass their thresholds only together.
        rate = self._unknown_rate(false_alarm) / (1 + 2.5 * false_alarm)
        taken = 1 + self._dims / 2
        steps = [self._penalty(rate, self._channels - taken * k) for k in range(capacity)]
        return np.cumsum([0.0, *steps])

    def _volumes(self, grid: Grid) -> dict[int, float]:
        """V of the field, and half that of its edge, by their dimensions."""
        array, visible = grid.array, self._visible
        spread = 4 * math.pi * np.atleast_2d(np.cov(coordinates(array).T, bias=True))
        steps = np.divide(grid.spans[: self._dims], grid.shape[::-1])
        inside = min(
            visible.sum() * steps.prod(), (2, math.pi)[self._dims - 1] * array.spacing**self._dims
        )
        edge = 0.0
        for d in range(self._dims):
            along = np.moveaxis(visible, 1 - d, 0)
            along = (
                np.concatenate([along, along[:1]])
                if grid.periods[d]
                else np.pad(along, [(1, 1), (0, 0)])
            )
            across = steps[1 - d] * math.sqrt(spread[1 - d, 1 - d]) if self._dims > 1 else 1.0
            edge += np.count_nonzero(along[1:] != along[:-1]) * across / 2
        return {self._dims: inside * math.sqrt(np.linalg.det(spread)), self._dims - 1: edge}

    def _threshold(self, rate: float) -> float:
        """Solve the first formula for L, by iteration."""
        threshold = 1.0
        for _ in range(8):
            peaks = sum(size * threshold ** (d / 2) for d, size in self._sizes.items())
            threshold = max(math.log(peaks) - math.log(rate), 0.5)
        return threshold

    def _penalty(self, rate: float, m: float) -> float:
        """Solve the second formula for -log(1 - t), by iteration from above."""
        penalty = math.inf
        for _ in range(8):
            rss = math.exp(-penalty)
            peaks = sum(
                size
                * math.exp(math.lgamma(m) - math.lgamma(m - d / 2))
                * (1 - rss) ** (d / 2)
                * rss ** ((self._dims - d) / 2)
                for d, size in self._sizes.items()
            )
            penalty = max(math.log(peaks) - math.log(rate), 0.5) / (m - 1 - self._dims / 2)
        return penalty

    def _clustering(self, beams: Beams, threshold: float) -> float:
        """Given one peak over the threshold, the mean of 1 / (the number of such peaks)."""
        power = (beams.real**2 + beams.imag**2) * self._visible
        draw, row, column = np.nonzero(power > self._straddle * threshold)
        top, (_, rows, columns) = np.ones(len(draw), bool), power.shape
        for down, right in np.ndindex(3, 3):
            r, c = row + down - 1, column + right - 1
            inside = ((r % rows == r) | bool(self._circular[0])) & (
                (c % columns == c) | bool(self._circular[1])
            )
            top &= power[draw, row, column] >= inside * power[draw, r % rows, c % columns]
        return float(np.mean(1 / np.maximum(np.bincount(draw[top], minlength=len(beams)), 1)))


def _draw_beams(
    grid: Grid, draws: int, rng: np.random.Generator
) -> tuple[Beams, Beams, NDArray[np.float32]]:
    """The beams (draws, rows, columns) of unit targets and of unit noise with no part along them,
    and that noise's energy."""
    distinct, size = DistinctPositions.on(grid), grid.array.size
    along, up = (distinct.waves(axis).astype(np.complex64) for axis in (0, 1))
    row, column = np.divmod(rng.choice(np.flatnonzero(visible_bins(grid)), draws), grid.columns)
    weights = np.sqrt(distinct.counts / size, dtype=np.float32)
    target = (along[:, column] * up[:, row]).T * weights
    noise = rng.standard_normal((draws, 2 * size), np.float32).view(np.complex64) * 0.5**0.5
    near = noise[:, : len(distinct)]  # The rest tells channels at one position apart: in no beam.
    near -= target * np.sum(target.conj() * near, axis=1, keepdims=True)
    both = np.stack([target, near]) * weights
    beams = ((both[:, :, None] * up.T.conj()).reshape(-1, len(distinct)) @ along.conj()).reshape(
        2, draws, grid.rows, -1
    )
    return beams[0], beams[1], np.sum(np.abs(noise) ** 2, axis=1)[:, None, None]


def _rate_for(clustering: Callable[[float], float]) -> Callable[[float], float]:
    """From a chance of any peak to the mean number of peaks."""
    clusters = np.log(np.minimum.accumulate([clustering(rate) for rate in _RATES]) * _RATES)

    def rate(chance: float) -> float:
        wanted = math.log(-math.log1p(-chance))
        return math.exp(wanted + np.interp(wanted, clusters, np.log(_RATES) - clusters))

    return rate
