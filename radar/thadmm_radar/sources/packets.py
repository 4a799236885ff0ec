"""A DCA1000's data packets, and the frames that they make. Files and the network both come here.

Nothing marks a frame: it is the packet's count of the bytes before it, over the size of a frame.
"""

import struct
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

# The card's usual payload, and the most that UDP carries in one Ethernet frame.
PAYLOAD, LONGEST = 1456, 1472
# The sequence number, and the count's lower and upper part.
HEADER = struct.Struct("<IIH")
# A frame that lacks more than this share of its bytes is dropped. Chosen; a smaller gap that can
# make false points gets a warning.
MOST_MISSING = 0.1
# The rest are chosen too, with no real link to set them on. Each bounds a wait or the memory.
# A frame with a hole is waited for until so many later packets have come.
_LATEST = 32
# A stream is believed once so many packets agree, among so many that belong to none.
_WITNESSES, _STRANGERS = 8, 64
# One packet may lead or lag by so many frames. After a longer outage than the other, a run is new.
_NEAR_FRAMES, _OUTAGE_FRAMES = 4, 1000


class Packet(NamedTuple):
    """`start` counts the stream's bytes before the payload. `offset` is its place in a file."""

    sequence: int
    start: int
    payload: bytes
    offset: int = 0


def parse(datagram: bytes, offset: int = 0) -> Packet | None:
    """The packet in a datagram, or None if it has not the form of one."""
    if not HEADER.size < len(datagram) <= HEADER.size + LONGEST:
        return None
    sequence, low, high = HEADER.unpack_from(datagram)
    if (low | len(datagram)) & 1 or not (sequence or any(datagram)):
        return None
    return Packet(sequence, low | high << 32, datagram[HEADER.size :], offset)


def datagram(sequence: int, start: int, payload: bytes) -> bytes:
    """As the card sends it."""
    return HEADER.pack(sequence % 2**32, start % 2**32, start >> 32) + payload


def agree(one: Packet, other: Packet) -> bool:
    """Whether the two can be of one run: their numbers and their counts tell the same."""
    steps, apart = _steps(one, other), other.start - one.start
    if steps < 0:
        one, steps, apart = other, -steps, -apart
    if not steps:
        return not apart
    return 2 * (steps - 1) <= apart - len(one.payload) <= LONGEST * (steps - 1)


def head(packets: Iterable[Packet], size: int) -> bytes:
    """The fullest stretch of so many bytes in what these packets carry."""
    frames = Reassembly(size).frames(packets)
    return bytes(min((frame.data for frame in frames), key=lambda data: data.count(0), default=b""))


@dataclass
class FrameBytes:
    """The bytes from `start` on, of which `missing` are zeros in place of what did not come.

    Its packets lie from offset `first` to `last` of their file. `number` counts from the first
    usable frame, and runs on through an outage or a new run.
    """

    start: int
    data: bytearray
    missing: int
    first: int = 0
    last: int = 0
    number: int = -1

    @property
    def usable(self) -> bool:
        """Whether enough of it came."""
        return self.missing <= MOST_MISSING * len(self.data)

    def place(self, packet: Packet) -> None:
        """Copy in what the packet holds of this frame."""
        at, payload = packet.start - self.start, packet.payload
        if at < 0 or at + len(payload) > len(self.data):
            at, payload = max(at, 0), payload[max(-at, 0) : max(len(self.data) - at, 0)]
        self.data[at : at + len(payload)] = payload
        self.missing -= len(payload)
        self.last = packet.offset


