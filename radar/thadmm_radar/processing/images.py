"""I/Q mirror images, which unequal I and Q put at an echo's negative range, speed and angles.

See Churchill, Ogar and Thompson, "The correction of I and Q errors in a coherent processor", 1981.
"""

import numpy as np
from numpy.typing import NDArray

from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.detection import LEAKAGE_BINS, Detections
from thadmm_radar.processing.range_doppler import RangeDoppler

# An image is at least 20 dB under its echo, and the echo's conjugate explains this share of it.
# Chosen: 20 dB takes an imbalance of 11 degrees, and 0.94 is a seventh of a beam width.
_REJECTION, _EXPLAINED = 100.0, 0.94
# The transmitters' leakage lies within this range. On a measured cascade its image
# is no conjugate of it, so there it is enough to be 10 dB weaker.
_LEAKAGE_M, _LEAKAGE_REJECTION = 0.4, 10.0
_AROUND = np.arange(-1, 2)


def mirror_images(
    spectra: RangeDoppler, found: Detections, antennas: Antennas
) -> NDArray[np.bool_]:
    """Which detections are images. Except opposite the leakage, a real one has another direction."""
    loops, _, bins = spectra.values.shape
    if bins < spectra.samples:  # Real samples.
        return np.zeros(len(found), np.bool_)
    rows, columns = found.rows(spectra), found.columns
    rejection = spectra.power[-rows % loops, -columns] / found.power
    leakage = bins - columns <= max(_LEAKAGE_M / antennas.profile.range_bin_m, LEAKAGE_BINS)
    images = leakage & (np.abs(rows) <= 1) & (rejection > _LEAKAGE_REJECTION)
    if len(weak := np.flatnonzero(rejection > _REJECTION)):
        down = rows[weak, None, None] + _AROUND[:, None]
        along = columns[weak, None, None] + _AROUND
        # Each receiver has an imbalance of its own: (cells, 3 x 3 bins and TDM slots, receivers).
        image, echo = (
            spectra.values[side * down % loops, :, side * along % bins]
            .reshape(len(weak), -1, antennas.receivers)
            .astype(np.complex128)
            for side in (1, -1)
        )
        sizes = np.sum(np.abs(echo) ** 2, axis=1) + 1e-300
        explained = np.sum(np.abs(np.sum(image * echo, axis=1)) ** 2 / sizes, axis=1)
        noise = 1.3 * found.noise_power[weak] * image[0].size
        images[weak] |= explained > _EXPLAINED * (np.sum(np.abs(image) ** 2, axis=(1, 2)) - noise)
    return images
