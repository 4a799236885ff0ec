"""What every request passes: the API key, the one error handler, and the metrics."""

import hashlib
import hmac
import time
from collections.abc import Awaitable

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from thadmm.errors import ThadmmError
from thadmm_service.doa_routes import doa
from thadmm_service.refusal import Refusal
from thadmm_service.state import Service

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
        except (Refusal, ThadmmError) as error:
            await Refusal.of(error).response()(scope, receive, noting)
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
            raise Refusal(
                401,
                "the API key is missing or wrong; send it as 'Authorization: Bearer KEY' or 'X-API-Key: KEY'",
                {"WWW-Authenticate": "Bearer"},
            )
