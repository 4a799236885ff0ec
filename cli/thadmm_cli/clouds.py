"""Where `thadmm points` and `thadmm live` write their points."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import typer

from thadmm_cli.command import flag_table, given
from thadmm_cli.console import as_flags, counted, note
from thadmm_cli.outputs import Name, check_outputs, check_suffix
from thadmm_cli.processing import ROBOT

if TYPE_CHECKING:
    from thadmm_radar import Profile
    from thadmm_radar.outputs.writers import Cloud

OUTPUT_FLAGS = flag_table(
    None,
    {
        "--output -o FILE": ".csv, .npz, .ply, or .mcap for a ROS 2 bag; by default CSV on standard "
        "output.",
        "--all-columns": "Add time_s, the angles' error bars and, with --ego, moving to the CSV.",
    },
) | flag_table(
    ROBOT,
    {
        "--ego FILE.csv": "Write the radar's own velocity here, and mark the moving points.",
        "--start-time TIME": "Of frame 0: now, seconds since 1970, or ISO 8601.",
        "--topic NAME": "Of the points in a bag. [default: /radar/points]",
        "--frame-id NAME": "The radar's coordinate frame in a bag. [default: radar]",
        "--parent-frame NAME": "Its carrier's, with --mount. [default: base_link]",
    },
)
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
    elif unused := [f"`{name}`" for name in given(flags, _BAG_FLAGS)]:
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
    names = BagNames(**given(flags, _BAG_FLAGS))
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
