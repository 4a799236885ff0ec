"""What every request passes: its origin, the API key, the one error handler, and the metrics."""

import hashlib
import hmac
import time
from collections.abc import Awaitable

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from thadmm.errors import ThadmmError, UnpacksTooLarge
from thadmm_service.doa_routes import doa
from thadmm_service.refusal import Refusal
from thadmm_service.state import Service
from thadmm_service.tensors import HEADER_LENGTH

# Probes cannot send a key, and a browser must load a page before it can.
_OPEN = {
    "/",
    "/healthz",
    "/readyz",
    "/v2/health/live",
    "/v2/health/ready",
    "/docs",
    "/openapi.json",
}
_OPEN_FOLDERS = "/page/", "/docs-assets/"
# A browser hides a reply's other headers from a page of another origin.
_EXPOSED = "Retry-After", "Server-Timing", "X-Default-Model", "X-File-Model", "X-Snapshot-Count"


class CrossOrigin(CORSMiddleware):
    """Stands before the gate: a preflight carries no key, and a page must be able to read a 401."""

    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        exposed = *_EXPOSED, HEADER_LENGTH
        super().__init__(app, origins, ["GET", "HEAD", "POST"], ["*"], expose_headers=exposed)
        self.allow_private_network = True  # A radar's service is mostly on one.

    def preflight_response(self, request_headers: Headers) -> Response:
        """Starlette's answer; but an unknown origin is refused in JSON, like any other request."""
        if self.is_allowed_origin(origin := request_headers["origin"]):
            return super().preflight_response(request_headers)
        return Refusal(400, f"no --cors-origin admits pages from {origin!r:.100}").response({})


class Gate:
    """Plain ASGI middleware; Starlette's own base class costs more than an estimate."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._metrics = app, service.metrics
        self._open = _OPEN | {"/metrics"} if service.settings.open_metrics else _OPEN
        key = service.settings.api_key
        self._digest = hashlib.sha256(key.get_secret_value().encode()).digest() if key else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = time.perf_counter(), 500
        hot = scope["path"] == "/v1/doa" and scope["method"] == "POST"

        def noting(message: Message) -> Awaitable[None]:
            nonlocal status
            status = message.get("status", status)
            return send(message)

        try:
            if self._digest:
                self._authorise(scope, self._digest)
            # Routing would add half again to a single request, so this one goes straight in.
            respond = await doa(Request(scope, receive)) if hot else self._app
            await respond(scope, receive, noting)
        except Refusal as refusal:
            await refusal.response(scope)(scope, receive, noting)
        except ThadmmError as error:  # The core's errors are about what the request holds.
            code = 413 if isinstance(error, UnpacksTooLarge) else 422
            await Refusal(code, error.marked).response(scope)(scope, receive, noting)
        finally:
            route = "/v1/doa" if hot else getattr(scope.get("route"), "path", "other")
            self._metrics.requests(route, status).inc()
            self._metrics.seconds(route).observe(time.perf_counter() - started)

    def _authorise(self, scope: Scope, digest: bytes) -> None:
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        if path in self._open or path.startswith(_OPEN_FOLDERS):
            return
        headers = dict(scope["headers"])
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offered = token.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
        # Digests have one length, so the time shows neither the key's content nor its length.
        if not hmac.compare_digest(hashlib.sha256(offered).digest(), digest):
            fault = "wrong; send the service's key" if offered else "missing; send it"
            forms = "as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'"
            raise Refusal(401, f"the API key is {fault} {forms}", {"WWW-Authenticate": "Bearer"})
