"""What a radar needs to know of a target list: how much is found, how much is ghost, how exact."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from thadmm import Frame, Scenes
from thadmm.arrays.planar import Array, coordinates

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Detection:
    """The mean over scenes of the share of targets found, and of the number of ghosts."""

    found: float
    ghosts: float


def difference(array: Array, f: Floats, g: Floats) -> Floats:
    """f - g, the short way round along each axis whose frequencies form a circle."""
    periods = np.array([axis.period or 0.0 for axis in array.axes])
    gap = f - g
    return gap - periods * np.rint(gap / np.where(periods, periods, np.inf))


def _errors(scenes: Scenes, estimates: Frame | Floats) -> Floats:
    """(B, targets, estimates, D): each estimate's frequency less each target's."""
    array, dims = scenes.array, len(scenes.array.axes)
    if isinstance(estimates, Frame):
        f = array.frequencies(estimates.angles_deg, estimates.elevations_deg)
    else:
        f = array.frequencies(estimates)
    truth = scenes.frequencies.reshape(len(scenes), scenes.frequencies.shape[1], 1, dims)
    return difference(array, f.reshape(len(f), 1, f.shape[1], dims), truth)


def matches(scenes: Scenes, estimates: Frame | Floats, tolerance: ArrayLike) -> NDArray[np.int64]:
    """(B, K): for each target the estimate that is matched to it, or -1.

    `estimates` are a frame, or a line's NaN-padded angles. The match is one to one, within the
    ellipse that has `tolerance` in f along each axis; of the largest matchings, it is the closest.
    """
    distances = np.linalg.norm(_errors(scenes, estimates) / np.asarray(tolerance), axis=3)
    near = distances <= 1
    matched = np.where(near.any(axis=2), near.argmax(axis=2), -1)
    contested = (near.sum(axis=1) > 1).any(axis=1) | (near.sum(axis=2) > 1).any(axis=1)
    for row in np.flatnonzero(contested):
        targets, chosen = linear_sum_assignment(np.where(near[row], distances[row], near[row].size))
        matched[row] = -1
        matched[row, targets] = np.where(near[row, targets, chosen], chosen, -1)
    return matched


def detection(scenes: Scenes, estimates: Frame | Floats, tolerance: ArrayLike) -> Detection:
    """Count what `matches` finds; every other estimate is a ghost."""
    hits = np.sum(matches(scenes, estimates, tolerance) >= 0, axis=1)
    angles_deg = estimates.angles_deg if isinstance(estimates, Frame) else estimates
    ghosts = np.isfinite(angles_deg).sum(axis=1) - hits
    return Detection(float(np.mean(hits / np.maximum(scenes.counts, 1))), float(ghosts.mean()))


def all_found(scenes: Scenes, estimates: Frame, tolerance: ArrayLike) -> float:
    """The share of scenes in which no target is missed."""
    hits = np.sum(matches(scenes, estimates, tolerance) >= 0, axis=1)
    return float(np.mean(hits == scenes.counts))


def errors_in_std(scenes: Scenes, frame: Frame, tolerance: ArrayLike) -> Floats:
    """The error in angle of every target that is found, over its `std_deg`."""
    matched = matches(scenes, frame, tolerance)
    rows, targets = np.nonzero(matched >= 0)
    chosen = rows, matched[rows, targets]
    errors = frame.angles_deg[chosen] - scenes.angles_deg[rows, targets]
    return np.abs(errors) / frame.std_deg[chosen]


def frontier(curve: Iterable[Detection]) -> list[Detection]:
    """The operating points that find more than every one with fewer ghosts, by their ghosts."""
    best: list[Detection] = []
    for point in sorted(curve, key=lambda p: (p.ghosts, -p.found)):
        if not best or point.found > best[-1].found:
            best.append(point)
    return best


def found_at(curve: Iterable[Detection], ghosts: float) -> float:
    """The most that is found at this ghost rate, by one operating point or by a mix of two."""
    points = frontier([Detection(0, 0), *curve])
    under = [p for p in points if p.ghosts <= ghosts]
    mixes = (
        p.found + (q.found - p.found) * (ghosts - p.ghosts) / (q.ghosts - p.ghosts)
        for p in under
        for q in points
        if q.ghosts > ghosts
    )
    return max([*(p.found for p in under), *mixes])


def cramer_rao(scenes: Scenes) -> Floats:
    """The least variance of each of `scenes.frequencies`, for scenes that all have K targets.

    With D = dA/df diag(x) and P the projection off A's span, it is noise / 2 diag(Re(D^H P D)^-1).
    """
    a = scenes.array.steering(scenes.frequencies).swapaxes(1, 2)
    waves = a * scenes.amplitudes[:, None, :]
    d = 2j * np.pi * waves[..., None] * coordinates(scenes.array)[:, None, :]
    d = d.reshape(*a.shape[:2], -1)
    free = d - a @ (np.linalg.pinv(a) @ d)
    variances = np.diagonal(np.linalg.inv((d.conj().swapaxes(1, 2) @ free).real), axis1=1, axis2=2)
    return (scenes.noise_power[:, None] / 2 * variances).reshape(scenes.frequencies.shape)


def rmse_over_bound(scenes: Scenes, estimates: Frame | Floats, axis: int = 0) -> float:
    """For one target a scene: the strongest estimate's RMSE in f over the bound, where there is one."""
    errors = _errors(scenes, estimates)[:, 0, 0, axis]
    ratios = (errors**2 / cramer_rao(scenes).reshape(len(scenes), -1)[:, axis])[np.isfinite(errors)]
    return float(np.sqrt(ratios.mean())) if ratios.size else np.nan
