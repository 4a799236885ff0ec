"""`thadmm simulate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import typer

from thadmm_cli.arrays import ARRAY_FLAGS, OWN_ARRAY, chosen_array, describe, model_flag
from thadmm_cli.command import SEED, flag_table, option, with_flags
from thadmm_cli.console import counted, note, numbers, swept
from thadmm_cli.outputs import check_outputs
from thadmm_cli.raw_scenes import RAW_FLAGS, is_raw, simulate_capture

if TYPE_CHECKING:
    from thadmm import Scenes
    from thadmm.arrays.planar import Array

_SUFFIXES = ".npy", ".npz", ".csv", ".json"
_SCENE_FLAGS = flag_table(
    None,
    {
        "--angles LIST": "The targets' angles in degrees, such as -20,5.5; by default random.",
        "--elevations LIST": "For a planar array: one elevation in degrees per angle; by default 0.",
        "--amplitudes LIST": "One linear magnitude per angle, by default 1; phases are random.",
        "--targets LIST": "How many random targets: N or FEWEST,MOST.",
        "--sweep LIST": "A turntable's sweep: one snapshot of one reflector at each angle, as in "
        "-60:60:2.",
        "--save-noise-power": "Save each snapshot's noise power, for 'estimate' to use.",
        "--uncalibrated": "Give each antenna random errors of 0.7 dB and 15 degrees, the same for "
        "the same --seed.",
    },
)


@with_flags(_SCENE_FLAGS, ARRAY_FLAGS, RAW_FLAGS)
def simulate(
    output: Path | None = option(
        "--output -o FILE",
        ".npy, .npz (with the truth), .csv or .json; by default JSON on standard output.",
    ),
    law: Literal["uniform", "paper"] = option(
        "--law uniform|paper", "How random targets are spread.", "uniform"
    ),
    snr_db: float = option(
        "--snr-db --snr DB",
        "All targets' power over the noise, per element, in dB; inf for no noise.",
        20,
    ),
    count: int = option("--count -n N", "Snapshots.", 1, min=1, max=10**9),
    seed: int = SEED,
    coupling_db: float | None = option(
        "--coupling-db DB", "With --uncalibrated: the coupling between neighbours, such as -17."
    ),
    bend_deg: float = option(
        "--bend-deg DEG",
        "With --uncalibrated: a cover that bends each antenna's phase with the angle, by this RMS.",
        0,
    ),
    **flags: Any,
) -> None:
    """Write simulated snapshots of an array, or a raw capture of a board.

    Examples:
      thadmm simulate -m ula8 --angles -20,15 --snr-db 25 -o two.npy
      thadmm simulate -m iwr6843isk --angles 20 --elevations 15 -o raised.csv
      thadmm simulate --positions 0,1,4,6 --targets 1,2 -n 1000 -o many.npz
      thadmm simulate -m ula8 --sweep -60:60:2 --uncalibrated --coupling-db -17 -o turntable.npy
      thadmm simulate --board iwr6843isk -o demo.bin
      thadmm simulate --board iwr6843ods --ranges 2,5 --velocities 0,1.5 --angles -20,10 -o two.bin
    """
    import thadmm
    from thadmm.models.catalogue import DEFAULT_MODEL

    if not flags["uncalibrated"] and (coupling_db is not None or bend_deg):
        raise typer.BadParameter("--coupling-db and --bend-deg need --uncalibrated")
    faults: dict[str, Any] = {"coupling_db": coupling_db, "bend_deg": bend_deg, "seed": seed}
    if is_raw(output, flags):
        unused = {"law": law != "uniform", "count": count > 1}
        return simulate_capture(output, flags | unused, snr_db=snr_db, **faults)
    angles, targets, sweep = flags["angles"], flags["targets"], flags["sweep"]
    if sweep and (angles or targets or count > 1):
        raise typer.BadParameter("--sweep takes the place of --angles, --targets and --count")
    if (angles and targets) or ((flags["amplitudes"] or flags["elevations"]) and not angles):
        raise typer.BadParameter(
            "give --angles, with any --elevations and --amplitudes, or --targets"
        )
    if angles and law != "uniform":
        raise typer.BadParameter("--law spreads random targets; leave out --angles")
    check_outputs([flags["model"]], other=[output])
    if output and output.suffix.lower() not in _SUFFIXES:
        raise typer.BadParameter(
            f"--output must end in .npy, .npz, .csv or .json, not '{output.name}'"
        )
    if output and output.suffix.lower() == ".npy" and flags["save_noise_power"]:
        raise typer.BadParameter("an .npy file has no room for --save-noise-power; use .npz")
    model = model_flag(flags) or DEFAULT_MODEL
    name, array = chosen_array(flags, model, flags["spacing"])
    if sweep:
        turned = [[angle] for angle in swept(sweep, "--sweep")]
        scenes = thadmm.observe_angles(array, turned, snr_db=snr_db, seed=seed)
    elif angles:
        scenes = _placed(array, flags, snr_db, count, seed)
    else:
        span = numbers(targets, "--targets", int) if targets else [1, _most_targets(model, array)]
        scenes = thadmm.simulate(
            array, count, targets=(span[0], span[-1]), snr_db=snr_db, law=law, seed=seed
        )
    if flags["uncalibrated"]:
        scenes = thadmm.uncalibrated(scenes, **faults)
    settings: dict[str, Any] = {}
    if flags["spacing"] is not None:
        settings["spacing"] = array.spacing
    if flags["save_noise_power"]:
        if not scenes.noise_power.all():
            raise typer.BadParameter("there is no noise for --save-noise-power")
        settings["noise_power"] = scenes.noise_power.squeeze().tolist()
    if output:
        _save(scenes, name, settings, output)
    else:
        print(_as_request(scenes, name, settings))
    note(
        f"{f'Wrote {output}: ' if output else 'Simulated '}{counted(len(scenes), 'snapshot')} of {name} "
        f"at {snr_db:g} dB. The first has a noise power of {scenes.noise_power[0]:.3g} and "
        f"{_truth(scenes)}."
    )


def _most_targets(model: str, array: "Array") -> int:
    return max(1, min(3, array.size // 3)) if model == OWN_ARRAY else describe(model)[1].max_targets


def _placed(
    array: "Array", flags: dict[str, Any], snr_db: float, count: int, seed: int
) -> "Scenes":
    """Targets at the flags' angles, elevations and magnitudes."""
    import numpy as np

    from thadmm import observe_angles

    angles = np.array(numbers(flags["angles"], "--angles"))
    elevations, sizes = (
        np.array(numbers(flags[name], f"--{name}") if flags[name] else [usual] * len(angles))
        for name, usual in (("elevations", 0.0), ("amplitudes", 1.0))
    )
    if flags["elevations"] and len(array.axes) == 1:
        raise typer.BadParameter("a linear array measures no elevation; leave out --elevations")
    if not len(angles) == len(elevations) == len(sizes) or not np.isfinite(sizes).all():
        raise typer.BadParameter("each of --angles needs one finite amplitude, and one elevation")
    if not (np.abs([angles, elevations]) <= 90).all():
        raise typer.BadParameter("--angles and --elevations must lie between -90 and 90")
    rng = np.random.default_rng(seed)
    amplitudes = sizes * np.exp(2j * np.pi * rng.random((count, len(angles))))
    tiled = np.tile(angles, (count, 1))
    return observe_angles(
        array, tiled, amplitudes, elevations_deg=elevations, snr_db=snr_db, seed=rng
    )


