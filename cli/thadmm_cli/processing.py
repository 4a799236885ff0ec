"""What `thadmm points` and `thadmm live` share: the flags of a `Pipeline`, and what it has to say."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from thadmm_cli.console import as_flags, counted, note, numbers

if TYPE_CHECKING:
    from thadmm_radar import Pipeline, Profile, Radar

_DETECTION, _ANGLES, ROBOT = "Detection", "Angles", "On a robot"


def flag(heading: str | None, metavar: str | None, text: str, *names: str) -> Any:
    """An option that --help lists under this heading."""
    return Option(*names, help=text, metavar=metavar, rich_help_panel=heading)


# The keywords of `Radar`.
_RADAR_FLAGS = {
    "cfar_false_alarm": Annotated[
        float | None,
        flag(
            _DETECTION,
            "CHANCE",
            "That noise in one range-Doppler cell is detected. [default: 1e-6]",
        ),
    ],
    "remove_static": Annotated[
        bool | None, flag(_DETECTION, None, "Subtract what does not move.", "--remove-static")
    ],
    "dense": Annotated[
        bool | None,
        flag(_DETECTION, None, "Give points for every cell over the threshold.", "--dense"),
    ],
    "max_cells": Annotated[
        int | None,
        flag(
            _DETECTION,
            "N",
            "The most cells of a frame that get angles. [default: 1/16 of the map, at least 1024]",
        ),
    ],
    "only_ok": Annotated[
        bool | None,
        flag(_DETECTION, None, "Keep only the points whose status is ok.", "--only-ok"),
    ],
    "keep_ghosts": Annotated[
        bool | None,
        flag(_DETECTION, None, "Keep multipath ghosts and mirror images.", "--keep-ghosts"),
    ],
    "min_range_m": Annotated[float | None, flag(_DETECTION, "METRES", "Leave out what is nearer.")],
    "max_range_m": Annotated[
        float | None, flag(_DETECTION, "METRES", "Leave out what is further.")
    ],
    "unfold": Annotated[
        bool | None,
        flag(
            _DETECTION,
            None,
            "Report speeds beyond the Doppler span where the array can tell. [default: unfold]",
        ),
    ],
    "calibration": Annotated[
        Path | None,
        flag(
            _ANGLES,
            "FILE",
            "From 'thadmm calibrate', or TI's calibrateResults*.mat; by default the profile's line.",
        ),
    ],
    "ignore_channels": Annotated[
        str | None,
        flag(
            _ANGLES, "LIST", "Broken channels, each as TX * receivers + RX from 0, such as 2,6,10."
        ),
    ],
    "array_error_db": Annotated[
        float | None,
        flag(
            _ANGLES,
            "DB",
            "Drop points that explain less of their cell's energy. [default: the calibration's, or -18]",
        ),
    ],
    "max_targets": Annotated[int | None, flag(_ANGLES, "N", "The most points per cell.")],
    "mirror": Annotated[
        bool | None,
        flag(_ANGLES, None, "Negate both angles, as for a board upside down.", "--mirror"),
    ],
    "mount": Annotated[
        str | None,
        flag(
            ROBOT,
            "X,Y,Z,ROLL,PITCH,YAW",
            "The radar's pose on its carrier, in metres and degrees. A positive pitch looks down.",
        ),
    ],
    "min_z_m": Annotated[float | None, flag(ROBOT, "METRES", "Leave out what lies lower.")],
    "max_z_m": Annotated[float | None, flag(ROBOT, "METRES", "Leave out what lies higher.")],
}
PIPELINE_FLAGS = {
    "strict": Annotated[bool | None, flag(None, None, "Make a warning an error.", "--strict")],
    **_RADAR_FLAGS,
    "self_calibrate": Annotated[
        bool | None,
        flag(
            _ANGLES, None, "Without a calibration, find the gains from the frames. [default: do so]"
        ),
    ],
    "url": Annotated[
        str | None,
        flag(_ANGLES, "URL", "Have the service that runs here estimate the angles.", "--url"),
    ],
    "api_key": Annotated[
        str | None,
        Option(envvar="THADMM_API_KEY", metavar="KEY", help="With --url.", rich_help_panel=_ANGLES),
    ],
}


def open_pipeline(
    stack: ExitStack,
    profile: "Profile",
    board: str | None,
    flags: dict[str, Any],
    *,
    background: bool = False,
) -> "Pipeline":
    """From the `PIPELINE_FLAGS`. The `stack` closes the connection to a service."""
    from thadmm.captures import parse_channels
    from thadmm_radar import Pipeline, Radar

    options = {name: flags[name] for name in _RADAR_FLAGS if flags[name] is not None}
    if "ignore_channels" in options:
        options["ignore_channels"] = parse_channels(options["ignore_channels"], "ignore_channels")
    if "mount" in options:
        options["mount"] = numbers(options["mount"], "--mount")
    client = _connect(stack, flags["url"], flags["api_key"]) if flags["url"] else None
    radar = Radar(profile, board, client=client, **options)
    return Pipeline(
        radar, self_calibrate=flags["self_calibrate"] is not False, background=background
    )


def describe(radar: "Radar") -> str:
    """The setup in two lines, so that a wrong one can be seen."""
    from thadmm_radar.profiles.device import names

    profile = radar.profile
    return (
        f"{radar.antennas.board.name} ({names(profile.transmitters)}), in bins of "
        f"{profile.range_bin_m:.3g} m and {profile.velocity_bin_mps:.3g} m/s.\n"
        f"The Doppler span is +-{profile.velocity_bin_mps * profile.loops / 2:.3g} m/s, and the "
        f"false-alarm rate {radar.cfar_false_alarm:g} per cell."
    )


class Teller:
    """Prints each note and warning once."""

    def __init__(self, *, strict: bool | None = False) -> None:
        self._strict, self._told, self._warnings = strict, set[str](), 0

    def tell(self, *sources: Any) -> None:
        """What is new in the `notes` and `warnings` of these. If strict, a warning is an error."""
        from thadmm import InputError

        for source in sources:
            name = f"{source.name}: " if hasattr(source, "name") else ""
            for kind, remarks in ("", source.notes), ("warning: ", source.warnings):
                for remark in [one for one in remarks if one not in self._told]:
                    self._told.add(remark)
                    note(as_flags(f"{name}{kind}{remark}"))
                    self._warnings += bool(kind)
        if self._warnings and self._strict:
            raise InputError("`strict` makes a warning an error")

    @property
    def closing(self) -> str:
        """The end of the closing line."""
        if not self._warnings:
            return "."
        return f", with {counted(self._warnings, 'warning')} above, so they may be wrong."


def _connect(stack: ExitStack, url: str, api_key: str | None) -> Any:
    """A client whose errors end the command with one line."""
    from thadmm import ThadmmError
    from thadmm.support.extras import require

    require("thadmm_client", "--url")
    import thadmm_client

    def translate(_kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, thadmm_client.ClientError):
            raise ThadmmError(f"the service at --url: {error}") from None

    stack.push(translate)
    return stack.enter_context(thadmm_client.Client(url, api_key=api_key))
