"""Which columns of a table hold samples, and whether a first row of numbers is its header."""

from itertools import takewhile

import numpy as np

from thadmm.captures.attempt import Attempt
from thadmm.captures.axes import counts
from thadmm.captures.names import Label, label_of
from thadmm.captures.numbers import parse_either
from thadmm.captures.table import Column, Table
from thadmm.errors import InputError

# Among fewer values than this, samples may count or rise by chance; four rise once in 24.
_BEYOND_CHANCE = 4


def with_header(table: Table, attempt: Attempt) -> Table:
    """pandas names columns 0, 1, 2, ...; in a narrow table those could also be samples."""
    rows = len(table.lines) - 1
    if any(table.names) or not rows or not table.columns[0].is_written:
        return table
    top, below = ([str(column.cells[i]) for column in table.columns] for i in (0, 1))
    cornered = len(list(takewhile(lambda name: label_of(name).key, top)))
    if isinstance(parse_either(below[-1]), complex) and not label_of(top[0]).numbers:
        cornered = max(cornered, 1)
    names = top[cornered:]
    if _is_real_over_complex(names, below[cornered:]):
        attempt.notes.append(
            f"takes row {table.lines[0]}, which has only real numbers, for a header"
        )
        return table.under_first_row()
    if not names or not all(name.isdecimal() and len(name) < 10 for name in names):
        return table
    numbers = np.array(names, dtype=int)
    if len(set(names)) < len(names):
        return table
    if len(names) >= _BEYOND_CHANCE:
        unlike = all(isinstance(parse_either(cell), complex) for cell in below[cornered:])
        is_header = cornered > 0 or unlike or counts(numbers)
    elif numbers.min() > 1 or np.ptp(numbers) >= len(names):
        is_header = False
    elif cornered or (len(names) > 1 and not all(c.lstrip("+-").isdecimal() for c in below)):
        is_header = True
    elif (is_header := attempt.fits(rows)) and attempt.options.channels:
        raise InputError(
            f"row {table.lines[0]} may be a header or a sample (ambiguous); name the columns I and Q"
        )
    return table.under_first_row() if is_header else table


def _is_real_over_complex(names: list[str], below: list[str]) -> bool:
    """Such as the antennas' positions above their samples. Channel numbers need no remark."""
    return (
        len(set(names)) == len(names) >= _BEYOND_CHANCE
        and not all(map(str.isdecimal, names))
        and all(isinstance(parse_either(cell), float) for cell in names)
        and all(isinstance(parse_either(cell), complex) for cell in below)
    )


def sample_columns(table: Table, labels: list[Label], attempt: Attempt) -> list[int]:
    """Where no names pair up: every column but those that number, label or describe the rows."""
    named, columns = any(table.names), table.columns
    complex_ones = [i for i, column in enumerate(columns) if column.is_complex]
    left = list(range(len(columns)))
    if named:
        keys = ("tx", "rx", "channel", "snapshot", "index")
        left = [
            i
            for i in left
            if (i in complex_ones and (columns[i].name or i)) or labels[i].key not in keys
        ] or left[-1:]
        if len(left) > 2 or complex_ones:  # Two real columns may be named x and y.
            left = [i for i in left if i in complex_ones or not _describes(columns[i], labels[i])]
    leading = 0
    if len(left) == len(columns) or not left or columns[left[0]].is_text:
        while len(left) > 1 and _labels_rows(
            columns[left[0]], [columns[i] for i in left[1:]], attempt
        ):
            leading, left = leading + 1, left[1:]
    if leading and not named:
        attempt.notes.append(
            f"takes the first {f'{leading} columns' if leading > 1 else 'column'} for an index"
        )
    if not left:
        raise InputError("has no column of samples")
    just_enough = len(left) == attempt.size != len(table.lines) and not attempt.options.channels
    if not named or not complex_ones or just_enough:
        return left
    # A spreadsheet writes a sample with no imaginary part as a real number, so go by the name too.
    kinds = [(label.stem, label.part, [role for role, _ in label.numbers]) for label in labels]
    return [i for i in left if any(kinds[i] == kinds[other] for other in complex_ones)]


def _describes(column: Column, label: Label) -> bool:
    return label.key == "position" or (column.is_text and not label.numbers)


def _labels_rows(lead: Column, others: list[Column], attempt: Attempt) -> bool:
    """Whether the leftmost column numbers or names the rows, going by its values."""
    rows, width, size = len(lead.cells), len(others) + 1, attempt.size
    beside_complex = any(column.is_complex for column in others)
    if lead.is_text and (rows > 1 or label_of(lead.cells[0]).numbers):
        return rows > 1 or width != size * (1 if beside_complex else 2)
    if rows == 1:
        return lead.cells[0] in ("0", "1") and len(others) in (size, 2 * size)
    if (values := lead.reals()) is None:
        return False
    many, steps = rows >= _BEYOND_CHANCE, np.diff(values)
    numbered = counts(values) and (many or bool((steps == 1).all()))
    # Such as times or positions.
    ordered = many and bool((steps > 0).all() or (steps < 0).all())
    if beside_complex and width == size:  # Channel 0 may be the reference, and so real.
        return numbered and (many or str(lead.cells[0]).isdecimal())
    if beside_complex:
        following = others[0].reals()
        return (numbered or ordered) and (following is None or (many and counts(following)))
    all_samples = width == 2 * size or (width == 2 and not attempt.options.iq)
    return (numbered and (width % 2 == 1 or (many and not all_samples))) or (ordered and width == 3)
