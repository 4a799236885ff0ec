"""The kernels that Python calls: each takes a block of snapshots, one per row, all the way."""

import math

import numpy as np
from numpy.typing import NDArray

from thadmm.fit.beams import form_beams
from thadmm.fit.cost import Knowledge, Prices, set_prices
from thadmm.fit.geometry import MAX_TARGETS, Geometry, wrap
from thadmm.fit.intake import Intake, take_in
from thadmm.fit.moves import Bench, Effort
from thadmm.fit.newton import LOUDEST, refine
from thadmm.fit.report import NOISE, Notes, View, report
from thadmm.fit.search import Found, first_start, restart, skim
from thadmm.fit.solver import SNAPSHOT, Solution, subtract
from thadmm.spectra.fused import State, Weights, run_layers
from thadmm.spectra.peaks import MAX_PEAKS, Peaks, pick_peaks, plane_index
from thadmm.spectra.planes import Layout
from thadmm.support.jit import inner, kernel
from thadmm.support.records import Complexes, Doubles, Indices, Record, Singles
from thadmm.support.simd import SINGLES, load, root, singles, store

# Where the peaks to start from come from.
FUSED, GIVEN, BEAMFORMER, NOWHERE = range(4)
# Convergence of the answer, in noise powers.
_FINAL = 1e-3

Spectra = NDArray[np.complex64]


class Start(Record):
    """A source of peaks. `layout` is the grid of its spectra."""

    kind: int
    layout: Layout
    network: Weights


class Plan(Record):
    """One set of options."""

    intake: Intake
    knowledge: Knowledge
    effort: Effort
    wanted: View


class Scratch(Record):
    """One thread's memory, for any model."""

    prices: Prices
    bench: Bench
    state: State
    peaks: Peaks
    beam_peaks: Peaks
    found: Found
    notes: Notes


@inner
def _clear(array: Geometry, bench: Bench, s: Solution) -> None:
    s.count, s.left, s.cost, s.stamp = 0, 1.0, 1.0, -1
    subtract(array, s, bench.solver)


@inner
def _to_widths(array: Geometry, peaks: Peaks) -> None:
    for k in range(peaks.count):
        for d in range(2):
            peaks.f[d, k] = wrap(array, d, peaks.f[d, k] * array.aperture[d])


@inner
def _beam_peaks(array: Geometry, limit: int, bench: Bench, peaks: Peaks) -> None:
    """The peaks of the snapshot's own beams."""
    layout, heights = array.beams.layout, bench.planes.heights
    _clear(array, bench, bench.trial)
    form_beams(array, bench.trial, bench.planes)
    for at in range(0, layout.rows * layout.stride, SINGLES):
        store(heights, at, root(load(heights, at)))
    pick_peaks(layout, heights, limit, peaks)
    _to_widths(array, peaks)


@inner
def _spectrum_peaks(
    array: Geometry, start: Start, intake: Intake, spectrum: Spectra, limit: int, scratch: Scratch
) -> None:
    """The peaks of the fused network's spectrum, or of one that was given."""
    layout, planes, state = start.layout, scratch.bench.planes, scratch.state
    if start.kind == FUSED:
        y = scratch.bench.solver.waves[SNAPSHOT]
        run_layers(start.network, y, intake.channels, intake.live, state, planes)
        for at in range(0, layout.rows * layout.stride, SINGLES):
            store(planes.heights, at, singles(0))
        side = state.newest
        for i in range(state.counts[side]):
            at = plane_index(layout, state.rows[side, i], state.columns[side, i])
            planes.heights[at] = math.sqrt(state.re[side, i] ** 2 + state.im[side, i] ** 2)
    else:
        for row in range(layout.rows):
            for column in range(layout.columns):
                value = spectrum[row * layout.columns + column]
                planes.heights[plane_index(layout, row, column)] = math.sqrt(
                    value.real**2 + value.imag**2
                )
    pick_peaks(layout, planes.heights, limit, scratch.peaks)
    _to_widths(array, scratch.peaks)


@inner
def _merge(array: Geometry, more: Peaks, share: float, peaks: Peaks) -> None:
    """A sparse spectrum lists no target that it has missed, so restarts draw on the beams too."""
    scale = share * peaks.mass[0] / more.mass[0] if peaks.count else 1.0
    known = peaks.count
    for j in range(more.count):
        k = 0
        while k < known and (
            wrap(array, 0, peaks.f[0, k] - more.f[0, j]) ** 2
            + wrap(array, 1, peaks.f[1, k] - more.f[1, j]) ** 2
            > 0.25
        ):
            k += 1
        if k < known:
            peaks.mass[k] += scale * more.mass[j]
        elif peaks.count < MAX_PEAKS:
            k, peaks.count = peaks.count, peaks.count + 1
            peaks.mass[k], peaks.f[0, k], peaks.f[1, k] = (
                scale * more.mass[j],
                more.f[0, j],
                more.f[1, j],
            )


@inner
def _take_peaks(
    array: Geometry, layout: Layout, spectrum: Spectra, peaks: Peaks, s: Solution
) -> None:
    """Make each peak a target as it stands on the grid, leaving out the bins of aliases."""
    for n in peaks.bins[: peaks.count]:
        row, column = divmod(n, layout.columns)
        along = (column / layout.columns - 0.5) * layout.spans[0] * array.aperture[0]
        up = (row / layout.rows - 0.5) * layout.spans[1] * array.aperture[1]
        own = s.count < MAX_TARGETS
        for d, f in enumerate((along, up)):
            own &= array.period[d] == 0 or -array.period[d] <= 2 * f + 1e-9 < array.period[d]
        if own:
            turn = 2 * math.pi * (array.centre[0] * along + array.centre[1] * up)
            s.f[0, s.count], s.f[1, s.count] = along, up
            s.x[s.count] = spectrum[n] * complex(math.cos(turn), math.sin(turn))
            s.count += 1


