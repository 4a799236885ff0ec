"""An array as the network sees it: its distinct positions, measured from its centre."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import coordinates
from thadmm.arrays.steering import plane_waves


@dataclass(frozen=True, eq=False)
class DistinctPositions:
    """P distinct positions, sorted by height and then along the row.

    `offsets` is (P, 2), x and z from the centre, scaled so that the grid spans one cycle per unit.
    `of_channel` is (M,), the index of each channel's position, and `counts` (P,) the channels at each.
    """

    grid: Grid
    offsets: NDArray[np.float64]
    of_channel: NDArray[np.int64]
    counts: NDArray[np.int64]

    @classmethod
    def on(cls, grid: Grid) -> "DistinctPositions":
        """The positions of the grid's array."""
        offsets = np.zeros((grid.array.size, 2))
        for d, axis in enumerate(grid.array.axes):
            offsets[:, d] = (coordinates(grid.array)[:, d] - axis.centre) * grid.spans[d]
        _, first, index, counts = np.unique(
            offsets[:, ::-1].round(7) + 0.0,
            axis=0,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        return cls(grid, offsets[first], index.ravel(), counts)

    def __len__(self) -> int:
        return len(self.counts)

    def merging(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        """(M, P): the matrix that sums each position's channels, with (M,) `weights`."""
        return np.eye(len(self))[self.of_channel] * weights[:, None]

    @property
    def mean_weights(self) -> NDArray[np.float64]:
        """(M,): the weights that undo each channel's sign, and take the mean at each position."""
        return self.grid.array.signs / self.counts[self.of_channel]

    def waves(self, axis: int) -> NDArray[np.complex128]:
        """The steering vectors along one axis: (P, columns) for 0, and (P, rows) for 1."""
        bins = self.grid.rows if axis else self.grid.columns
        return plane_waves(self.offsets[:, axis], np.arange(bins) / bins - 0.5).T.copy()

    def dictionary(self) -> NDArray[np.complex128]:
        """A, (P, N), with each column's phase at the array's centre."""
        return (self.waves(1)[:, :, None] * self.waves(0)[:, None]).reshape(len(self), -1)

    def gram(self) -> NDArray[np.complex128]:
        """A A^H, (P, P). On a lattice it is N times the identity."""
        along, up = self.waves(0), self.waves(1)
        return np.asarray((along @ along.conj().T) * (up @ up.conj().T))

    def to_origin(self) -> NDArray[np.complex128]:
        """(N,): the factors that move each bin's phase from the centre back to position 0."""
        return self.grid.array.to_centre(self.grid.frequencies).conj()
