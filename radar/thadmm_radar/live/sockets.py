"""UDP over IPv4, which is all that a DCA1000 speaks. No host has a default."""

import ctypes
import errno
import os
import re
import select
import socket
import time
from collections.abc import Iterator
from contextlib import suppress

from thadmm import InputError

Address = tuple[str, int]
# Asked of the system: about 70 ms of the card's link, since a packet is charged twice its size.
_BUFFER_BYTES = 2**24
# Chosen: the datagrams that are taken at a time, 12 ms of that link, and room for any of the card's.
_BATCH, _DATAGRAM_BYTES = 1024, 2048
# Chosen: an earlier run is over after this much silence, and is waited for no longer than the other.
_QUIET_S, _LONGEST_DISCARD_S = 0.05, 1


def address(text: str, option: str, port: int | None = None) -> Address:
    """The IPv4 address and the port in HOST:PORT, or in HOST if there is a usual `port`."""
    parts = re.fullmatch(r"([\w.-]+)(?::(\d{1,5}))?", text) if isinstance(text, str) else None
    number = parts and (int(parts[2]) if parts[2] else port)
    # The system would take a bare port number for an address.
    if not parts or number is None or number >= 2**16 or parts[1].isdigit():
        form = "HOST[:PORT]" if port else "HOST:PORT"
        raise InputError(f"`{option}` takes {form}, with an IPv4 host, not {text!r:.60}")
    if not number and option != "listen":
        raise InputError(f"`{option}` needs a port from 1 to 65535")
    try:
        return socket.gethostbyname(parts[1]), number
    except (OSError, UnicodeError):
        raise InputError(f"the host '{parts[1]:.60}' of `{option}` is unknown") from None


def bound(where: Address) -> socket.socket:
    """A socket that receives there, and does not block."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        udp.bind(where)
    except OSError as error:
        udp.close()
        advice = {
            errno.EADDRINUSE: "; close mmWave Studio, or whatever else holds that port",
            errno.EADDRNOTAVAIL: "; give this computer that address, on its link to the card",
        }.get(error.errno or 0, "")
        raise InputError(
            f"cannot listen on {where[0]}:{where[1]}: {error.strerror}{advice}"
        ) from None
    udp.setblocking(False)
    return udp


class Inbox:
    """The datagrams that come to an address. `buffer_bytes` of them can wait in the system."""

    def __init__(self, where: Address) -> None:
        self._udp = bound(where)
        self.address: Address = self._udp.getsockname()
        for halved in range(6):  # Linux lowers a size that is too large, and macOS refuses it.
            with suppress(OSError):
                self._udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES >> halved)
                break
        self.buffer_bytes = self._udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self._drain = self._drain_plainly
        if os.name == "posix":
            self._drain, self._recvfrom = self._drain_with_gil, ctypes.PyDLL(None).recvfrom
            self._data, self._from = map(ctypes.create_string_buffer, (_DATAGRAM_BYTES, 16))

    def take(self, wait_s: float) -> Iterator[tuple[bytes, bytes]]:
        """Each datagram that is there, or comes in this time, and its sender's packed address."""
        return self._drain() if select.select([self._udp], [], [], wait_s)[0] else iter(())

    def discard(self) -> None:
        """Drop what has come so far, and what is still on its way."""
        end = time.monotonic() + _LONGEST_DISCARD_S
        while list(self.take(_QUIET_S)) and time.monotonic() < end:
            pass

    def close(self) -> None:
        """Free the port."""
        self._udp.close()

    def _drain_with_gil(self) -> Iterator[tuple[bytes, bytes]]:
        # socket.recv gives up the GIL, and a busy thread keeps it for 5 ms: 200 packets a second.
        data, sender = memoryview(self._data).cast("B"), self._from
        room, length = ctypes.c_size_t(_DATAGRAM_BYTES), ctypes.byref(ctypes.c_uint32(len(sender)))
        arguments = self._udp.fileno(), self._data, room, 0, sender, length
        for _ in range(_BATCH):
            if (size := self._recvfrom(*arguments)) < 0:
                return
            yield data[:size].tobytes(), sender.raw[4:8]

    def _drain_plainly(self) -> Iterator[tuple[bytes, bytes]]:
        with suppress(OSError):  # None is left, or one was too long.
            for _ in range(_BATCH):
                data, (host, _) = self._udp.recvfrom(_DATAGRAM_BYTES)
                yield data, socket.inet_aton(host)
