"""The options of an estimate. They have the same names as keywords, JSON fields and flags.

Each is declared once, as a field of `Options`; the flags, schemas and manual draw on `OPTIONS`.
"""

import difflib
import inspect
import math
import os
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from operator import attrgetter
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.calibration_files import as_gains, as_numbers
from thadmm.arrays.gains import NO_FACTS, CalibrationFacts
from thadmm.errors import InputError

Kind = Literal["count", "number", "switch", "interval", "channels", "levels", "calibration"]
Check = Callable[[str, Any], Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# A few milliseconds on 20 channels. No caller of a service can ask for more.
_MAX_EVALUATIONS = 2000

_TYPES: dict[Kind, str] = {
    "count": "int",
    "number": "float",
    "switch": "bool",
    "interval": "(float, float)",
    "channels": "list of int",
    "levels": "float or array_like of shape (B,)",
    "calibration": "Calibration, path or complex array_like of shape (M,)",
}


@dataclass(frozen=True)
class Option:
    """One option's declaration. In `help`, other options' names are between backticks."""

    name: str
    default: Any
    kind: Kind
    help: str
    check: Check


def _refuse(name: str, wanted: str, value: object) -> InputError:
    return InputError(f"`{name}` must be {wanted}, not {value!r:.60}")


def _is_number(value: object) -> bool:
    return isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))


def _is_whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _number(wanted: str, allowed: Callable[[Any], bool], low: float, high: float) -> Check:
    """A number that is `allowed`. Beyond `low` and `high` all values act alike."""

    def check(name: str, value: Any) -> float:
        if not (_is_number(value) and allowed(value)):
            raise _refuse(name, wanted, value)
        return float(min(max(value, low), high))

    return check


def _count(name: str, value: Any) -> int:
    if not _is_whole(value, 1):
        raise _refuse(name, "a whole number, 1 or more", value)
    return int(value)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _refuse(name, "true or false", value)
    return bool(value)


def _interval(name: str, value: Any) -> tuple[float, float]:
    ends = list(value) if np.iterable(value) else []
    if not (len(ends) == 2 and all(map(_is_number, ends)) and -90 <= ends[0] < ends[1] <= 90):
        raise _refuse(name, "[low, high] in degrees, with -90 <= low < high <= 90", value)
    return float(ends[0]), float(ends[1])


def _channels(name: str, value: Any) -> tuple[int, ...]:
    channels = (
        list(value) if np.iterable(value) and not isinstance(value, str | bytes | dict) else [value]
    )
    if not all(_is_whole(channel, 0) for channel in channels):
        raise _refuse(name, "a list of channels, as whole numbers counted from 0", value)
    return tuple(sorted({int(channel) for channel in channels}))


def _levels(name: str, value: Any) -> float | tuple[float, ...]:
    wanted = "a finite power above 0 (not decibels), or one such per snapshot"
    if isinstance(value, float) and 0 < value < math.inf:
        return float(value)
    levels = as_numbers(value)
    if levels.ndim > 1 or levels.dtype.kind not in "iuf":
        raise _refuse(name, wanted, value)
    bad = ~((levels > 0) & (levels < math.inf))
    if bad.any():
        where = f" in row {bad.argmax()}" if levels.ndim else ""
        raise InputError(f"`{name}` must be {wanted}, not {levels.flat[bad.argmax()]}{where}")
    return tuple(levels.astype(float).tolist()) if levels.ndim else float(levels)


def _option(default: Any, kind: Kind, check: Check, help: str) -> Any:
    return field(default=default, metadata={"kind": kind, "check": check, "help": help})


