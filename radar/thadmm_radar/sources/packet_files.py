"""Files of packets: a pcap or pcapng, datagrams one after another, or mmWave Studio's raw file."""

import struct
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from itertools import islice, pairwise, starmap
from pathlib import Path

from thadmm import InputError
from thadmm_radar.sources import packets, pcap_files
from thadmm_radar.sources.packets import HEADER, LONGEST, PAYLOAD, FrameBytes, Packet, Reassembly
from thadmm_radar.sources.senders import Senders, follows
from thadmm_radar.sources.split_files import Joined

Records = Iterator[Packet | None]
_STUDIO = struct.Struct("<IIIH")
_KINDS = {
    "datagrams": "it holds the card's datagrams, headers and all (`packets=datagrams`)",
    "studio": "it holds the card's packets as Studio keeps them (`packets=studio`)",
}


def packet_kind(path: Path, stated: str | None) -> str | None:
    """One of "pcap", "datagrams" and "studio", or None for a file of words alone."""
    with Joined([path]) as stream:
        first = stream.read(8)
        if {first[:4], first[3::-1]} & pcap_files.MAGICS:
            return "pcap"
        if stated:
            return None if stated == "none" else stated
        if first.startswith(struct.pack("<II", 1, PAYLOAD)):
            return "studio"
        for kind, read in ("studio", _studio), ("datagrams", _datagrams):
            with suppress(InputError):
                found = list(filter(None, islice(read(stream, 0), 6)))
                if sum(starmap(follows, pairwise(found))) >= (2 if len(found) > 3 else 1):
                    return kind
    return None


