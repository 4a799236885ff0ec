"""Constant-false-alarm-rate (CFAR) detection, with peak grouping and side-lobe suppression.

A *peak* is the highest of its 3 x 3 cells. A *shoulder* is another cell over the threshold whose
snapshot is no multiple of a higher neighbour's, so that it may hide a target in another direction.
Side lobes are bounded by the envelope of Hann's window (Harris, Proc. IEEE 66(1), 1978).
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.support.jit import inner, kernel
from thadmm_radar.columns import Columns
from thadmm_radar.processing.cfar import estimate_noise
from thadmm_radar.processing.range_doppler import (
    RangeDoppler,
    doppler_peaks,
    peak_offset,
    rows_around,
)

# Noise then gives a map of 256 by 64 cells one false detection in 60 frames.
DEFAULT_FALSE_ALARM = 1e-6
# The transmitters leak into range bin 0 or 1, and the window's main lobe takes that two bins further.
LEAKAGE_BINS = 3

# A peak's place is taken to be known to this many bins. Half a bin off on both axes, its bin has
# this share of its top: Hann's scalloping, (8 / 3 pi)^2.
_SLACK_BINS, _LEAST_GAIN = 0.25, 0.72
# Side lobes under this share of the noise power move the threshold by under 0.2 dB.
_NEGLIGIBLE = 1e-3
# Half the width of the window's main lobe, in bins.
_MAIN_LOBE = 2.0


@dataclass(frozen=True, eq=False)
class Detections(Columns):
    """The detected cells of one frame, by range. Each array has one entry per cell.

    Attributes
    ----------
    doppler_bins, range_bins : ndarray of float
        Where the peak lies, between the bins. Doppler bins run from -loops / 2 to loops / 2.
    power, noise_power : ndarray of float
        Per channel, in the peak's bin. The noise is the thermal noise at that range.
    leak_power : ndarray of float
        The most that the side lobes and the phase noise of stronger peaks can put there.
    shoulder : ndarray of bool
        True of a cell that is no peak. `Radar.detect` adds those that may hide a target.
    image : ndarray of bool
        True of the mirror image of a strong echo. `Radar.detect` keeps those with `keep_ghosts`.

    Examples
    --------
    >>> from thadmm_radar import Radar, Target, example_profile, simulate_frames
    >>> radar = Radar(example_profile("iwr6843isk"))
    >>> cube = next(simulate_frames(radar.profile, [Target(4.0, azimuth_deg=30)], snr_db=40))
    >>> peaks = radar.detect(radar.spectra(cube))
    >>> (peaks.range_bins * radar.profile.range_bin_m).round(1)
    array([4.])
    """

    doppler_bins: NDArray[np.float64]
    range_bins: NDArray[np.float64]
    power: NDArray[np.float64]
    noise_power: NDArray[np.float64]
    leak_power: NDArray[np.float64]
    shoulder: NDArray[np.bool_] = None  # type: ignore[assignment]
    image: NDArray[np.bool_] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        self._fill(False)

    @property
    def columns(self) -> NDArray[np.intp]:
        """The whole range bins.

        :meta private:
        """
        return np.rint(self.range_bins).astype(np.intp)

    def strongest(self, most: int, least_snr_db: float) -> NDArray[np.intp]:
        """The numbers of the strongest peaks, in falling order, beyond the transmitters' leakage.

        :meta private:
        """
        strong = self.power > 10 ** (least_snr_db / 10) * (self.noise_power + self.leak_power)
        rows = np.flatnonzero(
            strong & ~(self.shoulder | self.image) & (self.range_bins > LEAKAGE_BINS)
        )
        return rows[np.argsort(-self.power[rows])[:most]]

    def at_most(self, count: int) -> "Detections":
        """No more than so many: the peaks before the shoulders, and of each kind the strongest.

        :meta private:
        """
        if len(self) <= count:
            return self
        return self[np.sort(np.lexsort((-self.power / self.noise_power, self.shoulder))[:count])]

    def rows(self, spectra: RangeDoppler) -> NDArray[np.intp]:
        """The whole Doppler bins in which the targets show.

        :meta private:
        """
        return np.rint(visible_bins(spectra, self.doppler_bins)).astype(np.intp)


def visible_bins(spectra: RangeDoppler, doppler_bins: NDArray[np.float64]) -> NDArray[np.float64]:
    """Where to read tones. What static removal leaves of one within a bin of 0 is in bin 1 or -1."""
    if not spectra.static_removed:
        return doppler_bins
    loops = len(spectra.power)
    folded = doppler_bins - loops * np.rint(doppler_bins / loops)
    return doppler_bins + (np.abs(folded) < 1) * (np.copysign(1, folded) - folded)


def check_false_alarm(chance: float) -> float:
    """The chance as a float, or an `InputError`."""
    if not isinstance(chance, Real) or not 1e-30 <= float(chance) <= 0.1:
        raise InputError(f"`cfar_false_alarm` must be from 1e-30 to 0.1, not {chance!r:.40}")
    return float(chance)


def detect(spectra: RangeDoppler, *, cfar_false_alarm: float = DEFAULT_FALSE_ALARM) -> Detections:
    """The peaks that stand out from the noise, and from the side lobes of stronger peaks.

    Parameters
    ----------
    spectra : RangeDoppler
    cfar_false_alarm : float, default 1e-6
        The chance that noise in one range-Doppler cell passes the threshold.

    Returns
    -------
    Detections
        Without range bin 0, which holds the receivers' offset.

    Raises
    ------
    InputError
        If the chance is out of range.

    Examples
    --------
    >>> import numpy as np
    >>> from thadmm_radar import range_doppler
    >>> loop, _, sample = np.ogrid[:16, :4, :64]
    >>> tone = np.exp(2j * np.pi * (-3 * loop / 16 + 10.25 * sample / 64))
    >>> found = detect(range_doppler(tone + np.random.default_rng(0).normal(0, 0.01, (16, 4, 64))))
    >>> found.doppler_bins.round(2), found.range_bins.round(2)
    (array([-3.]), array([10.25]))
    """
    return detect_cells(spectra, check_false_alarm(cfar_false_alarm), math.inf)


def detect_cells(spectra: RangeDoppler, false_alarm: float, shoulder_share: float) -> Detections:
    """The peaks, and the shoulders that differ from their neighbour by this share of its power.

    With a share of 0 it gives every cell over the threshold.
    """
    loops, _, bins = spectra.values.shape
    power, noise = spectra.power, estimate_noise(spectra, false_alarm)
    room = np.empty((loops * bins, 3), np.int32)
    limits, emptied = noise.floor * np.float32(noise.factor), spectra.static_removed
    cells = room[: _scan(spectra.values, power, limits, emptied, shoulder_share, room)]
    cells = cells[np.argsort(cells[:, 1], kind="stable")]
    (rows, columns, peak), levels = cells.T, np.empty((9, len(cells)))
    around = rows_around(spectra, rows) % loops
    _read_levels(cells, around, power, noise.floor, noise.thermal, levels)
    here, floor, thermal = levels[:3]
    doppler = (doppler_peaks(spectra, rows, levels[3:6].T) + loops / 2) % loops - loops / 2
    ranges = columns + peak_offset(levels[6:].T)
    leaks = np.zeros((2, len(here)))
    if shoulder_share:
        _side_lobes(cells, doppler % loops, ranges, here, floor, loops, spectra.samples, leaks)
    clear_of_all, clear_of_far = np.sqrt(here) > np.sqrt(noise.factor * floor) + leaks
    # A peak that another's main lobe could explain is judged by its direction, like a shoulder.
    shoulder = (peak == 0) | ~clear_of_all
    leak = np.maximum(np.where(shoulder, leaks[1], leaks[0]) ** 2, floor * (floor > thermal))
    kept = (~shoulder | (clear_of_far & (shoulder_share < math.inf))) & (columns > 0)
    found = Detections(doppler, ranges, here, thermal, leak, shoulder)
    return found if kept.all() else found[kept]


@kernel
def _scan(
    values: NDArray[np.complex64],
    power: NDArray[np.float32],
    limits: NDArray[np.float32],
    static_removed: bool,
    shoulder_share: float,
    cells: NDArray[np.int32],
) -> int:
    """Write the row and column of each peak and shoulder, and whether it is a peak."""
    loops, channels, bins = values.shape
    count = 0
    for row in range(int(static_removed), loops):
        # A slow target shows on both sides of the emptied row, so those two rows are neighbours.
        over = loops - 1 if row == int(static_removed) else row - 1
        under = int(static_removed) if row == loops - 1 else row + 1
        for k in range(bins):
            here = power[row, k]
            if here <= limits[k]:
                continue
            top, top_row, top_k = here, row, k
            for j in (over, row, under):
                for i in (k - 1 if k else bins - 1, k, k + 1 if k + 1 < bins else 0):
                    earlier = j * bins + i < top_row * bins + top_k
                    if power[j, i] > top or (power[j, i] == top and earlier):
                        top, top_row, top_k = power[j, i], j, i
            peak = top_row == row and top_k == k
            if not peak and shoulder_share > 0:
                if here <= shoulder_share * top:
                    continue
                unexplained = here > 0
                for j in (over, row, under):
                    for i in (k - 1 if k else bins - 1, k, k + 1 if k + 1 < bins else 0):
                        other = power[j, i]
                        if unexplained and (other > here or (j == top_row and i == top_k)):
                            product = 0j
                            for m in range(channels):
                                product += values[row, m, k] * values[j, m, i].conjugate()
                            shared = (product.real**2 + product.imag**2) / (channels**2 * other)
                            unexplained = here - shared > max(limits[k], shoulder_share * other)
                if not unexplained:
                    continue
            cells[count, 0], cells[count, 1], cells[count, 2] = row, k, peak
            count += 1
    return count


@kernel
def _read_levels(
    cells: NDArray[np.int32],
    around: NDArray[np.intp],
    power: NDArray[np.float32],
    floor: NDArray[np.float32],
    thermal: NDArray[np.float32],
    levels: NDArray[np.float64],
) -> None:
    """Each cell's power, floor and thermal noise; then three amplitudes in Doppler, and in range."""
    bins = power.shape[1]
    for n in range(len(cells)):
        row, k = cells[n, 0], cells[n, 1]
        levels[0, n], levels[1, n], levels[2, n] = power[row, k], floor[k], thermal[k]
        for step in range(-1, 2):
            j = around[n, 1 + step]
            levels[4 + step, n] = math.sqrt(max(power[j, k] - levels[1, n], 0.0))
            levels[7 + step, n] = math.sqrt(max(power[row, (k + step) % bins] - levels[1, n], 0.0))


