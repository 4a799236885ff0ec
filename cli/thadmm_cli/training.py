"""`thadmm train` and `thadmm export`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument

from thadmm_cli.arrays import own_array
from thadmm_cli.command import flag_table, given, option, with_flags
from thadmm_cli.console import as_flags, note, print_table, progress_bar, warm_up
from thadmm_cli.options import option_flags, option_values
from thadmm_cli.outputs import check_outputs, check_suffix
from thadmm_cli.serving import print_models

if TYPE_CHECKING:
    from thadmm.models.checkpoint import Checkpoint
    from thadmm_export.exporter import Source
    from thadmm_training.trainer import Progress

# Between two lines of progress in a log: often enough to show life, and an hour takes 360 lines.
_PROGRESS_SECONDS = 10
_ARRAY = flag_table(
    "Your own array",
    {
        "--positions LIST": "Each channel's place along the array, such as 0,1,4,6.",
        "--heights LIST": "For a planar array: each channel's height, in the same unit.",
        "--spacing NUMBER": "Wavelengths per unit of position: 0.257 for millimetres at 77 GHz. "
        "[default: 0.5]",
    },
)


@with_flags(_ARRAY)
def train(
    recipe: Annotated[
        str | None, Argument(help="A TOML file, or a shipped recipe such as sla20 or tlista.")
    ] = None,
    output: Path | None = option(
        "--output -o FILE", "A checkpoint, or an .onnx model with its checkpoint beside it."
    ),
    seed: int | None = option("--seed N", "Replaces the recipe's seed.", min=0),
    device: str = option("--device NAME", "A torch device, such as cuda.", "cpu"),
    threads: int = option("--threads N", "CPU threads.", 1, min=1),
    **flags: Any,
) -> None:
    """Train a network for your own array, or by a recipe. Needs the 'train' extra.

    With --positions it takes a minute or two, and writes a model with its checkpoint. Run the same
    command again to go on after an interruption. It ends by comparing the result with the untrained
    model, which 'thadmm export --positions' writes at once.

    Examples:
      thadmm train --positions 0,1,4,6 -o mine.onnx
      thadmm train --positions 0,1,2,3,0,1,2,3 --heights 0,0,0,0,1,1,1,1 -o panel.onnx
      thadmm train recipe.toml -o mine.npz
    """
    from thadmm.support.extras import require
    from thadmm_export.exporter import check_exportable
    from thadmm_training.defaults import recipe_for
    from thadmm_training.recipe import Recipe

    array = None if recipe else own_array(flags, flags["spacing"])
    if array:
        plan = recipe_for(array)
    elif recipe and not given(flags, _ARRAY):
        plan = Recipe.load(recipe)
    else:
        raise typer.BadParameter(
            "give a recipe, or --positions with any of --heights and --spacing"
        )
    if seed is not None:
        plan = plan.model_copy(update={"seed": seed})
    output = output or Path(f"{Path(recipe).stem}.npz" if recipe else "model.onnx")
    exporting = output.suffix.lower() == ".onnx"
    if exporting:
        check_exportable(plan.network.kind)
    path = output.with_suffix(".checkpoint.npz") if exporting else output
    check_outputs([recipe], other={path, output})
    check_suffix(path, ".npz")
    require("torch", "training")
    from thadmm_training import trainer

    if path.exists():
        note(f"Going on from {path}")
    with _progress(plan.epochs) as report:
        checkpoint = trainer.train(plan, path, device=device, threads=threads, report=report)
    print(f"Wrote {path}")
    if exporting:
        _export(checkpoint, output)
        _describe(output)
    _compare(checkpoint)


@contextmanager
def _progress(epochs: int) -> Iterator[Callable[["Progress"], None]]:
    """A line per epoch, and a bar; where no bar can be drawn, a line now and then in its place."""
    with progress_bar() as bar:
        task, shown, due = bar.add_task("Training"), 0, 0.0

        def report(progress: "Progress") -> None:
            nonlocal shown, due
            bar.update(task, completed=progress.step, total=progress.steps)
            if len(progress.history) > shown:
                shown, last = len(progress.history), progress.history[-1]
                note(
                    f"epoch {shown}/{epochs}: training loss {last['training_db']:.2f} dB, "
                    f"validation loss {last['validation_db']:.2f} dB"
                )
            if bar.disable and monotonic() >= due:
                due, left = monotonic() + _PROGRESS_SECONDS, bar.tasks[0].time_remaining
                done = f"step {progress.step:,}/{progress.steps:,}: {bar.tasks[0].percentage:.0f}% done"
                note(f"{done}, about {left:,.0f} s left" if left else done)

        yield report


def _compare(checkpoint: "Checkpoint") -> None:
    from thadmm import Estimator, Network
    from thadmm_evaluation.angles import training_gain
    from thadmm_export.exporter import EXPORTABLE, model_file

    about = checkpoint.description
    if about.network not in EXPORTABLE:
        print("'thadmm evaluate --suite paper' compares this baseline with the untrained solvers.")
        return
    model = Estimator(Network(model_file(checkpoint)[1], "the trained model"), "trained")
    warm_up(model)
    table, verdict = training_gain(model)
    print_table(table.cells(), table.title)
    print(f"\n{verdict}")


# The options of an estimate that an angles graph can have built in.
_BUILT_IN = (
    "calibration",
    "mirror",
    "array_error_db",
    "false_alarm",
    "max_targets",
    "dynamic_range_db",
)


@with_flags(_ARRAY, partial(option_flags, _BUILT_IN, "Built into the file, with --angles"))
def export(
    model: Annotated[
        str | None,
        Argument(help="A checkpoint from 'thadmm train', a model file, or a shipped name."),
    ] = None,
    output: Path | None = option(
        "--output -o FILE",
        "The file to write.",
        show_default="its name with .onnx, or with -angles.onnx",
    ),
    angles: bool = option(
        "--angles", "Write a file that gives angles by itself, in any ONNX runtime."
    ),
    batch: int | None = option(
        "--batch N", "With --angles: fix the snapshots per call.", show_default="any"
    ),
    quality: bool = option("--quality", "With --angles: also give error bars and the residual."),
    **flags: Any,
) -> None:
    """Write an ONNX file: a model for thadmm, or with --angles a graph that needs no thadmm.

    A model gives a spectrum, from which thadmm fits the angles. An angles graph takes snapshots
    and their noise powers, and gives angles, amplitudes and counts. Either is checked against NumPy
    before it is written, and neither needs torch. With --positions, the file is made for your own
    array at once, with no training.

    Examples:
      thadmm export --positions 0,1,4,6 -o mine.onnx
      thadmm export mine.npz -o mine.onnx
      thadmm export iwr6843isk --angles --quality -o angles.onnx
      thadmm export mine.onnx --angles --calibration radar.json --batch 1
    """
    from thadmm.models.catalogue import model_path
    from thadmm.models.checkpoint import Checkpoint
    from thadmm_export.exporter import export_angles, is_checkpoint

    if (model is None) == (flags["positions"] is None):
        raise typer.BadParameter("give either a model or a checkpoint, or else --positions")
    array = own_array(flags, flags["spacing"])
    values: dict[str, Any] = option_values(flags) | {"batch": batch, "quality": quality or None}
    if array:
        del values["spacing"]
    built_in = given(values, values)
    if built_in and not angles:
        raise typer.BadParameter(
            as_flags(
                f"`{next(iter(built_in))}` needs --angles; a model takes its options when it runs"
            )
        )
    model = model or "model"
    name = Path(model).stem.removesuffix(".checkpoint")
    output = output or Path(f"{name}-angles.onnx" if angles else f"{name}.onnx")
    check_outputs([None if array else model_path(model), flags["calibration"]], other=[output])
    check_suffix(output, ".onnx")
    loaded = Checkpoint.load(model) if not array and is_checkpoint(model) else None
    if loaded and loaded.optimizer:
        note(f"{model} is unfinished, after {len(loaded.history)} epochs")
    if angles:
        error = export_angles(array or model, output, **built_in)
        print(f"Wrote {output}, which gives angles; it agrees with NumPy to {error:.0e}")
    else:
        _export(array or loaded or model, output)


def _export(source: "Source", path: Path) -> None:
    import thadmm_export

    error = thadmm_export.export(source, path)
    against = source if isinstance(source, str) else "NumPy"
    print(f"Wrote {path}; it agrees with {against} to {error:.0e} of the peak")


def _describe(path: Path) -> None:
    from thadmm import Estimator
    from thadmm_evaluation.accuracy import detection_table, spread_table

    model = Estimator.load(path)
    warm_up(model)
    print()
    print_models([model.info()])
    for table in detection_table(model, 500, 0), spread_table(model, 500, 0):
        print_table(table.cells(), f"Accuracy. {table.title}")
