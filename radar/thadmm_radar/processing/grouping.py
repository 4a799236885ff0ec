"""Peak grouping per beam: non-maximum suppression in range, Doppler and angle together.

A peak of the summed map can hide a neighbour in another direction. So around a shoulder, each
target is kept in the cell where the power of its own beam is highest, and placed at that beam's top.
The beams are zero-forcing, with diagonal loading (Van Trees, "Optimum Array Processing", 2002).
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from thadmm.arrays.beamformer import phasors
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.cells import Extractor, Reals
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
# Targets of two cells are duplicates within this many bins, if their steering vectors correlate so well.
_DUPLICATE_BINS, _DUPLICATE_CORRELATION = 1.3, 0.8
# Diagonal loading of the zero-forcing beams. Those of a close pair would amplify other directions.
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
    waves = _steering(targets, extractor)
    beams = _own_beams(spectra, own, targets.cell, waves, extractor)
    heights = beams[:, 1, 1] / (beams.max(axis=(1, 2)) + 1e-300)
    targets = replace(
        targets,
        range_bins=own.columns + peak_offset(beams[:, 1]),
        doppler_bins=doppler_peaks(spectra, own.rows(spectra), beams[:, :, 1]),
    )
    kept = heights >= np.where(own.shoulder, _SHOULDER_HEIGHT, _PEAK_HEIGHT)
    targets, ranks = targets[kept], (heights + 0.2 * ~own.shoulder)[kept]
    return Targets.joined(
        [every[~crowded], targets[~_duplicates(targets, ranks, waves[kept], loops)]]
    )


def _steering(targets: Targets, extractor: Extractor) -> NDArray[np.complex64]:
    """(targets, channels), of unit norm over the live channels."""
    antennas, live = extractor.antennas, extractor.gains.live
    azimuth, elevation = np.radians([targets.azimuth_deg, np.nan_to_num(targets.elevation_deg)])
    cosines = np.column_stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    places = (antennas.tx_m + antennas.rx_m) / antennas.profile.wavelength_m
    return phasors(-2 * np.pi * cosines @ places.T) * (live / np.sqrt(live.sum())).astype(
        np.float32
    )


def _own_beams(
    spectra: RangeDoppler,
    own: Detections,
    cell: NDArray[np.intp],
    waves: NDArray[np.complex64],
    extractor: Extractor,
) -> Reals:
    """(targets, 3, 3): each one's amplitude around its cell, with the cell's other targets nulled.

    `own` has each target's detection, and the targets of one `cell` follow one another.
    """
    starts = np.r_[True, cell[1:] != cell[:-1]]
    which = np.cumsum(starts) - 1
    slot = np.arange(len(cell)) - np.flatnonzero(starts)[which]
    centres = own[starts]
    rows = rows_around(spectra, centres.rows(spectra)).repeat(3, axis=1)
    columns = centres.columns[:, None] + np.tile([-1.0, 0.0, 1.0], 3)
    around = replace(centres[np.arange(len(centres)).repeat(9)], range_bins=columns.ravel())
    y = extractor.plane_waves(spectra, around, rows.ravel().astype(np.float64))[0].reshape(
        len(centres), 9, -1
    )
    steering = np.zeros((len(centres), slot.max() + 1, waves.shape[1]), np.complex128)
    steering[which, slot] = waves.conj()
    gram = steering @ steering.conj().mT + _LOADING * np.eye(steering.shape[1])
    return np.abs(np.linalg.solve(gram, steering @ y.mT))[which, slot].reshape(-1, 3, 3)


def _duplicates(
    targets: Targets, ranks: Reals, waves: NDArray[np.complex64], loops: int
) -> NDArray[np.bool_]:
    """The targets that another cell reports too, with a higher rank."""
    places = np.column_stack([(targets.doppler_bins + loops * 64) % loops, targets.range_bins])
    tree = KDTree(places, boxsize=[loops, 0])
    first, second = tree.query_pairs(_DUPLICATE_BINS, p=np.inf, output_type="ndarray").T
    alike = np.abs(np.sum(waves[first] * waves[second].conj(), axis=1)) > _DUPLICATE_CORRELATION
    lower = np.where(ranks[first] < ranks[second], first, second)
    duplicates = np.zeros(len(targets), np.bool_)
    duplicates[lower[alike & (targets.cell[first] != targets.cell[second])]] = True
    return duplicates
