"""The conventional (Bartlett) beamformer of a residual. Its highest beam is the next candidate.

This is the selection step of matching pursuit, with parabolic interpolation between bins. See Krim
and Viberg, "Two decades of array signal processing research", IEEE SP Magazine 13(4), 1996.
"""

import math

import numpy as np

from thadmm.fit.geometry import Geometry, wrap
from thadmm.fit.least_squares import Solution
from thadmm.spectra.planes import MARGIN, Planes, rows_around
from thadmm.spectra.transform import transform
from thadmm.support import simd
from thadmm.support.jit import inner
from thadmm.support.simd import SINGLES, load, singles, store


@inner
def form_beams(array: Geometry, s: Solution, planes: Planes) -> float:
    """The share of the residual's energy in each real direction, into `planes.magnitudes`.

    Returns the highest.
    """
    layout, scale = array.beams.layout, 1 / math.sqrt((s.rss + 1e-30) * array.channels)
    for p in range(0, array.beams.positions, SINGLES):
        store(planes.values, (0, p), singles(0))
        store(planes.values, (1, p), singles(0))
    for m in range(array.channels):
        position = np.uint64(array.position_of[m])
        planes.values[0, position] += np.float32(scale * s.residual[0, m])
        planes.values[1, position] += np.float32(scale * s.residual[1, m])
    transform(array.beams, planes)
    top, n = singles(0), 0
    for first in range(MARGIN, layout.rows * layout.stride, layout.stride):
        for at in range(first, first + layout.columns, SINGLES):
            re, im = load(planes.re, at), load(planes.im, at)
            power = (re * re + im * im) * load(array.visible, n)
            store(planes.magnitudes, at, power)
            top, n = simd.larger(top, power), n + SINGLES
    return simd.largest(top)


@inner
def _parabolic_peak(planes: Planes, before: int, at: int, after: int) -> tuple[float, float]:
    """By a parabola through three bins: the peak's offset in bins, and its height over the middle's."""
    re, im = planes.re, planes.im
    low = math.sqrt(re[before] ** 2 + im[before] ** 2)
    top = math.sqrt(re[at] ** 2 + im[at] ** 2) + 1e-30
    high = math.sqrt(re[after] ** 2 + im[after] ** 2)
    offset = min(max((high - low) / (2 * max(2 * top - low - high, 1e-30)), -0.5), 0.5)
    return offset, 1 + (high - low) * offset / (4 * top)


@inner
def highest_beam(array: Geometry, s: Solution, planes: Planes) -> tuple[float, float, float]:
    """The highest beam's fx and fz, and the share of the residual's energy that lies there."""
    layout, top = array.beams.layout, form_beams(array, s, planes)
    row = column = bits = 0
    while row < layout.rows:
        at = row * layout.stride + MARGIN + column
        bits = simd.above(singles(top), load(planes.magnitudes, at)) ^ 0xFF
        if bits:
            break
        row, column = (row, column + SINGLES) if column + SINGLES < layout.columns else (row + 1, 0)
    column += simd.lowest_bit(bits)
    below, here, over = rows_around(layout, row)
    last = layout.columns - 1
    left, right = column - 1 if column else last, column + 1 if column < last else 0
    offset, rise = _parabolic_peak(planes, here + left, here + column, here + right)
    fx = ((column + offset) / layout.columns - 0.5) * layout.spans[0] * array.aperture[0]
    fz = 0.0
    if layout.rows > 1:
        offset, more = _parabolic_peak(planes, below + column, here + column, over + column)
        fz = ((row + offset) / layout.rows - 0.5) * layout.spans[1] * array.aperture[1]
        rise *= more
    return wrap(array, 0, fx), wrap(array, 1, fz), min(top * rise * rise, 1.0)
