"""Text to rows of cells: comments, brackets, the separator and the decimal mark."""

import csv
import re
from dataclasses import dataclass

from thadmm.captures.numbers import parse_number
from thadmm.errors import InputError

# Excel's error values start like comments, but they are broken samples.
_COMMENT = re.compile(
    r"(?:^|(?<=\s))(?:#(?!N/A|NUM!|VALUE!|DIV/0|REF!|NAME\?|NULL!|#+(?:[,;\t]|$))|%|//)"
)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.])\s*([+-])\s*(?=-?[\d.,]+(?:[eE][+-]?\d+)?[ijIJ]\b)")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ",."}
# What stands for a sample but is no number.
MISSING = re.compile(r"[(+-]*(nan|inf|\d+\.\d+[+-]\d).*|n/?a|null|none|#.*")
_SEPARATORS = "\t", ";", "|", ",", " "


@dataclass(frozen=True)
class Row:
    """`line` counts from 1, as an editor does."""

    line: int
    cells: list[str]


def split_rows(text: str) -> tuple[list[Row], list[Row]]:
    """The rows that hold something, and the comments above them, which may hold a header."""
    if text.lstrip().startswith("["):
        text = _unbracket(text)
    lines: list[tuple[int, str]] = []
    comments: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if re.match(r"#[,;\t]", line):  # "#" as the name of an index column
            line = "index" + line[1:]
        kept, *comment = _COMMENT.split(line, maxsplit=1)
        if kept.strip(' \t,;|"') and not re.fullmatch(r'"?sep=."?', kept.strip()):
            lines.append((number, kept))
        elif comment and not lines:
            comments.append((number, comment[0].strip()))
    if not lines:
        raise InputError("holds no samples")
    sample = [line for _, line in lines[-20:]]
    separator = max(_SEPARATORS, key=lambda mark: _suitability(sample, mark))
    # One column with decimal commas: I and Q would not be written as -0 or with leading zeros.
    if all(re.fullmatch(r"-?\d+,\d+", line) for line in sample[1:]) and any(
        re.match(r"-0,|.*,0\d", line) for line in sample
    ):
        separator = ";"
    rows, above = (
        [Row(n, _split(line, separator)) for n, line in part] for part in (lines, comments)
    )
    return _trimmed(rows), above


def _unbracket(text: str) -> str:
    """An array as NumPy prints it, where a row wraps until its bracket, or as MATLAB does."""
    if "..." in text:
        raise InputError("is a printed array with values left out (...); save it with numpy.save")
    if ";" not in text and "j" in text:
        text = re.sub(r"\],?", "\n", text.replace("\n", " "))
    return re.sub(r"[\[\]]", " ", re.sub(r";[ \t]*\n?", "\n", text))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(_SPACED_COMPLEX.sub(r"\1", " ".join(line.split())).split())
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
    numbers = sum(parse_number(_without_groups(cell)) is not None for cell in cells)
    present = any(separator in line for line in lines)
    return numbers / max(len(cells), 1) if present or separator == " " else -1


def _without_groups(cell: str) -> str:
    return cell.replace(",", "") if "." in cell and "," in cell else cell.replace(",", ".")


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without the margins that are empty in every row."""
    filled = [[i for i, cell in enumerate(row.cells) if cell] or [0] for row in rows]
    first, last = min(row[0] for row in filled), max(row[-1] for row in filled)
    return [Row(row.line, row.cells[first : last + 1]) for row in rows]


def parse_either(cell: str) -> float | complex | None:
    """The cell's number, with a point or a comma for its decimal mark."""
    return parse_number(cell.replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return parse_number(_without_groups(cell)) is not None


def with_points(rows: list[Row], decimal: str | None) -> list[Row]:
    """The rows with a point for the decimal mark, and no thousands separators."""
    cells = [cell for row in rows for cell in row.cells]
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
    if decimal is None:
        if marked[","] and marked["."]:
            rare = min(marked.values(), key=len)[0]
            raise InputError(
                f"row {next(row.line for row in rows if rare in row.cells)}: {rare!r:.40} mixes "
                "decimal marks with the rest of the file; if one mark separates thousands, name "
                "the other with --decimal point or --decimal comma"
            )
        decimal = "comma" if marked[","] else "point"
        # Among whole numbers, 1,234 may be a count with a thousands separator.
        mark = "," if marked[","] else "."
        whole = sum(bool(re.fullmatch(r"[+-]?[1-9]\d{2}", cell)) for cell in cells)
        if whole and marked[mark] and all(map(_GROUPED[mark].fullmatch, marked[mark])):
            raise InputError(
                f"{marked[mark][0]!r} may have a decimal mark or a thousands separator (ambiguous); "
                "name the decimal mark with --decimal point or --decimal comma"
            )
    mark, group = (",", ".") if decimal == "comma" else (".", ",")
    if mark == "." and not marked[","]:
        return rows
    thousands = re.compile(rf"(?<=\d)\{group}(?=\d{{3}}(?!\d))")

    def plain(cell: str) -> str:
        bare = thousands.sub("", cell)
        return cell.replace(".", ",") if group in bare else bare.replace(mark, ".")

    return [Row(row.line, [plain(cell) for cell in row.cells]) for row in rows]
