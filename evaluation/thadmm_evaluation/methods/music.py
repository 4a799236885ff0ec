"""MUSIC on one snapshot, by forward-backward spatial smoothing. It needs a uniform array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Grid, LinearArray


def is_uniform(array: LinearArray) -> bool:
    """Whether the sorted positions are evenly spaced, and enough to smooth."""
    steps = np.diff(np.sort(array.positions))
    return array.size >= 4 and bool(np.allclose(steps, steps[0]))


def music(y: NDArray[Any], grid: Grid, *, targets: int, share: float = 0.6) -> NDArray[Any]:
    """1 / |noise subspace^H a|^(1/2), from sub-arrays of `share` of the elements.

    `targets` is the most that a scene may hold: too large a signal space only adds peaks, which
    the fit prunes, while too small a one loses targets.
    """
    order = np.argsort(grid.array.positions)
    length = round(share * len(order))
    forward = np.lib.stride_tricks.sliding_window_view(y[:, order], length, axis=1)
    windows = np.concatenate([forward, forward[:, :, ::-1].conj()], axis=1)
    _, vectors = np.linalg.eigh(windows.swapaxes(1, 2) @ windows.conj())
    noise = vectors[:, :, : max(1, length - targets)]
    leak = np.linalg.norm(noise.conj().swapaxes(1, 2) @ grid.dictionary()[order[:length]], axis=1)
    return 1 / np.sqrt(leak + 1e-12)
