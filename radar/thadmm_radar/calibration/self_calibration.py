"""Self-calibration from raw frames: which frames and cells `thadmm.self_calibrate` gets."""

import copy
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import thadmm
from thadmm import Calibration
from thadmm.estimation.self_calibration import LEAST_SNR_DB, declined
from thadmm_radar.frames import StoredSource
from thadmm_radar.processing.cells import Cells
from thadmm_radar.processing.detection import Detections
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.processing.unfolding import STILL_BINS, speeds
from thadmm_radar.radar import Radar

# So many samples are looked at, in no fewer and no more frames than these.
_SAMPLES, _FEWEST_FRAMES, _MOST_FRAMES = 3_000_000, 16, 200
_CELLS_PER_FRAME, _ENOUGH_CELLS = 48, 256
# A mover is taken to be faster if one wave explains this share of it there, and this much more.
_PLANE, _BETTER = 0.8, 0.15


def self_calibrate(radar: Radar, frames: StoredSource | Iterable[ArrayLike]) -> Calibration:
    """Find each channel's gain and phase from whatever targets these frames hold.

    Parameters
    ----------
    radar : Radar
        The result replaces any calibration that it has.
    frames : iterable of arrays of shape (loops, channels, samples)
        Up to 200 are used, from start to end. Of a `Capture` or a list, only those are read.

    Returns
    -------
    thadmm.Calibration
        For `Radar` and `thadmm.save_calibration`. It cannot tell where the board points.

    Raises
    ------
    InputError
        If the frames cannot show the gains, or the board needs none. The message says which.

    Examples
    --------
    >>> import numpy as np
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> scene = [Target(3.0, azimuth_deg=-35), Target(5.0), Target(7.0, azimuth_deg=30)]
    >>> errors = np.exp(1j * np.radians([0, 25, 25, 0] * 3))[:, None]
    >>> frames = [errors * cube for cube in simulate_frames(profile, scene, frames=2, snr_db=40)]
    >>> found = self_calibrate(Radar(profile), frames)
    >>> len(Radar(profile, calibration=found).points(frames[0]))
    3
    """
    radar = copy.copy(radar)
    radar.remove_static = False  # What stands still serves as well.
    pool = CellPool(radar)
    most = min(max(_SAMPLES // math.prod(radar.antennas.shape), _FEWEST_FRAMES), _MOST_FRAMES)
    for cube in _spread(frames, most):
        spectra = radar.spectra(cube)
        pool.add(spectra, radar.detect(spectra))
        if sum(map(len, pool.cells)) >= _ENOUGH_CELLS:
            break
    return pool.calibration()


class CellPool:
    """The strong peaks of the latest frames."""

    def __init__(self, radar: Radar) -> None:
        self.radar, self.cells = radar, deque[Cells](maxlen=_MOST_FRAMES)

    def add(self, spectra: RangeDoppler, found: Detections) -> None:
        """Keep the cells of one more frame."""
        peaks = found[found.strongest(_CELLS_PER_FRAME, LEAST_SNR_DB)]
        if len(peaks):
            self.cells.append(self.radar.cells(spectra, self._unfolded(spectra, peaks)))

    def _unfolded(self, spectra: RangeDoppler, peaks: Detections) -> Detections:
        """A folded speed leaves phase steps between the transmitters, which are not their gains."""
        if self.radar.antennas.tdm_slots == 1 or len(spectra.power) <= 2:
            return peaks
        bins, shares = speeds(spectra, peaks, self.radar.extractor)
        faster = shares.max(axis=1) > np.maximum(_PLANE, shares[:, 0] + _BETTER)
        best = shares.argmax(axis=1) * (faster & (np.abs(peaks.doppler_bins) >= STILL_BINS))
        return replace(peaks, doppler_bins=bins[range(len(bins)), best])

    def calibration(self) -> Calibration:
        """From the cells so far, with the gains that they had already."""
        antennas, gains = self.radar.antennas, self.radar.gains
        if not self.cells:
            raise declined(f"there is no echo of {LEAST_SNR_DB} dB or more")
        cells = Cells.joined(self.cells)
        found = thadmm.self_calibrate(
            antennas.board.array.with_spacing(antennas.spacing),
            cells.snapshots,
            cells.noise_power,
            len(antennas.board.receivers),
            ignore_channels=gains.ignored,
        )
        applied = antennas.in_board_order((gains.multipliers * gains.model_signs)[None])[0]
        whole = found.gains / np.where(applied == 0, 1, applied)
        return replace(found, gains=whole, range_bias_m=gains.range_bias_m)


def _spread(frames: Any, most: int) -> Iterable[ArrayLike]:
    """At most so many, in an order of which every beginning covers the whole capture."""
    if not (hasattr(frames, "__len__") and hasattr(frames, "__getitem__")):
        stream, frames, step = frames, [], 1
        for number, cube in enumerate(stream):
            if number % step == 0:
                frames.append(np.array(cube))
            if len(frames) > most:
                frames, step = frames[::2], 2 * step
    numbers = np.linspace(0, len(frames) - 1, min(most, len(frames))).round().astype(int)
    order = np.argsort(np.arange(len(numbers)) * (1 + math.sqrt(5)) / 2 % 1)  # The golden ratio.
    dropped = frames.dropped if isinstance(frames, StoredSource) else ()
    return (frames[number] for number in numbers[order].tolist() if number not in dropped)
