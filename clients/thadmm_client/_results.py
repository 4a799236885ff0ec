"""What the estimate calls return; the fields are those of `thadmm`'s own results."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

STATUSES = "ok", "noise", "crowded", "undecided"

_WHY_EMPTY = {
    "ok": "every target lies outside the field of view; see fov_deg, elevation_fov_deg and spacing",
    "noise": "the snapshot holds nothing but noise",
    "crowded": "the snapshot holds more than noise, but no target in view stands out; "
    "check noise_power, the model and the calibration",
    "undecided": "nothing stood out, which may be noise or a crowd; "
    "give noise_power or snr_at_least_db to tell",
}
_PER_TARGET = "angles_deg", "std_deg", "amplitudes", "snr_db", "elevations_deg", "elevation_std_deg"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The K targets of one snapshot, strongest first. A figure that is not defined is NaN.

    Attributes
    ----------
    angles_deg : ndarray of shape (K,)
        Degrees from straight ahead; the azimuth for a planar model.
    std_deg : ndarray of shape (K,)
        The standard deviation of each angle, in degrees.
    amplitudes : complex ndarray of shape (K,)
        In the input's units, with the phase at position 0.
    snr_db : ndarray of shape (K,)
        Each target's power over the noise power, per element.
    residual_db : float
        The energy that the targets leave unexplained, relative to the input.
    status : {"ok", "noise", "crowded", "undecided"}
        "ok": the targets explain the snapshot. "noise": it holds nothing else. "crowded": more is
        left than noise and array error explain. "undecided": nothing stood out, which without a
        noise level may be noise or a crowd.
    elevations_deg, elevation_std_deg : ndarray of shape (K,) or None
        Each target's elevation and its standard deviation, in degrees; None for a linear model.

    Examples
    --------
    >>> from thadmm_client import Client
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     found = client.estimate([0] * 8, model="ula8")
    >>> len(found), found.status
    (0, 'noise')
    """

    angles_deg: NDArray[np.float64]
    std_deg: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    snr_db: NDArray[np.float64]
    residual_db: float
    status: str = "ok"
    elevations_deg: NDArray[np.float64] | None = None
    elevation_std_deg: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.angles_deg)

    @property
    def why_empty(self) -> str | None:
        """Why there are no targets, in words; None if there are some."""
        if len(self):
            return None
        if math.isnan(self.residual_db):
            return "every sample is zero"
        return _WHY_EMPTY.get(self.status, self.status)


@dataclass(frozen=True, eq=False)
class Frame:
    """The targets of B snapshots. An index gives one `Estimate`, and a slice a `Frame`.

    Attributes
    ----------
    counts : int ndarray of shape (B,)
        The number of targets in each snapshot.
    angles_deg, std_deg, amplitudes, snr_db : ndarray of shape (B, K)
        As in `Estimate`; a row is padded with NaN after its count.
    residual_db : ndarray of shape (B,)
        As in `Estimate`.
    status_codes : int ndarray of shape (B,)
        Each snapshot's status, as its index in `STATUSES`; `status` gives the words.
    elevations_deg, elevation_std_deg : ndarray of shape (B, K) or None
        None for a linear model.

    Examples
    --------
    >>> from thadmm_client import Client
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     frame = client.estimate_batch([[1] * 8, [0] * 8], model="ula8")
    >>> frame.counts.tolist(), frame.status.tolist()
    ([1, 0], ['ok', 'noise'])
    """

    counts: NDArray[np.int64]
    angles_deg: NDArray[np.float64]
    std_deg: NDArray[np.float64]
    amplitudes: NDArray[np.complex128]
    snr_db: NDArray[np.float64]
    residual_db: NDArray[np.float64]
    status_codes: NDArray[np.int64] = None  # type: ignore[assignment]
    elevations_deg: NDArray[np.float64] | None = None
    elevation_std_deg: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        if self.status_codes is None:
            object.__setattr__(self, "status_codes", unstated_status(self.counts))

    @property
    def status(self) -> NDArray[np.str_]:
        """Each snapshot's status as a word, of shape (B,)."""
        return np.array(STATUSES)[self.status_codes]

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[row] for row in range(len(self)))

    @overload
    def __getitem__(self, row: int) -> Estimate: ...

    @overload
    def __getitem__(self, row: slice) -> "Frame": ...

    def __getitem__(self, row: int | slice) -> "Estimate | Frame":
        fields = {name: values for name, values in vars(self).items() if values is not None}
        if isinstance(row, slice):
            return Frame(**{name: values[row] for name, values in fields.items()})
        used = row, slice(self.counts[row])
        return Estimate(
            residual_db=float(self.residual_db[row]),
            status=STATUSES[self.status_codes[row]],
            **{name: fields[name][used] for name in _PER_TARGET if name in fields},
        )


def unstated_status(counts: Any) -> NDArray[np.int64]:
    """The codes for a service that sends none. It knows no noise level, so empty is undecided."""
    return np.where(counts, STATUSES.index("ok"), STATUSES.index("undecided")).astype(np.int64)
