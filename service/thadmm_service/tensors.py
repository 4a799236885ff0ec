"""Between the tensors of the Open Inference Protocol and NumPy."""

import math
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from thadmm import Frame, InputError
from thadmm_service import inference_schemas as protocol
from thadmm_service.parsing import decode, decode_with_gaps
from thadmm_service.refusal import Refusal

HEADER_LENGTH = "Inference-Header-Content-Length"
_DTYPES = {"FP32": "<f4", "FP64": "<f8", "INT16": "<i2"}
# Bytes parsed or values written at once. A call holds the GIL, so this is chosen to keep it short.
_ITEMS_PER_CALL = 2**15


class _Input(protocol.InferInput):
    data: msgspec.Raw = msgspec.field(default_factory=msgspec.Raw)  # type: ignore[assignment]


class LazyRequest(protocol.InferRequest, kw_only=True):
    """A request whose tensors and options are not parsed yet."""

    inputs: Annotated[list[_Input], msgspec.Meta(min_length=1, max_length=2)]  # type: ignore[assignment]
    parameters: dict[str, Any] | None = None  # type: ignore[assignment]


def split(body: bytes, declared: str | None, gaps: bool) -> tuple[LazyRequest, memoryview]:
    """The request, and the bytes that follow its `declared` length."""
    if declared is not None and not (
        declared.isdecimal() and len(declared) < 19 and int(declared) <= len(body)
    ):
        raise Refusal(400, f"{HEADER_LENGTH} must be the length of the JSON, at most {len(body)}")
    end = len(body) if declared is None else int(declared)
    return decode_with_gaps(body[:end], LazyRequest, gaps), memoryview(body)[end:]


def read_inputs(request: LazyRequest, attached: memoryview) -> dict[str, NDArray[Any]]:
    """Each input's values, flat. The binary ones follow one another in `attached`."""
    sizes = [t.parameters.binary_data_size if t.parameters else None for t in request.inputs]
    complete = sum(filter(None, sizes)) == len(attached)
    inputs: dict[str, NDArray[Any]] = {}
    at = 0
    for tensor, size in zip(request.inputs, sizes, strict=True):
        dtype, count = np.dtype(_DTYPES[tensor.datatype]), math.prod(tensor.shape)
        if complete and size is None and len(tensor.data):
            values = _numbers(bytes(tensor.data), count, tensor.name)
            whole = (values == np.rint(values)) & (values >= -(2**15)) & (values < 2**15)
            if tensor.datatype == "INT16" and not whole.all():
                raise InputError("INT16 data must be whole numbers from -32768 to 32767")
        elif complete and size == count * dtype.itemsize:
            values = np.frombuffer(attached[at : (at := at + size)], dtype)
        else:
            raise InputError(
                f"{tensor.name}: shape {tensor.shape} of {tensor.datatype} needs data, or "
                f"{count * dtype.itemsize} bytes; binary_data_size is {size} and {len(attached)} "
                "bytes follow the JSON"
            )
        inputs[tensor.name] = values
    return inputs


def _numbers(text: bytes, count: int, name: str) -> NDArray[np.float64]:
    """The values of a JSON array at any nesting; null is NaN."""
    flat, blocks, start = text.translate(None, b"[]"), [np.empty(0)], 0
    while start < len(flat):
        stop = stop if (stop := flat.find(b",", start + _ITEMS_PER_CALL)) >= 0 else len(flat)
        block = decode(b"[" + flat[start:stop] + b"]", list[float | None], "$.data")
        blocks.append(np.array(block, np.float64))
        start = stop + 1
    values = np.concatenate(blocks)
    if len(values) != count or not text.startswith(b"["):
        raise InputError(
            f"{name}: data must be a list of {count} numbers to fill the shape, not {len(values)}"
        )
    return values


def outputs_of(frame: Frame) -> dict[protocol.OutputName, NDArray[Any]]:
    """A frame's tensors by name. A linear model's has no elevations."""
    special = {
        "amplitudes": frame.amplitudes[..., None].view(np.float64),
        "status": frame.status_codes,
    }
    tensors = ((n, special[n] if n in special else getattr(frame, n)) for n in protocol.OUTPUTS)
    return {name: tensor for name, tensor in tensors if tensor is not None}


def datatype(tensor: NDArray[Any]) -> str:
    """The protocol's name for an output's type."""
    return "INT64" if tensor.dtype.kind == "i" else "FP64"


def write_outputs(
    frame: Frame, wanted: list[protocol.RequestedOutput] | None, binary: bool
) -> tuple[list[dict[str, Any]], list[memoryview]]:
    """The entries of a reply's `outputs`, by default all, and the bytes that follow its JSON."""
    tensors, outputs, attached = outputs_of(frame), [], []
    for asked in wanted or [protocol.RequestedOutput(name) for name in tensors]:
        tensor = tensors[asked.name]
        output = {"name": asked.name, "datatype": datatype(tensor), "shape": tensor.shape}
        own = asked.parameters.binary_data if asked.parameters else None
        flat = tensor.ravel()
        if binary if own is None else own:
            attached.append(flat.view(np.uint8).data)
            outputs.append({**output, "parameters": {"binary_data_size": tensor.nbytes}})
        else:
            blocks = (
                flat[at : at + _ITEMS_PER_CALL].tolist()
                for at in range(0, len(flat), _ITEMS_PER_CALL)
            )
            data = b"[%b]" % b",".join(msgspec.json.encode(block)[1:-1] for block in blocks)
            outputs.append({**output, "data": msgspec.Raw(data)})
    return outputs, attached
