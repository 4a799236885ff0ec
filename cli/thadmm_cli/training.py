"""`thadmm train` and `thadmm export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from thadmm_cli.arrays import own_array
from thadmm_cli.console import note, print_table, progress_bar, warm_up
from thadmm_cli.outputs import check_outputs, check_suffix
from thadmm_cli.serving import print_models

if TYPE_CHECKING:
    from thadmm.models.checkpoint import Checkpoint


def train(
    recipe: Annotated[
        str | None, Argument(help="A TOML file, or a shipped recipe such as sla20 or tlista.")
    ] = None,
    positions: Annotated[
        str | None, Option(help="In place of a recipe: one position per channel, such as 0,1,4,6.")
    ] = None,
    spacing: Annotated[
        float | None,
        Option(
            help="Wavelengths per unit of position: 0.257 for millimetres at 77 GHz.",
            show_default="0.5",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="A checkpoint, or an .onnx model with its checkpoint beside it."
        ),
    ] = None,
    seed: Annotated[int | None, Option(min=0, help="Replaces the recipe's seed.")] = None,
    device: Annotated[str, Option(help="A torch device, such as cuda.")] = "cpu",
    threads: Annotated[int, Option(min=1, help="CPU threads.")] = 1,
    heights: Annotated[
        str | None, Option(help="For a planar array: each channel's height, in the same unit.")
    ] = None,
) -> None:
    """Train a network for your own array, or by a recipe. Needs the 'train' extra.

    With --positions it takes a minute or two, and writes a model with its checkpoint. Run the same
    command again to go on after an interruption.

    Examples:
      thadmm train --positions 0,1,4,6 -o mine.onnx
      thadmm train --positions 0,1,2,3,0,1,2,3 --heights 0,0,0,0,1,1,1,1 -o panel.onnx
      thadmm train recipe.toml -o mine.npz
    """
    from thadmm.support.extras import require
    from thadmm_export.exporter import check_exportable
    from thadmm_training.defaults import recipe_for
    from thadmm_training.recipe import Recipe

    array = None if recipe else own_array(positions, heights, spacing)
    if array:
        plan = recipe_for(array)
    elif recipe and not positions and heights is None and spacing is None:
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
    with progress_bar() as bar:
        task, shown = bar.add_task("Training"), 0

        def report(progress: trainer.Progress) -> None:
            nonlocal shown
            bar.update(task, completed=progress.step, total=progress.steps)
            if len(progress.history) > shown:
                shown, last = len(progress.history), progress.history[-1]
                note(
                    f"epoch {shown}/{plan.training.epochs}: training loss {last['training_db']:.2f} dB, "
                    f"validation loss {last['validation_db']:.2f} dB"
                )

        checkpoint = trainer.train(plan, path, device=device, threads=threads, report=report)
    print(f"Wrote {path}")
    if exporting:
        _export(checkpoint, output)
        _describe(output)


def export(
    checkpoint: Annotated[Path, Argument(help="A checkpoint from 'thadmm train'.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The model to write.", show_default="its name with .onnx"),
    ] = None,
) -> None:
    """Turn a checkpoint into an ONNX model, checked against float64 before it is written.

    Examples:
      thadmm export mine.npz -o mine.onnx
    """
    from thadmm.models.checkpoint import Checkpoint

    loaded = Checkpoint.load(checkpoint)
    output = output or Path(f"{checkpoint.stem.removesuffix('.checkpoint')}.onnx")
    check_outputs([checkpoint], other=[output])
    check_suffix(output, ".onnx")
    if loaded.optimizer:
        note(f"{checkpoint} is unfinished, after {len(loaded.history)} epochs")
    _export(loaded, output)


def _export(checkpoint: "Checkpoint", path: Path) -> None:
    import thadmm_export

    error = thadmm_export.export(checkpoint, path)
    print(f"Wrote {path}; it agrees with float64 to {error:.0e} of the peak")


def _describe(path: Path) -> None:
    from thadmm import Estimator
    from thadmm_evaluation.accuracy import detection_table, spread_table

    model = Estimator.load(path)
    warm_up(model)
    print()
    print_models([model.info()])
    for table in detection_table(model, 500, 0), spread_table(model, 500, 0):
        print_table(table.cells(), f"Accuracy. {table.title}")
