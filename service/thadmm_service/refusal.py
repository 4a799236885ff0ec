"""Every way in which the service says no: a status and `{"error": ...}`."""

import json
from collections.abc import Callable

from starlette.responses import Response
from starlette.types import Scope

from thadmm.errors import spell

# A route may keep headers under this key of the scope, which a refusal then carries too.
REPLY_HEADERS = "thadmm.reply_headers"


def wording(scope: Scope) -> Callable[[str], str]:
    """What makes a message fit to send. The page asks to keep the options' backticks, so that it
    can name its own controls in their place."""
    return str if (b"x-mark-options", b"true") in scope.get("headers", ()) else spell


class Refusal(Exception):
    """A request that is not served, with a message that says why and how to mend it."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers

    @classmethod
    def busy(cls, what: str) -> "Refusal":
        """The backlog is full."""
        return cls(503, f"the service is busy: {what}; retry in a moment", {"Retry-After": "1"})

    def response(self, scope: Scope) -> Response:
        """ASCII JSON, so that no text quoted from the request can break the reply."""
        text = wording(scope)(str(self))[:1000].encode(errors="replace").decode()
        headers = scope.get(REPLY_HEADERS, {}) | (self.headers or {})
        return Response(json.dumps({"error": text}), self.status, headers, "application/json")
