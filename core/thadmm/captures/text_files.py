"""CSV and text to a table: which lines are titles, which are the header, and which are data."""

import re

import numpy as np

from thadmm.captures.names import label_of
from thadmm.captures.numbers import MISSING, is_number, is_sample, parse_either
from thadmm.captures.parts import names_parts
from thadmm.captures.table import Column, Table
from thadmm.captures.text_cells import Line, split_lines
from thadmm.errors import InputError

# A unit, or the word "part", belongs to the name before it.
_WORD = re.compile(r"[^\s,;|]+(?: ?[\[(][^\])]{1,12}[\])]| part\b| #)*", re.IGNORECASE)
_MOST_TITLE_LINES = 50  # Chosen: more than an instrument's preamble, and few enough to search.


def read_text(text: str) -> tuple[Table, list[str]]:
    """The table, and the lines of titles and comments above it."""
    lines, comments = split_lines(text)
    widths = [len(line.cells) for line in lines[-50:]]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    below_title = range(_named_header(lines), len(lines))
    start = next((i for i in below_title if _is_data(lines[i], width)), None)
    if start is None:
        raise InputError(
            f"has no rows of numbers (row {lines[0].number} starts {lines[0].cells[0]!r:.30}); "
            "for raw samples, add `sample_format`"
        )
    start += _numbered_levels(lines[start:], lines[start - 1] if start else None)
    for line in lines[start:]:
        if len(line.cells) != width:
            raise InputError(
                f"row {line.number} has {len(line.cells)} values, but the other rows have {width}"
            )
    above = lines[:start][-_MOST_TITLE_LINES:]
    comments = comments[-_MOST_TITLE_LINES:]
    names = _stacked(above, width) or _header(above, comments, width)
    cells = np.array([line.cells for line in lines[start:]], dtype=object)
    columns = [Column(name, column) for name, column in zip(names, cells.T, strict=True)]
    titles = [
        ", ".join(filter(None, line.cells)) for line in comments + above if line.cells != names
    ]
    return Table(columns, [line.number for line in lines[start:]]), titles


def _named_header(lines: list[Line]) -> int:
    """The line that names I and Q, if no line above it is all numbers; else 0."""
    for i, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if all(map(is_sample, line.cells)):
            break
        if names_parts([cell for cell in line.cells if not is_sample(cell)]):
            return i
    return 0


def _is_data(line: Line, width: int) -> bool:
    """Mostly numbers: a first line with a broken value must not pass for a title."""
    filled = [cell.lower() for cell in line.cells if cell]
    samples = [cell for cell in filled if is_sample(cell)]
    numbers = len(samples) + sum(not is_number(c) and bool(MISSING.fullmatch(c)) for c in filled)
    if len(line.cells) != width:
        return 2 * numbers > len(filled)
    # Labels such as TX1 and RX2 may outnumber the values beside them.
    labels = sum(not is_number(c) and label_of(c).names_a_channel for c in filled)
    has_complex = any(isinstance(parse_either(cell), complex) for cell in samples)
    return has_complex or (numbers > 0 and 2 * numbers >= len(filled) - labels)


def _numbered_levels(lines: list[Line], above: Line | None) -> int:
    """How many of these lines are levels of a header, as `tx,1,1,2,2` is."""

    over_complex = all(isinstance(parse_either(cell), complex) for cell in lines[-1].cells[1:])

    def is_level(line: Line) -> bool:
        corner, *names = line.cells
        numbered = len(names) > 3 and all(name.isdecimal() or not name for name in names)
        if numbered and over_complex and len(set(names) - {""}) > 1:
            return True
        return (numbered or _labels(names)) and bool(label_of(corner).key)

    count = next((i for i, line in enumerate(lines[:4]) if not is_level(line)), 0)
    # One level alone may also be the names that pandas gives to columns.
    return count if count > 1 or (above and _labels(above.cells[1:])) else 0


def _labels(cells: list[str]) -> bool:
    """Whether most of these are names that say something of their columns."""
    labels = [label_of(cell) for cell in cells if cell and not is_sample(cell)]
    telling = sum(bool(label.part or label.names_a_channel) for label in labels)
    if len({label.stem for label in labels}) == 1:  # Such as y1 and y2.
        telling += sum(bool(label.numbers) for label in labels)
    return len(labels) > 1 and telling > 1 and 2 * telling >= len(labels)


def _stacked(lines: list[Line], width: int) -> list[str]:
    """A header of several lines, such as TX1 above RX1 to RX4, or names above units."""
    lines = [line for line in lines if len(line.cells) == width]
    levels: list[list[str]] = []
    # pandas names the columns of its index in a line of their own.
    index = (
        lines.pop().cells if len(lines) > 2 and not any(lines[-1].cells[3:]) and width > 4 else []
    )
    for line in reversed(lines[-4:]):
        if not _labels(line.cells) and sum(map(str.isdecimal, line.cells)) < 2:
            break
        corner = line.cells[0] if label_of(line.cells[0]).key else ""
        level, last = [], ""
        for cell in line.cells:
            # A merged cell is written once; the lowest level has none.
            last = cell or (last if levels and last != corner else "")
            level.append(f"{corner}: {last}" if last.isdecimal() else last)
        levels.insert(0, level)
    if len(levels) < 2:
        return []
    names = [" ".join(filter(None, parts)) for parts in zip(*levels, strict=True)]
    if sum(bool(level[0] and label_of(level[0]).key) for level in levels) > 1:
        names[0] = ""  # These named the levels.
    return [own or name for own, name in zip(index, names, strict=True)] if index else names


def _header(above: list[Line], comments: list[Line], width: int) -> list[str]:
    """The nearest line whose names say something, else the last one as wide as the data."""
    lines = [line.cells for line in reversed(above) if len(line.cells) in (width, width - 1)]
    remarks = [line.cells for line in reversed(comments) if len(line.cells) == width]
    # numpy.savetxt writes a header as it is given, whatever separates the data.
    words = (_WORD.findall(" ".join(line.cells)) for line in reversed(comments + above))
    remarks += [cells for cells in words if len(cells) == width]
    named = [cells for cells in lines + remarks if names_parts(cells)]
    plain = [cells for cells in lines if (len(cells) == width and all(cells[1:])) or _labels(cells)]
    labelled = [
        cells
        for cells in remarks
        if _labels(cells) or any(label_of(c).roles == (c,) for c in cells[:1])
    ]
    header = next(iter(named + plain + labelled), [])
    return [""] * (width - len(header)) + header
