"""Seeded scenes of far-field targets, and the snapshots that an array takes of them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.grid import Grid
from thadmm.arrays.linear import LinearArray
from thadmm.errors import InputError

Law = Literal["uniform", "paper"]
Seed = int | list[int] | np.random.Generator | None


@dataclass(frozen=True)
class Scenes:
    """B snapshots and their truth. Per-target fields are (B, K), padded with NaN."""

    array: LinearArray
    snapshots: NDArray[np.complex128]
    frequencies: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    noise_power: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.snapshots)

    @property
    def counts(self) -> NDArray[np.int64]:
        """(B,), the number of targets in each scene."""
        return np.asarray(np.isfinite(self.frequencies).sum(axis=1), dtype=np.int64)

    @property
    def angles_deg(self) -> NDArray[np.float64]:
        """(B, K)."""
        return self.array.angles_deg(self.frequencies)

    def on_grid(self, grid: Grid) -> NDArray[np.complex128]:
        """The paper's ground truth, (B, N): each amplitude in the bin nearest to its target."""
        present = np.isfinite(self.frequencies)
        truth = np.zeros((len(self), grid.size), dtype=np.complex128)
        where = np.nonzero(present)[0], grid.nearest_bin(self.frequencies[present])
        np.add.at(truth, where, self.amplitudes[present])
        return truth


def simulate(
    array: LinearArray,
    count: int,
    *,
    targets: int | tuple[int, int] = (1, 8),
    snr_db: float | tuple[float, float] = 15.0,
    separation: float | None = None,
    law: Law = "uniform",
    equal_share: float = 0.0,
    seed: Seed = None,
) -> Scenes:
    """Draw `count` random scenes inside the array's field of view.

    `targets` and `snr_db` are one value or a range to draw from. Targets keep `separation` apart
    in f, 1 / (3M) by default. The "uniform" law spreads them evenly; the "paper" law draws each in
    what is left above the last, which crowds them at the top. Magnitudes are uniform in (0, 1],
    except in `equal_share` of the scenes, where all are 1.
    """
    rng = np.random.default_rng(seed)
    fewest, most = (targets, targets) if isinstance(targets, int | np.integer) else targets
    if count < 0 or not 0 <= fewest <= most:
        raise InputError(f"cannot draw {count} scenes of {fewest} to {most} targets")
    if law not in ("uniform", "paper"):
        raise InputError(f"law must be 'uniform' or 'paper', not {law!r}")
    span = 2 * array.max_frequency
    gap = span / (3 * array.size) if separation is None else separation
    if not 0 <= gap * most < span:
        raise InputError(
            f"{most} targets cannot keep {gap:.3g} apart in a field {span:.3g} wide; "
            "ask for fewer targets or a smaller separation"
        )
    counts = rng.integers(fewest, most + 1, size=(count, 1))
    draws = rng.random((count, most))
    present = np.arange(most) < counts
    if law == "paper":
        offsets = _crowded_offsets(draws, counts, span, gap)
    else:
        offsets = _uniform_offsets(np.where(present, draws, np.nan), counts, array, gap, rng)
    magnitudes = np.where(rng.random((count, 1)) < equal_share, 1, 1 - rng.random((count, most)))
    amplitudes = magnitudes * np.exp(2j * np.pi * rng.random((count, most)))
    levels_db = rng.uniform(*snr_db, size=count) if isinstance(snr_db, tuple | list) else snr_db
    frequencies = np.where(present, offsets - span / 2, np.nan)
    return observe(array, frequencies, amplitudes, snr_db=levels_db, seed=rng)


def observe(
    array: LinearArray,
    frequencies: ArrayLike,
    amplitudes: ArrayLike,
    *,
    snr_db: ArrayLike = np.inf,
    seed: Seed = None,
) -> Scenes:
    """Take snapshots of given targets: (B, K) frequencies, where NaN marks no target.

    SNR is mean signal power per element over noise power. An empty scene has the noise that a unit
    target would have.
    """
    f = np.atleast_2d(np.asarray(frequencies, dtype=np.float64))
    levels_db = np.asarray(snr_db, dtype=np.float64)
    if not (levels_db > -300).all():
        raise InputError("snr_db must be a number above -300, or inf for no noise")
    present = np.isfinite(f)
    x = np.where(present, np.asarray(amplitudes, dtype=np.complex128), np.nan)
    clean = np.zeros((len(f), array.size), dtype=np.complex128)
    for k, rows in enumerate(present.T):
        clean[rows] += x[rows, k, None] * array.steering(f[rows, k])
    power = np.where(present.any(axis=1), np.mean(np.abs(clean) ** 2, axis=1), 1.0)
    noise_power = power * 10 ** (-levels_db / 10)
    noise = np.random.default_rng(seed).standard_normal((len(f), 2 * array.size))
    snapshots = clean + np.sqrt(noise_power / 2)[:, None] * noise.view(np.complex128)
    return Scenes(array, snapshots, f, x, noise_power)


def _uniform_offsets(
    draws: NDArray[np.float64],
    counts: NDArray[np.int64],
    array: LinearArray,
    gap: float,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """Sorted uniform points in the room that the gaps leave, with the gaps put back in."""
    span = 2 * array.max_frequency
    gaps = gap * np.arange(draws.shape[1])
    if span == array.period:
        # On a circle: pin one target, spread the others, then turn the whole scene.
        draws[:, :1] = 0
        offsets = np.sort(draws, axis=1) * (span - counts * gap) + gaps
        return np.asarray((offsets + span * rng.random(counts.shape)) % span)
    length = min(span, (array.period or np.inf) - gap)
    offsets = np.sort(draws, axis=1) * (length - (counts - 1) * gap) + gaps
    return np.asarray(offsets + (span - length) / 2)


def _crowded_offsets(
    draws: NDArray[np.float64], counts: NDArray[np.int64], span: float, gap: float
) -> NDArray[np.float64]:
    """Each target takes a uniform share of the room that the ones below it left."""
    used = 1 - np.cumprod(1 - draws, axis=1)
    return np.asarray(used * (span - (counts - 1) * gap) + gap * np.arange(draws.shape[1]))
