"""Near-field correction by the Fresnel approximation, and range migration across a wide array.

Only the direction cosine along x, `u`, matters: no board is tall enough for the other to count.
For the approximation, see Goodman, "Introduction to Fourier Optics", chapter 4.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import LinearArray
from thadmm.arrays.beamformer import Beamformer, energies, phasors
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.range_doppler import window_response

Reals = NDArray[np.float64]
Snapshots = NDArray[Any]  # Complex, in either precision.

# Nearer than this, a second-order wave front means nothing.
_NEAREST_M = 0.1
# Over this many wavelengths, the corrections depend on the direction enough to leave ghosts.
_WIDE_WAVELENGTHS = 10
# How far the middle of the transmitters may lie beside that of the receivers.
_MOST_OFFSET_M = 0.05
# A cell counts as one target if that leaves no more than noise and this share of its energy.
_ALONE = 0.03
# Further targets in a cell that get a wave front of their own, and the least share that counts.
_OTHERS, _LEAST_SHARE = 3, 0.02


def wave_front(
    antennas: Antennas, range_m: Reals, u: Reals | float = 0.0, offset_m: Reals | float = 0.0
) -> NDArray[np.complex64]:
    """(B, channels): the factor by which a near target differs from a plane wave.

    The path through a transmitter at t and a receiver at r is longer by (t^2 + r^2) (1 - u^2) / 2R.
    `offset_m` is how far the transmitters lie to the left of the receivers.
    """
    up = np.pi / antennas.profile.wavelength_m / np.maximum(range_m, _NEAREST_M)
    across = up * (1 - u**2)
    weights = np.array([across, up, across * offset_m], np.float32)
    return phasors(weights.T @ _curves(antennas))


@lru_cache(maxsize=8)
def _curves(antennas: Antennas) -> NDArray[np.float32]:
    squares = antennas.tx_m**2 + antennas.rx_m**2
    return np.array([*squares.T, antennas.tx_m[:, 0] - antennas.rx_m[:, 0]], np.float32)


def range_shifts_m(antennas: Antennas, u: Reals, velocity_mps: Reals) -> Reals:
    """(B, channels): each channel's range less the middle's. Across a cascade it can be a bin."""
    x = antennas.tx_m[:, 0] + antennas.rx_m[:, 0]
    loop_s = 1e-6 * antennas.profile.chirp_us * antennas.tdm_slots
    return np.outer(velocity_mps, antennas.slot_times * loop_s) - np.outer(u, x / 2)


def is_wide(antennas: Antennas) -> bool:
    """Whether the corrections need each cell's direction."""
    width_m = np.ptp(antennas.tx_m[:, 0] + antennas.rx_m[:, 0])
    return bool(width_m > _WIDE_WAVELENGTHS * antennas.profile.wavelength_m)


