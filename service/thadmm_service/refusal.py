"""Every way in which the service says no: a status and `{"error": ...}`."""

import json

from starlette.responses import Response

from thadmm.captures.numpy_files import UnpacksTooLarge
from thadmm.errors import ThadmmError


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

    @classmethod
    def of(cls, error: "Refusal | ThadmmError") -> "Refusal":
        """The core's errors are about what the request holds."""
        if isinstance(error, Refusal):
            return error
        return cls(413 if isinstance(error, UnpacksTooLarge) else 422, str(error))

    def response(self) -> Response:
        """ASCII JSON, so that no text quoted from the request can break the reply."""
        body = json.dumps({"error": str(self)[:1000].encode(errors="replace").decode()})
        return Response(body, self.status, self.headers, "application/json")
