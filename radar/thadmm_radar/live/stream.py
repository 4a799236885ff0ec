"""A radar's frames as they come."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from thadmm import Board, InputError, ThadmmError
from thadmm_radar.antennas import Antennas
from thadmm_radar.frames import RawFrame
from thadmm_radar.live import sockets
from thadmm_radar.live.card import PORT, Card
from thadmm_radar.live.demo_profile import STREAM_ON, as_sent, stream_obstacle
from thadmm_radar.live.receiver import Arrival, Limits, Receiver
from thadmm_radar.live.recording import Recording
from thadmm_radar.live.serial_port import PORT_CHECKLIST, SerialPort
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.waveform import as_number
from thadmm_radar.sources.checks import FRAMES_TRIED, Checks
from thadmm_radar.sources.decoder import Decoder, head_bytes
from thadmm_radar.sources.options import Reading
from thadmm_radar.sources.packets import PacketCounts

_SILENCE_S = 3  # Chosen to outlast the 2 s for which the card holds back a last packet.
# Holds one frame of 256 samples, 64 loops and 12 channels: a packet is charged twice its size.
_SMALL_BUFFER = 2**21


class Live:
    """The frames that a DCA1000 sends. It only listens, unless `card` or `serial` is given.

    A `with` block binds the port and starts the card and the radar, and its end stops them.
    Iterating gives cubes as `Capture` does. A thread receives meanwhile; if the loop falls more
    than half a second behind, the oldest frames are dropped.

    Parameters
    ----------
    profile : Profile
    board : str or Board, optional
        By default the profile's.
    listen : str
        HOST:PORT of this computer, to which the card sends its data. Port 0 takes a free one.
    card : str, optional
        HOST[:PORT] of the card, to configure, start and stop it. Other senders are then ignored.
    serial, config : str, optional
        The radar's command port, and the .cfg of `profile`, which is sent to it. Needs the extra
        `live`. With `card` too, the radar is reset first.
    record : path, optional
        Keep the frames in a .bin, even those that the loop was too slow for. It grows frame by
        frame, and an older file of this name is renamed when the first has come.
    frames : int, optional
        End after so many.
    wait_ms : float, default 200
        After this much silence, a frame that lacks a little is filled with zeros and given out.
    timeout_s : float, optional
        End after this much silence.
    report : callable, optional
        Is told at once when nothing comes, the card reports that it cannot record, or the loop is
        too slow. By default it is logged.
    swap_iq : bool, default False
    follow_clock : bool, default False
        Time each frame by this computer's clock, in seconds since 1970: when its last packet came,
        less the time that its chirps take.
    **reading
        `lanes`, `reordered`, `unsigned` and `hsi_header`, as for `Capture`.

    Attributes
    ----------
    address : (str, int)
        Where it listens.

    Raises
    ------
    InputError
        If an address or a device cannot be used, the stream cannot fit the profile, or the demo
        on `serial` cannot stream it.
    ThadmmError
        If the card or the radar refuses a command, or does not answer.
    OSError
        If the recording cannot be written. It keeps the frames that `recorded` counts.

    Examples
    --------
    >>> import thadmm_radar as tr
    >>> profile = tr.example_profile("iwr6843isk")
    >>> tr.write_capture("a.bin", tr.simulate_frames(profile, [tr.Target(4.0)]), profile)
    >>> with tr.Live(profile, listen="127.0.0.1:0", frames=1, timeout_s=5) as live:
    ...     sent = tr.replay(tr.Capture("a.bin", profile), "{}:{}".format(*live.address))
    ...     [cube.shape for cube in live]
    [(64, 12, 256)]
    """

    def __init__(
        self,
        profile: Profile,
        board: Board | str | None = None,
        *,
        listen: str,
        card: str | None = None,
        serial: str | None = None,
        config: str | os.PathLike[str] | None = None,
        record: str | os.PathLike[str] | None = None,
        frames: int | None = None,
        wait_ms: float = 200,
        timeout_s: float | None = None,
        report: Callable[[str], None] | None = None,
        swap_iq: bool = False,
        follow_clock: bool = False,
        **reading: Any,
    ) -> None:
        if frames is not None and not (isinstance(frames, int | np.integer) and frames > 0):
            raise InputError(f"`frames` must be a whole number from 1, not {frames!r:.40}")
        if serial and not config:
            raise InputError("`serial` needs `config`, the .cfg that is sent to the radar")
        self.address = sockets.address(listen, "listen")
        self._card_address = None if card is None else sockets.address(card, "card", PORT)
        self._serial, self._lines, self._notes = serial, list[str](), list[str]()
        if serial and config:
            profile, self._lines, note = as_sent(profile, config)
            self._notes += [note] if note else []
        timeout_s = None if timeout_s is None else as_number("`timeout_s`", timeout_s, 0.01, 1e9)
        self._limits = Limits(frames, as_number("`wait_ms`", wait_ms, 1, 1e4) / 1e3, timeout_s)
        self._antennas, self._reading = Antennas(profile, board), Reading(**reading)
        if card and not (profile.lanes or self._reading.lanes) and self._antennas.board.lanes == 4:
            self._antennas = Antennas(replace(profile, lanes=4), board)
            self._notes.append("the card records the four lanes that the board has (`lanes=4`)")
        if serial and (obstacle := stream_obstacle(self._antennas)):
            raise InputError(obstacle)
        self._record, self._report = record, report or logging.getLogger(__name__).warning
        self._swap_iq, self._warnings, self._faults = swap_iq, list[str](), list[str]()
        self._checks, self._tries = Checks(profile, swap_iq), FRAMES_TRIED
        self._follow_clock = follow_clock
        self._decoder: Decoder | None = None
        self._receiver: Receiver | None = None
        self._card: Card | None = None
        self._recording: Recording | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self._receiver:
            raise InputError("this stream has been started before; make a new Live")
        stated = Decoder(self._antennas, Reading(lanes=self._reading.lanes), b"")
        self._warnings += stated.warnings
        self._warm_up(stated)
        with ExitStack() as stack:
            inbox = stack.enter_context(closing(sockets.Inbox(self.address)))
            self.address = inbox.address
            if inbox.buffer_bytes < _SMALL_BUFFER:
                self._notes.append(
                    f"the system buffers only {inbox.buffer_bytes:,} bytes of packets, and may lose "
                    "some; on Linux, run: sudo sysctl -w net.core.rmem_max=16777216"
                )
            if self._record:
                self._recording = Recording(self._record, self._notes.append)
                stack.callback(self._recording.close)
            devices = self._configure(stack, stated)
            if devices:
                inbox.discard()
            sender, head = self._card_address and self._card_address[0], head_bytes(self._antennas)
            self._receiver = Receiver(
                inbox, sender, head, self._frame_bytes, self._limits, self._recording
            )
            self._receiver.start()
            stack.callback(self._receiver.join)
            stack.callback(self.stop)
            for device in devices:
                stack.callback(self._halt, device)
                device.start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._notes += self._checks.totals
        self._stack.close()

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return (cube for _, cube, _ in self.timed())

    def timed(self) -> Iterator[RawFrame]:
        """Each frame's number, cube and time in seconds, as `Pipeline.run` takes them.

        Numbers count from the first frame, and skip the dropped ones. Times follow the profile's
        frame period, or the clock if it has none.
        """
        profile = self._antennas.profile
        period_s, first_s = profile.frame_period_ms / 1e3, None
        with nullcontext() if self._receiver else self:
            for number, data, ready_s in self._arrivals():
                first_s = first_s or ready_s
                time_s = number * period_s if period_s else ready_s - first_s
                if self._follow_clock:
                    time_s = time.time() - (time.monotonic() - ready_s) - profile.frame_ms / 1e3
                yield RawFrame(number, self._decode(data, number), time_s)

    def stop(self) -> None:
        """End the loop after the frames that wait. A signal's handler or any thread may call it."""
        if self._receiver:
            self._receiver.stopping = True

    def what_to_check(self) -> str:
        """Why no frames may be coming."""
        return "; ".join([*self._faults, self._hint()])

    def _hint(self) -> str:
        counts, where = self.counts, "{}:{}".format(*self.address)
        if counts.received and not (self._receiver and self._receiver.offered):
            return f"packets come, but fill no frame; check the profile and the link: {counts}"
        if counts.received:
            return f"the frames have stopped; check the radar and the link: {counts}"
        others = f", but {counts.ignored:,} other datagrams" if counts.ignored else ""
        return (
            f"no packets of a DCA1000 have come to {where}{others}. Check that the card sends to "
            "this address, that the firewall lets UDP through, that the card and then the radar "
            f"were started (`card`, `serial`), that the profile has '{STREAM_ON}', {PORT_CHECKLIST}"
            + (f". Also, {obstacle}" if (obstacle := stream_obstacle(self._antennas)) else "")
        )

    @property
    def counts(self) -> PacketCounts:
        """Of the packets and frames so far."""
        return self._receiver.counts if self._receiver else PacketCounts()

    @property
    def recorded(self) -> int:
        """The whole frames in the file `record` so far. They stay there whatever ends the run."""
        return self._recording.file.frames if self._recording else 0

    @property
    def notes(self) -> list[str]:
        """What was assumed or mended so far, as in `Capture`."""
        of_stream = self._decoder.notes if self._decoder else []
        return self._notes + of_stream + self._checks.notes(counted=False)

    @property
    def warnings(self) -> list[str]:
        """Why the cloud may be wrong."""
        of_stream = [*self._decoder.warnings] if self._decoder else []
        if self._receiver and len(cards := self._receiver.senders.cards) > 1:
            of_stream.append(
                f"the cards {cards[0]} and {cards[1]} both send here, and only the first is read; "
                "give each its own port"
            )
        return list(dict.fromkeys(self._warnings + of_stream + self._checks.warnings))

    def _configure(self, stack: ExitStack, stated: Decoder) -> list[Card | SerialPort]:
        """The card and the radar, ready to be started in this order."""
        # The port is opened first, so that no radar is reset which could not be configured.
        radar = stack.enter_context(closing(SerialPort(self._serial))) if self._serial else None
        if self._card_address:
            self._card = Card(self._card_address, self.address[0], self._tell_fault)
            stack.callback(self._card.close)
            self._card.configure(stated.layout, reset_radar=bool(radar))
        if radar:
            radar.configure(self._lines)
        return [device for device in (self._card, radar) if device]

    def _tell_fault(self, fault: str, samples_lost: bool) -> None:
        self._faults.append(fault)
        (self._warnings.append if samples_lost else self._report)(fault)

    def _halt(self, device: Card | SerialPort) -> None:
        try:
            device.stop()
        except ThadmmError as error:  # The other must still be stopped, and the files kept.
            self._notes.append(f"it may still be running: {error.marked}")

    def _warm_up(self, stated: Decoder) -> None:
        """Load the kernels before the first frame needs them."""
        checks = Checks(self._antennas.profile, self._swap_iq)
        cube = checks.in_order(stated.frame(np.ones(stated.layout.frame_bytes // 2, "<i2"), 0))
        checks.judge(cube)
        checks.count(cube)

    def _frame_bytes(self, head: bytes) -> int:
        self._decoder = Decoder(self._antennas, self._reading, head)
        return self._decoder.layout.frame_bytes

    def _decode(self, data: bytearray, number: int) -> NDArray[Any]:
        decoder, words = self._decoder, np.frombuffer(data, "<i2")
        assert decoder, "the receiver makes it before any frame"
        if self._tries:
            self._tries = 0 if decoder.settle([words]) else self._tries - 1
        cube = self._checks.in_order(decoder.frame(words, number))
        self._checks.judge(cube)
        self._checks.count(cube, number)
        return cube

    def _arrivals(self) -> Iterator[Arrival]:
        receiver, last_s, told_silence, told_slow = self._receiver, time.monotonic(), False, False
        assert receiver, "it is started"
        patience_s = _SILENCE_S + self._antennas.profile.frame_period_ms / 1e3
        while True:
            if self._card:
                self._card.listen()
            try:
                arrival = receiver.take()
            except EOFError:
                return
            if receiver.behind and not told_slow:
                told_slow = True
                self._report("frames come faster than they are processed, so old ones are dropped")
            if arrival:
                yield arrival
                last_s, told_silence = time.monotonic(), False
            elif not told_silence and time.monotonic() - last_s > patience_s:
                told_silence = True
                self._report(self.what_to_check())
