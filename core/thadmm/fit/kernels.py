"""The entry points that Python calls. Each takes a block of snapshots, one per row.

Nothing below checks an index, so `fit_rows` checks the shapes that it is given.
"""

import math
from collections.abc import Sequence

from thadmm.fit.channels import Channels, normalise
from thadmm.fit.gauss_newton import MAX_AMPLITUDE, refine
from thadmm.fit.geometry import Geometry
from thadmm.fit.initial_peaks import (
    BEAMFORMER,
    DEFERRED,
    FUSED,
    GIVEN,
    NO_PEAKS,
    Spectra,
    Start,
    beam_peaks,
    given_peaks,
    merge_peaks,
    network_peaks,
    take_peaks,
)
from thadmm.fit.least_squares import SNAPSHOT, Solution, squared
from thadmm.fit.model_order import NoiseModel, Penalties, set_penalties
from thadmm.fit.report import NOISE, Reporting, ReportScratch, report
from thadmm.fit.response import extra_error
from thadmm.fit.search import (
    DOMINANT,
    Candidates,
    first_start,
    greedy_pass,
    refit_elevations,
    restart,
    should_restart,
)
from thadmm.fit.stepwise import Limits, Workspace, clear
from thadmm.fit.taper import merge_taper
from thadmm.spectra.fused import State, run_layers
from thadmm.spectra.peaks import MAX_PEAKS, Peaks
from thadmm.support.jit import inlined, inner, kernel
from thadmm.support.records import Complexes, Doubles, Indices, Record, Singles

# Convergence of the answer, in noise powers. Chosen: it is then within 0.05 of its error bar.
_FINAL_TOLERANCE = 1e-3
# The peaks that a search may start from, per target that the model expects. Chosen, to leave
# room for side lobes among them.
_PEAKS_PER_TARGET = 3
# A floor that rises by less than this factor, 1 dB, is not worth a second search.
_SAME_FLOOR = 1.25
# Outside a sweep the errors also turn the angle, which no false target shows. The error bars take this
# many times that error: set on simulated lines of 8 and 16. Two deviations then cover 0.8 to 0.9
# of the errors within 30 degrees of the sweep, and fewer further out.
OUTSIDE_BIAS = 3.0
# What the kernels return in place of the first unusable row.
DONE, WRONG_SHAPES = -1, -2
# The status of a row that waits for its spectrum.
PENDING = -1


class Plan(Record):
    """One set of options."""

    channels: Channels
    noise_model: NoiseModel
    limits: Limits
    reporting: Reporting


class Scratch(Record):
    """One thread's memory, for any model."""

    penalties: Penalties
    workspace: Workspace
    state: State
    peaks: Peaks
    beam_peaks: Peaks
    candidates: Candidates
    reporting: ReportScratch


@inlined
def _search_from_peaks(
    array: Geometry, plan: Plan, start: Start, spectrum: Spectra, scratch: Scratch
) -> None:
    """Stages 2 and 3 of `search.py`."""
    penalties, workspace, peaks = scratch.penalties, scratch.workspace, scratch.peaks
    limits, candidates = plan.limits, scratch.candidates
    limit = min(_PEAKS_PER_TARGET * limits.expected, MAX_PEAKS)
    if start.kind == FUSED:
        network_peaks(array, start, plan.channels, limit, workspace, scratch.state, peaks)
    elif start.kind == GIVEN:
        given_peaks(array, start.layout, spectrum, limit, workspace.planes, peaks)
    else:
        beam_peaks(array, limit, workspace, peaks)
    if first_start(array, penalties, limits, peaks, workspace, candidates):
        return
    # A sparse spectrum lists no target that it has missed, so restarts draw on the beams too.
    rss = candidates.first.rss
    if start.kind != BEAMFORMER and should_restart(penalties, limits, candidates, 1, rss):
        beam_peaks(array, limit, workspace, scratch.beam_peaks)
        merge_peaks(array, scratch.beam_peaks, peaks)
    restart(array, penalties, limits, peaks, workspace, candidates)


@inlined
def _find_targets(
    array: Geometry, plan: Plan, start: Start, spectrum: Spectra, scratch: Scratch
) -> bool:
    """Leave the targets of the solver's snapshot in `scratch.candidates.best`.

    Returns False if that needs a spectrum, and the start is `DEFERRED`.
    """
    penalties, workspace, best = scratch.penalties, scratch.workspace, scratch.candidates.best
    clear(array, workspace, best)
    if not plan.reporting.refine:
        if start.kind == GIVEN:
            limit = min(len(spectrum), MAX_PEAKS)
            given_peaks(array, start.layout, spectrum, limit, workspace.planes, scratch.peaks)
            take_peaks(array, start.layout, spectrum, scratch.peaks, best)
        return start.kind == GIVEN
    has_peaks = start.kind != NO_PEAKS
    dominant = DOMINANT if has_peaks else 0.0
    if not greedy_pass(array, penalties, plan.limits, workspace, best, dominant) and has_peaks:
        if start.kind == DEFERRED:
            return False
        _search_from_peaks(array, plan, start, spectrum, scratch)
    if best.count:
        if array.dims > 1:
            refit_elevations(array, penalties, plan.limits, workspace, scratch.candidates)
        refine(array, penalties, best, workspace.solver, _FINAL_TOLERANCE, math.inf)
        while best.count > 1 and merge_taper(array, penalties, best):
            refine(array, penalties, best, workspace.solver, _FINAL_TOLERANCE, math.inf)
    return True


