"""A capture sent as a DCA1000 would send it."""

import math
import socket
import time
from collections.abc import Callable, Iterable

from thadmm import InputError, ThadmmError
from thadmm_radar.live.sockets import address
from thadmm_radar.profiles.waveform import as_number
from thadmm_radar.sources.packets import PAYLOAD, datagram
from thadmm_radar.sources.reader import Capture

ASSUMED_RATE_HZ = 10
# Chosen: the shortest sleep that a system keeps to, and the longest stall that is caught up with.
_SLEEP_S, _STALL_S = 5e-4, 0.05


def replay(capture: Capture, to: str, *, repeat: int = 1, rate_hz: float | None = None) -> int:
    """Send a capture's frames as the card's packets, and return how many frames were sent.

    Parameters
    ----------
    capture : Capture
        Of a DCA1000: a .bin, with or without the packets' headers, or a pcap.
    to : str
        HOST:PORT of whoever listens.
    repeat : int, default 1
        Play it so many times, as one stream.
    rate_hz : float, optional
        Frames per second. By default the profile's, or 10 if it has no frame period.

    Raises
    ------
    InputError
        If the capture is a cube or a cascade's, or the address is not HOST:PORT.

    Examples
    --------
    >>> import thadmm_radar as tr
    >>> profile = tr.example_profile("iwr6843isk")
    >>> tr.write_capture("a.bin", tr.simulate_frames(profile, [tr.Target(4.0)]), profile)
    >>> with tr.Live(profile, listen="127.0.0.1:0") as live:
    ...     replay(tr.Capture("a.bin", profile), "{}:{}".format(*live.address), repeat=2)
    2
    """
    profile, where = capture.profile, address(to, "to")
    if not isinstance(repeat, int) or repeat < 1:
        raise InputError(f"`repeat` must be a whole number from 1, not {repeat!r:.40}")
    period_s = profile.frame_period_ms / 1e3 or 1 / ASSUMED_RATE_HZ
    if rate_hz is not None:
        period_s = 1 / as_number("`rate_hz`", rate_hz, 0.01, 1e5)
    chirping_s = min(profile.frame_ms / 1e3, period_s)
    frames = (capture.raw(number % len(capture)) for number in range(repeat * len(capture)))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        try:
            play(frames, lambda packet: udp.sendto(packet, where), period_s, chirping_s)
        except OSError as error:
            raise ThadmmError(f"cannot send to {to}: {error.strerror}") from None
    return repeat * len(capture)


def play(
    frames: Iterable[bytes], send: Callable[[bytes], object], period_s: float, chirping_s: float
) -> None:
    """Each packet leaves when the chirps have filled it, so a frame's end waits for the next frame."""
    rest, sent, begin = b"", 0, -math.inf
    for frame in frames:
        begin, data = max(begin + period_s, time.monotonic() - _STALL_S), rest + frame
        begin = begin if sent or rest else time.monotonic()
        whole = len(data) - len(data) % PAYLOAD
        for at in range(0, whole, PAYLOAD):
            if (early_s := begin + chirping_s * at / len(data) - time.monotonic()) > _SLEEP_S:
                time.sleep(early_s)
            send(datagram(sent + 1, sent * PAYLOAD, data[at : at + PAYLOAD]))
            sent += 1
        rest = data[whole:]
    if rest:
        send(datagram(sent + 1, sent * PAYLOAD, rest))
