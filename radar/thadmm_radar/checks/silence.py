"""Receivers and transmitters that have fallen silent."""

import math

import numpy as np
from numpy.typing import NDArray

from thadmm_radar.calibration.pool import CellPool
from thadmm_radar.radar import Radar

# What is left of a dead antenna is leakage, 20 dB under the others, and noise, which seldom exceeds
# so many times its mean. A cell in which those pass -10 dB proves nothing.
_LEAKAGE, _NOISE_POWERS, _MOST_LEVEL = 0.01, 4.0, 0.1
# Echoes fade too: at one antenna, to a share x of their power with a chance of about x (Rayleigh).
# It is dead if that chance is under 1e-7 for echoes at three ranges or more, so many bins apart.
_FADE_CHANCE, _FEWEST_RANGES, _RANGE_BINS = 1e-7, 3, 3
# Fewer echoes suffice if it was heard before, and this chance then lasts for so many frames. Chosen.
_LASTING_CHANCE, _LASTING_FRAMES = 0.01, 16


def silent_channels(pool: CellPool, radar: Radar) -> tuple[NDArray[np.bool_], int]:
    """The cube's channels of the antennas that no echo reaches any more, and the frame since when."""
    antennas, since = radar.antennas, int(pool.frame[-1])
    live = radar.gains.live.reshape(antennas.tdm_slots, -1)
    power = np.abs(pool.snapshots[:, antennas.channels].reshape(-1, *live.shape)) ** 2
    silent = np.zeros_like(live)
    for others, channels in (1, silent), (0, silent.T):
        counts = live.sum(axis=others)
        own = power.sum(axis=1 + others) / np.maximum(counts, 1)
        # One receiver may have a spur of its own, which must not silence the others.
        usual = np.sort(own)[:, -1 - (np.count_nonzero(counts) > 3), None] + 1e-300
        levels, noise = own / usual, pool.noise_power[:, None] / usual
        limits = _LEAKAGE + _NOISE_POWERS * noise
        heard = levels > limits
        for n in np.flatnonzero(~heard[pool.frame == pool.frame[-1]].any(axis=0) & (counts > 0)):
            last_heard = pool.frame[heard[:, n]].max(initial=-1)
            proof = (pool.frame > last_heard) & (limits[:, 0] < _MOST_LEVEL)
            _, apart = np.unique(pool.range_bins[proof] // _RANGE_BINS, return_index=True)
            chance = math.prod(np.maximum(levels[:, n], noise[:, 0])[proof][apart].tolist())
            frames = np.unique(pool.frame[proof])
            lasting = last_heard >= 0 and len(frames) >= _LASTING_FRAMES
            if (len(apart) >= _FEWEST_RANGES and chance < _FADE_CHANCE) or (
                lasting and chance < _LASTING_CHANCE
            ):
                channels[n], since = True, min(since, int(frames[0]))
    return (silent & live).ravel(), since
