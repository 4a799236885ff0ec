"""Between NumPy and the service's bodies."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm_client._errors import InvalidRequest
from thadmm_client._results import Estimate, Frame

HEADER_LENGTH = "Inference-Header-Content-Length"
_DATATYPES = {"INT16": "<i2", "INT64": "<i8", "FP32": "<f4", "FP64": "<f8"}


def as_pairs(values: ArrayLike, rank: int, sample_format: str | None) -> NDArray[Any]:
    """[re, im] pairs on a last axis after `rank` others, in the narrowest exact type of the wire."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidRequest("snapshots must all have the same length") from None
    if array.dtype.kind not in "ciuf":
        raise InvalidRequest(f"samples must be complex numbers, not {array.dtype.name} values")
    if sample_format not in (None, "int16-iq", "int16-qi"):
        raise InvalidRequest(
            f"sample_format must be 'int16-iq' or 'int16-qi', not {sample_format!r}"
        )
    if array.dtype.kind == "c" and sample_format:
        raise InvalidRequest("sample_format is for integer pairs; complex samples need none")
    shape = array.shape
    if sample_format and array.ndim == rank and shape[-1] % 2 == 0:
        array = array.reshape(*shape[:-1], shape[-1] // 2, 2)
    elif array.dtype.kind == "c" or array.ndim == rank:
        array = np.stack([array.real, array.imag], axis=-1)
    if array.ndim != rank + 1 or array.shape[-1] != 2:
        wanted = "(M,)" if rank == 1 else "(B, M)"
        raise InvalidRequest(
            f"expected complex {wanted}, or real with a last axis of two, not {shape}"
        )
    if not (finite := np.isfinite(array)).all():
        *row, channel, _ = where = np.argwhere(~finite)[0]
        fault = "NaN" if np.isnan(array[tuple(where)]) else "infinity"
        raise InvalidRequest(
            f"snapshot{f' {row[0]}' if row else ''} has {fault} in channel {channel}; "
            "every sample must be finite, not NaN or infinity"
        )
    wire = next((dtype for dtype in ("<i2", "<f4") if np.can_cast(array.dtype, dtype)), "<f8")
    return np.ascontiguousarray(array[..., ::-1] if sample_format == "int16-qi" else array, wire)


def plain_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options that are set, as JSON values. A calibration file is read here, not by the server."""
    values = {name: value for name, value in options.items() if value is not None}
    gains = values.get("calibration")
    if isinstance(gains, str | os.PathLike):
        try:
            values["calibration"] = json.loads(Path(gains).read_bytes())
        except (OSError, ValueError) as error:
            raise InvalidRequest(f"calibration file '{gains}' cannot be read: {error}") from None
    elif gains is not None and not isinstance(gains, dict):
        try:
            values["calibration"] = as_pairs(gains, 1, None)
        except InvalidRequest:
            raise InvalidRequest(
                "calibration must hold one finite complex gain per channel"
            ) from None
    return values


def to_json(value: Any) -> bytes:
    """Strict JSON; NumPy arrays and scalars become lists and numbers."""
    try:
        return json.dumps(value, allow_nan=False, default=lambda item: item.tolist()).encode()
    except (AttributeError, ValueError) as error:
        raise InvalidRequest(
            f"an option is not a finite number, a switch or a list: {error}"
        ) from None


def read_estimate(body: bytes) -> Estimate:
    """From the reply of /v1/doa; null becomes NaN."""
    reply = json.loads(body)
    angles, spreads, pairs, snr, residual = (
        np.array(reply[name], dtype=np.float64)
        for name in ("angles_deg", "std_deg", "amplitudes", "snr_db", "residual_db")
    )
    return Estimate(angles, spreads, pairs.reshape(-1).view(np.complex128), snr, float(residual))


def infer_request(pairs: NDArray[Any], options: dict[str, Any]) -> tuple[bytes, dict[str, str]]:
    """The body and headers of an Open Inference Protocol request with binary tensors."""
    tensor = {
        "name": "snapshots",
        "shape": pairs.shape,
        "datatype": next(name for name, dtype in _DATATYPES.items() if pairs.dtype == dtype),
        "parameters": {"binary_data_size": pairs.nbytes},
    }
    head = to_json({"inputs": [tensor], "parameters": {**options, "binary_data_output": True}})
    headers = {HEADER_LENGTH: str(len(head)), "Content-Type": "application/octet-stream"}
    return head + pairs.tobytes(), headers


def read_tensors(body: bytes, header_length: int) -> dict[str, NDArray[Any]]:
    """The outputs of a binary reply, by name."""
    tensors, at = {}, header_length
    for output in json.loads(body[:header_length])["outputs"]:
        data = memoryview(body)[at : (at := at + output["parameters"]["binary_data_size"])]
        values = np.frombuffer(data, _DATATYPES[output["datatype"]])
        tensors[output["name"]] = values.reshape(output["shape"])
    return tensors


def join_frame(parts: list[dict[str, NDArray[Any]]]) -> Frame:
    """One frame from the replies to its parts."""
    fields = {
        name: np.concatenate([part[name] for part in parts]) for name in Frame.__dataclass_fields__
    }
    fields["amplitudes"] = fields["amplitudes"].view(np.complex128)[..., 0]
    return Frame(**fields)
