"""Structures for kernels, declared as annotated classes and stored as NumPy records.

A record reaches a kernel as one pointer, and its arrays have fixed shapes, so the compiler knows
every offset. A table whose size depends on the model lies behind the record, in the same memory.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NewType, Self, cast, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
# The address of a float32 table, for `simd.load`.
Table = NewType("Table", int)

_SCALARS: dict[Any, Any] = {int: np.int64, float: np.float64, bool: np.bool_, Table: np.uintp}
_CACHE_LINE = 64  # Bytes, on x86-64; also the size of an AVX-512 vector.


def shaped(*shape: int) -> Any:
    """Declare the shape of a record's array."""
    return shape


def _aligned(size: int) -> int:
    return -(-size // _CACHE_LINE) * _CACHE_LINE


class Record:
    """A subclass's fields are numbers, `shaped` arrays, tables and other records."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        fields: dict[str, Any] = {"names": [], "formats": [], "offsets": []}
        end = 0
        for name, kind in get_type_hints(cls).items():
            if name == "dtype":
                continue
            if kind in _SCALARS:
                form, start = np.dtype(_SCALARS[kind]), -(-end // 8) * 8
            elif name in vars(cls):
                element = get_args(get_args(kind)[-1])[0] if len(get_args(kind)) > 1 else None
                form, start = (
                    np.dtype((element or get_args(kind)[0], vars(cls)[name])),
                    _aligned(end),
                )
            else:
                form, start = kind.dtype, _aligned(end)
            for key, value in zip(fields, (name, form, start), strict=True):
                fields[key].append(value)
            end = start + form.itemsize
        cls.dtype = np.dtype({**fields, "itemsize": _aligned(end)}, align=True)  # type: ignore[call-overload]

    @classmethod
    def new(cls, **values: Any) -> Sequence[Self]:
        """An array of one record, zero but for `values`. A record inside it is given as a dict."""
        leaves = list(_leaves(cls.dtype, values, ()))
        tables = [np.size(value) for _, form, value in leaves if form == np.uintp]
        size = cls.dtype.itemsize + sum(_aligned(4 * length) for length in tables)
        memory = np.zeros(size + _CACHE_LINE, np.uint8)
        memory = memory[-memory.ctypes.data % _CACHE_LINE :]
        record, free = memory[: cls.dtype.itemsize].view(cls.dtype), memory[cls.dtype.itemsize :]
        for path, form, value in leaves:
            field: Any = record
            for name in path:
                field = field[name]
            if form == np.uintp:
                free[: 4 * np.size(value)].view(np.float32)[:] = np.ravel(value)
                field[0], free = free.ctypes.data, free[_aligned(4 * np.size(value)) :]
            else:
                field[(0, *map(slice, np.shape(value)))] = value
        return cast(Sequence[Self], record)


def _leaves(
    dtype: np.dtype[Any], values: Mapping[str, Any], path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], np.dtype[Any], Any]]:
    for name, value in values.items():
        if dtype[name].names:
            yield from _leaves(dtype[name], value, (*path, name))
        else:
            yield (*path, name), dtype[name], value
