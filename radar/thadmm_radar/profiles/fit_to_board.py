"""A profile held against the board that it is used with, and against itself.

`given` is the board that the user named, and `used` the one that `with_geometry` made of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from thadmm import BOARDS, Board, InputError
from thadmm.arrays.steering import plane_waves
from thadmm_radar.profiles.board_files import OwnBoard, checked
from thadmm_radar.profiles.device import names
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.waveform import ROUNDING

# A board's pitch is half a wavelength in its own band, and a fifth off in the other one.
# The limits lie between the two.
_USUAL_SPACING = (0.45, 0.57)
_SAME_PLACE = 0.01  # In pitches. Chosen to pass the rounding of a printed figure.


def with_geometry(profile: Profile, given: Board) -> Board:
    """TI's demo follows `antGeometryCfg`, so it overrules TI's tables, but not a board of one's own."""
    if not given.platforms or not _other_geometry(profile, given):
        return given
    places = np.array(profile.geometry)
    if len(places) != given.array.size:
        return given
    places = places.reshape(len(given.transmitters), len(given.receivers), 2)
    transmitters, receivers = places[:, 0], places[0] - places[0, 0]
    try:
        if np.abs(transmitters[:, None] + receivers - places).max() > _SAME_PLACE:
            raise InputError("its channels are not each transmitter's copy of the same receivers")
        return checked(replace(given, model="", transmitters=transmitters, receivers=receivers))
    except InputError as error:
        raise InputError(f"the profile's antGeometryCfg cannot be used: {error.marked}") from None


def notes(profile: Profile, given: Board, used: Board) -> Iterator[str]:
    """What the user may not expect of this setup."""
    yield from given.notes if isinstance(given, OwnBoard) else ()
    if used is not given:
        yield f"the antennas are placed by the profile's antGeometryCfg, and not as on {given.name}"
    if not given.platforms and _other_band(profile, used):  # One's own pitch may be any unit.
        yield _other_band(profile, used)
    if profile.fired_with:
        firing = [*profile.transmitters, *profile.fired_with]
        nulls = " and ".join(f"+-{angle:.0f}" for angle in _nulls_deg(profile, used, firing))
        yield (
            f"{names(firing, ' and ')} fire together on every chirp and count as one transmitter, "
            "so the angles come from the receivers alone and are coarser. Targets are faint or "
            "missed where the transmitters' waves cancel"
            + (f": if they are in phase, near azimuths of {nulls} degrees" if nulls else "")
            + ". Let them take turns to use every channel"
        )


def warnings(profile: Profile, given: Board, used: Board) -> Iterator[str]:
    """Why the profile may not be this board's, or this capture's."""
    yield from given.warnings if isinstance(given, OwnBoard) else ()
    if given.platforms and _other_band(profile, used):
        yield f"{_other_band(profile, used)}; check `board`"
    meant = [board for board in BOARDS.values() if profile.platform in board.platforms]
    suits = profile.platform in given.platforms or any(one.array == given.array for one in meant)
    if meant and given.platforms and not suits:
        yield (
            f"the profile is for an {profile.platform}, but {given.name} has other antennas; "
            f"set `board` to {' or '.join(board.name for board in meant)}"
        )
    if _other_geometry(profile, used):
        yield (
            f"the profile's antGeometryCfg places {len(profile.geometry or ())} channels otherwise "
            f"than the {used.array.size} of {used.name}, and is not applied; check `board`"
        )
    if profile.frame_ms > ROUNDING * profile.frame_period_ms > 0:
        yield (
            f"a frame's chirps take {profile.frame_ms:.4g} ms, but its period is "
            f"{profile.frame_period_ms:g} ms; check the profile's loops, times and period"
        )


def _other_band(profile: Profile, board: Board) -> str:
    if _USUAL_SPACING[0] < board.pitch_mm / 1e3 / profile.wavelength_m < _USUAL_SPACING[1]:
        return ""
    return (
        f"the pitch of {board.name} is half a wavelength at {150 / board.pitch_mm:.0f} GHz, but "
        f"the profile chirps at {profile.carrier_ghz:.0f} GHz"
    )


def _other_geometry(profile: Profile, board: Board) -> bool:
    if profile.geometry is None:
        return False
    stated = np.array(profile.geometry)
    places = (board.transmitters[:, None] + board.receivers).reshape(-1, 2)
    return stated.shape != places.shape or bool(np.ptp(stated - places, axis=0).max() > _SAME_PLACE)


def _nulls_deg(profile: Profile, board: Board, firing: list[int]) -> list[float]:
    """The first azimuths above 0 at which these transmitters, in phase, cancel."""
    angles = np.arange(0, 70, 0.25)
    x = board.transmitters[firing, 0] * board.pitch_mm / 1e3 / profile.wavelength_m
    gain = np.abs(plane_waves(x, np.sin(np.radians(angles))).mean(axis=1))
    dips = (gain[1:-1] < np.minimum(gain[:-2], gain[2:])) & (gain[1:-1] < 0.3)
    return angles[1:-1][dips][:3].tolist()
