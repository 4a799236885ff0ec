"""Columns as lines of text, exactly as "%.4f" would write them, by a kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.support.jit import kernel

WORDS = -1  # In place of a column's decimals: it holds strings.

_LARGEST = 1e16  # Of a value times its power of ten: seconds since 1970, with six decimals, fit.
_WIDEST = 20  # Such a value's characters, with its sign, point and gap.
_MINUS, _POINT, _ZERO, _NEWLINE = b"-.0\n"


def lines(columns: Sequence[NDArray[Any]], decimals: Sequence[int], gap: str, nan: str) -> bytes:
    """A line per row, with `nan` for what is not a number."""
    if list(decimals).count(WORDS) > 1:
        return plain_lines(columns, decimals, gap, nan)
    count = len(columns[0])
    values, words = np.zeros((len(columns), count)), np.zeros((count, 1), np.uint32)
    for row, column, places in zip(values, columns, decimals, strict=True):
        if places != WORDS:
            row[:] = column
        elif count:
            words = np.array(column, str).view(np.uint32).reshape(count, -1)
    text = np.empty(count * (_WIDEST * len(columns) + words.shape[1]), np.uint8)
    missing = np.frombuffer(nan.encode(), np.uint8)
    end = _fill(values, values.view(np.int64), np.array(decimals), words, ord(gap), missing, text)
    return text[:end].tobytes() if end >= 0 else plain_lines(columns, decimals, gap, nan)


def plain_lines(
    columns: Sequence[NDArray[Any]], decimals: Sequence[int], gap: str, nan: str
) -> bytes:
    """What `lines` means, and its way with the rare value that the kernel leaves alone."""
    cells = (
        [str(x) if places == WORDS else nan if x != x else f"{x:.{places}f}" for x in column]
        for column, places in zip(columns, decimals, strict=True)
    )
    return "".join(f"{gap.join(row)}\n" for row in zip(*cells, strict=True)).encode()


def csv_cells(values: NDArray[Any]) -> NDArray[np.str_]:
    """Numbers with all their digits, booleans as 1 and 0, and text quoted as RFC 4180 asks.

    Text that a spreadsheet would run as a formula gets an apostrophe before it, as OWASP advises.
    """
    if values.dtype.kind != "U":
        numbers = values.astype(np.uint8) if values.dtype.kind == "b" else values
        return np.where(numbers == numbers, numbers.astype(str), "")
    if np.strings.isalpha(values).all():
        return values
    return np.array([_quoted(text) for text in values.tolist()], str)


def _quoted(text: str) -> str:
    guard = "'" * (text.lstrip().startswith(tuple("=+-@")) or text.startswith(tuple("\t\r")))
    return '"' + guard + text.replace('"', '""') + '"'


@kernel
def _fill(
    values: NDArray[np.float64],
    bits: NDArray[np.int64],
    decimals: NDArray[np.int64],
    words: NDArray[np.uint32],
    gap: int,
    missing: NDArray[np.uint8],
    text: NDArray[np.uint8],
) -> int:
    """The text's length, or -1 if a value is too large or too near a tie, or a word is not ASCII."""
    end = 0
    for row in range(values.shape[1]):
        for column in range(values.shape[0]):
            places, value = decimals[column], values[column, row]
            if places == WORDS:
                for place in range(words.shape[1]):
                    if words[row, place] > 127:
                        return -1
                    text[end] = words[row, place]
                    end += words[row, place] > 0
            elif value != value:
                for letter in missing:
                    text[end] = letter
                    end += 1
            else:
                units = np.floor(abs(value))  # Apart, so that a time of day keeps its microseconds.
                part = (abs(value) - units) * 10**places
                if units * 10**places >= _LARGEST or abs(part % 1 - 0.5) <= 4e-16 * part:
                    return -1
                whole, digits = int(units) * 10**places + int(np.rint(part)), places + 1
                while whole >= 10**digits:
                    digits += 1
                text[end] = _MINUS
                end += (bits[column, row] < 0) + digits + (places > 0)  # -0.0 has its sign too.
                if places:
                    text[end - places - 1] = _POINT
                for digit in range(digits):
                    text[end - 1 - digit - (0 < places <= digit)] = _ZERO + whole % 10
                    whole //= 10
            text[end] = gap
            end += 1
        text[end - 1] = _NEWLINE
    return end
