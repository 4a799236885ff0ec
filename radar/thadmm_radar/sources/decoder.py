"""A DCA1000's bytes as frames. What the user does not state about them, the samples tell."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm_radar.antennas import Antennas
from thadmm_radar.sources import hsi
from thadmm_radar.sources.options import Reading
from thadmm_radar.sources.word_order import best_order
from thadmm_radar.sources.words import Layout, Words, looks_offset, signed

OFFSET = (
    "its samples are unsigned, around 32,768, as with the top bit flipped; that offset is taken "
    "off (`unsigned=keep` would leave it)"
)


def head_bytes(antennas: Antennas) -> int:
    """So many of a capture's first bytes hold two HSI headers, if it has any."""
    return 4 * (4 * max(4, antennas.receivers) * antennas.profile.samples + hsi.LARGEST)


class Decoder:
    """Made from a capture's first bytes, its `head`, which settle the size of a frame.

    `start` counts the bytes before the first HSI header.
    """

    def __init__(self, antennas: Antennas, reading: Reading, head: bytes) -> None:
        profile = antennas.profile
        if (profile.lvds_format or 1) > 1:
            raise InputError(
                f"the profile streams format {profile.lvds_format}, which mixes other data with "
                "the samples; record with lvdsStreamCfg -1 0 1 0"
            )
        self.notes, self.warnings = list[str](), list[str]()
        if profile.lvds_user_data:
            self.warnings.append(
                "the profile has the software stream on (the last field of lvdsStreamCfg), so the "
                "demo's own data lies between the frames and shifts them; record with "
                "lvdsStreamCfg -1 0 1 0"
            )
        self.layout = Layout(antennas, reading.lanes or profile.lanes or 2, bool(reading.reordered))
        self.start, self._reading, self._astray = 0, reading, False
        words = np.frombuffer(head, "<i2", len(head) // 2)
        self._offset = reading.unsigned == "offset"
        self._find_offset(words)
        if reading.hsi_header is not False:
            self._find_header(signed(words, offset=self._offset).tobytes())

    def settle(self, frames: Iterable[Words]) -> bool:
        """Take the order of words that the first telling frame shows, and say if there was one."""
        if self.layout.header_bytes:
            return True
        for words in frames:
            self._find_offset(words[:: 1 + len(words) // 4096])
            if best := best_order(self._signed(words), self._rivals()):
                self._adopt(best)
                return True
        return False

    def frame(self, words: Words, number: int) -> NDArray[Any]:
        """The cube in one frame's words."""
        words = self._signed(words)
        if self.layout.header_bytes and not self._astray and not hsi.in_place(words, self.layout):
            self._astray = True
            self.warnings.append(
                f"in frame {number} its HSI headers are not where the chirps should begin: a packet "
                "was lost, or other data is streamed too; record with lvdsStreamCfg -1 0 1 0"
            )
        return self.layout.unpack(words)

    def _signed(self, words: Words) -> Words:
        return signed(words, offset=self._offset, bits=self.layout.antennas.profile.adc_bits)

    def _find_offset(self, words: Words) -> None:
        if not self._offset and self._reading.unsigned is None and looks_offset(words):
            self._offset = True
            self.notes.append(OFFSET)

    def _find_header(self, head: bytes) -> None:
        header = hsi.find_header(head, self.layout.chirp_bytes)
        if header is None:
            if self._reading.hsi_header:
                raise InputError("has no HSI header near its start; leave out `hsi_header`")
            if self.layout.antennas.profile.hsi_header:
                self.notes.append("has no HSI headers, although the profile turns them on")
            return
        if self._reading.reordered not in (None, header.reordered):
            raise InputError("its HSI headers show the other order; leave out `reordered`")
        self.layout = replace(self.layout, header_bytes=header.size, reordered=header.reordered)
        self.start = header.start
        self.notes.append(
            f"an HSI header of {header.size} bytes before each chirp is passed over (`hsi_header`)"
            + (", and shows that the words are `reordered`" if header.reordered else "")
        )

    def _rivals(self) -> list[Layout]:
        """The present layout, then the others that can carry the profile in a frame of its size."""
        layouts = [self.layout]
        # Reordered real samples are neighbours exchanged, which the sharpness hardly shows.
        orders = (self.layout.reordered,) if self.layout.antennas.real else (False, True)
        for lanes, reordered in product((2, 4), orders):
            with suppress(InputError):
                other = replace(self.layout, lanes=lanes, reordered=reordered)
                if other != self.layout and other.frame_bytes == self.layout.frame_bytes:
                    layouts.append(other)
        return layouts

    def _adopt(self, best: Layout) -> None:
        stated, reading, found, flags = self.layout, self._reading, [], []
        if best.lanes != stated.lanes:
            found.append(f"in the order of {best.lanes} lanes, not {stated.lanes}")
            flags.append(f"`lanes={best.lanes}`")
        if best.reordered != stated.reordered:
            found.append("reordered by TI's recorder" if best.reordered else "not reordered")
            flags.append(f"`reordered={best.reordered}`")
        if not found:
            return
        words, better = f"its words are {' and '.join(found)}", " ".join(flags)
        if reading.lanes not in (None, best.lanes):
            self.notes.append(f"{words}; check `lanes`")
        elif reading.reordered not in (None, best.reordered):
            self.notes.append(f"{words}; check `reordered`")
        else:
            self.notes.append(f"{words}, and are read so ({better})")
            self.layout = best
            return
        self.warnings.append(f"read as asked, each echo breaks into several; {better} fits better")
