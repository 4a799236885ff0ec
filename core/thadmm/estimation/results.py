"""What an estimate returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """The targets of one snapshot, strongest first; each array is (K,).

    `residual_db` is the energy that these targets leave unexplained, relative to the input.
    A figure that is not defined is NaN: `residual_db` of an all-zero snapshot, and `std_deg` and
    `snr_db` with `refine=False`.
    """

    angles_deg: NDArray[np.float64]
    std_deg: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    snr_db: NDArray[np.float64]
    residual_db: float

    def __len__(self) -> int:
        return len(self.angles_deg)

    def to_dict(self) -> dict[str, Any]:
        """The fields for strict JSON: amplitudes as [re, im], and None in place of NaN."""
        return {
            "angles_deg": self.angles_deg.tolist(),
            "std_deg": [_defined(value) for value in self.std_deg.tolist()],
            "amplitudes": [[value.real, value.imag] for value in self.amplitudes.tolist()],
            "snr_db": [_defined(value) for value in self.snr_db.tolist()],
            "residual_db": _defined(self.residual_db),
        }


def _defined(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass(frozen=True, eq=False)
class Frame:
    """The targets of B snapshots. Per-target fields are (B, K), padded with NaN.

    `table` is (B, 3, K) and holds `angles_deg`, `std_deg` and `snr_db`.
    """

    counts: NDArray[np.int64]
    table: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    residual_db: NDArray[np.float64]

    @classmethod
    def empty(cls, size: int, width: int) -> "Frame":
        """Uninitialised room for `size` snapshots of up to `width` targets."""
        return cls(
            np.empty(size, np.int64),
            np.empty((size, 3, width)),
            np.empty((size, width), np.complex128),
            np.empty(size),
        )

    @property
    def angles_deg(self) -> NDArray[np.float64]:
        """Degrees from broadside."""
        return self.table[:, 0]

    @property
    def std_deg(self) -> NDArray[np.float64]:
        """The standard deviation of each angle."""
        return self.table[:, 1]

    @property
    def snr_db(self) -> NDArray[np.float64]:
        """Each target's power over the noise power, per element."""
        return self.table[:, 2]

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[row] for row in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Estimate: ...

    @overload
    def __getitem__(self, index: slice) -> "Frame": ...

    def __getitem__(self, index: int | slice) -> "Estimate | Frame":
        """One snapshot's estimate, or a view of several."""
        if isinstance(index, slice):
            return Frame(
                self.counts[index],
                self.table[index],
                self.amplitudes[index],
                self.residual_db[index],
            )
        count = self.counts.item(index)
        table = self.table[index, :, :count]
        amplitudes = self.amplitudes[index, :count]
        return Estimate(table[0], table[1], amplitudes, table[2], self.residual_db.item(index))
