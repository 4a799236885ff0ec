"""IAA and sparse Bayesian learning. Both iterate on R = A diag(p) A^H + noise I."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Grid
from thadmm.arrays.steering import plane_waves

Array = NDArray[Any]


class _Whitener:
    """R depends on p only through the array's distinct lags, which makes both products small."""

    def __init__(self, grid: Grid) -> None:
        positions = grid.array.positions
        lags, index = np.unique((positions[:, None] - positions).round(9), return_inverse=True)
        self._index = index.reshape(len(positions), -1)
        self._order = np.argsort(index, axis=None)
        self._starts = np.searchsorted(index.ravel()[self._order], np.arange(len(lags)))
        self._waves = plane_waves(lags, grid.frequencies).view(np.float64)
        self.a = grid.dictionary()

    def __call__(self, y: Array, power: Array, noise: float) -> tuple[Array, Array]:
        """a^H R^-1 y and a^H R^-1 a for each bin; `noise` is summed over the elements."""
        r = (power @ self._waves).view(np.complex128)[:, self._index]
        inverse = np.linalg.inv(r + noise / y.shape[1] * np.eye(y.shape[1]))
        white = (inverse @ y[:, :, None])[:, :, 0]
        sums = np.add.reduceat(inverse.reshape(len(y), -1)[:, self._order], self._starts, axis=1)
        gain = np.ascontiguousarray(sums).view(np.float64) @ self._waves.T
        return white @ self.a.conj(), gain


_whitener = lru_cache(maxsize=4)(_Whitener)


def iaa(y: Array, grid: Grid, *, iterations: int = 5, loading: float = 1e-6) -> Array:
    """The iterative adaptive approach: x = a^H R^-1 y / a^H R^-1 a and p = |x|^2. |y| is 1."""
    whiten = _whitener(grid)
    x = y @ whiten.a.conj() / y.shape[1]
    for _ in range(iterations):
        matched, gain = whiten(y, np.abs(x) ** 2, loading)
        x = matched / gain
    return x


def sbl(y: Array, grid: Grid, *, iterations: int = 20, noise: float = 0.003) -> Array:
    """Sparse Bayesian learning by MacKay's update, p = p |a^H R^-1 y|^2 / a^H R^-1 a. |y| is 1.

    `noise` is the share of the energy that is taken for noise. It is fixed: the fit that follows
    decides the count, and needs only the peaks.
    """
    whiten = _whitener(grid)
    x = y @ whiten.a.conj() / y.shape[1]
    power = np.abs(x) ** 2 * y.shape[1] / grid.size
    for _ in range(iterations):
        matched, gain = whiten(y, power, noise)
        x = power * matched
        power = np.maximum(power * np.abs(matched) ** 2 / gain, 1e-30)
    return x
