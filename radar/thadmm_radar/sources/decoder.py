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
from thadmm_radar.sources.word_order import best_order, best_packing
from thadmm_radar.sources.words import (
    Layout,
    Words,
    busy_lanes,
    chirp_by_chirp,
    in_groups,
    looks_offset,
    signed,
)

OFFSET = (
    "its samples are unsigned, around 32,768, as with the top bit flipped; that offset is taken "
    "off (`unsigned=keep` would leave it)"
)
# TI's demo packs as many chirps as fit the chip's ADC buffer, and later ones stop at eight
# (mmwdemo_rfparser.c).
_BUFFER_BYTES, _USUAL_PACKING = 2**15, 8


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
        self._busy = self._find_idle_lanes(words)
        self._offset, self._packed, self._ordered = reading.unsigned == "offset", 1, False
        self._find_offset(words := self._on_busy_lanes(words))
        if reading.hsi_header is not False:
            self._find_header(signed(words, offset=self._offset).tobytes())
        self._packings = self._possible_packings()
        if self._packings and profile.chirp_threshold:
            self._packed = self._packings[0]

    def settle(self, frames: Iterable[Words]) -> bool:
        """Take the order of words that the first telling frame shows, and say if there was one."""
        if self.layout.header_bytes:
            return True
        for words in frames:
            self._find_offset(self._on_busy_lanes(words)[:: 1 + len(words) // 4096])
            if self._packings:
                self._find_packing(words)
            if not self._ordered and (best := best_order(self._plain(words), self._other_orders())):
                self._adopt(best)
                self._ordered = True
            if self._ordered and not self._packings:
                return True
        return False

    def frame(self, words: Words, number: int) -> NDArray[Any]:
        """The cube in one frame's words."""
        words = self._plain(words)
        if self.layout.header_bytes and not self._astray and not hsi.in_place(words, self.layout):
            self._astray = True
            self.warnings.append(
                f"in frame {number} its HSI headers are not where the chirps should begin: a packet "
                "was lost, or other data is streamed too; record with lvdsStreamCfg -1 0 1 0"
            )
        return self.layout.unpack(words)

    def _plain(self, words: Words) -> Words:
        """A frame's words as `Layout` takes them: of the busy lanes, signed, and chirp by chirp."""
        words = self._signed(words)
        return chirp_by_chirp(words, self._packed, self.layout) if self._packed > 1 else words

    def _signed(self, words: Words) -> Words:
        bits = self.layout.antennas.profile.adc_bits
        return signed(self._on_busy_lanes(words), offset=self._offset, bits=bits)

    def _on_busy_lanes(self, words: Words) -> Words:
        return words if self._busy is None else in_groups(words)[:, self._busy].ravel()

    def _find_idle_lanes(self, words: Words) -> NDArray[np.bool_] | None:
        antennas, busy = self.layout.antennas, busy_lanes(words)
        if busy is None or self.layout.frame_bytes % len(busy):
            return None
        four = (self._reading.lanes or antennas.profile.lanes or antennas.board.lanes) == 4
        if four and (antennas.receivers < 4 or not in_groups(words)[:, ~busy].any()):
            return None  # A lane per receiver, and some of them are off or silent.
        spread = len(busy) // int(busy.sum())
        self.layout = replace(self.layout, spread=spread)
        self.notes.append(
            f"{1 - 1 / spread:.0%} of its words are one constant, as when the card records more "
            "LVDS lanes than the chip drives; they are passed over"
        )
        return busy

    def _possible_packings(self) -> list[int]:
        """How many chirps in a row each receiver may send, by the profile's chirp threshold."""
        antennas, threshold = self.layout.antennas, self.layout.antennas.profile.chirp_threshold
        if self.layout.lanes == 4 or self.layout.header_bytes or antennas.receivers == 1:
            return []
        fit = _BUFFER_BYTES // self.layout.chirp_bytes
        chirps = antennas.shape[0] * antennas.tdm_slots
        limits = [threshold] if threshold else [fit, min(fit, _USUAL_PACKING), _USUAL_PACKING]
        counts = {max(n for n in range(1, max(most, 1) + 1) if not chirps % n) for most in limits}
        return sorted(counts - {1})

    def _find_packing(self, words: Words) -> None:
        """The samples overrule the profile: Studio records chirp by chirp, whatever a .cfg says."""
        packed = best_packing(self._signed(words), self.layout, self._packings)
        if packed is None:
            return
        if not packed and self._packed == 1:
            self.warnings.append(
                "adcbufCfg has a chirp threshold of 0, so each receiver may send several chirps in "
                "a row. The echoes do not tell, and are read chirp by chirp. Make its last field 1 "
                f"if that is right, or {self._packings[0]} if TI's demo sent them"
            )
        self._packed, self._packings = packed or self._packed, []
        if self._packed > 1:
            self.notes.append(
                f"each receiver sends {self._packed} chirps in a row, by the chirp threshold of "
                "adcbufCfg, and they are read so"
            )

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
        self.start = header.start * self.layout.spread
        self.notes.append(
            f"an HSI header of {header.size} bytes before each chirp is passed over (`hsi_header`)"
            + (", and shows that the words are `reordered`" if header.reordered else "")
        )

    def _other_orders(self) -> list[Layout]:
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
