"""`thadmm calibrate`."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter

from thadmm_cli import inputs, raw_calibration
from thadmm_cli.arrays import ARRAY_FLAGS, chosen_array, model_flag
from thadmm_cli.command import flag_table, given, option, with_flags
from thadmm_cli.console import note, swept
from thadmm_cli.options import option_values
from thadmm_cli.outputs import check_outputs, check_plot

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from thadmm import Calibration
    from thadmm.captures import Capture

# Gains that leave more of the snapshots unexplained than this did not see one reflector. Chosen:
# a tenth of the energy, where an ordinary board leaves -18 dB.
_BAD_DB = -10
# Chosen a little under an ordinary board's error, -18 dB.
_PREDICTED_DB = -20
_ADVICE = "Check the angles, --mirror, and that each holds one reflector"
_OWN_FLAGS = flag_table(
    None,
    {
        "--noise-power NUMBER|LIST|FILE": "Per channel; --self needs it for snapshot files.",
        "--ignore-channels LIST": "Record these channels as dead too, counted from 0.",
        "--receivers N": "Channels per transmitter, to name a dead antenna by. "
        "[default: from the array]",
    },
)


@with_flags(_OWN_FLAGS, ARRAY_FLAGS, inputs.READING_FLAGS, raw_calibration.RAW_FLAGS)
def calibrate(
    files: Annotated[
        list[str], Argument(help="Snapshot files as for 'estimate', or with --config raw captures.")
    ],
    angles: list[str] | None = option(
        "--angles --angle LIST",
        "The reflector's true angle or azimuth in degrees: one, one per file, or one per "
        "snapshot. A sweep may be written as -60:60:2.",
    ),
    itself: bool = option("--self", "Use whatever targets the files hold, at unknown angles."),
    elevations: list[str] | None = option(
        "--elevations --elevation LIST",
        "Its elevation in degrees, given in the same way. [default: 0]",
    ),
    output: Path = option("--output -o FILE", "The JSON file to write.", Path("calibration.json")),
    plot: Path | None = option(
        "--plot IMAGE",
        "Draw the gains, and the error by angle, in this image; needs the extra 'plot'.",
    ),
    force: bool = option("--force", "Replace the output even if the snapshots disagree."),
    mirror: bool | None = option(
        "--mirror/--no-mirror", "The radar has the other sign, as for 'estimate --mirror'."
    ),
    response: Literal["auto", "gains", "coupling", "direction"] = option(
        "--response KIND",
        "What to learn: gains; coupling, a matrix too; direction, also the change with the "
        "angle; or auto, the richest that clearly predicts directions left out of its fit better.",
        "auto",
    ),
    **flags: Any,
) -> None:
    """Measure each channel's gain on a reflector at known angles, or on any scene.

    It also records dead channels and the array's remaining error, and from four or more directions
    the array's response: its coupling and its change with the angle. With --self the array points where it
    did before, since only a known angle can turn it.

    Examples:
      thadmm calibrate reflector.npy --angle 0 -m ula8 -o radar.json
      thadmm calibrate left.npy ahead.npy right.npy --angles 20,0,-20 -m ula8
      thadmm calibrate turntable.npy --angles -60:60:2 -m ula8 --plot sweep.png
      thadmm calibrate low.npy high.npy --angle 0 --elevations -15,15 -m iwr6843aop
      thadmm calibrate reflector.bin --config profile.cfg --board iwr6843isk --range-m 3 --angle 0
      thadmm calibrate cells.npy --self -m ula8 --noise-power 2
      thadmm calibrate adc_data.bin --self --config profile.cfg --board awr1843boost
    """
    if itself == bool(angles) or (itself and elevations) or (flags["noise_power"] and not itself):
        raise BadParameter(
            "give the reflector's --angles and any --elevations, or else --self and any --noise-power"
        )
    if itself and response not in ("auto", "gains"):
        raise BadParameter(f"--response {response} needs a reflector at known --angles, not --self")
    check_outputs([*files, flags["model"], flags["config"]], text=[output], other=[plot])
    check_plot(plot)
    raw, count, advice = given(flags, raw_calibration.RAW_FLAGS), 0, _ADVICE
    if not angles:
        result = (raw_calibration.self_calibrate if raw else _self_calibrate)(files, flags)
    elif raw:
        result, count = raw_calibration.calibrate(
            files, angles, elevations, flags, mirror=bool(mirror), response=response
        )
    else:
        del flags["noise_power"]  # So that the files may differ in it.
        result, count, advice = _measure(
            files, angles, elevations, flags | {"mirror": mirror}, response
        )
    _save(result, output, count, advice, force=force)
    if plot:
        from thadmm_evaluation import plots, spectra

        plots.save(spectra.gains_figure(result), plot)
        more = ", and the error by angle" if result.validation else ""
        print(f"Wrote {plot}: each channel's gain and phase{more}.")


def _open(files: list[str], flags: dict[str, Any]) -> tuple[Any, list["Capture"], dict[str, Any]]:
    """The array, each file's snapshots, and the options that the flags and the files give."""
    model, stated = model_flag(flags), option_values(flags)
    opened = [inputs.open_file(file, flags, stated | {"model": model}) for file in files]
    settings = {name: inputs.agreed(opened, name) for name in stated}
    name, array = chosen_array(flags, inputs.model_of(opened, model), settings["spacing"])
    ignored = settings["ignore_channels"] or ()
    return array, [inputs.snapshots(file, array.size, name, ignored) for file in opened], settings


