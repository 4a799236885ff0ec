"""`thadmm simulate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from thadmm_cli.console import Model, Seed, note, numbers
from thadmm_cli.outputs import check_outputs

if TYPE_CHECKING:
    from thadmm import Scenes


def simulate(
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help=".npy, .npz (with the truth), .csv or .json; by default JSON on standard output.",
        ),
    ] = None,
    model: Model = "sla20",
    angles: Annotated[
        str | None, Option(help="Targets in degrees, such as -20,5.5; by default random.")
    ] = None,
    amplitudes: Annotated[
        str | None, Option(help="One magnitude per angle; phases are random.")
    ] = None,
    targets: Annotated[
        str | None, Option(help="How many random targets: N or FEWEST,MOST.")
    ] = None,
    law: Annotated[
        Literal["uniform", "paper"], Option(help="How random targets are spread.")
    ] = "uniform",
    snr_db: Annotated[
        float, Option("--snr-db", "--snr", help="Per element; inf for no noise.")
    ] = 20,
    count: Annotated[int, Option("--count", "-n", min=1, max=10**9, help="Snapshots.")] = 1,
    seed: Seed = 0,
) -> None:
    """Write simulated snapshots for a model's array."""
    import numpy as np

    import thadmm

    if (angles and targets) or (amplitudes and not angles):
        raise typer.BadParameter("give --angles, with or without --amplitudes, or --targets")
    check_outputs([model], other=[output])
    estimator = thadmm.Estimator.load(model)
    array = estimator.array
    if angles:
        placed = np.array(numbers(angles, "--angles"))
        sizes = (
            np.array(numbers(amplitudes, "--amplitudes")) if amplitudes else np.ones(len(placed))
        )
        if (
            not (np.abs(placed) <= 90).all()
            or len(sizes) != len(placed)
            or not np.isfinite(sizes).all()
        ):
            raise typer.BadParameter(
                "--angles must lie between -90 and 90, each with one finite amplitude"
            )
        rng = np.random.default_rng(seed)
        phases = np.exp(2j * np.pi * rng.random((count, len(placed))))
        frequencies = np.tile(array.frequencies(placed), (count, 1))
        scenes = thadmm.observe(array, frequencies, sizes * phases, snr_db=snr_db, seed=rng)
    else:
        span = numbers(targets, "--targets", int) if targets else [1, estimator.max_targets]
        scenes = thadmm.simulate(
            array, count, targets=(span[0], span[-1]), snr_db=snr_db, law=law, seed=seed
        )
    if output:
        _save(scenes, estimator.name, output)
    else:
        print(_as_request(scenes, estimator.name))
    truth = ", ".join(f"{angle:.2f}" for angle in np.sort(scenes.angles_deg[0])[: scenes.counts[0]])
    note(f"Simulated {count} at {snr_db:g} dB. Targets in the first, in degrees: {truth or 'none'}")


def _as_request(scenes: "Scenes", model: str) -> str:
    """A body for /v1/doa, or for /v1/doa/batch if there are several snapshots."""
    pairs = scenes.snapshots[..., None].view(float).tolist()
    return json.dumps(
        {"model": model} | ({"snapshots": pairs} if len(pairs) > 1 else {"snapshot": pairs[0]})
    )


def _save(scenes: "Scenes", model: str, path: Path) -> None:
    import numpy as np

    from thadmm.support.atomic import atomic_writer

    y = scenes.snapshots
    with atomic_writer(path) as stream:
        match path.suffix.lower():
            case ".npy":
                np.save(stream, y[0] if len(y) == 1 else y)
            case ".npz":
                np.savez(
                    stream, snapshots=y, angles_deg=scenes.angles_deg, amplitudes=scenes.amplitudes
                )
            case ".csv":
                header = ",".join(f"I{m},Q{m}" for m in range(y.shape[1]))
                np.savetxt(stream, y.view(float), "%.10g", ",", header=header, comments="")
            case ".json":
                stream.write(f"{_as_request(scenes, model)}\n".encode())
            case _:
                raise typer.BadParameter(
                    f"--output must end in .npy, .npz, .csv or .json, not '{path.name}'"
                )
