"""MATLAB's .mat of versions 4 to 7, as MathWorks' "MAT-File Format" describes them.

SciPy's reader trusts the sizes and type codes in a file, and a wrong one can end the process. This
one checks each size before it allocates, and fills each array straight from the file. Every .mat
that the project opens goes through it.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from thadmm.errors import InputError, UnpacksTooLarge

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_FIT_COMPLEX64 = range(7, 12)  # The classes single, and integers of up to 16 bits.
_LOGICAL, _COMPLEX = 0x200, 0x800
_VERSION_4_TYPES = "f8", "f4", "i4", "i2", "u2", "u1"
# Chosen to bound the stack and the memory: how deep structs and cells may nest, and how many values
# are converted at a time.
DEEPEST, _CHUNK = 8, 2**18


class CellArray(list[Any]):
    """A MATLAB cell array, whose items need not be alike."""


def is_version_5(head: bytes) -> bool:
    """Whether a file that starts so is of version 5, 6 or 7."""
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def version_4_size(head: bytes) -> int:
    """The bytes of the version 4 variable that starts so, or 0 if none does."""
    if not (header := _version_4_header(head)):
        return 0
    dtype, _, rows, columns, imaginary, length = header
    return 20 + length + rows * columns * (1 + imaginary) * dtype.itemsize


def _version_4_header(head: bytes) -> tuple[np.dtype[Any], int, int, int, int, int] | None:
    for order, machine in ("<", 0), (">", 1000):
        kind, rows, columns, imaginary, length = struct.unpack_from(order + "5I", head.ljust(20))
        precision, form = divmod(kind - machine, 10)
        named = length <= 64 and re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length])
        if named and 0 <= precision <= 5 and form <= 2 and imaginary <= 1:
            dtype = np.dtype(order + _VERSION_4_TYPES[precision])
            return dtype, form, rows, columns, imaginary, length
    return None


def matlab_object(kind: bytes) -> InputError:
    """Why a string, datetime, table or other object has no values here."""
    return InputError(
        f"is a MATLAB {kind[:30].decode(errors='replace')}, which only MATLAB reads; save it as a "
        "numeric or char array"
    )


@np.errstate(all="ignore")  # A damaged file may hold NaN where its type has none.
def read_mat(stream: io.BufferedIOBase, limit: int) -> dict[str, Any]:
    """The tree of the variables: arrays, strings, structs as dicts, and `CellArray`."""
    size, _, head = stream.seek(0, io.SEEK_END), stream.seek(0), stream.read(128)
    file = _Element(stream.read, size - 128, "<" if head[126:] == b"IM" else ">")
    try:
        tree = dict(_version_5(file, limit) if is_version_5(head) else _version_4(stream, size))
    except InputError:
        raise
    except (ValueError, LookupError, struct.error, zlib.error) as error:
        raise InputError(f"is a damaged .mat file: {error!s:.100}") from None
    return {name: value for name, value in tree.items() if name and value is not None}


@dataclass
class _Element:
    """A part of the file, which is read once from its start. `left` counts its unread bytes."""

    read: Callable[[int], bytes]
    left: int
    order: str
    kind: int = 0

    def require(self, size: int) -> None:
        if size > self.left:
            raise InputError(
                f"has a header that claims {size:,} bytes, but holds {self.left:,} (truncated?)"
            )

    def take(self, size: int | None = None) -> bytes:
        self.require(size := self.left if size is None else size)
        if len(data := self.read(size)) < size:
            raise InputError("has a header that claims more bytes than it holds (truncated?)")
        self.left -= size
        return data

    def parts(self, *, padded: bool = True) -> Iterator["_Element"]:
        while self.left:
            kind, size = struct.unpack(self.order + "II", tag := self.take(8))
            if kind >> 16:  # Up to four bytes share the tag's eight.
                yield _Element(io.BytesIO(tag[4:]).read, kind >> 16, self.order, kind & 0xFFFF)
                continue
            self.require(size)
            end = max(self.left - size - padded * (-size % 8), 0)
            yield _Element(self.take, size, self.order, kind)
            while self.left > end:
                self.take(min(self.left - end, _CHUNK))

    def fill(self, values: Any, dtype: np.dtype[Any]) -> None:
        for start in range(0, len(values), _CHUNK):
            chunk = values[start : start + _CHUNK]
            chunk[:] = np.frombuffer(self.take(len(chunk) * dtype.itemsize), dtype)


class _Inflater(io.RawIOBase):
    """What a compressed element unpacks to."""

    def __init__(self, packed: _Element) -> None:
        self._packed, self.zlib = packed, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not (data or self.zlib.eof):
            packed = self.zlib.unconsumed_tail or self._packed.take(min(self._packed.left, 2**15))
            if not (data := self.zlib.decompress(packed, len(buffer))) and not packed:
                raise ValueError("a compressed variable ends early")
        buffer[: len(data)] = data
        return len(data)


def _version_4(stream: io.BufferedIOBase, size: int) -> Iterator[tuple[str, Any]]:
    at = stream.seek(0)
    while at < size:
        if not (header := _version_4_header(head := stream.read(128))):
            raise ValueError(f"no variable starts at byte {at:,}")
        dtype, form, rows, columns, imaginary, length = header
        rest = _Element(stream.read, size - stream.seek(at), "")
        rest.require(version_4_size(head))
        name = rest.take(20 + length)[20:-1].decode()
        values = np.empty(rows * columns, complex if imaginary else dtype.newbyteorder("="))
        for part in (values.real, values.imag) if imaginary else (values,):
            rest.fill(part, dtype)
        if values.size and form == 0:
            yield name, values.reshape((rows, columns), order="F")
        elif values.size and form == 1:
            yield name, _strings(values.real.astype("u1").tobytes().decode("latin-1"), rows)
        at = stream.tell()


def _version_5(file: _Element, limit: int) -> Iterator[tuple[str, Any]]:
    unpacked = 0
    for part in file.parts(padded=False):
        if part.kind == _MATRIX:
            yield _matrix(part, 0)
        elif part.kind == _COMPRESSED:
            inflated = io.BufferedReader(_Inflater(part))
            kind, size = struct.unpack(file.order + "II", inflated.read(8))
            if (unpacked := unpacked + size) > limit:
                raise UnpacksTooLarge.over(unpacked, limit)
            if kind == _MATRIX:
                yield _matrix(matrix := _Element(inflated.read, size, file.order), 0)
                while matrix.left and (rest := inflated.read(min(matrix.left, _CHUNK))):
                    matrix.left -= len(rest)
                if len(inflated.read(8)) == 8:  # Only at its end does zlib test the checksum.
                    raise ValueError("a compressed variable is longer than it says")


def _matrix(element: _Element, depth: int) -> tuple[str, Any]:
    """Its name and value. That is None if it is empty, or sparse, a mask or a function."""
    if not element.left or depth > DEEPEST:
        return "", None
    order, parts = element.order, element.parts()

    def following() -> _Element:
        if (part := next(parts, None)) is None:
            raise InputError("has a header that claims values which the file does not hold")
        return part

    flags = struct.unpack(order + "II", following().take())[0]
    if (kind := flags & 0xFF) == _OPAQUE:  # It has no dimensions, but a type system and a class.
        label, _, class_name = (following().take() for _ in range(3))
        return label.decode(errors="replace"), None if depth else matlab_object(class_name)
    shape = np.frombuffer(following().take(), order + "i4")[:33].tolist()
    name, count = following().take().decode(errors="replace"), math.prod(shape)
    if min(shape) <= 0 or (flags & _LOGICAL and count > 1):
        return name, None
    if kind in _NUMERIC:
        part = following()
        stored = np.dtype(order + _TYPES[part.kind])
        part.require(count * stored.itemsize)
        whole = np.complex64 if kind in _FIT_COMPLEX64 else np.complex128
        values = np.empty(count, whole if flags & _COMPLEX else stored.newbyteorder("="))
        part.fill(values.real, stored)
        if flags & _COMPLEX:
            (imag := following()).fill(values.imag, np.dtype(order + _TYPES[imag.kind]))
        if part.left:
            raise ValueError(f"{name!r:.40} has more values than its shape holds")
        return name, values.reshape(shape, order="F")
    if kind == _CHAR:
        encoding = _ENCODINGS[(part := following()).kind]
        encoding += {"<": "-le", ">": "-be"}[order] if encoding in ("utf-16", "utf-32") else ""
        text = part.take().decode(encoding, errors="replace")  # Blank ones may have no bytes.
        return name, _strings(text, min(count // shape[-1], len(text))) if text else None
    if kind == _CELL:
        cells = CellArray(_matrix(following(), depth + 1)[1] for _ in range(count))
        rows, *others = [length for length in shape if length > 1] or [1]
        if len(others) == 1:
            cells = CellArray(CellArray(cells[i::rows]) for i in range(rows))
        return name, cells
    if kind == _STRUCT:
        (width,), names = struct.unpack(order + "i", following().take()), following().take()
        fields = [names[at : at + width].split(b"\0")[0] for at in range(0, len(names), width)]
        records = [
            {field.decode(errors="replace"): _matrix(following(), depth + 1)[1] for field in fields}
            for _ in range(count if fields else 0)
        ]
        return name, records[0] if len(records) == 1 else records or None
    return name, None


def _strings(text: str, rows: int) -> str | list[str]:
    """The rows of a character matrix, which is stored column by column."""
    return [text[row::rows].strip() for row in range(rows)] if rows > 1 else text
