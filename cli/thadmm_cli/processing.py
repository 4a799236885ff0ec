"""What `thadmm points` and `thadmm live` share: the flags of a `Pipeline`, and what it has to say."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from thadmm_cli.command import flag_table, given
from thadmm_cli.console import as_flags, counted, note, numbers

if TYPE_CHECKING:
    from thadmm_radar import Pipeline, Profile, Radar

ROBOT = "On a robot"
_DETECTION = {
    "--cfar-false-alarm CHANCE": "That noise in one range-Doppler cell is detected. [default: 1e-6]",
    "--remove-static": "Subtract what does not move.",
    "--dense": "Give points for every cell over the threshold.",
    "--max-cells N": "The most cells of a frame that get angles. "
    "[default: 1/16 of the map, at least 1024]",
    "--only-ok": "Keep only the points whose status is ok.",
    "--keep-ghosts": "Keep multipath ghosts and mirror images; --only-ok overrules it.",
    "--min-range-m METRES": "Leave out what is nearer.",
    "--max-range-m METRES": "Leave out what is further.",
    "--unfold/--no-unfold": "Report speeds beyond the Doppler span where the array can tell. "
    "[default: unfold]",
}
_ANGLES = {
    "--calibration FILE": "From 'thadmm calibrate', or TI's calibrateResults*.mat; by default the "
    "profile's line.",
    "--ignore-channels LIST": "Broken channels, each as TX * receivers + RX from 0, such as 2,6,10.",
    "--array-error-db DB": "Drop points that explain less of their cell's energy. "
    "[default: the calibration's, or -18]",
    "--max-targets N": "The most points per cell.",
    "--mirror": "Negate both angles, as for a board upside down.",
    "--self-calibrate/--no-self-calibrate": "Without a calibration, find the gains from the "
    "frames. [default: do so]",
    "--url URL": "Have the service that runs here estimate the angles.",
    "--api-key KEY": "With --url.",
}
_POSE = {
    "--mount X,Y,Z,ROLL,PITCH,YAW": "The radar's pose on its carrier, in metres and degrees. A "
    "positive pitch looks down.",
    "--min-z-m METRES": "Leave out what lies lower.",
    "--max-z-m METRES": "Leave out what lies higher.",
}
PIPELINE_FLAGS = (
    flag_table(None, {"--strict": "Make a warning an error."})
    | flag_table("Detection", _DETECTION)
    | flag_table("Angles", _ANGLES, api_key={"envvar": "THADMM_API_KEY"})
    | flag_table(ROBOT, _POSE)
)
_RADAR_KEYWORDS = PIPELINE_FLAGS.keys() - {"strict", "self_calibrate", "url", "api_key"}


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

    options = given(flags, _RADAR_KEYWORDS)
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