class WideArray:
    """Focuses a wide array on each cell's targets, which it finds with beams of its fullest row.

    Snapshots here are (B, channels), calibrated and without the receivers' signs.
    """

    def __init__(self, antennas: Antennas, live: NDArray[np.bool_]) -> None:
        self.antennas = antennas
        x, z = (antennas.tx_m + antennas.rx_m).T
        # (channels, rows): which live channels lie at each height.
        rows = (z[:, None] == np.unique(z[live])) & live[:, None]
        self.rows, self.row = rows.astype(np.float32), rows[:, rows.sum(axis=0).argmax()]
        self.per_metre = 2 * np.pi / antennas.profile.wavelength_m
        self.x = x
        self.beams = Beamformer(LinearArray(x[self.row] / antennas.profile.wavelength_m, 1.0))

    def plane(self, u: Reals) -> Snapshots:
        """Plane waves from these directions."""
        return phasors(np.outer(-self.per_metre * u, self.x))

    def direction(self, y: Snapshots, range_m: Reals) -> tuple[Reals, Reals]:
        """The direction of each cell's strongest beam, and the share of the energy in it."""
        u, _ = self._strongest(y * wave_front(self.antennas, range_m).conj())
        return self._strongest(y * wave_front(self.antennas, range_m, u).conj())

    def focus(
        self, read: Callable[[Reals], Snapshots], u: Reals, range_m: Reals, noise: Reals
    ) -> Snapshots:
        """Plane waves for the cells that `read` gives for a direction, starting from `u`."""
        y = read(u).astype(np.complex64)
        u, offset_m = self._offsets(y, u, range_m, noise)
        front = wave_front(self.antennas, range_m, u, offset_m)
        y *= front.conj()
        # Another target has another wave front, and another range migration. Subtract each as it
        # is, and restore it as a plane wave, as CLEAN does (Hogbom, 1974).
        plane = self.plane(u)
        rest = y - self._amplitudes(y, plane) * plane
        least = _LEAST_SHARE * energies(y[:, self.row])
        for _ in range(_OTHERS):
            other, share = self._strongest(rest)
            cells = np.flatnonzero(share * energies(rest[:, self.row]) > least)
            if not len(cells):
                break
            v, plane = other[cells], self.plane(other[cells])
            migration = np.outer(v - u[cells], self.x / 2) / self.antennas.profile.range_bin_m
            curved = (
                wave_front(self.antennas, range_m[cells], v, offset_m[cells]) * front[cells].conj()
            )
            wave = plane * curved * window_response(migration.astype(np.float32))
            amplitudes = self._amplitudes(rest[cells], wave)
            rest[cells] -= amplitudes * wave
            y[cells] += amplitudes * (plane - wave)
        return y

    def _strongest(self, y: Snapshots) -> tuple[Reals, Reals]:
        frequencies, shares = self.beams.strongest(y[:, self.row])
        return np.clip(-frequencies[:, 0], -1, 1), shares

    def _amplitudes(self, y: Snapshots, wave: Snapshots) -> Snapshots:
        """(B, channels): each row's own amplitude of the wave, so that elevation needs no search."""
        weights = np.maximum(np.abs(wave) ** 2 @ self.rows, 1e-9)
        return (y * wave.conj()) @ self.rows / weights @ self.rows.T

    def _offsets(self, y: Snapshots, u: Reals, range_m: Reals, noise: Reals) -> tuple[Reals, Reals]:
        """Better directions, and the transmitters' offset from the receivers.

        The tables of antennas leave it out, since it has no effect far away. Nearby, the two
        kinds see a target at different angles. A cell with one target measures that for itself,
        and the others take the median of those.
        """
        tx, rx = self.antennas.tx_m[self.row, 0], self.antennas.rx_m[self.row, 0]
        places = np.column_stack([tx + rx, (tx - rx) / 2])
        slopes_of = np.linalg.pinv(self.per_metre * (places - places.mean(axis=0))).T
        fitted, offset_m = u, np.zeros(len(y))
        for _ in range(3):  # Gauss-Newton steps on the phases that are left.
            wave = self.plane(fitted) * wave_front(self.antennas, range_m, fitted, offset_m)
            residual = (y * wave.conj())[:, self.row]
            mean = residual.mean(axis=1, keepdims=True)
            turn, parallax = ((residual * mean.conj()).imag / energies(mean)[:, None] @ slopes_of).T
            lever = np.maximum(1 - fitted**2, 0.01) / np.maximum(range_m, _NEAREST_M)
            fitted = np.clip(fitted - turn, -1, 1)
            offset_m = np.clip(offset_m + parallax / lever, -_MOST_OFFSET_M, _MOST_OFFSET_M)
        size = len(tx)
        alone = energies(residual - mean) < _ALONE * energies(residual) + noise * (
            size + 3.5 * size**0.5
        )
        weights = alone * lever**2 * energies(mean) / noise
        if not weights.any():
            return u, np.zeros(len(y))
        common = np.quantile(offset_m, 0.5, weights=weights, method="inverted_cdf")
        return np.where(alone, fitted, u), np.where(alone, offset_m, common)
