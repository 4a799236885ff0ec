"""The scenes that methods are scored and timed on, and how near an estimate must be to count."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, LinearArray, PlanarArray, Scenes, observe, simulate
from thadmm.arrays.placement import place_targets
from thadmm.arrays.planar import Array
from thadmm_evaluation.radar_metrics import Detection, Floats, detection, difference

Seed = list[int]

# The scenes below are definitions, chosen and not measured; docs/evidence.md states them.
# The shares of a radar's cells that hold 1, 2 and 3 targets.
TYPICAL_SHARES = 0.7, 0.25, 0.05
# On a plane: the sector in azimuth and elevation, the targets' least distance in FFT bins, and
# the most by which they differ.
_SECTOR_DEG, _APART, _UNEQUAL_DB = (55, 20), 0.7, 10
# A target that has found no free direction after this many draws stays where it last fell.
_DRAWS = 300
# The least distance of `apart` on a line, in FFT bins.
_APART_ON_A_LINE = 0.85


def beam_widths(array: Array) -> Floats:
    """Per axis, in f: a bin of the unpadded FFT across the array, with its gaps filled."""
    return np.array([1 / (axis.aperture + 0.5 / axis.spacing) for axis in array.axes])


def tolerance(model: Estimator) -> Floats:
    """How near a match must be, per axis: two grid bins on a line, a quarter of an FFT bin on a plane."""
    if model.planar:
        return beam_widths(model.array) / 4
    return np.array([2 * model.grid.spans[0] / model.grid.size])


def scored(model: Estimator, scenes: Scenes, **options: Any) -> Detection:
    """Found and ghosts of `estimate_batch` with these options, within `tolerance`."""
    return detection(scenes, model.estimate_batch(scenes.snapshots, **options), tolerance(model))


def draw(
    array: Array,
    count: int,
    targets: int | tuple[int, int],
    snr_db: float,
    seed: Seed,
    *,
    equal: bool = False,
) -> Scenes:
    """On a line, `simulate`'s scenes. On a plane, targets in a board's usual sector."""
    if isinstance(array, LinearArray):
        return simulate(array, count, targets=targets, snr_db=snr_db, equal_share=equal, seed=seed)
    rng = np.random.default_rng(seed)
    fewest, most = (targets, targets) if isinstance(targets, int) else targets
    f = _in_sector(array, rng.integers(fewest, most + 1, count), most, rng)
    return observe(array, f, _amplitudes((count, most), equal, rng), snr_db=snr_db, seed=rng)


def _amplitudes(
    shape: tuple[int, int], equal: bool, rng: np.random.Generator
) -> NDArray[np.complex128]:
    levels_db = rng.uniform(0, 0 if equal else _UNEQUAL_DB, shape)
    return np.asarray(10 ** (-levels_db / 20) * np.exp(2j * np.pi * rng.random(shape)))


def _in_sector(
    array: PlanarArray, counts: NDArray[np.int64], most: int, rng: np.random.Generator
) -> Floats:
    edges = np.minimum(_SECTOR_DEG, [0.9 * axis.fov_deg[1] for axis in array.axes])
    f = np.full((len(counts), most, 2), np.nan)
    for k in range(most):
        waiting = np.flatnonzero(counts > k)
        for _ in range(_DRAWS):
            f[waiting, k] = array.frequencies(*rng.uniform(-edges, edges, (len(waiting), 2)).T)
            gaps = difference(array, f[waiting, :k], f[waiting, k, None]) / beam_widths(array)
            waiting = waiting[(np.linalg.norm(gaps, axis=2) < _APART).any(axis=1)]
            if not len(waiting):
                break
    return f


def mixed(model: Estimator, count: int, seed: Seed) -> Scenes:
    """1 to 8 targets, or as many as the model takes, at 15 dB."""
    return draw(model.array, count, (1, min(8, model.max_targets)), 15, seed)


def typical(model: Estimator, count: int, seed: Seed) -> Scenes:
    """What a radar's cells mostly hold: 1, 2 or 3 targets at 20 dB."""
    rng = np.random.default_rng(seed)
    counts = rng.choice([1, 2, 3], count, p=TYPICAL_SHARES).clip(max=model.max_targets)
    f = np.full((count, 3, 2) if model.planar else (count, 3), np.nan)
    amplitudes = np.zeros((count, 3), np.complex128)
    for k in np.unique(counts).tolist():
        part = draw(model.array, int(np.sum(counts == k)), k, 20, [*seed, k])
        f[counts == k, :k], amplitudes[counts == k, :k] = part.frequencies, part.amplitudes
    return observe(model.array, f, amplitudes, snr_db=20, seed=rng)


