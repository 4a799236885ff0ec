"""One attempt to read snapshots: what is wanted, what was assumed, and which options were used."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from thadmm.captures.options import ReadOptions
from thadmm.errors import InputError
from thadmm.estimation.snapshots import wrong_length

Array = NDArray[Any]
# Real and imaginary parts apart, as views, so that a mapped file stays on disk.
Parts = tuple[Array, Array]

_USES = {
    "variable": "the file has no variables",
    "layout": "the file itself says otherwise how its snapshots lie",
    "iq": "the file itself says otherwise which values are I and Q",
    "decimal": "the file is no table in text",
    "unsigned": "the samples are not whole numbers from 0 to 65535",
}


class Ambiguous(InputError):
    """The values suit the model, but in more than one way."""


@dataclass(frozen=True)
class Attempt:
    """For a model of `size` elements. With `gaps`, a missing value becomes NaN and is no error."""

    size: int
    model: str
    options: ReadOptions
    gaps: bool = False
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        channels, stated = self.options.channels, self.options.file_channels
        if channels is not None and len(channels) != self.size:
            raise InputError(
                f"`channels` lists {len(channels)} channels but model '{self.model}' has "
                f"{self.size} elements"
            )
        if channels is None and stated not in (None, self.size):
            raise InputError(
                f"`file_channels={stated}` needs `channels` to pick the {self.size} that model "
                f"'{self.model}' takes"
            )

    def agrees(self, option: str, *values: str) -> bool:
        """Whether the option has one of these values, and so counts as used."""
        if found := getattr(self.options, option) in values:
            self.used.add(option)
        return found

    def refuse_unused(self) -> None:
        """An option that changed nothing would let the caller believe in another reading."""
        for name, reason in _USES.items():
            if (value := getattr(self.options, name)) and name not in self.used:
                raise InputError(f"`{name}={value:.40}` does not apply: {reason}; leave it out")

    def fits(self, length: float) -> bool:
        """Whether an axis of this length can be the channels."""
        channels, stated = self.options.channels, self.options.file_channels
        if channels is None:
            return length == self.size
        return length > max(channels) and length % 1 == 0 and stated in (None, length)

    def is_mimo(self, transmitters: int, receivers: int) -> bool:
        """Whether the channels can be these, on a single chip or a cascade of four."""
        usual = (receivers == 4 and 2 <= transmitters <= 4) or (transmitters, receivers) == (12, 16)
        return usual and self.fits(transmitters * receivers)

    def misfit(self, length: int) -> str:
        """Why a snapshot of this length is refused."""
        channels, stated = self.options.channels, self.options.file_channels
        if not channels:
            advice = f"; `channels` picks {self.size} of them" if length > self.size else ""
            return wrong_length(length, self.size, self.model).marked + advice
        if stated and stated > max(channels):
            return f"`file_channels` is {stated}, but there are {length} samples"
        return (
            f"`channels` asks for channel {max(channels)}, but there are only {stated or length}, "
            "counted from 0"
        )
