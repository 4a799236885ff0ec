"""A^H r: from one value per place to every bin of a grid. It is the beamformer, and the inner
loop of the network.

The transform separates: places of one height are summed along x, and those lines over the heights.
Half a bin off its middle a row is symmetric, so one table of cosines and sines serves both halves.
"""

from typing import Any

import numpy as np

from thadmm.arrays.grid import COLUMN_STEP, MAX_CHANNELS
from thadmm.arrays.places import Places
from thadmm.spectra.planes import MARGIN, Layout, Planes, layout_of
from thadmm.support.jit import inner
from thadmm.support.records import Indices, Record, Singles, Table, shaped
from thadmm.support.simd import SINGLES, Vector, backwards, load, padded, singles, spread, store

# Two steps of columns at a time make eight sums, which hides the latency of a multiply-add.
_WIDE = 2 * COLUMN_STEP


class Transform(Record):
    """The tables for one set of places and one grid."""

    layout: Layout
    places: int
    heights: int
    ends: Indices = shaped(MAX_CHANNELS)  # per height, one past its last place
    half_bin: Singles = shaped(2, MAX_CHANNELS)
    waves: Table  # (columns / 32, places, 2 steps, cosine and sine, 8)
    lifts: Table  # (rows, heights, real and imaginary)


def transform_of(places: Places) -> dict[str, Any]:
    """The fields of a `Transform`, for a grid whose rows are whole steps of columns."""
    columns, (x, z) = places.grid.columns, places.offsets.T
    ends = np.flatnonzero(np.r_[np.diff(z.round(7)) != 0, True]) + 1
    phases = 2 * np.pi * np.outer(x, np.arange(padded(columns, _WIDE) // 2) + 0.5) / columns
    waves = np.reshape([np.cos(phases), np.sin(phases)], (2, len(x), -1, 2, SINGLES))
    lifts = places.waves(1)[ends - 1].T.conj()
    return {
        "layout": layout_of(places.grid),
        "places": len(places),
        "heights": len(ends),
        "ends": ends,
        "half_bin": [np.cos(np.pi * x / columns), np.sin(np.pi * x / columns)],
        "waves": waves.transpose(2, 1, 3, 0, 4),
        "lifts": np.stack([lifts.real, lifts.imag], axis=2),
    }


@inner
def _keep_line(
    planes: Planes, step: int, height: int, rc: Vector, rs: Vector, ic: Vector, is_: Vector
) -> None:
    """From the sums of real and imaginary parts times cosines and sines, both halves of the row."""
    store(planes.lines, (step, height, 0, 0), rc + is_)
    store(planes.lines, (step, height, 1, 0), ic - rs)
    store(planes.lines, (step, height, 2, 0), backwards(rc - is_))
    store(planes.lines, (step, height, 3, 0), backwards(ic + rs))


@inner
def _lift(t: Transform, planes: Planes, step: int, offset: int) -> None:
    """Sum the lines into every row, `offset` columns to either side of its middle."""
    layout, lines = t.layout, planes.lines
    for row in range(layout.rows):
        if layout.rows == 1:
            a, b = load(lines, (step, 0, 0, 0)), load(lines, (step, 0, 1, 0))
            c, d = load(lines, (step, 0, 2, 0)), load(lines, (step, 0, 3, 0))
        else:
            a = b = c = d = singles(0)
            for h in range(t.heights):
                at = 2 * (row * t.heights + h)
                cos, sin = spread(t.lifts, at), spread(t.lifts, at + 1)
                re, im = load(lines, (step, h, 0, 0)), load(lines, (step, h, 1, 0))
                a, b = a + re * cos - im * sin, b + re * sin + im * cos
                re, im = load(lines, (step, h, 2, 0)), load(lines, (step, h, 3, 0))
                c, d = c + re * cos - im * sin, d + re * sin + im * cos
        middle = row * layout.stride + MARGIN + layout.columns // 2
        store(planes.re, middle + offset, a)
        store(planes.im, middle + offset, b)
        store(planes.re, middle - offset - SINGLES, c)
        store(planes.im, middle - offset - SINGLES, d)


@inner
def transform(t: Transform, planes: Planes) -> None:
    """From `planes.values` to `planes.re` and `planes.im`."""
    turned, waves = planes.turned, t.waves
    for p in range(0, t.places, SINGLES):
        re, im = load(planes.values, (0, p)), load(planes.values, (1, p))
        cos, sin = load(t.half_bin, (0, p)), load(t.half_bin, (1, p))
        store(turned, (0, p), re * cos - im * sin)
        store(turned, (1, p), re * sin + im * cos)
    at, half = 0, t.layout.columns // 2
    first: Any = np.int64(0)  # Not a literal, for each of which the callee would be compiled again.
    for offset in range(0, half, 2 * SINGLES):
        p = 0
        for height in range(t.heights):
            rc = rs = ic = is_ = rc2 = rs2 = ic2 = is2 = singles(0)
            while p < t.ends[height]:
                re, im = spread(turned, (0, p)), spread(turned, (1, p))
                cos, sin = load(waves, at), load(waves, at + 8)
                rc, rs, ic, is_ = rc + re * cos, rs + re * sin, ic + im * cos, is_ + im * sin
                cos, sin = load(waves, at + 16), load(waves, at + 24)
                rc2, rs2, ic2, is2 = rc2 + re * cos, rs2 + re * sin, ic2 + im * cos, is2 + im * sin
                p, at = p + 1, at + _WIDE
            _keep_line(planes, first, height, rc, rs, ic, is_)
            _keep_line(planes, first + 1, height, rc2, rs2, ic2, is2)
        for step in range(2 if offset + SINGLES < half else 1):
            _lift(t, planes, step, offset + step * SINGLES)