class PacketFile:
    """The stream that the packets make. `index` reads them once, to learn where each frame lies."""

    def __init__(self, paths: list[Path], kind: str, sender: str | None = None) -> None:
        self.paths, self.size, self.dropped = paths, 0, set[int]()
        self.notes = [_KINDS[kind]] if kind in _KINDS else []
        self._read: Callable[[Joined, int], Records]
        self._read = {"pcap": self._pcap, "studio": _studio, "datagrams": _datagrams}[kind]
        self._places: list[tuple[int, int, int, int]] = []
        self.warnings, self._sender = list[str](), None
        if kind == "pcap":
            self._sender = self._choose(sender)

    def head(self, size: int) -> bytes:
        """Bytes from near the start of the stream."""
        with closing(self._records(0)) as records:
            return packets.head(islice(filter(None, records), 64 + 3 * size // PAYLOAD), size)

    def index(self, frame_bytes: int) -> None:
        """Place the packets in frames of this size, and count the faults."""
        reassembly, count, usable = Reassembly(frame_bytes), 0, set()
        if frame_bytes > 2 * sum(path.stat().st_size for path in self.paths):
            raise InputError(f"is too small for one frame of the profile, {frame_bytes:,} bytes")
        for frame in reassembly.frames(self._records(0)):
            if frame.number >= 0:
                while self._places and self._places[-1][0] >= frame.number:
                    self._places.pop()  # What followed the last usable frame of an earlier run.
                self._places.append((frame.number, frame.start, frame.first, frame.last))
            if frame.usable:
                count = frame.number + 1
                usable.add(frame.number)
        counts = reassembly.counts
        if not counts.received:
            raise InputError("holds no data packets of a DCA1000")
        if not count:
            raise InputError(
                f"its {counts.received:,} packets fill no frame of the profile, {frame_bytes:,} "
                f"bytes: {counts}"
            )
        self.size, self.dropped = count * frame_bytes, set(range(count)) - usable
        if counts != packets.PacketCounts(received=counts.received, runs=1, ignored=counts.ignored):
            self.notes.append(str(counts))
        if self._places[-1][0] >= count:
            self.notes.append("ends inside a frame, which is left out")

    def read(self, start: int, size: int) -> bytearray:
        """The frame that begins at this byte."""
        at = bisect_left(self._places, (start // size,))
        if at == len(self._places) or self._places[at][0] != start // size:
            return bytearray(size)
        _, begin, first, last = self._places[at]
        frame, seen, anchor = FrameBytes(begin, bytearray(size), size), set(), None
        with closing(self._records(first)) as records:
            for packet in filter(None, records):
                anchor = anchor or packet
                if packet.sequence not in seen and packets.agree(anchor, packet):
                    seen.add(packet.sequence)
                    frame.place(packet)
                if packet.offset >= last:
                    break
        return frame.data

    def _choose(self, stated: str | None) -> str | None:
        """The card whose packets are read: the `stated` one, or the one that sent the most."""
        senders, cut = Senders(), Counter[int]()
        with Joined(self.paths) as stream:
            for sender, payload, missing, _ in pcap_files.datagrams(stream, 0):
                if missing:
                    cut[len(payload)] += 1
                elif packet := packets.parse(payload):
                    senders.hear(sender, packet)
        cards = sorted(senders.cards, key=lambda card: -senders.in_step[card])
        if not cards and cut.total() > 1:  # The last one may just end with the file.
            raise InputError(
                f"its packets were cut to {cut.most_common()[0][0]:,} bytes of payload by the "
                "recorder's snap length; record whole packets, as with tcpdump -s 0"
            )
        chosen = [card for card in cards if stated in (None, card, card.partition(":")[0])]
        if stated and not chosen:
            held = ", ".join(cards[:8]) or "none"
            raise InputError(
                f"has no packets of the `sender` {stated!r:.40}; its cards are: {held}"
            )
        if len(chosen) > 1:
            self.warnings.append(
                f"it holds the packets of several cards ({', '.join(chosen[:8])}), and only the "
                f"first is read; choose one, as in `sender={chosen[1]}`"
            )
        return chosen[0] if chosen else None

    def _pcap(self, stream: Joined, offset: int) -> Records:
        for sender, payload, missing, at in pcap_files.datagrams(stream, offset):
            if not missing:
                yield packets.parse(payload, at) if self._sender in (None, sender) else None

    def _records(self, offset: int) -> Generator[Packet | None, None, None]:
        with Joined(self.paths) as stream:
            yield from self._read(stream, offset)


def _studio(stream: Joined, offset: int) -> Records:
    stream.seek(offset)
    while len(header := stream.read(_STUDIO.size)) == _STUDIO.size and any(header):
        sequence, length, low, high = _STUDIO.unpack(header)
        if not 0 < length <= LONGEST:
            raise InputError(
                f"its network packets are damaged at byte {offset:,}: one claims {length:,} bytes"
            )
        yield packets.parse(HEADER.pack(sequence, low, high) + stream.read(length), offset)
        offset += _STUDIO.size + length


def _datagrams(stream: Joined, offset: int) -> Records:
    """Nothing gives a datagram's length: it ends where a header follows that agrees with its own."""
    usual = PAYLOAD
    while True:
        stream.seek(offset)
        ahead = stream.read(2 * HEADER.size + LONGEST + 2)
        if len(ahead) <= HEADER.size:
            return
        length = _length(ahead, usual)
        yield packets.parse(ahead[: HEADER.size + length], offset)
        offset, usual = offset + HEADER.size + length, max(length, PAYLOAD)


def _length(ahead: bytes, usual: int) -> int:
    sequence, low, high = HEADER.unpack_from(ahead)
    start = low | high << 32
    if ahead.startswith(
        packets.datagram(sequence + 1, (start + usual) % 2**48, b""), HEADER.size + usual
    ):
        return usual
    # A short packet: the next one follows at once, or a new run does.
    number, at = struct.pack("<I", (sequence + 1) % 2**32), HEADER.size
    while (at := ahead.find(number, at + 1)) > 0:
        length = at - HEADER.size
        if ahead.startswith(packets.datagram(sequence + 1, (start + length) % 2**48, b""), at):
            return length
    following = packets.parse(ahead[HEADER.size + usual :][: HEADER.size + 2])
    if following and follows(Packet(sequence, start, bytes(usual)), following):
        return usual
    at = ahead.find(packets.datagram(1, 0, b""), HEADER.size + 2)
    return at - HEADER.size if at > 0 else usual