@inner
def _outside_error(array: Geometry, s: Solution) -> float:
    """The mean of the targets' `extra_error`, weighted by their power."""
    error, power = 0.0, 1e-300
    for k in range(s.count):
        error += squared(s.x[k]) * extra_error(array, s.f[0, k], s.f[1, k])
        power += squared(s.x[k])
    return error / power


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
    """Fill the last five arrays. Returns `DONE`, `WRONG_SHAPES` or the first unusable row.

    `noise_powers` has one entry or one per row, NaN if unknown. A row that needs a spectrum from
    outside gets the status `PENDING`. A `GIVEN` start takes only such rows, one for each of
    `spectra`, which are those of the snapshots at unit energy.
    """
    array, plan, start, scratch = arrays[0], plans[0], starts[0], scratches[0]
    penalties, workspace, best = scratch.penalties, scratch.workspace, scratch.candidates.best
    solver, rows, given, taken = workspace.solver, len(snapshots), start.kind == GIVEN, 0
    if (
        min(len(counts), len(tables), len(amplitudes), len(residuals_db), len(statuses)) < rows
        or (len(noise_powers) != 1 and len(noise_powers) < rows)
        or snapshots.shape[1] <= plan.channels.indices[plan.channels.live - 1]
        or tables.shape[1] < 1 + 2 * array.dims
        or tables.shape[2] != amplitudes.shape[1]
        or (given and spectra.shape[1] != start.layout.rows * start.layout.columns)
    ):
        return WRONG_SHAPES
    for k in range(plan.limits.capacity + 2):
        penalties.ratios[k] = plan.noise_model.ratios[k]
    for row in range(rows):
        if given and (statuses[row] != PENDING or taken == len(spectra)):
            continue
        spectrum, taken = spectra[taken], taken + given
        counts[row], residuals_db[row], statuses[row] = 0, math.nan, NOISE
        for k in range(amplitudes.shape[1]):
            amplitudes[row, k] = complex(math.nan, math.nan)
            for field in range(tables.shape[1]):
                tables[row, field, k] = math.nan
        norm, strongest = normalise(plan.channels, snapshots[row], solver.steering[SNAPSHOT])
        if math.isnan(norm):
            return row
        if norm == 0:
            continue
        noise = noise_powers[row if len(noise_powers) > 1 else 0] * plan.channels.noise_gain
        noise, error = (math.sqrt(noise) / norm) ** 2, plan.noise_model.array_error
        penalties.max_power, outside, found = MAX_AMPLITUDE**2 * strongest, 0.0, False
        # Only the targets tell whether they lie outside a calibration's sweep, and need a higher floor.
        for again in range(2):
            set_penalties(plan.noise_model, noise, error + outside, penalties)
            solver.evaluations = solver.cached = 0
            found = _find_targets(array, plan, start, spectrum, scratch)
            if again or not found or not array.knots[0]:
                break
            outside = _outside_error(array, best)
            if best.count < 2 or error + outside < _SAME_FLOOR * penalties.floor:
                break
        penalties.array_error = error + OUTSIDE_BIAS * outside
        if not found:
            statuses[row] = PENDING
            continue
        statuses[row] = report(
            array,
            penalties,
            plan.reporting,
            best,
            solver,
            scratch.reporting,
            tables[row],
            amplitudes[row],
        )
        kept = scratch.reporting.kept
        counts[row] = kept.count
        residuals_db[row] = 10 * math.log10(min(max(kept.rss, 1e-30), 1.0)) if kept.count else 0.0
        for k in range(kept.count):
            amplitudes[row, k] *= norm
    return DONE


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

    Returns `DONE` or the first unusable row.
    """
    channels, network, scratch = plans[0].channels, starts[0].network, scratches[0]
    y, state = scratch.workspace.solver.steering[SNAPSHOT], scratch.state
    for row in range(len(snapshots)):
        norms[row], _ = normalise(channels, snapshots[row], y)
        if math.isnan(norms[row]):
            return row
        if norms[row] > 0:
            scale = run_layers(
                network, y, channels.indices, channels.live, state, scratch.workspace.planes
            )
            side = state.newest
            for i in range(state.counts[side]):
                n = state.rows[side, i] * network.transform.layout.columns + state.columns[side, i]
                value = complex(scale * state.re[side, i], scale * state.im[side, i])
                out[row, n] = value * network.to_origin[n]
    return DONE


@kernel
def unit_rows(
    plans: Sequence[Plan], snapshots: Complexes, y: Doubles, unit: Singles, norms: Doubles
) -> int:
    """The graph's input, (B, M, 2), into zeros. Returns `DONE` or the first unusable row."""
    channels = plans[0].channels
    for row in range(len(snapshots)):
        norms[row], _ = normalise(channels, snapshots[row], y)
        if math.isnan(norms[row]):
            return row
        for m in range(channels.live if norms[row] else 0):
            for part in range(2):
                unit[row, channels.indices[m], part] = channels.signs[m] * y[part, m]
    return DONE