@dataclass
class PacketCounts:
    """What became of a stream's packets and frames.

    Attributes
    ----------
    received, lost, late, repeated : int
        Packets. A late one came after a later one; if its frame was gone, it is lost as well.
    ignored : int
        Datagrams that were not the card's, or whose count was absurd.
    runs : int
        How often the card's count began.
    filled, dropped : int
        Frames that got zeros for a lost packet; and those that lacked over a tenth, or came live
        and were not taken in time.

    Examples
    --------
    >>> print(PacketCounts(received=540, lost=1, filled=1))
    1 packet lost, 0 late, 0 repeated, 0 ignored (540 received); 0 frames dropped, and 1 filled with zeros
    """

    received: int = 0
    lost: int = 0
    late: int = 0
    repeated: int = 0
    ignored: int = 0
    runs: int = 0
    filled: int = 0
    dropped: int = 0

    def __str__(self) -> str:
        faults = {
            f"packet{'s' * (self.lost != 1)} lost": self.lost,
            "late": self.late,
            "repeated": self.repeated,
            "ignored": self.ignored,
        }
        return (
            f"{', '.join(f'{count:,} {name}' for name, count in faults.items())} "
            f"({self.received:,} received); {self.dropped:,} frame{'s' * (self.dropped != 1)} dropped, "
            f"and {self.filled:,} filled with zeros"
            + (f"; {self.runs:,} runs" if self.runs > 1 else "")
        )


@dataclass
class _Run:
    """The packets since the card's count last began. `done` is the first frame that is not gone."""

    oldest: Packet
    newest: Packet
    done: int
    base: int | None
    seen: dict[int, None] = field(default_factory=dict)


