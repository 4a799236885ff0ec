"""HTTP with keep-alive, a timeout and bounded retries."""

import json
import os
import random
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urljoin

import urllib3
from urllib3 import exceptions

from thadmm_client import _deadline
from thadmm_client._errors import (
    ClientError,
    InvalidRequest,
    RequestTimeout,
    TransportError,
    error_for,
)

_RETRIED = 429, 502, 503, 504
# In seconds, and chosen: a caller would rather hear of a longer Retry-After than sit it out.
_LONGEST_BACKOFF, _LONGEST_RETRY_AFTER = 5.0, 30.0


class Transport:
    """Safe to share between threads. An estimate changes nothing, so any request may be repeated."""

    def __init__(
        self,
        url: str,
        api_key: str | None,
        timeout: float | None,
        retries: int,
        ca_file: str | None,
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise InvalidRequest(f"the URL must start with http:// or https://, not {url!r}")
        if retries < 0 or (timeout is not None and not timeout > 0):
            raise InvalidRequest("timeout must be above 0, and retries 0 or more")
        key = (api_key or "").strip()  # A key read from a file ends in a line break.
        if not (key.isascii() and key.isprintable()):
            raise InvalidRequest("the API key must be printable ASCII, with no line break")
        self._url, self._key, self._ca_file = url, key, ca_file
        self._timeout, self._retries = timeout, retries
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._closed = False
        # By process, so that a child of a fork never touches its parent's sockets or locks.
        self._pools: dict[int, urllib3.HTTPConnectionPool] = {}
        try:
            self._pool()
        except exceptions.LocationValueError as error:
            raise InvalidRequest(f"{url!r} is not a URL: {error}") from None
        self._prefix = (urllib3.util.parse_url(url).path or "").rstrip("/")

    def __reduce__(self) -> tuple[Any, ...]:
        return Transport, (self._url, self._key, self._timeout, self._retries, self._ca_file)

    def _pool(self) -> urllib3.HTTPConnectionPool:
        if self._closed:
            raise TransportError("the client is closed")
        if (pool := self._pools.get(os.getpid())) is None:
            secure = self._url.lower().startswith("https")
            tls = {"ca_certs": self._ca_file} if secure else {}
            pool = urllib3.connection_from_url(
                self._url, maxsize=64, timeout=self._timeout, retries=False, **tls
            )
            pool.ConnectionCls = _deadline.SecureConnection if secure else _deadline.Connection  # type: ignore[assignment]
            pool = self._pools.setdefault(os.getpid(), pool)
        return pool

    def send(
        self, path: str, body: bytes | None = None, headers: dict[str, str] | None = None
    ) -> urllib3.BaseHTTPResponse:
        """POST `body`, or GET if there is none. Anything but a 200 raises."""
        method, attempt = "GET" if body is None else "POST", 0
        while True:
            wait = min(0.05 * 2 ** min(attempt, 10), _LONGEST_BACKOFF)
            failure: ClientError
            _deadline.start_attempt(self._timeout)
            try:
                reply = self._pool().urlopen(
                    method,
                    self._prefix + path,
                    body,
                    self._headers | (headers or {}),
                    redirect=False,
                )
            except exceptions.ClosedPoolError:
                raise TransportError("the client is closed") from None
            except exceptions.HTTPError as error:
                if _ran_out_of_time(error):
                    raise RequestTimeout(
                        f"{self._url} did not answer within {self._timeout} s"
                    ) from None
                failure = TransportError(f"cannot reach {self._url}: {error}")
            else:
                if reply.status == 200:
                    return reply
                failure = error_for(reply.status, _message(reply, self._url))
                if reply.status not in _RETRIED:
                    raise failure
                wait = max(wait, _retry_after(reply))
                if wait > _LONGEST_RETRY_AFTER:
                    raise error_for(reply.status, f"{failure}; it asks for a wait of {wait:.0f} s")
            if attempt == self._retries:
                raise failure
            attempt += 1
            # The jitter keeps refused clients from all coming back at once.
            time.sleep(wait + min(wait, _LONGEST_BACKOFF) * random.uniform(0, 0.5))

    def close(self) -> None:
        """Close the connections."""
        self._closed = True
        if pool := self._pools.get(os.getpid()):
            pool.close()


def _ran_out_of_time(error: exceptions.HTTPError) -> bool:
    """While sending or reading. A failure to connect is worth another attempt."""
    return isinstance(error, exceptions.ReadTimeoutError) or (
        isinstance(error, exceptions.ProtocolError) and isinstance(error.args[-1], TimeoutError)
    )


def _retry_after(reply: urllib3.BaseHTTPResponse) -> float:
    """In seconds; the header holds seconds or a date."""
    asked = reply.headers.get("Retry-After", "").strip()
    try:
        if asked.replace(".", "", 1).isdecimal():
            return float(asked)
        return parsedate_to_datetime(asked).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0


def _message(reply: urllib3.BaseHTTPResponse, url: str) -> str:
    if 300 <= reply.status < 400 and (target := reply.headers.get("Location")):
        with suppress(ValueError):
            target = urljoin(url, target)
        # Following it could hand the API key to another host.
        return f"HTTP {reply.status}: {url} redirects to {target}; give the client the new address"
    try:
        return str(json.loads(reply.data)["error"])
    except (ValueError, KeyError, TypeError):
        return f"HTTP {reply.status} {reply.reason}"
