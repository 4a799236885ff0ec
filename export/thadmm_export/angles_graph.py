"""One graph from snapshots to angles; `thadmm.estimation.head` has the method.

The batch is the innermost axis up to the report. Frequencies are in bins, and a snapshot or a wave
is (2L, B): the real and the imaginary part of each channel in use, in pairs.
"""

import math
from dataclasses import dataclass

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto

from thadmm.estimation.head import LATE_SLOT_SHARE, LEAST_PEAK, Head, Sweep
from thadmm.models.description import Description
from thadmm.models.layers import Layers
from thadmm_export.builder import TINY, GraphBuilder, Pair
from thadmm_export.layered_graph import LayeredNetwork
from thadmm_export.quality import covariance, error_bars, residual_db
from thadmm_export.steering_graph import steering

# The threshold of a slot that has no peak.
_OUT_OF_REACH = 1e30
# Of the elevation, which an azimuth is divided by: as in `thadmm.fit.report`, and its square is finite.
_LEAST_COSINE = 1e-6


@dataclass
class _Slot:
    """One target in the making. `wave` is its steering vector, and j times that."""

    frequency: str  # (D, B)
    wave: Pair
    extra_error: str  # (1, B), with a measured response
    amplitude: Pair = ()
    signal: str = ""


@dataclass
class _Fit:
    """The snapshots (B, 2M) at unit norm, their noise power (1, B), and the residual (2L, B)."""

    unit: str
    noise: str
    residual: str


