"""`thadmm maps`."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from thadmm_cli.captures import CAPTURE_FLAGS
from thadmm_cli.clouds import BOARD_HELP, CONFIG_HELP
from thadmm_cli.command import with_flags
from thadmm_cli.console import counted, note, progress_bar
from thadmm_cli.outputs import check_outputs
from thadmm_cli.points import CaptureFiles, ChosenFrames, chosen_frames
from thadmm_cli.processing import PIPELINE_FLAGS, Teller, describe, open_pipeline

if TYPE_CHECKING:
    from thadmm_radar import Map

_MAP_FLAGS = {
    name: PIPELINE_FLAGS[name]
    for name in (
        *("strict", "remove_static", "min_range_m", "max_range_m", "unfold"),
        *("calibration", "self_calibrate", "ignore_channels", "mirror"),
    )
}
_PICTURES = ".png", ".svg", ".pdf", ".jpg", ".jpeg"


@with_flags(CAPTURE_FLAGS, _MAP_FLAGS)
def maps(
    files: CaptureFiles,
    config: Annotated[Path, Option("--config", "-c", metavar="FILE", help=CONFIG_HELP)],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".npz for each frame's map, or a picture: .png, .svg, .pdf or .jpg.",
        ),
    ],
    board: Annotated[str | None, Option("--board", "-b", metavar="NAME", help=BOARD_HELP)] = None,
    kind: Annotated[
        str, Option("--kind", metavar="KIND", help="range-azimuth, range-doppler or doppler-time.")
    ] = "range-azimuth",
    frames: ChosenFrames = None,
    **flags: Any,
) -> None:
    """Turn a raw capture into heat maps, calibrated as its points are.

    Power is in dB over the noise. A picture of range-azimuth or range-doppler shows the mean of the
    frames, so pick one with --frames if the scene moves.

    Examples, which need no radar:
      thadmm simulate --board iwr6843isk -o demo.bin
      thadmm maps demo.bin -c demo.cfg -b iwr6843isk --kind range-doppler -o map.png
    """
    from thadmm.support.extras import require
    from thadmm_radar import Capture, make_maps, read_profile, write_maps

    if (suffix := output.suffix.lower()) in _PICTURES:
        require("matplotlib", "a picture")
    elif suffix != ".npz":
        raise typer.BadParameter(f"--output must end in .npz, .png, .svg, .pdf or .jpg: '{output}'")
    profile, teller = read_profile(config, board), Teller(strict=flags["strict"])
    with ExitStack() as stack:
        # Maps are in the radar's own axes, so a profile's sensorPosition needs no note.
        every_flag = dict.fromkeys(PIPELINE_FLAGS) | flags | {"mount": "0,0,0,0,0,0"}
        pipeline = open_pipeline(stack, profile, board, every_flag)
        teller.tell(pipeline)
        capture = Capture(files, profile, board, **{name: flags[name] for name in CAPTURE_FLAGS})
        check_outputs([*capture.paths, config, board, flags["calibration"]], other=[output])
        chosen, count = chosen_frames(frames, len(capture)), 0
        found = make_maps(pipeline, capture.timed(chosen), kind)
        note(f"{capture.name}: {counted(len(capture), 'frame')} of {describe(pipeline.radar)}")
        teller.tell(capture)
        pipeline.calibrate(capture)
        bar = stack.enter_context(progress_bar())

        def told() -> Iterator["Map"]:
            nonlocal count
            for one in bar.track(found, len(chosen), description="Making maps"):
                teller.tell(pipeline)
                count += 1
                yield one
            teller.tell(pipeline, capture)

        if suffix == ".npz":
            write_maps(output, told())
        else:
            from thadmm_evaluation.plots import save
            from thadmm_radar.plots import map_figure

            save(map_figure(told()), output)
    note(f"Wrote the {kind} maps of {counted(count, 'frame')} to {output}{teller.closing}")
