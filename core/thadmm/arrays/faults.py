"""Simulated faults of an array as built: uneven gains, coupling, and a cover that bends the phases."""

import math
from dataclasses import dataclass, replace

import numpy as np

from thadmm.arrays.simulation import Scenes
from thadmm.arrays.steering import Complex, Floats, direction_cosines, in_wavelengths, plane_waves
from thadmm.errors import InputError

# Standard deviations in dB and degrees, of the size that a measured AWR1843 had.
_GAIN_ERRORS = (0.7, 15.0)
# Chosen to be smooth: a cover's ripple has this many cycles per unit of a direction cosine, at most.
_RIPPLE_CYCLES = 0.7


def random_gains(count: int, rng: np.random.Generator) -> Complex:
    """Those of `count` antennas."""
    nepers = rng.normal(0, _GAIN_ERRORS, (count, 2)) @ [math.log(10) / 20, 1j * math.pi / 180]
    return np.asarray(np.exp(nepers))


@dataclass(frozen=True, eq=False)
class Faults:
    """The coupling of N antennas at `places` (N, 2) in wavelengths, and each one's ripple of phase."""

    places: Floats
    coupling: Complex
    ripples: Floats
    bends: Complex

    @classmethod
    def draw(
        cls, places: Floats, coupling_db: float | None, bend_deg: float, rng: np.random.Generator
    ) -> "Faults":
        """Coupling of `coupling_db` at half a wavelength, and less further on; an RMS of `bend_deg`."""
        if not ((coupling_db is None or coupling_db <= 0) and 0 <= bend_deg <= 180):
            raise InputError("`coupling_db` must be 0 or less, and `bend_deg` from 0 to 180")
        count, level = len(places), 0 if coupling_db is None else 10 ** (coupling_db / 20)
        gaps, turns = np.linalg.norm(places[:, None] - places, axis=2), rng.random((count, count))
        coupling = level / np.maximum(2 * gaps, 1) * np.exp(2j * np.pi * (turns + turns.T))
        np.fill_diagonal(coupling, 1)
        bends = math.sqrt(2) * math.radians(bend_deg) * np.exp(2j * np.pi * rng.random(count))
        return cls(places, coupling, rng.uniform(-1, 1, (count, 2)) * _RIPPLE_CYCLES, bends)

    def factors(self, cosines: Floats) -> Complex:
        """What they make of each antenna's plane wave: `cosines` (..., 2) give (..., N)."""
        waves = plane_waves(self.places, -cosines)
        cover = np.exp(1j * (self.bends * plane_waves(self.ripples, cosines)).real)
        return np.asarray((cover * waves) @ self.coupling.T / waves)


def uncalibrated(
    scenes: Scenes, *, coupling_db: float | None = None, bend_deg: float = 0.0, seed: int = 0
) -> Scenes:
    """The same scenes and noise, as an imperfect array would see them.

    Each channel gets a random error of 0.7 dB and 15 degrees.

    Parameters
    ----------
    scenes : Scenes
    coupling_db : float, optional
        The coupling between antennas half a wavelength apart, such as -17. It falls with the distance.
    bend_deg : float, default 0
        The RMS of each antenna's change of phase with the direction, as behind a cover.
    seed : int, default 0
        The same seed gives the same array.

    Returns
    -------
    Scenes

    Raises
    ------
    InputError
        If `coupling_db` is above 0, or `bend_deg` is negative.

    Examples
    --------
    >>> import numpy as np
    >>> from thadmm import LinearArray, calibrate, observe_angles
    >>> array, angles = LinearArray.uniform(8), np.arange(-60, 61, 2)
    >>> sweep = uncalibrated(observe_angles(array, angles[:, None]), coupling_db=-17, bend_deg=8)
    >>> calibrate(array, sweep.snapshots, angles).response
    'direction'
    """
    array, rng = scenes.array, np.random.default_rng(seed).spawn(1)[0]
    gains = random_gains(array.size, rng)
    faults = Faults.draw(in_wavelengths(array), coupling_db, bend_deg, rng)
    y = scenes.snapshots.copy()
    for f, x in zip(
        np.nan_to_num(scenes.frequencies).swapaxes(0, 1), scenes.amplitudes.T, strict=True
    ):
        factors = gains * faults.factors(direction_cosines(array, f))
        y += np.nan_to_num(x)[:, None] * array.steering(f) * (factors - 1)
    return replace(scenes, snapshots=y)
