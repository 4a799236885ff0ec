"""The noise estimate and threshold of a variant of the ordered-statistic CFAR (Rohling, 1983).

The statistic is a median of medians, which targets hardly move, so it needs no guard cells.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.special
from numpy.typing import NDArray

from thadmm_radar.processing.range_doppler import RangeDoppler

# Training cells per estimate, and the most range bins to either side over which noise counts as flat.
# Chosen: with 512 cells, the estimate's own scatter raises the threshold by under 0.2 dB.
_TRAINING_CELLS, _FEWEST_BINS, _MOST_BINS = 512, 6, 32
# A median of n windowed cells is as steady as a mean of about this share of n independent ones: a
# median's 2 / pi, over the 1.94 bins that Hann's window ties together.
_EFFICIENCY = 0.3
# A range bin has a floor of its own when its median is this many deviations over the thermal noise,
# which noise does once in 30,000 bins.
_RAISED_DEVIATIONS = 4.0
# A main lobe fills four Doppler bins, so among fewer than this two targets can own the median.
_FEWEST_FOR_RAISED = 13
# The share of the ranges that are taken to be free of clutter. It is more than the tenth in which a
# receiver's filter falls off, and elsewhere the noise is flat to this factor (OpenRadar's AWR1642).
_QUIET, _RIPPLE = 0.2, 1.5
# Without noise, the rounding of the strongest echo would pass for targets: 90 dB under it.
_ROUNDING_SHARE = 1e-9
_TINY = float(np.finfo(np.float32).tiny)
# So many cells measure each channel's noise to about 13%, and equal channels then count for at least
# this share of their number.
_CHANNEL_CELLS, _EQUAL_SHARE = 128, 0.9


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """Mean powers per range bin. A cell is detected over `factor` times its `floor`.

    The floor is the thermal noise, or more where phase noise spreads a strong echo over all speeds.
    """

    thermal: NDArray[np.float32]
    floor: NDArray[np.float32]
    factor: float


def estimate_noise(spectra: RangeDoppler, false_alarm: float) -> NoiseEstimate:
    """The median over Doppler, and over the range bins around, which follows the receiver's filter.

    Still objects fill the Doppler bins -1 to 1, so those are no training cells if there are others.
    """
    moving = slice(2, -1) if len(spectra.power) > 3 else slice(None)
    rows, bins = spectra.power[moving].shape
    channels = _noisy_channels(spectra.values[moving])
    own = medians(spectra.power[moving].T)
    thermal = floor = medians(own[neighbours := _neighbours(rows, bins)])
    if rows >= _FEWEST_FOR_RAISED:
        raised = own > thermal * (1 + _RAISED_DEVIATIONS / math.sqrt(_EFFICIENCY * rows * channels))
        floor = np.where(raised, own, thermal)
    else:
        thermal = floor = _under_clutter(thermal, own, neighbours, channels)
    least = np.float32(max(_ROUNDING_SHARE * float(spectra.power.max()), _TINY))
    to_mean, factor = _distribution(false_alarm, rows * _width(rows, bins), channels)
    thermal, floor = (np.maximum(median * to_mean, least) for median in (thermal, floor))
    return NoiseEstimate(thermal, floor, factor)


def _under_clutter(
    median: NDArray[np.float32],
    own: NDArray[np.float32],
    neighbours: NDArray[np.intp],
    channels: float,
) -> NDArray[np.float32]:
    """Few loops leave no Doppler bin free of clutter, so the quietest ranges must tell the noise.

    They cap the `median` wherever the bins' `own` powers scatter about it more than noise does. Where
    they do not, it is the receiver that raised the noise.
    """
    quiet, low, middle, high = scipy.special.gammaincinv(channels, [_QUIET, 0.25, 0.5, 0.75])
    cap = np.float32(_RIPPLE * middle / quiet) * np.sort(own)[int(_QUIET * len(own))]
    around, quarter = (
        np.sort((own / (median.astype(float) + _TINY))[neighbours]),
        neighbours.shape[1] // 4,
    )
    rough = around[:, -1 - quarter] > np.float32(_RIPPLE * high / low) * around[:, quarter]
    return np.where(rough, np.minimum(median, cap), median)


def _noisy_channels(values: NDArray[np.complex64]) -> float:
    """How many equal channels would vary as these do, dead ones and all (Satterthwaite, 1946)."""
    rows, channels, bins = values.shape
    step = max(1, rows // 8)
    sample = values[::step, :, :: max(1, bins * (rows // step) // _CHANNEL_CELLS)]
    powers = medians(np.abs(sample).transpose(1, 0, 2).reshape(channels, -1)).astype(float) ** 2
    count = powers.sum() ** 2 / (powers @ powers) if powers @ powers > 0 else channels
    return round(2 * count) / 2 if count < _EQUAL_SHARE * channels else channels


@lru_cache(maxsize=64)
def _distribution(false_alarm: float, cells: int, channels: float) -> tuple[np.float32, float]:
    """The mean over the median of a cell's power, a gamma variable; and the threshold.

    That is the multiple of its estimate that noise exceeds with this chance, by the F distribution.
    """
    training = channels * max(1.0, _EFFICIENCY * cells)
    share = scipy.special.betaincinv(training, channels, false_alarm)
    to_mean = channels / scipy.special.gammaincinv(channels, 0.5)
    return np.float32(to_mean), float(training / channels * (1 / share - 1))


def _width(rows: int, bins: int) -> int:
    return (
        2 * min(max(_FEWEST_BINS, _TRAINING_CELLS // (2 * rows)), _MOST_BINS, (bins - 1) // 2) + 1
    )


@lru_cache(maxsize=8)
def _neighbours(rows: int, bins: int) -> NDArray[np.intp]:
    """(bins, width): the range bins around each one, mirrored at the ends."""
    width = _width(rows, bins)
    padded = np.pad(np.arange(bins), width // 2, "reflect")
    return padded[np.arange(bins)[:, None] + np.arange(width)]


def medians(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Along the last axis. NumPy's vectorised sort is several times as quick as its `median`."""
    ordered = np.array(values, order="C")
    ordered.sort()
    size = ordered.shape[-1]
    return (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2
