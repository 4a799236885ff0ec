"""Where `thadmm points` and `thadmm live` write their points."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer
from typer import Option

from thadmm_cli.console import note
from thadmm_cli.outputs import Name, check_outputs, check_suffix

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
        Option("--all-columns", help="Add time_s and the angles' error bars to the CSV."),
    ],
}


def check_cloud(output: Path | None, inputs: Iterable[Name], *others: Name) -> None:
    """Refuse an output that tells no format, or would replace one of the `inputs` or `others`."""
    from thadmm.support.extras import require
    from thadmm_radar.outputs.writers import BY_SUFFIX

    suffix = output.suffix.lower() if output else ""
    if output and suffix in BY_SUFFIX:
        check_suffix(output, suffix)
        check_outputs(inputs, other=[output, *others])
    else:
        check_outputs(inputs, text=[output], other=others)
        if suffix not in ("", ".csv", ".txt"):
            *first, last = ".csv", *BY_SUFFIX
            raise typer.BadParameter(
                f"--output must end in {', '.join(first)} or {last}, not '{suffix}'"
            )
    if suffix == ".mcap":
        require("mcap_ros2", "a .mcap file")


@contextmanager
def open_cloud(
    output: Path | None,
    all_columns: bool | None,
    profile: "Profile",
    open_file: Callable[[Path], AbstractContextManager[IO[bytes]]],
) -> Iterator["Cloud"]:
    """What takes the frames. Each of its files comes from `open_file`, which decides what lasts."""
    from thadmm_radar.outputs.writers import ASSUMED_PERIOD_MS, cloud_writer

    suffix = output.suffix.lower() if output else ""
    if suffix == ".mcap" and not profile.frame_period_ms:
        note(f"The profile has no frame period, so the bag assumes {ASSUMED_PERIOD_MS} ms.")
    with ExitStack() as stack:
        stream = stack.enter_context(open_file(output)) if output else sys.stdout.buffer
        yield stack.enter_context(
            cloud_writer(stream, suffix, bool(all_columns), profile.frame_period_ms)
        )
