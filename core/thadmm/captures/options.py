"""What a caller can say about a file that does not explain itself."""

import re
from dataclasses import dataclass

from thadmm.errors import InputError

SAMPLE_FORMATS = {"complex64": "<f4", "complex128": "<f8", "int16-iq": "<i2", "int16-qi": "<i2"}
CHOICES = {
    "sample_format": tuple(SAMPLE_FORMATS),
    "layout": ("rows", "columns", "tx-rx", "rx-tx"),
    "iq": ("alternating", "blocks", "real"),
    "decimal": ("point", "comma"),
    "unsigned": ("wrapped", "offset", "keep"),
}


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that does not explain itself. Each is applied, or refused.

    Parameters
    ----------
    sample_format : {"complex64", "complex128", "int16-iq", "int16-qi"}, optional
        The file is raw little-endian samples of this type, one snapshot after another.
    file_channels : int, optional
        Channels per snapshot in the file, where `channels` picks from them.
    variable : str, optional
        The variable that holds the snapshots; a struct's field is ``"s.field"``.
    channels : tuple of int, optional
        Which channels to take and in what order, counted from 0 after labels have ordered them.
    layout : {"rows", "columns", "tx-rx", "rx-tx"}, optional
        Each snapshot is a row, a column, or a matrix with a row per transmitter or per receiver.
    iq : {"alternating", "blocks", "real"}, optional
        Real values run I Q I Q, or all I and then all Q, or have no Q.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file.
    max_bytes : int, default 2**30
        The most that an archive or a text file may unpack to.
    unsigned : {"wrapped", "offset", "keep"}, optional
        Whole numbers from 0 to 65535 are signed ones that were read as unsigned, or have their
        zero at 32768, or are meant as they are.

    Raises
    ------
    InputError
        If a value is not one of those above.

    Examples
    --------
    >>> ReadOptions(sample_format="int16-iq", iq="blocks").iq
    'blocks'
    """

    sample_format: str | None = None
    file_channels: int | None = None
    variable: str | None = None
    channels: tuple[int, ...] | None = None
    layout: str | None = None
    iq: str | None = None
    decimal: str | None = None
    max_bytes: int = 2**30
    unsigned: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise InputError(f"`{name}` must be one of {', '.join(allowed)}, not {value!r:.40}")
        if self.file_channels is not None and self.file_channels < 1:
            raise InputError("`file_channels` must be 1 or more")
        if self.channels is not None and (min(self.channels, default=-1) < 0):
            raise InputError("`channels` must list channel numbers, counted from 0")


def parse_channels(text: str, option: str = "channels") -> tuple[int, ...]:
    """Channel numbers from a list of numbers and ranges.

    Parameters
    ----------
    text : str
        Such as ``"0,1,4-7"`` or ``"7-0"``; a range includes both ends.
    option : str, default "channels"
        The option that an error names.

    Returns
    -------
    tuple of int

    Raises
    ------
    InputError
        If an item is neither a number nor a range.

    Examples
    --------
    >>> parse_channels("0,6-4")
    (0, 6, 5, 4)
    """
    channels: list[int] = []
    for item in re.split(r"[,\s]+", text.strip(" [],")):
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", item)
        if not match or len(channels) > 10_000:
            raise InputError(
                f"`{option}` takes numbers and ranges such as 0,1,4-7, not {item!r:.30}"
            )
        first, last = int(match[1]), int(match[2] or match[1])
        channels += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return tuple(channels)
