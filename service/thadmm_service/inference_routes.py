"""/v2: the Open Inference Protocol, with its binary tensor extension."""

import math
from typing import Annotated, Any, get_args
from urllib.parse import quote

import msgspec
import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray

import thadmm
from thadmm import Estimator, Frame, InputError
from thadmm.estimation.options import Options
from thadmm_service import inference_schemas as protocol
from thadmm_service.openapi import json_response, operation, probe
from thadmm_service.parsing import convert, decode, query_values
from thadmm_service.refusal import Refusal
from thadmm_service.schemas import Choices
from thadmm_service.state import BatchResponse, Reply, Service

HEADER_LENGTH = "Inference-Header-Content-Length"
_DTYPES = {"FP32": "<f4", "FP64": "<f8", "INT16": "<i2"}
_VERSION = "1"
_BLOCK = (
    2**15
)  # Bytes or values per call, where one call on everything would hold the GIL for long.

router = APIRouter(tags=["open inference protocol"])


class _LazyInput(protocol.InputHead, kw_only=True):
    data: msgspec.Raw = msgspec.field(default_factory=msgspec.Raw)


class _LazyRequest(protocol.RequestHead, kw_only=True):
    inputs: Annotated[list[_LazyInput], msgspec.Meta(min_length=1, max_length=1)]
    parameters: dict[str, Any] | None = None


def _model(request: Request) -> Estimator:
    service: Service = request.app.state.service
    model = service.registry.get(request.path_params["name"])
    if request.path_params.get("version", _VERSION) != _VERSION:
        raise Refusal(404, f"model '{model.name}' has version {_VERSION} only")
    return model


async def model_metadata(request: Request) -> Response:
    """A model's input and outputs. The input may also be FP64 or INT16."""
    model = _model(request)
    outputs = _tensors(model.fitter.empty_frame(0, Options()))
    return json_response(
        protocol.ModelMetadata(
            model.name,
            [_VERSION],
            "thadmm",
            [protocol.TensorInfo("snapshots", "FP32", [-1, model.array.size, 2])],
            [
                protocol.TensorInfo(name, _datatype(x), [-1, -1, 2][: x.ndim])
                for name, x in outputs.items()
            ],
        )
    )


async def model_ready(request: Request) -> Response:
    """200 if the model is loaded."""
    return json_response({"name": _model(request).name, "ready": True})


async def infer(request: Request) -> Response:
    """Estimate a batch. With the header Inference-Header-Content-Length, binary tensors follow
    that many bytes of JSON, in the request and in the reply."""
    service: Service = request.app.state.service
    model = _model(request)

    async def answer(body: bytes) -> Reply:
        declared = request.headers.get(HEADER_LENGTH)
        asked, snapshots = await service.batches.run(_open, service, model, body, declared)
        parameters = convert(
            query_values(request.query_params) | (asked.parameters or {}), protocol.InferParameters
        )
        options = service.registry.options(model, parameters.given())
        frame = model.fitter.empty_frame(len(snapshots), options)

        def work(rows: slice) -> None:
            model.estimate_into(snapshots[rows], options, frame[rows], rows.start)

        await service.in_chunks(request, model, len(snapshots), work)
        reply = await service.batches.run(
            _reply, model, frame, asked, bool(parameters.binary_data_output)
        )
        # A path must name a model. This tells a client that meant the default whether it still is.
        reply.headers["x-default-model"] = quote(service.registry.default, safe="")
        return reply

    return BatchResponse(service, request, answer)


@router.get("/v2", **operation(protocol.ServerMetadata))
async def server_metadata() -> Response:
    """The server's name, version and extensions."""
    return json_response(
        protocol.ServerMetadata("thadmm", thadmm.__version__, ["binary_tensor_data"])
    )


for _path, _names in [
    ("/v2/models/{name}", ["name"]),
    ("/v2/models/{name}/versions/{version}", ["name", "version"]),
]:
    router.get(_path, **operation(protocol.ModelMetadata, path=_names))(model_metadata)
    probe(router, f"{_path}/ready", dict[str, str | bool], _names)(model_ready)
    router.post(
        f"{_path}/infer",
        **operation(
            protocol.InferReply,
            body=protocol.InferRequest,
            query=Choices,
            path=_names,
            binary=True,
            binary_reply=True,
        ),
    )(infer)


