"""Request and reply bodies on the wire, with bounds on their size and on their time."""

import asyncio
from contextlib import nullcontext
from dataclasses import dataclass, field

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Send

from thadmm_service.refusal import Refusal
from thadmm_service.settings import Settings

# Our connections set this key of the scope. Such a body needs no timer, which would slow each request.
BODY_ARRIVED = "thadmm.body_arrived"
# Chosen so that a long reply lets other requests in, at few writes: 100 for the largest spectra.
_BYTES_PER_WRITE = 2**18


class Uploads:
    """Reads bodies. Together, those in progress may hold `max_batches` of the largest size."""

    def __init__(self, settings: Settings) -> None:
        self._limit = settings.max_body_bytes
        self._timeout = settings.upload_timeout
        self._room = settings.max_batches * settings.max_body_bytes

    async def read(self, request: Request) -> bytes:
        """The whole body, whatever its Content-Type says."""
        for name, value in request.scope["headers"]:
            if name == b"content-length" and value.isdigit() and int(value) > self._limit:
                raise self._too_large()
            if name == b"content-encoding" and value.lower() != b"identity":
                raise Refusal(
                    415, "compressed bodies are not taken; send it without Content-Encoding"
                )
        body, arrived = bytearray(), BODY_ARRIVED in request.scope
        try:
            async with nullcontext() if arrived else asyncio.timeout(self._timeout):
                while True:
                    message = await request.receive()
                    if message["type"] != "http.request":
                        raise Refusal(400, "the connection closed before the body was complete")
                    piece, more = message.get("body", b""), message.get("more_body", False)
                    if len(body) + len(piece) > self._limit:
                        raise self._too_large()
                    if not body and not more:
                        return bytes(piece)
                    if len(piece) > self._room:
                        raise Refusal.busy("too many uploads are in progress")
                    self._room -= len(piece)
                    body += piece
                    if not more:
                        return bytes(body)
        except TimeoutError:
            raise Refusal(
                408,
                f"the body did not arrive within {self._timeout:g} s; send it faster or in smaller parts",
                {"Connection": "close"},
            ) from None
        finally:
            self._room += len(body)

    def _too_large(self) -> Refusal:
        return Refusal(413, f"the body is over the limit of {self._limit} bytes; send it in parts")


@dataclass(frozen=True)
class Reply:
    """A batch's reply, in pieces."""

    pieces: list[bytes | memoryview]
    media_type: str = "application/json"
    headers: dict[str, str] = field(default_factory=dict)

    async def write(self, send: Send) -> None:
        """Send it as fast as the client reads."""
        length = {"content-length": str(sum(map(len, self.pieces)))}
        headers = Response(None, 200, self.headers | length, self.media_type).raw_headers
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        for piece in self.pieces:
            for start in range(0, len(piece), _BYTES_PER_WRITE):
                part = bytes(piece[start : start + _BYTES_PER_WRITE])
                await send({"type": "http.response.body", "body": part, "more_body": True})
                await asyncio.sleep(0)
        await send({"type": "http.response.body", "body": b""})
