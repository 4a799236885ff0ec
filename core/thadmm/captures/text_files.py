"""CSV and text: which rows are titles, which is the header, and which are data."""

import re
from dataclasses import replace

from thadmm.captures.names import INDEX, is_polar, pair_up
from thadmm.captures.shapes import Arranger, Samples
from thadmm.captures.tables import read_table
from thadmm.captures.text_cells import MISSING, Row, is_number, parse_either, split_rows
from thadmm.errors import InputError

# Names of columns that also read as imaginary numbers.
_NAME = re.compile(r"[ijIJ]\d*")
_UNITS = re.compile(r"\[\w*\]| \(\w*\)| part\b", re.IGNORECASE)
# MATLAB prints a common factor above a matrix.
_FACTOR = re.compile(r"^[ \t]*1\.0e([+-]\d{2,3}) \*[ \t]*$", re.MULTILINE)


def read_text(text: str, arranger: Arranger) -> Samples:
    """The samples of a table in text."""
    exponents = _FACTOR.findall(text)
    if len(exponents) > 1:
        raise InputError("is several matrices as MATLAB prints them; save one with writematrix")
    header, rows = _header_and_data(*split_rows(_FACTOR.sub("", text)), arranger)
    samples = read_table(header, rows, arranger)
    if not exponents:
        return samples
    factor = float(f"1e{exponents[0]}")
    imag = None if samples.imag is None else factor * samples.imag
    return replace(samples, real=factor * samples.real, imag=imag)


def _header_and_data(
    rows: list[Row], comments: list[Row], arranger: Arranger
) -> tuple[list[str], list[Row]]:
    widths = [len(row.cells) for row in rows[-50:]]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    below_title = range(_named_header(rows), len(rows))
    start = next((i for i in below_title if _is_data(rows[i], width)), None)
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
    # numpy.savetxt writes a header as it is given, whatever separates the data.
    lines = (_UNITS.sub("", " ".join(row.cells)) for row in reversed(comments + rows[:start]))
    words = (re.findall(r"[^\s,;|]+", line) for line in lines)
    remarks += [cells for cells in words if len(cells) == width]
    named = [cells for cells in above + remarks if pair_up(cells) or is_polar(cells)]
    plain = [cells for cells in above if len(cells) == width and all(cells[1:])]
    header = next(iter(named + plain), [])
    return ([""] * (width - len(header)) + header if header else []), data


def _is_sample(cell: str) -> bool:
    return is_number(cell) and not _NAME.fullmatch(cell)


def _named_header(rows: list[Row]) -> int:
    """The row that names I and Q, if no row above it is all numbers; else 0."""
    for i, row in enumerate(rows[:50]):
        if all(map(_is_sample, row.cells)):
            break
        if pair_up(row.cells):
            return i
    return 0


def _is_data(row: Row, width: int) -> bool:
    """Mostly numbers: a first row with a broken value must not pass for a title."""
    filled = [cell.lower() for cell in row.cells if cell]
    samples = [cell for cell in filled if _is_sample(cell)]
    numbers = len(samples) + sum(not is_number(c) and bool(MISSING.fullmatch(c)) for c in filled)
    kinds = {type(parse_either(cell)) for cell in samples}
    as_likely = 2 * numbers == len(filled) or complex in kinds
    return 2 * numbers > len(filled) or (as_likely and len(row.cells) == width)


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
    labels = cells if cells[0] and not INDEX.fullmatch(cells[0].lower()) else cells[1:]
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
