"""A cascade's capture: master_0000_data.bin and three slaves, each with one chip's receivers."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm_radar.antennas import Antennas
from thadmm_radar.sources.options import Reading
from thadmm_radar.sources.split_files import WordFiles, joined
from thadmm_radar.sources.words import Layout, signed

NAME = re.compile(r"(.*?)(?:master|slave[123])_(\d+)_(?:data|idx)\.bin")
_CHIPS = ("master", "slave1", "slave2", "slave3")
# An index: its tag, version, flags and valid frames, and the bytes of those frames.
_INDEX = struct.Struct("<4IQ")


class CascadeFiles:
    """The frames of each set of four files that `paths` names, in the order of their numbers."""

    def __init__(self, paths: list[Path], antennas: Antennas, reading: Reading) -> None:
        reading.allow("a cascade's")
        if len(antennas.board.receivers) != 4 * len(_CHIPS):
            raise InputError(
                f"holds one chip of a cascade, but {antennas.board.name} has "
                f"{len(antennas.board.receivers)} receivers; set `board=mmwcas`"
            )
        self.paths, self.notes, self.warnings = list[Path](), list[str](), list[str]()
        self.dropped, self._offset = (), reading.unsigned == "offset"
        self._layout = Layout(antennas, 4, reordered=not antennas.real, chips=len(_CHIPS))
        self._chip_bytes = self._layout.frame_bytes // len(_CHIPS)
        names = [(path.parent, NAME.fullmatch(path.name)) for path in paths]
        if not all(found for _, found in names):
            raise InputError("a cascade's files cannot be joined with others")
        stems = sorted({(folder, found[1], found[2]) for folder, found in names if found})
        self._sets = [self._open(*stem) for stem in stems]
        self.count = sum(count for _, count in self._sets)
        if len({stem[:2] for stem in stems}) > 1:  # Not just the parts of one recording.
            self.notes.append(joined(self.paths[:: len(_CHIPS)], [n for _, n in self._sets]))
        folder, prefix, number = stems[-1]
        following = folder / f"{prefix}master_{int(number) + 1:04}_data.bin"
        if following.exists():
            self.notes.append(f"{following.name} lies beside it; name it too if it continues it")

    def frame(self, number: int) -> NDArray[Any]:
        """The frame of this number."""
        sets = iter(self._sets)
        files, count = next(sets)
        while number >= count:
            number, (files, count) = number - count, next(sets)
        size, chirp = self._chip_bytes, self._layout.chirp_bytes // 2 // len(_CHIPS)
        chips = [np.frombuffer(file.read(number * size, size), "<i2") for file in files]
        words = np.hstack([chip.reshape(-1, chirp) for chip in chips]).ravel()
        bits = self._layout.antennas.profile.adc_bits
        return self._layout.unpack(signed(words, offset=self._offset, bits=bits))

    def _open(self, folder: Path, prefix: str, number: str) -> tuple[list[WordFiles], int]:
        paths = [folder / f"{prefix}{chip}_{number}_data.bin" for chip in _CHIPS]
        if absent := [path.name for path in paths if not path.is_file()]:
            raise InputError(
                f"holds one chip of a cascade, and lacks {', '.join(absent)} beside it"
            )
        self.paths += paths
        counts = [self._frames(path) for path in paths]
        if min(counts) < max(counts):
            self.warnings.append(
                f"the chips hold {', '.join(map(str, counts))} frames; if one of them skipped a "
                "frame, the angles are wrong from there on"
            )
        return [WordFiles([path]) for path in paths], min(counts)

    def _frames(self, path: Path) -> int:
        """The recorder may make a file larger than its frames; its index then counts them."""
        size, index = path.stat().st_size, path.with_name(path.name[:-8] + "idx.bin")
        count, rest = divmod(size, self._chip_bytes)
        frame = f"the profile's frame takes {self._chip_bytes:,} bytes of each chip"
        if not count:
            raise InputError(f"{path.name} has {size:,} bytes, but {frame}")
        if index.is_file():
            with index.open("rb") as stream:
                *_, valid, total = _INDEX.unpack(stream.read(_INDEX.size).ljust(_INDEX.size, b"\0"))
            if valid and total == valid * self._chip_bytes:
                return min(count, valid)
            if valid:
                self.warnings.append(
                    f"{index.name} lists {valid:,} frames in {total:,} bytes, but {frame}; check "
                    "its samples, loops and transmitters"
                )
        if rest:
            self.notes.append(f"{path.name} ends inside a frame, which is left out; {frame}")
        return count
