"""Opening a file, and finding in it the snapshots for an array."""

import io
import mmap
import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from thadmm.captures.attempt import Array, Attempt, Parts
from thadmm.captures.capture import Capture
from thadmm.captures.documents import variables_of
from thadmm.captures.formats import Content, has_header, read_content
from thadmm.captures.numbers import NotText
from thadmm.captures.options import ReadOptions
from thadmm.captures.raw_files import DCA1000, read_raw
from thadmm.captures.saved import Saved
from thadmm.captures.suspects import looks_like_dca1000, unsigned_words
from thadmm.captures.table import Table
from thadmm.captures.tables import read_table
from thadmm.captures.variables import choose, numeric_arrays
from thadmm.errors import InputError, spell

Source = str | os.PathLike[str] | bytes
_DEFAULTS = ReadOptions()


@dataclass(frozen=True, eq=False)
class CaptureFile:
    """A snapshot file that `open_capture` has read, but has not yet matched with an array.

    Attributes
    ----------
    name : str
        The file's path, as errors give it.
    settings : dict
        The model and the options to use: the caller's, and else those that the file holds.
    """

    name: str
    settings: dict[str, Any]
    _options: ReadOptions
    _content: Content
    _saved: Saved
    _notes: list[str]
    _mapping: mmap.mmap | None

    @property
    def model(self) -> str | None:
        """The model that the file names, whether or not the caller chose another."""
        return self._saved.usable().get("model")

    def snapshots(
        self, elements: int, *, model: str = "the model", ignore_channels: Iterable[int] = ()
    ) -> Capture:
        """The file's snapshots for an array of `elements` channels.

        Parameters
        ----------
        elements : int
            The channels of the array.
        model : str, optional
            What errors and notes call the array.
        ignore_channels : iterable of int, optional
            Channels whose values may be missing or NaN.

        Raises
        ------
        InputError
            If the file holds no such snapshots, is ambiguous, or has no use for an option.
        """
        ignored = tuple(ignore_channels)
        attempt = Attempt(elements, model, self._options, gaps=bool(ignored))
        with _naming(self.name):
            real, imag = self._parts(attempt)
            span, zero = unsigned_words((real, imag), attempt)
            attempt.refuse_unused()
        if real.shape[1] > elements:
            attempt.notes.append(
                f"takes {elements} of {real.shape[1]} channels, in {len(real):,} snapshot(s)"
            )
        notes, saved = list(dict.fromkeys(self._notes + attempt.notes)), self._saved.usable()
        return Capture(
            self.name,
            real,
            imag,
            self._options.channels,
            notes=list(map(spell, notes)),
            mapping=self._mapping,
            marked_notes=notes,
            model=saved.pop("model", None),
            options=saved,
            ignored=ignored,
            span=span,
            zero=zero,
        )

    def _parts(self, attempt: Attempt) -> Parts:
        body, factor = self._content.body, self._content.factor
        if isinstance(body, memoryview):
            return read_raw(self.name, body, attempt)
        if not isinstance(body, Table):
            return choose(variables_of(body), attempt)
        real, imag = read_table(body, attempt)
        return factor * real, factor * imag


def open_capture(
    source: Source, options: ReadOptions = _DEFAULTS, given: Mapping[str, Any] | None = None
) -> CaptureFile:
    """Open a snapshot file whose model may be named in the file itself.

    Parameters
    ----------
    source : path or bytes
        The file, or its content.
    options : ReadOptions, optional
        What the file does not say of itself.
    given : mapping, optional
        ``"model"`` and each option of an estimate that the caller will apply, with the user's
        value or None. The file's values fill in for None.

    Returns
    -------
    CaptureFile

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or holds an option with a value that is not allowed.

    Examples
    --------
    >>> request = b'{"model": "ula8", "mirror": true, "snapshot": [[1, 0], [0, -1]]}'
    >>> file = open_capture(request, given={"model": "mine", "mirror": None})
    >>> file.settings
    {'model': 'mine', 'mirror': True}
    >>> file.snapshots(2).notes
    ['holds model=ula8, which gives way to yours', 'takes mirror=true from the file']
    """
    with _opened(source) as (name, data, stream):
        content, saved = _content(name, memoryview(data), stream, options), Saved()
        saved.take_from_titles(content.titles)
        content = replace(content, body=saved.take_from(content.body, options.variable))
        if options.channels:
            saved.pick(len(options.channels))
        settings, notes = saved.merged(given or {})
    mapping = data if isinstance(data, mmap.mmap) else None
    return CaptureFile(name, settings, options, content, saved, notes, mapping)