class Reassembly:
    """Packets in any order become frames in their order, in bounded memory."""

    def __init__(self, frame_bytes: int) -> None:
        self.counts, self._size = PacketCounts(), frame_bytes
        self._reach = _NEAR_FRAMES * frame_bytes + 2 * _LATEST * PAYLOAD
        self._witnesses = min(_WITNESSES, max(2, frame_bytes // PAYLOAD))
        self._run: _Run | None = None
        self._open: dict[int, FrameBytes] = {}
        self._strangers: deque[Packet] = deque()
        self._next_number = 0

    def add(self, packet: Packet | None) -> list[FrameBytes]:
        """The frames that this packet completes, or ends the wait for."""
        run = self._run
        if packet is None:
            self.counts.ignored += 1
            return []
        if run and self._continues(run, packet):
            return []
        if run and self._belongs(run, packet) and self._is_wanted(run, packet):
            if self._strangers and packet.start > run.newest.start:
                self._dismiss(0)
            return self._place(run, packet)
        self._strangers.append(packet)
        self._dismiss(_STRANGERS)
        party = [one for one in self._strangers if self._near(one, packet)]
        if len({one.sequence for one in party}) < self._witnesses:
            return []
        if run and self._belongs(run, packet) and min(p.sequence for p in party) > _WITNESSES:
            return []  # Old packets in a row, and no count that starts again.
        return self._follow(party)

    def waiting(self) -> list[FrameBytes]:
        """The usable frames that still lack a packet, numbered. `add` will return them too."""
        frames = [(index, frame) for index, frame in sorted(self._open.items()) if frame.usable]
        return [self._numbered(index, frame) for index, frame in frames]

    def frames(self, packets: Iterable[Packet | None]) -> Iterator[FrameBytes]:
        """All the frames of these packets."""
        for packet in packets:
            yield from self.add(packet)
        if not self._run and len(self._strangers) == 1 and not self._strangers[0].start:
            yield from self._follow(list(self._strangers))
        self._dismiss(0)
        yield from self._end_run()

    def stop(self) -> list[FrameBytes]:
        """End in the middle of a stream, with no more frames than `waiting` has given."""
        self._open = {index: frame for index, frame in self._open.items() if frame.number >= 0}
        self._dismiss(0)
        return self._end_run()

    def _continues(self, run: _Run, packet: Packet) -> bool:
        """Place the usual packet, the next one inside the only open frame, in a third of the time."""
        (sequence, start, payload, _), newest = packet, run.newest
        frame = self._open.get(run.done)
        if not (
            frame
            and sequence == newest.sequence + 1
            and start == newest.start + len(newest.payload)
            and frame.start <= start < frame.start + self._size - len(payload)
            and not self._strangers
        ):
            return False
        frame.place(packet)
        run.newest, run.seen[sequence] = packet, None
        self.counts.received += 1
        return True

    def _belongs(self, run: _Run, packet: Packet) -> bool:
        return self._near(run.newest, packet)

    def _near(self, one: Packet, other: Packet) -> bool:
        return abs(other.start - one.start) <= self._reach and agree(one, other)

    def _is_wanted(self, run: _Run, packet: Packet) -> bool:
        end = packet.start + len(packet.payload)
        return packet.sequence not in run.seen and end > run.done * self._size

    def _dismiss(self, kept: int) -> None:
        while len(self._strangers) > kept:
            packet, run = self._strangers.popleft(), self._run
            if not (run and self._belongs(run, packet)):
                self.counts.ignored += 1
            elif packet.sequence in run.seen:
                self.counts.repeated += 1
            else:
                self.counts.late += 1

    def _follow(self, party: list[Packet]) -> list[FrameBytes]:
        """Go on with these packets: after an outage, or as a new run."""
        self._strangers = deque(one for one in self._strangers if one not in party)
        self._dismiss(0)
        run, first, frames = self._run, min(party, key=lambda one: one.start), []
        ahead = first.start - run.newest.start if run else 0
        if not (run and 0 < ahead <= _OUTAGE_FRAMES * self._size and agree(run.newest, first)):
            frames = self._end_run()
            self._run = run = _Run(first, first, first.start // self._size, None)
            self.counts.runs += 1
            self.counts.lost += 1  # Until it is placed.
        for packet in party:
            if self._is_wanted(run, packet):
                frames += self._place(run, packet)
            else:
                self.counts.repeated += 1
        return frames

    def _place(self, run: _Run, packet: Packet) -> list[FrameBytes]:
        counts, size = self.counts, self._size
        if packet.start > run.newest.start:
            counts.lost += _steps(run.newest, packet)
            run.newest = packet
        elif packet.start < run.newest.start:
            counts.late += 1
        if packet.start < run.oldest.start:
            counts.lost += _steps(packet, run.oldest)
            run.oldest = packet
        counts.lost -= 1
        counts.received += 1
        run.seen[packet.sequence] = None
        if len(run.seen) > 4 * self._reach // PAYLOAD:
            run.seen = dict.fromkeys(list(run.seen)[len(run.seen) // 2 :])
        end = packet.start + len(packet.payload)
        for index in range(max(run.done, packet.start // size), (end - 1) // size + 1):
            if index not in self._open:
                self._open[index] = FrameBytes(index * size, bytearray(size), size, packet.offset)
            self._open[index].place(packet)
        frames = []
        while self._open:
            index = min(self._open)
            whole = index == run.done and self._open[index].missing <= 0
            if not whole and run.newest.start < (index + 1) * size + _LATEST * PAYLOAD:
                break
            frames.append(self._close(run, index))
        return frames

    def _end_run(self) -> list[FrameBytes]:
        run = self._run
        if not run or not self._open:
            return []
        if self._open[last := max(self._open)].usable:  # No later number tells of this loss.
            unsent = (last + 1) * self._size - run.newest.start - len(run.newest.payload)
            self.counts.lost += max(0, -(-unsent // PAYLOAD))
        else:
            self.counts.dropped -= 1  # The run just ends there.
        return [self._close(run, index) for index in sorted(self._open)]

    def _close(self, run: _Run, index: int) -> FrameBytes:
        frame = self._numbered(index, self._open.pop(index))
        self.counts.dropped += index - run.done + (not frame.usable)
        self.counts.filled += frame.usable and frame.missing > 0
        run.done = index + 1
        return frame

    def _numbered(self, index: int, frame: FrameBytes) -> FrameBytes:
        run = self._run
        if run and run.base is None and frame.usable:
            run.base = index - self._next_number
        if run and run.base is not None and index >= run.base + self._next_number:
            frame.number = index - run.base
            self._next_number = frame.number + 1 if frame.usable else self._next_number
        return frame


def _steps(one: Packet, other: Packet) -> int:
    """From one sequence number to the other, which may have wrapped."""
    return (other.sequence - one.sequence + 2**31) % 2**32 - 2**31
