"""The client: the two estimate calls of `thadmm.Estimator`, over HTTP."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self, TypedDict, Unpack
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm_client import _wire
from thadmm_client._errors import ClientError, InvalidRequest, ServerError
from thadmm_client._results import Estimate, Frame
from thadmm_client._transport import Transport

# A part this large ends well inside the default timeout, and is cheap to repeat.
_MOST_ROWS = 8192
# A part was too slow or too large, for the service or for a proxy before it.
_SEND_LESS = 408, 413


class Options(TypedDict, total=False):
    """The same names and defaults as in `thadmm`. `calibration` may be a local file's path."""

    max_targets: int | None
    false_alarm: float
    dynamic_range_db: float
    refine: bool
    mirror: bool
    calibration: ArrayLike | os.PathLike[str] | None
    fov_deg: ArrayLike | None


class Client:
    """A connection pool to one service, safe to share between threads.

    A dropped connection, a 503, and a proxy's 502 or 504 are retried up to `retries` times.
    `timeout` is in seconds, per attempt. `ca_file` names the certificates to trust for https.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float | None = 30.0,
        retries: int = 4,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        self._transport = Transport(
            url, api_key, timeout, retries, os.fspath(ca_file) if ca_file else None
        )
        self._default_model: str | None = None
        self._most_bytes = 15 * 2**20

    def estimate(
        self,
        snapshot: ArrayLike,
        *,
        model: str | None = None,
        sample_format: str | None = None,
        **options: Unpack[Options],
    ) -> Estimate:
        """The targets in one snapshot: complex (M,), or pairs (M, 2).

        Pairs are real part first unless `sample_format` is "int16-qi". With a `sample_format`
        they may also be interleaved, (2M,).
        """
        fields = _wire.plain_options({**options, "model": model})
        body = _wire.to_json({**fields, "snapshot": _wire.as_pairs(snapshot, 1, sample_format)})
        reply = self._transport.send("/v1/doa", body, {"Content-Type": "application/json"})
        with _reading_reply():
            return _wire.read_estimate(reply.data)

    def estimate_batch(
        self,
        snapshots: ArrayLike,
        *,
        model: str | None = None,
        sample_format: str | None = None,
        **options: Unpack[Options],
    ) -> Frame:
        """The targets in each row of (B, M) snapshots. A frame of any size is sent in parts."""
        if model == "":
            raise InvalidRequest("model must be a name from models(), or None for the default")
        if isinstance(snapshots, list | tuple) and not snapshots:
            default, entries = self._listing()
            sizes = {entry["name"]: entry["elements"] for entry in entries}
            snapshots = np.empty((0, sizes.get(model or default, 1), 2))
        pairs = _wire.as_pairs(snapshots, 2, sample_format)
        parameters = _wire.plain_options(dict(options))
        if model is not None:
            return self._infer(model, pairs, parameters)[0]
        # The route needs a name. Each reply names the default, so the last one's is tried first.
        known = self._default_model
        if known is not None:
            try:
                frame, default_now = self._infer(known, pairs, parameters)
                if default_now == known:
                    return frame
            except InvalidRequest:
                if self._listing()[0] == known:
                    raise
        frame, self._default_model = self._infer(self._listing()[0], pairs, parameters)
        return frame

    def _infer(
        self, model: str, pairs: NDArray[Any], parameters: dict[str, Any]
    ) -> tuple[Frame, str | None]:
        """The frame, sent in parts, and the service's default model if its replies name one."""
        path = f"/v2/models/{quote(model, safe='')}/infer"
        row_bytes = max(1, pairs[:1].nbytes)
        parts: list[dict[str, Any]] = []
        done, most_bytes = 0, self._most_bytes
        while done < len(pairs) or not parts:
            part = pairs[done : done + max(1, min(_MOST_ROWS, most_bytes // row_bytes))]
            try:
                reply = self._transport.send(path, *_wire.infer_request(part, parameters))
            except ClientError as error:
                if error.status in _SEND_LESS and len(part) > 1:
                    # Halving also finds the limit of a proxy, which the service cannot report.
                    most_bytes = part.nbytes // 2
                    continue
                if not done or not isinstance(error, InvalidRequest):
                    raise
                where = f"in the part that starts at row {done}"
                raise type(error)(f"{where}: {error.message}", error.status) from None
            self._most_bytes = most_bytes  # Only now is it known that the rows were too many.
            with _reading_reply():
                parts.append(
                    _wire.read_tensors(reply.data, int(reply.headers[_wire.HEADER_LENGTH]))
                )
            done += len(part)
        with _reading_reply():
            return _wire.join_frame(parts), unquote(
                reply.headers.get("x-default-model", "")
            ) or None

    def models(self) -> list[dict[str, Any]]:
        """Each loaded model's name, array, field of view, resolution and limits."""
        return self._listing()[1]

    def _listing(self) -> tuple[str, list[dict[str, Any]]]:
        reply = self._transport.send("/v1/models")
        with _reading_reply():
            listing = json.loads(reply.data)
            return str(listing["default"]), list(listing["models"])

    def close(self) -> None:
        """Close the connections."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


@contextmanager
def _reading_reply() -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError) as error:
        raise ServerError(
            f"the reply is not from a thadmm service ({error!r}); check the URL"
        ) from None
