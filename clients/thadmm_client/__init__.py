"""The radar SDK: send snapshots to a thadmm service and get their angles."""

from thadmm_client._client import Client
from thadmm_client._errors import (
    AuthenticationError,
    CalibrationWarning,
    ClientError,
    InvalidRequest,
    RequestTimeout,
    RequestTooLarge,
    ServerError,
    ServiceUnavailable,
    TransportError,
    UnknownModel,
)
from thadmm_client._options import Options
from thadmm_client._results import STATUSES, Estimate, Frame

__all__ = [
    "STATUSES",
    "AuthenticationError",
    "CalibrationWarning",
    "Client",
    "ClientError",
    "Estimate",
    "Frame",
    "InvalidRequest",
    "Options",
    "RequestTimeout",
    "RequestTooLarge",
    "ServerError",
    "ServiceUnavailable",
    "TransportError",
    "UnknownModel",
]
