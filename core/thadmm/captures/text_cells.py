"""Text to lines of cells: comments, the separator and (re,im) pairs."""

import csv
import re
from dataclasses import dataclass

from thadmm.captures.names import label_of
from thadmm.captures.numbers import MISSING, SPACED_COMPLEX, is_number
from thadmm.errors import InputError

# Excel's error values start like comments, but they are broken samples.
_COMMENT = re.compile(
    r"(?:^|(?<=\s))(?:#(?!N/A|NUM!|VALUE!|DIV/0|REF!|NAME\?|NULL!|#+(?:[,;\t]|$))|%|//)"
)
_COUNTED = re.compile(r"\b([A-Za-z]{2,20}) #")
# As Octave, Fortran and C++ write a complex number.
_PAIR = re.compile(r"\(\s*([\w.+-]+)\s*,\s*([\w.+-]+)\s*\)")
# Stands for the comma of such a pair while its line is split; decoded text has no such character.
_JOINT = "\x01"
_SEPARATORS = "\t", ";", "|", ",", " "


@dataclass(frozen=True)
class Line:
    """The cells of one line. `number` counts from 1, as an editor does."""

    number: int
    cells: list[str]


def split_lines(text: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold something, and the comments above them, which may hold a header."""
    text = _PAIR.sub(rf"(\1{_JOINT}\2)", re.sub(r'"\[([^][",]+,[^][",]+)\]"', r'"(\1)"', text))
    texts: list[tuple[int, str]] = []
    comments: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if re.match(r"#[,;\t]", line):  # "#" as the name of an index column
            line = "index" + line[1:]
        if " #" in line:  # As in "Ch #", which starts no comment.
            line = _COUNTED.sub(lambda m: f"{m[1]}#" if label_of(m[1]).key else m[0], line)
        kept, *comment = _COMMENT.split(line, maxsplit=1)
        if kept.strip(' \t,;|"') and not re.fullmatch(r'"?sep=."?', kept.strip()):
            texts.append((number, kept))
        elif comment and not texts:
            comments.append((number, comment[0].strip()))
    if not texts:
        raise InputError("holds no samples")
    sample = [line for _, line in texts[-20:]]
    separator = max(_SEPARATORS, key=lambda mark: _suitability(sample, mark))
    # One column with decimal commas: I and Q would not be written as -0 or with leading zeros.
    if all(re.fullmatch(r"-?\d+,\d+", line) for line in sample[1:]) and any(
        re.match(r"-0,|.*,0\d", line) for line in sample
    ):
        separator = ";"
    lines, above = (
        [Line(n, _split(line, separator)) for n, line in part] for part in (texts, comments)
    )
    if _JOINT in text:
        lines, above = _with_pairs(lines), _with_pairs(above)
    return _trimmed(lines), above


def _with_pairs(lines: list[Line]) -> list[Line]:
    """(re,im) is one number, unless its column has plain ones: a spreadsheet's (1,5) is -1.5."""
    plain = {i for line in lines[1:] for i, cell in enumerate(line.cells) if is_number(cell)}
    # Beside other columns, small whole numbers such as (2, 3) label a transmitter and a receiver.
    leading = (re.fullmatch(rf"\(\d\d?{_JOINT}\d\d?\)", line.cells[0]) for line in lines[1:])
    if len(lines) > 4 and len(lines[-1].cells) > 1 and all(leading):
        plain.add(0)
    return [
        Line(line.number, [_as_complex(cell, i not in plain) for i, cell in enumerate(line.cells)])
        for line in lines
    ]


def _as_complex(cell: str, is_pair: bool = True) -> str:
    real, joint, imag = cell[1:-1].partition(_JOINT)
    written = f"{real}{'' if imag[:1] in '+-' else '+'}{imag}j"
    if joint and is_pair and (is_number(written) or MISSING.fullmatch(written.lower())):
        return written
    return cell.replace(_JOINT, ",")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(SPACED_COMPLEX.sub(r"\1", " ".join(line.split())).split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _suitability(lines: list[str], separator: str) -> float:
    """The share of filled cells that are numbers. A separator that is not there ranks last."""
    cells = [cell for line in lines for cell in _split(line[:4000], separator) if cell]
    numbers = sum(is_number(_as_complex(cell)) and cell == cell.strip(",") for cell in cells)
    present = any(separator in line for line in lines)
    return numbers / max(len(cells), 1) if present or separator == " " else -1


def _trimmed(lines: list[Line]) -> list[Line]:
    """Without the margins that are empty in every line."""
    filled = [[i for i, cell in enumerate(line.cells) if cell] or [0] for line in lines]
    first, last = min(places[0] for places in filled), max(places[-1] for places in filled)
    return [Line(line.number, line.cells[first : last + 1]) for line in lines]
