"""The classical solvers of min 1/2 |y - A x|^2 + tau |x|_1. Snapshots are (B, M), spectra (B, N)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Grid

Complex = NDArray[Any]


def _soft(u: Complex, threshold: float) -> Complex:
    return u * np.maximum(1 - threshold / np.maximum(np.abs(u), 1e-30), 0)


def ista(y: Complex, grid: Grid, *, iterations: int = 100, threshold: float = 0.01) -> Complex:
    """x = S(x + mu A^H (y - A x)), with mu = 1 / |A|^2 and `threshold` = mu tau."""
    a = grid.dictionary().astype(y.dtype)
    back = a.conj() / float(np.linalg.norm(a, 2)) ** 2
    x = np.zeros((len(y), grid.size), y.dtype)
    for _ in range(iterations):
        x = _soft(x + (y - x @ a.T) @ back, threshold)
    return x


def admm(
    y: Complex, grid: Grid, *, iterations: int = 50, threshold: float = 0.1, rho: float = 1.0
) -> Complex:
    """x of the last iteration, with `threshold` = tau / rho."""
    a = grid.dictionary()
    back = (a.conj().T @ np.linalg.inv(a @ a.conj().T + rho * np.eye(len(a)))).T.astype(y.dtype)
    forward = a.T.astype(y.dtype)
    x = z = v = np.zeros((len(y), grid.size), y.dtype)
    for _ in range(iterations):
        x = z - v + (y - (z - v) @ forward) @ back
        z = _soft(x + v, threshold)
        v = v + x - z
    return x
