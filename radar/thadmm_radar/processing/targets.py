"""The targets that the estimator found in a frame's cells, on their way to being points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.steering import cosines_towards
from thadmm_radar.columns import Columns
from thadmm_radar.points import Points
from thadmm_radar.processing.angles import Fits
from thadmm_radar.processing.cells import Extractor, Reals
from thadmm_radar.processing.detection import Detections


@dataclass(frozen=True, eq=False)
class Targets(Columns):
    """One row per target. `cell` is the number of its detection, and `power` is per channel.

    `in_cell` counts the targets that were fitted to that cell, this one included.
    """

    cell: NDArray[np.intp]
    in_cell: NDArray[np.int64]
    range_bins: Reals
    doppler_bins: Reals
    power: Reals
    status: NDArray[np.str_]
    azimuth_deg: Reals
    azimuth_std_deg: Reals
    elevation_deg: Reals
    elevation_std_deg: Reals

    @classmethod
    def of(cls, found: Detections, fits: Fits) -> "Targets":
        """From the estimator's `Frame` for these detections."""
        at = cell, _ = np.nonzero(np.isfinite(fits.angles_deg))
        angles = fits.angles_deg, fits.std_deg, fits.elevations_deg, fits.elevation_std_deg
        return cls(
            cell,
            fits.counts[cell],
            found.range_bins[cell],
            found.doppler_bins[cell],
            np.abs(fits.amplitudes[at]) ** 2,
            np.asarray(fits.status)[cell],
            *(np.full(len(cell), np.nan) if values is None else values[at] for values in angles),
        )

    @property
    def sines(self) -> Reals:
        """(targets, 2): the parts of each direction that are to the left and up."""
        level = np.isnan(self.elevation_deg)
        return cosines_towards(self.azimuth_deg, np.where(level, 0, self.elevation_deg))

    def _error_bars(self, pointing_std: tuple[float, float]) -> tuple[Reals, Reals]:
        """Of both angles, with a common offset of the two `sines` that has these deviations."""
        if not any(pointing_std):
            return self.azimuth_std_deg, self.elevation_std_deg
        (u, v), (sideways, upwards) = self.sines.T, pointing_std
        level = np.maximum(1 - v**2, 1e-6)
        across = np.hypot(sideways, upwards * u * v / level) / np.sqrt(
            np.maximum(level - u**2, 1e-6)
        )
        across, up = np.degrees(np.minimum([across, upwards / np.sqrt(level)], 1))
        return np.hypot(self.azimuth_std_deg, across), np.hypot(self.elevation_std_deg, up)

    def points(self, found: Detections, extractor: Extractor, *, mirror: bool) -> Points:
        """In metres, by range. Only now do the error bars take in where the array points."""
        across, up = self._error_bars(extractor.gains.pointing_std)
        range_m, velocity_mps = extractor.motion(self.range_bins, self.doppler_bins)
        noise, sign = found.noise_power[self.cell] * extractor.gains.noise_gain, -1 if mirror else 1
        points = Points.at(
            range_m,
            velocity_mps * (1 if extractor.antennas.profile.loops > 1 else np.nan),
            sign * self.azimuth_deg,
            sign * self.elevation_deg,
            10 * np.log10(self.power / noise),
            self.status,
            azimuth_std_deg=across,
            elevation_std_deg=up,
        )
        order = np.argsort(range_m, kind="stable")
        return points[order[range_m[order] > 0]]
