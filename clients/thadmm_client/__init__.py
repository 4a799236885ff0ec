"""The radar SDK: send snapshots to a thadmm service and get their angles."""

from thadmm_client._client import Client
from thadmm_client._errors import (
    AuthenticationError,
    ClientError,
    InvalidRequest,
    RequestTimeout,
    RequestTooLarge,
    ServerError,
    ServiceUnavailable,
    TransportError,
    UnknownModel,
)
from thadmm_client._results import Estimate, Frame

__all__ = [
    "AuthenticationError",
    "Client",
    "ClientError",
    "Estimate",
    "Frame",
    "InvalidRequest",
    "RequestTimeout",
    "RequestTooLarge",
    "ServerError",
    "ServiceUnavailable",
    "TransportError",
    "UnknownModel",
]
