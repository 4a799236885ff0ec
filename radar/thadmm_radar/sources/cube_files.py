"""Saved cubes: (frames, loops, channels, samples), the first axis optional.

A frame may also be (loops, transmitters, receivers, samples) or (chirps, receivers, samples), which
hold the same numbers in the same order. A saved array may also hold the words of a raw file.
"""

import math
from collections.abc import Container
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.captures import read_arrays
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.range_doppler import single_precision
from thadmm_radar.sources import range_bins
from thadmm_radar.sources.checks import FRAMES_TRIED, looks_swapped
from thadmm_radar.sources.decoder import OFFSET
from thadmm_radar.sources.options import OF_WORDS, Reading
from thadmm_radar.sources.raw_files import RawFile, decoder_of
from thadmm_radar.sources.words import as_words, looks_offset, signed

NPY = b"\x93NUMPY"
HEADERS = (NPY, b"MATLAB", b"PK\3\4", b"\x89HDF")
# Any file but a .npy is read whole, so it may not unpack to more than this. Chosen to fit a laptop.
_MOST_BYTES = 4 << 30
_SAVE_SAMPLES = "which can make points wrong. Save the samples before the range FFT"
_PARTS = ("real", "imag")
_WRAPPED = "its samples were read as unsigned; they are taken as signed (`unsigned=keep` would not)"


class CubeFile:
    """The frames of one array."""

    def __init__(
        self, path: Path, cube: NDArray[Any], antennas: Antennas, reading: Reading
    ) -> None:
        reading.allow("a cube", "range_fft")
        self.paths, self.notes, self.warnings = [path], list[str](), list[str]()
        self.dropped: Container[int] = ()
        self._cube, self._shape, self._unsigned = cube, antennas.shape, reading.unsigned
        axes = _frame_axes(cube.shape, antennas)
        if not axes:
            misfit = antennas.misfit(cube.shape).marked
            if _frame_axes((*cube.shape[:-1], antennas.shape[2]), antennas):
                misfit += "; check the profile's samples, and save the cube before any range FFT"
            raise InputError(misfit)
        if cube.dtype.kind not in "ciuf" and cube.dtype.names != _PARTS:
            raise InputError(f"holds {cube.dtype}, not real or complex numbers")
        self._several = cube.ndim > axes
        self.count = len(cube) if self._several else 1
        if not self.count:
            raise InputError("holds no frame")
        tried = map(self._stored, range(self.count)[:FRAMES_TRIED])
        first = next((frame for frame in tried if frame.any()), None)
        # Real samples may have been saved as complex numbers. A frame of zeros cannot tell.
        self._real = first is not None and not first.imag.any()
        self._transformed = False
        if self._real and reading.range_fft:
            raise InputError(
                "holds real numbers, so `range_fft` cannot undo the FFT; save the complex range "
                "bins, or the samples"
            )
        if first is not None and not self._real and reading.range_fft is not False:
            self._find_range_fft(first, antennas, stated=bool(reading.range_fft))

    def frame(self, number: int) -> NDArray[Any]:
        """The frame of this number."""
        if self._transformed:
            frame = range_bins.as_samples(self._stored(number))
            return single_precision(frame.real if self._real else frame)
        frame = single_precision(self._stored(number), real=self._real)
        if self._unsigned != "keep":
            self._mend(frame.view(np.float32).reshape(-1))
        return frame

    def _find_range_fft(self, frame: NDArray[Any], antennas: Antennas, *, stated: bool) -> None:
        if not (stated or range_bins.looks_transformed(frame)):
            return
        self._transformed, self._real = True, antennas.real
        found = "it holds range bins and not samples, so the range FFT is undone"
        if range_bins.looks_tapered(samples := range_bins.as_samples(frame)):
            self.warnings.append(f"{found}; but its window or padding stays, {_SAVE_SAMPLES}")
        elif not antennas.real and looks_swapped(samples):
            self.warnings.append(f"{found}; but its bins look shifted, {_SAVE_SAMPLES}")
        elif not stated:
            self.notes.append(f"{found}, with bin 0 first (`range_fft=False` would not)")

    def _mend(self, parts: NDArray[np.float32]) -> None:
        """Make unsigned words signed, in place."""
        words = None if (parts[:64] < 0).any() else as_words(parts, lowest=0)
        if words is None and self._unsigned:
            raise InputError(
                "its samples are not whole numbers from 0 to 65535, as `unsigned` says"
            )
        if words is None or not (self._unsigned or words.min() < 0):
            return
        offset = self._unsigned == "offset" if self._unsigned else looks_offset(words)
        parts[:] = signed(words, offset=offset)
        if not self._unsigned and not self.notes:
            self.notes.append(OFFSET if offset else _WRAPPED)

    def _stored(self, number: int) -> NDArray[Any]:
        cube, size = self._cube, math.prod(self._shape)
        if cube.flags.c_contiguous:
            values = _values(cube, number * size, size)
        else:
            values = cube[number] if self._several else cube
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        kind = np.complex64 if values.dtype.kind == "c" else np.float32
        with np.errstate(over="ignore"):
            return np.array(values, kind, order="C").reshape(self._shape)


