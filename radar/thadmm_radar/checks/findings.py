"""What the watch tells the user, in words."""

import numpy as np
from numpy.typing import NDArray

from thadmm.estimation.self_calibration import GainFit
from thadmm_radar.radar import Radar

# Gains whose phasors have a shorter mean than this, as with a spread of 58 degrees, are arbitrary,
# and so is the direction they give. Chosen.
_LEAST_COHERENCE = 0.6

COUPLING = (
    "the calibration leaves errors that change with the direction, so there are ghosts. One "
    "reflector takes coupling for gains; make the `calibration` from five angles or more"
)


def spread(errors: NDArray[np.complex128]) -> str:
    """The size of the live channels' errors."""
    errors = errors * errors.sum().conjugate()
    return (
        f"{np.std(20 * np.log10(np.abs(errors))):.1f} dB and "
        f"{np.std(np.angle(errors, deg=True)):.0f} degrees"
    )


def change(before: Radar, after: Radar) -> NDArray[np.complex128]:
    """By what the live channels' gains differ."""
    live = after.gains.live
    return before.gains.multipliers[live] / after.gains.multipliers[live]


def self_calibrated(given: Radar, radar: Radar, frame: int | None) -> str:
    """The note on the first gains that were found, with their `frame` unless that is the first."""
    when = "" if frame is None else f" at frame {frame}"
    azimuth, elevation = np.degrees(radar.gains.pointing_std)
    return (
        f"self-calibrated{when}: the channels differ by {spread(change(given, radar))}, and the "
        f"array error is now {radar.gains.array_error_db:.0f} dB. Where the array points is not "
        f"known, so all azimuths may be off alike by about {azimuth:.1f} degrees"
        + (f" and all elevations by {elevation:.1f}" if elevation > 1e-6 else "")
        + ", which the error bars include"
    )


def arbitrary(given: Radar, radar: Radar) -> str | None:
    """The warning if the gains that were found say nothing of where the array points."""
    if abs(np.exp(1j * np.angle(change(given, radar))).mean()) >= _LEAST_COHERENCE:
        return None
    return (
        "the channels' phases are arbitrary, so self-calibration cannot tell where the "
        "array points, and all angles may be off alike; give a reflector's `calibration`"
    )


def misfit(fit: GainFit) -> str:
    """The warning that other gains fit better than the user's calibration."""
    errors = np.delete(fit.calibration.gains, fit.calibration.dead_channels)
    return (
        f"the calibration does not fit: the channels are {spread(errors)} from it, so there are "
        "ghosts. It is stale or from another unit; make a new `calibration`, or give none to "
        "self-calibrate"
    )


def dead(radar: Radar, silent: NDArray[np.bool_]) -> str:
    """The antennas of these channels of a cube, by name, and the flag that leaves them out."""
    antennas, receivers = radar.antennas, len(radar.antennas.board.receivers)
    names, rest, heard = list[str](), silent.copy(), radar.gains.live & ~silent
    for kind, owners in zip(("TX", "RX"), divmod(antennas.channels, receivers), strict=True):
        for n in sorted(set(owners[silent]) - set(owners[heard])):
            names.append(f"{kind}{n + 1}")
            rest[owners == n] = False
    names += [f"TX{m // receivers + 1} to RX{m % receivers + 1}" for m in antennas.channels[rest]]
    channels = ",".join(map(str, sorted(antennas.channels[~heard])))
    verb = "is" if len(names) == 1 else "are"
    return f"{' and '.join(names)} {verb} dead (`ignore_channels={channels}`)"
