"""Steering vectors: the ideal plane wave, and what a measured array makes of it.

Whatever needs a steering vector takes it from here, directly or by `Array.steering`. The fit's
kernels and the ONNX graph evaluate the plane wave in their own instructions, and multiply it by a
`ResponseTable` if the calibration has one:

    response = options.calibration_facts.array_response      # None for gains alone
    snapshot / gains = sum of amplitude * array.steering(f) * response.factors(array, cosines)

So nothing is inverted, the noise stays white, and a dead channel is simply left out. The default array
error is `calibration_facts.error_db`, plus the targets' `extra_error` weighted by their power.
"""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander2d
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from thadmm.arrays.planar import Array

Floats = NDArray[np.float64]
Complex = NDArray[np.complex128]

# In direction cosines. This far from every measured direction, the response is taken to be no better
# than gains alone: coupling between neighbours half a wavelength apart has then turned by a radian.
_DECORRELATION_DISTANCE = 1 / math.pi
# The error is in full at half that distance. Set on simulated lines of 8 and 16 channels with coupling
# and a cover, so that a lone target just outside their sweep has about as few ghosts as under gains alone.
_ERROR_GROWTH = 4
# A table's knots along each axis. With four per beam width, linear interpolation errs by under 0.3 of
# the coupling between the array's two ends, and far less for nearer pairs. The most bound its memory.
_KNOTS_PER_BEAM, _FEWEST_KNOTS, _LINE_KNOTS, _MOST_TABLE_ENTRIES = 4, 49, 513, 1 << 19


def phasors(radians: NDArray[np.floating]) -> NDArray[np.complex64]:
    """exp(j radians). In single precision, sine and cosine are vectorised."""
    radians = radians.astype(np.float32, copy=False)
    values = np.empty(radians.shape, np.complex64)
    values.real, values.imag = np.cos(radians), np.sin(radians)
    return values


def plane_waves(
    positions: ArrayLike, frequencies: ArrayLike, *, single: bool = False
) -> NDArray[Any]:
    """The ideal steering vectors exp(2 pi j f . x), of shape (..., M), in double or `single` precision.

    `positions` (M,) go with `frequencies` (...), and (M, D) with (..., D). For positions in
    wavelengths, a frequency is minus the direction cosine.
    """
    x, f = np.asarray(positions, np.float64), np.asarray(frequencies, np.float64)
    cycles = f[..., None] * x if x.ndim == 1 else f @ x.T
    return phasors(2 * np.pi * cycles) if single else np.exp(2j * np.pi * cycles)


def in_wavelengths(array: "Array") -> Floats:
    """(M, 2): x and z, which is 0 on a line."""
    places = array.positions.reshape(len(array.positions), -1) * array.spacing
    return np.pad(places, [(0, 0), (0, 2 - places.shape[1])])


def cosines_towards(azimuths_deg: ArrayLike, elevations_deg: ArrayLike) -> Floats:
    """(..., 2): the parts of each direction that are to the left and up."""
    azimuths, elevations = (
        np.radians(np.asarray(x, float)) for x in (azimuths_deg, elevations_deg)
    )
    cosines = np.cos(elevations) * np.sin(azimuths), np.sin(elevations)
    return np.stack(np.broadcast_arrays(*cosines), axis=-1)


def direction_cosines(array: "Array", frequencies: Floats) -> Floats:
    """(..., 2) from the array's `frequencies`, which are (...) on a line and (..., 2) on a plane."""
    if array.positions.ndim == 1:
        frequencies = np.stack([frequencies, np.zeros_like(frequencies)], axis=-1)
    return frequencies / -array.spacing + 0.0


def _distances(points: Floats, others: Floats) -> Floats:
    """(..., N): from `points` (..., 2) to each of N `others`."""
    squares = np.sum(points**2, -1, keepdims=True) + np.sum(others**2, 1) - 2 * points @ others.T
    return np.asarray(np.sqrt(np.abs(squares)))


def _normalised(factors: Complex) -> Complex:
    size = np.sqrt(np.mean(np.abs(factors) ** 2, axis=-1, keepdims=True)) + 1e-30
    return np.asarray(factors / size * np.exp(-1j * np.angle(factors.sum(-1, keepdims=True))))


def polynomials(cosines: Floats, terms: tuple[int, ...]) -> Floats:
    """(..., P * Q): the products of Chebyshev polynomials of the two `cosines` (..., 2)."""
    u, w = np.moveaxis(np.clip(cosines, -1, 1), -1, 0)
    products = chebvander2d(u, w, [terms[0] - 1, terms[1] - 1])
    return np.reshape(products, (*cosines.shape[:-1], terms[0] * terms[1]))


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """A response at evenly spaced frequencies, to be interpolated linearly and held beyond its ends.

    Along each of the D axes, the knots run from `-limits` to `limits` in the array's frequencies.
    `factors` is (rows, columns, M) and `extra_error` (rows, columns), with one row for a line. They are
    the values of the `ArrayResponse`'s methods of those names.
    """

    limits: Floats
    factors: Complex
    extra_error: Floats


