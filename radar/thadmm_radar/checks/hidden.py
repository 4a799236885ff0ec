"""Whether the array-error limit keeps a clear target out of a frame's points."""

import numpy as np

from thadmm.estimation.hidden import WITHOUT_LIMIT, hidden_advice, hidden_db
from thadmm_radar.radar import Radar, Stages

# The strongest peaks of one frame in so many are fitted again. Both were chosen to bound the time.
_PEAKS, FRAMES_PER_CHECK = 16, 16
# Under this SNR per channel, what lies 18 dB down is not well over the noise of one chip's 12 channels.
_LEAST_SNR_DB = 20


def hidden_target(radar: Radar, stages: Stages) -> str | None:
    """A note on the strongest such target. Only lone targets are tried, whose speed is not in doubt."""
    if not len(rows := stages.found.strongest(_PEAKS, _LEAST_SNR_DB)):
        return None
    cells = stages.cells[rows]
    fits = radar.estimate(cells)
    levels_db = hidden_db(fits, radar.estimate(cells, **WITHOUT_LIMIT))
    levels_db[(fits.counts != 1) | (np.asarray(fits.status) != "ok")] = np.nan
    if np.isnan(levels_db).all():
        return None
    row = np.nanargmax(levels_db)
    return f"at {cells.range_m[row]:.2f} m {hidden_advice(levels_db[row])}"