def _open(
    service: Service, model: Estimator, body: bytes, declared: str | None
) -> tuple[_LazyRequest, NDArray[Any]]:
    """The request, and its snapshots as (B, M, 2)."""
    if declared is not None and not (
        declared.isdecimal() and len(declared) < 19 and int(declared) <= len(body)
    ):
        raise Refusal(400, f"{HEADER_LENGTH} must be the length of the JSON, at most {len(body)}")
    split = len(body) if declared is None else int(declared)
    asked = decode(body[:split], _LazyRequest)
    tensor, attached = asked.inputs[0], memoryview(body)[split:]
    if tensor.shape[2] != 2:
        raise InputError(
            f"snapshots must have shape [B, {model.array.size}, 2], not {tensor.shape}"
        )
    service.registry.check_length(model, tensor.shape[1])
    service.check_batch(tensor.shape[0])
    dtype, count = np.dtype(_DTYPES[tensor.datatype]), math.prod(tensor.shape)
    size = tensor.parameters.binary_data_size if tensor.parameters else None
    if size is None and not attached and len(tensor.data):
        values = _numbers(bytes(tensor.data), count)
        whole = (values == np.rint(values)) & (values >= -(2**15)) & (values < 2**15)
        if tensor.datatype == "INT16" and not whole.all():
            raise InputError("INT16 data must be whole numbers from -32768 to 32767")
    elif size == len(attached) == count * dtype.itemsize:
        values = np.frombuffer(attached, dtype)
    else:
        raise InputError(
            f"shape {tensor.shape} of {tensor.datatype} needs data, or {count * dtype.itemsize} bytes; "
            f"binary_data_size is {size} and {len(attached)} bytes follow the JSON"
        )
    return asked, values.reshape(tensor.shape)


def _numbers(text: bytes, count: int) -> NDArray[np.float64]:
    """The values of a JSON array at any nesting."""
    flat, blocks, start = text.translate(None, b"[]"), [np.empty(0)], 0
    while start < len(flat):
        stop = stop if (stop := flat.find(b",", start + _BLOCK)) >= 0 else len(flat)
        blocks.append(np.array(decode(b"[" + flat[start:stop] + b"]", list[float], "$.data")))
        start = stop + 1
    values = np.concatenate(blocks)
    if len(values) != count or not text.startswith(b"["):
        raise InputError(
            f"data must be a list of {count} numbers to fill the shape, not {len(values)}"
        )
    return values


def _tensors(frame: Frame) -> dict[str, NDArray[Any]]:
    tensors = {name: getattr(frame, name) for name in get_args(protocol.OutputName)}
    return tensors | {"amplitudes": frame.amplitudes[..., None].view(np.float64)}


def _datatype(tensor: NDArray[Any]) -> str:
    return "INT64" if tensor.dtype.kind == "i" else "FP64"


def _reply(model: Estimator, frame: Frame, asked: _LazyRequest, binary: bool) -> Reply:
    tensors, outputs, attached = _tensors(frame), [], []
    for wanted in asked.outputs or [
        protocol.RequestedOutput(name) for name in get_args(protocol.OutputName)
    ]:
        tensor = tensors[wanted.name]
        output: dict[str, Any] = {
            "name": wanted.name,
            "datatype": _datatype(tensor),
            "shape": tensor.shape,
        }
        own = wanted.parameters.binary_data if wanted.parameters else None
        flat = tensor.ravel()
        if binary if own is None else own:
            attached.append(flat.view(np.uint8).data)
            output["parameters"] = {"binary_data_size": tensor.nbytes}
        else:
            blocks = (
                flat[start : start + _BLOCK].tolist() for start in range(0, len(flat), _BLOCK)
            )
            output["data"] = msgspec.Raw(
                b"[%b]" % b",".join(msgspec.json.encode(b)[1:-1] for b in blocks)
            )
        outputs.append(output)
    echo = {} if asked.id is None else {"id": asked.id}
    head = msgspec.json.encode(
        {"model_name": model.name, "model_version": _VERSION, **echo, "outputs": outputs}
    )
    if not attached:
        return Reply([head])
    return Reply([head, *attached], "application/octet-stream", {HEADER_LENGTH: str(len(head))})
