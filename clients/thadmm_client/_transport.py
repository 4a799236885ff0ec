"""HTTP with keep-alive, a timeout and bounded retries."""

import json
import random
import time

import urllib3
from urllib3 import exceptions

from thadmm_client._errors import (
    ClientError,
    InvalidRequest,
    RequestTimeout,
    TransportError,
    error_for,
)

_RETRIED = 502, 503, 504
_LONGEST_WAIT = 5.0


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
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise InvalidRequest("the API key must be printable ASCII, with no line break")
        tls = {"ca_certs": ca_file} if url.lower().startswith("https") else {}
        try:
            self._pool = urllib3.connection_from_url(
                url, maxsize=64, timeout=timeout, retries=False, **tls
            )
        except exceptions.LocationValueError as error:
            raise InvalidRequest(f"{url!r} is not a URL: {error}") from None
        self._url = url
        self._prefix = (urllib3.util.parse_url(url).path or "").rstrip("/")
        self._headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._timeout, self._retries = timeout, retries

    def send(
        self, path: str, body: bytes | None = None, headers: dict[str, str] | None = None
    ) -> urllib3.BaseHTTPResponse:
        """POST `body`, or GET if there is none. Anything but a 200 raises."""
        method, attempt = "GET" if body is None else "POST", 0
        while True:
            wait = 0.05 * 2**attempt
            failure: ClientError
            try:
                reply = self._pool.urlopen(
                    method,
                    self._prefix + path,
                    body,
                    self._headers | (headers or {}),
                    redirect=False,
                )
            except exceptions.ReadTimeoutError:
                raise RequestTimeout(
                    f"{self._url} did not answer within {self._timeout} s"
                ) from None
            except exceptions.ClosedPoolError:
                raise TransportError("the client is closed") from None
            except exceptions.HTTPError as error:
                failure = TransportError(f"cannot reach {self._url}: {error}")
            else:
                if reply.status == 200:
                    return reply
                failure = error_for(reply.status, _message(reply))
                if reply.status not in _RETRIED:
                    raise failure
                asked = reply.headers.get("Retry-After", "")
                wait = max(wait, float(asked)) if asked.isdecimal() else wait
            if attempt == self._retries:
                raise failure
            attempt += 1
            # The jitter keeps refused clients from all coming back at once.
            time.sleep(min(wait, _LONGEST_WAIT) * random.uniform(1, 1.5))

    def close(self) -> None:
        """Close the connections."""
        self._pool.close()


def _message(reply: urllib3.BaseHTTPResponse) -> str:
    try:
        return str(json.loads(reply.data)["error"])
    except (ValueError, KeyError, TypeError):
        return f"HTTP {reply.status} {reply.reason}"
