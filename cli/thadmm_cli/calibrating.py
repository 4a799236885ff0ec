"""`thadmm calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from thadmm_cli import inputs, reflectors
from thadmm_cli.arrays import ARRAY_FLAGS, chosen_array, model_flag
from thadmm_cli.command import with_flags
from thadmm_cli.console import note, numbers
from thadmm_cli.outputs import check_outputs

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from thadmm.arrays.calibration import Calibration

# Gains that leave more of the captures unexplained than this did not see one reflector.
_BAD_DB = -10
_ADVICE = "Check the angles, --mirror, and that each holds one reflector"


@with_flags(ARRAY_FLAGS, inputs.READING_FLAGS, reflectors.RAW_FLAGS)
def calibrate(
    files: Annotated[
        list[str], Argument(help="Captures of one reflector, in any format that 'estimate' reads.")
    ],
    angles: Annotated[
        list[str],
        Option(
            "--angles",
            "--angle",
            metavar="LIST",
            help="The reflector's true angle in degrees: one, one per file, or one per snapshot.",
        ),
    ],
    elevations: Annotated[
        list[str] | None,
        Option(
            "--elevations",
            "--elevation",
            metavar="LIST",
            help="On a planar array, its elevation in degrees, likewise. [default: 0]",
        ),
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="The JSON file to write.")] = Path(
        "calibration.json"
    ),
    force: Annotated[
        bool, Option("--force", help="Replace the output even if the captures disagree.")
    ] = False,
    mirror: Annotated[
        bool | None, Option(help="The radar has the other sign, as for 'estimate --mirror'.")
    ] = None,
    **flags: Any,
) -> None:
    """Measure each channel's gain on a reflector at known angles.

    Examples:
      thadmm calibrate reflector.npy --angle 0 -m ula8 -o radar.json
      thadmm calibrate left.npy ahead.npy right.npy --angles 20,0,-20 -m ula8
      thadmm calibrate reflector.bin --config profile.cfg --board iwr6843isk --range-m 3 --angle 0
    """
    import numpy as np

    import thadmm

    check_outputs([*files, flags["model"], flags["config"]], text=[output])
    if any(flags[name] is not None for name in reflectors.RAW_FLAGS):
        result, count = reflectors.calibrate(files, angles, elevations, flags, mirror=bool(mirror))
        return _save(result, output, count, force=force)
    model = model_flag(flags)
    given = {"model": model, "mirror": mirror, "spacing": flags["spacing"]}
    opened = [inputs.open_file(file, flags, given) for file in files]
    settings = {name: inputs.agreed(opened, name) for name in given.keys() - {"model"}}
    name, array = chosen_array(flags, inputs.model_of(opened, model), settings["spacing"])
    captures = [inputs.snapshots(file, array.size, name).read() for file in opened]
    result = thadmm.calibrate(
        array,
        np.concatenate(captures),
        _per_snapshot(angles, "--angles", captures),
        mirror=bool(settings["mirror"]),
        elevations_deg=_per_snapshot(elevations or ["0"], "--elevations", captures),
    )
    _save(result, output, sum(map(len, captures)), force=force)


def _per_snapshot(texts: list[str], flag: str, captures: list["NDArray[Any]"]) -> list[float]:
    degrees = numbers(",".join(texts), flag)
    if len(degrees) != len(captures):
        return degrees
    return [angle for angle, rows in zip(degrees, captures, strict=True) for _ in rows]


def _save(result: "Calibration", output: Path, snapshots: int, *, force: bool) -> None:
    """Write the calibration, unless a bad one would replace a file, and say what it found."""
    import numpy as np

    import thadmm

    is_bad = result.residual_db > _BAD_DB
    if is_bad and output.is_file() and not force:
        raise thadmm.InputError(
            f"the captures disagree, so {output} is kept as it is. {_ADVICE}; or add `force`"
        )
    thadmm.save_calibration(result, output)
    gains = result.gains
    left = f"; they leave {result.residual_db:.1f} dB of the captures unexplained"
    print(
        f"Wrote {output}: gains spread by {np.std(20 * np.log10(np.abs(gains))):.2f} dB and "
        f"{np.std(np.angle(gains, deg=True)):.1f} degrees{left if snapshots > 1 else ''}."
    )
    if is_bad:
        note(f"The captures disagree. {_ADVICE}.")
