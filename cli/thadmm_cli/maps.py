"""`thadmm maps`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import typer

from thadmm_cli.captures import BOARD, CAPTURE_FLAGS, CONFIG
from thadmm_cli.command import option, with_flags
from thadmm_cli.console import note
from thadmm_cli.outputs import check_outputs
from thadmm_cli.points import FRAMES, CaptureFiles, CaptureRun
from thadmm_cli.processing import PIPELINE_FLAGS

_SHARED = (
    *("strict", "remove_static", "min_range_m", "max_range_m", "unfold"),
    *("calibration", "self_calibrate", "ignore_channels", "mirror"),
)


@with_flags(CAPTURE_FLAGS, {name: PIPELINE_FLAGS[name] for name in _SHARED})
def maps(
    files: CaptureFiles,
    config: Path = CONFIG,
    output: Path = option("--output -o FILE", ".npz, or a picture such as .png.", ...),
    board: str | None = BOARD,
    kind: str = option(
        "--kind KIND", "range-azimuth, range-doppler or doppler-time.", "range-azimuth"
    ),
    frames: str | None = FRAMES,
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
    from thadmm_radar import make_maps, write_maps

    if not (arrays := output.suffix.lower() == ".npz"):
        if output.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
            raise typer.BadParameter(
                f"--output must end in .npz, .png, .svg, .pdf or .jpg: {output}"
            )
        require("matplotlib", "a picture")
        from thadmm_evaluation.plots import save
        from thadmm_radar.plots import map_figure
    # Maps are in the radar's own axes, so a profile's sensorPosition needs no note.
    flags = dict.fromkeys(PIPELINE_FLAGS) | flags | {"mount": "0,0,0,0,0,0"}
    with ExitStack() as stack:
        run = CaptureRun(stack, files, config, board, frames, flags)
        check_outputs(run.inputs, other=[output])
        found = run.follow(make_maps(run.pipeline, run.start(), kind))
        if arrays:
            write_maps(output, found)
        else:
            save(map_figure(found), output)
    note(f"Wrote the {kind} maps to {output}{run.teller.closing}")
