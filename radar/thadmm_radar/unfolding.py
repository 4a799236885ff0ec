"""Speeds beyond the Doppler span.

Speeds that differ by a span fall in one Doppler bin, but leave different phase steps between the
transmitters. The wrong step bends the array, so the estimator needs more targets to explain the
cell, or cannot. A step can also pass for two close targets, or for another elevation, so the
slowest speed is kept unless another is clearly better.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A target must remove about this many times the noise power from a snapshot.
NOISE_LEVEL = 12.0
# No faster speed is believed that needs more targets than this.
MOST_TARGETS = 2
# Nearly all that lies within this many bins of zero Doppler stands still.
_STILL_BINS = 0.5


def aliases(doppler_bins: NDArray[np.float64], loops: int, turns: int) -> NDArray[np.float64]:
    """(B, turns - 1): the slowest other Doppler bin for each other phase step, slowest first."""
    steps = np.arange(1, turns)
    spans = np.where(steps % 2, -(steps + 1) // 2, steps // 2)
    return doppler_bins[:, None] + loops * np.where(doppler_bins[:, None] < 0, -spans, spans)


@dataclass(frozen=True, eq=False)
class Scale:
    """What the fits of B cells are weighed on: each cell's energy, noise and price of a target."""

    energy: NDArray[np.float64]
    noise: NDArray[np.float64]
    price: NDArray[np.float64]
    still: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        snapshots: NDArray[np.complex128],
        noise_power: NDArray[np.float64],
        doppler_bins: NDArray[np.float64],
        *,
        channels: int,
        array_error_db: float,
    ) -> "Scale":
        """For snapshots with this many live channels."""
        parts = snapshots.view(np.float64)
        energy = np.einsum("bm,bm->b", parts, parts)
        price = np.maximum(NOISE_LEVEL * noise_power, 10 ** (array_error_db / 10) * energy)
        return cls(energy, channels * noise_power, price, np.abs(doppler_bins) < _STILL_BINS)

    def cost(self, fits: Any, cells: Any = slice(None)) -> NDArray[np.float64]:
        """The energy that the fits leave, in prices of a target, plus their number of targets."""
        left = self.energy[cells] * 10 ** (np.nan_to_num(fits.residual_db) / 10)
        return left / self.price[cells] + fits.counts

    def doubtful(self, fits: Any) -> NDArray[np.intp]:
        """The cells that another speed could explain better, leaving nothing but noise."""
        ideal = 1 + self.noise / (2 * self.price) + self._handicap(1, slice(None))
        return np.flatnonzero(self.cost(fits) > ideal)

    def better(self, slow: Any, fast: Any, cells: NDArray[np.intp]) -> NDArray[np.intp]:
        """The rows of `fast` that win. `cells` (n, tries) says which cell each row belongs to."""
        flat = cells.ravel()
        costs = self.cost(fast, flat) + self._handicap(fast.counts, flat)
        costs[(np.asarray(fast.status) != "ok") | (fast.counts == 0)] = np.inf
        # Of tries that are as good as the best, the first is the slowest.
        tries = costs.reshape(cells.shape)
        chosen = (tries <= tries.min(axis=1, keepdims=True) + 0.1).argmax(axis=1)
        rows = chosen + cells.shape[1] * np.arange(len(cells))
        return rows[costs[rows] < self.cost(slow)[cells[:, 0]]]

    def _handicap(self, targets: Any, cells: Any) -> NDArray[np.float64]:
        """Half a price for one target, one more for a second, and one more for standing still."""
        return targets - 0.5 + self.still[cells]
