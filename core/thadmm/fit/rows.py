"""The kernels that Python calls: each takes a block of snapshots, one per row."""

import cmath
import math

import numpy as np

from thadmm.fit.peaks import pick_peaks
from thadmm.fit.report import PENALTIES, REFINE, report
from thadmm.fit.search import search
from thadmm.fit.solver import cramer_rao
from thadmm.fit.workspace import MAX_PEAKS, MAX_TARGETS, Array, Record
from thadmm.support.jit import kernel


@kernel
def _norm(y: Array) -> float:
    """The Euclidean norm, safe from overflow and underflow in its squares."""
    top = 0.0
    for value in y:
        top = max(top, abs(value.real), abs(value.imag))
    if top < 1e-300:
        return 0.0
    total = 0.0
    for value in y:
        total += (value.real / top) ** 2 + (value.imag / top) ** 2
    return top * math.sqrt(total)


@kernel
def normalise_rows(snapshots: Array, unit: Array, norms: Array) -> int:
    """Scale each row to unit energy, as float32 pairs. Returns the first unusable row, or -1."""
    for row in range(len(snapshots)):
        y = snapshots[row]
        for value in y:
            if not (abs(value.real) < 1e300 and abs(value.imag) < 1e300):
                return row
        norms[row] = _norm(y)
        scale = 1 / norms[row] if norms[row] > 0 else 0.0
        for m in range(len(y)):
            unit[row, m, 0], unit[row, m, 1] = y[m].real * scale, y[m].imag * scale
    return -1


@kernel
def scale_rows(spectra: Array, norms: Array, out: Array) -> bool:
    """Undo `normalise_rows` on complex64 spectra. False if the result would not fit."""
    for row in range(len(spectra)):
        if norms[row] > 1e37:
            return False
        norm, source, target = np.float32(norms[row]), spectra[row], out[row]
        for i in range(len(source)):
            target[i] = source[i] * norm
    return True


@kernel
def _take_peaks(w: Record, s: Record, spectrum: Array) -> None:
    """Make each peak a target as it stands on the grid, leaving out the bins of aliases."""
    s.count = 0
    for i in w.peak_bin[: w.peak_count]:
        f = i / len(spectrum) - 0.5
        if s.count < MAX_TARGETS and (w.period == 0 or -w.period <= 2 * f < w.period):
            s.f[s.count], w.variance[s.count] = f, math.nan
            s.x[s.count] = spectrum[i] * cmath.rect(1.0, 2 * math.pi * w.centre * f)
            s.count += 1


@kernel
def fit_rows(
    workspace: Array,
    solutions: Array,
    beams: Array,
    options: Array,
    snapshots: Array,
    norms: Array,
    spectra: Array,
    counts: Array,
    tables: Array,
    amplitudes: Array,
    residuals_db: Array,
) -> None:
    """Fill the last four arrays. `spectra` are those of the snapshots scaled to unit energy."""
    w, found, kept = workspace[0], solutions[0], solutions[1]
    for k in range(w.capacity + 1):
        w.penalty[k] = options[PENALTIES + k]
    for row in range(len(snapshots)):
        counts[row], residuals_db[row] = 0, math.nan
        for k in range(amplitudes.shape[1]):
            amplitudes[row, k] = complex(math.nan, math.nan)
            for field in range(tables.shape[1]):
                tables[row, field, k] = math.nan
        if norms[row] == 0:
            continue
        for m in range(w.channels):
            w.y_re[m] = snapshots[row, m].real / norms[row]
            w.y_im[m] = snapshots[row, m].imag / norms[row]
        if options[REFINE]:
            pick_peaks(w, spectra[row], min(3 * w.expected, MAX_PEAKS))
            search(w, solutions, beams)
            cramer_rao(w, found)
        else:
            pick_peaks(w, spectra[row], MAX_PEAKS)
            _take_peaks(w, found, spectra[row])
        report(w, found, kept, norms[row], options, tables[row], amplitudes[row])
        counts[row] = kept.count
        residuals_db[row] = 10 * math.log10(max(kept.rss, 1e-30)) if kept.count else 0.0
