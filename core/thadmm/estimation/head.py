"""The head of `export --angles`: a spectrum to targets in fixed work, stated in NumPy and float64.

1. A peak is a bin that is no lower than its neighbours. Those with the most magnitude in their 3, or
   3 x 3, bins each start one slot, at their centroid.
2. The slots are swept in turn, as in RELAX (Li and Stoica, 1996). A slot's wave is added back to the
   residual, its amplitude is the mean of the demodulated residual d, its frequency takes one Newton
   step of at most a bin, and its new wave is subtracted. With the positions x centred, that step is
   cov(x)^-1 Im(mean(x d) / mean(d)) / 2 pi, so nothing is inverted at run time.
3. A slot whose energy is under the detection threshold has the amplitude 0 in that sweep.
4. The network gives no peak for a target that is far weaker than another. So a late slot opens the
   last sweep, at the bin where the residual's beamformer is highest.
5. With a measured response, each wave is multiplied by its table, and there are more sweeps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import interpn

from thadmm.arrays.dead_channels import listed
from thadmm.arrays.gains import USUAL_ARRAY_ERROR_DB, divisors_for
from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import Array, coordinates, without_channels
from thadmm.arrays.steering import ResponseTable, plane_waves
from thadmm.errors import InputError
from thadmm.estimation.options import Options
from thadmm.fit.false_alarm import FalseAlarmRule
from thadmm.fit.geometry import MAX_TARGETS
from thadmm.models.description import Description

Floats = NDArray[np.float64]
Complex = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class Sweep:
    """One pass over the slots. A target needs this `share` of the detection threshold, which is at
    least `floor_db` of the snapshot's energy. With `late_slot`, one more slot opens first."""

    share: float = 1.0
    floor_db: float = -math.inf
    late_slot: bool = False


# The middle one lets in a weak target that its neighbours' first, rough amplitudes had hidden.
# Frequencies move from the second sweep on.
SWEEPS = Sweep(), Sweep(share=0.5), Sweep(late_slot=True)
# A measured response leaves an error of -40 dB or less, which is far under what an unfinished fit leaves.
# So the threshold comes down in steps. Set on 1 to 3 targets up to 25 dB apart, on coupled lines of 8 to
# 16 channels: with a sweep fewer or a lower last floor, close pairs had more ghosts.
RESPONSE_SWEEPS = tuple(
    Sweep(floor_db=db, late_slot=db in (-18, -26)) for db in (-14, -17, -18, -22, -26, -30)
)
# A peak with less than this share of the highest one's magnitude starts no slot. Chosen: -26 dB, just
# under the default dynamic range.
LEAST_PEAK = 0.05
# The late slot must explain this share of the residual, or it only patches the other slots' errors.
# Chosen: a lone weak target well over the noise explains nearly all of it.
LATE_SLOT_SHARE = 0.7
# Noise can carry a target past the horizon. Beyond this many beam widths it is no direction.
# Chosen: about three deviations of a lone target at 10 dB on 12 channels.
PAST_HORIZON_BEAMS = 0.1


