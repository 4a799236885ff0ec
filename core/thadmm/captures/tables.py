"""A header and rows of cells to samples: which columns hold them, and in what order."""

import cmath
import re
from collections import Counter

import numpy as np

from thadmm.captures.names import CHANNEL, INDEX, SNAPSHOT, channel_number, is_polar, pair_up
from thadmm.captures.numbers import parse_number
from thadmm.captures.shapes import Arranger, Array, Samples
from thadmm.captures.text_cells import MISSING, Row, is_number, parse_either, with_points
from thadmm.errors import InputError


def read_table(header: list[str], rows: list[Row], arranger: Arranger) -> Samples:
    """`header` is empty, or as wide as the rows."""
    names = [name.lower() for name in header]
    pairs = pair_up(header)
    columns = [i for pair in pairs for i in pair] or _sample_columns(names, rows, arranger)
    for i, name in enumerate(names):
        if i not in columns and not INDEX.fullmatch(name) and not CHANNEL.fullmatch(name):
            arranger.notes.append(f"column {header[i]!r:.40} holds no samples and is left out")
    labels = [header[i] for i in columns] if header else []
    channels = [number for label in labels if (number := channel_number(label)) is not None]
    by_name = len(channels) == len(columns)
    if by_name and not pairs:
        columns = [column for _, column in sorted(zip(channels, columns, strict=True))]

    values = _parse(rows, columns, arranger.options.decimal)
    if pairs:
        if np.iscomplexobj(values):
            raise InputError("has complex values in columns that are named I and Q")
        values = values[:, 0::2] + 1j * values[:, 1::2]
    elif not np.iscomplexobj(values):
        if is_polar(labels):
            raise InputError("has columns of magnitude and phase; save I and Q instead")
        if len(labels) == 2 and not any(map(is_number, labels)) and not arranger.options.iq:
            arranger.notes.append(f"takes {labels[0]!r:.40} for I and {labels[1]!r:.40} for Q")

    numbered = [i for i, name in enumerate(names) if CHANNEL.fullmatch(name) and i not in columns]
    if numbered and (numbers := _reals(rows, numbered[0])) is not None:
        if values.shape[1] == 2 and not np.iscomplexobj(values):
            values = values[:, :1] + 1j * values[:, 1:]
        if np.iscomplexobj(values):
            return Samples.of(_by_channel(values, numbers, names, rows), in_rows=True)
    several = np.iscomplexobj(values) and values.shape[1] > 1
    in_rows = several and (by_name or (bool(pairs) and arranger.fits(len(pairs))))
    if several and pairs and not in_rows and not arranger.options.layout:
        arranger.notes.append("takes each pair of I and Q columns for a snapshot")
    return Samples.of(values, in_rows=in_rows)


def _numbers(rows: list[Row], column: int) -> list[float | complex | None]:
    return [parse_either(row.cells[column]) for row in rows]


def _reals(rows: list[Row], column: int) -> Array | None:
    """The column, if it holds numbers and none has an imaginary part."""
    numbers = _numbers(rows, column)
    if any(number is None or number.imag or not cmath.isfinite(number) for number in numbers):
        return None
    return np.array(numbers).real


def _sample_columns(names: list[str], rows: list[Row], arranger: Arranger) -> list[int]:
    """Every column but those that number, label or describe the rows."""
    width, first = len(rows[0].cells), 0
    while (
        names
        and first < width - 1
        and (INDEX.fullmatch(names[first]) or CHANNEL.fullmatch(names[first]))
    ):
        first += 1
    complex_in = [any(isinstance(x, complex) for x in _numbers(rows[:20], i)) for i in range(width)]
    if first == 0 and width > 1:
        first = int(_leads(rows, arranger, beside_complex=any(complex_in[1:])))
        if first and not names:
            arranger.notes.append("takes the first column for an index")
    columns = list(range(first, width))
    just_enough = len(columns) == arranger.size != len(rows) and not arranger.options.channels
    if not names or not any(complex_in) or just_enough:
        return columns
    # A spreadsheet writes a sample with no imaginary part as a real number, so go by the name too.
    stems = [re.sub(r"\d+", "", name) for name in names]
    of_samples = {stems[i] for i in columns if complex_in[i]}
    return [i for i in columns if stems[i] in of_samples]


def _leads(rows: list[Row], arranger: Arranger, *, beside_complex: bool) -> bool:
    """Whether the first column labels or numbers the rows."""
    width, cells = len(rows[0].cells), [row.cells[0] for row in rows]
    usual = arranger.size, 2 * arranger.size
    if len(rows) == 1:
        return cells[0] in ("0", "1") and width - 1 in usual
    if not any(is_number(cell) or MISSING.fullmatch(cell.lower()) for cell in cells):
        return True
    if (lead := _reals(rows, 0)) is None:
        return False
    steps = np.diff(lead)
    if beside_complex and width != arranger.size:  # Times or positions, unless channel 0 is real.
        others_real = _reals(rows, 1) is not None
        return not others_real and bool((steps == 1).all() or (len(rows) > 3 and (steps > 0).all()))
    counts_up = lead[0] % 1 == 0 and bool((steps == 1).all())
    if beside_complex:
        return counts_up and (len(rows) > 3 or cells[0].isdecimal())
    all_samples = width == usual[1] or (width == 2 and not arranger.options.iq)
    return counts_up and (width % 2 == 1 or (len(rows) > 3 and not all_samples))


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


def _by_channel(values: Array, numbers: Array, names: list[str], rows: list[Row]) -> Array:
    """A table with a row per channel, and perhaps several snapshots, each in any order."""
    channels, order = np.unique(numbers), np.arange(len(rows))
    for column in (i for i, name in enumerate(names) if SNAPSHOT.fullmatch(name)):
        labels = [row.cells[column] for row in rows]
        if set(Counter(labels).values()) == {len(channels)}:
            seen: dict[str, int] = {}
            order = np.argsort([seen.setdefault(x, len(seen)) for x in labels], kind="stable")
            break
    snapshots = []
    for start in range(0, len(rows), len(channels)):
        block = order[start : start + len(channels)]
        if not np.array_equal(np.sort(numbers[block]), channels):
            raise InputError(
                f"the snapshot from row {rows[block[0]].line} does not have each channel once"
            )
        snapshots.append(values[block[np.argsort(numbers[block])]].T)
    return np.concatenate(snapshots)
