"""The raw captures that `thadmm simulate` writes, each with its profile."""

import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from thadmm_cli.command import flag_table
from thadmm_cli.console import as_flags, counted, note, numbers, print_table, progress_bar
from thadmm_cli.outputs import check_outputs

if TYPE_CHECKING:
    from thadmm_radar import Room, Target
    from thadmm_radar.antennas import Antennas

_MARK = "Written by thadmm simulate"
# Each field of a target: its flag, and its value where that flag is not given.
_FIELDS = {
    "range_m": ("ranges", None),
    "velocity_mps": ("velocities", 0.0),
    "azimuth_deg": ("angles", 0.0),
    "elevation_deg": ("elevations", 0.0),
    "amplitude": ("amplitudes", 1.0),
}
# Shares of the greatest range and of the Doppler span, then angles and amplitude. The last two
# share a cell, and their azimuths are in beam widths.
_SCENE = (
    (0.12, 0.0, 25, -10, 5.0),
    (0.2, 0.25, -35, 5, 4.0),
    (0.32, -0.21, 40, 0, 4.0),
    (0.56, -0.4, -24, 10, 3.0),
    (0.4, 0.16, -0.244, 0, 5.0),
    (0.4, 0.16, 0.488, 0, 5.0),
)


RAW_FLAGS = flag_table(
    "A raw capture, for 'thadmm points'",
    {
        "--board -b NAME": "A board's name or TOML file: write its ADC samples to a .bin as a "
        "DCA1000 would, or to a .npy as a cube, and their profile beside them. --snr-db is then "
        "that of a target of amplitude 1, per channel after both FFTs.",
        "--config -c FILE": "Use this profile, as for 'thadmm points'.",
        "--ranges LIST": "The targets' ranges in metres; by default a scene of six.",
        "--velocities LIST": "In m/s away from the radar; by default 0.",
        "--frames N": "How many; by default the profile's, or 10.",
        "--room": "Walls, furniture and two walkers, in place of targets; --seed picks one.",
        "--ego-mps M/S": "With --room: the radar's own speed straight ahead.",
    },
    frames={"min": 1, "max": 10**6},
)


def is_raw(output: Path | None, flags: dict[str, Any]) -> bool:
    """Whether the command line asks for a raw capture."""
    from thadmm import BOARDS

    suffix, model = output.suffix.lower() if output else "", flags["model"] or "iwr6843isk"
    of_board = not flags["positions"] and (model.lower() in BOARDS or model.endswith(".toml"))
    cube = flags["uncalibrated"] and suffix == ".npy" and of_board
    return bool(cube or suffix == ".bin" or any(flags[name] for name in RAW_FLAGS))


