"""The JSON bodies. These types both check requests and describe them in the OpenAPI document."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import Meta, Struct, defstruct

from thadmm import InputError
from thadmm.arrays.calibration_files import TI_COMMAND, parse_ti_line
from thadmm.captures import CHOICES
from thadmm.captures.saved import Saved
from thadmm.errors import spell
from thadmm.estimation.options import OPTIONS, Option
from thadmm.estimation.results import STATUSES

Pair = Annotated[list[float], Meta(min_length=2, max_length=2, description="[re, im]")]
Sample = Annotated[
    list[float | None],
    Meta(min_length=2, max_length=2, description="[re, im]; null in an ignored channel only"),
]
Snapshot = Annotated[list[Sample], Meta(description="One sample per channel")]
_Angle = Annotated[float, Meta(ge=-90, le=90)]

# What JSON may hold for each kind of option. The core checks the values.
_JSON_TYPES: dict[str, Any] = {
    "count": Annotated[int, Meta(ge=1)],
    "number": float,
    "switch": bool,
    "interval": Annotated[list[_Angle], Meta(min_length=2, max_length=2)],
    "channels": list[int],
    "levels": float | list[float],
    "calibration": list[Pair] | dict[str, Any] | str,
}


def _field(option: Option) -> tuple[str, Any, None]:
    text = spell(option.help)
    if option.kind == "calibration":
        text = f"Gains as [re, im], a calibration file's object, or TI's {TI_COMMAND} line."
    elif isinstance(option.default, int | float):
        text += f" Default: {str(option.default).lower()}."
    return option.name, Annotated[_JSON_TYPES[option.kind] | None, Meta(description=text)], None


# These come from the core's declarations, which a type checker cannot follow.
if TYPE_CHECKING:
    Status = str
    Format = str
    Layout = str
    Iq = str
    Decimal = str
    Unsigned = str

    class _Options(Struct):
        ignore_channels: list[int] | None = None

else:
    Status = Literal[STATUSES]
    Format, Layout, Iq, Decimal, Unsigned = (
        Literal[CHOICES[name]] for name in ("sample_format", "layout", "iq", "decimal", "unsigned")
    )
    _Options = defstruct("_Options", map(_field, OPTIONS.values()), kw_only=True)


class Choices(_Options, forbid_unknown_fields=True, kw_only=True):
    """The options of an estimate; null stands for the default."""

    def given(self) -> dict[str, Any]:
        """The options that are set, as the core takes them."""
        values = {name: value for name in OPTIONS if (value := getattr(self, name)) is not None}
        if isinstance(text := values.get("calibration"), str):  # The core would take it for a path.
            if TI_COMMAND.lower() not in text.lower():
                raise InputError(
                    "`calibration` must be the gains, a calibration file's content or a "
                    f"{TI_COMMAND} line, not a path"
                )
            values["calibration"] = parse_ti_line(text)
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

    def give_way_to(self, query: "DoaChoices") -> list[str]:
        """For an uploaded file: take all that the query sets, and say what became of the file's."""
        names = ["model", *OPTIONS]
        saved = Saved({n: value for n in names if (value := getattr(self, n)) is not None})
        _, notes = saved.merged({name: getattr(query, name) for name in names})
        for name in DoaChoices.__struct_fields__:
            if (value := getattr(query, name)) is not None:
                setattr(self, name, value)
        return [f"the file: {note}" for note in notes]


class DoaRequest(DoaChoices, kw_only=True):
    """One snapshot."""

    snapshot: Snapshot


class BatchRequest(DoaChoices, kw_only=True):
    """Several snapshots with the same options, but for `noise_power`, which may be a list."""

    snapshots: list[Snapshot]


class BatchQuery(DoaChoices, kw_only=True):
    """The query of a batch: the options, and what settles a file that does not explain itself."""

    sample_format: Format | None = None
    file_channels: Annotated[int, Meta(ge=1, le=2**31)] | None = None
    variable: str | None = None
    channels: Annotated[str, Meta(description="Such as 0,1,4-7")] | None = None
    layout: Layout | None = None
    iq: Iq | None = None
    decimal: Decimal | None = None
    unsigned: Unsigned | None = None
    row: Annotated[int, Meta(ge=0, description="Estimate this snapshot only")] | None = None


class DoaReply(Struct):
    """The targets, strongest first.

    Elevations come from planar models only, `why_empty` where there is no target, and the
    spectrum, its angles and the beamformer with `spectrum: true`. That also brings `hidden`, if the
    array-error limit left out something well over the noise.
    """

    model: str
    angles_deg: list[float]
    std_deg: list[float | None]
    amplitudes: list[Pair]
    snr_db: list[float | None]
    residual_db: float | None
    status: Status
    elevations_deg: list[float | None] | None = None
    elevation_std_deg: list[float | None] | None = None
    why_empty: str | None = None
    notes: list[str] | None = None
    spectrum: list[Pair] | None = None
    spectrum_angles_deg: list[float | None] | None = None
    spectrum_elevations_deg: list[float | None] | None = None
    beamformer: list[Pair] | None = None
    hidden: str | None = None


class BatchReply(Struct):
    """One result per snapshot, in order. `notes` say what was assumed or left out in a file."""

    results: list[DoaReply]
    notes: list[str] | None = None


class Limits(Struct):
    """The most that one request may hold."""

    max_body_bytes: int
    max_batch: int


class ModelInfo(Struct):
    """A loaded model. `resolution_deg` is one beam width, straight ahead.

    A planar model's positions are [x, z], and it alone has the fields after `aliases`.
    """

    name: str
    elements: int
    positions: list[float | list[float]]
    spacing: float
    fov_deg: list[float]
    resolution_deg: float
    max_targets: int
    network: str
    layers: int
    grid_size: int
    calibrated: bool
    limits: Limits
    engine: str
    layout: str
    aliases: list[str]
    elevation_fov_deg: list[float] | None = None
    elevation_resolution_deg: float | None = None
    grid_shape: list[int] | None = None
    signs: list[float] | None = None


class ModelList(Struct):
    """The loaded models."""

    default: str
    models: list[ModelInfo]


class Live(Struct):
    """The process answers. KServe's client reads `live`."""

    status: str = "live"
    live: bool = True


class Ready(Struct):
    """The service is warmed up. KServe's client reads `ready`."""

    status: str = "ready"
    ready: bool = True


class Error(Struct):
    """What is wrong, and how to mend it."""

    error: str
