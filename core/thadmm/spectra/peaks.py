"""The highest local maxima of a spectrum."""

import numpy as np

from thadmm.spectra.planes import MARGIN, GridLayout, rows_around
from thadmm.support.jit import inner
from thadmm.support.records import Doubles, Indices, Record, Singles, shaped
from thadmm.support.simd import SINGLES, above, larger, load, lowest_bit

# The size of a fixed table: a search starts from three peaks per target, of up to 16.
MAX_PEAKS = 48


class Peaks(Record):
    """Highest first. `mass` sums the magnitudes of a bin and those beside it; `f` is their centre."""

    count: int
    bins: Indices = shaped(MAX_PEAKS)
    mass: Doubles = shaped(MAX_PEAKS)
    f: Doubles = shaped(2, MAX_PEAKS)


@inner
def _centre(index: int, length: int, before: float, top: float, after: float) -> float:
    """In spans, to a sixteenth of a bin: the last bits of a spectrum vary with the engine."""
    return (index + np.rint(16 * (after - before) / (before + top + after)) / 16) / length - 0.5


@inner
def _insert(peaks: Peaks, limit: int, n: int, mass: float, along: float, up: float) -> None:
    if peaks.count < limit:
        peaks.count += 1
    elif mass <= peaks.mass[limit - 1]:
        return
    k = peaks.count - 1
    while k > 0 and peaks.mass[k - 1] < mass:
        peaks.bins[k], peaks.mass[k] = peaks.bins[k - 1], peaks.mass[k - 1]
        peaks.f[0, k], peaks.f[1, k] = peaks.f[0, k - 1], peaks.f[1, k - 1]
        k -= 1
    peaks.bins[k], peaks.mass[k], peaks.f[0, k], peaks.f[1, k] = n, mass, along, up


@inner
def pick_peaks(layout: GridLayout, magnitudes: Singles, limit: int, peaks: Peaks) -> None:
    """Up to `limit` peaks of a plane of magnitudes, whose margins need not be filled."""
    peaks.count, columns = 0, layout.columns
    for row in range(layout.rows):
        below, here, over = rows_around(layout, row)
        joined = np.float32(layout.periods[0] > 0)
        magnitudes[here - 1] = joined * magnitudes[here + columns - 1]
        magnitudes[here + columns] = joined * magnitudes[here]
        has_below = np.float32(row > 0 or layout.periods[1] > 0)
        has_over = np.float32(row + 1 < layout.rows or layout.periods[1] > 0)
        for first in range(0, columns, SINGLES):
            tops = load(magnitudes, here + first)
            # Of two equal neighbours, the first is the peak.
            before = larger(
                load(magnitudes, here + first - 1), has_below * load(magnitudes, below + first)
            )
            after = larger(
                load(magnitudes, here + first + 1), has_over * load(magnitudes, over + first)
            )
            bits = above(tops, before) & ~above(after, tops)
            while bits:
                column = first + lowest_bit(bits)
                bits &= bits - 1
                if column >= columns:
                    break
                left, top = magnitudes[here + column - 1], magnitudes[here + column]
                right = magnitudes[here + column + 1]
                low = has_below * magnitudes[below + column]
                high = has_over * magnitudes[over + column]
                along = layout.spans[0] * _centre(column, columns, left, top, right)
                up = layout.spans[1] * _centre(row, layout.rows, low, top, high)
                mass = np.float64(left + top + right + low + high)
                _insert(
                    peaks,
                    limit,
                    row * columns + column,
                    mass,
                    along,
                    up if layout.rows > 1 else 0.0,
                )


@inner
def plane_index(layout: GridLayout, row: int, column: int) -> int:
    """Where a bin lies in a plane."""
    return row * layout.stride + MARGIN + column
