"""Snapshot extraction: from detections to cells that plane waves explain, as the estimator takes."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.arrays.beamformer import Beamformer
from thadmm.arrays.planar import Array, coordinates, make_array
from thadmm.arrays.steering import plane_waves
from thadmm.estimation.options import Options
from thadmm.support.jit import inner, kernel
from thadmm_radar.antennas import Antennas
from thadmm_radar.columns import Columns
from thadmm_radar.gains import ChannelGains, channel_gains
from thadmm_radar.processing import near_field, tdm
from thadmm_radar.processing.detection import Detections, visible_bins
from thadmm_radar.processing.range_doppler import RangeDoppler, bin_phase_step, rows_around

Reals = NDArray[np.float64]
Snapshots = NDArray[np.complex128]

# The estimator's detection threshold: a target must remove about this many noise powers.
DETECTION_THRESHOLD = 12.0
# Under Hann's window: the correlation of noise in neighbouring bins, and what a tone half way
# between two bins loses in each.
_CORRELATION, _SCALLOPING_LOSS = 2 / 3, 1 - 8 / (3 * math.pi)


@dataclass(frozen=True, eq=False)
class Cells(Columns):
    """One snapshot per detection, calibrated, and freed of motion and of the near field.

    Attributes
    ----------
    snapshots : complex ndarray of shape (B, M)
        Every channel of the board, in its model's order. Those that were not recorded are 0.
    noise_power : ndarray of shape (B,)
        Per channel.
    range_m, velocity_mps : ndarray of shape (B,)
        At the middle of the frame. The velocity is positive away from the radar.

    Examples
    --------
    >>> from thadmm_radar import Radar, Target, example_profile, simulate_frames
    >>> radar = Radar(example_profile("iwr6843isk"))
    >>> cube = next(simulate_frames(radar.profile, [Target(4.0, azimuth_deg=30)], snr_db=40))
    >>> spectra = radar.spectra(cube)
    >>> cells = radar.cells(spectra, radar.detect(spectra))
    >>> cells.snapshots.shape, cells.range_m.round(1)
    ((1, 12), array([4.]))
    """

    snapshots: NDArray[np.complex128]
    noise_power: NDArray[np.float64]
    range_m: NDArray[np.float64]
    velocity_mps: NDArray[np.float64]


def raw_extractor(antennas: Antennas) -> "Extractor":
    """One that applies no gain, not even the receivers' signs."""
    gains = channel_gains(antennas, Options.parse(calibration=antennas.board.array.signs))
    return Extractor(antennas, gains)


def virtual_array(antennas: Antennas, live: NDArray[np.bool_]) -> Array:
    """The live channels, in the order of a cube and without signs."""
    array = antennas.board.array
    places = coordinates(array)[antennas.channels]
    level = places.shape[1] == 1 or np.ptp(places[live, 1]) == 0
    return make_array(places[live, : 2 - level], antennas.spacing)


