"""A long capture's numbered files, such as adc_data_Raw_0.bin and adc_data_Raw_1.bin."""

import io
import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise, zip_longest
from pathlib import Path
from typing import Any

from thadmm import InputError

_NUMBERED = re.compile(r"(.*_)(\d{1,6})(\.bin)", re.IGNORECASE)
# The names that TI's tools give. Other numbered files may as well be separate captures.
_RECORDED = re.compile(r"(.*_Raw|adc_data)_\d+\.bin", re.IGNORECASE)


def whole_capture(paths: list[Path], frame_bytes: int) -> tuple[list[Path], list[str]]:
    """The files to read, in their order, and what the user should know about that.

    Files of packets have a `frame_bytes` of 1, since their size tells nothing of their frames.
    """
    numbered = [(path, found) for path in paths if (found := _NUMBERED.fullmatch(path.name))]
    parts = {int(found[2]): path for path, found in numbered}
    families = {(path.parent, found[1]) for path, found in numbered}
    if len(parts) < len(paths) or len(families) > 1:
        return paths, _how_joined(paths, frame_bytes)
    family, first, notes = _family(paths[0]), min(parts), []
    cut, recorded = paths[0].stat().st_size % frame_bytes, _RECORDED.fullmatch(parts[first].name)
    if len(paths) == 1 and first == 0 and len(family) > 1:
        if cut or recorded:
            parts = family
            notes.append(f"read on through {family[max(family)].name}, as one capture")
        else:
            notes.append("other numbered files lie beside it; name them all if they continue it")
    size = sum(path.stat().st_size for number, path in family.items() if number < first)
    if size % frame_bytes and recorded:
        raise InputError(f"begins inside a frame; start from {family[min(family)].name}")
    ordered, size = sorted(parts), 0
    for number, following in pairwise(ordered):
        size += parts[number].stat().st_size
        if following > number + 1 and (size % frame_bytes or recorded):
            raise InputError(f"lacks file number {number + 1}, which follows {parts[number].name}")
    files = [parts[number] for number in ordered]
    if len(paths) > 1 and not recorded:
        notes += _how_joined(files, frame_bytes)
    return files, notes


def joined(paths: list[Path], frames: Sequence[int] = ()) -> str:
    """The note on files that may be separate captures. `frames` counts those of each, if known."""
    starts = [f" from frame {start:,}" for start in accumulate(frames, initial=0)] if frames else []
    order = ", ".join(
        f"{path}{start}" for path, start in zip_longest(paths, starts[:-1], fillvalue="")
    )
    return (
        f"{len(paths)} files are read as one capture, with one profile and one calibration: "
        f"{order:.600}. If they are separate captures, give one at a time"
    )


def _how_joined(paths: list[Path], frame_bytes: int) -> list[str]:
    sizes = [path.stat().st_size for path in paths]
    cut = [path for path, size in zip(paths[:-1], sizes, strict=False) if size % frame_bytes]
    if cut:
        return [joined(paths), f"{cut[0].name} ends inside a frame, which the next file continues"]
    frames = [size // frame_bytes for size in sizes] if frame_bytes > 1 else []
    return [joined(paths, frames)] if len(paths) > 1 else []


def first_part(path: Path) -> Path:
    """Asked for adc_data.bin, TI's tools write adc_data_Raw_0.bin or adc_data_0.bin."""
    names = (path, *(path.parent / f"{path.stem}{end}{path.suffix}" for end in ("_0", "_Raw_0")))
    return next((name for name in names if name.exists()), path)


class Joined(io.BufferedReader):
    """Several files, read as one."""

    def __init__(self, paths: list[Path]) -> None:
        super().__init__(_Parts(paths), 2**16)


class _Parts(io.RawIOBase):
    def __init__(self, paths: list[Path]) -> None:
        self._paths, self._at = paths, 0
        self._starts = [0, *accumulate(path.stat().st_size for path in paths)]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._starts[-1])[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        part = bisect_right(self._starts, self._at) - 1
        if part == len(self._paths):
            return 0
        with self._paths[part].open("rb", buffering=0) as stream:
            stream.seek(self._at - self._starts[part])
            count = stream.readinto(buffer)
        self._at += count
        return count


class WordFiles:
    """Files that hold nothing but the stream."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths, self.size = paths, sum(path.stat().st_size for path in paths)

    def read(self, start: int, size: int) -> bytearray:
        """So many bytes from this one on."""
        block = bytearray(size)
        with Joined(self.paths) as stream:
            stream.seek(start)
            if stream.readinto(block) < size:
                raise InputError("became shorter while it was read")
        return block


def _family(path: Path) -> dict[int, Path]:
    stem = _NUMBERED.sub(r"\1\3", path.name)
    matches = ((_NUMBERED.fullmatch(other.name), other) for other in path.parent.iterdir())
    return {int(m[2]): other for m, other in matches if m and m[1] + m[3] == stem}
