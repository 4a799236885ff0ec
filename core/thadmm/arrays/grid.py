"""The frequency grid that the network's spectrum lives on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.linear import LinearArray
from thadmm.errors import InputError


@dataclass(frozen=True)
class Grid:
    """`size` bins at f[n] = n / size - 1/2, seen through `array`."""

    array: LinearArray
    size: int

    def __post_init__(self) -> None:
        if self.size < 4 or self.size % 2:
            raise InputError(f"a grid needs an even number of bins, 4 or more, not {self.size}")

    @property
    def circular(self) -> bool:
        """Whether the first and the last bin are neighbours."""
        return self.array.period is not None

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """(N,)."""
        return np.arange(self.size, dtype=np.float64) / self.size - 0.5

    @property
    def angles_deg(self) -> NDArray[np.float64]:
        """(N,), NaN for a bin that maps to no angle."""
        return self.array.angles_deg(self.frequencies)

    def dictionary(self) -> NDArray[np.complex128]:
        """A, (M, N): column n is the steering vector of bin n."""
        return self.array.steering(self.frequencies).T

    def nearest_bin(self, frequencies: ArrayLike) -> NDArray[np.int64]:
        """The index of the bin closest to each frequency."""
        return self.fold(np.rint((np.asarray(frequencies) + 0.5) * self.size).astype(np.int64))

    def fold(self, bins: NDArray[np.int64]) -> NDArray[np.int64]:
        """Bring indices past either end back onto the grid."""
        return bins % self.size if self.circular else np.clip(bins, 0, self.size - 1)
