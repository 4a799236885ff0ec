"""Connections whose time limit covers a whole attempt.

urllib3 limits each wait on a socket, so a reply that trickles in never runs out of time.
"""

import http.client
import io
import socket
import threading
import time
from typing import Any

from urllib3.connection import HTTPConnection, HTTPSConnection


class _Attempt(threading.local):
    deadline: float | None = None


_attempt = _Attempt()


def start_attempt(seconds: float | None) -> None:
    """Give this thread's next request so long, from now to the last byte of its reply."""
    _attempt.deadline = None if seconds is None else time.monotonic() + seconds


def _limit(sock: socket.socket) -> None:
    if (deadline := _attempt.deadline) is not None:
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError("timed out")
        sock.settimeout(left)


class _Reader(io.RawIOBase):
    """Stands in for the socket from which a reply is read."""

    def __init__(self, sock: socket.socket) -> None:
        # The socket's own file keeps it open until the reply has been read.
        self._sock, self._file = sock, sock.makefile("rb", buffering=0)

    def makefile(self, mode: str) -> Any:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        _limit(self._sock)
        return self._file.readinto(buffer)

    def close(self) -> None:
        self._file.close()
        super().close()


class _Reply(http.client.HTTPResponse):
    def __init__(self, sock: socket.socket, *arguments: Any, **named: Any) -> None:
        super().__init__(_Reader(sock), *arguments, **named)  # type: ignore[arg-type]


class Connection(HTTPConnection):
    """Raises TimeoutError from any read or write past the attempt's deadline."""

    response_class = _Reply

    def send(self, data: Any) -> None:
        self._pieces.append(data)

    def request(self, *arguments: Any, **named: Any) -> None:
        """Send the head and the body as one: apart, they would wake the service twice."""
        self._pieces: list[bytes] = []
        super().request(*arguments, **named)
        left = memoryview(b"".join(self._pieces))
        self._pieces.clear()
        if self.sock is None:
            self.connect()
        while left:
            _limit(self.sock)  # type: ignore[arg-type]
            left = left[self.sock.send(left) :]  # type: ignore[union-attr]


class SecureConnection(Connection, HTTPSConnection):
    """The same over TLS."""

    def _new_conn(self) -> socket.socket:
        sock = super()._new_conn()
        _limit(sock)  # For the handshake.
        return sock
