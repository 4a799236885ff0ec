"""What a radar needs to know of a target list: how much is found, how much is ghost, how exact."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from thadmm import LinearArray, Scenes

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Detection:
    """The mean over scenes of the share of targets found, and of the number of ghosts."""

    found: float
    ghosts: float


def difference(array: LinearArray, f: Floats, g: Floats) -> Floats:
    """f - g, the short way round where frequencies form a circle."""
    gap = f - g
    return gap - array.period * np.rint(gap / array.period) if array.period else gap


def detection(scenes: Scenes, angles_deg: Floats, tolerance: float) -> Detection:
    """Match NaN-padded (B, K) angles to the truth one to one, within `tolerance` in f."""
    estimates = scenes.array.frequencies(angles_deg)
    gaps = difference(scenes.array, scenes.frequencies[:, :, None], estimates[:, None, :])
    near = np.abs(gaps) <= tolerance
    hits = near.sum(axis=(1, 2))
    contested = (near.sum(axis=1) > 1).any(axis=1) | (near.sum(axis=2) > 1).any(axis=1)
    for row in np.flatnonzero(contested):
        hits[row] = near[row][linear_sum_assignment(near[row], maximize=True)].sum()
    ghosts = np.isfinite(angles_deg).sum(axis=1) - hits
    return Detection(float(np.mean(hits / np.maximum(scenes.counts, 1))), float(ghosts.mean()))


def found_at(curve: Iterable[Detection], ghosts: float) -> float:
    """The most that is found at this ghost rate, by one operating point or by a mix of two."""
    points = [Detection(0, 0), *curve]
    under = [p for p in points if p.ghosts <= ghosts]
    mixes = (
        p.found + (q.found - p.found) * (ghosts - p.ghosts) / (q.ghosts - p.ghosts)
        for p in under
        for q in points
        if q.ghosts > ghosts
    )
    return max([*(p.found for p in under), *mixes])


def cramer_rao(scenes: Scenes) -> Floats:
    """The least variance of each frequency, (B, K), for scenes that all have K targets.

    With D = dA/df diag(x) and P the projection off A's span, it is noise / 2 diag(Re(D^H P D)^-1).
    """
    a = scenes.array.steering(scenes.frequencies).swapaxes(1, 2)
    d = 2j * np.pi * scenes.array.positions[:, None] * a * scenes.amplitudes[:, None, :]
    free = d - a @ (np.linalg.pinv(a) @ d)
    fisher = (d.conj().swapaxes(1, 2) @ free).real
    return scenes.noise_power[:, None] / 2 * np.diagonal(np.linalg.inv(fisher), axis1=1, axis2=2)


def rmse_over_bound(scenes: Scenes, angles_deg: Floats) -> float:
    """For one target a scene: the strongest estimate's RMSE in f over the bound, where there is one."""
    errors = difference(
        scenes.array, scenes.array.frequencies(angles_deg[:, 0]), scenes.frequencies[:, 0]
    )
    ratios = (errors**2 / cramer_rao(scenes)[:, 0])[np.isfinite(errors)]
    return float(np.sqrt(ratios.mean())) if ratios.size else np.nan
