"""Tells the formats apart by their content, and picks the variable that holds the snapshots."""

import io
import mmap
import os
import stat
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.captures.json_files import ROW_KEYS, NotJson, read_json
from thadmm.captures.matlab_files import read_hdf5, read_mat
from thadmm.captures.names import pair_up
from thadmm.captures.numbers import decode
from thadmm.captures.numpy_files import NPY_MAGIC, read_npy, read_npz, read_raw, too_large
from thadmm.captures.shapes import Ambiguous, Arranger, Array, ReadOptions, Samples
from thadmm.captures.text_files import read_text
from thadmm.errors import InputError

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_CONTAINERS = NPY_MAGIC, b"PK\x03\x04", b"MATLAB ", _HDF5_MAGIC


@dataclass(frozen=True, eq=False)
class Capture:
    """The snapshots of one file. Those of an .npy or raw file stay on disk until they are asked for.

    `notes` say what the file holds besides them, and what was assumed in reading it.
    """

    name: str
    real: Array
    imag: Array
    channels: tuple[int, ...] | None
    notes: list[str] = field(default_factory=list)
    mapping: mmap.mmap | None = None

    def __len__(self) -> int:
        return len(self.real)

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[np.complex128]:
        """Snapshots `start` to `stop`, (B, M)."""
        columns: Any = slice(None) if self.channels is None else list(self.channels)
        real = self.real[start:stop][:, columns]
        snapshots = np.empty(real.shape, dtype=np.complex128)
        with np.errstate(all="ignore"):
            snapshots.real, snapshots.imag = real, self.imag[start:stop][:, columns]
        if self.mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
            self.mapping.madvise(
                mmap.MADV_DONTNEED
            )  # Or the pages read so far count as our memory.
        if not (finite := np.isfinite(snapshots)).all():
            row, channel = np.argwhere(~finite)[0]
            fault = "NaN" if np.isnan(snapshots[row, channel]) else "infinity"
            raise InputError(
                f"{self.name}: snapshot {start + row} (row {start + row + 1}) has {fault} in channel "
                f"{channel}; every sample must be finite"
            )
        return snapshots

    def chunks(self, size: int = 4096) -> Iterator[NDArray[np.complex128]]:
        """All snapshots, `size` at a time."""
        return (self.read(start, start + size) for start in range(0, len(self), size))


def read_capture(
    source: str | os.PathLike[str] | bytes,
    elements: int,
    options: ReadOptions = ReadOptions(),  # noqa: B008  (frozen)
    *,
    model: str = "the model",
) -> Capture:
    """Open a file, or a file's content, as snapshots for an array of `elements` channels."""
    arranger = Arranger(elements, model, options)
    if isinstance(source, bytes):
        return _open("the file", source, io.BytesIO(source), arranger)
    try:
        with open(source, "rb") as stream:
            status = os.fstat(stream.fileno())
            if stat.S_ISREG(status.st_mode) and status.st_size:
                mapping = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
                return _open(os.fspath(source), mapping, stream, arranger)
            content = stream.read()
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None
    return _open(os.fspath(source), content, io.BytesIO(content), arranger)


def _open(
    name: str, content: bytes | mmap.mmap, stream: io.BufferedIOBase, arranger: Arranger
) -> Capture:
    try:
        real, imag = _parts(memoryview(content), stream, arranger)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    if real.shape[1] > arranger.size:
        arranger.notes.append(
            f"takes {arranger.size} of {real.shape[1]} channels, in {len(real):,} snapshot(s)"
        )
    mapping = content if isinstance(content, mmap.mmap) else None
    return Capture(name, real, imag, arranger.options.channels, arranger.notes, mapping)


def _parts(
    content: memoryview, stream: io.BufferedIOBase, arranger: Arranger
) -> tuple[Array, Array]:
    options, head = arranger.options, bytes(content[:128])
    if not head:
        raise InputError("is empty")
    if options.sample_format:
        if head.startswith(_CONTAINERS):
            raise InputError(
                "has a header of its own and is not raw samples; leave out --sample-format"
            )
        return arranger.arrange(read_raw(content, arranger))
    if head.startswith(NPY_MAGIC):
        return _choose({"": read_npy(content)}, arranger)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _choose(read_npz(stream, options.max_bytes), arranger)
    if head.startswith(_HDF5_MAGIC) or content[512:520] == _HDF5_MAGIC:
        return _choose(read_hdf5(stream, options.max_bytes, matlab=head[:1] != b"\x89"), arranger)
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return _choose(read_mat(content, options.max_bytes), arranger)
    if head.startswith(b"MATLAB ") and b"MAT-file" in head:
        raise InputError("is a damaged or truncated .mat file")
    decode(bytes(content[:4096]))  # Refuses a large raw file without reading it all.
    text = decode(bytes(content))
    bracketed = text.lstrip().startswith(("[", "{"))
    # Each row becomes several Python objects, so text also unpacks to many times its size.
    rows = text.count("[") + text.count("{") if bracketed else text.count("\n")
    if 32 * rows > options.max_bytes:
        raise too_large(32 * rows, options.max_bytes)
    if bracketed:
        try:
            document = read_json(text, arranger)
            if isinstance(document, Samples):
                return arranger.arrange(document)
            variables, in_rows = document
            return _choose(
                variables, arranger, in_rows=in_rows or any(key in variables for key in ROW_KEYS)
            )
        except NotJson:
            if '"' in text or not any(mark in text for mark in "ij;"):
                raise
    if options.variable:
        raise InputError("is text, which has no variables; leave out --variable")
    return arranger.arrange(read_text(text, arranger))