def apart(
    model: Estimator,
    count: int,
    targets: int | None,
    snr_db: float,
    seed: Seed,
    equal: bool = False,
) -> Scenes:
    """Targets that an array can tell apart, up to 10 dB unequal; for None, as many as is typical."""
    rng, array = np.random.default_rng(seed), model.array
    counts = np.full(count, targets) if targets else rng.choice([1, 2, 3], count, p=TYPICAL_SHARES)
    most = min(targets or 3, model.max_targets)
    if isinstance(array, PlanarArray):
        f = _in_sector(array, counts, most, rng)
    else:
        gap = min(_APART_ON_A_LINE * beam_widths(array)[0], array.max_frequency / most)
        f = place_targets(array, counts.clip(max=most)[:, None], most, gap, "uniform", rng)
    return observe(array, f, _amplitudes((count, most), equal, rng), snr_db=snr_db, seed=rng)


def crowded(model: Estimator, count: int, targets: int, seed: int) -> Scenes:
    """Equal targets at 25 dB on a line, and unequal ones at 20 dB on a plane."""
    snr_db, equal = (20, False) if model.planar else (25, True)
    return draw(model.array, count, targets, snr_db, [seed, 20 + targets], equal=equal)


def cells(model: Estimator, count: int, targets: int | str, seed: int) -> Scenes:
    """Crowded scenes of this many targets, or "typical" ones."""
    if isinstance(targets, int):
        return crowded(model, count, targets, seed)
    return typical(model, count, [seed, 50])


def pairs(array: Array, count: int, widths: float, snr_db: float, seed: Seed) -> Scenes:
    """Two equal targets with random phases, side by side and `widths` / aperture apart."""
    rng, along = np.random.default_rng(seed), array.axes[0]
    half = min(widths * along.rayleigh_width, along.max_frequency) / 2
    middle = 0.8 * (along.max_frequency - half) * rng.uniform(-1, 1, (count, 1))
    f = middle + np.array([-half, half])
    if isinstance(array, PlanarArray):
        f = np.stack([f, np.zeros_like(f)], axis=2)
    return observe(array, f, np.exp(2j * np.pi * rng.random((count, 2))), snr_db=snr_db, seed=rng)


def random_gains(
    shape: tuple[int, ...], gain_db: float, phase_deg: float, rng: np.random.Generator
) -> NDArray[np.complex128]:
    """Complex gains with normal errors of these standard deviations."""
    magnitudes = 10 ** (rng.normal(0, gain_db, shape) / 20)
    return np.asarray(magnitudes * np.exp(1j * np.radians(rng.normal(0, phase_deg, shape))))


def with_antenna_errors(
    scenes: Scenes, antennas: NDArray[np.int64], gain_db: float, phase_deg: float, seed: Seed
) -> Scenes:
    """Each scene through another radar. `antennas` is (2, M): each channel's transmitter and receiver."""
    rng, snapshots = np.random.default_rng(seed), scenes.snapshots
    for numbers in antennas:
        gains = random_gains((len(scenes), numbers.max() + 1), gain_db, phase_deg, rng)
        snapshots = snapshots * gains[:, numbers]
    return replace(scenes, snapshots=snapshots)