def _self_calibrate(files: list[str], flags: dict[str, Any]) -> "Calibration":
    import numpy as np

    import thadmm
    from thadmm.estimation.self_calibration import MOST_ROWS, drawn

    array, captures, settings = _open(files, flags)
    noise, starts = settings["noise_power"], np.cumsum([0, *map(len, captures)])
    thadmm.Options.parse(noise_power=noise).check_rows(starts[-1])
    picked = drawn(starts[-1], MOST_ROWS)  # The rest stays on disk.
    owners = np.searchsorted(starts, picked, "right") - 1
    places = zip(owners, picked - starts[owners], strict=True)
    return thadmm.self_calibrate(
        array,
        np.concatenate([captures[owner].read(at, at + 1) for owner, at in places]),
        np.ravel(noise)[picked] if np.size(noise) > 1 else noise,
        flags["receivers"],
        ignore_channels=settings["ignore_channels"],
    )


def _measure(
    files: list[str],
    angles: list[str],
    elevations: list[str] | None,
    flags: dict[str, Any],
    response: str,
) -> tuple["Calibration", int, str]:
    """The calibration, the number of snapshots behind it, and what to check if it is bad."""
    import numpy as np

    import thadmm

    array, opened, settings = _open(files, flags)
    captures = [one.read() for one in opened]
    measure = partial(
        thadmm.calibrate,
        array,
        np.concatenate(captures),
        _per_snapshot(angles, "--angles", captures),
        elevations_deg=_per_snapshot(elevations or ["0"], "--elevations", captures),
        ignore_channels=settings["ignore_channels"] or (),
        receivers=flags["receivers"],
    )
    result = measure(mirror=bool(settings["mirror"]), response=response)
    advice = _ADVICE
    with suppress(thadmm.InputError):
        if _disagree(result) and not _disagree(measure(mirror=not settings["mirror"])):
            advice = f"They agree {'without' if settings['mirror'] else 'with'} --mirror"
    return result, sum(map(len, captures)), advice


def _per_snapshot(texts: list[str], flag: str, captures: list["NDArray[Any]"]) -> list[float]:
    degrees = swept(",".join(texts), flag)
    if len(degrees) != len(captures):
        return degrees
    return [angle for angle, file in zip(degrees, captures, strict=True) for _ in file]


def _disagree(result: "Calibration") -> bool:
    """Strong coupling also leaves much under gains alone, but then a response predicts it well."""
    predicted = result.array_response and result.array_response.error_db < _PREDICTED_DB
    return result.residual_db > _BAD_DB and not (result.self_calibrated or predicted)


def _save(result: "Calibration", output: Path, snapshots: int, advice: str, *, force: bool) -> None:
    """Write the calibration, unless a bad one would replace a file, and say what it found."""
    import numpy as np

    import thadmm

    is_bad = _disagree(result)
    if is_bad and output.is_file() and not force:
        raise thadmm.InputError(
            f"the snapshots disagree, so {output} is kept as it is; `force` replaces it. {advice}"
        )
    thadmm.save_calibration(result, output)
    gains = np.delete(result.gains, result.dead_channels)
    left = f"; they leave {result.residual_db:.1f} dB of the captures unexplained"  # As released.
    print(
        f"Wrote {output}: gains spread by {np.std(20 * np.log10(np.abs(gains))):.2f} dB and "
        f"{np.std(np.angle(gains, deg=True)):.1f} degrees{left if snapshots > 1 else ''}."
    )
    for antenna in result.dead_antennas:
        print(f"Dead, and left out of every estimate with this file: {antenna}.")
    if tried := result.validation:
        print(f"The array error on each of {len(tried.angles_deg)} directions left out of the fit:")
        for kind, error_db in tried.summary_db.items():
            print(f"  {kind:<10}{error_db:6.1f} dB{', saved' if kind == result.response else ''}")
    if result.response_error_db is not None:
        print(
            f"Remaining array error: {result.response_error_db:.1f} dB, which estimates with this "
            "file take as --array-error-db."
        )
    else:
        print(
            "Errors that change with the angle are not measured: add directions 20 degrees apart."
        )
    if result.validation and result.validation.further:
        print(f"Further angles that would help: {'; '.join(result.validation.further)}.")
    elif result.array_error_db is not None and not (
        result.validation or result.self_calibrated or is_bad
    ):
        print("Coupling is not measured: that needs four or more directions, best from -60 to 60.")
    if result.self_calibrated:
        print("No angle was known, so the array points where it did before.")
    if is_bad:
        note(f"The snapshots disagree. {advice}.")