@kernel
def fit_rows(
    arrays: list[Geometry],
    plans: list[Plan],
    starts: list[Start],
    scratches: list[Scratch],
    snapshots: Complexes,
    noise_powers: Doubles,
    spectra: Spectra,
    counts: Indices,
    tables: Doubles,
    amplitudes: Complexes,
    residuals_db: Doubles,
    statuses: Indices,
) -> int:
    """Fill the last five arrays, and return -1; or return the first unusable row.

    `noise_powers` has one entry or one per row, NaN if unknown. `spectra` are those of the
    snapshots at unit energy, and are read only if the start is `GIVEN`.
    """
    array, plan, start, scratch = arrays[0], plans[0], starts[0], scratches[0]
    prices, bench, found, peaks = scratch.prices, scratch.bench, scratch.found, scratch.peaks
    effort, solver, best = plan.effort, bench.solver, found.best
    for k in range(effort.capacity + 2):
        prices.growth[k] = plan.knowledge.growth[k]
    for row in range(len(snapshots)):
        counts[row], residuals_db[row], statuses[row] = 0, math.nan, NOISE
        for k in range(amplitudes.shape[1]):
            amplitudes[row, k] = complex(math.nan, math.nan)
            for field in range(tables.shape[1]):
                tables[row, field, k] = math.nan
        norm, strongest = take_in(plan.intake, snapshots[row], solver.waves[SNAPSHOT])
        if math.isnan(norm):
            return row
        if norm == 0:
            continue
        noise = noise_powers[row if len(noise_powers) > 1 else 0] * plan.intake.noise_gain
        set_prices(plan.knowledge, (math.sqrt(noise) / norm) ** 2, prices)
        prices.loudest, solver.work = LOUDEST**2 * strongest, 0
        _clear(array, bench, best)
        spectrum = spectra[row if start.kind == GIVEN else 0]
        greedy, limit = start.kind == NOWHERE, min(3 * effort.expected, MAX_PEAKS)
        if not plan.wanted.refine or not (
            skim(array, prices, effort, bench, best, 0.0 if greedy else effort.t[16]) or greedy
        ):
            if start.kind == BEAMFORMER:
                _beam_peaks(array, limit, bench, peaks)
            else:
                _spectrum_peaks(
                    array,
                    start,
                    plan.intake,
                    spectrum,
                    limit if plan.wanted.refine else MAX_PEAKS,
                    scratch,
                )
            if not plan.wanted.refine:
                _take_peaks(array, start.layout, spectrum, peaks, best)
            elif not first_start(array, prices, effort, peaks, bench, found):
                if effort.restarts and start.kind != BEAMFORMER:
                    _beam_peaks(array, limit, bench, scratch.beam_peaks)
                    _merge(array, scratch.beam_peaks, effort.t[17], peaks)
                restart(array, prices, effort, peaks, bench, found)
        if plan.wanted.refine and best.count:
            refine(array, prices, best, solver, _FINAL, math.inf)
        statuses[row] = report(
            array, prices, plan.wanted, best, solver, scratch.notes, tables[row], amplitudes[row]
        )
        kept = scratch.notes.kept
        counts[row] = kept.count
        residuals_db[row] = 10 * math.log10(min(max(kept.left, 1e-30), 1.0)) if kept.count else 0.0
        for k in range(kept.count):
            amplitudes[row, k] *= norm
    return -1


@kernel
def spectrum_rows(
    plans: list[Plan],
    starts: list[Start],
    scratches: list[Scratch],
    snapshots: Complexes,
    out: Spectra,
    norms: Doubles,
) -> int:
    """The fused network's spectra of the rows at unit energy, into zeros, and the rows' norms.

    Returns the first unusable row, or -1.
    """
    intake, network, scratch = plans[0].intake, starts[0].network, scratches[0]
    y, state = scratch.bench.solver.waves[SNAPSHOT], scratch.state
    for row in range(len(snapshots)):
        norms[row], _ = take_in(intake, snapshots[row], y)
        if math.isnan(norms[row]):
            return row
        if norms[row] > 0:
            scale = run_layers(
                network, y, intake.channels, intake.live, state, scratch.bench.planes
            )
            side = state.newest
            for i in range(state.counts[side]):
                n = state.rows[side, i] * network.transform.layout.columns + state.columns[side, i]
                value = complex(scale * state.re[side, i], scale * state.im[side, i])
                out[row, n] = value * network.to_origin[n]
    return -1


@kernel
def unit_rows(
    plans: list[Plan], snapshots: Complexes, y: Doubles, unit: Singles, norms: Doubles
) -> int:
    """The graph's input, (B, M, 2), into zeros. Returns the first unusable row, or -1."""
    intake = plans[0].intake
    for row in range(len(snapshots)):
        norms[row], _ = take_in(intake, snapshots[row], y)
        if math.isnan(norms[row]):
            return row
        for m in range(intake.live if norms[row] else 0):
            for part in range(2):
                unit[row, intake.channels[m], part] = intake.signs[m] * y[part, m]
    return -1
