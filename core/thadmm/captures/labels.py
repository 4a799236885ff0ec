"""From a table's header, and from its columns that hold no samples, to its two axes."""

from collections.abc import Sequence

import numpy as np

from thadmm.captures.attempt import Array, Attempt
from thadmm.captures.axes import Axis, codes, counts, distinct
from thadmm.captures.names import CHANNEL_ROLES, Label, label_of
from thadmm.captures.table import Column
from thadmm.errors import InputError


def column_axis(
    names: list[str], labels: list[Label], places: Sequence[int], attempt: Attempt
) -> Axis:
    """From the names of the columns of samples."""
    axis = Axis("column", places)
    plain = Column("", np.array(names, dtype=object)).reals() if len(names) > 2 else None
    if plain is None and (letters := _letters(names)) is not None and counts(letters):
        plain = letters
    if plain is not None:
        axis.add("", plain, "their numbers")
        _split_digits(axis)
        return axis
    # A repeated name gets a number of its own from pandas: rx1, rx1.1.
    bare = [Label(numbers=tuple(pair for pair in label.numbers if pair[0])) for label in labels]
    numbered = any(axis.add_labels(form, (), "their numbers") for form in (labels, bare))
    if not numbered and sum(label.names_a_channel for label in labels) > 1:
        attempt.notes.append("does not number all columns alike, so they keep their order")
    if len(stems := [" ".join(label.stem) for label in labels]) > len(set(stems)) > 1:
        axis.groups["their names"] = np.array(stems)
    _split_digits(axis)
    return axis


def _split_digits(axis: Axis) -> None:
    """h11 to h24 are two numbers each."""
    if len(axis.loose) == 1 and not axis.channels:
        ((name, values),) = axis.loose.items()
        tens, ones = np.divmod(values, 10)
        if values.max() < 100 and counts(tens) and counts(ones) and not counts(values):
            axis.loose = {f"the tens of {name}": tens, f"the ones of {name}": ones}


def row_axis(columns: list[Column], places: Sequence[int], attempt: Attempt) -> Axis:
    """From the columns that hold no samples."""
    axis, indices = Axis("row", places), Axis("row", places)
    labels = [label_of(column.name) for column in columns]
    planar = any(
        label.key == "height" and distinct(column.cells) > 1
        for column, label in zip(columns, labels, strict=True)
    )
    for i, (column, label) in enumerate(zip(columns, labels, strict=True)):
        name = f"{column.name!r:.40}" if column.name else f"column {i + 1}"
        key = label.key
        # A frame of pandas has an index, whether or not it means something.
        into = indices if key == "index" and any(other.key != "index" for other in labels) else axis
        column = _filled(column) if key else column
        values = column.reals()
        if key == "snapshot":
            axis.add(key, column.cells, name)
        elif values is not None and (key in ("index", *CHANNEL_ROLES) or counts(values)):
            into.add(key, values, name)
            if not key:
                attempt.notes.append(f"column {name} holds no samples")
        elif values is not None and key == "position" and not planar:
            axis.add("", values, name)
        elif values is None and _add_words(axis, into, column, label, name):
            pass
        elif key == "index" and into is axis and _is_broken(column):
            axis.faults.append(_not_numbers(column, name, places))
        elif key in CHANNEL_ROLES:
            _add_unnumbered(axis, column, key, name, attempt)
        else:
            axis.groups[name] = column.cells
            if key != "index":
                attempt.notes.append(f"column {name} holds no samples and is left out")
    if not any(attempt.fits(distinct(values)) for values in axis.loose.values()):
        sizes = [distinct(values) for values in axis.loose.values()]
        if not any(attempt.is_mimo(tx, rx) for tx in sizes for rx in sizes):
            axis.loose |= indices.loose
    _chirps_as_transmitters(axis, attempt)
    return axis


def _chirps_as_transmitters(axis: Axis, attempt: Attempt) -> None:
    """Where the receivers alone are too few, each chirp of a frame is another transmitter's."""
    receivers = distinct(axis.channels["rx"]) if axis.channels.keys() == {"rx"} else 0
    for name in [name for name in axis.groups if "chirp" in name.lower()]:
        if not attempt.fits(receivers) and attempt.is_mimo(distinct(axis.groups[name]), receivers):
            axis.channels["tx"] = codes(axis.groups.pop(name))
            attempt.notes.append(f"takes {name} for the transmitter")
            return


def _is_broken(column: Column) -> bool:
    """Whether most cells are whole numbers; asked of a column in which some are no numbers."""
    return 2 * sum(str(cell).isdecimal() for cell in column.cells.tolist()) > len(column.cells)


def _not_numbers(column: Column, name: str, places: Sequence[int]) -> InputError:
    row = next(i for i in range(len(places)) if Column("", column.cells[i : i + 1]).reals() is None)
    return InputError(
        f"row {places[row]}: {name} numbers the rows, but has {column.cells[row]!r:.40}"
    )


def _filled(column: Column) -> Column:
    """A spreadsheet leaves a label out where it is that of the row above."""
    if not column.is_written:
        return column
    rows = np.where(column.cells != "", np.arange(len(column.cells)), 0)
    return Column(column.name, column.cells[np.maximum.accumulate(rows)])


def _add_words(axis: Axis, into: Axis, column: Column, label: Label, name: str) -> bool:
    """Cells such as RX3, tx1/rx2, 1-2 or C."""
    if not column.is_text or label.key in ("position", "height"):
        return False
    cells, of_channels = column.cells.tolist(), label.key in CHANNEL_ROLES
    if (letters := _letters(cells)) is not None and (of_channels or counts(letters)):
        into.add(label.key, letters, name)
        return True
    labels = [label_of(cell) for cell in cells]
    if not of_channels and not any(role for role, _ in labels[0].numbers):
        alike = len({other.stem for other in labels}) == 1 and len(labels[0].numbers) <= 2
        return alike and into.add_labels(labels, (), name)
    roles = label.roles
    if roles == ("channel",) and [role for role, _ in labels[0].numbers] == ["", ""]:
        roles = ()  # Which of the two is the transmitter is for `promote` to say.
    return axis.add_labels(labels, roles, name)


def _letters(names: list[str]) -> Array | None:
    """Their places in the alphabet, if each is one letter."""
    single = all(len(name) == 1 and name.isalpha() for name in names)
    return np.array([ord(name.lower()[0]) for name in names]) if single else None


def _add_unnumbered(axis: Axis, column: Column, role: str, name: str, attempt: Attempt) -> None:
    """Names such as left and right tell channels apart, but give no order."""
    if not column.is_written:
        raise InputError(f"{name} has a value that is missing or no number")
    numbered = [bool(label_of(cell).numbers) for cell in column.cells.tolist()]
    if any(numbered):
        row = axis.places[numbered.index(False) if not all(numbered) else 0]
        raise InputError(f"row {row}: the labels under {name} are not all numbered alike")
    _, first, inverse = np.unique(column.cells, return_index=True, return_inverse=True)
    axis.add(role, codes(first[inverse]), name)
    attempt.notes.append(f"finds no numbers under {name}, and keeps the order of the rows")
