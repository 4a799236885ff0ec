"""MATLAB's .mat of versions 4 to 7, through SciPy.

SciPy trusts the sizes and type codes in a file, and a wrong one can end the process. So it sees
only what was checked here.
"""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from thadmm.captures.documents import Cells
from thadmm.captures.numpy_files import too_large
from thadmm.errors import InputError

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_LOGICAL, _COMPLEX = 0x200, 0x800
_VERSION_4_SIZES = 8, 4, 4, 2, 2, 1


def is_version_5(head: bytes) -> bool:
    """Whether a file that starts so is of version 5, 6 or 7."""
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def version_4_size(head: bytes) -> int:
    """The bytes of the version 4 variable that starts so, or 0 if none does."""
    for order, machine in ("<", 0), (">", 1000):
        kind, rows, columns, imaginary, length = struct.unpack_from(order + "5I", head.ljust(20))
        precision, form = divmod(kind - machine, 10)
        named = length <= 64 and re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length])
        if named and 0 <= precision <= 5 and form <= 2 and imaginary <= 1:
            return 20 + length + rows * columns * (1 + imaginary) * _VERSION_4_SIZES[precision]
    return 0


def matlab_object(kind: bytes) -> InputError:
    """Why a string, datetime, table or other object has no values here."""
    return InputError(
        f"is a MATLAB {kind[:30].decode(errors='replace')}, which only MATLAB reads; save it as a "
        "numeric or char array"
    )


def read_mat(content: memoryview, limit: int) -> dict[str, Any]:
    """The tree of the variables: arrays, strings, structs as dicts, and `Cells`."""
    import scipy.io  # Slow to import, and only this format needs it.

    try:
        if is_version_5(bytes(content[:128])):
            checked, objects = _version_5(content, limit)
        else:
            checked, objects = _version_4(content), {}
        with warnings.catch_warnings(action="ignore"):
            loaded = scipy.io.loadmat(io.BytesIO(checked))
    except InputError:
        raise
    except Exception as error:  # SciPy's reader raises errors of every kind on a damaged file.
        raise InputError(f"is a damaged .mat file: {error!s:.100}") from None
    return {name: _tree(value) for name, value in loaded.items() if name[:2] != "__"} | objects


def _version_4(content: memoryview) -> bytes:
    at = 0
    while at < len(content):
        if not (size := version_4_size(bytes(content[at : at + 128]))):
            raise ValueError(f"no variable starts at byte {at:,}")
        if size > len(content) - at:
            raise _truncated(size, len(content) - at)
        at += size
    return bytes(content)


def _version_5(content: memoryview, limit: int) -> tuple[bytes, dict[str, InputError]]:
    order = "<" if bytes(content[126:128]) == b"IM" else ">"
    kept, objects, unpacked = [bytes(content[:128])], {}, 0
    for kind, body in _elements(content[128:], order, padded=False):
        if kind == _COMPRESSED:
            unpacked += _inflated_size(body, limit - unpacked, limit)
            kind, body = next(_elements(memoryview(zlib.decompress(body)), order))
        if kind != _MATRIX:
            continue
        parts = list(_elements(body, order))
        if len(parts) > 3 and _flags(parts, order) & 0xFF == _OPAQUE:
            # It has no dimensions: its name, its type system and its class follow the flags.
            objects[bytes(parts[1][1]).decode(errors="replace")] = matlab_object(bytes(parts[3][1]))
        else:
            kept.append(_checked(parts, order, 0))
    return b"".join(kept), objects


def _truncated(claimed: int, held: int) -> InputError:
    return InputError(
        f"has a header that claims {claimed:,} bytes, but holds {held:,} (truncated?)"
    )


def _elements(
    content: memoryview, order: str, *, padded: bool = True
) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            yield kind & 0xFFFF, content[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        if at + 8 + size > len(content):
            raise _truncated(size, len(content) - at - 8)
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (-size % 8 if padded else 0)


def _inflated_size(body: memoryview, room: int, limit: int) -> int:
    inflater, size = zlib.decompressobj(), 0
    for start in range(0, len(body), 4096):
        size += len(inflater.decompress(body[start : start + 4096]))
        if size > room:
            raise too_large(limit - room + size, limit)
    return size


def _flags(parts: list[tuple[int, memoryview]], order: str) -> int:
    return struct.unpack(order + "II", parts[0][1])[0]


def _checked(parts: list[tuple[int, memoryview]], order: str, depth: int) -> bytes:
    """A matrix of numbers or characters, a struct or a cell array, written out again; or nothing."""
    flags = _flags(parts, order) if len(parts) >= 4 and depth <= 8 else 0
    if (kind := flags & 0xFF) not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
        return b""
    shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
    count = math.prod(shape)
    if min(shape) <= 0 or (flags & _LOGICAL and count > 1):
        return b""
    if kind == _CELL:
        head, held = parts[:3], len(parts) - 3
    elif kind == _STRUCT:
        if not (fields := len(parts[4][1]) // struct.unpack(order + "i", parts[3][1])[0]):
            return b""
        head, held, count = parts[:5], len(parts) - 5, count * fields
    elif kind == _CHAR and count > len(parts[3][1]):
        return b""  # MATLAB writes some blank strings so.
    else:
        whole = len(parts) == (5 if flags & _COMPLEX else 4) and count <= len(parts[3][1])
        head, held = parts, count if whole else 0
    if held != count:
        raise InputError(f"has a header that claims {count:,} values, which the file does not hold")
    if not all(code in _DATA_TYPES for code, _ in head):
        raise ValueError("unknown data type")
    written = [_element(code, bytes(data), order) for code, data in head]
    for _, data in parts[len(head) :]:
        inner = _checked(list(_elements(data, order)), order, depth + 1)
        written.append(inner or _element(_MATRIX, b"", order))
    return _element(_MATRIX, b"".join(written), order)


def _element(kind: int, data: bytes, order: str) -> bytes:
    return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)


def _tree(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    if fields := value.dtype.names:
        records = [{name: _tree(item[name]) for name in fields} for item in value.ravel("F")]
        return records if len(records) > 1 else records[0]
    if value.dtype.kind == "U":
        return [str(row).strip() for row in value.flat] if value.size > 1 else str(value.item())
    if value.dtype.kind != "O":
        return value
    if value.squeeze().ndim == 2:
        return Cells(Cells(map(_tree, row)) for row in value.squeeze())
    return Cells(map(_tree, value.ravel("F")))
