"""A linear array: its geometry, its steering vectors and the map between angle and frequency."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.errors import InputError


@dataclass(frozen=True, init=False, eq=False)
class LinearArray:
    """Element m sits at `positions[m] * spacing` wavelengths, in channel order.

    A target at angle t has the frequency `f = -spacing * sin(t)`, in cycles per unit of position.
    """

    positions: NDArray[np.float64]
    spacing: float

    def __init__(self, positions: ArrayLike, spacing: float = 0.5) -> None:
        try:
            places = np.array(positions, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"positions must be a list of numbers: {error}") from None
        if places.ndim != 1 or not np.isfinite(places).all():
            raise InputError("positions must be a flat list of finite numbers, one per channel")
        if np.unique(places).size < 2:
            raise InputError("an array needs at least two different positions to measure an angle")
        if not 0 < spacing < math.inf:
            raise InputError(f"spacing must be a positive number of wavelengths, not {spacing}")
        places.flags.writeable = False
        object.__setattr__(self, "positions", places)
        object.__setattr__(self, "spacing", float(spacing))

    @classmethod
    def uniform(cls, size: int, spacing: float = 0.5) -> "LinearArray":
        """Elements at 0, 1, ..., size - 1."""
        return cls(np.arange(size), spacing)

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
    def aperture(self) -> float:
        """Distance between the outermost elements, in units of position."""
        return float(np.ptp(self.positions))

    @cached_property
    def period(self) -> float | None:
        """The shift in f, 1 or less, after which the response repeats; None if it does not."""
        offsets = self.positions - self.positions.min()
        whole = np.rint(offsets)
        if np.abs(offsets - whole).max() > 1e-9 or not whole.any():
            return None
        return 1 / math.gcd(*(int(offset) for offset in whole))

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
        return min(self.spacing, (self.period or 1) / 2)

    @property
    def fov_deg(self) -> tuple[float, float]:
        """The unambiguous field of view."""
        edge = math.degrees(math.asin(self.max_frequency / self.spacing))
        return -edge, edge

    @property
    def rayleigh_width(self) -> float:
        """The beamformer's resolution, in f."""
        return 1 / self.aperture

    @property
    def resolution_deg(self) -> float:
        """One Rayleigh width at broadside."""
        return 2 * math.degrees(math.asin(min(1, self.rayleigh_width / self.spacing / 2)))

    def frequencies(self, angles_deg: ArrayLike) -> NDArray[np.float64]:
        """f = -spacing sin(t)."""
        return -self.spacing * np.sin(np.radians(np.asarray(angles_deg, dtype=np.float64)))

    def angles_deg(self, frequencies: ArrayLike) -> NDArray[np.float64]:
        """t = -asin(f / spacing); NaN where f maps to no angle."""
        sines = -np.asarray(frequencies, dtype=np.float64) / self.spacing
        return np.degrees(np.arcsin(np.where(np.abs(sines) <= 1, sines, np.nan))) + 0.0

    def to_centre(self, frequencies: ArrayLike) -> NDArray[np.complex128]:
        """The factor that moves an amplitude's phase from position 0 to the array's centre."""
        return np.exp(2j * np.pi * self.centre * np.asarray(frequencies, dtype=np.float64))

    def steering(self, frequencies: ArrayLike) -> NDArray[np.complex128]:
        """exp(2j pi positions f): frequencies (...) give (..., M)."""
        cycles = np.asarray(frequencies, dtype=np.float64)[..., None] * self.positions
        return np.exp(2j * np.pi * cycles)
