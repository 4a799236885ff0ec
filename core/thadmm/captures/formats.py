"""Tells the formats apart by their content. Each yields a labelled table, or a tree of variables."""

import io
import re
from dataclasses import dataclass
from typing import Any

from thadmm.captures import printed_files
from thadmm.captures.json_files import NotJson, read_json
from thadmm.captures.numbers import decode
from thadmm.captures.numpy_files import NPY_MAGIC, read_npy, read_npz
from thadmm.captures.text_files import read_text
from thadmm.errors import InputError, UnpacksTooLarge
from thadmm.support.extras import require
from thadmm.support.matlab_files import is_version_5, read_mat, version_4_size

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_ZIP_MAGICS = b"PK\x03\x04", b"PK\x05\x06"
# What comes along when a file is copied from a manual, or a series from pandas.
_FENCE = re.compile(r"^(?:```\w*|(?:Name: .*, )?dtype: \w+)$", re.MULTILINE)
_ABOVE_JSON = re.compile(r"\A(?://.*\n)++(?=[\[{])")
# Each line of a text becomes several Python objects, so text also unpacks to many times its size.
# Chosen as less than any one of them takes, so that no file under the limit is refused.
_BYTES_PER_LINE = 32


@dataclass(frozen=True)
class Content:
    """`body` is a `Table` or a tree; `titles` are the lines above a table, and `factor` its scale."""

    body: Any
    titles: tuple[str, ...] = ()
    factor: float = 1.0


def has_header(content: memoryview) -> bool:
    """Whether the bytes are in a binary format that describes itself."""
    head = bytes(content[:128])
    return (
        head.startswith((NPY_MAGIC, *_ZIP_MAGICS, b"MATLAB ", _HDF5_MAGIC))
        or (is_version_5(head) and head[:4].isalpha())
        or 0 < version_4_size(head) <= len(content)
    )


def read_content(content: memoryview, stream: io.BufferedIOBase, limit: int) -> Content:
    """What the file holds. `stream` has the same bytes, and `limit` bounds what they unpack to."""
    head = bytes(content[:128])
    if head.startswith(NPY_MAGIC):
        return Content(read_npy(content))
    if head.startswith(_ZIP_MAGICS):
        return Content(read_npz(stream, limit))
    if head.startswith(_HDF5_MAGIC) or content[512:520] == _HDF5_MAGIC:
        require("h5py", "a MATLAB v7.3 file")
        from thadmm.captures.hdf5_files import read_hdf5

        return Content(read_hdf5(stream, limit, matlab=not head.startswith(_HDF5_MAGIC)))
    if is_version_5(head) or version_4_size(head):
        return Content(read_mat(stream, limit))
    if head.startswith(b"MATLAB ") and b"MAT-file" in head:
        raise InputError("is a damaged or truncated .mat file")
    decode(bytes(content[:4096]))  # Refuses a large raw file without reading it all.
    return _from_text(decode(bytes(content)), limit)


def _from_text(text: str, limit: int) -> Content:
    text = _ABOVE_JSON.sub(lambda lines: "\n" * lines[0].count("\n"), _FENCE.sub("", text))
    size = _BYTES_PER_LINE * max(
        text.count("[") + text.count("{"), 0 if text.lstrip()[:1] in "[{" else text.count("\n")
    )
    if size > limit:
        raise UnpacksTooLarge.over(size, limit)
    if text.lstrip().startswith(("[", "{")):
        try:
            return Content(read_json(text))
        except NotJson:
            if '"' in text or text.lstrip()[0] == "{":
                raise
    if variables := printed_files.read_octave(text):
        return Content(variables)
    if (array := printed_files.in_brackets(text)) is not None:
        if not printed_files.is_matlab_literal(array):
            return Content(printed_files.read_printed(array))
        text = printed_files.without_brackets(array)
    text, factor = printed_files.as_displayed(text)
    table, titles = read_text(text)
    return Content(table, tuple(titles), factor)
