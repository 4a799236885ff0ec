"""A point cloud."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm_radar.columns import Columns

# Each status, and its code in a bag or a .ply. The codes continue those of the estimator's statuses.
STATUS_CODES = {"ok": 0, "crowded": 2, "uncertain": 4, "multipath": 5, "image": 6}


def status_codes(statuses: NDArray[np.str_]) -> NDArray[np.int32]:
    """The code of each status, and -1 for one of a user's own."""
    return np.array([STATUS_CODES.get(status, -1) for status in statuses.tolist()], np.int32)


@dataclass(frozen=True, eq=False)
class Points(Columns):
    """The points of one frame, by range. Each attribute but the last two has one entry per point.

    Attributes
    ----------
    range_m : ndarray
        At the middle of the frame.
    velocity_mps : ndarray
        Positive away from the radar. NaN if a frame has only one loop.
    azimuth_deg, elevation_deg : ndarray
        Positive to the left, and upwards. Elevation is NaN where the antennas make one row.
    x_m, y_m, z_m : ndarray
        Ahead, to the left and up, as in ROS: in the carrier's axes if there is a `mount`, and else
        in the radar's. Where the elevation is NaN, a point is put in the radar's own plane.
    snr_db : ndarray
        The point's power over the noise, per channel, after both FFTs.
    status : ndarray of str
        "ok": the point can be trusted by itself. "crowded": its cell holds more than its points
        explain. "uncertain": it shares a cell and its error bars are wide, or it lies at the edge
        of the view. With `keep_ghosts` also "multipath": its echo went out one way and came back
        another; and "image": it is the mirror image of a strong echo.
    time_s : ndarray
        When the point's frame began, after frame 0. NaN unless a `Pipeline` knows the period.
    azimuth_std_deg, elevation_std_deg : ndarray
        The standard deviation of each angle.
    frame_time_s : float
        The frame's own time, which a frame with no points has too. It is no column.
    mount : tuple of 6 floats, or None
        That of the `Radar`. Range, velocity and angles are the radar's own, with or without it.

    Examples
    --------
    >>> from thadmm_radar import Radar, Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> cube = next(simulate_frames(profile, [Target(3.0), Target(6.0, 2.0, 30)]))
    >>> points = Radar(profile).points(cube)
    >>> points[points.velocity_mps > 1].y_m.round(1)
    array([3.])
    """

    range_m: NDArray[np.float64]
    velocity_mps: NDArray[np.float64]
    azimuth_deg: NDArray[np.float64]
    elevation_deg: NDArray[np.float64]
    x_m: NDArray[np.float64]
    y_m: NDArray[np.float64]
    z_m: NDArray[np.float64]
    snr_db: NDArray[np.float64]
    status: NDArray[np.str_]
    time_s: NDArray[np.float64] = None  # type: ignore[assignment]
    azimuth_std_deg: NDArray[np.float64] = None  # type: ignore[assignment]
    elevation_std_deg: NDArray[np.float64] = None  # type: ignore[assignment]
    frame_time_s: float = field(default=np.nan, kw_only=True)
    mount: tuple[float, ...] | None = field(default=None, kw_only=True)

    _of_all_rows = ("frame_time_s", "mount")

    def __post_init__(self) -> None:
        self._fill(np.nan)

    @classmethod
    def at(
        cls,
        range_m: NDArray[np.float64],
        velocity_mps: NDArray[np.float64],
        azimuth_deg: NDArray[np.float64],
        elevation_deg: NDArray[np.float64],
        snr_db: NDArray[np.float64],
        status: NDArray[np.str_],
        **more: Any,
    ) -> "Points":
        """Points whose x, y and z follow from `range_m`, `azimuth_deg` and `elevation_deg`.

        These have shape (points,), like `velocity_mps`, `snr_db` and `status`. The later
        columns go by keyword.
        """
        azimuth = np.radians(azimuth_deg)
        elevation = np.radians(np.where(np.isnan(elevation_deg), 0, elevation_deg))
        level = range_m * np.cos(elevation)
        x, y, z = level * np.cos(azimuth), level * np.sin(azimuth), range_m * np.sin(elevation)
        return cls(
            range_m, velocity_mps, azimuth_deg, elevation_deg, x, y, z, snr_db, status, **more
        )

    def to_dict(self) -> dict[str, NDArray[Any]]:
        """The columns by name, as `pandas.DataFrame` takes them."""
        return self._columns()
