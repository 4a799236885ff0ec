"""What can go wrong. The text of an error is the server's own message where there is one."""


class ClientError(Exception):
    """Base of every error. `status` is the HTTP status, or None if no reply came."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.status = status


class InvalidRequest(ClientError, ValueError):
    """The snapshot or an option is wrong; sending it again will not help."""


class UnknownModel(InvalidRequest):
    """The service has no model of that name."""


class RequestTooLarge(InvalidRequest):
    """Even one snapshot is over the service's limit."""


class AuthenticationError(ClientError):
    """The API key is missing or wrong."""


class ServerError(ClientError):
    """The service, or a proxy before it, failed or sent something that is not a reply."""


class ServiceUnavailable(ServerError):
    """The service was still busy after the last retry."""


class TransportError(ClientError, ConnectionError):
    """No connection could be made or kept, after the last retry."""


class RequestTimeout(TransportError, TimeoutError):
    """No reply came in time."""


def error_for(status: int, message: str) -> ClientError:
    """The error that an HTTP status stands for."""
    kinds = {
        401: AuthenticationError,
        403: AuthenticationError,
        404: UnknownModel if "unknown model" in message else InvalidRequest,
        408: RequestTimeout,
        413: RequestTooLarge,
        429: ServiceUnavailable,
        503: ServiceUnavailable,
    }
    return kinds.get(status, InvalidRequest if 400 <= status < 500 else ServerError)(
        message, status
    )