class Extractor:
    """Reads each channel at a detection's top, and applies the gains, TDM and the near field.

    A detection's Doppler bin may lie beyond the span. Snapshots are in the order of the cube's
    channels and have no signs, but for those of `cells`.
    """

    def __init__(self, antennas: Antennas, gains: ChannelGains) -> None:
        self.antennas, self.gains = antennas, gains
        wide = near_field.is_wide(antennas)
        self.wide = near_field.WideArray(antennas, gains.live) if wide else None

    def cells(self, spectra: RangeDoppler, found: Detections) -> Cells:
        """The cells, for the board's model."""
        antennas = self.antennas
        y, noise = self.plane_waves(spectra, found)
        # A stronger peak's side lobe is one wave over all channels, and must not become a point.
        leak = found.leak_power * self.gains.noise_gain * len(antennas.channels)
        return Cells(
            antennas.in_board_order(y * self.gains.model_signs),
            np.maximum(noise, leak / DETECTION_THRESHOLD),
            *self.motion(found.range_bins, found.doppler_bins),
        )

    def motion(self, range_bins: Reals, doppler_bins: Reals) -> tuple[Reals, Reals]:
        """The ranges and velocities of these bins, with range-Doppler coupling and the bias undone."""
        profile = self.antennas.profile
        velocity_mps = doppler_bins * profile.velocity_bin_mps
        coupling_m = velocity_mps * (1e-3 * profile.carrier_ghz / profile.slope_mhz_per_us)
        return range_bins * profile.range_bin_m - self.gains.range_bias_m - coupling_m, velocity_mps

    def plane_waves(self, spectra: RangeDoppler, found: Detections) -> tuple[Snapshots, Reals]:
        """Snapshots and their noise power."""
        range_m, velocity_mps = self.motion(found.range_bins, found.doppler_bins)
        y, noise = self.read(spectra, found)
        if not (self.wide and len(found)):
            return y * near_field.wave_front(self.antennas, range_m).conj(), noise

        def along(sines: Reals) -> Snapshots:
            shifts_m = near_field.range_shifts_m(self.antennas, sines, velocity_mps)
            return self.read(spectra, found, shifts_m=shifts_m)[0]

        return self.wide.focus(along, self.wide.direction(y, range_m)[0], range_m, noise), noise

    def waves(self, found: Detections, sines: Reals) -> NDArray[np.complex64]:
        """(B, channels), of unit norm: how `around` shows targets at these (B, 2) direction sines."""
        antennas, live = self.antennas, self.gains.live
        places = (antennas.tx_m + antennas.rx_m) / antennas.profile.wavelength_m
        range_m, _ = self.motion(found.range_bins, found.doppler_bins)
        moved = tdm.motion_compensation(-found.doppler_bins, antennas.slot_times, antennas.shape[0])
        waves = plane_waves(places, -sines, single=True) * np.float32(live / np.sqrt(live.sum()))
        if self.gains.response:
            waves *= self.factors(sines)
        return waves * moved * near_field.wave_front(antennas, range_m, sines)

    def without_response(self, y: Snapshots) -> tuple[Snapshots, Reals]:
        """Lone targets as plane waves, and the `extra_error` of the measured response at each."""
        sines, response = np.zeros((len(y), 2)), self.gains.response
        if not response:
            return y, sines[:, 0]
        frequencies = self.beams.strongest(y[:, self.gains.live])[0]
        sines[:, : frequencies.shape[1]] = frequencies / -self.antennas.spacing
        return y / self.factors(sines), response.extra_error(sines)

    def factors(self, sines: Reals) -> Snapshots:
        """(..., channels): what the measured response makes of plane waves from `sines` (..., 2)."""
        array, response = self.antennas.board.array, self.gains.response
        if not response:
            return np.ones((*sines.shape[:-1], len(self.antennas.channels)), complex)
        factors = response.factors(array.with_spacing(self.antennas.spacing), sines)
        return factors[..., self.antennas.channels]

    def around(self, spectra: RangeDoppler, found: Detections, sines: Reals) -> Snapshots:
        """(B, 9, channels): the 3 x 3 bins around each detection, with the gains alone applied.

        A wide array follows the range of a target at the (B, 2) direction `sines` across its channels.
        """
        rows = rows_around(spectra, found.rows(spectra)).repeat(3).astype(np.float64)
        columns = found.columns[:, None] + np.array(3 * [-1.0, 0.0, 1.0])
        shifts_m: Reals | float = 0.0
        if self.wide:
            velocity_mps = self.motion(found.range_bins, found.doppler_bins)[1]
            shifts_m = near_field.range_shifts_m(self.antennas, sines, velocity_mps).repeat(
                9, axis=0
            )
        return self._sample(spectra, rows, columns.ravel(), shifts_m)[0].reshape(len(found), 9, -1)

    def one_wave_shares(self, y: Snapshots, range_bins: Reals) -> Reals:
        """The share of the energy that the strongest beam holds, in snapshots as `read` gives them."""
        if self.wide:
            return self.wide.direction(y, range_bins * self.antennas.profile.range_bin_m)[1]
        return self.beams.strongest(y[:, self.gains.live])[1]

    @cached_property
    def beams(self) -> Beamformer:
        """Of the live channels."""
        return _beamformer(virtual_array(self.antennas, self.gains.live))

    def read(
        self,
        spectra: RangeDoppler,
        found: Detections,
        rows: Reals | None = None,
        shifts_m: Reals | float = 0.0,
    ) -> tuple[Snapshots, Reals]:
        """The same with the wave front left as it is. `shifts_m` moves each channel's range."""
        rows = visible_bins(spectra, found.doppler_bins) if rows is None else rows
        y, noise = self._sample(spectra, rows, found.range_bins, shifts_m)
        y *= tdm.motion_compensation(
            found.doppler_bins, self.antennas.slot_times, len(spectra.power)
        )
        return y, noise * found.noise_power * self.gains.noise_gain

    def _sample(
        self, spectra: RangeDoppler, rows: Reals, columns: Reals, shifts_m: Reals | float
    ) -> tuple[Snapshots, Reals]:
        """The channels between the bins, times their gains, and what that does to the noise."""
        shifts = (shifts_m + self.gains.range_offsets_m) / self.antennas.profile.range_bin_m
        places = columns[:, None] + shifts
        if (
            np.shape(rows) + spectra.values.shape[1:2] != places.shape
            or not np.isfinite(places).all()
        ):
            raise InputError("the spectra and detections must be those of this radar")
        y, noise = np.empty(places.shape, np.complex128), np.empty(len(places))
        turns = bin_phase_step(len(spectra.power)), bin_phase_step(spectra.samples)
        _interpolate(spectra.values, np.array(rows, np.float64), places, *turns, y, noise)
        y *= self.gains.multipliers
        return y, noise