def read_capture(
    source: Source, elements: int, options: ReadOptions = _DEFAULTS, *, model: str = "the model"
) -> Capture:
    """Open a snapshot file, or its content, for an array of `elements` channels.

    Despite its name, it does not read a radar's raw capture; `thadmm_radar` does.

    Parameters
    ----------
    source : path or bytes
        NumPy, MATLAB, HDF5, JSON, CSV, text or raw samples; the content tells which.
    elements : int
        The channels of the array.
    options : ReadOptions, optional
        What the file does not say of itself.
    model : str, optional
        What errors and notes call the array.

    Returns
    -------
    Capture
        Its `notes` state every guess, and its `options` are those that the file holds.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged or ambiguous, or holds no such snapshots.

    Examples
    --------
    >>> read_capture(b"rx,I,Q\\n2,0,-1\\n1,1,0\\n", 2).read()
    array([[1.+0.j, 0.-1.j]])
    """
    given = {} if model == "the model" else {"model": model}
    return open_capture(source, options, given).snapshots(elements, model=model)


def read_arrays(source: Source, max_bytes: int = _DEFAULTS.max_bytes) -> dict[str, Array]:
    """Every numeric array of a NumPy, MATLAB or HDF5 file, in the shape in which it was saved.

    Parameters
    ----------
    source : path or bytes
    max_bytes : int, default 2**30
        The most that an archive may unpack to.

    Returns
    -------
    dict of ndarray
        By name, such as ``"s.field"``. The array of an .npy file is named "", and stays on disk.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or is in another format.

    Examples
    --------
    >>> import io, numpy as np
    >>> np.savez(file := io.BytesIO(), cube=np.ones((2, 3, 4)), who="me")
    >>> {name: array.shape for name, array in read_arrays(file.getvalue()).items()}
    {'cube': (2, 3, 4)}
    """
    with _opened(source) as (_, data, stream):
        if not has_header(content := memoryview(data)):
            raise InputError("is no .npy, .npz, .mat or HDF5 file")
        return numeric_arrays(variables_of(read_content(content, stream, max_bytes).body))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error.marked}") from None


@contextmanager
def _opened(source: Source) -> Iterator[tuple[str, bytes | mmap.mmap, io.BufferedIOBase]]:
    """The name that errors begin with, and the content twice: as a buffer and as a stream."""
    if isinstance(source, bytes):
        with _naming("the file"):
            yield "the file", source, io.BytesIO(source)
        return
    with _naming(name := os.fspath(source)):
        try:
            with open(source, "rb") as stream:
                status = os.fstat(stream.fileno())
                if stat.S_ISREG(status.st_mode) and status.st_size:
                    yield name, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ), stream
                else:
                    yield name, (data := stream.read()), io.BytesIO(data)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None


def _content(
    name: str, data: memoryview, stream: io.BufferedIOBase, options: ReadOptions
) -> Content:
    if not len(data):
        raise InputError("is empty")
    if options.sample_format:
        if has_header(data):
            raise InputError(
                "has a header of its own and is not raw samples; leave out `sample_format`"
            )
        return Content(data)
    try:
        return read_content(data, stream, options.max_bytes)
    except NotText as error:
        if looks_like_dca1000(name, data, None):
            raise InputError(DCA1000) from None
        raise InputError(f"{error.marked}; for a DCA1000 capture, use 'thadmm points'") from None
