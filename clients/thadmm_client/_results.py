"""What the estimate calls return; the fields are those of `thadmm`'s own results."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Estimate:
    """The targets of one snapshot, strongest first, (K,) each. An undefined figure is NaN."""

    angles_deg: NDArray[np.float64]
    std_deg: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    snr_db: NDArray[np.float64]
    residual_db: float

    def __len__(self) -> int:
        return len(self.angles_deg)


@dataclass(frozen=True, eq=False)
class Frame:
    """The targets of B snapshots. Per-target fields are (B, K), padded with NaN."""

    counts: NDArray[np.int64]
    angles_deg: NDArray[np.float64]
    std_deg: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    snr_db: NDArray[np.float64]
    residual_db: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[row] for row in range(len(self)))

    @overload
    def __getitem__(self, row: int) -> Estimate: ...

    @overload
    def __getitem__(self, row: slice) -> "Frame": ...

    def __getitem__(self, row: int | slice) -> "Estimate | Frame":
        if isinstance(row, slice):
            return Frame(**{name: values[row] for name, values in vars(self).items()})
        used = row, slice(self.counts[row])
        fields = self.angles_deg, self.std_deg, self.amplitudes, self.snr_db
        angles, spreads, amplitudes, snr = (field[used] for field in fields)
        return Estimate(angles, spreads, amplitudes, snr, float(self.residual_db[row]))  # type: ignore[arg-type]
