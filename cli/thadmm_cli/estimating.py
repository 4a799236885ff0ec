"""`thadmm estimate`."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument

from thadmm_cli import inputs, results
from thadmm_cli.arrays import ARRAY_FLAGS, OWN_ARRAY, model_flag, own_array
from thadmm_cli.command import option, with_flags
from thadmm_cli.console import as_flags, counted, note, progress_bar, warm_up
from thadmm_cli.options import option_flags, option_values
from thadmm_cli.outputs import check_outputs, check_plot

if TYPE_CHECKING:
    from thadmm import Estimator, Frame
    from thadmm.captures import Capture, CaptureFile
    from thadmm.estimation.engines import Engine
    from thadmm.estimation.options import Options

_PLOTTED = 4
_FORMS = {".csv": results.CSV, ".json": results.JSON_LINES, ".jsonl": results.JSON_LINES}


@with_flags(ARRAY_FLAGS, option_flags, inputs.READING_FLAGS)
def estimate(
    file: Annotated[
        str,
        Argument(help=".npy, .npz, .mat, JSON, CSV, text or raw samples; - for standard input."),
    ],
    as_json: bool = option("--json", "One line of JSON per snapshot."),
    as_csv: bool = option("--csv", "One row of CSV per target."),
    output: Path | None = option(
        "--output -o FILE",
        "Write here. A name in .csv gives CSV, and one in .json or .jsonl JSON Lines.",
    ),
    plot: Path | None = option(
        "--plot IMAGE",
        f"Draw the first {_PLOTTED} snapshots in this image; needs the extra 'plot'.",
    ),
    threads: int = option("--threads N", "Threads for a large file.", 1, min=1),
    engine: Literal["auto", "fused", "onnxruntime"] = option(
        "--engine NAME", "What runs a model's network: auto, fused or onnxruntime.", "auto"
    ),
    **flags: Any,
) -> None:
    """Estimate the directions of the targets in each snapshot of a file.

    Angles are in degrees from straight ahead. A model or an option that is saved in the file is
    used, unless a flag replaces it.

    Examples:
      thadmm estimate cells.npy -m ula8 --noise-power 0.01
      thadmm estimate cells.mat -m iwr6843isk --calibration radar.json -o targets.csv
      thadmm estimate cells.csv --positions 0,1,4,6 --plot spectra.png
    """
    from thadmm.estimation.options import Options
    from thadmm.support.atomic import atomic_writer

    form = _form(output, as_json=as_json, as_csv=as_csv)
    sources = [file, *(flags[name] for name in ("model", "calibration", "noise_power"))]
    check_outputs(sources, text=[output], other=[plot])
    check_plot(plot)
    given = option_values(flags)
    Options.parse(**given)  # A wrong flag is reported before a large file is read.
    opened = inputs.open_file(file, flags, given | {"model": model_flag(flags)})
    estimator, options = _estimator(opened, flags, threads, engine)
    left_out = (*options.ignore_channels, *options.calibration_facts.dead_channels)
    capture = inputs.snapshots(opened, estimator.array.size, estimator.name, left_out)
    options.check_rows(len(capture))
    for remark in estimator.notes(options):
        note(as_flags(remark))
    warm_up(estimator)

    report = results.Report(form, estimator.name, estimator.planar)
    with ExitStack() as stack:
        stream = stack.enter_context(atomic_writer(output)) if output else sys.stdout.buffer
        hidden = not output and sys.stdout.isatty()
        for snapshots, frame in _frames(estimator, capture, options, hidden=hidden):
            report.count_hidden(estimator.hidden_db(snapshots, options, frame, report.snapshots))
            if plot and not report.snapshots:
                _draw(estimator, capture, frame, options, plot)
            lines = (line for found in frame for line in report.lines(found))
            stream.write("".join(f"{line}\n" for line in lines).encode())
        stream.flush()
    for remark in report.remarks():
        note(remark)
    if output:
        found = f"{counted(report.targets, 'target')} in {counted(report.snapshots, 'snapshot')}"
        note(f"Wrote {output}: {found}, as {form}.")
    if plot:
        note(
            f"Wrote {plot}: {counted(min(_PLOTTED, len(capture)), 'snapshot')} of {len(capture):,}."
        )


def _form(output: Path | None, *, as_json: bool, as_csv: bool) -> str:
    if as_json and as_csv:
        raise typer.BadParameter("choose one of --json and --csv")
    if as_json or as_csv:
        return results.JSON_LINES if as_json else results.CSV
    return _FORMS.get(output.suffix.lower() if output else "", results.TABLE)


def _estimator(
    file: "CaptureFile", flags: Mapping[str, Any], threads: int, engine: "Engine"
) -> tuple["Estimator", "Options"]:
    """For the flags' array or the model, with the options of the flags and of the file."""
    from thadmm import Estimator
    from thadmm.estimation.options import Options

    values = {name: value for name, value in file.settings.items() if name != "model"}
    if array := own_array(flags, values.get("spacing")):
        if engine != "auto":
            raise typer.BadParameter(
                "--engine runs a model's network; leave it out with --positions"
            )
        options = Options.parse(**values | {"spacing": None})
        estimator = Estimator.for_array(
            array, max_targets=options.max_targets, threads=threads, name=OWN_ARRAY
        )
    else:
        options = Options.parse(**values)
        model = inputs.model_of([file], flags["model"])
        estimator = Estimator.load(model, threads=threads, engine=engine)
    estimator.check(options)
    return estimator, options


def _frames(
    estimator: "Estimator", capture: "Capture", options: "Options", *, hidden: bool
) -> Iterator[tuple[Any, "Frame"]]:
    """The snapshots and their estimates, a chunk of the file at a time, under a progress bar."""
    with progress_bar(hidden=hidden) as bar:
        task, done = bar.add_task("Estimating", total=len(capture)), 0
        for snapshots in capture.chunks():
            frame = estimator.empty_frame(len(snapshots), options)
            estimator.estimate_into(snapshots, options, frame, done)
            yield snapshots, frame
            done += len(snapshots)
            bar.update(task, completed=done)


def _draw(
    estimator: "Estimator", capture: "Capture", frame: "Frame", options: "Options", path: Path
) -> None:
    from thadmm_evaluation import plots, spectra

    figure = spectra.spectrum_figure(
        estimator, capture.read(0, _PLOTTED), frame[:_PLOTTED], options
    )
    plots.save(figure, path)
