"""A^H r: from one value per position to every bin of a grid. It is the beamformer, and the inner
loop of the network.

The transform separates: positions of one height are summed along x, and those lines over the heights.
Half a bin off its middle a row is symmetric, so one table of cosines and sines serves both halves.
"""

from typing import Any

import numpy as np

from thadmm.arrays.distinct import DistinctPositions
from thadmm.arrays.grid import MAX_CHANNELS
from thadmm.arrays.steering import plane_waves
from thadmm.spectra.planes import MARGIN, GridLayout, Planes, layout_of
from thadmm.support.jit import inner
from thadmm.support.records import Indices, Record, Singles, Table, shaped
from thadmm.support.simd import (
    SINGLES,
    WIDE,
    Vector,
    backwards,
    load,
    load_wide,
    padded,
    spread_wide,
    store,
    wide,
)


class Transform(Record):
    """The tables for one set of positions and one grid."""

    layout: GridLayout
    positions: int
    heights: int
    ends: Indices = shaped(MAX_CHANNELS)  # per height, one past its last position
    half_bin: Singles = shaped(2, MAX_CHANNELS)
    waves: Table  # (columns / 32, positions, cosine and sine, 16)
    elevation_steering: Table  # (rows, heights, real and imaginary)


def transform_of(distinct: DistinctPositions) -> dict[str, Any]:
    """The fields of a `Transform`, for a grid whose rows are whole steps of columns."""
    columns, (x, z) = distinct.grid.columns, distinct.offsets.T
    ends = np.flatnonzero(np.r_[np.diff(z.round(7)) != 0, True]) + 1
    steering = plane_waves(x, (np.arange(padded(columns // 2, WIDE)) + 0.5) / columns).T
    waves = np.reshape([steering.real, steering.imag], (2, len(x), -1, WIDE))
    elevation_steering = distinct.waves(1)[ends - 1].T.conj()
    return {
        "layout": layout_of(distinct.grid),
        "positions": len(distinct),
        "heights": len(ends),
        "ends": ends,
        "half_bin": waves[:, :, 0, 0],
        "waves": waves.transpose(2, 1, 0, 3),
        "elevation_steering": np.stack([elevation_steering.real, elevation_steering.imag], axis=2),
    }


@inner
def _keep_row(
    planes: Planes, middle: int, offset: int, a: Vector, b: Vector, c: Vector, d: Vector
) -> None:
    """The real and imaginary parts `offset` columns after a row's middle, and those before it.

    Where a row ends half way through a vector, the rest falls in its margins.
    """
    store(planes.re, middle + offset, a)
    store(planes.im, middle + offset, b)
    store(planes.re, middle - offset - WIDE, backwards(c))
    store(planes.im, middle - offset - WIDE, backwards(d))


@inner
def _steer_in_elevation(t: Transform, planes: Planes, offset: int) -> None:
    """Sum the lines into every row, `offset` columns to either side of its middle."""
    layout, lines, steering = t.layout, planes.lines, t.elevation_steering
    for row in range(layout.rows):
        a = b = c = d = wide(0)
        for h in range(t.heights):
            at = 2 * (row * t.heights + h)
            cos, sin = spread_wide(steering, at), spread_wide(steering, at + 1)
            re, im = load_wide(lines, (h, 0, 0)), load_wide(lines, (h, 1, 0))
            a, b = a + re * cos - im * sin, b + re * sin + im * cos
            re, im = load_wide(lines, (h, 2, 0)), load_wide(lines, (h, 3, 0))
            c, d = c + re * cos - im * sin, d + re * sin + im * cos
        _keep_row(planes, row * layout.stride + MARGIN + layout.columns // 2, offset, a, b, c, d)


@inner
def transform(t: Transform, planes: Planes) -> None:
    """From `planes.values` to `planes.re` and `planes.im`."""
    turned, waves = planes.turned, t.waves
    for p in range(0, t.positions, SINGLES):
        re, im = load(planes.values, (0, p)), load(planes.values, (1, p))
        cos, sin = load(t.half_bin, (0, p)), load(t.half_bin, (1, p))
        store(turned, (0, p), re * cos - im * sin)
        store(turned, (1, p), re * sin + im * cos)
    at, half, planar = 0, t.layout.columns // 2, t.layout.rows > 1
    for offset in range(0, half, WIDE):
        p = 0
        for height in range(t.heights):
            rc = rs = ic = is_ = wide(0)  # real and imaginary parts, times cosines and sines
            while p < t.ends[height]:
                re, im = spread_wide(turned, (0, p)), spread_wide(turned, (1, p))
                cos, sin = load_wide(waves, at), load_wide(waves, at + WIDE)
                rc, rs, ic, is_ = rc + re * cos, rs + re * sin, ic + im * cos, is_ + im * sin
                p, at = p + 1, at + 2 * WIDE
            if planar:
                store(planes.lines, (height, 0, 0), rc + is_)
                store(planes.lines, (height, 1, 0), ic - rs)
                store(planes.lines, (height, 2, 0), rc - is_)
                store(planes.lines, (height, 3, 0), ic + rs)
            else:
                _keep_row(planes, MARGIN + half, offset, rc + is_, ic - rs, rc - is_, ic + rs)
        if planar:
            _steer_in_elevation(t, planes, offset)
