"""Which order a frame's words are in. Read in a wrong one, every echo breaks into several."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from thadmm_radar.processing.range_doppler import range_doppler
from thadmm_radar.sources.words import Layout, Words, chirp_by_chirp

# These margins are empirical. `hard_scenes` in tests/radar/test_raw_files.py holds them to noise,
# offsets, interference, clipping and walls, in frames of 1 and 16 loops.
# One order is better if its score is so many times another's. Faint echoes and real samples show
# less, by more luck.
_CLEARLY, _CLEARLY_IF_FAINT, _CLEARLY_IF_REAL = 1.2, 1.45, 1.7
# The profile mostly knows its lanes, but never what the recorder did.
_OTHER_LANES = 0.8
# Over the noise: a cell that counts as lit, one that can only be an echo, and a strong echo.
_LIT, _ECHO, _STRONG = 4, 12, 100
# Noise lights a few cells too.
_LIT_BY_CHANCE = 5
# Neither noise nor echoes reach so many times the median size of a word; another radar does.
_INTERFERENCE, _BLANKED_WORDS, _MOST_CHIRPS_HIT = 10, 33, 0.7
_FEW_LOOPS, _FEWEST_CELLS = 8, 32
# Set on rooms, walkers and lone targets in 1 to 8 loops, so that no packed frame passed for plain.
_RANK_FACTOR, _RANK_MARGIN = 1.1, 1.5


def best_order(words: Words, layouts: list[Layout]) -> Layout | None:
    """The layout that the echoes clearly show, or None. The first is the one that was stated.

    A lone echo near a quarter of the sample rate looks alike on two lanes, reordered or not.
    """
    antennas, fallback = layouts[0].antennas, None
    if antennas.shape[0] * antennas.shape[2] < _FEWEST_CELLS:
        return None
    priors = [
        1 if antennas.real or one.lanes == layouts[0].lanes else _OTHER_LANES for one in layouts
    ]
    for view in _views(words.reshape(antennas.shape[0], antennas.tdm_slots, -1)):
        ratings = _ratings(one.unpack(view) for one in layouts)
        scores = np.array([score for score, _ in ratings]) * priors
        best = int(scores.argmax())
        if (peak := ratings[best][1]) < (_ECHO if len(view) == antennas.shape[0] else _STRONG):
            continue
        faint = peak < _STRONG or len(view) < _FEW_LOOPS
        clearly = _CLEARLY_IF_REAL if antennas.real else _CLEARLY_IF_FAINT if faint else _CLEARLY
        if scores[best] > clearly * np.delete(scores, best).max(initial=0):
            return layouts[best]
        if scores[best] > clearly * scores[0]:
            fallback = layouts[best]
    return fallback


def best_packing(words: Words, layout: Layout, counts: list[int]) -> int | None:
    """How many chirps each receiver sends in a row: 1 or one of `counts`, or 0 if that is unclear.

    Under a wrong count the receivers take turns in each channel, which spreads an echo over Doppler.
    Few loops hardly show that, but a plain frame shows by its rank. One without echoes gives None.
    """
    level = _levelled(words.reshape(*layout.antennas.shape[:2], -1))
    cubes = [layout.unpack(chirp_by_chirp(level, count, layout)) for count in (1, *counts)]
    scores, peaks = np.array(_ratings(cubes)).T
    if peaks.max() < _ECHO:
        return None
    faint = peaks.max() < _STRONG or len(level) < _FEW_LOOPS
    clearly = _CLEARLY_IF_FAINT if faint else _CLEARLY
    if scores[1:].max() > clearly * scores[0]:
        return counts[scores[1:].argmax()]
    if scores[0] > clearly * scores[1:].max():
        return 1
    plain, *others = (_beyond_rank_one(cube, layout.antennas.receivers) for cube in cubes)
    return int(_RANK_FACTOR * plain + _RANK_MARGIN < min(others))


def _beyond_rank_one(cube: NDArray[Any], receivers: int) -> float:
    """An echo's chirps x receivers have rank one. The log of the rest, summed over the range bins."""
    bins = np.fft.fft(cube * np.hanning(cube.shape[2])).reshape(-1, receivers, cube.shape[2])
    powers = np.linalg.svd(bins.transpose(2, 0, 1), compute_uv=False) ** 2
    noise = np.quantile(powers.sum(axis=1), 0.25) + 1e-9
    return float(np.log1p(powers[:, 1:].sum(axis=1) / (_LIT * noise)).sum())


def _ratings(cubes: Iterable[NDArray[Any]]) -> list[tuple[float, float]]:
    maps = [range_doppler(cube).power.astype(np.float64) + 1e-9 for cube in cubes]
    medians = [float(np.median(power)) for power in maps]
    return [_rate(*each, min(medians)) for each in zip(maps, medians, strict=True)]


def _rate(power: NDArray[np.float64], median: float, noise: float) -> tuple[float, float]:
    """A score that is high where the power gathers in few cells, and the peak over the noise.

    The second moment sees strong copies of an echo, and the count of lit cells sees faint ones.
    """
    floor = np.maximum(np.median(power, axis=0), median) if len(power) >= _FEW_LOOPS else median
    sharpness = 1 + np.mean(np.where(power > _LIT * floor, power, 0) ** 2) / np.mean(power) ** 2
    lit = np.count_nonzero(power > _LIT * noise)
    return float(sharpness / (lit + _LIT_BY_CHANCE)), float((power / floor).max())


def _views(chirps: Words) -> Iterator[Words]:
    """Ever closer looks at (loops, slots, words). None depends on the order within a chirp."""
    if len(chirps) > _FEW_LOOPS:
        yield _levelled(chirps[:_FEW_LOOPS])
    yield _levelled(chirps)
    if len(chirps) >= _FEW_LOOPS:  # What moves tells even beside the receivers' offsets.
        yield _levelled(chirps, moving=True)


def _levelled(chirps: Words, *, moving: bool = False) -> Words:
    """Without the mean, and without interference and its flanks, which wrong orders sharpen."""
    values = chirps - chirps.mean(dtype=np.float32)
    sizes = np.abs(values)
    hit = sizes > _INTERFERENCE * (np.median(sizes.ravel()[::7]) + 1)
    clean = ~(maximum_filter1d(hit, _BLANKED_WORDS) if hit.any() else hit)
    if hit.any(axis=2).mean() > _MOST_CHIRPS_HIT:  # What is left would pass for an echo.
        clean[:] = False
    if moving:
        values -= (values * clean).sum(axis=0) / np.maximum(clean.sum(axis=0), 1)
    return (values * clean).round().clip(-(2**15), 2**15 - 1).astype(np.int16)
