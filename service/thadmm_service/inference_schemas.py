"""The bodies of the Open Inference Protocol."""

from typing import Annotated, Any, Literal, get_args

from msgspec import Meta, Struct

from thadmm_service.schemas import Choices

Length = Annotated[int, Meta(ge=0)]
OutputName = Literal[
    "counts",
    "angles_deg",
    "std_deg",
    "amplitudes",
    "snr_db",
    "residual_db",
    "status",
    "elevations_deg",
    "elevation_std_deg",
]
OUTPUTS: tuple[OutputName, ...] = get_args(OutputName)


class InputParameters(Struct):
    """With `binary_data_size`, the tensor follows the JSON as little-endian bytes."""

    binary_data_size: Length | None = None


class InferInput(Struct):
    """`data` is flat or nested, in row-major order."""

    name: Literal["snapshots", "noise_power"]
    shape: Annotated[
        list[Length], Meta(max_length=3, description="snapshots: [B, M, 2]; noise_power: [B]")
    ]
    datatype: Literal["FP32", "FP64", "INT16"]
    parameters: InputParameters | None = None
    data: list[float | list[float | list[float]]] | None = None


class OutputParameters(Struct):
    """Overrides the request's `binary_data_output`."""

    binary_data: bool | None = None


class RequestedOutput(Struct):
    """One output to return; with none named, all are."""

    name: OutputName
    parameters: OutputParameters | None = None


class InferParameters(Choices, kw_only=True):
    """The options. A list may also be sent as JSON text.

    Other servers' clients send `priority`, `timeout`, `content_type` and `headers`, which have no
    effect here.
    """

    binary_data_output: bool | None = None
    priority: int | None = None
    timeout: int | None = None
    content_type: str | None = None
    headers: dict[str, Any] | None = None


class InferRequest(Struct, kw_only=True):
    """A batch of snapshots, and perhaps the noise power of each."""

    id: str | None = None
    outputs: Annotated[list[RequestedOutput], Meta(max_length=len(OUTPUTS))] | None = None
    inputs: Annotated[list[InferInput], Meta(min_length=1, max_length=2)]
    parameters: InferParameters | None = None


class TensorInfo(Struct):
    """-1 marks a length that varies."""

    name: str
    datatype: str
    shape: list[int]


class InferOutput(TensorInfo):
    """In JSON, the NaN that pads a field is null."""

    parameters: dict[str, Any] | None = None
    data: list[float | None] | None = None


class InferReply(Struct):
    """The outputs. `parameters.notes`, if present, warns of a calibration for other positions."""

    model_name: str
    model_version: str
    outputs: list[InferOutput]
    id: str | None = None
    parameters: dict[str, str] | None = None


class OptionalInfo(TensorInfo):
    """An input that a request may leave out."""

    optional: bool = True


class ModelMetadata(Struct):
    """A model's tensors."""

    name: str
    versions: list[str]
    platform: str
    inputs: list[TensorInfo]
    outputs: list[TensorInfo]


class ServerMetadata(Struct):
    """The server and the extensions that it speaks."""

    name: str
    version: str
    extensions: list[str]
