"""The conventional (Bartlett) beamformer: the one plane wave that explains a snapshot best."""

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import Array, coordinates
from thadmm.arrays.steering import Complex, Floats, plane_waves

# The nearest beam then lies well inside the main lobe, from where Newton's method converges. Both
# were chosen small, for speed.
_BINS_PER_BEAM, _NEWTON_STEPS = 3, 2


class Beamformer:
    """A search over a grid of beams, refined between them (Rife and Boorstyn, 1974).

    Frequencies are (B, D), with one column for a line. Snapshots are (B, M), without the array's
    signs. With `ratios`, it also looks beyond the horizon, as far as two directions can differ.
    """

    def __init__(self, array: Array, *, ratios: bool = False) -> None:
        grid = Grid.covering(array.with_spacing(array.spacing * (1 + ratios)), _BINS_PER_BEAM)
        self.array, self._places = array, coordinates(array)
        self._step = np.divide(grid.spans[: len(array.axes)], grid.shape[::-1])
        self._grid = grid.frequencies.reshape(grid.size, -1)
        if not ratios:
            nearest = np.maximum(np.abs(self._grid) - self._step / 2, 0)
            self._grid = self._grid[np.linalg.norm(nearest, axis=1) <= array.spacing]
        self._beams = self.steering(self._grid).conj().T.copy()
        self._slopes = np.linalg.pinv(2 * np.pi * (self._places - self._places.mean(axis=0))).T

    def steering(self, frequencies: Floats) -> NDArray[np.complex64]:
        """Plane waves of amplitude 1."""
        return plane_waves(self._places, frequencies, single=True)

    def strongest(self, y: Complex) -> tuple[Floats, Floats]:
        """Each snapshot's strongest beam: its frequency, and its (B,) share of the energy."""
        unit = (y / np.sqrt(energies(y) * y.shape[1])[:, None]).astype(np.complex64)
        f = self._grid[np.abs(unit @ self._beams).argmax(axis=1)]
        for _ in range(_NEWTON_STEPS):
            aligned = unit * self.steering(-f)
            mean = aligned.mean(axis=1, keepdims=True)
            phases = (aligned * mean.conj()).imag / (np.abs(mean) ** 2 + 1e-30)
            f = f + np.clip(phases @ self._slopes, -self._step, self._step)
        shares = np.abs((unit * self.steering(-f)).sum(axis=1)).astype(np.float64) ** 2
        return f, np.minimum(shares, 1)

    def distances(self, frequencies: Floats) -> Floats:
        """(B, B): how many beam widths lie between each two directions."""
        gaps = frequencies[:, None] - frequencies
        for d, axis in enumerate(self.array.axes):
            if axis.period:
                gaps[..., d] -= axis.period * np.rint(gaps[..., d] / axis.period)
            gaps[..., d] /= axis.rayleigh_width
        return np.sqrt(np.einsum("abd,abd->ab", gaps, gaps))

    def directions(self, frequencies: Floats, radius: float) -> NDArray[np.intp]:
        """A number for each frequency, from 0, shared by those within `radius` beams of the first."""
        near = self.distances(frequencies) < radius
        groups = np.full(len(frequencies), -1)
        while (free := groups < 0).any():
            groups[free & near[free.argmax()]] = groups.max() + 1
        return groups


def energies(y: NDArray[np.inexact]) -> Floats:
    """The sum of |y|^2 along the last axis, and never 0."""
    return np.asarray(np.vecdot(y, y).real, np.float64) + 1e-300
