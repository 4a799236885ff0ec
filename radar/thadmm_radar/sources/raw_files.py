"""A DCA1000's stream of 16-bit words, as a file keeps it: plain, in packets or in an array."""

from collections.abc import Container
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm_radar.antennas import Antennas
from thadmm_radar.sources.checks import FRAMES_TRIED
from thadmm_radar.sources.decoder import Decoder, head_bytes
from thadmm_radar.sources.options import OF_WORDS, Reading
from thadmm_radar.sources.packet_files import PacketFile, packet_kind
from thadmm_radar.sources.split_files import WordFiles, whole_capture
from thadmm_radar.sources.words import Layout, Words

# Each message of the demo's serial output begins so. A log may begin inside one, and one with a
# heat map of 1,024 x 256 cells has half of the bytes that are searched.
_SERIAL_OUTPUT, _SEARCHED_BYTES, _BLOCK = bytes([2, 1, 4, 3, 6, 5, 8, 7]), 2**20, 2**16


class Stream(Protocol):
    """`size` bytes, kept in these files."""

    paths: list[Path]
    size: int

    def read(self, start: int, size: int) -> bytearray:
        """So many bytes from this one on."""


class RawFile:
    """The frames of a stream, from its byte `start` on. `dropped` ones lost too many packets."""

    def __init__(
        self,
        stream: Stream,
        decoder: Decoder,
        notes: list[str],
        start: int = 0,
        dropped: Container[int] = (),
    ) -> None:
        self.paths, self.dropped, self.decoder = stream.paths, dropped, decoder
        self._stream, self._start = stream, start
        self.count = (stream.size - start) // decoder.layout.frame_bytes
        self.notes, self.warnings = decoder.notes, decoder.warnings  # It adds to them as it reads.
        self.notes[:0] = notes + _size_notes(stream.size - start, decoder.layout, len(self.paths))
        if start:
            self.warnings.append(
                f"it starts inside a chirp, {start:,} bytes before an HSI header, so its frames and "
                "transmitters may be out of turn; start the card before the radar"
            )
        tried = np.unique(np.linspace(0, self.count - 1, FRAMES_TRIED, dtype=int))
        decoder.settle(map(self.words, tried.tolist()))

    def frame(self, number: int) -> NDArray[Any]:
        """The frame of this number."""
        return self.decoder.frame(self.words(number), number)

    def words(self, number: int) -> Words:
        """That frame as it is stored."""
        size = self.decoder.layout.frame_bytes
        return np.frombuffer(self._stream.read(self._start + number * size, size), "<i2")


def open_raw(paths: list[Path], antennas: Antennas, reading: Reading) -> RawFile:
    """A capture in files of words or of packets."""
    kind = packet_kind(paths[0], reading.packets)
    reading.allow("a raw file", *OF_WORDS, "packets", *["sender"] * (kind == "pcap"))
    if kind is None:
        decoder = decoder_of(WordFiles(paths[:1]), antennas, reading)
        paths, notes = whole_capture(paths, decoder.layout.frame_bytes)
        decoder = decoder_of(stream := WordFiles(paths), antennas, reading)
        return RawFile(stream, decoder, notes, decoder.start)
    if kind == "pcap" and len(paths) > 1:
        raise InputError("only .bin files can be joined; merge these with Wireshark's mergecap")
    paths, notes = whole_capture(paths, 1)
    packets = PacketFile(paths, kind, reading.sender)
    decoder = Decoder(antennas, reading, packets.head(head_bytes(antennas)))
    packets.index(decoder.layout.frame_bytes)
    decoder.warnings += packets.warnings
    return RawFile(packets, decoder, notes + packets.notes, dropped=packets.dropped)


def decoder_of(stream: Stream, antennas: Antennas, reading: Reading) -> Decoder:
    """The decoder that the stream's first bytes call for."""
    for at in range(0, min(stream.size, _SEARCHED_BYTES), _BLOCK):
        if _SERIAL_OUTPUT in stream.read(at, min(stream.size - at, _BLOCK + len(_SERIAL_OUTPUT))):
            raise InputError(
                "holds the demo's serial (UART) output, not the ADC's samples; record those over "
                "LVDS, with a DCA1000"
            )
    head = bytes(stream.read(0, min(stream.size, head_bytes(antennas))))
    return Decoder(antennas, reading, head)


def _size_notes(size: int, layout: Layout, files: int) -> list[str]:
    """What a stream of this size, in so many files, lacks, or has in excess."""
    antennas, asked = layout.antennas, layout.antennas.profile.frames
    count, rest = divmod(size, layout.frame_bytes)
    if not rest and count and (not asked or count in (asked, files * asked)):
        return []
    frame = (
        f"{layout.frame_bytes:,} bytes ({antennas.shape[0]} loops x {antennas.tdm_slots} TX x "
        f"{antennas.receivers} RX x {antennas.shape[2]} {'real' if antennas.real else 'complex'} samples)"
    )
    misfit = f"its size, {size:,} bytes, does not fit the profile"
    if not count:
        raise InputError(f"{misfit}: one frame takes {frame}")
    if 0 < asked < count:
        return [f"{misfit}, which asks for {asked:,} frames of {frame}; is it this capture's?"]
    notes = []
    if rest:
        notes.append(
            f"ends inside a frame; its last {rest:,} bytes are left out. A frame takes {frame}"
        )
    if count < asked:
        notes.append(f"holds {count:,} whole frames of the {asked:,} that the profile asks for")
        turns, left = divmod(size * antennas.tdm_slots, asked * layout.frame_bytes)
        if 2 * size == asked * layout.frame_bytes:
            notes[-1] += "; its size also fits all of them with real samples, or half as many"
        elif not left:
            notes[-1] += f"; its size also fits all of them with {turns} TX"
    return notes