class _WordArray:
    """A stream that was saved as an array of its words."""

    def __init__(self, path: Path, array: NDArray[Any]) -> None:
        self.paths, self.size, self._array = [path], 2 * array.size, array

    def read(self, start: int, size: int) -> bytearray:
        words = as_words(_values(self._array, start // 2, size // 2))
        if words is None:
            raise InputError("is a flat array, but of other numbers than a DCA1000's 16-bit words")
        return bytearray(words.data)


def open_array(path: Path, antennas: Antennas, reading: Reading) -> CubeFile | RawFile:
    """The cube in a file, or the raw words."""
    with path.open("rb") as stream:
        plain = stream.read(len(NPY)) == NPY
    if plain and reading.variable:
        raise InputError("is a .npy file, which has no `variable` to pick")
    array = _mapped(path) if plain else _pick(path, antennas, reading.variable)
    if not _holds_words(array, antennas):
        return CubeFile(path, array, antennas, reading)
    reading.allow("an array", *OF_WORDS)
    decoder = decoder_of(words := _WordArray(path, array), antennas, reading)
    note = "it holds no cube, and is read as the words of a raw file"
    return RawFile(words, decoder, [note], decoder.start)


def _holds_words(array: NDArray[Any], antennas: Antennas) -> bool:
    """Flat, or with a row for each frame, or with two words for each sample of a cube."""
    if array.dtype.kind not in "iuf" or not array.size or _frame_axes(array.shape, antennas):
        return False
    doubled = array.ndim and _frame_axes((*array.shape[:-1], array.shape[-1] / 2), antennas)
    row = array.ndim == 2 and array.shape[1] == math.prod(antennas.shape) * (2 - antennas.real)
    return array.squeeze().ndim == 1 or row or bool(doubled and array.dtype.kind != "f")


def _values(array: NDArray[Any], start: int, count: int) -> NDArray[Any]:
    """So many of the array's values from this one on, with the last axis running fastest."""
    if isinstance(array, np.memmap) and array.flags.c_contiguous and array.filename:
        # Pages of a mapped file would stay in memory; those that are read do not.
        offset = array.offset + start * array.itemsize
        return np.fromfile(array.filename, array.dtype, count, offset=offset)
    return array.flat[start : start + count]


def _frame_axes(shape: tuple[float, ...], antennas: Antennas) -> int:
    """How many of the last axes make a frame, or 0 if the shape does not fit."""
    (loops, _, samples), tx, rx = antennas.shape, antennas.tdm_slots, antennas.receivers
    for form in antennas.shape, (loops * tx, rx, samples), (loops, tx, rx, samples):
        if form in (shape, shape[1:]):
            return len(form)
    return 0


def _mapped(path: Path) -> NDArray[Any]:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy parses the header as Python, and fails in many ways.
        reason = str(error).partition("\n")[0]
        raise InputError(f"is cut short, damaged or no array of numbers: {reason:.100}") from None


def _pick(path: Path, antennas: Antennas, variable: str | None) -> NDArray[Any]:
    arrays = read_arrays(path, _MOST_BYTES)
    fitting = [name for name, array in arrays.items() if _frame_axes(array.shape, antennas)]
    others = [name for name, array in arrays.items() if array.ndim > 2] or [
        name for name, array in arrays.items() if array.size >= math.prod(antennas.shape)
    ]
    names = [variable] if variable else fitting or others
    if len(names) != 1 or names[0] not in arrays:
        held = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "no numbers"
        raise InputError(f"name the cube of {antennas.shape} with `variable`; it holds {held:.300}")
    return arrays[names[0]]