@dataclass(frozen=True, eq=False)
class ArrayResponse:
    """How an array departs from plane waves once its gains are divided out. `calibrate` measures it.

    With `v` the ideal steering vector without the array's signs, a target gives the snapshot
    `gains * signs * (coupling @ v + b * v)`, where `b` is a polynomial of the direction per channel.
    The matrix is that of Friedlander and Weiss, IEEE Trans. AP 39(3), 1991. Directions are the
    cosines `(cos(el) sin(az), sin(el))`, before any `mirror`; on a line the second is 0.

    Attributes
    ----------
    coupling : complex ndarray of shape (M, M)
        Near the identity.
    bend : complex ndarray of shape (P, Q, M), or None
        The coefficients of `b`, in Chebyshev polynomials of the two cosines.
    directions : ndarray of shape (N, 2)
        Where it was measured.
    error_db : float
        As `Calibration.response_error_db`.
    unmeasured_error_db : float
        The same for directions far from all that were measured.

    Examples
    --------
    >>> import numpy as np
    >>> from thadmm import LinearArray
    >>> leaky = ArrayResponse(np.array([[1, 0.1], [0, 1]]), None, np.zeros((1, 2)), -40, -18)
    >>> leaky.kind, leaky.factors(LinearArray.uniform(2), [0, 0]).real.round(2)
    ('coupling', array([1.05, 0.95]))
    """

    coupling: Complex
    bend: Complex | None
    directions: Floats
    error_db: float
    unmeasured_error_db: float

    @cached_property
    def _content(self) -> bytes:
        parts = [np.asarray(0 if (x := getattr(self, f.name)) is None else x) for f in fields(self)]
        return b"".join(repr(part.shape).encode() + part.tobytes() for part in parts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrayResponse) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @property
    def kind(self) -> str:
        """Its name in `calibrate`: "direction" with a `bend`, and else "coupling"."""
        return "coupling" if self.bend is None else "direction"

    def to_dict(self) -> dict[str, Any]:
        """The object `response` of a calibration file, with complex numbers as [re, im]."""
        matrices = {"coupling": self.coupling} | ({} if self.bend is None else {"bend": self.bend})
        return {
            "error_db": self.error_db,
            "unmeasured_error_db": self.unmeasured_error_db,
            "directions": self.directions.tolist(),
            **{name: np.stack([z.real, z.imag], axis=-1).tolist() for name, z in matrices.items()},
        }

    def factors(self, array: "Array", cosines: ArrayLike) -> Complex:
        """What multiplies the ideal steering vectors of `array`: `cosines` (..., 2) give (..., M).

        Away from the measured directions they fade to 1, which is gains alone. They are scaled to a mean
        power of 1 and zero phase in their sum, since no sweep can tell what all channels share from
        the reflector's own amplitude.

        :meta private:
        """
        cosines = np.asarray(cosines, np.float64)
        waves = plane_waves(in_wavelengths(array), -cosines)
        factors = waves @ self.coupling.T * waves.conj()
        if self.bend is not None:
            factors += polynomials(cosines, self.bend.shape) @ np.concatenate(self.bend)
        fade = self._unmeasured(cosines)[..., None]
        return _normalised((1 - fade) * _normalised(factors) + fade)

    def extra_error(self, cosines: ArrayLike) -> Floats:
        """What a target adds to `error_db`, as a share of its energy: `cosines` (..., 2) give (...)."""
        growth = np.minimum(_ERROR_GROWTH * self._unmeasured(np.asarray(cosines, float)), 1)
        return np.asarray(10 ** (self.unmeasured_error_db / 10) * growth)

    @cached_property
    def _half_steps(self) -> Floats:
        """(N,): half way from each measured direction to the nearest other."""
        between = _distances(self.directions, self.directions) + np.eye(len(self.directions))
        return np.asarray(between.min(axis=1).clip(max=_DECORRELATION_DISTANCE) / 2)

    def _unmeasured(self, cosines: Floats) -> Floats:
        """0 within half a step of a measured direction, and up to 1 with the distance squared."""
        beyond = np.min(_distances(cosines, self.directions) - self._half_steps, axis=-1)
        return np.asarray(np.clip(beyond / _DECORRELATION_DISTANCE, 0, 1) ** 2)

    def table(self, array: "Array", limits: ArrayLike) -> ResponseTable:
        """For `array`, up to the frequencies `limits`: the `max_frequency` of each axis in use.

        :meta private:
        """
        limits = np.asarray(limits, np.float64)
        reach = limits / array.spacing
        knots = np.array([_LINE_KNOTS, 1])
        if len(limits) > 1:
            beams = 2 * reach * np.ptp(in_wavelengths(array), axis=0)
            knots = np.maximum(_KNOTS_PER_BEAM * beams, _FEWEST_KNOTS)
            excess = knots.prod() * len(self.coupling) / _MOST_TABLE_ENTRIES
            knots = np.maximum(knots / math.sqrt(max(excess, 1)), 2).astype(int)
        edges = zip((*reach, 0.0), knots, strict=False)
        cosines = np.stack(np.meshgrid(*(np.linspace(edge, -edge, n) for edge, n in edges)), -1)
        return ResponseTable(limits, self.factors(array, cosines), self.extra_error(cosines))
