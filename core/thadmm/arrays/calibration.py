"""Measuring an array's gains, response and remaining error on a reflector at known angles."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.calibration_files import (
    FORMAT_VERSION,
    as_gains,
    load_calibration,
    save_calibration,
)
from thadmm.arrays.dead_channels import find_dead, name_antennas, receivers_of
from thadmm.arrays.gains import Calibration, decibels
from thadmm.arrays.planar import Array, without_channels
from thadmm.arrays.response_fit import KINDS, with_response
from thadmm.arrays.steering import Complex, direction_cosines
from thadmm.errors import InputError

__all__ = [
    "FORMAT_VERSION",
    "Calibration",
    "as_gains",
    "calibrate",
    "load_calibration",
    "save_calibration",
]


def calibrate(
    array: Array,
    snapshots: ArrayLike,
    angles_deg: ArrayLike,
    *,
    mirror: bool = False,
    elevations_deg: ArrayLike | None = None,
    ignore_channels: Iterable[int] | None = None,
    receivers: int | None = None,
    response: str = "auto",
) -> Calibration:
    """Measure each channel's gain, and the array's response, from snapshots of one far reflector.

    Parameters
    ----------
    array : LinearArray or PlanarArray
        Such as `Estimator.array`; for another carrier frequency, `array.with_spacing(...)`.
    snapshots : complex array_like of shape (M,) or (B, M)
    angles_deg : float or array_like of shape (B,)
        The reflector's angle or azimuth, in degrees. Several angles also measure the array's error.
    mirror : bool, default False
        As the estimates will have it.
    elevations_deg : float or array_like of shape (B,), default 0
        For a planar array.
    ignore_channels : iterable of int, optional
        Channels to record as dead, whatever they hold.
    receivers : int, optional
        The number of receivers, to name dead antennas by. By default the positions tell.
    response : {"auto", "gains", "coupling", "direction"}, default "auto"
        What to learn: one gain per channel; also a matrix of coupling; or also a smooth change with
        the direction. "auto" takes the richest kind that clearly predicts better the directions
        that are left out of its fit. More than gains needs four or more directions.

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If the shapes do not fit, a live sample is not finite, too few channels are alive, or the
        directions are too few for the `response`.

    Examples
    --------
    >>> from thadmm import LinearArray, observe_angles
    >>> array = LinearArray.uniform(4)
    >>> snapshots = observe_angles(array, [[-20], [20]]).snapshots * [0.5, 1, 1, 1.5]
    >>> abs(calibrate(array, snapshots, [-20, 20]).gains).round(2)
    array([0.5, 1. , 1. , 1.5])
    """
    if response not in ("auto", *KINDS):
        raise InputError(f"`response` must be auto, {', '.join(KINDS)}, not {response!r:.60}")
    y, ignored = checked_snapshots(array, snapshots, ignore_channels, receivers)
    sign = -1 if mirror else 1
    directions = [
        _per_snapshot(0 if degrees is None else degrees, name, len(y))
        for name, degrees in (("angles", angles_deg), ("elevations", elevations_deg))
    ]
    f = sign * array.frequencies(*directions)
    # With its steering vector divided out, each snapshot is the gains times an unknown amplitude.
    aligned = y / np.abs(y).max() * array.steering(f).conj()
    fitted, _ = _rank_one(aligned)
    noise = np.linalg.norm(aligned - fitted, axis=0)[~ignored] if len(y) > 1 else None
    dead = ignored.copy()
    dead[~ignored] = find_dead(np.linalg.norm(fitted, axis=0)[~ignored], noise)
    dead_channels = tuple(np.flatnonzero(dead).tolist())
    live = live_array(array, dead)
    aligned = aligned[:, ~dead]
    fitted, shape = _rank_one(aligned)
    gains = np.ones(array.size, np.complex128)
    gains[~dead] = shape * np.exp(-1j * np.angle(shape.sum())) / np.abs(shape).mean()
    left = np.sum(np.abs(aligned - fitted) ** 2) / np.sum(np.abs(aligned) ** 2)
    dead_antennas = name_antennas(dead & ~ignored, receivers or receivers_of(array))
    found = Calibration(array, gains, decibels(left), dead_channels, None, dead_antennas)
    cosines = direction_cosines(array, f)
    return with_response(found, live, aligned / gains[~dead], cosines, response, sign)


def checked_snapshots(
    array: Array, snapshots: ArrayLike, ignore_channels: Iterable[int] | None, receivers: int | None
) -> tuple[Complex, NDArray[np.bool_]]:
    """A (B, M) copy with zeros in the ignored channels, and the mask of those."""
    y = np.atleast_2d(np.array(snapshots, dtype=np.complex128))
    if y.ndim != 2 or y.shape[1] != array.size:
        raise InputError(f"snapshots must have shape (B, {array.size}), not {y.shape}")
    if receivers is not None and (receivers < 1 or array.size % receivers):
        raise InputError(f"`receivers` must divide the {array.size} channels, not be {receivers}")
    ignored = _mask(ignore_channels, array.size)
    y[:, ignored] = 0
    if not np.isfinite(y).all() or not y.any():
        raise InputError("snapshots must hold a signal, and no NaN or infinity")
    return y, ignored


def live_array(array: Array, dead: NDArray[np.bool_]) -> Array:
    """The channels that are not `dead`."""
    try:
        return without_channels(array, np.flatnonzero(dead).tolist())
    except InputError:
        raise InputError(
            f"{dead.sum()} of the {array.size} channels look dead, and the others measure no angle"
        ) from None


def _mask(channels: Iterable[int] | None, size: int) -> NDArray[np.bool_]:
    listed: list[Any] = (
        [] if channels is None else [*channels] if np.iterable(channels) else [channels]
    )
    if not all(
        isinstance(n, Integral) and not isinstance(n, bool) and n in range(size) for n in listed
    ):
        raise InputError(f"`ignore_channels` must be whole numbers from 0 to {size - 1}")
    return np.isin(range(size), listed)


def _per_snapshot(degrees: ArrayLike, name: str, snapshots: int) -> NDArray[np.float64]:
    values = np.asarray(degrees, dtype=np.float64).reshape(-1)
    if len(values) not in (1, snapshots):
        raise InputError(
            f"{len(values)} {name} for {snapshots} snapshots; give one, or one per snapshot"
        )
    if not (np.abs(values) <= 90).all():
        raise InputError(f"the reflector's {name} must lie between -90 and 90 degrees")
    return np.broadcast_to(values, snapshots)


def _rank_one(rows: Complex) -> tuple[Complex, Complex]:
    """The least-squares fit of the rows by multiples of one row of unit norm, and that row."""
    shape = np.linalg.svd(rows, full_matrices=False)[2][0]
    return np.outer(rows @ shape.conj(), shape), shape
