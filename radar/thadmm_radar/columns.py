"""Tables that are kept as one array per column."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray


class Columns:
    """For a dataclass whose fields are arrays of one length, but for those that hold for all rows."""

    _of_all_rows: ClassVar[tuple[str, ...]] = ()

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, chosen: Any) -> Self:
        """The rows that a mask, a slice or a list of numbers picks."""
        rows = object.__new__(type(self))
        for name, values in vars(self).items():
            vars(rows)[name] = values if name in self._of_all_rows else values[chosen]
        return rows

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """The rows of these `tables`, one after another, and what holds for all of them alike."""
        each = {name: [vars(one)[name] for one in tables] for name in vars(tables[0])}
        alike = {name: each[name][0] for name in cls._of_all_rows if len(set(each[name])) == 1}
        return cls(**{name: np.concatenate(each[name]) for name in tables[0]._columns()}, **alike)

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {name: one for name, one in vars(self).items() if name not in self._of_all_rows}

    def _fill(self, value: Any) -> None:
        """Give this value to each row of the columns that were left out."""
        for name, values in self._columns().items():
            if values is None:
                object.__setattr__(self, name, np.full(len(self), value))