class _HeadBuilder(GraphBuilder):
    """The steps of one head."""

    def __init__(self, about: Description, head: Head) -> None:
        super().__init__(about)
        self._head, self._dims = head, len(head.array.axes)
        self._positions = (head.positions * head.bin_widths).repeat(2, axis=0)
        self._layered = LayeredNetwork(self)

    def _where(self, condition: str, *values: str) -> list[str]:
        """Each of the finite `values` where `condition` holds, else 0. ONNX Runtime's Where is slow."""
        mask = self.op("Cast", condition, to=TensorProto.FLOAT)
        return [self.op("Mul", x, mask) for x in values]

    def intake(self) -> tuple[str, str, Pair]:
        """The calibrated snapshots at unit norm (B, 2M), their noise power per channel
        (1, B), and the two factors (B, 1) that undo the scaling; their product could overflow."""
        head, rows = self._head, self.op("Flatten", "snapshots")
        pairs = np.arange(2 * head.array.size).reshape(-1, 2)
        if not head.live.all():  # A dead channel may hold NaN, which no factor would remove.
            stand_ins = np.where(head.live[:, None], pairs, pairs[head.live.argmax()])
            rows = self.op("Gather", rows, stand_ins.ravel(), axis=1)
        rows, peak = self.over_peak(rows)
        gain = np.abs(head.factors).max()
        if (head.factors != gain).any():
            factors, turned = head.factors.repeat(2) / gain, self.times_j(rows, len(pairs), axis=1)
            rows = self.sum((factors.real, rows), (factors.imag, turned))
        unit, norm = self.over_norm(rows)
        # A snapshot with NaN or infinity has the norm NaN, and is taken as empty.
        unit = self.op("Where", self.op("Greater", norm, 0.0), unit, 0.0)
        noise = self.reshape("noise_power", -1, 1)
        for divisor in peak, peak, norm, norm:
            noise = self.op("Div", noise, divisor)
        noise = self.reshape(self.sum((head.noise_gain / gain**2, noise)), 1, -1)
        return unit, noise, (self.op("Mul", norm, gain), peak)

    def _at_least(self, x: str, floor: str | float) -> str:
        """The larger of the two. Unlike Max, it keeps a NaN of `x` in every runtime."""
        return self.op("Where", self.op("Less", x, floor), floor, x)

    def _bin_powers(self, z: str) -> str:
        return self.reshape(self._layered.power(z), self._head.grid.size, -1)

    def _centres(self, order: NDArray[np.int64], rows: str) -> str:
        """(D, K, B): the frequencies of the `rows` (K, B) of a spectrum in this `order`."""
        return self.op(
            "Gather", (self._head.centres / self._head.bin_widths)[order].T, rows, axis=1
        )

    def spectrum(
        self, network: Layers | onnx.GraphProto, unit: str
    ) -> tuple[str, NDArray[np.int64]]:
        """The magnitudes (N, B), and the grid's bin in each of their rows."""
        if isinstance(network, Layers):
            power = self._bin_powers(self._layered.spectrum(network, unit))
            return self.op("Sqrt", power), self._layered.order
        z = self.inline(network, self.reshape(unit, -1, self._head.array.size, 2))
        magnitudes = self.op("ReduceL2", z, axes=[2], keepdims=0)
        return self.op("Transpose", magnitudes), np.arange(self._head.grid.size)

    def slots(self, magnitudes: str, order: NDArray[np.int64]) -> tuple[list[_Slot], str]:
        """One for each of the spectrum's highest peaks, and whether it has one (slots, B)."""
        head, row_of = self._head, np.argsort(order)
        highest = mass = magnitudes
        for step in np.eye(self._dims, dtype=np.int64):
            sides = row_of[head.neighbours(np.array([step, -step]))[:, order]]
            tensors = dict.fromkeys([highest, mass])
            beside = {x: [self.op("Gather", x, side) for side in sides] for x in tensors}
            highest = self.op("Max", highest, *beside[highest])
            mass = self.sum((1, mass), *((1, x) for x in beside[mass]))
        (mass,) = self._where(self.op("GreaterOrEqual", magnitudes, highest), mass)
        mass, rows = self.ops(2, "TopK", mass, [head.slots], axis=0)
        least_mass = self.op("Mul", self.op("Gather", mass, [0]), LEAST_PEAK)
        used = self.op("Greater", mass, least_mass)

        windows = self.op("Gather", row_of[head.neighbours(head.window)[:, order]], rows, axis=1)
        around = self.op(
            "GatherElements", magnitudes, self.reshape(windows, len(head.window) * head.slots, -1)
        )
        moments = self.op(
            "MatMul", head.window.T.astype(float), self.reshape(around, len(head.window), -1)
        )
        shifts = self.op(
            "Div",
            self.reshape(moments, self._dims, head.slots, -1),
            self.op("Max", mass, least_mass, TINY),
        )
        f = self.op("Add", self._centres(order, rows), shifts)
        return [self._slot_at(self.op("Gather", f, k, axis=1)) for k in range(head.slots)], used

    def _slot_at(self, f: str) -> _Slot:
        return _Slot(f, *steering(self, self._head, f))

    def _late_slot(self, residual: str, least: str) -> tuple[_Slot, str]:
        """At the residual's highest beam; and the least power that it needs."""
        beams = self._bin_powers(self._layered.beamformer(residual, self._head.live))
        _, row = self.ops(2, "TopK", beams, [1], axis=0)
        f = self.reshape(self._centres(self._layered.order, row), self._dims, -1)
        shares = np.full((1, len(self._positions)), LATE_SLOT_SHARE / self._head.live.sum())
        explained = self.op("MatMul", shares, self.op("Mul", residual, residual))
        return self._slot_at(f), self._at_least(least, explained)

    def _array_error(self, slots: list[_Slot]) -> str | float:
        """(1, B), or one number: it grows where a target lies outside the measured response."""
        outside = [
            (self._head.live.sum(), self.op("Mul", self.power(slot.amplitude), slot.extra_error))
            for slot in slots
            if slot.amplitude and slot.extra_error
        ]
        error = max(self._head.array_error, TINY)
        return self.op("Add", self.sum(*outside), error) if outside else error

    def _least_power(self, sweep: Sweep, noise: str, slots: list[_Slot]) -> str:
        """(1, B): the power per channel that a target needs in this `sweep`."""
        least = self._at_least(self.sum((self._head.threshold, noise)), self._array_error(slots))
        if sweep.floor_db > -math.inf:
            least = self._at_least(least, 10 ** (sweep.floor_db / 10))
        return self.op("Mul", least, sweep.share / self._head.live.sum())

    def sweep(self, unit: str, noise: str, slots: list[_Slot], used: str, finish: bool) -> str:
        """Fit the `slots` to the snapshots, add the late ones, and return the residual (2L, B).

        The last slot is still in it, unless `finish`.
        """
        head, x = self._head, self._positions
        mean = np.full((1, len(x)), 2 / len(x))
        newton = np.linalg.solve(x.T @ x / 2, x.T) / (2 * math.pi)
        residual = self.op(
            "Gather", self.op("Transpose", unit), np.flatnonzero(head.live.repeat(2))
        )
        residual = self.sum((head.array.signs[head.live].repeat(2)[:, None], residual))
        for index, sweep in enumerate(head.sweeps):
            least = self._least_power(sweep, noise, slots)
            thresholds = self.ops(head.slots, "Split", self.op("Where", used, least, _OUT_OF_REACH))
            thresholds = [least] * (len(slots) - head.slots) + thresholds
            if sweep.late_slot:
                slot, least = self._late_slot(residual, least)
                slots.insert(0, slot)
                thresholds.insert(0, least)
            for slot, least in zip(slots, thresholds, strict=True):
                if slot.signal:
                    residual = self.op("Add", residual, slot.signal)
                # Summed over a channel's pair, these are the demodulated residual's two parts.
                products = [self.op("Mul", residual, part) for part in slot.wave]
                re, im = (self.op("MatMul", mean, part) for part in products)
                power = self.power([re, im])
                if index:
                    moments = [self.op("MatMul", newton, part) for part in products]
                    step = self.op(
                        "Sub", self.op("Mul", moments[1], re), self.op("Mul", moments[0], im)
                    )
                    step = self.op("Div", step, self.op("Add", power, TINY))
                    slot.frequency = self.op(
                        "Add", slot.frequency, self.op("Clip", step, -1.0, 1.0)
                    )
                detected = self.op("Greater", power, least)
                slot.amplitude = self._where(detected, re, im)
                if finish or index + 1 < len(head.sweeps) or slot is not slots[-1]:
                    if index:
                        slot.wave, slot.extra_error = steering(self, head, slot.frequency)
                    parts = zip(slot.wave, slot.amplitude, strict=True)
                    slot.signal = self.op("Add", *(self.op("Mul", *part) for part in parts))
                    residual = self.op("Sub", residual, slot.signal)
        return residual

    def _batch_first(self, rows: list[str]) -> str:
        return self.op("Transpose", self.op("Concat", *rows, axis=0))

    def report(self, slots: list[_Slot], scales: Pair, fit: _Fit | None) -> dict[str, list[int]]:
        """Write the outputs, with those of `quality.py` if there is a `fit`; return their shapes."""
        head = self._head
        re, im = (self._batch_first([slot.amplitude[part] for slot in slots]) for part in (0, 1))
        cosines, turns, outside = [], [], []
        for d, axis in enumerate(head.array.axes):
            f = self._batch_first([self.op("Gather", slot.frequency, [d]) for slot in slots])
            f = wrapped = self.op("Mul", f, head.bin_widths[d])
            if axis.period:
                laps = self.op("Floor", self.op("Add", self.op("Div", f, axis.period), 0.5))
                wrapped = self.sum((1, f), (-axis.period, laps))
            turns += [(axis.centre - head.centroid[d], f), (-axis.centre, wrapped)]
            cosines.append(self.op("Div", wrapped, axis.spacing if head.mirror else -axis.spacing))
            beyond = self.op("Relu", self.op("Sub", self.op("Abs", cosines[d]), head.margins[d]))
            outside.append((1, self.op("Mul", beyond, beyond)))

        power = self.power([re, im])
        least = self.op("Mul", self.op("ReduceMax", power, axes=[1]), head.least_power)
        real = self.op("Less", self.sum(*outside), 1.0)
        (power,) = self._where(self.op("And", real, self.op("GreaterOrEqual", power, least)), power)
        strongest, order = self.ops(2, "TopK", power, [head.max_targets], axis=1)
        found = self.op("Greater", strongest, 0.0)
        # Not a Cast: tract takes one to int64 for a shape, which it cannot hand out.
        self.op("ReduceSum", self.op("Where", found, 1, 0), [1], keepdims=0, output="counts")

        def reported(x: str, name: str = "") -> str:
            return self.op(
                "Where", found, self.op("GatherElements", x, order, axis=1), np.nan, output=name
            )

        angles, sines = {}, cosines
        level: str | float = 1.0
        if self._dims > 1:
            angles["elevations_deg"] = self.arcsine(cosines[1])
            level = self.op("Max", self.op("Cos", angles["elevations_deg"]), _LEAST_COSINE)
            sines = [self.op("Div", cosines[0], level), cosines[1]]
        angles = {"angles_deg": self.arcsine(sines[0]), **angles}
        for name, radians in angles.items():
            reported(self.op("Mul", radians, math.degrees(1)), name)

        if any(weight for weight, _ in turns):
            phase = self.sum(*((2 * math.pi * weight, x) for weight, x in turns))
            cos, sin = self.op("Cos", phase), self.op("Sin", phase)
            re, im = (
                self.op("Sub", self.op("Mul", re, cos), self.op("Mul", im, sin)),
                self.op("Add", self.op("Mul", re, sin), self.op("Mul", im, cos)),
            )
        parts = [
            reported(self.op("Mul", self.op("Mul", x, scales[0]), scales[1])) for x in (re, im)
        ]
        self.op(
            "Concat", *(self.op("Unsqueeze", x, [2]) for x in parts), axis=2, output="amplitudes"
        )
        width = head.max_targets
        shapes = {name: [width] for name in angles} | {"amplitudes": [width, 2], "counts": []}
        if not fit:
            return shapes
        signals = self._batch_first([slot.signal for slot in slots])
        signals = self.reshape(signals, -1, len(slots), len(self._positions))
        residual = self.op("Unsqueeze", self.op("Transpose", fit.residual), [1])
        noise = self.reshape(fit.noise, -1, 1)
        error = self.op("Reshape", self._array_error(slots), [-1, 1])
        moments = covariance(self, head, len(slots), signals, residual, noise, error)
        bars = error_bars(self, head, moments, sines, level)
        weakest = self.op("Max", self.op("ReduceMin", strongest, axes=[1]), TINY)
        dropped = self.op("Cast", self.op("Less", power, weakest), to=TensorProto.FLOAT)
        residual_db(self, signals, residual, dropped, fit.unit)
        shapes |= {reported(x, name): [width] for name, x in bars.items()}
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
    unit, noise, scales = g.intake()
    slots, used = g.slots(*g.spectrum(network, unit))
    fit = _Fit(unit, noise, g.sweep(unit, noise, slots, used, finish=quality))
    outputs = g.report(slots, scales, fit if quality else None)
    inputs = {"snapshots": [head.array.size, 2], "noise_power": []}
    return g.finish(inputs, outputs, batch)
