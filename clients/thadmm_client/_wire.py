"""Between NumPy and the service's bodies."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm_client._errors import InvalidRequest
from thadmm_client._results import STATUSES, Estimate, Frame, unstated_status

HEADER_LENGTH = "Inference-Header-Content-Length"
_DATATYPES = {"INT16": "<i2", "INT64": "<i8", "FP32": "<f4", "FP64": "<f8"}

_encode = json.JSONEncoder(allow_nan=False, default=lambda item: item.tolist()).encode


def as_pairs(
    values: ArrayLike, rank: int, sample_format: str | None, left_out: Sequence[Any] = ()
) -> NDArray[Any]:
    """[re, im] pairs on a last axis after `rank` others, in the narrowest exact type of the wire.

    The channels `left_out` may hold anything, and are sent as finite numbers.
    """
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
    if left_out and array.dtype.kind == "f":
        unused = [channel in left_out for channel in range(array.shape[-2])]
        array = np.where(np.array(unused, bool)[:, None], array.dtype.type(0), array)
    if not (finite := np.isfinite(array)).all():
        *row, channel, _ = where = np.argwhere(~finite)[0]
        fault = "NaN" if np.isnan(array[tuple(where)]) else "infinity"
        raise InvalidRequest(
            f"snapshot{f' {row[0]}' if row else ''} has {fault} in channel {channel}; "
            "every sample must be finite, not NaN or infinity"
        )
    wire = next((dtype for dtype in ("<i2", "<f4") if np.can_cast(array.dtype, dtype)), "<f8")
    return np.ascontiguousarray(array[..., ::-1] if sample_format == "int16-qi" else array, wire)


def to_json(fields: dict[str, Any]) -> bytes:
    """Strict JSON; NumPy arrays and scalars become lists and numbers."""
    try:
        return _encode(fields).encode()
    except (AttributeError, TypeError, ValueError):
        for name, value in fields.get("parameters", fields).items():
            try:
                _encode(value)
            except (AttributeError, TypeError, ValueError):
                raise InvalidRequest(
                    f"{name} must be a finite number, a switch or a list, not {value!r:.60}"
                ) from None
        raise


def read_estimate(body: bytes) -> tuple[Estimate, list[str]]:
    """The estimate and the notes in a reply of /v1/doa; null becomes NaN."""
    reply = json.loads(body)
    angles, spreads, pairs, snr, residual = (
        np.array(reply[name], dtype=np.float64)
        for name in ("angles_deg", "std_deg", "amplitudes", "snr_db", "residual_db")
    )
    elevations = {
        name: np.array(reply[name], dtype=np.float64)
        for name in ("elevations_deg", "elevation_std_deg")
        if name in reply
    }
    amplitudes = pairs.reshape(-1).view(np.complex128)
    status = reply.get("status") or STATUSES[unstated_status(len(angles))]
    estimate = Estimate(angles, spreads, amplitudes, snr, float(residual), status, **elevations)
    return estimate, reply.get("notes", [])


def infer_request(
    inputs: dict[str, NDArray[Any]], options: dict[str, Any]
) -> tuple[bytes, dict[str, str]]:
    """The body and headers of an Open Inference Protocol request with binary tensors."""
    tensors = [
        {
            "name": name,
            "shape": values.shape,
            "datatype": next(kind for kind, dtype in _DATATYPES.items() if values.dtype == dtype),
            "parameters": {"binary_data_size": values.nbytes},
        }
        for name, values in inputs.items()
    ]
    head = to_json({"inputs": tensors, "parameters": {**options, "binary_data_output": True}})
    headers = {HEADER_LENGTH: str(len(head)), "Content-Type": "application/octet-stream"}
    return b"".join([head, *(values.tobytes() for values in inputs.values())]), headers


def read_tensors(body: bytes, header_length: int) -> tuple[dict[str, NDArray[Any]], list[str]]:
    """The outputs of a binary reply by name, and its notes."""
    head, tensors, at = json.loads(body[:header_length]), {}, header_length
    for output in head["outputs"]:
        data = memoryview(body)[at : (at := at + output["parameters"]["binary_data_size"])]
        values = np.frombuffer(data, _DATATYPES[output["datatype"]])
        tensors[output["name"]] = values.reshape(output["shape"])
    return tensors, head.get("parameters", {}).get("notes", "").splitlines()


def join_frame(parts: list[dict[str, NDArray[Any]]]) -> Frame:
    """One frame from the replies to its parts."""
    outputs = {name: name.removesuffix("_codes") for name in Frame.__dataclass_fields__}
    fields = {
        name: np.concatenate([part[output] for part in parts])
        for name, output in outputs.items()
        if all(output in part for part in parts)
    }
    fields["amplitudes"] = fields["amplitudes"].view(np.complex128)[..., 0]
    return Frame(**fields)
