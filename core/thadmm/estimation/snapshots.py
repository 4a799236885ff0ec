"""Checking the shape and type of a caller's snapshots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.errors import InputError
from thadmm.models.catalogue import SHIPPED_LAYOUTS, SHIPPED_MODELS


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


def wrong_length(
    length: int, size: int, model: str, others: Mapping[str, tuple[int, str]] | None = None
) -> InputError:
    """The refusal of a snapshot of `length` samples by a model of `size` elements.

    `others` has the channels and the layout of each model on offer; by default, the shipped ones.
    """
    if others is None:
        others = {name: (n, SHIPPED_LAYOUTS[name]) for name, n in SHIPPED_MODELS.items()}
    fitting = {name: layout for name, (channels, layout) in others.items() if channels == length}
    if len(fitting) > 1:
        (first, layout), *rest = fitting.items()
        choices = "; ".join(f"'{name}' ({layout})" for name, layout in rest)
        way_out = (
            f"'{first}' takes {length} ({layout}), as {'do' if rest[1:] else 'does'} {choices}. "
            "Only the one with your antennas gives right angles"
        )
    elif fitting:
        way_out = f"'{next(iter(fitting))}' takes {length}"
    else:
        way_out = "send one sample per element, or give your own array's positions"
    return InputError(
        f"snapshot has {length} samples but model '{model}' has {size} elements; {way_out}"
    )
