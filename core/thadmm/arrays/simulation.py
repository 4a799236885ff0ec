"""Seeded scenes of far-field targets, and the snapshots that an array takes of them."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.grid import Grid
from thadmm.arrays.placement import Law, place_targets
from thadmm.arrays.planar import Array
from thadmm.errors import InputError

__all__ = ["Law", "Scenes", "Seed", "observe", "observe_angles", "simulate"]

Seed = int | list[int] | np.random.Generator | None


@dataclass(frozen=True)
class Scenes:
    """B simulated snapshots, and the truth about them.

    Attributes
    ----------
    array : LinearArray or PlanarArray
    snapshots : complex ndarray of shape (B, M)
    frequencies : ndarray of shape (B, K), or (B, K, 2) for a planar array
        Padded with NaN, like every field with one entry per target.
    amplitudes : complex ndarray of shape (B, K)
    noise_power : ndarray of shape (B,)
        Per element, as the option of that name takes it.

    Examples
    --------
    >>> from thadmm import LinearArray
    >>> scenes = simulate(LinearArray.uniform(8), 100, targets=2, seed=0)
    >>> scenes.snapshots.shape, scenes.angles_deg.shape
    ((100, 8), (100, 2))
    """

    array: Array
    snapshots: NDArray[np.complex128]
    frequencies: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    noise_power: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.snapshots)

    @property
    def counts(self) -> NDArray[np.int64]:
        """(B,), the number of targets in each scene."""
        return np.asarray(_present(self.frequencies).sum(axis=1), dtype=np.int64)

    @property
    def angles_deg(self) -> NDArray[np.float64]:
        """(B, K): each target's angle, or its azimuth."""
        return self.array.angles_deg(self.frequencies)

    @property
    def elevations_deg(self) -> NDArray[np.float64] | None:
        """(B, K) for a planar array, else None."""
        return self.array.elevations_deg(self.frequencies)

    def on_grid(self, grid: Grid) -> NDArray[np.complex128]:
        """The paper's ground truth, (B, N): each amplitude in the nearest bin of `grid`."""
        present = _present(self.frequencies)
        truth = np.zeros((len(self), grid.size), dtype=np.complex128)
        where = np.nonzero(present)[0], grid.nearest_bin(self.frequencies[present])
        np.add.at(truth, where, self.amplitudes[present])
        return truth


def _present(frequencies: NDArray[np.float64]) -> NDArray[np.bool_]:
    finite = np.isfinite(frequencies)
    return np.asarray(finite.all(axis=2) if finite.ndim == 3 else finite)


