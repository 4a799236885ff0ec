"""A planar array: antennas at two coordinates, which measure azimuth and elevation."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.linear import LinearArray, as_places, as_spacing
from thadmm.arrays.steering import Complex, cosines_towards, plane_waves
from thadmm.errors import InputError

# In wavelengths: no angle can be measured across less. Chosen: the whole view then spans 7 degrees of phase.
_LEAST_EXTENT = 0.01


@dataclass(frozen=True, init=False, eq=False)
class PlanarArray:
    """Antennas in a plane, which measure azimuth and elevation.

    A unit target gives channel m the sample
    `signs[m] * exp(-2j * pi * spacing * (x[m] * cos(el) * sin(az) + z[m] * sin(el)))`.
    Its *frequency* is the pair `-spacing * (cos(el) * sin(az), sin(el))`.

    Parameters
    ----------
    x, z : array_like of shape (M,)
        Each channel's place to the radar's left and upwards, in any one unit. Places may repeat.
    spacing : float, default 0.5
        Wavelengths per unit of position. Only `positions * spacing` matters.
    signs : array_like of shape (M,), optional
        -1 for each channel that is wired in reverse, else 1.

    Attributes
    ----------
    positions : ndarray of shape (M, 2)
        x and z.
    axes : tuple of two LinearArray
        The array as seen along x and along z.

    Raises
    ------
    InputError
        If x and z differ in length, or all the points lie on one line.

    Examples
    --------
    >>> square = PlanarArray([0, 1, 0, 1], [0, 0, 1, 1])
    >>> square.frequencies(30, 0).round(2)
    array([-0.25,  0.  ])
    """

    positions: NDArray[np.float64]
    spacing: float
    signs: NDArray[np.float64]
    axes: tuple[LinearArray, ...]

    def __init__(
        self, x: ArrayLike, z: ArrayLike, spacing: float = 0.5, signs: ArrayLike | None = None
    ) -> None:
        x, z = as_places(x, "positions"), as_places(z, "heights")
        if len(x) != len(z):
            raise InputError(
                f"there are {len(x)} `positions` (x) but {len(z)} `heights` (z); "
                "give one of each per channel"
            )
        places, spacing = np.column_stack([x, z]), as_spacing(spacing)
        if on_one_line(places * spacing):
            raise InputError(
                f"the array's points lie on one line, to within {_LEAST_EXTENT} wavelengths, so it cannot "
                "measure two angles; give their places along that line alone, as a linear array"
            )
        signs = as_places(np.ones(len(x)) if signs is None else signs, "signs")
        if len(signs) != len(x) or (np.abs(signs) != 1).any():
            raise InputError(f"`signs` must be 1 or -1 for each of the {len(x)} channels")
        places.flags.writeable = False
        object.__setattr__(self, "axes", (LinearArray(x, spacing), LinearArray(z, spacing)))
        object.__setattr__(self, "positions", places)
        object.__setattr__(self, "spacing", spacing)
        object.__setattr__(self, "signs", signs)

    def with_spacing(self, spacing: float) -> "PlanarArray":
        """The same antennas at another carrier, with `spacing` wavelengths per unit of position."""
        x, z = self.positions.T
        return PlanarArray(x, z, spacing, self.signs)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PlanarArray)
            and self.axes == other.axes
            and np.array_equal(self.signs, other.signs)
        )

    def __hash__(self) -> int:
        return hash(self.axes)

    def __repr__(self) -> str:
        x, z = self.positions.T.tolist()
        signs = f", signs={self.signs.tolist()}" if (self.signs < 0).any() else ""
        return f"PlanarArray({x}, {z}, spacing={self.spacing}{signs})"

    @property
    def size(self) -> int:
        """M, the number of channels."""
        return len(self.positions)

    @property
    def fov_deg(self) -> tuple[float, float]:
        """The azimuths that are free of aliases, at zero elevation."""
        return self.axes[0].fov_deg

    @property
    def elevation_fov_deg(self) -> tuple[float, float]:
        """The elevations that are free of aliases."""
        return self.axes[1].fov_deg

    @property
    def resolution_deg(self) -> float:
        """One beam width in azimuth, straight ahead."""
        return self.axes[0].resolution_deg

    @property
    def elevation_resolution_deg(self) -> float:
        """One beam width in elevation, straight ahead."""
        return self.axes[1].resolution_deg

    def frequencies(
        self, angles_deg: ArrayLike, elevations_deg: ArrayLike | None = None
    ) -> NDArray[np.float64]:
        """The azimuths `angles_deg` and the `elevations_deg` (...) give frequencies (..., 2)."""
        cosines = cosines_towards(angles_deg, 0 if elevations_deg is None else elevations_deg)
        return -self.spacing * cosines + 0.0

    def angles_deg(self, frequencies: ArrayLike) -> NDArray[np.float64]:
        """`frequencies` (..., 2) give azimuths (...); NaN where they map to no direction."""
        ahead, left, _ = self._directions(frequencies)
        return np.degrees(np.arctan2(left, ahead)) + 0.0

    def elevations_deg(self, frequencies: ArrayLike) -> NDArray[np.float64]:
        """`frequencies` (..., 2) give elevations (...); NaN where they map to no direction."""
        ahead, left, up = self._directions(frequencies)
        return np.degrees(np.arctan2(up, np.hypot(ahead, left))) + 0.0

    def _directions(self, frequencies: ArrayLike) -> tuple[NDArray[np.float64], ...]:
        left, up = np.moveaxis(np.asarray(frequencies, dtype=np.float64) / -self.spacing, -1, 0)
        square = 1 - left**2 - up**2
        return np.sqrt(np.where(square > -1e-12, np.abs(square), np.nan)), left, up

    def to_centre(self, frequencies: ArrayLike) -> Complex:
        """For `frequencies`, the factors that move a phase from the origin to the array's centre."""
        return plane_waves([[axis.centre for axis in self.axes]], frequencies)[..., 0]

    def steering(self, frequencies: ArrayLike) -> Complex:
        """The snapshots of unit targets: `frequencies` (..., 2) give (..., M)."""
        return self.signs * plane_waves(self.positions, frequencies)


