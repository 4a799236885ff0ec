"""Peak grouping per beam: non-maximum suppression in range, Doppler and angle together.

A peak of the summed map can hide a neighbour in another direction. So around a shoulder, each
target is kept in the cell where the power of its own beam is highest, and placed at that beam's top.
The beams are zero-forcing, with diagonal loading (Van Trees, "Optimum Array Processing", 2002).
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from thadmm.support.jit import kernel
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.cells import Extractor, Reals, Snapshots
from thadmm_radar.processing.detection import Detections
from thadmm_radar.processing.range_doppler import (
    RangeDoppler,
    doppler_peaks,
    peak_offset,
    rows_around,
)
from thadmm_radar.processing.targets import Targets

# A target's beam must have this share of its highest amplitude in the 3 x 3 cells. So it passes in
# the cells within three quarters of a bin, and all but the highest of those are dropped as duplicates.
_SHOULDER_HEIGHT, _PEAK_HEIGHT = 0.7, 0.5
# Targets of two cells are duplicates within this many bins, if their steering vectors correlate so
# well. Resolved tones lie 2 bins apart under Hann's window, and 0.8 is a third of a beam width.
_DUPLICATE_BINS, _DUPLICATE_CORRELATION = 1.3, 0.8
# Diagonal loading of the zero-forcing beams. It holds the gain of a close pair's beams to 1 for a
# wave from any other direction: s / (s^2 + loading) is at most 1 / (2 sqrt(loading)).
_LOADING = 0.25
# No cell's target is reported that is 20 dB under a neighbouring cell.
_LEAST_SHARE = 0.01


def shoulder_share(antennas: Antennas) -> float:
    """By how much of its power a cell may differ from its neighbour, with one target in both.

    The channels see a target at slightly different ranges, so the window's flank tapers them.
    """
    spread_m = np.linalg.norm((antennas.tx_m + antennas.rx_m).std(axis=0)) / 2
    return max(_LEAST_SHARE, 2 * float(spread_m / antennas.profile.range_bin_m) ** 2)


def group(
    every: Targets, spectra: RangeDoppler, found: Detections, extractor: Extractor
) -> Targets:
    """The targets of lone peaks as they are, and those around shoulders once each."""
    if not found.shoulder.any():
        return every
    loops, bins = spectra.power.shape
    rows, columns = found.rows(spectra), np.minimum(found.columns, bins - 1)
    near = np.zeros((loops, bins + 2), np.bool_)
    down = rows_around(spectra, rows[found.shoulder])[..., None] % loops
    near[down, columns[found.shoulder, None, None] + np.arange(3)] = True
    crowded = near[rows % loops, columns + 1][every.cell]
    if not crowded.any():
        return every
    targets = every[crowded]
    own = replace(found[targets.cell], doppler_bins=targets.doppler_bins)
    # The targets of one cell follow one another, the strongest first.
    starts = np.flatnonzero(np.diff(targets.cell, prepend=-1, append=-1))
    sines, first = targets.sines, starts[:-1]
    waves = extractor.waves(own, sines)
    around = extractor.around(spectra, own[first], sines[first])
    beams, most = np.empty((len(targets), 3, 3)), np.diff(starts).max()
    room = np.empty((most, most + 9), np.complex128)
    _own_beams(around, waves, starts, room, beams.reshape(-1, 9))
    heights = beams[:, 1, 1] / (beams.max(axis=(1, 2)) + 1e-300)
    targets = replace(
        targets,
        range_bins=own.columns + peak_offset(beams[:, 1]),
        doppler_bins=doppler_peaks(spectra, own.rows(spectra), beams[:, :, 1]),
    )
    high = np.flatnonzero(heights >= np.where(own.shoulder, _SHOULDER_HEIGHT, _PEAK_HEIGHT))
    high = high[np.argsort(targets.range_bins[high])]
    ranks, kept = heights + 0.2 * ~own.shoulder, np.zeros(len(targets), np.bool_)
    kept[high] = True
    places = targets.cell, targets.range_bins, targets.doppler_bins
    _drop_duplicates(high, *places, loops, waves, ranks, kept)
    return Targets.joined([every[~crowded], targets[kept]])


@kernel
def _own_beams(
    around: Snapshots,
    waves: NDArray[np.complex64],
    starts: NDArray[np.intp],
    system: Snapshots,
    beams: Reals,
) -> None:
    """Each target's amplitude in the 9 snapshots Y `around` its cell, with the others there nulled.

    That is |(A^H A + loading I)^-1 A^H Y| for the cell's `waves` A, by Gauss-Jordan elimination.
    """
    for cell in range(len(starts) - 1):
        first, count = starts[cell], starts[cell + 1] - starts[cell]
        for i in range(count):
            for j in range(count + 9):
                total = 0j
                for m in range(waves.shape[1]):
                    other = waves[first + j, m] if j < count else around[cell, j - count, m]
                    total += waves[first + i, m].conjugate() * other
                system[i, j] = total + _LOADING * (i == j)
        for pivot in range(count):
            for i in range(count):
                factor = system[i, pivot] * ((i != pivot) / system[pivot, pivot].real)
                for j in range(pivot, count + 9):
                    system[i, j] -= factor * system[pivot, j]
        for i in range(count):
            for j in range(9):
                value = system[i, count + j]
                beams[first + i, j] = np.sqrt(value.real**2 + value.imag**2) / system[i, i].real


@kernel
def _drop_duplicates(
    by_range: NDArray[np.intp],
    cells: NDArray[np.intp],
    range_bins: Reals,
    doppler_bins: Reals,
    loops: int,
    waves: NDArray[np.complex64],
    ranks: Reals,
    kept: NDArray[np.bool_],
) -> None:
    """Of the targets listed `by_range`, those that another cell reports too, with a higher rank."""
    for place, i in enumerate(by_range):
        for j in by_range[place + 1 :]:
            if range_bins[j] - range_bins[i] > _DUPLICATE_BINS:
                break
            across = (doppler_bins[j] - doppler_bins[i]) % loops
            if cells[i] != cells[j] and min(across, loops - across) <= _DUPLICATE_BINS:
                total = 0j
                for m in range(waves.shape[1]):
                    total += waves[i, m] * waves[j, m].conjugate()
                if abs(total) > _DUPLICATE_CORRELATION:
                    kept[i if ranks[i] < ranks[j] else j] = False
