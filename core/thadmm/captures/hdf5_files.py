"""HDF5, and so MATLAB's version 7.3, through h5py, which is optional."""

import io
import math
from typing import Any

import h5py
import numpy as np

from thadmm.captures.saved import SETTINGS
from thadmm.errors import InputError, UnpacksTooLarge
from thadmm.support.matlab_files import DEEPEST, CellArray, matlab_object

# What a visit to one object counts against the limit: links may lead to it any number of times.
# Chosen, so that the default limit allows 260,000 visits.
_VISIT_BYTES = 4096


def read_hdf5(stream: io.BufferedIOBase, limit: int, *, matlab: bool) -> dict[str, Any]:
    """The tree of groups and of the datasets that are stored in the file itself."""
    try:
        with h5py.File(stream, "r") as file:
            return _Walk(limit, matlab).group(file, 0)
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"is a damaged MATLAB v7.3 file: {error!s:.100}") from None


class _Walk:
    """Counts the bytes that it has unpacked."""

    def __init__(self, limit: int, matlab: bool) -> None:
        self.limit, self.matlab, self.size = limit, matlab, 0

    def group(self, group: Any, depth: int) -> dict[str, Any]:
        tree = {name: group.attrs[name] for name in SETTINGS if name in group.attrs}
        for name in map(str, group):
            # Other links may lead to other files on this machine.
            if name[:1] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink):
                tree[name] = self.item(group[name], depth + 1)
        return tree

    def item(self, item: Any, depth: int) -> Any:
        self.count(_VISIT_BYTES)
        if "MATLAB_object_decode" in item.attrs:
            return matlab_object(bytes(item.attrs.get("MATLAB_class", b"object")))
        if depth > DEEPEST or "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs:
            return None
        if isinstance(item, h5py.Group):
            return self.group(item, depth)
        if not isinstance(item, h5py.Dataset) or not item.size or item.external or item.is_virtual:
            return None
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            return CellArray(self.item(item.file[ref], depth + 1) for ref in self.values(item).flat)
        if h5py.check_string_dtype(item.dtype) and item.size == 1:
            return np.ravel(item.asstr(errors="replace")[()]).tolist()[0]
        if item.dtype.hasobject:
            return None
        values, kind = self.values(item), item.attrs.get("MATLAB_class")
        if kind == b"char":
            return values.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        # MATLAB stores its axes in reverse.
        values = values.T if self.matlab else values
        return values.astype(bool) if kind == b"logical" else values

    def values(self, dataset: Any) -> Any:
        self.count(max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)
        if dataset.id.get_storage_size() < (1 if dataset.compression else dataset.nbytes):
            raise InputError(f"claims more data for {dataset.name!r:.40} than the file holds")
        return np.asarray(dataset[()])

    def count(self, size: int) -> None:
        self.size += size
        if self.size > self.limit:
            raise UnpacksTooLarge.over(self.size, self.limit)
