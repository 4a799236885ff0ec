"""What can go wrong. The text of an error is the server's own message where there is one."""


class ClientError(Exception):
    """The base of every error that the client raises.

    Attributes
    ----------
    message : str
        What is wrong, in the service's own words where it answered.
    status : int or None
        The HTTP status, or None if no reply came.

    Examples
    --------
    >>> from thadmm_client import Client
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     try:
    ...         client.estimate([1, 1], model="ula2")
    ...     except ClientError as error:
    ...         print(type(error).__name__, error.status)
    UnknownModel 404
    """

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
    """The service, or a proxy's rate limit, still refused after the last retry."""


class TransportError(ClientError, ConnectionError):
    """No connection could be made or kept, after the last retry."""


class RequestTimeout(TransportError, TimeoutError):
    """No reply came in time."""


class CalibrationWarning(UserWarning):
    """The calibration that was sent was made for other positions than the model's."""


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
