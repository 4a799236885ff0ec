"""The options of an estimate. They have the same names as keywords, JSON fields and flags."""

import difflib
import os
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from thadmm.arrays.calibration import as_gains
from thadmm.errors import InputError


class OptionValues(TypedDict, total=False):
    """The keywords that the estimate calls take."""

    max_targets: int | None
    false_alarm: float
    dynamic_range_db: float
    refine: bool
    mirror: bool
    calibration: ArrayLike | os.PathLike[str] | None
    fov_deg: ArrayLike | None


@dataclass(frozen=True)
class Options:
    """A checked, hashable set of options; `Options.parse` makes one from a caller's values."""

    max_targets: int | None = None
    false_alarm: float = 0.01
    dynamic_range_db: float = 25.0
    refine: bool = True
    mirror: bool = False
    calibration: tuple[complex, ...] | None = None
    fov_deg: tuple[float, float] | None = None

    @classmethod
    def parse(cls, **values: Any) -> "Options":
        """Check each value; None stands for the default. `calibration` may be a file's path."""
        if not values:
            return DEFAULTS
        for name in values.keys() - _CHECKS.keys():
            close = difflib.get_close_matches(name, _CHECKS, n=1)
            hint = (
                f"did you mean '{close[0]}'?" if close else f"the options are {', '.join(_CHECKS)}"
            )
            raise InputError(f"unknown option {name!r:.60}; {hint}")
        given = ((name, value) for name, value in values.items() if value is not None)
        return cls(**{name: _CHECKS[name](name, value) for name, value in given})


def _refuse(name: str, wanted: str, value: object) -> InputError:
    return InputError(f"{name} must be {wanted}, not {value!r:.60}")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _count(name: str, value: Any) -> int:
    if not (_is_number(value) and isinstance(value, Integral) and int(value) >= 1):
        raise _refuse(name, "a whole number, 1 or more", value)
    return int(value)


def _chance(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < 1):
        raise _refuse(name, "a chance above 0 and below 1", value)
    return max(float(value), 1e-300)


def _decibels(name: str, value: Any) -> float:
    if not (_is_number(value) and value >= 0):
        raise _refuse(name, "a number of decibels, 0 or more", value)
    return float(min(value, 3000))


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refuse(name, "true or false", value)
    return bool(value)


def _gains(name: str, value: Any) -> tuple[complex, ...]:
    return tuple(as_gains(value).tolist())


def _interval(name: str, value: Any) -> tuple[float, float]:
    ends = list(value) if np.iterable(value) else []
    if not (len(ends) == 2 and all(map(_is_number, ends)) and -90 <= ends[0] < ends[1] <= 90):
        raise _refuse(name, "[low, high] in degrees, with -90 <= low < high <= 90", value)
    return float(ends[0]), float(ends[1])


_CHECKS: dict[str, Any] = {
    "max_targets": _count,
    "false_alarm": _chance,
    "dynamic_range_db": _decibels,
    "refine": _switch,
    "mirror": _switch,
    "calibration": _gains,
    "fov_deg": _interval,
}
DEFAULTS = Options()
