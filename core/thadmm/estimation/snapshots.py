"""Checking a caller's snapshots, and scaling them for the network."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.errors import InputError
from thadmm.fit.rows import normalise_rows
from thadmm.models.catalogue import SHIPPED_MODELS


def as_numbers(values: ArrayLike) -> NDArray[Any]:
    """A numeric array, without a copy where `values` is one."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("snapshots must all have the same length") from None
    if array.dtype.kind not in "ciuf":
        raise InputError(f"samples must be complex numbers, not {array.dtype.name} values")
    return array


def as_snapshots(values: ArrayLike, size: int, model: str, *, batch: bool) -> NDArray[Any]:
    """(B, M) from one snapshot or a batch. Real values with a last axis of two are [re, im]."""
    array = as_numbers(values)
    rank = 2 if batch else 1
    if array.ndim == rank + 1 and array.shape[-1] == 2 and array.dtype.kind != "c":
        exact = np.result_type(array.dtype, np.float32) == np.float32
        pairs = np.ascontiguousarray(array, dtype=np.float32 if exact else np.float64)
        array = pairs.view(np.complex64 if exact else np.complex128)[..., 0]
    if batch and array.shape == (0,):
        array = array.reshape(0, size)
    if array.ndim != rank:
        other = "estimate takes one" if batch else "estimate_batch takes several"
        wanted = (
            f"snapshots must have shape (B, {size})"
            if batch
            else f"a snapshot must have shape ({size},)"
        )
        raise InputError(f"{wanted} for model '{model}', not {array.shape}; {other}")
    if array.shape[-1] != size:
        raise wrong_length(array.shape[-1], size, model)
    return array if batch else array[None]


def wrong_length(length: int, size: int, model: str, fitting: str | None = None) -> InputError:
    """The refusal of a snapshot of `length` samples by a model of `size` elements."""
    fitting = fitting or next((name for name, m in SHIPPED_MODELS.items() if m == length), None)
    way_out = "send one sample per element, or make a model with 'thadmm train --positions'"
    if fitting:
        way_out = f"'{fitting}' takes {length}"
    return InputError(
        f"snapshot has {length} samples but model '{model}' has {size} elements; {way_out}"
    )


def normalise(
    y: NDArray[np.complex128], first_row: int | None
) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Rows at unit norm as (B, M, 2) pairs, and their norms. Errors count rows from `first_row`."""
    unit, norms = np.empty((*y.shape, 2), np.float32), np.empty(len(y))
    row = normalise_rows(y, unit, norms)
    if row >= 0:
        channel = int(np.argmin(np.abs(y[row].view(np.float64)) < 1e300)) // 2
        value = y[row, channel]
        fault = (
            "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else "a value over 1e300"
        )
        which = "snapshot" if first_row is None else f"snapshot {first_row + row}"
        raise InputError(
            f"{which} has {fault} in channel {channel}; every sample must be finite, not NaN or infinity"
        )
    return unit, norms