def simulate(
    array: Array,
    count: int,
    *,
    targets: int | tuple[int, int] = (1, 8),
    snr_db: float | tuple[float, float] = 15.0,
    separation: float | None = None,
    law: Law = "uniform",
    equal_share: float = 0.0,
    seed: Seed = None,
    crowded_share: float = 0.0,
) -> Scenes:
    """Draw random scenes of far targets inside an array's field of view.

    Parameters
    ----------
    array : LinearArray or PlanarArray
    count : int
        B, the number of scenes.
    targets : int or (int, int), default (1, 8)
        Targets per scene, or the range to draw their number from.
    snr_db : float or (float, float), default 15
        The whole signal's power over the noise power, per element; or a range to draw from.
    separation : float, optional
        The least distance between targets. On a line it is a frequency, by default the field's
        width over 3M. On a plane it is in beam widths, by default 0.5.
    law : {"uniform", "paper"}, default "uniform"
        "uniform" spreads the targets evenly over the frequencies. "paper", for a line, draws
        each above the last, which crowds them at the top.
    equal_share : float, default 0
        The share of scenes whose targets all have magnitude 1. Elsewhere it is uniform in (0, 1].
    seed : int, list of int or numpy.random.Generator, optional
    crowded_share : float, default 0
        The share of scenes whose number of targets is drawn from the top quarter of its range.

    Returns
    -------
    Scenes

    Raises
    ------
    InputError
        If the targets cannot keep their separation inside the field.

    Examples
    --------
    >>> from thadmm import LinearArray
    >>> simulate(LinearArray.uniform(8), 3, targets=2, snr_db=20, seed=0).counts
    array([2, 2, 2])
    """
    rng = np.random.default_rng(seed)
    fewest, most = (targets, targets) if isinstance(targets, int | np.integer) else targets
    if count < 0 or not 0 <= fewest <= most:
        raise InputError(f"cannot draw {count} scenes of {fewest} to {most} targets")
    counts = rng.integers(fewest, most + 1, size=(count, 1))
    if crowded_share:
        crowds = rng.integers(max(fewest, most - most // 4), most + 1, size=(count, 1))
        counts = np.where(rng.random((count, 1)) < crowded_share, crowds, counts)
    frequencies = place_targets(array, counts, most, separation, law, rng)
    magnitudes = np.where(rng.random((count, 1)) < equal_share, 1, 1 - rng.random((count, most)))
    amplitudes = magnitudes * np.exp(2j * np.pi * rng.random((count, most)))
    levels_db = rng.uniform(*snr_db, size=count) if isinstance(snr_db, tuple | list) else snr_db
    return observe(array, frequencies, amplitudes, snr_db=levels_db, seed=rng)


def observe_angles(
    array: Array,
    angles_deg: ArrayLike,
    amplitudes: ArrayLike = 1.0,
    *,
    elevations_deg: ArrayLike | None = None,
    snr_db: ArrayLike = np.inf,
    seed: Seed = None,
) -> Scenes:
    """Take snapshots of targets at given angles.

    Parameters
    ----------
    array : LinearArray or PlanarArray
    angles_deg : array_like of shape (K,) or (B, K)
        Degrees from straight ahead, or azimuths; NaN marks no target.
    amplitudes : complex array_like, default 1
        Broadcast against the angles.
    elevations_deg : array_like, optional
        Degrees, for a planar array; by default 0.
    snr_db : float or array_like of shape (B,), default no noise
        The whole signal's power over the noise power, per element.
    seed : int, list of int or numpy.random.Generator, optional

    Returns
    -------
    Scenes

    Raises
    ------
    InputError
        If an angle lies outside -90 to 90 degrees.

    Examples
    --------
    >>> from thadmm import LinearArray
    >>> observe_angles(LinearArray.uniform(2), [30]).snapshots.round().imag
    array([[ 0., -1.]])
    """
    for name, degrees in ("angles_deg", angles_deg), ("elevations_deg", elevations_deg):
        if degrees is not None and (np.abs(np.asarray(degrees, np.float64)) > 90).any():
            raise InputError(f"`{name}` must lie between -90 and 90 degrees")
    frequencies = array.frequencies(np.atleast_2d(angles_deg), elevations_deg)
    return observe(array, frequencies, amplitudes, snr_db=snr_db, seed=seed)


def observe(
    array: Array,
    frequencies: ArrayLike,
    amplitudes: ArrayLike,
    *,
    snr_db: ArrayLike = np.inf,
    seed: Seed = None,
) -> Scenes:
    """Take snapshots of targets at given frequencies. For degrees, use `observe_angles`.

    Parameters
    ----------
    array : LinearArray or PlanarArray
    frequencies : array_like of shape (B, K), or (B, K, 2) for a planar array
        Cycles per unit of position, as `array.frequencies` gives them; NaN marks no target.
    amplitudes : complex array_like
        Broadcast to (B, K).
    snr_db : float or array_like of shape (B,), default no noise
        The whole signal's power over the noise power, per element. An empty scene has the noise
        that a unit target would have.
    seed : int, list of int or numpy.random.Generator, optional

    Returns
    -------
    Scenes

    Raises
    ------
    InputError
        If `snr_db` is not a number above -300.

    Warns
    -----
    UserWarning
        If a frequency is so large that it was probably meant in degrees.

    Examples
    --------
    >>> from thadmm import LinearArray
    >>> observe(LinearArray.uniform(8), [-0.25], 1).angles_deg.round()
    array([[30.]])
    """
    f = np.asarray(frequencies, dtype=np.float64)
    f = f.reshape((1,) * (1 + len(array.axes) - f.ndim) + f.shape)
    if (np.abs(f) > max(1, 2 * array.spacing)).any():
        warnings.warn(
            f"observe takes frequencies, and real directions lie within {array.spacing:g} of 0; "
            "for degrees, use observe_angles",
            stacklevel=2,
        )
    levels_db = np.asarray(snr_db, dtype=np.float64)
    if not (levels_db > -300).all():
        raise InputError("`snr_db` must be a number above -300, or inf for no noise")
    present = _present(f)
    x = np.where(present, np.asarray(amplitudes, dtype=np.complex128), np.nan)
    clean = np.zeros((len(f), array.size), dtype=np.complex128)
    for k, rows in enumerate(present.T):
        clean[rows] += x[rows, k, None] * array.steering(f[rows, k])
    power = np.where(present.any(axis=1), np.mean(np.abs(clean) ** 2, axis=1), 1.0)
    noise_power = power * 10 ** (-levels_db / 10)
    noise = np.random.default_rng(seed).standard_normal((len(f), 2 * array.size))
    snapshots = clean + np.sqrt(noise_power / 2)[:, None] * noise.view(np.complex128)
    return Scenes(array, snapshots, f, x, noise_power)
