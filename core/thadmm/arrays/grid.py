"""The grid of directions that a spectrum lives on."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.linear import FINEST_PITCH, LinearArray
from thadmm.arrays.planar import Array
from thadmm.errors import InputError

# Chosen to bound the kernels' fixed workspaces. A cascade has 192 channels.
MAX_CHANNELS = 1000
MAX_BINS = 16384
# The kernels take this many columns at a time: a multiple of `simd.WIDE`.
COLUMN_STEP = 16


@dataclass(frozen=True)
class Grid:
    """Evenly spaced frequencies, seen through an array.

    Along each axis, bin n of N lies at `span * (n / N - 1 / 2)`. A planar grid is stored row
    by row: a spectrum's `reshape(grid.shape)` has elevation down its rows and azimuth along them.

    Parameters
    ----------
    array : LinearArray or PlanarArray
    size : int
        The number of bins, over all rows.
    rows : int, default 1
        The bins along z; more than 1 for a planar array.
    spans : tuple of two floats, default (1, 1)
        The range of frequencies along x and along z.

    Raises
    ------
    InputError
        If an axis has an odd number of bins, or too few.

    Examples
    --------
    >>> Grid(LinearArray.uniform(8), 4).angles_deg.round()
    array([ 90.,  30.,   0., -30.])
    """

    array: Array
    size: int
    rows: int = 1
    spans: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        planar = len(self.array.axes) > 1
        if (self.rows < 4 or self.rows % 2 or self.size % self.rows) if planar else self.rows != 1:
            wanted = (
                "an even number of rows, 4 or more, that divides its bins" if planar else "one row"
            )
            raise InputError(f"this array's grid needs {wanted}, not {self.rows}")
        if self.columns < 4 or self.columns % 2:
            raise InputError(f"a grid needs an even number of bins, 4 or more, not {self.columns}")
        if not all(0 < span < math.inf for span in self.spans):
            raise InputError(f"a grid's spans must be positive, not {self.spans}")

    @classmethod
    def covering(cls, array: Array, bins_per_beam: float) -> "Grid":
        """A grid over the whole field of view of `array`, with `bins_per_beam` bins to a beam width.

        It is coarser only if it would be too large.
        """
        spans = field_spans(array)
        beams = [axis.aperture * span for axis, span in zip(array.axes, spans, strict=False)]
        for density in np.linspace(bins_per_beam, 2, 7):
            columns = COLUMN_STEP * math.ceil(round(density * beams[0], 6) / COLUMN_STEP)
            rows = 2 * max(3, math.ceil(round(density * beams[1], 6) / 2)) if beams[1:] else 1
            if columns * rows <= MAX_BINS:
                break
        grid = cls(array, max(columns, COLUMN_STEP) * rows, rows, spans)
        grid.check_limits()
        return grid

    def check_limits(self) -> None:
        """Refuse an array or a grid that the kernels' fixed memory cannot hold."""
        if self.array.size > MAX_CHANNELS:
            raise InputError(f"{self.array.size} channels are over the limit of {MAX_CHANNELS}")
        if self.size > MAX_BINS:
            extent = " by ".join(f"{axis.aperture * axis.spacing:g}" for axis in self.array.axes)
            raise InputError(
                f"{self.size} bins, for an aperture of {extent} wavelengths, are over the limit of "
                f"{MAX_BINS}; is `spacing` the number of wavelengths per unit of position?"
            )

    @property
    def columns(self) -> int:
        """The bins along x."""
        return self.size // self.rows

    @property
    def shape(self) -> tuple[int, ...]:
        """(N,) for a line, and (rows, columns) for a plane."""
        return (self.rows, self.columns) if self.rows > 1 else (self.size,)

    @property
    def periods(self) -> tuple[float, ...]:
        """Per axis, the response's period in spans if the grid closes into a circle, else 0."""
        ratios = (
            span / (axis.period or math.inf)
            for axis, span in zip(self.array.axes, self.spans, strict=False)
        )
        return tuple(1 / round(r) if r > 0.5 and abs(r - round(r)) < 1e-9 else 0.0 for r in ratios)

    @property
    def circular(self) -> bool:
        """Whether the first and the last bin of a row are neighbours."""
        return self.periods[0] > 0

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """(N,) for a line, and (N, 2) for a plane."""
        row, column = np.divmod(np.arange(self.size), self.columns)
        along = self.spans[0] * (column / self.columns - 0.5)
        if self.rows == 1:
            return along
        return np.column_stack([along, self.spans[1] * (row / self.rows - 0.5)])

    @property
    def angles_deg(self) -> NDArray[np.float64]:
        """(N,): each bin's angle, or azimuth; NaN for a bin that maps to no direction."""
        return self.array.angles_deg(self.frequencies)

    @property
    def elevations_deg(self) -> NDArray[np.float64] | None:
        """(N,) for a plane, NaN for a bin that maps to no direction; None for a line."""
        return self.array.elevations_deg(self.frequencies)

    def dictionary(self) -> NDArray[np.complex128]:
        """A, (M, N): column n is the steering vector of bin n."""
        return self.array.steering(self.frequencies).T

    def nearest_bin(self, frequencies: ArrayLike) -> NDArray[np.int64]:
        """The index of the bin closest to each of the `frequencies`."""
        f = np.asarray(frequencies)
        if self.rows == 1:
            return self._nearest(f, 0)
        return self._nearest(f[..., 1], 1) * self.columns + self._nearest(f[..., 0], 0)

    def _nearest(self, f: NDArray[np.float64], axis: int) -> NDArray[np.int64]:
        bins = (f / self.spans[axis] + 0.5) * self.shape[-1 - axis]
        return self.fold(np.rint(bins).astype(np.int64), axis)

    def fold(self, bins: NDArray[np.int64], axis: int = 0) -> NDArray[np.int64]:
        """Bring `bins` past either end of an `axis` (0 for x, 1 for z) back onto it."""
        length = self.shape[-1 - axis]
        return bins % length if self.periods[axis] else np.clip(bins, 0, length - 1)


def field_spans(array: Array) -> tuple[float, float]:
    """The spans that hold every direction once: a lattice's period, else all that is visible."""
    along, *up = map(_span, array.axes)
    return along, up[0] if up else 1.0


def _span(axis: LinearArray) -> float:
    if axis.period and axis.spacing / axis.period >= FINEST_PITCH:
        return axis.period
    return 2 * axis.spacing
