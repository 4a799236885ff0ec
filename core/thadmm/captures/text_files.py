"""CSV and text: which rows are titles, header and data, and which columns are samples."""

import cmath
import re

import numpy as np

from thadmm.captures.numbers import parse_number
from thadmm.captures.shapes import Arranger, Array, Samples, pair_up
from thadmm.captures.text_cells import Row, is_number, split_rows, with_points
from thadmm.errors import InputError

_CHANNEL = re.compile(r"(channel|chan|ch|element|antenna|rx)([ _]?(index|id|no|number))?")
_INDEX = re.compile(r"|index|idx|id|n|no\.?|row|unnamed: 0|snapshot|frame|sample|time|timestamp|t")
_POLAR = re.compile(r"\b(phase|angle|arg|deg|rad|db|mag|magnitude|abs)\b")
_MISSING = re.compile(r"[(+-]*(nan|inf).*|n/?a|null|none|#.*")


def read_text(text: str, arranger: Arranger, notes: list[str]) -> Samples:
    """Columns that are left out, other than a plain index, are named in `notes`."""
    header, rows = _header_and_data(*split_rows(text), arranger)
    names = [name.lower() for name in header]
    pairs = pair_up(header)
    columns = [i for pair in pairs for i in pair] or _sample_columns(names, rows, arranger)
    for i, name in enumerate(names):
        if i not in columns and not _INDEX.fullmatch(name) and not _CHANNEL.fullmatch(name):
            notes.append(f"column {header[i]!r:.40} holds no samples and is left out")
    values = _parse(rows, columns, arranger.options.decimal)
    if pairs:
        if np.iscomplexobj(values):
            raise InputError("has complex values in columns that are named I and Q")
        values = values[:, 0::2] + 1j * values[:, 1::2]
    elif not np.iscomplexobj(values) and _POLAR.search(" ".join(names).replace("_", " ")):
        raise InputError("has columns of magnitude and phase; save I and Q instead")
    numbered = [i for i, name in enumerate(names) if _CHANNEL.fullmatch(name) and i not in columns]
    if numbered and all(row.cells[numbered[0]].isdecimal() for row in rows):
        if values.shape[1] == 2 and not np.iscomplexobj(values):
            values = values[:, :1] + 1j * values[:, 1:]
        if np.iscomplexobj(values):
            return Samples.of(_by_channel(values, rows, numbered[0]), in_rows=True)
    return Samples.of(
        values, in_rows=len(pairs) > 1 and arranger.fits(len(pairs)) and len(rows) == len(pairs)
    )


def _header_and_data(
    rows: list[Row], comments: list[Row], arranger: Arranger
) -> tuple[list[str], list[Row]]:
    widths = [len(row.cells) for row in rows[-50:]]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    start = next((i for i, row in enumerate(rows) if _is_data(row, width)), None)
    if start is None:
        raise InputError(
            f"has no rows of numbers (row {rows[0].line} starts {rows[0].cells[0]!r:.30}); "
            "for raw samples, add --sample-format"
        )
    if _is_numbered_header(rows[start:], arranger):
        start += 1
    data = rows[start:]
    for row in data:
        if len(row.cells) != width:
            raise InputError(
                f"row {row.line} has {len(row.cells)} values, but the other rows have {width}"
            )
    # The header is the nearest line that names I and Q, else the last one as wide as the data.
    above = [row.cells for row in reversed(rows[:start]) if len(row.cells) in (width, width - 1)]
    remarks = [row.cells for row in reversed(comments) if len(row.cells) == width]
    named = [
        cells
        for cells in above + remarks
        if pair_up(cells) or _POLAR.search(" ".join(cells).lower())
    ]
    plain = [cells for cells in above if len(cells) == width and all(cells[1:])]
    header = next(iter(named + plain), [])
    return ([""] * (width - len(header)) + header if header else []), data


