"""The snapshots of one reflector at a known place, for `thadmm.calibrate`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm import Board, InputError
from thadmm.arrays.planar import PlanarArray
from thadmm_radar import near_field
from thadmm_radar.antennas import Antennas
from thadmm_radar.captures.cube_files import check_shape
from thadmm_radar.cells import cut
from thadmm_radar.detection import detect
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.spectra import range_doppler

# A tape measure's error and a radar's range bias together stay under this, or under two bins.
_WITHIN_M = 0.25
# More frames of a reflector that stands still add nothing.
_MOST_FRAMES = 32


@dataclass(frozen=True, eq=False)
class Reflector:
    """What a capture shows of a reflector.

    Attributes
    ----------
    array : PlanarArray
        The board's, at this profile's carrier.
    snapshots : complex ndarray of shape (frames, M)
        As a plane wave would give them, in the order of the board's model.
    unused : tuple of int
        The channels that the profile does not record.
    range_m, snr_db : float
        As measured, with no range bias taken off.
    """

    array: PlanarArray
    snapshots: NDArray[np.complex128]
    unused: tuple[int, ...]
    range_m: float
    snr_db: float


def find_reflector(
    frames: Iterable[ArrayLike],
    profile: Profile,
    board: Board | str | None = None,
    *,
    range_m: float,
    azimuth_deg: float = 0.0,
    elevation_deg: float = 0.0,
) -> Reflector:
    """The strongest echo that stands still within 0.25 m of `range_m`, in up to 32 frames.

    The profile's own calibration line is not applied, so the result can replace it.

    Raises
    ------
    InputError
        If no frame has such an echo.

    Examples
    --------
    >>> import thadmm
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> frames = simulate_frames(profile, [Target(3.0, azimuth_deg=10)], snr_db=60)
    >>> seen = find_reflector(frames, profile, range_m=3.0, azimuth_deg=10)
    >>> gains = thadmm.calibrate(seen.array, seen.snapshots, 10, ignore_channels=seen.unused).gains
    >>> bool(np.abs(gains - 1).max() < 0.01)
    True
    """
    antennas = Antennas(profile, board)
    u = np.sin(np.radians([azimuth_deg])) * np.cos(np.radians(elevation_deg))
    within_m = max(_WITHIN_M, 2 * profile.range_bin_m)
    rows, facts, elsewhere = [], [], ""
    for frame in islice(frames, _MOST_FRAMES):
        check_shape(np.shape(frame), antennas)
        spectra = range_doppler(frame)
        peaks = detect(spectra)
        peaks = peaks[np.abs(peaks.doppler_bins) < 0.5]
        peaks = peaks[np.argsort(-peaks.power)]
        found_m = peaks.range_bins * profile.range_bin_m
        near = np.flatnonzero(np.abs(found_m - range_m) <= within_m)[:1]
        if not len(near):
            elsewhere = ", ".join(f"{place:.2f}" for place in found_m[:3]) or elsewhere
            continue
        peak = replace(peaks[near], doppler_bins=np.zeros(1))
        y, _ = cut(spectra, peak, antennas, near_field.range_shifts_m(antennas, u, np.zeros(1)))
        rows.append(y[0] / near_field.wave_front(antennas, np.array([range_m]), u)[0])
        facts.append((found_m[near[0]], 10 * np.log10(peak.power[0] / peak.noise_power[0])))
    if not rows:
        raise InputError(
            f"nothing stands still within {within_m:.2g} m of `range_m={range_m:g}`"
            + (f"; the strongest still echoes are at {elsewhere} m" if elsewhere else "")
        )
    array = antennas.board.array
    array = PlanarArray(array.positions[:, 0], array.positions[:, 1], antennas.spacing, array.signs)
    measured_m, snr_db = np.median(facts, axis=0).tolist()
    return Reflector(
        array, antennas.in_board_order(np.array(rows)), antennas.unused, measured_m, snr_db
    )
