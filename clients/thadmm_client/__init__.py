"""The radar SDK: send snapshots to a thadmm service and get their angles.

Begin with `Client`. In shapes, M counts channels, B snapshots and K targets. The examples need a
running `thadmm serve`.

Attributes
----------
STATUSES : tuple of str
    The words of a result's `status`, in the order of their codes.
"""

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
