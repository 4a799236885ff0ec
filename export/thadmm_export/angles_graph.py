"""One graph from snapshots to angles; `thadmm.estimation.head` has the method.

The batch is the innermost axis up to the report. Frequencies are in bins, and a snapshot or a wave
is (2L, B): the real and the imaginary part of each channel in use, in pairs.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from thadmm.estimation.head import LATE_SLOT_SHARE, LEAST_PEAK, Head, Sweep
from thadmm.fit.kernels import OUTSIDE_BIAS
from thadmm.models.description import Description
from thadmm.models.layers import Layers
from thadmm_export.builder import (
    TINY,
    GraphBuilder,
    Pair,
    Tensor,
    arcsine,
    ones_where,
    op,
    over_norm,
    over_peak,
    power,
    times_j,
    weighted,
)
from thadmm_export.layered_graph import LayeredNetwork, bin_powers
from thadmm_export.quality import covariance, error_bars, residual_db
from thadmm_export.steering_graph import steering

# The threshold of a slot that has no peak.
_OUT_OF_REACH = 1e30
# Of the elevation, which an azimuth is divided by: as in `thadmm.fit.report`, and its square is finite.
_LEAST_COSINE = 1e-6


@dataclass
class _Slot:
    """One target in the making. `wave` is its steering vector, and j times that."""

    frequency: Tensor  # (D, B)
    wave: Pair
    extra_error: Tensor | None  # (1, B), with a measured response
    amplitude: Pair = ()
    signal: Tensor | None = None


def _at_least(x: Tensor, floor: Tensor | float) -> Tensor:
    """The larger of the two. Unlike Max, it keeps a NaN of `x` in every runtime."""
    return op("Where", x < floor, floor, x)


def _batch_first(rows: list[Any]) -> Tensor:
    return op("Transpose", op("Concat", *rows, axis=0))


class _HeadBuilder(GraphBuilder):
    """The steps of one head, which begin with the intake of the inputs.

    `unit` (B, 2M) are the calibrated snapshots at unit norm, and `noise` (1, B) is their noise power per
    channel. The two `scales` (B, 1) undo the scaling; their product could overflow.
    """

    def __init__(self, about: Description, head: Head) -> None:
        super().__init__(about)
        self._head, self._dims, self._channels = head, len(head.array.axes), int(head.live.sum())
        self._layered = LayeredNetwork(self)
        rows, pairs = op("Flatten", self.snapshots), np.arange(2 * head.array.size).reshape(-1, 2)
        if not head.live.all():  # A dead channel may hold NaN, which no factor would remove.
            stand_ins = np.where(head.live[:, None], pairs, pairs[head.live.argmax()])
            rows = rows.take(stand_ins.ravel(), axis=1)
        rows, peak = over_peak(rows)
        gain = np.abs(head.factors).max()
        if (head.factors != gain).any():
            factors, turned = head.factors.repeat(2) / gain, times_j(rows, len(pairs), axis=1)
            rows = weighted((factors.real, rows), (factors.imag, turned))
        unit, norm = over_norm(rows)
        # A snapshot with NaN or infinity has the norm NaN, and is taken as empty.
        self.unit = op("Where", norm > 0, unit, 0.0)
        noise = Tensor(self, "noise_power").reshape(-1, 1) / peak / peak / norm / norm
        self.noise = (noise * (head.noise_gain / gain**2)).reshape(1, -1)
        self.scales = norm * gain, peak

    def _centres(self, order: NDArray[np.int64], rows: Tensor) -> Tensor:
        """(D, K, B): the frequencies of the `rows` (K, B) of a spectrum in this `order`."""
        return op("Gather", (self._head.centres / self._head.bin_widths)[order].T, rows, axis=1)

    def spectrum(self, network: Layers | onnx.GraphProto) -> tuple[Tensor, NDArray[np.int64]]:
        """The magnitudes (N, B), and the grid's bin in each of their rows."""
        bins = self._head.grid.size
        if isinstance(network, Layers):
            z = self._layered.spectrum(network, self.unit)
            return op("Sqrt", bin_powers(z, bins)), self._layered.order
        z = self.inline(network, self.unit.reshape(-1, self._head.array.size, 2))
        return op("Transpose", op("ReduceL2", z, axes=[2], keepdims=0)), np.arange(bins)

    def slots(self, magnitudes: Tensor, order: NDArray[np.int64]) -> tuple[list[_Slot], Tensor]:
        """One for each of the spectrum's highest peaks, and whether it has one (slots, B)."""
        head, row_of, size = self._head, np.argsort(order), len(self._head.window)
        highest = mass = magnitudes
        for step in np.eye(self._dims, dtype=np.int64):
            sides = row_of[head.neighbours(np.array([step, -step]))[:, order]]
            beside = {x: [x.take(side) for side in sides] for x in dict.fromkeys([highest, mass])}
            highest, mass = op("Max", highest, *beside[highest]), sum(beside[mass], mass)
        mass *= ones_where(magnitudes >= highest)
        mass, rows = self.ops(2, "TopK", mass, [head.slots], axis=0)
        least_mass = LEAST_PEAK * mass.take([0])

        windows = op("Gather", row_of[head.neighbours(head.window)[:, order]], rows, axis=1)
        around = op("GatherElements", magnitudes, windows.reshape(size * head.slots, -1))
        moments = (head.window.T @ around.reshape(size, -1)).reshape(self._dims, head.slots, -1)
        f = self._centres(order, rows) + moments / op("Max", mass, least_mass, TINY)
        return [self._slot_at(f.take(k, axis=1)) for k in range(head.slots)], mass > least_mass

    def _slot_at(self, f: Tensor) -> _Slot:
        return _Slot(f, *steering(self._head, f))

    def _late_slot(self, residual: Tensor, least: Tensor) -> tuple[_Slot, Tensor]:
        """At the residual's highest beam; and the least power that it needs."""
        beams = self._layered.beamformer(residual, self._head.live)
        _, row = self.ops(2, "TopK", bin_powers(beams, self._head.grid.size), [1], axis=0)
        f = self._centres(self._layered.order, row).reshape(self._dims, -1)
        shares = np.full((1, 2 * self._channels), LATE_SLOT_SHARE / self._channels)
        return self._slot_at(f), _at_least(least, shares @ (residual * residual))

    def _array_error(self, slots: list[_Slot], bias: float = 1.0) -> Tensor:
        """(1, B), or one number: it grows where a target lies outside the measured response."""
        outside = [
            (bias * self._channels, power(slot.amplitude) * slot.extra_error)
            for slot in slots
            if slot.amplitude and slot.extra_error
        ]
        return weighted(*outside, (1, self.constant(max(self._head.array_error, TINY))))

    def _least_power(self, sweep: Sweep, slots: list[_Slot]) -> Tensor:
        """(1, B): the power per channel that a target needs in this `sweep`."""
        least = _at_least(self._head.threshold * self.noise, self._array_error(slots))
        if sweep.floor_db > -math.inf:
            least = _at_least(least, 10 ** (sweep.floor_db / 10))
        return least * (sweep.share / self._channels)

    def sweep(self, slots: list[_Slot], used: Tensor, finish: bool) -> Tensor:
        """Fit the `slots` to the snapshots, add the late ones, and return the residual (2L, B).

        The last slot is still in it, unless `finish`.
        """
        head, mean = self._head, np.full((1, 2 * self._channels), 1 / self._channels)
        newton = (head.newton / head.bin_widths).repeat(2, axis=0).T
        residual = op("Transpose", self.unit).take(np.flatnonzero(head.live.repeat(2)))
        residual *= head.array.signs[head.live].repeat(2)[:, None]
        for index, sweep in enumerate(head.sweeps):
            least = self._least_power(sweep, slots)
            thresholds = self.ops(head.slots, "Split", op("Where", used, least, _OUT_OF_REACH))
            thresholds = [least] * (len(slots) - head.slots) + thresholds
            if sweep.late_slot:
                slot, least = self._late_slot(residual, least)
                slots.insert(0, slot)
                thresholds.insert(0, least)
            for slot, least in zip(slots, thresholds, strict=True):
                if slot.signal:
                    residual += slot.signal
                # Summed over a channel's pair, these are the demodulated residual's two parts.
                products = [residual * part for part in slot.wave]
                re, im = (mean @ part for part in products)
                strength = power([re, im])
                if index:
                    moments = [newton @ part for part in products]
                    step = (moments[1] * re - moments[0] * im) / (strength + TINY)
                    slot.frequency += op("Clip", step, -1.0, 1.0)
                detected = ones_where(strength > least)
                re, im = slot.amplitude = re * detected, im * detected
                if finish or index + 1 < len(head.sweeps) or slot is not slots[-1]:
                    if index:
                        slot.wave, slot.extra_error = steering(head, slot.frequency)
                    slot.signal = slot.wave[0] * re + slot.wave[1] * im
                    residual -= slot.signal
        return residual

    def report(self, slots: list[_Slot], residual: Tensor | None) -> dict[str, list[int]]:
        """Write the outputs, with those of `quality.py` if there is a `residual`; return their shapes."""
        head, width = self._head, self._head.max_targets
        re, im = (_batch_first([slot.amplitude[part] for slot in slots]) for part in (0, 1))
        cosines, turns, outside = [], [], []
        for d, axis in enumerate(head.array.axes):
            f = _batch_first([slot.frequency.take([d]) for slot in slots]) * head.bin_widths[d]
            wrapped = f - axis.period * op("Floor", f / axis.period + 0.5) if axis.period else f
            turns += [(axis.centre - head.centroid[d], f), (-axis.centre, wrapped)]
            cosines.append(wrapped / (axis.spacing if head.mirror else -axis.spacing))
            beyond = op("Relu", op("Abs", cosines[d]) - head.margins[d])
            outside.append((1, beyond * beyond))

        strength = power([re, im])
        least = head.least_power * op("ReduceMax", strength, axes=[1])
        strength *= ones_where(op("And", weighted(*outside) < 1, strength >= least))
        strongest, order = self.ops(2, "TopK", strength, [width], axis=1)
        found = strongest > 0
        # Not a Cast: tract takes one to int64 for a shape, which it cannot hand out.
        op("ReduceSum", op("Where", found, 1, 0), [1], keepdims=0, output="counts")

        def reported(x: Tensor, name: str = "") -> Tensor:
            return op("Where", found, op("GatherElements", x, order, axis=1), np.nan, output=name)

        angles, sines = {}, cosines
        level: Tensor | float = 1.0
        if self._dims > 1:
            angles["elevations_deg"] = arcsine(cosines[1])
            level = op("Max", op("Cos", angles["elevations_deg"]), _LEAST_COSINE)
            sines = [cosines[0] / level, cosines[1]]
        angles = {"angles_deg": arcsine(sines[0]), **angles}
        shapes = {reported(math.degrees(1) * x, name).name: [width] for name, x in angles.items()}

        if any(weight for weight, _ in turns):
            phase = weighted(*((2 * math.pi * weight, x) for weight, x in turns))
            cos, sin = op("Cos", phase), op("Sin", phase)
            re, im = re * cos - im * sin, re * sin + im * cos
        parts = [reported(x * self.scales[0] * self.scales[1]) for x in (re, im)]
        op("Concat", *(op("Unsqueeze", x, [2]) for x in parts), axis=2, output="amplitudes")
        shapes |= {"amplitudes": [width, 2], "counts": []}
        if not residual:
            return shapes
        signals = _batch_first([slot.signal for slot in slots])
        signals = signals.reshape(-1, len(slots), 2 * self._channels)
        residual = op("Unsqueeze", op("Transpose", residual), [1])
        noise, error = (
            x.reshape(-1, 1) for x in (self.noise, self._array_error(slots, OUTSIDE_BIAS))
        )
        moments = covariance(head, len(slots), signals, residual, noise, error)
        for name, x in error_bars(head, moments, sines, level).items():
            shapes[reported(x, name).name] = [width]
        weakest = op("Max", op("ReduceMin", strongest, axes=[1]), TINY)
        residual_db(signals, residual, ones_where(strength < weakest), self.unit)
        return shapes | {"residual_db": []}


def angles_graph(
    about: Description,
    network: Layers | onnx.GraphProto,
    head: Head,
    batch: int | None = None,
    quality: bool = False,
) -> onnx.ModelProto:
    """`network` is the layers' weights, or else any graph from snapshots to their spectrum."""
    g = _HeadBuilder(about, head)
    slots, used = g.slots(*g.spectrum(network))
    residual = g.sweep(slots, used, finish=quality)
    outputs = g.report(slots, residual if quality else None)
    return g.finish({"snapshots": [head.array.size, 2], "noise_power": []}, outputs, batch)
