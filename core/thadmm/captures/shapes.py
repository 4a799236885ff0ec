"""From an array of any likely shape to snapshots in rows, or to a message that says what to add."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.captures.names import pair_up
from thadmm.errors import InputError
from thadmm.estimation.snapshots import wrong_length

Array = NDArray[Any]

SAMPLE_FORMATS = {"complex64": "<f4", "complex128": "<f8", "int16-iq": "<i2", "int16-qi": "<i2"}
CHOICES = {
    "sample_format": tuple(SAMPLE_FORMATS),
    "layout": ("rows", "columns"),
    "iq": ("alternating", "blocks", "real"),
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True)
class ReadOptions:
    """What settles a file that does not explain itself. The names are the flags' and the query's."""

    sample_format: str | None = None  # of raw samples
    file_channels: int | None = None  # per snapshot of the file, if `channels` picks from them
    variable: str | None = None
    channels: tuple[int, ...] | None = None  # which to take and in what order, counted from 0
    layout: str | None = None  # whether each snapshot is a row or a column
    iq: str | None = None  # real values run I Q I Q, or I I Q Q, or have no Q
    decimal: str | None = None
    max_bytes: int = 2**30  # the most that an archive may unpack to

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(
                    f"--{name.replace('_', '-')} must be one of {', '.join(allowed)}, "
                    f"not {getattr(self, name)!r:.40}"
                )
        if self.file_channels is not None and self.file_channels < 1:
            raise InputError("--file-channels must be 1 or more")
        if self.channels is not None and (min(self.channels, default=-1) < 0):
            raise InputError("--channels must list channel numbers, counted from 0")


def parse_channels(text: str) -> tuple[int, ...]:
    """From text such as 0,1,4-7 or 7-0; a range includes both ends."""
    channels: list[int] = []
    for item in re.split(r"[,\s]+", text.strip(" [],")):
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", item)
        if not match or len(channels) > 10_000:
            raise InputError(
                f"--channels takes numbers and ranges such as 0,1,4-7, not {item!r:.30}"
            )
        first, last = int(match[1]), int(match[2] or match[1])
        channels += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return tuple(channels)


@dataclass(frozen=True)
class Samples:
    """Real and imaginary parts of one shape, as views, so that a mapped file stays on disk.

    `imag` is None while the values are real and it is not yet known how they pair up.
    `in_rows` says that the file itself marks each row as a snapshot.
    """

    real: Array
    imag: Array | None = None
    in_rows: bool = False

    @classmethod
    def of(cls, values: Array, *, in_rows: bool = False) -> "Samples":
        """From a complex, real or (real, imag) record array."""
        fields = list(values.dtype.names or ())
        if len(fields) == 2 and (pairs := pair_up(fields)):
            real, imag = (_numeric(values[fields[i]]) for i in pairs[0])
            return cls(real, imag, in_rows)
        if _numeric(values).dtype.kind == "c":
            return cls(values.real, values.imag, in_rows)
        return cls(values, None, in_rows)


def _numeric(values: Array) -> Array:
    if values.dtype.kind not in "ciuf":
        raise InputError(f"holds {values.dtype.name} values, not numbers")
    return values


class Ambiguous(InputError):
    """The array suits the model, but in more than one way."""


class Arranger:
    """Finds the channel axis for a model of `size` elements.

    `notes` collects what was left out or assumed on the way, for the user to see.
    """

    def __init__(self, size: int, model: str, options: ReadOptions) -> None:
        if options.channels is not None and len(options.channels) != size:
            raise InputError(
                f"--channels lists {len(options.channels)} channels but model '{model}' has {size} elements"
            )
        self.size, self.model, self.options = size, model, options
        self.notes: list[str] = []

    def fits(self, length: float) -> bool:
        """Whether an axis of this length can be the channels."""
        channels, stated = self.options.channels, self.options.file_channels
        if channels is None:
            return length == self.size
        return length > max(channels) and length % 1 == 0 and stated in (None, length)

    def arrange(self, samples: Samples) -> tuple[Array, Array]:
        """Real and imaginary parts, each (B, channels in the file)."""
        if samples.real.size == 0:
            raise InputError("holds no samples")
        layout = self.options.layout or ("rows" if samples.in_rows else None)
        if samples.imag is None:
            real, imag, layout = self._pair(samples.real.squeeze(), layout)
        else:
            real, imag = samples.real.squeeze(), samples.imag.squeeze()
        if real.ndim > 2:
            raise InputError(
                f"has shape {samples.real.shape}, with more axes than snapshots and channels; "
                f"cut or reshape it to (B, {self.size})"
            )
        if real.ndim < 2:
            return self._from_vector(real.reshape(-1), imag.reshape(-1))
        return (real, imag) if self._in_rows(real.shape, layout, 1) else (real.T, imag.T)

    def _from_vector(self, real: Array, imag: Array) -> tuple[Array, Array]:
        channels, stated = self.options.channels, self.options.file_channels
        if channels and stated and self.fits(stated) and len(real) % stated == 0:
            return real.reshape(-1, stated), imag.reshape(-1, stated)
        several = len(real) > self.size and len(real) % self.size == 0
        if channels and several and self.options.layout == "rows" and self.fits(self.size):
            raise Ambiguous(
                f"is one vector of {len(real)} samples; say how many channels a snapshot has with "
                "--file-channels"
            )
        if self.fits(len(real)):
            return real[None], imag[None]
        if channels or not several:
            raise self._misfit(len(real))
        if self.options.layout != "rows":
            raise InputError(
                f"{self._misfit(len(real))}; if these are {len(real) // self.size} snapshots one "
                "after another, add --layout rows"
            )
        return real.reshape(-1, self.size), imag.reshape(-1, self.size)

    def _in_rows(self, shape: tuple[int, ...], layout: str | None, per_sample: int) -> bool:
        rows = layout != "columns" and self.fits(shape[1] / per_sample)
        columns = layout != "rows" and self.fits(shape[0] / per_sample)
        if rows and columns:
            raise Ambiguous(
                f"is {shape[0]} x {shape[1]}, so either way round suits the model (ambiguous); say "
                "whether each snapshot is a row or a column with --layout rows or --layout columns"
            )
        if not rows and not columns:
            length = shape[0 if layout == "columns" else 1] // per_sample
            raise InputError(f"is {shape[0]} x {shape[1]}: {self._misfit(length)}")
        return rows

    def _pair(self, values: Array, layout: str | None) -> tuple[Array, Array, str | None]:
        iq = self.options.iq
        if iq == "real":
            return values, np.broadcast_to(0.0, values.shape), layout
        doubled = values.ndim <= 2 and any(self.fits(length / 2) for length in values.shape)
        if values.ndim >= 2 and values.shape[-1] == 2 and not (iq and doubled):
            return values[..., 0], values[..., 1], layout
        if iq == "blocks" and values.ndim == 2 and len(values) == 2 and not doubled:
            return values[0], values[1], None
        if not doubled:
            if not any(map(self.fits, values.shape)):
                raise InputError(
                    f"has shape {values.shape}: {self._misfit(max(values.shape, default=1))}"
                )
            raise InputError(
                f"holds real values of shape {values.shape}, and a snapshot is complex; add "
                "--iq blocks if they are a row of I and a row of Q, or --iq real if Q is zero"
            )
        if iq is None:
            raise Ambiguous(
                "holds real columns with no header to say whether I and Q alternate (ambiguous); "
                "add --iq alternating (I Q I Q) or --iq blocks (all I, then all Q)"
            )
        rows = (
            values[None]
            if values.ndim == 1
            else values
            if self._in_rows(values.shape, layout, 2)
            else values.T
        )
        real, imag = (rows[:, 0::2], rows[:, 1::2]) if iq == "alternating" else np.hsplit(rows, 2)
        return real, imag, "rows"

    def _misfit(self, length: int) -> InputError:
        if self.options.channels and (stated := self.options.file_channels):
            if stated > max(self.options.channels):
                return InputError(f"--file-channels is {stated}, but there are {length} samples")
            length = stated
        if self.options.channels:
            return InputError(
                f"--channels asks for channel {max(self.options.channels)}, but there are only "
                f"{length}, counted from 0"
            )
        advice = f"; --channels picks {self.size} of them" if length > self.size else ""
        return InputError(f"{wrong_length(length, self.size, self.model)}{advice}")