@kernel
def _side_lobes(
    cells: NDArray[np.int32],
    dopplers: NDArray[np.float64],
    ranges: NDArray[np.float64],
    powers: NDArray[np.float64],
    noise: NDArray[np.float64],
    loops: int,
    samples: int,
    leaks: NDArray[np.float64],
) -> None:
    """The greatest amplitude that a stronger peak can have in each cell, sorted by range.

    The second row of `leaks` leaves out the peaks whose main lobe reaches the cell.
    """
    rows, columns, peak = cells[:, 0], cells[:, 1], cells[:, 2]
    count, top = len(rows), 0.0
    for n in range(count):
        top = max(top, powers[n])
    for n in range(count):
        most = most_far = 0.0
        for step in (-1, 1):  # Outwards in range, which wraps around.
            m = n
            for _ in range(count - 1):
                m = count - 1 if m + step < 0 else 0 if m + step == count else m + step
                apart = abs(ranges[m] - columns[n])
                apart = min(apart, abs(samples - apart))
                attenuation = _attenuation(apart)
                if top < _NEGLIGIBLE * noise[n] * attenuation * attenuation:
                    break
                if peak[m] and powers[m] > powers[n]:
                    across = abs(dopplers[m] - rows[n])
                    across = min(across, abs(loops - across))
                    leak = powers[m] / (attenuation * _attenuation(across)) ** 2
                    most = max(most, leak)
                    most_far = max(most_far, leak * (max(apart, across) >= _MAIN_LOBE))
        leaks[0, n], leaks[1, n] = math.sqrt(most) / _LEAST_GAIN, math.sqrt(most_far) / _LEAST_GAIN


@inner
def _attenuation(bins: float) -> float:
    """How many times lower than its top the window's response is, at least, this far away."""
    x = max(bins - _SLACK_BINS, 0.0)
    return max(1.0, math.pi * x * (x * x - 1))
