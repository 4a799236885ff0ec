"""NumPy's .npy and .npz. Sizes are checked first; a pickle is never opened."""

import io
import math
import warnings
import zipfile
import zlib
from tokenize import TokenError

import numpy as np

from thadmm.captures.attempt import Array
from thadmm.errors import InputError, UnpacksTooLarge

NPY_MAGIC = b"\x93NUMPY"


def read_npy(content: memoryview) -> Array:
    """A view of the array inside `content`."""
    stream = io.BytesIO(content[:16384])
    try:
        with warnings.catch_warnings(action="ignore"):
            old = np.lib.format.read_magic(stream) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, fortran, dtype = read(stream)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError) as error:
        raise InputError(f"has a damaged .npy header: {error!s:.100}") from None
    if dtype.hasobject:
        raise InputError(
            "holds pickled objects, which are never opened; save a plain complex array"
        )
    claimed, held = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    if claimed != held or min(shape, default=1) < 0:
        cause = "truncated" if claimed > held else "several arrays in one file"
        raise InputError(
            f"has a header that claims {claimed:,} bytes, but holds {held:,} ({cause}?)"
        )
    if not claimed:
        return np.empty(0)
    return np.ndarray(shape, dtype, content, stream.tell(), order="F" if fortran else "C")


def read_npz(stream: io.BufferedIOBase, limit: int) -> dict[str, Array | InputError]:
    """Each member's array, or why it has none."""
    variables: dict[str, Array | InputError] = {}
    try:
        with zipfile.ZipFile(stream) as archive:
            members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
            if not members:
                raise InputError("is a zip archive with no .npy in it; save a spreadsheet as CSV")
            if (size := sum(item.file_size for item in members)) > limit:
                raise UnpacksTooLarge.over(size, limit)
            for item in members:
                if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError("is packed by a method that NumPy does not write")
                with archive.open(item) as member:
                    content = memoryview(member.read(item.file_size))
                try:
                    variables[item.filename[:-4]] = read_npy(content)
                except InputError as error:
                    variables[item.filename[:-4]] = error
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise InputError(f"is a damaged .npz archive: {error!s:.100}") from None
    return variables