def simulate_capture(
    output: Path | None, flags: dict[str, Any], *, snr_db: float, seed: int, **faults: Any
) -> None:
    """Write the capture and its profile. Of `flags`, one that is given and has no use is refused."""
    from thadmm.support.atomic import write_atomically
    from thadmm_radar import example_profile, read_profile, simulate_frames, write_capture
    from thadmm_radar.antennas import Antennas
    from thadmm_radar.profiles.board_files import is_board_file
    from thadmm_radar.profiles.cfg_files import as_cfg, chip_slope
    from thadmm_radar.profiles.toml_files import as_toml
    from thadmm_radar.simulation import room_profile

    if not output or output.suffix.lower() not in (".bin", ".npy"):
        raise typer.BadParameter("a raw capture needs --output NAME.bin, or NAME.npy for a cube")
    used = {*RAW_FLAGS, "model", "uncalibrated", *(flag for flag, _ in _FIELDS.values())}
    for name in (name for name, value in flags.items() if value and name not in used):
        raise typer.BadParameter(f"--{name.replace('_', '-')} does not apply to a raw capture")
    board, config = flags["board"] or flags["model"], flags["config"]
    example = room_profile if flags["room"] else example_profile
    profile = read_profile(config, board) if config else example(board or "iwr6843isk")
    antennas = Antennas(profile, board)
    count = flags["frames"] or profile.frames or 10
    # A .cfg cannot describe a cascade.
    as_text, suffix, comment = (
        (as_cfg, ".cfg", "%") if antennas.receivers <= 4 else (as_toml, ".toml", "#")
    )
    beside = None if config else output.with_suffix(suffix)
    name = antennas.board.name
    own = is_board_file(name)
    check_outputs([config, name if own else None], text=[beside], other=[output])
    if beside and beside.exists() and _MARK.encode() not in beside.read_bytes()[:100]:
        raise typer.BadParameter(
            f"{beside} would be replaced; use it with --config, or write to another name"
        )
    for warning in antennas.warnings:
        note(f"warning: {as_flags(warning)}")
    targets = _room(flags, seed) or _targets(flags, antennas)
    slope = profile.slope_mhz_per_us
    if beside and suffix == ".cfg":  # The radar would round it, and so does whoever reads the .cfg.
        slope = chip_slope(profile.start_ghz, slope)
    made = simulate_frames(
        replace(profile, slope_mhz_per_us=slope),
        targets,
        board,
        frames=count,
        snr_db=snr_db,
        seed=seed,
        uncalibrated=bool(flags["uncalibrated"]),
        **faults,
    )
    with progress_bar() as bar:
        write_capture(output, bar.track(made, count, description="Simulating"), profile, board)
    if beside:
        # A profile names its board's file from its own folder.
        profile = replace(profile, board=os.path.relpath(name, beside.parent) if own else name)
        heading = f"{comment} {_MARK}, for {name}. It holds only what describes the capture.\n"
        write_atomically(beside, heading + as_text(replace(profile, frames=count)))
    if isinstance(targets, list):
        rows = [[f"{value:.2f}" for value in vars(target).values()] for target in targets]
        print_table([["target", *_FIELDS], *([str(n), *row] for n, row in enumerate(rows))])
    scene = "in a room" if flags["room"] else "with these targets in the first"
    note(
        f"Wrote {output}, {counted(count, 'frame')} of {name} {scene}"
        + (f", and its profile {beside}." if beside else ".")
    )
    command = ["thadmm", "points", str(output), "--config", str(config or beside), "--board", name]
    note(f"Next: {shlex.join(command)} -o cloud.csv --plot top.png")


def _room(flags: dict[str, Any], seed: int) -> "Room | None":
    from thadmm_radar import Room

    if not flags["room"]:
        if flags["ego_mps"]:
            raise typer.BadParameter("--ego-mps needs --room")
        return None
    for flag in (flag for flag, _ in _FIELDS.values() if flags[flag]):
        raise typer.BadParameter(f"--{flag} does not apply to a --room")
    return Room(seed, flags["ego_mps"] or 0.0)


def _targets(flags: dict[str, Any], antennas: "Antennas") -> list["Target"]:
    from thadmm_radar import Target

    profile, reach_m = antennas.profile, antennas.reach_m
    given = {
        name: numbers(text, f"--{flag}")
        for name, (flag, _) in _FIELDS.items()
        if (text := flags[flag])
    }
    if not given:
        span = profile.velocity_bin_mps * profile.loops
        beam = min(antennas.board.array.resolution_deg, 90)
        tall = len(antennas.board.array.axes) > 1
        return [
            Target(round(r * reach_m, 1), round(v * span, 1), round(az * unit, 1), el * tall, size)
            for (r, v, az, el, size), unit in zip(_SCENE, (1, 1, 1, 1, beam, beam), strict=True)
        ]
    count = max(map(len, given.values()))
    if "range_m" not in given or any(len(values) not in (1, count) for values in given.values()):
        raise typer.BadParameter(
            "give --ranges; each list of the targets takes one value for all, or one per target"
        )
    if max(given["range_m"]) >= reach_m:
        raise typer.BadParameter(f"--ranges must be under {reach_m:.1f} m, where the profile ends")
    columns = [given.get(name, [default]) for name, (_, default) in _FIELDS.items()]
    return [Target(*(column[n % len(column)] for column in columns)) for n in range(count)]
