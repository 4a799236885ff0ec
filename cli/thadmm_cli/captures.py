"""`thadmm estimate` and `thadmm calibrate`: the commands that read capture files."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from thadmm_cli.console import Model, note, numbers, progress_bar, warm_up
from thadmm_cli.outputs import check_outputs

if TYPE_CHECKING:
    from thadmm import Estimate, Estimator
    from thadmm.captures import Capture

_PLOTTED = 4


def _reading(text: str) -> Any:
    return Option(help=text, rich_help_panel="Reading the file")


SampleFormat = Annotated[
    str | None, _reading("Raw samples: complex64, complex128, int16-iq or int16-qi.")
]
Variable = Annotated[str | None, _reading("Which variable, if several fit.")]
Channels = Annotated[str | None, _reading("Pick and order channels, from 0, such as 0,1,4-7.")]
FileChannels = Annotated[int | None, _reading("Channels per snapshot in the file, for --channels.")]
Layout = Annotated[str | None, _reading("Whether snapshots are rows or columns.")]
Iq = Annotated[
    str | None, _reading("Real columns are alternating (I Q I Q), blocks (I I Q Q) or real.")
]
Decimal = Annotated[str | None, _reading("The decimal mark: point or comma.")]
MaxBytes = Annotated[int, _reading("The most that an archive may unpack to.")]
Mirror = Annotated[
    bool, Option("--mirror", help="Negate the angles, for a radar with the other sign.")
]


def _open(file: str, model: "Estimator", flags: dict[str, Any]) -> "Capture":
    from thadmm.captures import ReadOptions, parse_channels, read_capture

    values = {name: flags[name] for name in ReadOptions.__dataclass_fields__}
    values["channels"] = None if flags["channels"] is None else parse_channels(flags["channels"])
    source = sys.stdin.buffer.read() if file == "-" else file
    capture = read_capture(source, model.array.size, ReadOptions(**values), model=model.name)
    for remark in capture.notes:
        note(f"{capture.name}: {remark}")
    return capture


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


def estimate(
    context: typer.Context,
    file: Annotated[
        str,
        Argument(help=".npy, .npz, .mat, JSON, CSV, text or raw samples; - for standard input."),
    ],
    model: Model = "sla20",
    as_json: Annotated[bool, Option("--json", help="One line of JSON per snapshot.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="One row of CSV per target.")] = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write here; .csv, .json and .jsonl set the format."),
    ] = None,
    plot: Annotated[
        Path | None, Option(help=f"Draw the first {_PLOTTED} snapshots' spectra in this image.")
    ] = None,
    max_targets: Annotated[
        int | None, Option(help="Report at most this many.", show_default="the model's")
    ] = None,
    false_alarm: Annotated[
        float, Option(help="Chance per snapshot that noise adds a target.")
    ] = 0.01,
    dynamic_range_db: Annotated[
        float, Option(help="Drop targets this far below the strongest.")
    ] = 25,
    refine: Annotated[bool, Option(help="Fit off the grid, or only pick peaks.")] = True,
    mirror: Mirror = False,
    calibration: Annotated[Path | None, Option(help="A file from 'thadmm calibrate'.")] = None,
    fov_deg: Annotated[str | None, Option(help="Report only targets inside LOW,HIGH.")] = None,
    threads: Annotated[int, Option(min=1, help="Threads for a large file.")] = 1,
    sample_format: SampleFormat = None,
    variable: Variable = None,
    channels: Channels = None,
    file_channels: FileChannels = None,
    layout: Layout = None,
    iq: Iq = None,
    decimal: Decimal = None,
    max_bytes: MaxBytes = 2**30,
) -> None:
    """Estimate the angles in each snapshot of a file."""
    from thadmm import Estimator
    from thadmm.estimation.options import Options
    from thadmm.support.atomic import atomic_writer
    from thadmm.support.extras import require

    if as_json and as_csv:
        raise typer.BadParameter("choose one of --json and --csv")
    check_outputs([file, model, calibration], text=[output], other=[plot])
    values = {name: context.params[name] for name in Options.__dataclass_fields__}
    options = Options.parse(
        **values | {"fov_deg": numbers(fov_deg, "--fov-deg") if fov_deg else None}
    )
    if plot:
        require("matplotlib", "--plot")
        from thadmm_evaluation import plots

        plots.check_path(plot)
    estimator = Estimator.load(model, threads=threads)
    estimator.check(options)
    capture = _open(file, estimator, context.params)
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


def calibrate(
    context: typer.Context,
    files: Annotated[
        list[str], Argument(help="Captures of one reflector, in any format that 'estimate' reads.")
    ],
    angles: Annotated[
        list[str],
        Option(
            "--angles",
            "--angle",
            help="The reflector's true angle: one, one per file, or one per snapshot.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", help="The file to write.")] = Path(
        "calibration.json"
    ),
    model: Model = "sla20",
    mirror: Mirror = False,
    sample_format: SampleFormat = None,
    variable: Variable = None,
    channels: Channels = None,
    file_channels: FileChannels = None,
    layout: Layout = None,
    iq: Iq = None,
    decimal: Decimal = None,
    max_bytes: MaxBytes = 2**30,
) -> None:
    """Measure each channel's gain on a reflector at known angles."""
    import numpy as np

    import thadmm

    check_outputs([*files, model], text=[output])
    known = numbers(",".join(angles), "--angles")
    estimator = thadmm.Estimator.load(model)
    captures = [_open(file, estimator, context.params).read() for file in files]
    per_snapshot = np.repeat(known, list(map(len, captures))) if len(known) == len(files) else known
    result = thadmm.calibrate(
        estimator.array, np.concatenate(captures), per_snapshot, mirror=mirror
    )
    thadmm.save_calibration(result, output)
    print(
        f"Wrote {output}: gains spread by {np.std(20 * np.log10(np.abs(result.gains))):.2f} dB and "
        f"{np.std(np.angle(result.gains, deg=True)):.1f} degrees"
        + (
            f"; they leave {result.residual_db:.1f} dB of the captures unexplained."
            if sum(map(len, captures)) > 1
            else "."
        )
    )
    if result.residual_db > -10:
        note(
            "The captures disagree. Check the angles, --mirror, and that each holds one reflector."
        )
