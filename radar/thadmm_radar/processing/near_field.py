"""Near-field correction by the Fresnel approximation, and range migration across a wide array.

A direction is a pair of sines: `u` along x, and `w` along z. Where only `u` is given, `w` is 0.
For the approximation, see Goodman, "Introduction to Fourier Optics", chapter 4.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.beamformer import Beamformer, energies
from thadmm.arrays.planar import make_array
from thadmm.arrays.steering import phasors, plane_waves
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.range_doppler import window_response

Reals = NDArray[np.float64]
Snapshots = NDArray[Any]  # Complex, in either precision.

# Nearer than this, a second-order wave front means nothing: a cascade is 17 cm wide.
_NEAREST_M = 0.1
# Over this many wavelengths, the corrections depend on the direction enough to leave ghosts. Chosen
# between one chip's boards, of up to 6, and a cascade's 43.
_WIDE_WAVELENGTHS = 10
# Up to this height, in wavelengths, they hardly depend on the elevation. Chosen above a cascade's 3.
_TALL_WAVELENGTHS = 4
# How far the middle of the transmitters may lie beside that of the receivers. Chosen for a board's size.
_MOST_OFFSET_M = 0.05
# A cell counts as one target if that leaves no more than noise and this share of its energy:
# twice the usual array error.
_ALONE = 0.03
# Further targets in a cell that get a wave front of their own, chosen to bound the time; and the
# least share that counts, which is about the usual array error.
_OTHERS, _LEAST_SHARE = 3, 0.02


def wave_front(
    antennas: Antennas, range_m: Reals, sines: Reals | float = 0.0, offset_m: Reals | float = 0.0
) -> NDArray[np.complex64]:
    """(B, channels): the factor by which a near target differs from a plane wave.

    An antenna at p lengthens the path by (|p|^2 - (p . sines)^2) / 2R. `offset_m` is how far the
    transmitters lie to the left of the receivers, and above them.
    """
    (u, w), (beside_m, above_m) = _pair(sines), _pair(offset_m)
    bend = np.pi / antennas.profile.wavelength_m / np.maximum(range_m, _NEAREST_M)
    across, up = bend * (1 - u**2), bend * (1 - w**2)
    weights = np.array([across, up, -2 * u * w * bend, across * beside_m, up * above_m], np.float32)
    return phasors(weights.T @ _curves(antennas))


def _pair(values: Any) -> Any:
    return values.T if np.ndim(values) == 2 else (values, 0.0)


@lru_cache(maxsize=8)
def _curves(antennas: Antennas) -> NDArray[np.float32]:
    tx, rx = antennas.tx_m.T, antennas.rx_m.T
    return np.array([*(tx**2 + rx**2), tx.prod(axis=0) + rx.prod(axis=0), *(tx - rx)], np.float32)


def range_shifts_m(antennas: Antennas, sines: Reals, velocity_mps: Reals) -> Reals:
    """(B, channels): each channel's range less the middle's. Across a cascade it can be a bin."""
    loop_s = 1e-6 * antennas.profile.chirp_us * antennas.tdm_slots
    moved_m = np.outer(velocity_mps, antennas.slot_times * loop_s)
    return moved_m - sines @ (antennas.tx_m + antennas.rx_m).T / 2


def is_wide(antennas: Antennas) -> bool:
    """Whether the array is so large, in width or in height, that the corrections need the direction."""
    extent_m = np.linalg.norm(np.ptp(antennas.tx_m + antennas.rx_m, axis=0))
    return bool(extent_m > _WIDE_WAVELENGTHS * antennas.profile.wavelength_m)


class WideArray:
    """Focuses a wide or tall array on each cell's targets, which it finds with beams.

    A low array uses the beams of its fullest row, and each row has its own amplitude, so that elevation
    needs no search. A tall one counts as a single `row`, with beams in both angles. Snapshots here are
    (B, channels), calibrated and without the receivers' signs; sines are (B, 2).
    """

    def __init__(self, antennas: Antennas, live: NDArray[np.bool_]) -> None:
        self.antennas = antennas
        self.places = (antennas.tx_m + antennas.rx_m) / antennas.profile.wavelength_m
        tall = bool(np.ptp(self.places[live, 1]) > _TALL_WAVELENGTHS)
        z = self.places[:, 1] * (not tall)
        # (channels, rows): which live channels lie at each height.
        rows = (z[:, None] == np.unique(z[live])) & live[:, None]
        self.rows, self.row = rows.astype(np.float32), rows[:, rows.sum(axis=0).argmax()]
        self.beams = Beamformer(make_array(self.places[self.row, : 1 + tall], 1.0))

    def plane(self, sines: Reals) -> Snapshots:
        """Plane waves from these directions."""
        return plane_waves(self.places, -sines, single=True)

    def direction(self, y: Snapshots, range_m: Reals) -> tuple[Reals, Reals]:
        """The direction of each cell's strongest beam, and the share of the energy in it."""
        sines, _ = self._strongest(y * wave_front(self.antennas, range_m).conj())
        return self._strongest(y * wave_front(self.antennas, range_m, sines).conj())

    def focus(
        self, read: Callable[[Reals], Snapshots], sines: Reals, range_m: Reals, noise: Reals
    ) -> Snapshots:
        """Plane waves for the cells that `read` gives for a direction, starting from `sines`."""
        y = read(sines).astype(np.complex64)
        sines, offset_m = self._offsets(y, sines, range_m, noise)
        front = wave_front(self.antennas, range_m, sines, offset_m)
        y *= front.conj()
        # Another target has another wave front, and another range migration. Subtract each as it
        # is, and restore it as a plane wave, as CLEAN does (Hogbom, 1974).
        plane = self.plane(sines)
        rest = y - self._amplitudes(y, plane) * plane
        least, bin_m = _LEAST_SHARE * energies(y[:, self.row]), self.antennas.profile.range_bin_m
        for _ in range(_OTHERS):
            other, share = self._strongest(rest)
            cells = np.flatnonzero(share * energies(rest[:, self.row]) > least)
            if not len(cells):
                break
            second, plane = other[cells], self.plane(other[cells])
            turned = second - sines[cells]
            migration = range_shifts_m(self.antennas, turned, np.zeros(len(cells))) / -bin_m
            curved = (
                wave_front(self.antennas, range_m[cells], second, offset_m[cells])
                * front[cells].conj()
            )
            wave = plane * curved * window_response(migration.astype(np.float32))
            amplitudes = self._amplitudes(rest[cells], wave)
            rest[cells] -= amplitudes * wave
            y[cells] += amplitudes * (plane - wave)
        return y

    def _strongest(self, y: Snapshots) -> tuple[Reals, Reals]:
        frequencies, shares = self.beams.strongest(y[:, self.row])
        sines = np.zeros((len(y), 2))
        sines[:, : frequencies.shape[1]] = np.clip(-frequencies, -1, 1)
        return sines, shares

    def _amplitudes(self, y: Snapshots, wave: Snapshots) -> Snapshots:
        """(B, channels): each row's own amplitude of the wave."""
        weights = np.maximum(np.abs(wave) ** 2 @ self.rows, 1e-9)
        return (y * wave.conj()) @ self.rows / weights @ self.rows.T

    def _offsets(
        self, y: Snapshots, sines: Reals, range_m: Reals, noise: Reals
    ) -> tuple[Reals, Reals]:
        """Better directions, and the transmitters' offset from the receivers.

        The tables of antennas leave it out, since it has no effect far away. Nearby, the two
        kinds see a target at different angles. A cell with one target measures that for itself,
        and the others take the median of those.
        """
        tx, rx = self.antennas.tx_m[self.row], self.antennas.rx_m[self.row]
        places = np.column_stack([tx + rx, (tx - rx) / 2])
        per_metre = 2 * np.pi / self.antennas.profile.wavelength_m
        slopes_of = np.linalg.pinv(per_metre * (places - places.mean(axis=0)), 1e-9).T
        fitted, offset_m = sines, np.zeros_like(sines)
        for _ in range(3):  # Gauss-Newton steps on the phases that are left.
            wave = self.plane(fitted) * wave_front(self.antennas, range_m, fitted, offset_m)
            residual = (y * wave.conj())[:, self.row]
            mean = residual.mean(axis=1, keepdims=True)
            phases = (residual * mean.conj()).imag / energies(mean)[:, None]
            turn, parallax = np.hsplit(phases @ slopes_of, 2)
            lever = np.maximum(1 - fitted**2, 0.01) / np.maximum(range_m, _NEAREST_M)[:, None]
            fitted = np.clip(fitted - turn, -1, 1)
            offset_m = np.clip(offset_m + parallax / lever, -_MOST_OFFSET_M, _MOST_OFFSET_M)
        size = len(tx)
        alone = energies(residual - mean) < _ALONE * energies(residual) + noise * (
            size + 3.5 * size**0.5
        )
        alone = alone[:, None]
        weights = alone * lever**2 * (energies(mean) / noise)[:, None]
        if not weights.any():
            return sines, np.zeros_like(sines)
        common = np.quantile(offset_m, 0.5, axis=0, weights=weights, method="inverted_cdf")
        return np.where(alone, fitted, sines), np.where(alone, offset_m, common)
