"""The paper's three metrics on the grid, exactly as it defines them, and the ghosts it leaves out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Grid

# The paper's delta 1 and delta 2.
WINDOW_BINS = 2
LEAST_RATIO = 0.4


@dataclass(frozen=True)
class PaperScores:
    """`ghosts` counts, per snapshot, the peaks that would have passed for the weakest target had
    they been near it, and that are near none."""

    detection: float
    rmse_deg: float
    nmse_db: float
    ghosts: float


def peak_spectrum(spectra: NDArray[Any], grid: Grid) -> NDArray[np.float64]:
    """|spectra| at its local maxima, and zero elsewhere."""
    padded = np.pad(np.abs(spectra), [(0, 0), (1, 1)], mode="wrap" if grid.circular else "constant")
    middle = padded[:, 1:-1]
    return np.where((middle > padded[:, :-2]) & (middle >= padded[:, 2:]), middle, 0.0)


def paper_scores(spectra: NDArray[Any], truth: NDArray[np.complex128], grid: Grid) -> PaperScores:
    """Score (B, N) spectra. As in the paper, distance is a difference of indices and does not wrap.

    A target counts as detected if a peak within 2 bins has at least 0.4 of its magnitude; its
    error is that of the nearest such peak.
    """
    peaks = peak_spectrum(spectra, grid)
    rows, bins = np.nonzero(truth)
    offsets = sorted(range(-WINDOW_BINS, WINDOW_BINS + 1), key=abs)
    window = np.clip(bins[:, None] + offsets, 0, grid.size - 1)
    passes = peaks[rows[:, None], window] >= LEAST_RATIO * np.abs(truth[rows, bins])[:, None]
    detected = passes.any(axis=1)
    nearest = window[np.arange(len(bins)), passes.argmax(axis=1)]
    edge = grid.array.spacing
    angles = grid.array.angles_deg(np.clip(grid.frequencies, -edge, edge))

    def per_scene(values: NDArray[Any]) -> NDArray[Any]:
        return np.bincount(rows, values, minlength=len(truth))

    hits = per_scene(detected)
    errors = per_scene(detected * (angles[bins] - angles[nearest]) ** 2)[hits > 0] / hits[hits > 0]
    ratios = np.sum(np.abs(spectra - truth) ** 2, axis=1) / np.sum(np.abs(truth) ** 2, axis=1)
    peaks[rows[:, None], window] = 0
    weakest = np.where(truth != 0, np.abs(truth), np.inf).min(axis=1, keepdims=True)
    return PaperScores(
        detection=float(np.mean(hits / np.count_nonzero(truth, axis=1))),
        rmse_deg=float(np.sqrt(errors.mean())) if errors.size else np.nan,
        nmse_db=float(10 * np.log10(max(ratios.mean(), 1e-30))),
        ghosts=float(np.mean(np.sum(peaks >= LEAST_RATIO * weakest, axis=1))),
    )
