"""Where `thadmm points` and `thadmm live` write their points."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from thadmm_cli.console import as_flags, counted, note
from thadmm_cli.outputs import Name, check_outputs, check_suffix
from thadmm_cli.processing import ROBOT, flag

if TYPE_CHECKING:
    from thadmm_radar import Profile
    from thadmm_radar.outputs.writers import Cloud

BOARD_HELP = (
    "iwr6843isk, iwr6843ods, iwr6843aop, awr1843aop, awr2944evm, mmwcas, a BOOST such as "
    "awr1843boost (1243, 1443, 1642, 1843, 2243), or a TOML file of your own antennas."
)
CONFIG_HELP = "The profile: a TI .cfg, TOML, or Studio's .lua, .mmwave.json or _LogFile.txt."
OUTPUT_FLAGS = {
    "output": Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".csv, .npz, .ply, or .mcap for a ROS 2 bag; by default CSV on standard output.",
        ),
    ],
    "all_columns": Annotated[
        bool | None,
        Option(
            "--all-columns",
            help="Add time_s, the angles' error bars and, with --ego, moving to the CSV.",
        ),
    ],
    "ego": Annotated[
        Path | None,
        flag(ROBOT, "FILE.csv", "Write the radar's own velocity here, and mark the moving points."),
    ],
    "start_time": Annotated[
        str | None, flag(ROBOT, "TIME", "Of frame 0: now, seconds since 1970, or ISO 8601.")
    ],
    "topic": Annotated[
        str | None, flag(ROBOT, "NAME", "Of the points in a bag. [default: /radar/points]")
    ],
    "frame_id": Annotated[
        str | None, flag(ROBOT, "NAME", "The radar's coordinate frame in a bag. [default: radar]")
    ],
    "parent_frame": Annotated[
        str | None, flag(ROBOT, "NAME", "Its carrier's, with --mount. [default: base_link]")
    ],
}
_BAG_FLAGS = "topic", "frame_id", "parent_frame"


def check_cloud(flags: Mapping[str, Any], inputs: Iterable[Name], *others: Name) -> None:
    """Refuse outputs that tell no format, or would replace one of the `inputs` or `others`."""
    from thadmm.support.extras import require
    from thadmm_radar.outputs.writers import SUFFIXES

    output, ego = flags["output"], flags["ego"]
    suffix = output.suffix.lower() if output else ""
    if suffix in SUFFIXES:
        check_suffix(output, suffix)
        check_outputs(inputs, text=[ego], other=[output, *others])
    else:
        check_outputs(inputs, text=[output, ego], other=others)
        if suffix not in ("", ".csv", ".txt"):
            *first, last = ".csv", *SUFFIXES
            raise typer.BadParameter(
                f"--output must end in {', '.join(first)} or {last}, not '{suffix}'"
            )
    if ego and ego.suffix.lower() not in ("", ".csv", ".txt"):
        raise typer.BadParameter(f"--ego must end in .csv, not '{ego.suffix}'")
    if ego and flags["remove_static"]:
        raise typer.BadParameter(
            "--ego finds the radar's velocity from the objects that stand still, and "
            "--remove-static takes those out; leave out one of the two"
        )
    if suffix == ".mcap":
        require("mcap_ros2", "a .mcap file")
    elif unused := [f"`{name}`" for name in _BAG_FLAGS if flags[name] is not None]:
        note(as_flags(f"Only a bag (.mcap) has a use for {' and '.join(unused)}."))


@contextmanager
def open_cloud(
    flags: Mapping[str, Any],
    profile: "Profile",
    open_file: Callable[[Path], AbstractContextManager[IO[bytes]]],
    *,
    live: bool = False,
) -> Iterator["Cloud"]:
    """What takes the frames. Each of its files comes from `open_file`, which decides what lasts.

    `live` frames tell their times, which with `--start-time now` are those of the computer's clock.
    """
    from thadmm_radar.outputs.frames import ASSUMED_PERIOD_MS
    from thadmm_radar.outputs.ros_bags import BagNames
    from thadmm_radar.outputs.writers import cloud_writer

    output, ego, start = flags["output"], flags["ego"], flags["start_time"]
    suffix = output.suffix.lower() if output else ""
    names = BagNames(**{name: flags[name] for name in _BAG_FLAGS if flags[name] is not None})
    if (suffix == ".mcap" or start) and not (profile.frame_period_ms or live):
        which = "bag assumes" if suffix == ".mcap" else "times assume"
        note(f"The profile has no frame period, so the {which} {ASSUMED_PERIOD_MS} ms.")
    with ExitStack() as stack:
        writer = cloud_writer(
            stack.enter_context(open_file(output)) if output else sys.stdout.buffer,
            suffix,
            bool(flags["all_columns"]),
            profile.frame_period_ms,
            start_time=None if live and start == "now" else start,
            ego=stack.enter_context(open_file(ego)) if ego else None,
            names=names,
        )
        yield (cloud := stack.enter_context(writer))
    if ego and cloud.frames:
        known = f"{cloud.frames - cloud.without_ego:,} of {counted(cloud.frames, 'frame')}"
        why = " In the others, too few points agree on one." * bool(cloud.without_ego)
        note(f"{ego} has the radar's own velocity in {known}.{why}")