def _truth(scenes: "Scenes") -> str:
    """The first scene's targets, from right to left."""
    angles, elevations = scenes.angles_deg[0], scenes.elevations_deg
    if not len(order := angles.argsort()[: scenes.counts[0]]):
        return "no target"
    if elevations is None:
        places = ", ".join(f"{angles[k]:.2f}" for k in order)
    else:
        places = "(azimuth, elevation) " + ", ".join(
            f"({angles[k]:.2f}, {elevations[0, k]:.2f})" for k in order
        )
    return f"{counted(len(order), 'target')} at {places} degrees"


def _as_request(scenes: "Scenes", model: str, settings: dict[str, Any]) -> str:
    """A body for /v1/doa, or for /v1/doa/batch if there are several snapshots."""
    pairs = scenes.snapshots[..., None].view(float).tolist()
    samples = {"snapshots": pairs} if len(pairs) > 1 else {"snapshot": pairs[0]}
    return json.dumps({"model": model} | settings | samples)


def _save(scenes: "Scenes", model: str, settings: dict[str, Any], path: Path) -> None:
    import numpy as np

    from thadmm.support.atomic import atomic_writer

    y = scenes.snapshots
    with atomic_writer(path) as stream:
        match path.suffix.lower():
            case ".npy":
                np.save(stream, y[0] if len(y) == 1 else y)
            case ".npz":
                truth: dict[str, Any] = {
                    "angles_deg": scenes.angles_deg,
                    "amplitudes": scenes.amplitudes,
                }
                if scenes.elevations_deg is not None:
                    truth["elevations_deg"] = scenes.elevations_deg
                np.savez(stream, snapshots=y, **truth, **settings)
            case ".csv":
                header = ",".join([*(f"I{m},Q{m}" for m in range(y.shape[1])), *settings])
                added = [np.broadcast_to(value, len(y)) for value in settings.values()]
                table = np.column_stack([y.view(float), *added])
                np.savetxt(stream, table, "%.10g", ",", header=header, comments="")
            case _:
                stream.write(f"{_as_request(scenes, model, settings)}\n".encode())
