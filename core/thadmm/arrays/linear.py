"""A linear array: its geometry, its steering vectors and the map between angle and frequency."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.steering import Complex, plane_waves
from thadmm.errors import InputError

# Elements on a lattice finer than this, in wavelengths, have no alias near any real direction.
# Chosen under 0.5, where aliases begin, with room for a higher carrier.
FINEST_PITCH = 0.35
# How far, in pitches, an element may be from its lattice point. Chosen: a phase of 0.04 degrees.
_ON_LATTICE = 1e-4


def as_spacing(spacing: float) -> float:
    """Wavelengths per unit of position, checked."""
    if not (isinstance(spacing, Real) and 0 < spacing < math.inf):
        raise InputError(f"`spacing` must be a positive number of wavelengths, not {spacing}")
    return float(spacing)


def as_places(values: ArrayLike, name: str) -> NDArray[np.float64]:
    """One finite coordinate per channel, read-only; `name` is the option that holds them."""
    try:
        places = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must be a list of numbers: {error}") from None
    if places.ndim != 1 or not np.isfinite(places).all():
        raise InputError(f"`{name}` must be a flat list of finite numbers, one per channel")
    places.flags.writeable = False
    return places


@dataclass(frozen=True, init=False, eq=False)
class LinearArray:
    """Antennas on a line, which measure one angle.

    A unit target at the angle `t` from straight ahead gives channel m the sample
    `exp(-2j * pi * spacing * positions[m] * sin(t))`. Its *frequency* across the array is
    `f = -spacing * sin(t)`, in cycles per unit of position.

    Parameters
    ----------
    positions : array_like of shape (M,)
        Each channel's place, in any unit and in the order of the channels. Places may repeat.
    spacing : float, default 0.5
        Wavelengths per unit of position. Only `positions * spacing` matters.

    Raises
    ------
    InputError
        If there are not two different, finite positions, or `spacing` is not positive.

    Examples
    --------
    >>> millimetres = LinearArray([0, 2.5, 5, 7.5], spacing=1 / 5)  # a wavelength of 5 mm
    >>> millimetres.fov_deg, round(millimetres.resolution_deg)
    ((-90.0, 90.0), 39)
    """

    positions: NDArray[np.float64]
    spacing: float

    def __init__(self, positions: ArrayLike, spacing: float = 0.5) -> None:
        places = as_places(positions, "positions")
        if np.unique(places).size < 2:
            raise InputError("an array needs at least two different positions to measure an angle")
        object.__setattr__(self, "positions", places)
        object.__setattr__(self, "spacing", as_spacing(spacing))

    @classmethod
    def uniform(cls, size: int, spacing: float = 0.5) -> "LinearArray":
        """`size` elements in a row, `spacing` wavelengths apart."""
        return cls(np.arange(size), spacing)

    def with_spacing(self, spacing: float) -> "LinearArray":
        """The same antennas at another carrier, with `spacing` wavelengths per unit of position."""
        return LinearArray(self.positions, spacing)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LinearArray)
            and self.spacing == other.spacing
            and np.array_equal(self.positions, other.positions)
        )

    def __hash__(self) -> int:
        return hash((tuple(self.positions), self.spacing))

    @property
    def size(self) -> int:
        """M, the number of channels."""
        return len(self.positions)

    @property
    def axes(self) -> tuple["LinearArray", ...]:
        """The array along each of its dimensions: a line has one, itself."""
        return (self,)

    @property
    def signs(self) -> NDArray[np.float64]:
        """(M,), all 1: only a `PlanarArray` can have channels that are wired in reverse."""
        return np.ones(self.size)

    @property
    def aperture(self) -> float:
        """Distance between the outermost elements, in units of position."""
        return float(np.ptp(self.positions))

    @cached_property
    def period(self) -> float | None:
        """The shift in f after which the response repeats; None if the elements are on no lattice."""
        offsets = np.unique(self.positions - self.positions.min())
        whole = np.rint(offsets)
        if np.abs(offsets - whole).max() <= 1e-9 and whole.any():
            return 1 / math.gcd(*(int(offset) for offset in whole))
        gaps = np.diff(offsets)
        least = gaps[gaps > 1e-9 * offsets[-1]].min()
        for parts in range(1, min(int(least * self.spacing / FINEST_PITCH), 64) + 1):
            period = round(offsets[-1] * parts / least) / offsets[-1]
            if np.abs(offsets * period - np.rint(offsets * period)).max() <= _ON_LATTICE:
                return float(period)
        return None

    @property
    def centre(self) -> float:
        """The middle of the aperture; on a lattice, the lattice point next to it."""
        half = self.aperture / 2
        if self.period is not None:
            half = round(half * self.period) / self.period
        return float(self.positions.min() + half)

    @property
    def max_frequency(self) -> float:
        """The largest |f| that is both a real angle and free of aliases."""
        return min(self.spacing, (self.period or math.inf) / 2)

    @property
    def fov_deg(self) -> tuple[float, float]:
        """The lowest and the highest angle that are free of aliases."""
        edge = math.degrees(math.asin(self.max_frequency / self.spacing))
        return -edge, edge

    @property
    def rayleigh_width(self) -> float:
        """One beam width as a frequency: `1 / aperture`."""
        return 1 / self.aperture

    @property
    def resolution_deg(self) -> float:
        """One beam width straight ahead, in degrees."""
        return 2 * math.degrees(math.asin(min(1, self.rayleigh_width / self.spacing / 2)))

    def frequencies(
        self, angles_deg: ArrayLike, elevations_deg: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """`f = -spacing * sin(t)` for `angles_deg` of any shape. `elevations_deg` must be 0 or None."""
        if elevations_deg is not None and np.any(elevations_deg):
            raise InputError("a linear array measures no elevation; leave `elevations_deg` out")
        return -self.spacing * np.sin(np.radians(np.asarray(angles_deg, dtype=np.float64)))

    def angles_deg(self, frequencies: ArrayLike) -> NDArray[np.float64]:
        """The angles of `frequencies` of any shape; NaN where one maps to no angle."""
        sines = -np.asarray(frequencies, dtype=np.float64) / self.spacing
        return np.degrees(np.arcsin(np.where(np.abs(sines) <= 1, sines, np.nan))) + 0.0

    def elevations_deg(self, frequencies: ArrayLike) -> None:
        """None for any `frequencies`: a line measures no elevation."""

    def to_centre(self, frequencies: ArrayLike) -> Complex:
        """For `frequencies`, the factors that move a phase from position 0 to the array's centre."""
        return plane_waves([self.centre], frequencies)[..., 0]

    def steering(self, frequencies: ArrayLike) -> Complex:
        """The snapshots of unit targets: `frequencies` (...) give (..., M)."""
        return plane_waves(self.positions, frequencies)
