"""The commands that configure, start and stop a DCA1000 (TI's SPRUIJ4)."""

import select
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from ipaddress import ip_address
from socket import socket

from thadmm import InputError, ThadmmError
from thadmm_radar.live.sockets import Address, bound
from thadmm_radar.sources.packets import PAYLOAD
from thadmm_radar.sources.words import Layout

PORT = 4096
_HEAD, _FOOT, _REPORT = 0xA55A, 0xEEAA, 0x0A
# The bits of a report that tell of a fault, as in SYS_ASYNC_STATUS of TI's command-line tool.
_FAULTS = {
    0: "no LVDS data: the radar does not stream, or the cable between the two is loose",
    1: "no header in the LVDS data",
    6: "a failed configuration",
    7: "its memory full, so samples were lost; lower the frame rate or the samples in a frame",
    9: "its LVDS buffer full, so samples were lost; raise the idle time between the chirps",
}
_LOSS_BITS = 7, 9
_REPLY = struct.Struct("<4H")
# The card is deaf for a moment after CONFIGURE, so a command is repeated, for a chosen 3 s in all.
_PATIENCE_S, _TRIES, _TRIES_TO_STOP = 0.3, 10, 3
# The pause between packets: the least, and TI's default. A packet itself takes 12 us at 1 Gbit/s.
_LEAST_PAUSE_US, _USUAL_PAUSE_US, _PACKET_US = 5, 25, 12
_BOOT_S = 1  # What pyRadar gives a radar after its reset.


class Command(IntEnum):
    """All that is ever sent. None of them writes the card's EEPROM."""

    RESET = 1
    RESET_RADAR = 2
    CONFIGURE = 3
    START = 5
    STOP = 6
    PING = 9
    PACKET_SETTINGS = 11


class Card:
    """The card at this address, which answers to this computer's `host`.

    `tell` gets each fault that the card reports, once, and whether samples were lost by it.
    """

    def __init__(self, where: Address, host: str, tell: Callable[[str, bool], None]) -> None:
        self._where, self._udp = where, _reply_socket(where, host)
        self._tell, self._untold = tell, set[int]()

    def configure(self, layout: Layout, *, reset_radar: bool) -> None:
        """Raw samples from LVDS to Ethernet, with packets close enough for twice their rate.

        A radar that mmWave Studio has set up loses its firmware by `reset_radar`.
        """
        profile = layout.antennas.profile
        period_us = 1e3 * profile.frame_period_ms or 1e6
        spare_us = period_us * PAYLOAD / layout.frame_bytes / 2 - _PACKET_US
        pause_us = min(max(spare_us, _LEAST_PAUSE_US), _USUAL_PAUSE_US)
        lanes, bits = 1 if layout.lanes == 4 else 2, (profile.adc_bits - 10) // 2
        self._ask(Command.PING)
        if reset_radar:
            self._ask(Command.RESET_RADAR)
        self._ask(Command.RESET)
        self._untold = set(_FAULTS)  # Any reports so far were of an earlier run.
        self._ask(Command.CONFIGURE, bytes([1, lanes, 1, 2, bits, 30]))
        self._ask(Command.PACKET_SETTINGS, struct.pack("<3H", 1470, int(pause_us * 1000 / 8), 0))
        time.sleep(_BOOT_S * reset_radar)

    def start(self) -> None:
        """Send whatever the radar streams from now on."""
        self._ask(Command.START)

    def stop(self) -> None:
        """Send no more."""
        self._ask(Command.STOP, tries=_TRIES_TO_STOP)

    def listen(self) -> None:
        """Take in the reports that have come, without waiting."""
        self._status(None, 0)

    def close(self) -> None:
        """Free the port."""
        self._udp.close()

    def _ask(self, command: Command, data: bytes = b"", tries: int = _TRIES) -> None:
        message = struct.pack(f"<3H{len(data)}sH", _HEAD, command, len(data), data, _FOOT)
        card = "the card at {}:{}".format(*self._where)
        name = f"'{command.name.lower().replace('_', ' ')}'"
        for _ in range(tries):
            try:
                self._udp.sendto(message, self._where)
            except OSError as error:
                raise ThadmmError(f"{card} cannot be reached: {error.strerror}") from None
            if (status := self._status(command, _PATIENCE_S)) == 0:
                return
            if status:
                raise ThadmmError(f"{card} refused {name}, with status {status}")
        raise ThadmmError(
            f"{card} does not answer {name}; check its power, its cable and its switch for "
            f"software control, and that UDP port {self._udp.getsockname()[1]} passes the firewall"
        )

    def _status(self, command: Command | None, wait_s: float) -> int | None:
        """Of the card's reply to this command. The reports that come unasked are passed on."""
        end = time.monotonic() + wait_s
        while select.select([self._udp], [], [], max(end - time.monotonic(), 0))[0]:
            with suppress(OSError, struct.error):
                reply, (host, _) = self._udp.recvfrom(64)
                head, code, status, foot = _REPLY.unpack(reply)
                if (host, head, code, foot) == (self._where[0], _HEAD, command, _FOOT):
                    return int(status)
                if (host, head, code, foot) == (self._where[0], _HEAD, _REPORT, _FOOT):
                    for bit in sorted(bit for bit in self._untold if status >> bit & 1):
                        self._untold.remove(bit)
                        self._tell(f"the card reports {_FAULTS[bit]}", bit in _LOSS_BITS)
            if time.monotonic() > end + _PATIENCE_S:  # Datagrams that never pause.
                break
        return None


def _reply_socket(card: Address, host: str) -> socket:
    """A card replies to the port that it listens on. A stand-in on this computer may hold that."""
    *preferred, last = (card[1], PORT, 0) if ip_address(card[0]).is_loopback else (card[1],)
    for port in preferred:
        with suppress(InputError):
            if (host, port) != card:  # Or its own commands would come back to it.
                return bound((host, port))
    return bound((host, last))
