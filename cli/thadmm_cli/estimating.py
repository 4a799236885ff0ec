"""`thadmm estimate`."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from thadmm_cli import inputs
from thadmm_cli.arrays import ARRAY_FLAGS
from thadmm_cli.command import with_flags
from thadmm_cli.console import numbers, progress_bar, warm_up
from thadmm_cli.outputs import check_outputs

if TYPE_CHECKING:
    from thadmm import Estimate

_PLOTTED = 4
Mirror = Annotated[bool | None, Option(help="Negate the angles, for a radar with the other sign.")]


def _rows(index: int, found: "Estimate") -> Iterator[list[float]]:
    """A row per target. A snapshot without any gets one too, so that none goes missing."""
    targets = zip(found.angles_deg, found.std_deg, found.amplitudes, found.snr_db, strict=True)
    for angle, std, amplitude, snr in list(targets) or [
        (math.nan, math.nan, complex(math.nan, math.nan), math.nan)
    ]:
        yield [
            index,
            angle,
            std,
            abs(amplitude),
            math.degrees(math.atan2(amplitude.imag, amplitude.real)),
            snr,
            found.residual_db,
        ]


_COLUMNS = {
    "snapshot": "d",
    "angle_deg": ".2f",
    "std_deg": ".2f",
    "amplitude": ".4g",
    "phase_deg": ".1f",
    "snr_db": ".1f",
    "residual_db": ".1f",
}


def _table_lines(index: int, found: "Estimate") -> Iterator[str]:
    for row in _rows(index, found):
        cells = (
            "-" if math.isnan(x) else format(x, style)
            for x, style in zip(row, _COLUMNS.values(), strict=True)
        )
        yield "".join(f"{cell:>12}" for cell in cells)


def _csv_lines(index: int, found: "Estimate") -> Iterator[str]:
    return (
        ",".join("" if math.isnan(x) else f"{x:.10g}" for x in row) for row in _rows(index, found)
    )


@with_flags(inputs.READING_FLAGS, {"model": ARRAY_FLAGS["model"]})
def estimate(
    context: typer.Context,
    file: Annotated[
        str,
        Argument(help=".npy, .npz, .mat, JSON, CSV, text or raw samples; - for standard input."),
    ],
    as_json: Annotated[bool, Option("--json", help="One line of JSON per snapshot.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="One row of CSV per target.")] = False,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="Write here; .csv gives CSV, and .json or .jsonl JSON Lines."
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(help=f"Draw the first {_PLOTTED} snapshots' spectra in this image.")
    ] = None,
    max_targets: Annotated[
        int | None, Option(help="Report at most this many.", show_default="the model's")
    ] = None,
    false_alarm: Annotated[
        float | None, Option(help="Chance per snapshot that noise adds a target.")
    ] = None,
    dynamic_range_db: Annotated[
        float | None, Option(help="Drop targets this far below the strongest.")
    ] = None,
    refine: Annotated[bool | None, Option(help="Fit off the grid, or only pick peaks.")] = None,
    mirror: Mirror = None,
    calibration: Annotated[Path | None, Option(help="A file from 'thadmm calibrate'.")] = None,
    fov_deg: Annotated[str | None, Option(help="Report only targets inside LOW,HIGH.")] = None,
    threads: Annotated[int, Option(min=1, help="Threads for a large file.")] = 1,
    **flags: Any,
) -> None:
    """Estimate the angles in each snapshot of a file."""
    from thadmm import Estimator
    from thadmm.estimation.options import Options
    from thadmm.support.atomic import atomic_writer
    from thadmm.support.extras import require

    if as_json and as_csv:
        raise typer.BadParameter("choose one of --json and --csv")
    model = flags["model"]
    check_outputs([file, model, calibration], text=[output], other=[plot])
    values = {name: context.params[name] for name in Options.__dataclass_fields__}
    values["fov_deg"] = numbers(fov_deg, "--fov-deg") if fov_deg else None
    Options.parse(**values)
    if plot:
        require("matplotlib", "--plot")
        from thadmm_evaluation import plots

        plots.check_path(plot)
    opened = inputs.open_file(file, context.params, values | {"model": model})
    options = Options.parse(**{name: opened.settings.get(name) for name in values})
    estimator = Estimator.load(inputs.model_of([opened], model), threads=threads)
    estimator.check(options)
    capture = inputs.snapshots(opened, estimator.array.size, estimator.name)
    warm_up(estimator)

    def json_lines(index: int, found: "Estimate") -> Iterator[str]:
        yield json.dumps({"model": estimator.name, **found.to_dict()})

    suffix = output.suffix.lower() if output and not as_json and not as_csv else ""
    lines: Callable[[int, Estimate], Iterator[str]] = _table_lines
    header = "".join(f"{name:>12}" for name in _COLUMNS) + "\n"
    if as_json or suffix in (".json", ".jsonl"):
        header, lines = "", json_lines
    elif as_csv or suffix == ".csv":
        header, lines = ",".join(_COLUMNS) + "\n", _csv_lines

    with ExitStack() as stack:
        stream = stack.enter_context(atomic_writer(output)) if output else sys.stdout.buffer
        bar = stack.enter_context(progress_bar(hidden=not output and sys.stdout.isatty()))
        task, done = bar.add_task("Estimating", total=len(capture)), 0
        for snapshots in capture.chunks():
            frame = estimator.fitter.empty_frame(len(snapshots), options)
            estimator.estimate_into(snapshots, options, frame, done)
            text = "".join(
                f"{line}\n" for i, found in enumerate(frame, done) for line in lines(i, found)
            )
            stream.write((text if done else header + text).encode())
            if plot and not done:
                plots.save(
                    plots.spectrum_figure(
                        estimator, snapshots[:_PLOTTED], frame[:_PLOTTED], options
                    ),
                    plot,
                )
            done += len(snapshots)
            bar.update(task, completed=done)
