"""/v2: the Open Inference Protocol, with its binary tensor extension."""

from typing import Any
from urllib.parse import quote

import msgspec
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray

import thadmm
from thadmm import Estimator, Frame, InputError
from thadmm.errors import spell
from thadmm.estimation.options import Options
from thadmm_service import inference_schemas as protocol
from thadmm_service import tensors
from thadmm_service.bodies import Reply
from thadmm_service.openapi import json_response, operation, probe
from thadmm_service.parsing import convert, query_values
from thadmm_service.refusal import Refusal
from thadmm_service.schemas import Choices
from thadmm_service.state import BatchResponse, Service

_VERSION = "1"

router = APIRouter(tags=["open inference protocol"])


def _model(request: Request) -> Estimator:
    service: Service = request.app.state.service
    model = service.registry.get(request.path_params["name"])
    if request.path_params.get("version", _VERSION) != _VERSION:
        raise Refusal(404, f"model '{model.name}' has version {_VERSION} only")
    return model


async def model_metadata(request: Request) -> Response:
    """A model's inputs and outputs. An input may also be FP64 or INT16."""
    model = _model(request)
    inputs = [
        protocol.TensorInfo("snapshots", "FP32", [-1, model.array.size, 2]),
        protocol.OptionalInfo("noise_power", "FP32", [-1]),
    ]
    outputs = [
        protocol.TensorInfo(name, tensors.datatype(x), [-1, -1, 2][: x.ndim])
        for name, x in tensors.outputs_of(model.empty_frame(0, Options())).items()
    ]
    return json_response(protocol.ModelMetadata(model.name, [_VERSION], "thadmm", inputs, outputs))


async def model_ready(request: Request) -> Response:
    """200 if the model is loaded."""
    return json_response({"name": _model(request).name, "ready": True})


async def infer(request: Request) -> Response:
    """Estimate a batch. With the header Inference-Header-Content-Length, binary tensors follow
    that many bytes of JSON, in the request and in the reply."""
    service: Service = request.app.state.service
    model = _model(request)

    async def answer(body: bytes) -> Reply:
        declared, query = request.headers.get(tensors.HEADER_LENGTH), request.query_params
        asked, snapshots, options, binary = await service.batches.run(
            _open, service, model, body, declared, query_values(query)
        )
        frame = model.empty_frame(len(snapshots), options)

        def work(chunk: slice) -> None:
            model.estimate_into(snapshots[chunk], options, frame[chunk], chunk.start)

        await service.in_chunks(request, model, len(snapshots), work)
        notes = list(map(spell, service.registry.notes(model, options)))
        reply = await service.batches.run(_reply, model, frame, asked, binary, notes)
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


_INFER = operation(
    protocol.InferReply, body=protocol.InferRequest, query=Choices, binary=True, binary_reply=True
)
for _path in "/v2/models/{name}", "/v2/models/{name}/versions/{version}":
    router.get(_path, **operation(protocol.ModelMetadata))(model_metadata)
    probe(router, f"{_path}/ready", dict[str, str | bool])(model_ready)
    router.post(f"{_path}/infer", **_INFER)(infer)


def _open(
    service: Service, model: Estimator, body: bytes, declared: str | None, query: dict[str, Any]
) -> tuple[tensors.LazyRequest, NDArray[Any], Options, bool]:
    """The request, its snapshots as (B, M, 2), its options, and whether to reply in binary."""
    asked, attached = tensors.split(body, declared, "ignore_channels" in query)
    shapes = {tensor.name: tensor.shape for tensor in asked.inputs}
    if "snapshots" not in shapes or len(shapes) < len(asked.inputs):
        raise InputError("the inputs must be snapshots and, if it is known, noise_power")
    shape = shapes["snapshots"]
    if shape[2:] != [2]:
        raise InputError(f"snapshots must have shape [B, {model.array.size}, 2], not {shape}")
    service.registry.check_length(model, shape[1])
    service.check_batch(shape[0])
    if shapes.get("noise_power", []) not in ([], [1], shape[:1], [shape[0], 1]):
        raise InputError(
            f"noise_power must have shape [{shape[0]}], one for each snapshot, or [1], "
            f"not {shapes['noise_power']}"
        )
    for output in asked.outputs or ():
        if output.name.startswith("elevation") and not model.planar:
            raise InputError(f"model '{model.name}' is linear, so it has no {output.name}")

    inputs = tensors.read_inputs(asked, attached)
    parameters = convert(query | (asked.parameters or {}), protocol.InferParameters)
    values = parameters.given()
    if (levels := inputs.get("noise_power")) is not None:
        if "noise_power" in values:
            raise InputError("noise_power is both an input and a parameter; send one of them")
        if len(levels):
            values["noise_power"] = levels if len(levels) > 1 else float(levels[0])
    options = service.registry.options(model, values)
    options.check_rows(shape[0])
    return asked, inputs["snapshots"].reshape(shape), options, bool(parameters.binary_data_output)


def _reply(
    model: Estimator, frame: Frame, asked: tensors.LazyRequest, binary: bool, notes: list[str]
) -> Reply:
    fields: dict[str, Any] = {"model_name": model.name, "model_version": _VERSION}
    if asked.id is not None:
        fields["id"] = asked.id
    if notes:
        fields["parameters"] = {"notes": "\n".join(notes)}
    fields["outputs"], attached = tensors.write_outputs(frame, asked.outputs, binary)
    head = msgspec.json.encode(fields)
    if not attached:
        return Reply([head])
    headers = {tensors.HEADER_LENGTH: str(len(head))}
    return Reply([head, *attached], "application/octet-stream", headers)
