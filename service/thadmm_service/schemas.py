"""The JSON bodies. These types both check requests and describe them in the OpenAPI document."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

Pair = Annotated[list[float], Meta(min_length=2, max_length=2, description="[re, im]")]
Snapshot = Annotated[list[Pair], Meta(description="One sample per channel")]
Angle = Annotated[float, Meta(ge=-90, le=90)]


class CalibrationFile(Struct):
    """What `thadmm calibrate` writes."""

    gains: list[Pair]
    format_version: int = 1


class Choices(Struct, forbid_unknown_fields=True, kw_only=True):
    """The options of an estimate; null stands for the default."""

    max_targets: Annotated[int, Meta(ge=1, description="Default: the model's")] | None = None
    false_alarm: Annotated[float, Meta(gt=0, lt=1, description="Default 0.01")] | None = None
    dynamic_range_db: Annotated[float, Meta(ge=0, description="Default 25")] | None = None
    refine: Annotated[bool, Meta(description="Default true")] | None = None
    mirror: Annotated[bool, Meta(description="Default false")] | None = None
    calibration: list[Pair] | CalibrationFile | None = None
    fov_deg: (
        Annotated[list[Angle], Meta(min_length=2, max_length=2, description="[low, high]")] | None
    ) = None

    def given(self) -> dict[str, Any]:
        """The options that are set, as the core takes them."""
        values = {n: v for n in Choices.__struct_fields__ if (v := getattr(self, n)) is not None}
        if isinstance(file := self.calibration, CalibrationFile):
            values["calibration"] = {"gains": file.gains, "format_version": file.format_version}
        return values


class DoaChoices(Choices, kw_only=True):
    """The options, the model, and whether to add the spectrum."""

    model: Annotated[str, Meta(description="A name from /v1/models")] | None = None
    spectrum: bool | None = None

    def fill_from(self, query: "DoaChoices") -> None:
        """Take from the query what the body does not set."""
        for name in DoaChoices.__struct_fields__:
            if getattr(self, name) is None:
                setattr(self, name, getattr(query, name))


class DoaRequest(DoaChoices, kw_only=True):
    """One snapshot."""

    snapshot: Snapshot


class BatchRequest(DoaChoices, kw_only=True):
    """Several snapshots with the same options."""

    snapshots: list[Snapshot]


class BatchQuery(DoaChoices, kw_only=True):
    """The query of a batch: the options, and what settles a file that does not explain itself."""

    sample_format: Literal["complex64", "complex128", "int16-iq", "int16-qi"] | None = None
    file_channels: Annotated[int, Meta(ge=1, le=2**31)] | None = None
    variable: str | None = None
    channels: Annotated[str, Meta(description="Such as 0,1,4-7")] | None = None
    layout: Literal["rows", "columns"] | None = None
    iq: Literal["alternating", "blocks", "real"] | None = None
    decimal: Literal["point", "comma"] | None = None
    row: Annotated[int, Meta(ge=0, description="Estimate this snapshot only")] | None = None


class DoaReply(Struct):
    """The targets, strongest first. The last three fields come with `spectrum: true`."""

    model: str
    angles_deg: list[float]
    std_deg: list[float | None]
    amplitudes: list[Pair]
    snr_db: list[float | None]
    residual_db: float | None
    spectrum: list[Pair] | None = None
    spectrum_angles_deg: list[float | None] | None = None
    beamformer: list[Pair] | None = None


class BatchReply(Struct):
    """One result per snapshot, in order. `notes` say what was assumed or left out in a file."""

    results: list[DoaReply]
    notes: list[str] | None = None


class Limits(Struct):
    """The most that one request may hold."""

    max_body_bytes: int
    max_batch: int


class ModelInfo(Struct):
    """A loaded model. `resolution_deg` is one Rayleigh width at broadside."""

    name: str
    elements: int
    positions: list[float]
    spacing: float
    fov_deg: list[float]
    resolution_deg: float
    max_targets: int
    network: str
    layers: int
    grid_size: int
    calibrated: bool
    limits: Limits


class ModelList(Struct):
    """The loaded models."""

    default: str
    models: list[ModelInfo]


class Live(Struct):
    """The process answers. KServe's client reads `live`."""

    status: str = "live"
    live: bool = True


class Ready(Struct):
    """Every model is warmed up. KServe's client reads `ready`."""

    status: str = "ready"
    ready: bool = True


class Error(Struct):
    """What is wrong, and how to mend it."""

    error: str
