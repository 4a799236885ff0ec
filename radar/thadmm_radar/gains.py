"""What makes a cube's channels alike: a calibration, the profile's line, or the receivers' signs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thadmm import ArrayResponse, InputError
from thadmm.arrays.gains import USUAL_ARRAY_ERROR_DB, Gains
from thadmm.estimation.options import Options
from thadmm_radar.antennas import Antennas
from thadmm_radar.profiles.waveform import LIGHT_M_PER_S

# An antenna's usual phase error, as on a measured AWR1843. It counts as two measurements, and as
# no more than three times what was measured. Both were chosen.
_PRIOR_RADIANS, _PRIOR_COUNT, _MOST_PRIOR = np.radians(15), 2, 3
# The stages before the fit leave errors of their own. Chosen as the limit of self-calibration, which
# lies under the 25 dB within which a cell's targets are reported.
_LEAST_REMAINING_DB = -30.0


@dataclass(frozen=True, eq=False)
class ChannelGains:
    """`multipliers` give every channel of a cube one gain and one sign; a dead one has 0.

    `noise_gain` is what they do to the mean noise power of the cube's channels. `ignored` are the
    board's channels that are dead or not recorded. `model_signs` are those that the board's model
    expects to find, and `range_offsets_m` what each channel adds to a range. `pointing_std` is how far
    a self-calibrated array may be turned, in the direction sines along x and z. `calibration` is
    the one that was given, as it was read.

    The estimator also takes the measured `response`, and then allows for `remaining_error_db`. Stages
    that assume plane waves allow for `array_error_db`, which is that under the gains alone.
    """

    multipliers: NDArray[np.complex128]
    live: NDArray[np.bool_]
    ignored: tuple[int, ...]
    noise_gain: float
    array_error_db: float
    remaining_error_db: float
    response: ArrayResponse | None
    range_bias_m: float
    range_offsets_m: NDArray[np.float64]
    model_signs: NDArray[np.float64]
    calibrated: bool
    notes: list[str]
    warnings: list[str]
    pointing_std: tuple[float, float]
    calibration: Gains | None


def channel_gains(antennas: Antennas, options: Options) -> ChannelGains:
    """From the options' calibration if there is one, and else from the profile's."""
    profile, size, notes = antennas.profile, antennas.board_size, list[str]()
    signs, offsets_m = antennas.board.array.signs, np.zeros(size)
    dead, error_db = set(options.ignore_channels), options.array_error_db
    bias_m = profile.range_bias_m
    if dead and max(dead) >= size:
        raise InputError(f"`ignore_channels` must be from 0 to {size - 1}, not {max(dead)}")
    if options.calibration is None:
        factors = _from_ti_line(np.array(profile.multipliers or ()), antennas, notes)
    else:
        facts, factors = options.calibration_facts, 1 / np.array(options.calibration)
        if facts.includes_signs:
            factors = _from_ti_line(factors, antennas, notes)
        elif len(factors) == size:
            factors *= signs
        else:
            raise _wrong_length(len(factors), antennas)
        if facts.range_offsets_m:
            # A delay turns a channel's phase with the frequency, and chirps differ in their middles.
            offsets_m = np.array(facts.range_offsets_m)
            wider_mhz = profile.slope_mhz_per_us * profile.sampled_us - facts.sweep_mhz
            factors *= np.exp(-2e6j * np.pi * wider_mhz * offsets_m / LIGHT_M_PER_S)
        factors[list(facts.dead_channels)] = 0
        error_db = facts.array_error_db if error_db is None else error_db
        bias_m = facts.range_bias_m or bias_m
    calibrated = options.calibration is not None or (factors != antennas.board.wiring).any()
    if lost := sorted(set(antennas.channels[factors[antennas.channels] == 0].tolist()) - dead):
        notes.append(f"the calibration has no gain for channels {lost}, which are left out")
    factors[list(dead)] = 0
    used = factors[antennas.channels]
    live = used != 0
    ignored = (*antennas.unused, *antennas.channels[~live].tolist())
    notes += antennas.notes(ignored)
    used /= np.abs(used[live]).mean()
    # The map's mean over channels counts the dead ones, which are zero there.
    noise_gain = float(np.mean(np.abs(used[live]) ** 2) / live.mean())
    error_db = USUAL_ARRAY_ERROR_DB if error_db is None else error_db
    response, remaining_db = options.calibration_facts.array_response, error_db
    if response and options.array_error_db is None:
        remaining_db = max(response.error_db, _LEAST_REMAINING_DB)
    offsets_m, signs = offsets_m[antennas.channels], signs[antennas.channels]
    warnings = [*antennas.warnings]
    read, blind = options.calibration, options.calibration_facts.self_calibrated
    if not options.calibration_facts.made_for(antennas.board.array.with_spacing(antennas.spacing)):
        warnings.append(
            f"the `calibration` was made for other antennas than {antennas.board.name}'s, so "
            "the angles may be wrong; calibrate again with this board"
        )
    return ChannelGains(
        multipliers=used,
        live=live,
        ignored=ignored,
        noise_gain=noise_gain,
        array_error_db=error_db,
        remaining_error_db=remaining_db,
        response=response,
        range_bias_m=bias_m,
        range_offsets_m=offsets_m,
        model_signs=signs,
        calibrated=bool(calibrated),
        notes=notes,
        warnings=warnings,
        pointing_std=_pointing_std(antennas, used) if blind else (0.0, 0.0),
        calibration=None if read is None else Gains.of(read, options.calibration_facts),
    )


def _pointing_std(antennas: Antennas, multipliers: NDArray[np.complex128]) -> tuple[float, float]:
    """The deviation of the phase ramp that independent errors of the antennas make by chance.

    Self-calibration sees only what is no ramp. That tells the errors' size, from few numbers.
    """
    live = multipliers != 0
    errors = (multipliers * antennas.board.wiring[antennas.channels])[live]
    places = (antennas.tx_m + antennas.rx_m)[live] / antennas.profile.wavelength_m
    kinds = divmod(antennas.channels[live], len(antennas.board.receivers))
    owners = np.hstack([kind[:, None] == np.unique(kind) for kind in kinds])
    ramps = np.column_stack([2 * np.pi * (places - places.mean(axis=0)), np.ones(len(places))])
    slopes = np.linalg.pinv(ramps, 1e-9)
    seen = np.eye(len(places)) - ramps @ slopes
    count = np.linalg.matrix_rank(seen @ owners, 1e-6)
    squares = np.sum((seen @ np.angle(errors * errors.sum().conjugate())) ** 2)
    measured = squares / max(np.sum((seen @ owners) ** 2), 1e-6)
    prior = min(_PRIOR_RADIANS**2, _MOST_PRIOR**2 * measured) if count else _PRIOR_RADIANS**2
    variance = (count * measured + _PRIOR_COUNT * prior) / (count + _PRIOR_COUNT)
    x, z = np.sqrt(variance * np.sum((slopes[:2] @ owners) ** 2, axis=1)).tolist()
    return x, z


def _from_ti_line(
    line: NDArray[np.complex128], antennas: Antennas, notes: list[str]
) -> NDArray[np.complex128]:
    """TI's multipliers contain the receivers' signs. A line of only 1 and -1 states nothing else."""
    signs = antennas.board.wiring.astype(np.complex128)
    stated = line[: len(signs)]
    if set(stated.tolist()) <= {1, -1}:
        if (stated < 0).any() and abs(stated @ signs[: len(stated)]) < len(stated):
            notes.append(
                f"the calibration line states receivers' signs that {antennas.board.name} does "
                "not have, and is not applied; check `board`"
            )
        return signs
    if len(stated) < len(signs) or not set(line[len(signs) :].tolist()) <= {0, 1}:
        raise _wrong_length(len(line), antennas)
    return stated.astype(np.complex128)


def _wrong_length(length: int, antennas: Antennas) -> InputError:
    return InputError(
        f"the calibration has {length} channels, but {antennas.board.name} has "
        f"{antennas.board_size}; it needs one for each, whether the profile uses it or not"
    )
