"""The errors that a user's input can cause. Each message names the cause and the way out."""

import re
from collections.abc import Callable

Spelling = Callable[[str, str | None], str]

_OPTION = re.compile(r"`([a-z][a-z_]*)(?:=([^`]*))?`")


def as_keyword(name: str, value: str | None) -> str:
    """An option as Python, JSON and a query spell it."""
    return name if value is None else f"{name}={value}"


def spell(marked: str, spelling: Spelling = as_keyword) -> str:
    """A message in which each option, marked as `name` or `name=value`, is spelled out."""
    return _OPTION.sub(lambda option: spelling(option[1], option[2]), marked)


class ThadmmError(ValueError):
    """Base of every refusal; the message is fit to show to a user as it is.

    `marked` is the message with each option's name between backticks, so that a front end can
    spell it in its own way: the command line writes a flag.

    Examples
    --------
    >>> import thadmm
    >>> try:
    ...     thadmm.Options.parse(max_targets=0)
    ... except ThadmmError as error:
    ...     print(error)
    max_targets must be a whole number, 1 or more, not 0
    """

    def __init__(self, *args: object) -> None:
        self.marked = str(args[0]) if args else ""
        super().__init__(*(spell(arg) if isinstance(arg, str) else arg for arg in args))


class InputError(ThadmmError):
    """A snapshot, option, array, recipe or file that cannot be used."""


class UnpacksTooLarge(InputError):
    """An archive whose content is over the limit."""

    @classmethod
    def over(cls, size: int, limit: int) -> "UnpacksTooLarge":
        """The refusal of an archive that unpacks to `size` bytes or more."""
        return cls(f"unpacks to at least {size:,} bytes, over the limit of {limit:,}; split it")


class CalibrationWarning(UserWarning):
    """A calibration that is used although it was made for other antenna positions."""


class ModelError(ThadmmError):
    """A model or checkpoint that is missing, damaged or too new."""
