"""The thread that turns a socket's datagrams into frames, and keeps the latest of them."""

import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from thadmm_radar.live.recording import Recording
from thadmm_radar.live.sockets import Inbox
from thadmm_radar.sources import packets
from thadmm_radar.sources.packets import FrameBytes, Packet, PacketCounts, Reassembly
from thadmm_radar.sources.senders import Senders

# A frame that nobody took gives way to one that is so much younger, or when so much is waiting.
# Both are chosen: points that are older serve no robot, and the memory must stay small.
_STALE_S, _BACKLOG_BYTES = 0.5, 2**25
# The card sends a last, part-filled packet 2 s late.
_LAST_PACKET_S = 2.5
# Chosen: how soon a request to stop is seen, and the packets kept until a frame's size is known.
_POLL_S, _EARLY_PACKETS = 0.05, 4096
# The longest rest while a frame is processed (chosen), and the bytes a second of a gigabit link.
_REST_S, _LINK_RATE = 0.01, 125e6


class Arrival(NamedTuple):
    """A frame's number and bytes, and the `time.monotonic` at which it was ready."""

    number: int
    data: bytearray
    time_s: float


@dataclass(frozen=True)
class Limits:
    """The keywords of `Live` that say when to stop waiting."""

    frames: int | None
    wait_s: float
    timeout_s: float | None


class Receiver(threading.Thread):
    """Takes packets from the host `sender`, or else from the first of the `senders` that is a card.

    `frame_bytes` gets the stream's first `head_bytes`, since its headers decide a frame's size.
    """

    def __init__(
        self,
        inbox: Inbox,
        sender: str | None,
        head_bytes: int,
        frame_bytes: Callable[[bytes], int],
        limits: Limits,
        recording: Recording | None,
    ) -> None:
        super().__init__(name="thadmm-receive", daemon=True)
        self.stopping, self.ended, self.behind, self._heard_s = False, False, 0, time.monotonic()
        self._inbox, self._sender = inbox, sender and socket.inet_aton(sender)
        self.senders = Senders()
        self._head_bytes, self._frame_bytes = head_bytes, frame_bytes
        self._limits, self._recording = limits, recording
        # Until the frames' size is known, packets are kept, and make frames of the head's size.
        self._reassembly = Reassembly(head_bytes)
        self._early: deque[Packet | None] | None = deque(maxlen=_EARLY_PACKETS)
        self._ready, self._change = deque[Arrival](), threading.Condition()
        self.offered, self._last_offered, self._last_closed = 0, -1, -1
        self._error: Exception | None = None
        # A packet is charged about twice its size, so this fills at most half of the buffer.
        self._awaited, self._rest_s = False, min(_REST_S, inbox.buffer_bytes / 4 / _LINK_RATE)

    @property
    def counts(self) -> PacketCounts:
        """So far, with the frames that were not taken in time among the `dropped`."""
        counts = self._reassembly.counts
        return replace(counts, dropped=counts.dropped + self.behind)

    def take(self) -> Arrival | None:
        """The oldest frame that waits, or None after a short while. EOFError follows the last."""
        with self._change:
            self._awaited = True
            self._change.notify()
            self._change.wait_for(lambda: self._ready or self.ended, 2 * _POLL_S)
            self._awaited = False
            if self._ready:
                return self._ready.popleft()
            if self.ended:
                raise self._error or EOFError
        return None

    def run(self) -> None:
        """Until `stopping` is set, or a limit is reached."""
        try:
            while not self.stopping and not self._finished():
                self._listen(min(self._limits.wait_s, _POLL_S))
                if self._recording:
                    self._recording.check()
            if self.stopping:
                self._listen(0)
            if not self._complete:
                self._pass_on(self._reassembly.stop())
        except Exception as error:  # Raised again in the thread that takes the frames.
            self._error = error
        with self._change:
            self.ended = True
            self._change.notify_all()

    @property
    def _enough(self) -> bool:
        return self.offered - self.behind == self._limits.frames

    @property
    def _complete(self) -> bool:
        """Whether the frames that were asked for are also past waiting for late packets."""
        return self._enough and self._last_closed >= self._last_offered

    def _finished(self) -> bool:
        limits, silent_s = self._limits, time.monotonic() - self._heard_s
        if self._complete:
            return True
        if limits.frames and self._last_offered + 1 >= limits.frames and silent_s > _LAST_PACKET_S:
            return True
        return limits.timeout_s is not None and silent_s > limits.timeout_s

    def _listen(self, poll_s: float) -> None:
        before, wait_s = self._reassembly.counts.received, self._limits.wait_s
        for datagram, sender in self._inbox.take(poll_s):
            packet = packets.parse(datagram)
            if packet and sender != self._sender:
                packet = self._from_another(sender, packet)
            if self._early is not None:
                self._early.append(packet)
                if any(frame.usable for frame in self._reassembly.add(packet)):
                    self._begin()
            elif frames := self._reassembly.add(packet):
                self._pass_on(frames)
                if self._complete:
                    return
        if self._reassembly.counts.received != before:
            self._heard_s = time.monotonic()
        elif time.monotonic() - self._heard_s >= wait_s:
            self._begin()
            for frame in self._reassembly.waiting() if self._early is None else ():
                if frame.number > self._last_offered:
                    self._offer(frame.number, frame.data.copy())

    def _from_another(self, sender: bytes, packet: Packet) -> Packet | None:
        if self._sender and not self.senders.cards:  # It was given.
            return None
        self.senders.hear(socket.inet_ntoa(sender), packet)
        if self.senders.cards and not self._sender:
            self._sender = sender
        return packet if self._sender in (None, sender) else None

    def _begin(self) -> None:
        """Learn the size of a frame from the early packets, if they are a stream."""
        early = self._early
        if early and (head := packets.head(filter(None, early), self._head_bytes)):
            self._reassembly, self._early = Reassembly(self._frame_bytes(head)), None
            for packet in early:
                self._pass_on(self._reassembly.add(packet))

    def _pass_on(self, frames: list[FrameBytes]) -> None:
        for frame in frames:
            if frame.usable and self._early is None:
                self._offer(frame.number, frame.data)
                self._last_closed = frame.number
                if self._recording and frame.number <= self._last_offered:
                    self._recording.add(frame)

    def _offer(self, number: int, data: bytearray) -> None:
        if number <= self._last_offered or self._enough:
            return
        now, ready = time.monotonic(), self._ready
        with self._change:
            while ready and (
                now - ready[0].time_s > _STALE_S or len(ready) * len(data) > _BACKLOG_BYTES
            ):
                ready.popleft()
                self.behind += 1
            ready.append(Arrival(number, data, now))
            self.offered, self._last_offered = self.offered + 1, number
            self._change.notify()
            # Rest until the next `take`, since two threads that share the GIL are both slow.
            if self._awaited:
                self._change.wait(self._rest_s)
