"""The strong peaks of the latest frames, from which the gains are found and on which they are tested."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.beamformer import energies
from thadmm.estimation.self_calibration import GainFit, fit_gains
from thadmm.fit.model_order import ERROR_SPREAD
from thadmm_radar.columns import Columns
from thadmm_radar.processing import tdm
from thadmm_radar.processing.cells import Cells, Reals, Snapshots
from thadmm_radar.processing.detection import Detections
from thadmm_radar.processing.unfolding import STILL_BINS
from thadmm_radar.radar import Radar

# A mover is taken to be faster if one wave leaves under this share of it there, and this much less.
# Both were chosen, so that errors of 25 degrees do not hide the right speed.
_FASTER_LEAVES, _FASTER_GAINS = 0.2, 0.15


@dataclass(frozen=True, eq=False)
class CellPool(Columns):
    """One row per peak, by frame and then by falling power.

    `snapshots` are as in `Cells`. `left` is the share of the energy that one wave leaves, which
    `examined` finds.
    """

    frame: NDArray[np.intp]
    snapshots: Snapshots
    noise_power: Reals
    range_bins: Reals
    doppler_bins: Reals
    left: Reals

    @classmethod
    def of(cls, number: int, found: Detections, cells: Cells, rows: NDArray[np.intp]) -> Self:
        """These `rows` of one frame's detections and cells."""
        return cls(
            np.full(len(rows), number),
            cells.snapshots[rows],
            cells.noise_power[rows],
            found.range_bins[rows],
            found.doppler_bins[rows],
            np.ones(len(rows)),
        )

    def noise_shares(self, radar: Radar) -> Reals:
        """The share of each cell's energy that is noise."""
        return self.noise_power * int(radar.gains.live.sum()) / energies(self.snapshots)

    def examined(self, radar: Radar) -> Self:
        """With `left`, and unfolded: a folded speed leaves phase steps which are no gains."""
        antennas, loops = radar.antennas, radar.profile.loops
        snapshots = self.snapshots.copy()
        y = snapshots[:, antennas.channels] * radar.gains.model_signs
        left = _one_wave_leaves(radar, y)
        bent = np.flatnonzero((np.abs(self.doppler_bins) >= STILL_BINS) & (left > _FASTER_GAINS))
        if len(bent) and antennas.tdm_slots > 1 and loops > 2:
            folds = np.arange(1.0, antennas.tdm_slots) * loops
            steps = tdm.motion_compensation(folds, antennas.slot_times, loops)
            tried = _one_wave_leaves(radar, (y[bent, None] * steps).reshape(-1, y.shape[1]))
            tried = tried.reshape(len(bent), -1)
            faster = tried.min(axis=1) < np.minimum(_FASTER_LEAVES, left[bent] - _FASTER_GAINS)
            left[bent[faster]] = tried.min(axis=1)[faster]
            snapshots[np.ix_(bent[faster], antennas.channels)] *= steps[tried[faster].argmin(1)]
        noise, signs = self.noise_power, radar.gains.model_signs
        if radar.gains.response:  # What it has not measured counts as noise.
            y, extra = radar.extractor.without_response(snapshots[:, antennas.channels] * signs)
            snapshots[:, antennas.channels], left = y * signs, _one_wave_leaves(radar, y)
            noise = noise + ERROR_SPREAD * extra * energies(y) / radar.gains.live.sum()
        return replace(self, snapshots=snapshots, noise_power=noise, left=left)

    def fit(self, radar: Radar) -> GainFit:
        """The gains that these cells need beyond the radar's; an `InputError` if there are none."""
        antennas, still = radar.antennas, np.abs(self.doppler_bins) < STILL_BINS
        # An inverted transmitter passes for a folded speed in all that moves, but not in the rest.
        inverted = still.any() and self.left[still].min() > _FASTER_LEAVES
        cells = (
            self[still] if inverted and len(np.unique(self.range_bins[still] // 2)) > 2 else self
        )
        return fit_gains(
            antennas.board.array.with_spacing(antennas.spacing),
            cells.snapshots,
            cells.noise_power,
            len(antennas.board.receivers),
            radar.gains.ignored,
        )


def _one_wave_leaves(radar: Radar, y: Snapshots) -> Reals:
    if wide := radar.extractor.wide:
        return 1 - wide.beams.strongest(y[:, wide.row])[1]
    return 1 - radar.extractor.beams.strongest(y[:, radar.gains.live])[1]
