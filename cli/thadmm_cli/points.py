"""`thadmm points`."""

import re
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from thadmm_cli.captures import CAPTURE_FLAGS
from thadmm_cli.clouds import BOARD_HELP, CONFIG_HELP, OUTPUT_FLAGS, check_cloud, open_cloud
from thadmm_cli.command import with_flags
from thadmm_cli.console import counted, note, progress_bar
from thadmm_cli.processing import PIPELINE_FLAGS, Teller, describe, open_pipeline

# A picture shows the first frames, up to about this many points or frames.
_PLOTTED_POINTS, _PLOTTED_FRAMES = 20_000, 1000

CaptureFiles = Annotated[
    list[Path],
    Argument(
        help="A DCA1000's .bin, its numbered parts or its pcap; one of a cascade's files; or a "
        ".npy or .mat cube of shape (frames, loops, channels, samples)."
    ),
]
ChosenFrames = Annotated[
    str | None, Option(metavar="N|FIRST:END", help="Only these, counted from 0: 10:20 is 10 to 19.")
]


@with_flags(OUTPUT_FLAGS, CAPTURE_FLAGS, PIPELINE_FLAGS)
def points(
    files: CaptureFiles,
    config: Annotated[Path, Option("--config", "-c", metavar="FILE", help=CONFIG_HELP)],
    board: Annotated[str | None, Option("--board", "-b", metavar="NAME", help=BOARD_HELP)] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="IMAGE", help="Draw the range-Doppler map and the points from above."),
    ] = None,
    frames: ChosenFrames = None,
    **flags: Any,
) -> None:
    """Turn a raw capture into a point cloud.

    Each point has a frame, a range (m), a velocity (m/s, away from the radar), an azimuth
    (degrees, to the left), an elevation (degrees, up), x ahead, y to the left and z up (m), an
    SNR (dB) and a status.

    Examples, which need no radar:
      thadmm simulate --board iwr6843isk -o demo.bin
      thadmm points demo.bin -c demo.cfg -b iwr6843isk -o cloud.csv --plot top.png
    """
    from thadmm.support.atomic import atomic_writer
    from thadmm.support.extras import require
    from thadmm_radar import Capture, read_profile

    if plot:
        require("matplotlib", "--plot")
        from thadmm_evaluation.plots import check_path, save
        from thadmm_radar.outputs.plots import cloud_figure

        check_path(plot)
    profile, output = read_profile(config, board), flags["output"]
    teller, first_map, plotted = Teller(strict=flags["strict"]), None, list[Any]()
    with ExitStack() as stack:
        pipeline = open_pipeline(stack, profile, board, flags)
        teller.tell(pipeline)
        capture = Capture(files, profile, board, **{name: flags[name] for name in CAPTURE_FLAGS})
        check_cloud(flags, [*capture.paths, config, flags["calibration"]], plot)
        chosen = chosen_frames(frames, len(capture))
        note(f"{capture.name}: {counted(len(capture), 'frame')} of {describe(pipeline.radar)}")
        teller.tell(capture)
        pipeline.calibrate(capture)
        cloud = stack.enter_context(open_cloud(flags, profile, atomic_writer))
        with progress_bar(hidden=not output and sys.stdout.isatty()) as bar:
            task = bar.add_task("Finding points", total=len(chosen))
            for number, found in pipeline.run(capture.timed(chosen)):
                teller.tell(pipeline)
                if plot and cloud.points < _PLOTTED_POINTS and len(plotted) < _PLOTTED_FRAMES:
                    first_map = first_map or pipeline.spectra
                    plotted.append(found)
                cloud.write(number, found)
                bar.advance(task)
        teller.tell(pipeline, capture)
    if not cloud.points:
        note("Nothing stood out from the noise. Check the profile, or raise --cfar-false-alarm.")
    if plot and first_map:
        save(cloud_figure(pipeline.radar.profile, first_map, plotted, chosen.start), plot)
        note(f"Drew {plot}.")
    written = f"{counted(cloud.points, 'point')} of {counted(cloud.frames, 'frame')}"
    note(f"Wrote {written} to {output or 'standard output'}{teller.closing}")


def chosen_frames(text: str | None, count: int) -> range:
    """Those that --frames picks."""
    ends = re.fullmatch(r"(\d{1,12})?(?:(:)(\d{1,12})?)?", text or ":")
    if not ends:
        raise typer.BadParameter(
            f"--frames takes a number or FIRST:END, such as 10:20, not '{text}'"
        )
    first = int(ends[1] or 0)
    chosen = range(count)[first : int(ends[3] or count) if ends[2] else first + 1]
    if not chosen:
        raise typer.BadParameter(f"--frames {text} picks none of the frames 0 to {count - 1}")
    return chosen