@dataclass(frozen=True, eq=False)
class Head:
    """The constants of the head, for one model and one set of options.

    `array` is at the options' spacing. `factors` (M,) undo each channel's gain, and are 0 for a
    dead one. They multiply the noise power by `noise_gain`. A target must have `threshold` times that
    noise power, and the share `array_error` of the snapshot's energy; `error_assumed` says that neither
    an option nor a calibration gave it. Of the `slots`, the `max_targets` strongest are reported, down
    to the share `least_power` of the strongest one's power. `response` has the channels in use.
    """

    grid: Grid
    array: Array
    factors: Complex
    noise_gain: float
    threshold: float
    array_error: float
    error_assumed: bool
    least_power: float
    slots: int
    max_targets: int
    mirror: bool
    response: ResponseTable | None

    @classmethod
    def of(cls, about: Description, options: Options) -> "Head":
        """For `options` that `Estimator.check` has passed."""
        grid, facts = about.grid, options.calibration_facts
        array = grid.array.with_spacing(options.spacing or grid.array.spacing)
        dead = [channel for channel in facts.dead_channels if channel < array.size]
        live = without_channels(array, dead)
        if len(live.axes) < len(array.axes):
            raise InputError(
                f"the `calibration` leaves out {listed(dead)}, and the rest measure no elevation; "
                "export a model of that one row"
            )
        factors = np.ones(array.size, complex)
        if options.calibration is not None:
            factors /= divisors_for(array, options.calibration, facts)
        factors[dead] = 0
        error_db = facts.error_db if options.array_error_db is None else options.array_error_db
        table = None
        if facts.array_response:
            table = facts.array_response.table(array, [axis.max_frequency for axis in array.axes])
            table = replace(table, factors=np.delete(table.factors, dead, axis=2))
        most = min(options.max_targets or about.max_targets, MAX_TARGETS, grid.size)
        return cls(
            grid,
            array,
            factors,
            noise_gain=float(np.sum(np.abs(factors) ** 2) / live.size),
            threshold=float(FalseAlarmRule(Grid.covering(live, 4)).threshold(options.false_alarm)),
            array_error=10 ** ((USUAL_ARRAY_ERROR_DB if error_db is None else error_db) / 10),
            error_assumed=error_db is None,
            least_power=10 ** (-options.dynamic_range_db / 10),
            slots=min(max(most, about.max_targets), grid.size),
            max_targets=most,
            mirror=options.mirror,
            response=table,
        )

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        """In order."""
        return RESPONSE_SWEEPS if self.response else SWEEPS

    @property
    def periods(self) -> Floats:
        """(D,): the distance between aliases in frequency, or 0 where there are none."""
        return np.array([axis.period or 0.0 for axis in self.array.axes])

    @property
    def live(self) -> NDArray[np.bool_]:
        """(M,): the channels in use."""
        return np.asarray(self.factors != 0)

    @property
    def centroid(self) -> Floats:
        """(D,): the mean position of the channels in use."""
        return np.asarray(coordinates(self.array)[self.live].mean(axis=0))

    @property
    def positions(self) -> Floats:
        """(L, D): those channels' positions, from their centroid."""
        return coordinates(self.array)[self.live] - self.centroid

    @property
    def newton(self) -> Floats:
        """(L, D): from the demodulated residual's phases to a Newton step in frequency."""
        x = self.positions
        return np.asarray(x @ np.linalg.inv(x.T @ x) / (2 * math.pi))

    @property
    def bin_widths(self) -> Floats:
        """(D,), in frequency."""
        return np.divide(self.grid.spans[: len(self.array.axes)], self.grid.shape[::-1])

    @property
    def centres(self) -> Floats:
        """(N, D): each bin's frequency."""
        return self.grid.frequencies.reshape(self.grid.size, -1)

    @property
    def margins(self) -> Floats:
        """(D,): `PAST_HORIZON_BEAMS` in direction cosines."""
        return np.array([PAST_HORIZON_BEAMS / (a.aperture * a.spacing) for a in self.array.axes])

    def neighbours(self, steps: NDArray[np.int64]) -> NDArray[np.int64]:
        """(S, N): the bin that each of the (S, D) `steps`, along x and along z, leads to from each."""
        grid = self.grid
        row, column = np.divmod(np.arange(grid.size), grid.columns)
        rows = grid.fold(row + steps[:, 1:], 1) if grid.rows > 1 else 0
        return np.asarray(rows * grid.columns + grid.fold(column + steps[:, :1]))

    @property
    def window(self) -> NDArray[np.int64]:
        """(3, 1) or (9, 2): the steps from a bin to itself and its neighbours."""
        return np.array(list(np.ndindex((3,) * len(self.array.axes)))) - 1

    def targets(
        self, snapshots: Complex, noise_power: Floats, spectrum: Callable[[Complex], Complex]
    ) -> dict[str, NDArray[Any]]:
        """The graph's outputs by name, with complex amplitudes, for (B, M) `snapshots` but zero."""
        y = np.where(self.live, snapshots, 0) * self.factors
        norm = np.linalg.norm(y, axis=1, keepdims=True)
        f, used = self._peaks(np.abs(spectrum(y / norm)).astype(float))
        noise = self.noise_gain * noise_power[:, None] / norm**2
        y = (y / norm * self.array.signs)[:, self.live]
        f, amplitudes = self._sweeps(y, f, used, noise)
        return self._report(f, amplitudes * norm)

    def _peaks(self, magnitudes: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Each slot's frequency (B, slots, D), and whether it is used."""
        around = magnitudes[:, self.neighbours(self.window).T]
        mass = np.where(magnitudes >= around.max(axis=2), around.sum(axis=2), 0)
        bins = np.argsort(-mass, axis=1, kind="stable")[:, : self.slots]
        rows = np.arange(len(bins))[:, None]
        mass, around = mass[rows, bins], around[rows, bins]
        shifts = around @ self.window / (around.sum(axis=2, keepdims=True) + 1e-300)
        return self.centres[bins] + shifts * self.bin_widths, mass > LEAST_PEAK * mass[:, :1]

    def steering(self, f: Floats) -> tuple[Complex, Floats]:
        """At `f` (..., D): the steering vectors (..., L), and the response's `extra_error` (...)."""
        waves, table = plane_waves(self.positions, f), self.response
        if table is None:
            return waves, np.zeros(f.shape[:-1])
        entries = np.dstack([table.factors, table.extra_error]).swapaxes(0, 1)
        entries = entries if len(table.limits) > 1 else entries[:, 0]
        knots = [np.linspace(-x, x, n) for x, n in zip(table.limits, entries.shape, strict=False)]
        values = interpn(knots, entries, self.wrapped(f).clip(-table.limits, table.limits))
        return waves * values[..., :-1], values[..., -1].real

    def wrapped(self, f: Floats) -> Floats:
        """The alias of each of `f` (..., D) that is nearest to zero."""
        return f - self.periods * np.rint(f / np.where(self.periods, self.periods, np.inf))

    def _sweeps(
        self, residual: Complex, f: Floats, used: NDArray[np.bool_], noise: Floats
    ) -> tuple[Floats, Complex]:
        """The frequencies, and the amplitudes at the centroid; `noise` (B, 1) is its power."""
        x, newton = self.positions, self.newton
        amplitudes = np.zeros(used.shape, complex)
        for index, sweep in enumerate(self.sweeps):
            outside = len(x) * np.sum(
                np.abs(amplitudes) ** 2 * self.steering(f)[1], 1, keepdims=True
            )
            error = np.maximum(self.array_error + outside, 10 ** (sweep.floor_db / 10))
            least = sweep.share * np.maximum(self.threshold * noise, error)
            thresholds = np.where(used, least, np.inf)
            if sweep.late_slot:
                beams = np.abs(residual @ plane_waves(x, self.centres).conj().T)
                f = np.concatenate([self.centres[beams.argmax(axis=1), None], f], axis=1)
                energy = np.sum(np.abs(residual) ** 2, axis=1, keepdims=True)
                thresholds = np.hstack([np.maximum(least, LATE_SLOT_SHARE * energy), thresholds])
                amplitudes = np.pad(amplitudes, [(0, 0), (1, 0)])
                used = np.pad(used, [(0, 0), (1, 0)], constant_values=True)
            for k in range(f.shape[1]):
                wave, _ = self.steering(f[:, k])
                residual = residual + amplitudes[:, k, None] * wave
                demodulated = residual * wave.conj()
                mean = demodulated.mean(axis=1)
                if index:
                    step = (demodulated @ newton / (mean[:, None] + 1e-300)).imag
                    f[:, k] += step.clip(-self.bin_widths, self.bin_widths)
                    wave, _ = self.steering(f[:, k])
                amplitudes[:, k] = mean * (len(x) * np.abs(mean) ** 2 > thresholds[:, k])
                residual = residual - amplitudes[:, k, None] * wave
        return f, amplitudes

    def _report(self, f: Floats, amplitudes: Complex) -> dict[str, NDArray[Any]]:
        axes, wrapped = self.array.axes, self.wrapped(f)
        # An alias has the same phase at a point of the lattice, which the centre is.
        centre = np.array([axis.centre for axis in axes])
        amplitudes = amplitudes * np.exp(
            2j * np.pi * (f @ (centre - self.centroid) - wrapped @ centre)
        )
        cosines = wrapped / (self.array.spacing if self.mirror else -self.array.spacing)
        real = np.sum(np.maximum(np.abs(cosines) - self.margins, 0) ** 2, axis=2) < 1
        power = np.abs(amplitudes) ** 2
        power *= real & (power >= self.least_power * power.max(axis=1, keepdims=True))
        elevation = np.arcsin(cosines[..., 1].clip(-1, 1)) if axes[1:] else np.zeros_like(power)
        azimuth = np.arcsin((cosines[..., 0] / np.cos(elevation)).clip(-1, 1))
        fields = {"angles_deg": np.degrees(azimuth), "amplitudes": amplitudes}
        fields |= {"elevations_deg": np.degrees(elevation)} if axes[1:] else {}
        order = np.argsort(-power, axis=1, kind="stable")[:, : self.max_targets]
        found = np.take_along_axis(power, order, 1) > 0
        return {
            name: np.where(found, np.take_along_axis(values, order, 1), np.nan)
            for name, values in fields.items()
        } | {"counts": found.sum(axis=1)}
