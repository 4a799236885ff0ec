"""A measured response in the fit: a table of factors on the plane waves, interpolated bilinearly.

The steering vectors, and so the residual, are then the array's own. Their derivatives and the beams
stay those of plane waves, which slows the refinement a little and does not bias it.
"""

from thadmm.fit.geometry import Geometry, wrap
from thadmm.support.jit import inner
from thadmm.support.records import Doubles
from thadmm.support.simd import DOUBLES, Vector, load, load_widened, store, total

# The index of the knot below a frequency, the step to the next row, and the shares along x and z.
Between = tuple[int, int, float, float]


@inner
def _knot(array: Geometry, axis: int, f: float) -> tuple[int, float]:
    last = array.knots[axis] - 1
    place = wrap(array, axis, f) * array.knots_per_beam[axis] + last / 2
    place = min(place, last - 1e-9) if place > 0 else 0.0  # Also for NaN.
    return int(place), place - int(place)


@inner
def _locate(array: Geometry, fx: float, fz: float) -> Between:
    size = 2 * array.padded_channels + DOUBLES
    column, along = _knot(array, 0, fx)
    if array.dims == 1:
        return column * size, 0, along, 0.0
    row, up = _knot(array, 1, fz)
    return (row * array.knots[0] + column) * size, array.knots[0] * size, along, up


@inner
def _interpolate(array: Geometry, between: Between, offset: int) -> Vector:
    first, above, along, up = between
    table, at, beside = array.response, first + offset, 2 * array.padded_channels + DOUBLES
    low = load_widened(table, at) * (1 - along) + load_widened(table, at + beside) * along
    at += above
    high = load_widened(table, at) * (1 - along) + load_widened(table, at + beside) * along
    return low + (high - low) * up


@inner
def apply_response(array: Geometry, fx: float, fz: float, steering: Doubles, k: int) -> None:
    """Turn the plane wave of target k into the measured steering vector."""
    between = _locate(array, fx, fz)
    for m in range(0, array.padded_channels, DOUBLES):
        a, b = load(steering, (k, 0, m)), load(steering, (k, 1, m))
        c = _interpolate(array, between, m)
        d = _interpolate(array, between, array.padded_channels + m)
        store(steering, (k, 0, m), a * c - b * d)
        store(steering, (k, 1, m), a * d + b * c)


@inner
def extra_error(array: Geometry, fx: float, fz: float) -> float:
    """What a target here adds to the array's error, by lying outside the calibration's sweep."""
    return total(_interpolate(array, _locate(array, fx, fz), 2 * array.padded_channels))
