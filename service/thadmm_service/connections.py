"""uvicorn's connection and parent process, made to decline upgrades and to drop peers that stall.

Every private part of uvicorn that the project uses is here. Importing this module fails if one
is missing, and `server.py` then does without it.
"""

import asyncio
import socket
import time
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.supervisors import Multiprocess

from thadmm_service.bodies import BODY_ARRIVED
from thadmm_service.refusal import Refusal
from thadmm_service.settings import Settings

# A timer per request would slow all, so connections are polled. Chosen so that a stall is noticed
# at most a quarter of `upload_timeout` late, and a shutdown ends with no wait that one would notice.
_CHECKS_PER_TIMEOUT = 4
_POLL_SECONDS = 0.05


def _require(base: type, methods: str, attributes: str) -> None:
    """Raise unless `base` has these methods, and its code names these attributes."""
    codes = [getattr(getattr(base, name), "__code__", None) for name in dir(base)]
    named = {name for code in codes if code for name in code.co_names}
    if missing := (set(methods.split()) - set(dir(base))) | (set(attributes.split()) - named):
        raise ImportError(f"uvicorn's {base.__name__} has no {', '.join(sorted(missing))}")


_require(
    HttpToolsProtocol,
    "_should_upgrade _start_asgi_task _unset_keepalive_if_required on_message_complete shutdown",
    "cycle flow headers loop parser response_complete scheme scope timeout_keep_alive_task "
    "transport url",
)
_require(
    Multiprocess, "join_all keep_subprocess_alive run terminate_all", "config processes sockets"
)


class _OneWrite:
    """A transport for one reply, whose head it holds back to send with the body that follows.

    A second packet costs more than an estimate, and wakes the client twice.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""

    def write(self, data: bytes) -> None:
        if data.startswith(b"HTTP/1.1 200 "):
            self._head = data
        else:
            self._transport.write(self._head + data)
            self._head = b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class Connection(HttpToolsProtocol):
    """Its limits add no work to an ordinary request."""

    def __init__(self, settings: Settings, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._settings = settings
        self._stalled_at: object = None
        self._stalled_checks = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._tls_socket = transport.get_extra_info("socket") if self.scheme == "https" else None
        self._check_later()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while True:
            try:
                self.parser.feed_data(data)
                return
            except httptools.HttpParserError:
                return self._refuse(Refusal(400, "the request is not valid HTTP/1.1"))
            except httptools.HttpParserUpgrade as upgrade:
                if all(name != b"upgrade" for name, _ in self.headers):
                    return self._refuse(Refusal(405, "this service is not a proxy"))
                data = self._without_upgrade() + data[upgrade.args[0] :]

    def _start_asgi_task(self, cycle: Any, app: Any) -> None:
        # This route's replies are JSON in one piece; others may be streamed, or have no body.
        if cycle.scope["path"] == "/v1/doa" and cycle.scope["method"] == "POST":
            cycle.transport = _OneWrite(cycle.transport)
        super()._start_asgi_task(cycle, app)

    def on_message_complete(self) -> None:
        self.scope[BODY_ARRIVED] = True  # type: ignore[literal-required]
        super().on_message_complete()

    def _should_upgrade(self) -> bool:
        """Keeps uvicorn from starting a request whose body the parser is about to skip."""
        return True

    def _without_upgrade(self) -> bytes:
        """Start the parser anew, and return the request's head with no offer of another protocol.

        Java and `curl --http2` offer HTTP/2 in this way. A server may ignore the offer, but the
        parser takes all that follows it for the new protocol.
        """
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn does.
        return b"\r\n".join([*lines, b"", b""])

    def _refuse(self, refusal: Refusal) -> None:
        reply = refusal.response({})
        headers = b"".join(b"%b: %b\r\n" % header for header in reply.raw_headers)
        status = f"HTTP/1.1 {refusal.status} {HTTPStatus(refusal.status).phrase}\r\n".encode()
        head = status + headers + b"connection: close\r\n\r\n"
        self.transport.write(head + reply.body)
        self.transport.close()

    def _check_later(self) -> None:
        period = self._settings.upload_timeout / _CHECKS_PER_TIMEOUT
        self._timer = self.loop.call_later(period, self._check_for_stall)

    def _check_for_stall(self) -> None:
        """Drop a peer that has kept us waiting, at the same request, for `upload_timeout`."""
        limit = self._settings.upload_timeout
        self._check_later()
        between_requests = self.cycle is None or self.cycle.response_complete
        not_sending = between_requests and self.timeout_keep_alive_task is None
        not_reading = self.flow.write_paused or self.transport.is_closing()
        if not (not_sending or not_reading):
            self._stalled_checks = -1
            return
        if self._stalled_at is not self.cycle:
            self._stalled_at, self._stalled_checks = self.cycle, -1
        self._stalled_checks += 1
        if self._stalled_checks < _CHECKS_PER_TIMEOUT:
            return
        if not_reading:
            self.transport.abort()
        elif self.scope is (self.cycle and self.cycle.scope):  # No request has begun.
            self.transport.close()
        else:
            self._refuse(Refusal(408, f"the headers did not arrive within {limit:g} s"))

    def shutdown(self) -> None:
        """Finish the request in progress, but within `shutdown_timeout`."""
        if not self.transport.is_closing():
            super().shutdown()
        self._timer.cancel()
        self._wind_down(self.loop.time() + self._settings.shutdown_timeout)

    def _wind_down(self, deadline: float) -> None:
        if self.loop.time() >= deadline:
            self.transport.abort()
            return
        if self._tls_socket and self.transport.is_closing():
            # TLS waits for the peer's goodbye, which an idle client never sends. To stop reading
            # ends that wait and, unlike an abort, still delivers what has been written.
            peer, self._tls_socket = self._tls_socket, None
            with suppress(OSError), socket.fromfd(peer.fileno(), peer.family, peer.type) as same:
                same.shutdown(socket.SHUT_RD)
        self._timer = self.loop.call_later(_POLL_SECONDS, self._wind_down, deadline)


class Workers(Multiprocess):
    """uvicorn's parent process, which by itself holds the port open and waits without a limit."""

    _answered: frozenset[object] = frozenset()

    def keep_subprocess_alive(self) -> None:
        """A worker answers no ping until it has imported its modules. uvicorn would wait 5 s for
        it, deaf to signals, and on a busy machine then kill it as hung."""
        new = {w for w in self.processes if w not in self._answered and w.process.is_alive()}
        silent = {worker for worker in new if not worker.ping(_POLL_SECONDS)}
        self._answered = frozenset(self.processes) - silent
        if not silent:
            super().keep_subprocess_alive()

    def terminate_all(self) -> None:
        for listener in self.sockets:
            listener.close()
        super().terminate_all()

    def join_all(self) -> None:
        deadline = time.monotonic() + (self.config.timeout_graceful_shutdown or 0)
        for worker in self.processes:
            worker.process.join(max(0, deadline - time.monotonic()))
            worker.kill()
            worker.join()