def _is_data(row: Row, width: int) -> bool:
    """Mostly numbers: a first row with a broken value must not pass for a title."""
    filled = [cell.lower() for cell in row.cells if cell]
    numbers = sum(
        bool(_MISSING.fullmatch(cell)) or (is_number(cell) and not re.fullmatch(r"[ij]\d*", cell))
        for cell in filled
    )
    return 2 * numbers > len(filled) or (2 * numbers == len(filled) and len(row.cells) == width)


def _counts_up(cells: list[str]) -> bool:
    first = cells[0]
    return (
        first.isdecimal()
        and len(first) < 19
        and all(cell == str(int(first) + i) for i, cell in enumerate(cells))
    )


def _is_numbered_header(rows: list[Row], arranger: Arranger) -> bool:
    """pandas names columns 0, 1, 2, ...; in a narrow table those could also be samples."""
    cells = rows[0].cells
    labels = cells if cells[0] and not _INDEX.fullmatch(cells[0].lower()) else cells[1:]
    if (
        len(rows) < 2
        or len(cells) != len(rows[1].cells)
        or not labels
        or labels[0] not in ("0", "1")
        or not _counts_up(labels)
    ):
        return False
    if len(labels) > 3 or len(labels) < len(cells):
        return True
    if len(labels) > 1 and not all(re.fullmatch(r"[+-]?\d+", cell) for cell in rows[1].cells):
        return True
    if arranger.options.channels and arranger.fits(len(rows) - 1):
        raise InputError(
            f"row {rows[0].line} may be a header or a sample (ambiguous); name the columns I and Q"
        )
    return arranger.fits(len(rows) - 1)


def _sample_columns(names: list[str], rows: list[Row], arranger: Arranger) -> list[int]:
    """Every column but the leading ones that number or label the rows."""
    width, first = len(rows[0].cells), 0
    while (
        names
        and first < width - 1
        and (_INDEX.fullmatch(names[first]) or _CHANNEL.fullmatch(names[first]))
    ):
        first += 1
    if first == 0 and width > 1:
        lead = [row.cells[0] for row in rows]
        labels = len(rows) > 1 and not any(
            is_number(cell) or _MISSING.fullmatch(cell.lower()) for cell in lead
        )
        complex_rest = any(
            isinstance(parse_number(c.replace(",", ".")), complex) for c in rows[0].cells[1:]
        )
        if len(rows) > 1:
            index = _counts_up(lead) and (complex_rest or width % 2 == 1)
        else:
            index = lead[0] in ("0", "1") and width - 1 in (arranger.size, 2 * arranger.size)
        first = int(labels or index)
    return list(range(first, width))


def _parse(rows: list[Row], columns: list[int], decimal: str | None) -> Array:
    picked = with_points([Row(row.line, [row.cells[i] for i in columns]) for row in rows], decimal)
    values = []
    for row, original in zip(picked, rows, strict=True):
        numbers = [parse_number(cell) for cell in row.cells]
        for column, number in zip(columns, numbers, strict=True):
            if number is None or not cmath.isfinite(number):
                cell = original.cells[column]
                fault = f"{cell!r:.40} is not a finite number" if cell else "the value is missing"
                raise InputError(f"row {row.line}, column {column + 1}: {fault}")
        values.append(np.array(numbers))
    return np.array(values)


def _by_channel(values: Array, rows: list[Row], column: int) -> Array:
    """A table with a row per channel, in any order, and perhaps one snapshot below another."""
    numbers = np.array([int(row.cells[column][:9]) for row in rows])
    channels = np.unique(numbers)
    snapshots = []
    for start in range(0, len(rows), len(channels)):
        block = slice(start, start + len(channels))
        if not np.array_equal(np.sort(numbers[block]), channels):
            raise InputError(
                f"the snapshot from row {rows[start].line} does not have each channel once"
            )
        snapshots.append(values[block][np.argsort(numbers[block])].T)
    return np.concatenate(snapshots)