@lru_cache(maxsize=16)
def _beamformer(array: Array) -> Beamformer:
    return Beamformer(array, ratios=True)


@kernel
def _interpolate(
    spectra: NDArray[np.complex64],
    doppler_bins: Reals,
    range_bins: Reals,
    doppler_turn: complex,
    range_turn: complex,
    values: Snapshots,
    noise_gains: Reals,
) -> None:
    """Bilinear interpolation of the complex spectra, with each channel at a range of its own."""
    loops, channels, bins = spectra.shape
    for cell in range(len(values)):
        row = math.floor(doppler_bins[cell])
        near, far, row_gain = _taps(doppler_bins[cell] - row)
        low, high = spectra[row % loops], spectra[(row + 1) % loops]
        centre, total = int(min(max(range_bins[cell, 0], 0.0), bins - 2.0)), 0.0
        for m in range(channels):
            place = min(max(range_bins[cell, m], 0.0), bins - 1.0)
            k = min(int(place), bins - 2)
            left, right, gain = _taps(place - k)
            first = near * low[m, k] + far * doppler_turn * high[m, k]
            second = near * low[m, k + 1] + far * doppler_turn * high[m, k + 1]
            value = left * first + right * range_turn * second
            for _ in range(abs(k - centre)):  # A power would go through a logarithm.
                value *= range_turn if k > centre else range_turn.conjugate()
            values[cell, m] = value
            total += gain
        noise_gains[cell] = row_gain * total / channels


@inner
def _taps(share: float) -> tuple[float, float, float]:
    """The weights of two bins that give a tone between them its amplitude, and the noise's gain."""
    mixed = share * (1 - share)
    scale = 1 / (1 - 4 * _SCALLOPING_LOSS * mixed)
    return (1 - share) * scale, share * scale, (1 - 2 * (1 - _CORRELATION) * mixed) * scale**2
