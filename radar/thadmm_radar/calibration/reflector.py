"""Corner-reflector calibration: from raw captures of one target at a known place (TI's SPRACV2)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm import Board, Calibration, InputError, calibrate
from thadmm.arrays.planar import Array
from thadmm.arrays.steering import cosines_towards
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing import near_field
from thadmm_radar.processing.cells import Reals, raw_extractor
from thadmm_radar.processing.detection import LEAKAGE_BINS, Detections, detect
from thadmm_radar.processing.range_doppler import range_doppler
from thadmm_radar.profiles.profile import Profile

# A tape measure's error and a radar's range bias together stay under this, or under two bins.
_WITHIN_M = 0.25
# An echo elsewhere is taken to be the real reflector if it is stronger by so many dB per metre from
# the stated range, within these limits. They were chosen to admit a wall some metres behind.
_STRONGER_DB_PER_M, _STRONGER_DB = 10.0, (3.0, 20.0)
# More frames of a reflector that stands still add nothing.
_MOST_FRAMES = 32


@dataclass(frozen=True, eq=False)
class Reflector:
    """What a capture shows of a reflector. `find_reflector` makes one.

    Attributes
    ----------
    array : LinearArray or PlanarArray
        The board's, at this profile's carrier.
    snapshots : complex ndarray of shape (frames, M)
        As a plane wave would give them, in the order of the board's model.
    unused : tuple of int
        The channels that the profile does not record.
    azimuth_deg, elevation_deg : float
        As they were given, and negated by `mirror`.
    range_bias_m : float
        The measured range less the true one.
    snr_db : float
        Per channel, after both FFTs.

    Examples
    --------
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> frames = simulate_frames(profile, [Target(3.05)], frames=2, snr_db=40)
    >>> find_reflector(frames, profile, range_m=3).snapshots.shape
    (2, 12)
    """

    array: Array
    snapshots: NDArray[np.complex128]
    unused: tuple[int, ...]
    azimuth_deg: float
    elevation_deg: float
    range_bias_m: float
    snr_db: float


def find_reflector(
    frames: Iterable[ArrayLike],
    profile: Profile,
    board: Board | str | None = None,
    *,
    range_m: float,
    azimuth_deg: float = 0.0,
    elevation_deg: float = 0.0,
    mirror: bool = False,
) -> Reflector:
    """The strongest echo that stands still within 0.25 m of `range_m`, in up to 32 frames.

    The profile's own calibration line is not applied, so the result can replace it.

    Parameters
    ----------
    frames : iterable of arrays of shape (loops, channels, samples)
        Such as a `Capture`.
    profile : Profile
    board : str or Board, optional
        By default the profile's.
    range_m : float
        The reflector's true distance from the antennas.
    azimuth_deg, elevation_deg : float, default 0
        Its true direction, to the left and up.
    mirror : bool, default False
        As the `Radar` will have it.

    Returns
    -------
    Reflector
        For `calibration_from`.

    Raises
    ------
    InputError
        If the place is out of range, no frame has such an echo, or a much stronger one stands
        elsewhere. The message gives its range.

    Examples
    --------
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> frames = simulate_frames(profile, [Target(3.05)], frames=2, snr_db=40)
    >>> round(find_reflector(frames, profile, range_m=3).range_bias_m, 2)
    0.05
    """
    if not (0 < range_m < np.inf and abs(azimuth_deg) <= 90 and abs(elevation_deg) <= 90):
        raise InputError("the reflector needs a `range_m` above 0, and angles from -90 to 90")
    if mirror:
        azimuth_deg, elevation_deg = -azimuth_deg, -elevation_deg
    antennas = Antennas(profile, board)
    extractor = raw_extractor(antennas)
    sines = cosines_towards([azimuth_deg], elevation_deg)
    within_m = max(_WITHIN_M, 2 * profile.range_bin_m)
    rows, facts, elsewhere = [], [], ""
    for frame in islice(frames, _MOST_FRAMES):
        antennas.check_shape(np.shape(frame))
        spectra = range_doppler(frame)
        peaks = detect(spectra)
        peaks = peaks[np.abs(peaks.doppler_bins) < 0.5]
        peaks = peaks[np.argsort(-peaks.power)]
        found_m = peaks.range_bins * profile.range_bin_m
        near = np.flatnonzero(np.abs(found_m - range_m) <= within_m)[:1]
        if not len(near):
            elsewhere = ", ".join(f"{place:.2f}" for place in found_m[:3]) or elsewhere
            continue
        _refuse_a_neighbour(peaks, found_m, near[0], range_m)
        peak = replace(peaks[near], doppler_bins=np.zeros(1))
        y, _ = extractor.read(
            spectra, peak, None, near_field.range_shifts_m(antennas, sines, np.zeros(1))
        )
        rows.append(y[0] / near_field.wave_front(antennas, np.array([range_m]), sines)[0])
        facts.append((found_m[near[0]], 10 * np.log10(peak.power[0] / peak.noise_power[0])))
    if not rows:
        raise InputError(
            f"nothing stands still within {within_m:.2g} m of `range_m={range_m:g}`"
            + (f"; the strongest still echoes are at {elsewhere} m" if elsewhere else "")
        )
    measured_m, snr_db = np.median(facts, axis=0).tolist()
    return Reflector(
        antennas.board.array.with_spacing(antennas.spacing),
        antennas.in_board_order(np.array(rows)),
        antennas.unused,
        azimuth_deg,
        elevation_deg,
        measured_m - range_m,
        snr_db,
    )


def _refuse_a_neighbour(peaks: Detections, found_m: Reals, chosen: int, range_m: float) -> None:
    """Refuse the `chosen` peak if a much stronger one is likelier to be the reflector."""
    # What is nearer is stronger by the radar equation alone.
    powers = peaks.power * np.minimum(found_m / found_m[chosen], 1) ** 4
    over_db = 10 * np.log10(powers / powers[chosen] + 1e-30)
    limits_db = np.clip(_STRONGER_DB_PER_M * np.abs(found_m - range_m), *_STRONGER_DB)
    if len(stronger := np.flatnonzero((over_db > limits_db) & (peaks.range_bins > LEAKAGE_BINS))):
        other = stronger[0]
        raise InputError(
            f"the echo at {found_m[chosen]:.2f} m is "
            f"{10 * np.log10(peaks.power[other] / peaks.power[chosen]):.0f} dB fainter than one at "
            f"{found_m[other]:.2f} m. If that one is the reflector, check `range_m={range_m:g}` and "
            "the profile; if not, move the reflector away from it, or use a larger one"
        )


def calibration_from(reflectors: Sequence[Reflector], *, response: str = "auto") -> Calibration:
    """The channels' gains and the range bias, from one or more places of a reflector.

    Parameters
    ----------
    reflectors : sequence of Reflector
        Of one board and one profile. Several directions also measure the array's error.
    response : {"auto", "gains", "coupling", "direction"}, default "auto"
        What to learn besides the gains, as for `thadmm.calibrate`.

    Returns
    -------
    thadmm.Calibration
        For `Radar` and `thadmm.save_calibration`. Channels that were not recorded count as dead.

    Raises
    ------
    InputError
        If there is no reflector, or they differ in board or profile.

    Examples
    --------
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> frames = simulate_frames(profile, [Target(3.05, azimuth_deg=10)], snr_db=60)
    >>> found = calibration_from([find_reflector(frames, profile, range_m=3, azimuth_deg=10)])
    >>> round(found.range_bias_m, 2), bool(abs(found.gains - 1).max() < 0.01)
    (0.05, True)
    """
    if len({(seen.array, seen.unused) for seen in reflectors}) != 1:
        raise InputError("give one or more reflectors, all seen with one board and one profile")
    counts = [len(seen.snapshots) for seen in reflectors]
    found = calibrate(
        reflectors[0].array,
        np.concatenate([seen.snapshots for seen in reflectors]),
        np.repeat([seen.azimuth_deg for seen in reflectors], counts),
        elevations_deg=np.repeat([seen.elevation_deg for seen in reflectors], counts),
        ignore_channels=reflectors[0].unused,
        response=response,
    )
    return replace(found, range_bias_m=float(np.median([seen.range_bias_m for seen in reflectors])))