Array = LinearArray | PlanarArray


def on_one_line(places: NDArray[np.float64]) -> bool:
    """Whether (M, 2) points, in wavelengths, have next to no extent across their longest direction."""
    if len(places) < 3:
        return True
    _, _, (_, across) = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    return bool(np.ptp(places @ across) <= _LEAST_EXTENT)


def coordinates(array: Array) -> NDArray[np.float64]:
    """(M, D): the positions, with one column for a line."""
    return array.positions.reshape(array.size, -1)


def make_array(positions: ArrayLike, spacing: float, signs: ArrayLike | None = None) -> Array:
    """A line from (M,) or (M, 1) positions, or a plane from (M, 2)."""
    places = np.asarray(positions, dtype=np.float64)
    if places.ndim == 2 and places.shape[1] == 2:
        return PlanarArray(places[:, 0], places[:, 1], spacing, signs)
    return LinearArray(places[:, 0] if places.shape[1:] == (1,) else places, spacing)


def array_fields(array: Array) -> dict[str, Any]:
    """The arguments of `make_array` as JSON values, as every file stores them."""
    signs = {"signs": array.signs.tolist()} if (array.signs < 0).any() else {}
    return {"positions": array.positions.tolist(), "spacing": array.spacing, **signs}


def without_channels(array: Array, ignored: Collection[int]) -> Array:
    """The other channels, with their signs undone. Those of a plane that make one row are a line."""
    places = np.delete(coordinates(array), list(ignored), axis=0)
    if len(np.unique(places, axis=0)) < 2:
        raise InputError(
            "`ignore_channels` leaves fewer than two positions, which measure no angle"
        )
    if places.shape[1] == 2 and np.ptp(places[:, 1]) * array.spacing <= _LEAST_EXTENT:
        places = places[:, :1]
    elif places.shape[1] == 2 and on_one_line(places * array.spacing):
        raise InputError(
            "`ignore_channels` leaves channels on one line that is not level, which measure no azimuth"
        )
    return make_array(places, array.spacing)
