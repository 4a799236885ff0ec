"""Self-calibration from raw frames: which frames and cells `thadmm.self_calibrate` gets."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thadmm import Calibration
from thadmm.estimation.self_calibration import LEAST_SNR_DB, MOST_CELLS, declined
from thadmm_radar.calibration.pool import CellPool
from thadmm_radar.frames import StoredSource
from thadmm_radar.radar import Radar

# So many samples are looked at, in no fewer and no more frames than these, and so many cells of
# each. All were chosen to bound the time.
_SAMPLES, _FEWEST_FRAMES, _MOST_FRAMES, _CELLS_PER_FRAME = 3_000_000, 16, 200, 48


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
    most = min(max(_SAMPLES // math.prod(radar.antennas.shape), _FEWEST_FRAMES), _MOST_FRAMES)
    pools = list[CellPool]()
    for number, cube in enumerate(_spread(frames, most)):
        spectra = radar.spectra(cube)
        found = radar.detect(spectra)
        if len(peaks := found[found.strongest(_CELLS_PER_FRAME, LEAST_SNR_DB)]):
            cells = radar.cells(spectra, peaks)
            pools.append(CellPool.of(number, peaks, cells, np.arange(len(peaks))))
        if sum(map(len, pools)) >= MOST_CELLS:
            break
    if not pools:
        raise declined(f"there is no echo of {LEAST_SNR_DB} dB or more")
    return on_top_of(radar, CellPool.joined(pools).examined(radar).fit(radar).calibration)


def on_top_of(radar: Radar, found: Calibration) -> Calibration:
    """The whole calibration, from one that was `found` in cells which had the radar's gains."""
    gains = radar.gains
    applied = radar.antennas.in_board_order((gains.multipliers * gains.model_signs)[None])[0]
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
