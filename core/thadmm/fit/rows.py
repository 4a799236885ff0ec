"""The kernels that Python calls: each takes a block of snapshots, one per row, all the way."""

import math
from collections.abc import Sequence

from thadmm.fit.cost import Knowledge, Prices, set_prices
from thadmm.fit.geometry import Geometry
from thadmm.fit.intake import Intake, take_in
from thadmm.fit.moves import Bench, Effort, clear
from thadmm.fit.newton import LOUDEST, refine
from thadmm.fit.report import NOISE, Notes, View, report
from thadmm.fit.search import DOMINANT, Found, earns, first_start, regroup, restart, skim
from thadmm.fit.solver import SNAPSHOT
from thadmm.fit.starts import (
    BEAMFORMER,
    FUSED,
    GIVEN,
    NOWHERE,
    Spectra,
    Start,
    beam_peaks,
    given_peaks,
    merge_peaks,
    network_peaks,
    take_peaks,
)
from thadmm.spectra.fused import State, run_layers
from thadmm.spectra.peaks import MAX_PEAKS, Peaks
from thadmm.support.jit import inner, kernel
from thadmm.support.records import Complexes, Doubles, Indices, Record, Singles

# Convergence of the answer, in noise powers.
_FINAL = 1e-3
# The peaks that a search may start from, per target that the model expects.
_PEAKS_PER_TARGET = 3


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
def _search(array: Geometry, plan: Plan, start: Start, spectrum: Spectra, scratch: Scratch) -> None:
    """Leave the targets of the solver's snapshot in `scratch.found.best`."""
    prices, bench, found, peaks = scratch.prices, scratch.bench, scratch.found, scratch.peaks
    effort, greedy = plan.effort, start.kind == NOWHERE
    if not (skim(array, prices, effort, bench, found.best, 0.0 if greedy else DOMINANT) or greedy):
        limit = min(_PEAKS_PER_TARGET * effort.expected, MAX_PEAKS)
        if start.kind == FUSED:
            network_peaks(array, start, plan.intake, limit, bench, scratch.state, peaks)
        elif start.kind == GIVEN:
            given_peaks(array, start.layout, spectrum, limit, bench.planes, peaks)
        else:
            beam_peaks(array, limit, bench, peaks)
        if not first_start(array, prices, effort, peaks, bench, found):
            # A sparse spectrum lists no target that it has missed, so restarts draw on the beams too.
            if start.kind != BEAMFORMER and earns(prices, effort, found, 1, found.first.left):
                beam_peaks(array, limit, bench, scratch.beam_peaks)
                merge_peaks(array, scratch.beam_peaks, peaks)
            restart(array, prices, effort, peaks, bench, found)
    if found.best.count:
        if array.dims > 1:
            regroup(array, prices, effort, bench, found)
        refine(array, prices, found.best, bench.solver, _FINAL, math.inf)


@kernel
def fit_rows(
    arrays: Sequence[Geometry],
    plans: Sequence[Plan],
    starts: Sequence[Start],
    scratches: Sequence[Scratch],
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
    prices, bench, best = scratch.prices, scratch.bench, scratch.found.best
    solver = bench.solver
    for k in range(plan.effort.capacity + 2):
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
        prices.loudest, solver.work, solver.held = LOUDEST**2 * strongest, 0, 0
        clear(array, bench, best)
        spectrum = spectra[row if start.kind == GIVEN else 0]
        if plan.wanted.refine:
            _search(array, plan, start, spectrum, scratch)
        else:
            given_peaks(array, start.layout, spectrum, MAX_PEAKS, bench.planes, scratch.peaks)
            take_peaks(array, start.layout, spectrum, scratch.peaks, best)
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
    plans: Sequence[Plan],
    starts: Sequence[Start],
    scratches: Sequence[Scratch],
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
    plans: Sequence[Plan], snapshots: Complexes, y: Doubles, unit: Singles, norms: Doubles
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