def _choose(
    variables: Mapping[str, Array | InputError], arranger: Arranger, *, in_rows: bool = False
) -> tuple[Array, Array]:
    """The variable that was asked for, or the only one that fits."""
    outcomes: dict[str, tuple[Array, Array] | InputError] = {}
    candidates = _candidates(variables, in_rows)
    for name, samples in candidates.items():
        try:
            outcomes[name] = (
                samples if isinstance(samples, InputError) else arranger.arrange(samples)
            )
        except InputError as error:
            outcomes[name] = error
    shapes = {
        name: f" {s.real.shape}" if isinstance(s, Samples) else "" for name, s in candidates.items()
    }
    listing = (
        ", ".join([f"{name!r:.40}{shape}" for name, shape in shapes.items() if name][:20]) or "none"
    )
    name = arranger.options.variable or ""
    if not name:
        fitting = [name for name, outcome in outcomes.items() if isinstance(outcome, tuple)]
        complex_sizes = {
            n: s.real.size
            for n, s in candidates.items()
            if isinstance(s, Samples) and s.imag is not None
        }
        # A complex variable that only lacks a flag is as likely to be meant as one that fits.
        unsure = [name for name, outcome in outcomes.items() if isinstance(outcome, Ambiguous)]
        likely = fitting + [n for n in unsure if not fitting or n in complex_sizes]
        # Real tables fit by chance, above all with --channels; samples are complex.
        complex_ones = [n for n, size in complex_sizes.items() if size >= arranger.size]
        if complex_ones and (arranger.options.channels or not set(likely) & set(complex_ones)):
            named = [n for n in likely if n in complex_ones or n in ROW_KEYS]
            likely = named or likely + complex_ones
        likely = likely or [name for name in outcomes if name in ROW_KEYS] or list(outcomes)
        if len(likely) != 1:
            faults = [
                f"; {n!r:.40}: {s}" for n, s in candidates.items() if isinstance(s, InputError)
            ]
            problem = (
                "several variables that may hold" if fitting or unsure else "no variable that fits"
            )
            raise InputError(
                f"has {problem} {arranger.size} channels; choose one with --variable. "
                f"Variables: {listing}{''.join(faults[:3])}"
            )
        name = likely[0]
        if len(candidates) > 1 and name not in ROW_KEYS and name in fitting:
            arranger.notes.append(f"takes the variable {name!r:.40}, of {listing}")
    if name not in outcomes:
        raise InputError(f"has no variable {name!r:.40} for --variable. Variables: {listing}")
    outcome = outcomes[name]
    if isinstance(outcome, InputError):
        raise InputError(f"variable {name!r:.40}: {outcome}" if name else str(outcome))
    return outcome


def _candidates(
    variables: Mapping[str, Array | InputError], in_rows: bool
) -> dict[str, Samples | InputError]:
    """Each variable as samples. Two real ones named like I and Q become one, named `I+Q`."""
    candidates: dict[str, Samples | InputError] = {}
    for name, value in variables.items():
        try:
            candidates[name] = (
                value if isinstance(value, InputError) else Samples.of(value, in_rows=in_rows)
            )
        except InputError as error:
            candidates[name] = error
    real = {
        name: s.real for name, s in candidates.items() if isinstance(s, Samples) and s.imag is None
    }
    names = list(real)
    try:
        pairs = [(names[i], names[q]) for i, q in pair_up(names)]
    except InputError:  # Names such as "i" and "q_factor" need not be parts at all.
        pairs = []
    for i, q in pairs:
        if real[i].shape == real[q].shape:
            del candidates[i], candidates[q]
            candidates[f"{i}+{q}"] = Samples(real[i], real[q], in_rows)
    return candidates
