"""What radar boards run today: a zero-padded FFT over the channels, and a search for its peaks."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from thadmm import Estimator, Frame, Options
from thadmm.arrays.planar import Array
from thadmm.support import simd
from thadmm.support.jit import inner, kernel
from thadmm.support.simd import SINGLES, load, singles
from thadmm_evaluation.methods.method import Peer

# The padding. Chosen in the FFT's favour: a peak is then within an eighth of a bin of the unpadded FFT.
_FEWEST_BINS, _BINS_PER_ELEMENT = 64, 4
# The bins that are transformed at a time: they stay in the processor's cache.
_CHUNK_BINS = 2**15


def on_lattice(array: Array) -> bool:
    """Whether an FFT of a sensible size can serve this array."""
    cells = [axis.aperture * (axis.period or math.inf) + 1 for axis in array.axes]
    return math.prod(cells) <= 4096


class PaddedFft(Peer):
    """SciPy's FFT in complex64, and a compiled search for the highest local maxima.

    Each axis is padded to a power of two: at least 64 bins, four per element, and the model's own.
    Channels at one place are averaged, and the first transform skips the rows of padding.
    """

    refine = False

    def __init__(self, model: Estimator) -> None:
        array, places, axes = model.array, [], []
        for axis, bins in zip(array.axes, model.grid.shape[::-1], strict=True):
            period = axis.period or math.nan
            place = np.rint((axis.positions - axis.positions.min()) * period).astype(np.int64)
            least = max(_FEWEST_BINS, _BINS_PER_ELEMENT * (place.max() + 1), bins)
            places.append(place)
            axes.append(period * np.fft.fftfreq(2 ** math.ceil(math.log2(least))))
        self.shape = tuple(map(len, axes))
        size = " x ".join(map(str, self.shape))
        self.label = f"FFT beamformer, {size}" if model.planar else "FFT beamformer"
        self._max_targets, self._planar = model.max_targets, model.planar
        self._heights = int(places[1].max()) + 1 if model.planar else 1
        self._places = np.column_stack([places[1] if model.planar else 0 * places[0], places[0]])
        _, which, repeats = np.unique(self._places, axis=0, return_inverse=True, return_counts=True)
        self._weights = (array.signs / repeats[which] / len(repeats)).astype(np.float32)
        f = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) if model.planar else axes[0]
        angles = [array.angles_deg(f), *([array.elevations_deg(f)] if model.planar else [])]
        self._angles = np.array(angles)
        self._visible = np.isfinite(self._angles[0]).astype(np.float32)

    def run(self, snapshots: NDArray[Any], options: Options) -> Frame:
        """The peaks within `dynamic_range_db` of the highest."""
        y, columns = np.ascontiguousarray(snapshots, np.complex64), self.shape[0]
        out = Frame.empty(len(y), options.max_targets or self._max_targets, self._planar)
        out.residual_db[:], out.status_codes[:] = math.nan, 0
        share, power = 10 ** (-options.dynamic_range_db / 10), np.empty_like(self._visible)
        bins, chunk = np.empty(out.table.shape[2], np.int64), max(1, _CHUNK_BINS // len(power))
        for start in range(0, len(y), chunk):
            rows = slice(start, min(start + chunk, len(y)))
            lattice = np.zeros((rows.stop - start, self._heights, columns), np.complex64)
            _scatter(y[rows], self._places, self._weights, lattice)
            beams = scipy.fft.fft(lattice, overwrite_x=True)
            if self._planar:
                beams = scipy.fft.fft(beams, self.shape[1], axis=1, overwrite_x=True)
            parts = beams.reshape(len(beams), -1).view(np.float32)
            found = out.counts[rows], out.table[rows], out.amplitudes[rows]
            _search(parts, columns, self._visible, self._angles, share, power, bins, *found)
        return out


@kernel
def _scatter(
    y: NDArray[np.complex64],
    places: NDArray[np.int64],
    weights: NDArray[np.float32],
    lattice: NDArray[np.complex64],
) -> None:
    for row in range(len(y)):
        for m in range(len(places)):
            lattice[row, places[m, 0], places[m, 1]] += weights[m] * y[row, m]


@kernel
def _search(
    parts: NDArray[np.float32],
    columns: int,
    visible: NDArray[np.float32],
    angles: NDArray[np.float64],
    share: float,
    power: NDArray[np.float32],
    bins: NDArray[np.int64],
    counts: NDArray[np.int64],
    tables: NDArray[np.float64],
    amplitudes: NDArray[np.complex128],
) -> None:
    """Fill the last three arrays from the rows' beams. `power` and `bins` are room to work in."""
    for row in range(len(parts)):
        line = parts[row]
        for n in range(len(power)):
            power[n] = visible[n] * (line[2 * n] * line[2 * n] + line[2 * n + 1] * line[2 * n + 1])
        counts[row] = _highest(power, columns, share, bins)
        for k in range(len(bins)):
            amplitudes[row, k] = math.nan
            for field in range(tables.shape[1]):
                tables[row, field, k] = math.nan
        for k in range(counts[row]):
            amplitudes[row, k] = complex(line[2 * bins[k]], line[2 * bins[k] + 1])
            for axis in range(len(angles)):
                tables[row, 3 * axis, k] = angles[axis, bins[k]]


@inner
def _highest(
    power: NDArray[np.float32], columns: int, share: float, bins: NDArray[np.int64]
) -> int:
    """List the peaks, highest first, and count them. Both axes wrap, and are powers of two long."""
    size, top, count = len(power), singles(0), 0
    for n in range(0, size, SINGLES):
        top = simd.larger(top, load(power, n))
    least = share * simd.largest(top)
    for first in range(0, size, SINGLES):
        here = load(power, first)
        bits = simd.above(here, singles(least))
        if bits and size > columns:
            bits &= simd.above(here, load(power, (first - columns) & (size - 1)))
            bits &= ~simd.above(load(power, (first + columns) & (size - 1)), here)
        while bits:
            n = first + simd.lowest_bit(bits)
            bits &= bits - 1
            if power[n] > least and _tops_both_sides(power, columns, n):
                k = min(count, len(bins) - 1)
                count = k + 1
                while k and power[bins[k - 1]] < power[n]:
                    bins[k] = bins[k - 1]
                    k -= 1
                bins[k] = n
                if count == len(bins):
                    least = power[bins[count - 1]]
    return count


@inner
def _tops_both_sides(power: NDArray[np.float32], columns: int, n: int) -> bool:
    """Whether bin n is over the three bins to its left, and not under the three to its right."""
    for step in (0, -columns, columns):
        start = (n + step) & (len(power) - 1) & -columns
        left, right = start + ((n - 1) & (columns - 1)), start + ((n + 1) & (columns - 1))
        if power[left] >= power[n] or power[right] > power[n]:
            return False
    return True
