"""Errors that change with the direction, which no gains mend.

They repeat: all lone targets in one direction depart from a plane wave alike, at whatever range.
What a second target adds to a cell does not, or else it is of more than rank one.
"""

import numpy as np

from thadmm.arrays.beamformer import energies
from thadmm.estimation.self_calibration import outside_rank_one
from thadmm_radar.calibration.pool import CellPool
from thadmm_radar.radar import Radar

# A cell counts if one wave leaves more than this many array errors, since a ghost takes only a part
# of that, and under this share. At most this part of it may lie outside rank one, and at least that
# part among channels of one height. All were chosen.
_GHOSTLY, _MOST_LEFT, _MOST_OUTSIDE, _LEAST_LEVEL = 1.25, 0.2, 0.1, 0.4
# Cells check each other within so many beam widths, from so many range bins apart. They agree if
# their errors differ by this share.
_NEAR_BEAMS, _APART_BINS, _MOST_DIFFERENCE = 0.4, 3, 0.15
# So many ranges must agree with their nearest neighbour, and this share of all that have one.
_FEWEST_RANGES, _LEAST_AGREEMENT = 6, 0.75


def errors_repeat(cells: CellPool, radar: Radar, array_error: float) -> bool:
    """Whether lone targets have errors beyond this share of their energy, and alike by direction."""
    noise, beams = cells.noise_shares(radar), radar.extractor.beams
    ghostly = (cells.left - 2 * noise > _GHOSTLY * array_error) & (cells.left < _MOST_LEFT)
    if ghostly.sum() < _FEWEST_RANGES:
        return False
    cells, noise = cells[ghostly], noise[ghostly]
    y = cells.snapshots[:, radar.antennas.channels] * radar.gains.model_signs
    outside, y = outside_rank_one(y, radar.antennas.receivers), y[:, radar.gains.live]
    frequencies = beams.strongest(y)[0]
    aligned = y * beams.steering(-frequencies)
    # A tall target, such as a person, can be of rank one, but only sets each height's amplitude.
    heights = (radar.antennas.tx_m + radar.antennas.rx_m)[radar.gains.live, 1]
    level = np.isclose(heights, heights[:, None])
    errors = (aligned - aligned @ (level / level.sum(axis=0))) / aligned.mean(axis=1, keepdims=True)
    lone = outside - noise < _MOST_OUTSIDE * cells.left
    lone &= energies(errors) / y.shape[1] - noise > _LEAST_LEVEL * cells.left
    if lone.sum() < _FEWEST_RANGES:
        return False
    errors, noise, bins, frequencies = (
        x[lone] for x in (errors, noise, cells.range_bins, frequencies)
    )
    gaps = np.where(
        np.abs(bins - bins[:, None]) < _APART_BINS, np.inf, beams.distances(frequencies)
    )
    nearest, checked = gaps.argmin(axis=1), gaps.min(axis=1) < _NEAR_BEAMS
    allowed = _MOST_DIFFERENCE * energies(errors) + (noise + noise[nearest]) * y.shape[1]
    agree = checked & (energies(errors - errors[nearest]) < allowed)
    ranges = len(np.unique(bins[agree] // _APART_BINS))
    return bool(ranges >= _FEWEST_RANGES and agree.sum() >= _LEAST_AGREEMENT * checked.sum())
