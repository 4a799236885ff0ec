"""A labelled table: what a text file yields, and what variables that belong together become."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thadmm.captures.attempt import Array, Attempt
from thadmm.captures.numbers import MISSING, is_sample, parse_either, parse_number, with_points
from thadmm.errors import InputError

# Enough cells to tell what kind of column they are from. Chosen; more would only cost time.
_TELLING_CELLS = 20


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` are numbers, or strings as the file has them. `name` may be empty."""

    name: str
    cells: Array

    @property
    def is_written(self) -> bool:
        """Whether the cells are strings."""
        return self.cells.dtype.kind in "OU"

    @property
    def is_text(self) -> bool:
        """Whether the cells are words, and neither numbers nor what stands for a missing one."""
        head = self.cells[:_TELLING_CELLS].tolist()
        return (
            self.is_written
            and not set(head) <= {"", "i", "j"}
            and not any(is_sample(cell) or MISSING.fullmatch(cell.lower()) for cell in head)
        )

    @property
    def is_complex(self) -> bool:
        """Whether the cells are written with an imaginary part."""
        if not self.is_written:
            return self.cells.dtype.kind == "c"
        head = [] if self.is_text else self.cells[:_TELLING_CELLS].tolist()
        return any(isinstance(parse_either(cell), complex) for cell in head)

    def reals(self) -> Array | None:
        """The values, if all are finite and none has an imaginary part."""
        values = self.cells
        if self.is_written:
            known = {cell: parse_either(cell) for cell in set(values.tolist())}
            if None in known.values():
                return None
            values = np.array([known[cell] for cell in values.tolist()])
        return (
            values.real.astype(float)
            if np.isfinite(values).all() and not values.imag.any()
            else None
        )


@dataclass(frozen=True, eq=False)
class Table:
    """`lines` are the rows' places in the file, from 1."""

    columns: list[Column]
    lines: Sequence[int]

    @property
    def names(self) -> list[str]:
        """The header."""
        return [column.name for column in self.columns]

    def under_first_row(self) -> "Table":
        """With the first row for a header."""
        columns = [Column(str(column.cells[0]), column.cells[1:]) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[1:])

    def numbers(self, picked: list[int], attempt: Attempt) -> Array:
        """The picked columns, (rows, columns). A cell that is no number is reported with its place."""
        values = np.stack([self.columns[i].cells for i in picked], axis=1)
        if values.dtype.kind not in "OU":
            return values
        attempt.agrees("decimal", "point", "comma")
        rows = with_points(values.tolist(), self.lines, attempt.options.decimal)
        parsed = []
        for line, written, row in zip(self.lines, values, rows, strict=True):
            numbers = [parse_number(cell) for cell in row]
            for i, number in enumerate(numbers):
                if number is None or not cmath.isfinite(number):
                    cell, numbers[i] = written[i], np.nan
                    if not (attempt.gaps and (not cell or MISSING.fullmatch(cell.lower()))):
                        raise self._no_number(line, picked[i], cell)
            parsed.append(np.array(numbers))
        return np.array(parsed)

    def _no_number(self, line: int, index: int, cell: str) -> InputError:
        column = self.columns[index]
        if len(self.lines) > 1 and not any(column.cells):
            name = f" ({column.name!r:.40})" if column.name else ""
            return InputError(f"column {index + 1}{name} is empty: its values are missing")
        fault = f"{cell!r:.40} is not a finite number" if cell else "the value is missing"
        return InputError(f"row {line}, column {index + 1}: {fault}")
