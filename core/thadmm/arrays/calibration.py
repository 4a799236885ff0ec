"""Per-channel gains: measuring them on a reflector at known angles, and their file."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.linear import LinearArray
from thadmm.errors import InputError
from thadmm.support.atomic import write_atomically

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Calibration:
    """`gains` is complex (M,), with a mean magnitude of 1 and zero phase in its sum.

    `residual_db` is the share of the captures' energy that the gains leave unexplained.
    """

    array: LinearArray
    gains: NDArray[np.complex128]
    residual_db: float

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.gains, dtype=dtype, copy=copy)


def calibrate(
    array: LinearArray, snapshots: ArrayLike, angles_deg: ArrayLike, *, mirror: bool = False
) -> Calibration:
    """The gains that best explain (B, M) captures of one reflector, at one angle or one per row.

    With its steering vector divided out, each capture is the gains times an unknown amplitude: a
    matrix of rank one, whose first singular vector is the least-squares answer.
    """
    y = np.atleast_2d(np.asarray(snapshots, dtype=np.complex128))
    angles = np.asarray(angles_deg, dtype=np.float64).reshape(-1)
    if y.ndim != 2 or y.shape[1] != array.size:
        raise InputError(f"captures must have shape (B, {array.size}), not {y.shape}")
    if len(angles) not in (1, len(y)):
        raise InputError(
            f"{len(angles)} angles for {len(y)} captures; give one, or one per capture"
        )
    if not (np.abs(angles) <= 90).all():
        raise InputError("the reflector's angles must lie between -90 and 90 degrees")
    if not np.isfinite(y).all() or not y.any():
        raise InputError("captures must hold a signal, and no NaN or infinity")
    aligned = (
        y
        / np.abs(y).max()
        * array.steering(array.frequencies(-angles if mirror else angles)).conj()
    )
    _, values, vectors = np.linalg.svd(aligned, full_matrices=False)
    gains = vectors[0] * np.exp(-1j * np.angle(vectors[0].sum())) / np.abs(vectors[0]).mean()
    if np.abs(gains).min() < 0.01:
        raise InputError(
            f"channel {np.abs(gains).argmin()} is over 40 dB below the others and looks dead; "
            "train a model without its position, and leave it out with --channels"
        )
    left = np.sum(values[1:] ** 2) / np.sum(values**2)
    return Calibration(array, gains, float(10 * np.log10(max(left, 1e-30))))


def save_calibration(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    """Write JSON. The whole object is also a valid `calibration` in a request to the service."""
    fields = {
        "format_version": FORMAT_VERSION,
        "positions": calibration.array.positions.tolist(),
        "spacing": calibration.array.spacing,
        "residual_db": calibration.residual_db,
        "gains": [[gain.real, gain.imag] for gain in calibration.gains.tolist()],
    }
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load_calibration(path: str | os.PathLike[str]) -> NDArray[np.complex128]:
    """The gains in a file that `save_calibration` wrote."""
    try:
        fields = json.loads(Path(path).read_bytes())
        if isinstance(fields, str):
            raise InputError("it holds a string, not gains")
        return as_gains(fields)
    except OSError as error:
        raise InputError(f"calibration file '{path}' cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"calibration file '{path}': {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"calibration file '{path}' is not JSON ({error}); 'thadmm calibrate' writes one"
        ) from None


def as_gains(value: Any) -> NDArray[np.complex128]:
    """Complex (M,) gains from numbers, [re, im] pairs, a calibration file's object or its path."""
    if isinstance(value, str | os.PathLike):
        return load_calibration(value)
    if isinstance(value, dict):
        version = value.get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(
                f"calibration has format version {version!r:.20}, but this thadmm reads version "
                f"{FORMAT_VERSION}; upgrade thadmm"
            )
        value = value.get("gains")
    try:
        gains = np.asarray(value)
    except ValueError:
        gains = np.asarray(None)
    if gains.ndim == 2 and gains.shape[1] == 2 and gains.dtype.kind in "iuf":
        gains = np.ascontiguousarray(gains, dtype=np.float64).view(np.complex128)[:, 0]
    if gains.ndim != 1 or gains.dtype.kind not in "ciuf":
        raise InputError("calibration must hold one complex gain or [re, im] pair per channel")
    unusable = ~np.isfinite(gains) | (gains == 0)
    if unusable.any():
        raise InputError(f"calibration gain {unusable.argmax()} must be finite and not zero")
    return gains.astype(np.complex128)
