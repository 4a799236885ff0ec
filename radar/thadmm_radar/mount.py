"""Where a radar sits on its carrier, in the conventions of ROS (REP 103)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm_radar.antennas import Antennas
from thadmm_radar.points import Points

# x, y and z in metres; then roll, pitch and yaw in degrees, about the carrier's fixed x, y and z axes.
Mount = tuple[float, ...]


class Placement:
    """Takes points into the carrier's axes, and leaves out those beyond the limits in height."""

    def __init__(
        self, mount: Sequence[float] | None, min_z_m: float | None, max_z_m: float | None
    ) -> None:
        self.mount = None if mount is None else _checked(mount)
        self.limited = min_z_m is not None or max_z_m is not None
        low = self._low = -math.inf if min_z_m is None else min_z_m
        high = self._high = math.inf if max_z_m is None else max_z_m
        if not (isinstance(low, Real) and isinstance(high, Real) and low < high):
            raise InputError(f"`min_z_m` must be under `max_z_m`, not {low} and {high}")

    def __call__(self, points: Points) -> Points:
        """From `points` in the radar's own axes."""
        if self.mount:
            own = np.column_stack([points.x_m, points.y_m, points.z_m])
            x, y, z = (own @ rotation(self.mount).as_matrix().T + self.mount[:3]).T
            points = replace(points, x_m=x, y_m=y, z_m=z, mount=self.mount)
        if self.limited:
            points = points[(points.z_m >= self._low) & (points.z_m <= self._high)]
        return points

    def notes(self, antennas: Antennas, live: NDArray[np.bool_]) -> list[str]:
        """On a profile's `sensorPosition` that is not applied, and on heights that are not measured."""
        notes = []
        if (position := antennas.profile.sensor_position) and any(position) and not self.mount:
            # TI's tilts are positive to the right and down (its gtrack.h, and its visualizer).
            height, right, down = position
            same = f"0,0,{height:g},0,{down:g},{0 - right:g}"
            notes.append(
                f"the profile's sensorPosition is not applied; it amounts to `mount={same}`"
            )
        level = np.ptp((antennas.tx_m + antennas.rx_m)[live, 1]) == 0
        if level and (self.limited or any((self.mount or ())[3:5])):
            notes.append(
                "these antennas lie in one row and measure no elevation, so every point is put in "
                "the radar's own plane; the mount's pitch tilts that plane, but z is no measured "
                "height, and limits in height cannot tell the floor from an obstacle"
            )
        return notes


def _checked(mount: Any) -> Mount:
    try:
        values = np.asarray(mount, np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (6,) or not np.isfinite(values).all():
        raise InputError(
            "`mount` must be six numbers: x, y and z in metres, then roll, pitch and yaw in "
            f"degrees; not {mount!r:.60}"
        )
    return tuple(values.tolist())


@lru_cache(maxsize=16)
def rotation(mount: Mount) -> Any:
    """SciPy's `Rotation` from the radar's axes to the carrier's."""
    from scipy.spatial.transform import Rotation  # Slow to import, and most radars have no mount.

    return Rotation.from_euler("xyz", mount[3:], degrees=True)
