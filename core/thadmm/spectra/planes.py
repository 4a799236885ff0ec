"""A spectrum in the kernels' memory: rows of float32, with a margin before each and after the last.

The half of a margin that touches a row repeats that row's other end, so a bin's neighbours are read
without a test.
"""

from typing import Any

from thadmm.arrays.grid import MAX_BINS, MAX_CHANNELS, Grid
from thadmm.support.jit import inner
from thadmm.support.records import Doubles, Record, Singles, shaped
from thadmm.support.simd import SINGLES, WIDE, load, padded, store

MARGIN = WIDE
# The odd end keeps planes from sharing their cache sets.
PLANE = 2 * MAX_BINS + 19 * WIDE


class GridLayout(Record):
    """A grid. Bin (row, column) lies at `row * stride + MARGIN + column` of a plane."""

    rows: int
    columns: int
    stride: int
    spans: Doubles = shaped(2)
    periods: Doubles = shaped(2)  # in spans, per axis; 0 where the ends do not meet


def layout_of(grid: Grid) -> dict[str, Any]:
    """The fields of a grid's `GridLayout`."""
    return {
        "rows": grid.rows,
        "columns": grid.columns,
        "stride": padded(grid.columns, SINGLES) + MARGIN,
        "spans": grid.spans,
        "periods": grid.periods,
    }


def planes_hold(grid: Grid) -> bool:
    """Whether a plane has room for the grid, which only very many short rows can lack."""
    return bool(grid.rows * layout_of(grid)["stride"] + MARGIN <= PLANE)


class Planes(Record):
    """The transform's input and output, and two planes for what is made of it."""

    values: Singles = shaped(2, MAX_CHANNELS)  # one per position, real and imaginary
    turned: Singles = shaped(2, MAX_CHANNELS)
    lines: Singles = shaped(MAX_CHANNELS, 4, WIDE)
    re: Singles = shaped(PLANE)
    im: Singles = shaped(PLANE)
    magnitudes: Singles = shaped(PLANE)
    thresholds: Singles = shaped(PLANE)


@inner
def close_rows(layout: GridLayout, plane: Singles) -> None:
    """Fill the margins, for rows of whole vectors."""
    for first in range(MARGIN, layout.rows * layout.stride, layout.stride):
        store(plane, first - SINGLES, load(plane, first + layout.columns - SINGLES))
        store(plane, first + layout.columns, load(plane, first))


@inner
def rows_around(layout: GridLayout, row: int) -> tuple[int, int, int]:
    """Where the row below, this row and the row above begin, round the grid's edge."""
    below = row - 1 if row else layout.rows - 1
    above = row + 1 if row + 1 < layout.rows else 0
    return (
        below * layout.stride + MARGIN,
        row * layout.stride + MARGIN,
        above * layout.stride + MARGIN,
    )