@dataclass(frozen=True)
class Options:
    """A checked, hashable set of options. The estimate calls take the same as keywords.

    Make one with `Options.parse`, to check options once for many calls.

    Examples
    --------
    >>> Options.parse(noise_power=0.5, ignore_channels=[6, 2]).ignore_channels
    (2, 6)
    """

    max_targets: int | None = _option(
        None,
        "count",
        _count,
        "Report at most this many targets, the strongest. By default, the model's limit.",
    )
    false_alarm: float = _option(
        0.01,
        "number",
        _number("a chance above 0 and below 1", lambda x: 0 < x < 1, 1e-300, 1),
        "The chance that noise adds a target to a snapshot.",
    )
    dynamic_range_db: float = _option(
        25.0,
        "number",
        _number("a number of decibels, 0 or more", lambda x: x >= 0, 0, 3000),
        "Report no target that is more than this many dB weaker than the strongest.",
    )
    refine: bool = _option(
        True,
        "switch",
        _switch,
        "Fit the angles between the grid's bins, and count the targets. Without it, the spectrum's "
        "peaks are reported as they stand.",
    )
    mirror: bool = _option(
        False,
        "switch",
        _switch,
        "Negate the angles, for a radar with I and Q the other way round or its channels in reverse.",
    )
    calibration: tuple[complex, ...] | None = _option(
        None,
        "calibration",
        lambda name, value: as_gains(value),
        "The complex gain that each channel is divided by: from 'calibrate', with its dead channels, "
        "response and remaining error, or from TI's compRangeBiasAndRxChanPhase line.",
    )
    fov_deg: tuple[float, float] | None = _option(
        None,
        "interval",
        _interval,
        "Report only angles, or azimuths, from low to high, in degrees.",
    )
    noise_power: float | tuple[float, ...] | None = _option(
        None,
        "levels",
        _levels,
        "The noise power per channel, mean |noise|^2 in the input's units and not in dB, as a "
        "detector measures it. For a batch, one number or one per snapshot.",
    )
    snr_at_least_db: float | None = _option(
        None,
        "number",
        _number("a finite number of decibels", lambda x: -math.inf < x < math.inf, -300, 300),
        "In place of `noise_power`: the least signal-to-noise ratio per channel, in dB, of any "
        "snapshot that is sent. A weaker one gets false targets.",
    )
    array_error_db: float | None = _option(
        None,
        "number",
        _number("a number of decibels, 0 or less", lambda x: x <= 0, -3000, 0),
        "The share of a snapshot's energy, in dB, that the array's imperfections can put into a "
        "false target. No target that explains less is reported, and the error bars include it. By default, "
        "the calibration's figure; else -18 on a board or with `noise_power` or `snr_at_least_db`; "
        "else none.",
    )
    ignore_channels: tuple[int, ...] = _option(
        (),
        "channels",
        _channels,
        "Channels to leave out, counted from 0. Their values have no effect.",
    )
    spacing: float | None = _option(
        None,
        "number",
        _number("a positive number of wavelengths", lambda x: 1e-30 < x < 1e30, 0, math.inf),
        "Wavelengths per unit of position, for another carrier frequency. By default, the model's.",
    )
    elevation_fov_deg: tuple[float, float] | None = _option(
        None,
        "interval",
        _interval,
        "Report only elevations from low to high, in degrees. For planar arrays.",
    )
    calibration_facts: CalibrationFacts = NO_FACTS
    max_evaluations: int = _option(
        _MAX_EVALUATIONS,
        "count",
        lambda name, value: min(_count(name, value), _MAX_EVALUATIONS),
        "Bounds the time of the slowest snapshot: the search takes no further step after this many "
        "least-squares fits, and starts from no more targets. A crowd can need hundreds. At most 2000.",
    )

    @classmethod
    def parse(cls, **values: Any) -> "Options":
        """Check the keywords of `Estimator.estimate`, or raise `InputError`. None is the default."""
        if not values:
            return DEFAULTS
        for name in values.keys() - OPTIONS.keys():
            close = difflib.get_close_matches(name, OPTIONS, n=1)
            hint = (
                f"did you mean '{close[0]}'?" if close else f"the options are {', '.join(OPTIONS)}"
            )
            raise InputError(f"unknown option {name!r:.60}; {hint}")
        given = {name: OPTIONS[name].check(name, x) for name, x in values.items() if x is not None}
        if (gains := given.get("calibration")) is not None:
            given.update(calibration=tuple(gains.tolist()), calibration_facts=gains.facts)
        return cls(**given) if given else DEFAULTS

    def check_rows(self, rows: int) -> None:
        """Raise `InputError` unless `noise_power` is one value, or one for each of the `rows`."""
        if isinstance(self.noise_power, tuple) and len(self.noise_power) not in (1, rows):
            raise InputError(
                f"`noise_power` has {len(self.noise_power)} values for {rows} "
                f"snapshot{'' if rows == 1 else 's'}; give one number, or one per snapshot"
            )

    @property
    def noise_powers(self) -> NDArray[np.float64]:
        """`noise_power` as an array of one entry, or of one per row; NaN if unknown."""
        if (levels := self.__dict__.get("_levels")) is None:  # `cached_property` takes a lock.
            power: Any = self.noise_power
            power = math.nan if power is None else _levels("noise_power", power)
            levels = self.__dict__["_levels"] = np.array(power, np.float64, ndmin=1)
        return levels

    @property
    def shared(self) -> tuple[Any, ...]:
        """Equal for options that differ in nothing but the value of `noise_power`."""
        return self.noise_power is None, _all_but_noise(self)


OPTIONS = {f.name: Option(f.name, f.default, **f.metadata) for f in fields(Options) if f.metadata}
DEFAULTS = Options()
_all_but_noise = attrgetter(*(f.name for f in fields(Options) if f.name != "noise_power"))


def checked(options: Options) -> Options:
    """`options` as `parse` would give them: the constructor checks nothing."""
    values = {name: getattr(options, name) for name in OPTIONS}
    return replace(Options.parse(**values), calibration_facts=options.calibration_facts)


class OptionValues(TypedDict, total=False):
    """The keywords that the estimate calls take, for type checkers.

    Examples
    --------
    >>> radar: OptionValues = {"noise_power": 2.5, "mirror": True}
    >>> Options.parse(**radar).mirror
    True
    """

    max_targets: int | None
    false_alarm: float
    dynamic_range_db: float
    refine: bool
    mirror: bool
    calibration: ArrayLike | os.PathLike[str] | dict[str, Any] | None
    fov_deg: ArrayLike | None
    noise_power: ArrayLike | None
    snr_at_least_db: float | None
    array_error_db: float | None
    ignore_channels: Iterable[int] | None
    spacing: float | None
    elevation_fov_deg: ArrayLike | None
    max_evaluations: int


def with_options_help(function: Function) -> Function:
    """Put each option, with its default and help, in the place of `{options}` in a docstring."""
    lines = []
    for option in OPTIONS.values():
        default = "optional" if option.default in (None, ()) else f"default {option.default}"
        lines += [f"{option.name} : {_TYPES[option.kind]}, {default}"]
        lines += textwrap.wrap(option.help, 92, initial_indent="    ", subsequent_indent="    ")
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
        "{options}", "\n".join(lines)
    )
    return function
