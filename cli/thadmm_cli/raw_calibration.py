"""`thadmm calibrate` on raw captures: of a reflector, or of any scene."""

from typing import TYPE_CHECKING, Any

import typer

from thadmm_cli.captures import CAPTURE_FLAGS
from thadmm_cli.command import flag_table, given
from thadmm_cli.console import note, numbers, swept
from thadmm_cli.inputs import READING_FLAGS
from thadmm_cli.processing import Teller

if TYPE_CHECKING:
    from thadmm import Calibration


RAW_FLAGS = flag_table(
    "Raw captures",
    {
        "--config -c FILE": "The files are raw captures or cubes with this profile.",
        "--board -b NAME": "As for 'thadmm points'.",
        "--range-m LIST": "The reflector's range in metres: one, or one per file.",
    },
) | {name: flag for name, flag in CAPTURE_FLAGS.items() if name not in READING_FLAGS}


def self_calibrate(files: list[str], flags: dict[str, Any]) -> "Calibration":
    """From one capture, which may have several files."""
    import thadmm_radar
    from thadmm.captures import parse_channels

    _refuse_others(flags | {"ignore_channels": None})
    if not flags["config"] or flags["range_m"]:
        raise typer.BadParameter("with --self, a raw capture needs --config, and no --range-m")
    board, dead = flags["board"] or flags["model"], flags["ignore_channels"]
    profile = thadmm_radar.read_profile(flags["config"], board)
    ignored = parse_channels(dead, "ignore_channels") if dead else None
    radar = thadmm_radar.Radar(profile, board, ignore_channels=ignored)
    capture = thadmm_radar.Capture(files, profile, board, **given(flags, CAPTURE_FLAGS))
    Teller().tell(radar, capture)
    return thadmm_radar.self_calibrate(radar, capture)


def _refuse_others(flags: dict[str, Any]) -> None:
    for name in given(flags, sorted(flags.keys() - {*RAW_FLAGS, *CAPTURE_FLAGS, "model"})):
        raise typer.BadParameter(f"--{name.replace('_', '-')} does not apply to a raw capture")


def calibrate(
    files: list[str],
    angles: list[str],
    elevations: list[str] | None,
    flags: dict[str, Any],
    *,
    mirror: bool,
    response: str,
) -> tuple["Calibration", int]:
    """The calibration and the number of frames behind it."""
    from thadmm_radar import Capture, calibration_from, find_reflector, read_profile

    _refuse_others(flags)
    if not (flags["config"] and flags["range_m"]):
        raise typer.BadParameter("a raw capture needs --config and --range-m")
    places = {
        "range_m": numbers(flags["range_m"], "--range-m"),
        "azimuth_deg": swept(",".join(angles), "--angles"),
        "elevation_deg": swept(",".join(elevations or ["0"]), "--elevations"),
    }
    if any(len(values) not in (1, len(files)) for values in places.values()):
        raise typer.BadParameter("give one range, angle and elevation, or one for each file")
    board = flags["board"] or flags["model"]
    profile, found = read_profile(flags["config"], board), []
    for number, file in enumerate(files):
        place = {name: values[number % len(values)] for name, values in places.items()}
        capture = Capture(file, profile, board, **given(flags, CAPTURE_FLAGS))
        try:
            seen = find_reflector(capture, profile, board, mirror=mirror, **place)
        finally:
            Teller().tell(capture)
        note(
            f"{file}: the reflector is {seen.snr_db:.0f} dB over the noise at "
            f"{place['range_m'] + seen.range_bias_m:.3f} m, so the range bias is {seen.range_bias_m:.3f} m."
        )
        found.append(seen)
    return calibration_from(found, response=response), sum(len(seen.snapshots) for seen in found)
