"""`thadmm points`, and the run through a capture that `thadmm maps` shares."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument

from thadmm_cli.captures import BOARD, CAPTURE_FLAGS, CONFIG
from thadmm_cli.clouds import OUTPUT_FLAGS, check_cloud, open_cloud
from thadmm_cli.command import given, option, with_flags
from thadmm_cli.console import T, counted, note, progress_bar
from thadmm_cli.outputs import check_plot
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
FRAMES = option("--frames N|FIRST:END", "Only these, counted from 0: 10:20 is 10 to 19.")


@with_flags(OUTPUT_FLAGS, CAPTURE_FLAGS, PIPELINE_FLAGS)
def points(
    files: CaptureFiles,
    config: Path = CONFIG,
    board: str | None = BOARD,
    plot: Path | None = option(
        "--plot IMAGE", "Draw the range-Doppler map and the points from above."
    ),
    frames: str | None = FRAMES,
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

    check_plot(plot)
    output, first_map, plotted = flags["output"], None, list[Any]()
    with ExitStack() as stack:
        run = CaptureRun(stack, files, config, board, frames, flags)
        check_cloud(flags, run.inputs, plot)
        pipeline, source = run.pipeline, run.start()
        cloud = stack.enter_context(open_cloud(flags, pipeline.radar.profile, atomic_writer))
        for number, found in run.follow(pipeline.run(source), not output and sys.stdout.isatty()):
            if plot and cloud.points < _PLOTTED_POINTS and len(plotted) < _PLOTTED_FRAMES:
                first_map = first_map or pipeline.spectra
                plotted.append(found)
            cloud.write(number, found)
    if not cloud.points:
        note("Nothing stood out from the noise. Check the profile, or raise --cfar-false-alarm.")
    if plot and first_map:
        from thadmm_evaluation.plots import save
        from thadmm_radar.plots import cloud_figure

        save(cloud_figure(pipeline.radar.profile, first_map, plotted, run.chosen.start), plot)
        note(f"Drew {plot}.")
    written = f"{counted(cloud.points, 'point')} of {counted(cloud.frames, 'frame')}"
    note(f"Wrote {written} to {output or 'standard output'}{run.teller.closing}")


class CaptureRun:
    """A capture on its way through a pipeline, with all that the user is told of the two."""

    def __init__(
        self,
        stack: ExitStack,
        files: list[Path],
        config: Path,
        board: str | None,
        frames: str | None,
        flags: dict[str, Any],
    ) -> None:
        from thadmm_radar import Capture, read_profile

        profile, self.teller = read_profile(config, board), Teller(strict=flags["strict"])
        self.pipeline, self._stack = open_pipeline(stack, profile, board, flags), stack
        self.teller.tell(self.pipeline)
        self.capture = Capture(files, profile, board, **given(flags, CAPTURE_FLAGS))
        self.inputs = [*self.capture.paths, config, board, flags["calibration"]]
        self.chosen = _chosen(frames, len(self.capture))

    def start(self) -> Iterator[Any]:
        """Describe the capture and calibrate on it. Returns the chosen frames."""
        capture, setup = self.capture, describe(self.pipeline.radar)
        note(f"{capture.name}: {counted(len(capture), 'frame')} of {setup}")
        self.teller.tell(capture)
        self.pipeline.calibrate(capture)
        return capture.timed(self.chosen)

    def follow(self, results: Iterable[T], hidden: bool = False) -> Iterator[T]:
        """Each frame's result, under a progress bar, and after whatever is to be said of it."""
        bar = self._stack.enter_context(progress_bar(hidden=hidden))
        task = bar.add_task("Reading frames", total=len(self.chosen))
        for one in results:
            self.teller.tell(self.pipeline)
            yield one
            bar.advance(task)
        bar.stop()
        self.teller.tell(self.pipeline, self.capture)


def _chosen(text: str | None, count: int) -> range:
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
