"""The client: the two estimate calls of `thadmm.Estimator`, over HTTP."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self, Unpack
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm_client import _wire
from thadmm_client._errors import CalibrationWarning, ClientError, InvalidRequest, ServerError
from thadmm_client._options import Options, left_out, plain_options, take_levels
from thadmm_client._results import Estimate, Frame
from thadmm_client._transport import Transport

# Chosen: a part this large ends well inside the default timeout, and is cheap to repeat.
_MOST_SNAPSHOTS = 8192
# A part was too slow or too large, for the service or for a proxy before it.
_SEND_LESS = 408, 413


class Client:
    """A pool of connections to one thadmm service.

    A client may be shared between threads, used after a fork, and pickled. It connects at its
    first call.

    Parameters
    ----------
    url : str, default "http://127.0.0.1:8000"
        The service's address, with a proxy's path prefix if there is one.
    api_key : str, optional
        The key that the service was started with.
    timeout : float or None, default 30
        Seconds for each attempt, from connecting to the last byte of the reply. None waits forever.
    retries : int, default 4
        How often to try again after a dropped connection or a 429, 502, 503 or 504. The waits grow,
        and heed a Retry-After of up to 30 seconds.
    ca_file : path, optional
        The certificates to trust for https, in PEM; by default the system's.

    Raises
    ------
    InvalidRequest
        If the URL, the key, the timeout or the number of retries cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> snapshot = np.exp(-1j * np.pi * np.arange(8) * np.sin(np.radians(20)))
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     client.estimate(snapshot, model="ula8").angles_deg.round(1)
    array([20.])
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
        self._most_bytes = 15 * 2**20  # The service's default limit, less 1 MiB for the options.

    def estimate(
        self,
        snapshot: ArrayLike,
        *,
        model: str | None = None,
        sample_format: str | None = None,
        **options: Unpack[Options],
    ) -> Estimate:
        """Find the targets in one snapshot.

        An option that is None or absent has its default. The options are those of
        `thadmm.Estimator.estimate`.

        Parameters
        ----------
        snapshot : array_like of shape (M,) or (M, 2)
            One complex sample per channel, or a real pair with the real part first.
        model : str, optional
            A name from `models`; by default the service's default model.
        sample_format : {"int16-iq", "int16-qi"}, optional
            The order of the parts in real samples, which may then also be interleaved, (2M,).
        max_targets : int, default the model's
            Report at most this many targets, the strongest.
        false_alarm : float, default 0.01
            The chance per snapshot that noise adds a target.
        dynamic_range_db : float, default 25
            Drop targets this many decibels below the strongest.
        refine : bool, default True
            False gives the spectrum's peaks on the grid, with no fit.
        mirror : bool, default False
            Negate the angles, as swapping I and Q does.
        calibration : array_like of shape (M,), path, str or dict, optional
            A complex gain per channel, which is divided out. Or a local file from
            ``thadmm calibrate`` or its JSON object, either of which brings its measured response;
            or a TI .cfg, or its compRangeBiasAndRxChanPhase line. It replaces the service's own.
        fov_deg, elevation_fov_deg : (low, high), optional
            Report only targets between these angles, in degrees. Elevation needs a planar model.
        noise_power : float, optional
            The noise power per element, in the snapshot's units squared.
        snr_at_least_db : float, optional
            In place of `noise_power`: the least SNR per element of a snapshot that you send.
        array_error_db : float, optional
            The share of the snapshot's energy that the array's imperfections can put into a false
            target. By default the calibration's figure; else -18 on a board model or with either
            option above; else none.
        ignore_channels : sequence of int, optional
            Channels to leave out, counted from 0. They may hold NaN.
        spacing : float, default the model's
            Wavelengths per unit of position, for another carrier frequency.
        max_evaluations : int, default 2000
            The search takes no further step after this many least-squares fits of a snapshot.

        Returns
        -------
        Estimate
            The targets, strongest first, and a status that explains an empty answer.

        Raises
        ------
        InvalidRequest
            If the snapshot or an option is wrong; `UnknownModel` if the model is.
        AuthenticationError
            If the API key is missing or wrong.
        ServerError, TransportError
            If the service fails or cannot be reached, after any retries.

        Warns
        -----
        CalibrationWarning
            If the calibration was made for other positions than the model's.

        Examples
        --------
        >>> import numpy as np
        >>> waves = np.exp(-1j * np.pi * np.outer(np.arange(8), np.sin(np.radians([-30, 10]))))
        >>> with Client("http://127.0.0.1:8000") as client:
        ...     found = client.estimate(waves @ [2, 1], model="ula8", noise_power=0.01)
        >>> found.angles_deg.round(), found.status
        (array([-30.,  10.]), 'ok')
        """
        fields = plain_options(options)
        fields["snapshot"] = _wire.as_pairs(snapshot, 1, sample_format, left_out(fields))
        body = _wire.to_json(fields if model is None else {"model": model, **fields})
        reply = self._transport.send("/v1/doa", body, {"Content-Type": "application/json"})
        with _reading_reply():
            estimate, notes = _wire.read_estimate(reply.data)
        _warn(notes, stacklevel=3)
        return estimate

    def estimate_batch(
        self,
        snapshots: ArrayLike,
        *,
        model: str | None = None,
        sample_format: str | None = None,
        **options: Unpack[Options],
    ) -> Frame:
        """Find the targets in each of many snapshots, which is far quicker than a call for each.

        A batch of any size is sent in parts that the service, and any proxy before it, accepts.

        Parameters
        ----------
        snapshots : array_like of shape (B, M) or (B, M, 2)
            One snapshot per row.
        model, sample_format, **options
            As in `estimate`. `noise_power` may also have shape (B,), one level per row.

        Returns
        -------
        Frame
            One row per snapshot, in order.

        Raises
        ------
        ClientError
            As in `estimate`.

        Examples
        --------
        >>> import numpy as np
        >>> cells = np.exp(-1j * np.pi * np.outer(np.sin(np.radians([15, 40])), np.arange(8)))
        >>> with Client("http://127.0.0.1:8000") as client:
        ...     frame = client.estimate_batch(cells, model="ula8", noise_power=[0.01, 100])
        >>> frame.angles_deg[:, 0].round(), frame.status.tolist()
        (array([15., nan]), ['ok', 'noise'])
        """
        if model == "":
            raise InvalidRequest("model must be a name from models(), or None for the default")
        if isinstance(snapshots, list | tuple) and not snapshots:
            default, entries = self._listing()
            sizes = {n: e["elements"] for e in entries for n in (e["name"], *e.get("aliases", ()))}
            snapshots = np.empty((0, sizes.get(model or default, 1), 2))
        parameters = plain_options(options)
        inputs = {"snapshots": _wire.as_pairs(snapshots, 2, sample_format, left_out(parameters))}
        if (levels := take_levels(parameters, len(inputs["snapshots"]))) is not None:
            inputs["noise_power"] = levels
        if model is not None:
            return self._infer(model, inputs, parameters)[0]
        # The route needs a name. Each reply names the default, so the last one's is tried first.
        known = self._default_model
        if known is not None:
            try:
                frame, default_now = self._infer(known, inputs, parameters)
                if default_now == known:
                    return frame
            except InvalidRequest:
                if self._listing()[0] == known:
                    raise
        frame, self._default_model = self._infer(self._listing()[0], inputs, parameters)
        return frame

    def _infer(
        self, model: str, inputs: dict[str, NDArray[Any]], parameters: dict[str, Any]
    ) -> tuple[Frame, str | None]:
        """The frame, sent in parts, and the service's default model if its replies name one."""
        path = f"/v2/models/{quote(model, safe='')}/infer"
        size = len(inputs["snapshots"])
        row_bytes = max(1, sum(values[:1].nbytes for values in inputs.values()))
        parts: list[dict[str, Any]] = []
        done, most_bytes = 0, self._most_bytes
        while done < size or not parts:
            rows = min(size - done, _MOST_SNAPSHOTS, max(1, most_bytes // row_bytes))
            part = {name: values[done : done + rows] for name, values in inputs.items()}
            try:
                reply = self._transport.send(path, *_wire.infer_request(part, parameters))
            except ClientError as error:
                if error.status in _SEND_LESS and rows > 1:
                    # Halving also finds the limit of a proxy, which the service cannot report.
                    most_bytes = rows * row_bytes // 2
                    continue
                if not done or not isinstance(error, InvalidRequest):
                    raise
                where = f"in the part that starts at row {done}"
                raise type(error)(f"{where}: {error.message}", error.status) from None
            self._most_bytes = most_bytes  # Only now is it known that the rows were too many.
            with _reading_reply():
                head_length = int(reply.headers[_wire.HEADER_LENGTH])
                tensors, notes = _wire.read_tensors(reply.data, head_length)
            parts.append(tensors)
            done += rows
        _warn(notes, stacklevel=4)
        default = unquote(reply.headers.get("x-default-model", ""))
        with _reading_reply():
            return _wire.join_frame(parts), default or None

    def models(self) -> list[dict[str, Any]]:
        """List the models that the service has loaded.

        Returns
        -------
        list of dict
            Each model's "name", "aliases", number of "elements", "positions", "fov_deg",
            "resolution_deg" and "limits", among others. A planar model also has
            "elevation_fov_deg" and "elevation_resolution_deg".

        Raises
        ------
        ClientError
            If the service refuses the key, fails or cannot be reached.

        Examples
        --------
        >>> with Client("http://127.0.0.1:8000") as client:
        ...     [model["name"] for model in client.models() if model["elements"] == 8]
        ['ula8']
        """
        return self._listing()[1]

    def _listing(self) -> tuple[str, list[dict[str, Any]]]:
        reply = self._transport.send("/v1/models")
        with _reading_reply():
            listing = json.loads(reply.data)
            return str(listing["default"]), list(listing["models"])

    def close(self) -> None:
        """Close the connections, as leaving a ``with`` block does. Later calls raise an error."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _warn(notes: list[str], stacklevel: int) -> None:
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=stacklevel)


@contextmanager
def _reading_reply() -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError) as error:
        raise ServerError(
            f"the reply is not from a thadmm service ({error!r}); check the URL"
        ) from None
