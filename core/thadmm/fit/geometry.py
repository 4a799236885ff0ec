"""The array's geometry, as the fit's kernels read it.

Positions are measured from the centre, in apertures. A spatial frequency is then in beam widths
along each axis, and every rule of the fit means the same on any array. A line is a plane with one
dimension.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.distinct import DistinctPositions
from thadmm.arrays.grid import MAX_CHANNELS, Grid
from thadmm.arrays.planar import Array, coordinates
from thadmm.arrays.steering import ResponseTable
from thadmm.spectra.transform import Transform, transform_of
from thadmm.support.jit import inner
from thadmm.support.records import Doubles, Indices, Record, Table, shaped
from thadmm.support.simd import DOUBLES, padded

# Twice what the largest shipped model reports. The solver has a bit for each in one word.
MAX_TARGETS = 32


class Geometry(Record):
    """The channels in use. Each pair of numbers is for x and z."""

    channels: int
    padded_channels: int  # rounded up to whole SIMD vectors
    dims: int
    # 1, x, x x and z, x z, z z: the weights of the sums that the solver needs, and their totals.
    moments: Doubles = shaped(2, 3, MAX_CHANNELS)
    totals: Doubles = shaped(2, 3)
    aperture: Doubles = shaped(2)  # in units of position
    centre: Doubles = shaped(2)
    period: Doubles = shaped(2)  # the distance between grating lobes; 0 if there are none
    endfire: Doubles = shaped(2)  # the frequency of a target at 90 degrees
    beams: Transform
    position_of: Indices = shaped(MAX_CHANNELS)
    visible: Table  # per bin of `beams`: 1 for a real direction, else 0
    # A measured response has this many knots along x and z; an ideal array has none. Each knot holds
    # the factors' real parts, their imaginary parts, and one vector that begins with the extra error.
    knots: Indices = shaped(2)
    knots_per_beam: Doubles = shaped(2)
    response: Table


def visible_bins(grid: Grid) -> NDArray[np.bool_]:
    """(N,): the bins that a real direction is nearest to."""
    f = np.abs(grid.frequencies.reshape(grid.size, -1))
    half_bins = np.divide(grid.spans[: f.shape[1]], grid.shape[::-1]) / 2
    return np.asarray(np.linalg.norm(np.maximum(f - half_bins, 0), axis=1) <= grid.array.spacing)


def geometry_of(beams: Grid) -> dict[str, Any]:
    """The fields of a `Geometry`; `beams` is where the fit looks for new targets."""
    array, distinct = beams.array, DistinctPositions.on(beams)
    aperture = np.array([axis.aperture for axis in array.axes])
    centre = np.array([axis.centre for axis in array.axes])
    x, z = np.pad((coordinates(array) - centre) / aperture, [(0, 0), (0, 2 - len(aperture))]).T
    moments = np.array([[np.ones_like(x), x, x * x], [z, x * z, z * z]])
    return {
        "channels": array.size,
        "padded_channels": padded(array.size, DOUBLES),
        "dims": len(aperture),
        "moments": moments,
        "totals": moments.sum(axis=2),
        "aperture": aperture,
        "centre": centre / aperture,
        "period": aperture * [axis.period or 0 for axis in array.axes],
        "endfire": aperture * array.spacing,
        "beams": transform_of(distinct),
        "position_of": distinct.of_channel,
        "visible": visible_bins(beams),
    }


def response_of(live: Array, table: ResponseTable, channels: Indices) -> dict[str, Any]:
    """A `Geometry`'s fields for a measured response; `channels` of the table make the array `live`."""
    width, knots = padded(live.size, DOUBLES), np.array(table.extra_error.shape[::-1])
    values = np.zeros((*table.extra_error.shape, 2 * width + DOUBLES), np.float32)
    factors = table.factors[..., channels]
    values[..., : live.size], values[..., width : width + live.size] = factors.real, factors.imag
    values[..., 2 * width] = table.extra_error
    beams = 2 * table.limits * [axis.aperture for axis in live.axes]
    return {"knots": knots, "knots_per_beam": (knots[: len(beams)] - 1) / beams, "response": values}


@inner
def wrap(array: Geometry, axis: int, f: float) -> float:
    """The alias of a frequency, or of a difference of two, that is closest to zero."""
    period = array.period[axis]
    return f - period * np.rint(f / period) if period > 0 else f


@inner
def degrees_of_freedom(array: Geometry, count: int) -> float:
    """The residual's, counted in complex numbers: each target takes an amplitude and its angles."""
    return array.channels - (1 + array.dims / 2) * count
