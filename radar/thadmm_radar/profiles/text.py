"""The text of a profile or a board, however it was saved."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

from thadmm.errors import InputError

_MAX_BYTES = 4 << 20  # Chosen to hold Studio's log of a long day, and few captures.
# What an editor or a web page leaves in copied text: marks of no width, and a typeset minus.
_PLAIN = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u2212": "-"})


@contextmanager
def text_of(kind: str, path: str | os.PathLike[str]) -> Iterator[str]:
    """The file's text. An error in the block gets the `kind` and the name of the file."""
    try:
        with open(path, "rb") as stream:
            text = _decoded(stream.read(_MAX_BYTES + 1))
        yield text
    except OSError as error:
        raise InputError(f"{kind} '{path}' cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{kind} '{path}': {error.marked}") from None


@contextmanager
def at_line(number: int) -> Iterator[None]:
    """An error in the block gets this line's number."""
    try:
        yield
    except InputError as error:
        raise InputError(f"line {number}: {error.marked}") from None


def _decoded(content: bytes) -> str:
    """Commands are ASCII, so a comment in an unknown code page does no harm."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    text = content.decode(encoding, errors="replace").rstrip("\0")
    if len(content) > _MAX_BYTES or "\0" in text:
        raise InputError("is not text; is it the capture?")
    return re.sub(r"\r\n?", "\n", unicodedata.normalize("NFKC", text).translate(_PLAIN))
