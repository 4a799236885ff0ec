"""MATLAB's .mat: version 5 through SciPy, version 7.3 through h5py."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from thadmm.captures.numpy_files import too_large
from thadmm.captures.shapes import Array
from thadmm.errors import InputError
from thadmm.support.extras import require

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_STRUCT, _NUMERIC = 2, range(6, 16)


def read_mat(content: memoryview, limit: int) -> dict[str, Array]:
    """The numeric variables; a struct's fields are named `struct.field`."""
    import scipy.io  # Slow to import, and only this format needs it.

    order = "<" if bytes(content[126:128]) == b"IM" else ">"
    kept, unpacked = [bytes(content[:128])], 0
    try:
        for kind, body in _elements(content[128:], order, padded=False):
            if kind == _COMPRESSED:
                unpacked += _inflated_size(body, limit - unpacked, limit)
                kind, body = next(_elements(memoryview(zlib.decompress(body)), order))
            if kind == _MATRIX and (matrix := _checked(body, order, 0)):
                kept.append(matrix)
        with warnings.catch_warnings(action="ignore"):
            loaded = scipy.io.loadmat(io.BytesIO(b"".join(kept)))
    except InputError:
        raise
    except Exception as error:  # SciPy's reader raises errors of every kind on a damaged file.
        raise InputError(f"is a damaged .mat file: {error!s:.100}") from None
    return dict(pair for name, value in loaded.items() for pair in _flatten(name, value))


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
            raise InputError(
                f"has a header that claims {size:,} bytes, but holds {len(content) - at - 8:,} (truncated?)"
            )
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (-size % 8 if padded else 0)


def _inflated_size(body: memoryview, room: int, limit: int) -> int:
    inflater, size = zlib.decompressobj(), 0
    for start in range(0, len(body), 4096):
        size += len(inflater.decompress(body[start : start + 4096]))
        if size > room:
            raise too_large(limit - room + size, limit)
    return size


def _checked(body: memoryview, order: str, depth: int) -> bytes:
    """A numeric matrix or a single struct, written out again; nothing for any other class.

    SciPy trusts the sizes and type codes in a file, and a wrong one can end the process. So it
    sees only elements that were checked here.
    """
    parts = list(_elements(body, order))
    if len(parts) < 4 or depth > 8:
        return b""
    flags = struct.unpack(order + "II", parts[0][1])[0]
    count = math.prod(struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1]))
    if flags & 0xFF in _NUMERIC and not flags & 0x200:  # 0x200 marks logical, 0x800 complex
        if len(parts) != (5 if flags & 0x800 else 4) or not 0 <= count <= len(parts[3][1]):
            raise InputError(
                f"has a header that claims {count:,} values, which the file does not hold"
            )
        head, fields = parts, []
    elif flags & 0xFF == _STRUCT and count == 1:
        head, fields = parts[:5], parts[5:]
        if len(head[4][1]) != len(fields) * struct.unpack(order + "i", head[3][1])[0]:
            raise ValueError("a struct's fields do not match their names")
    else:
        return b""
    if not all(kind in _DATA_TYPES for kind, _ in head):
        raise ValueError("unknown data type")
    empty = _element(_MATRIX, b"", order)
    written = [_element(kind, bytes(data), order) for kind, data in head]
    written += [_checked(data, order, depth + 1) or empty for _, data in fields]
    return _element(_MATRIX, b"".join(written), order)


def _element(kind: int, data: bytes, order: str) -> bytes:
    return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "ciuf" and value.size:
        yield name, value


def read_hdf5(stream: io.BufferedIOBase, limit: int, *, matlab: bool) -> dict[str, Array]:
    """The numeric datasets that are stored in the file itself."""
    require("h5py", "a MATLAB v7.3 file")
    import h5py

    datasets: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or not item.size:
            return
        numeric = (item.dtype.kind in "ciuf" or item.dtype.names) and not item.dtype.hasobject
        # External and virtual datasets would read other files on this machine.
        local = not item.external and not item.is_virtual
        if numeric and local and item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
            datasets[name.replace("/", ".")] = item

    try:
        with h5py.File(stream, "r") as file:
            file.visititems(collect)
            size = sum(
                max(math.prod(d.shape), math.prod(d.chunks or ())) * d.dtype.itemsize
                for d in datasets.values()
            )
            if size > limit:
                raise too_large(size, limit)
            for name, dataset in datasets.items():
                if dataset.id.get_storage_size() < (1 if dataset.compression else dataset.nbytes):
                    raise InputError(f"claims more data for '{name}' than the file holds")
            # MATLAB stores its axes in reverse.
            return {
                name: np.asarray(d[()]).T if matlab else np.asarray(d[()])
                for name, d in datasets.items()
            }
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"is a damaged MATLAB v7.3 file: {error!s:.100}") from None
