"""From each frame's points to the writer of a format, with their times and the radar's velocity."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.support.atomic import atomic_writer
from thadmm_radar.ego import ego_velocity
from thadmm_radar.outputs.frames import LONGEST_PERIOD_MS, CloudFrame, FrameClock, Write, start_ns
from thadmm_radar.outputs.ros_bags import BagNames, bag_writer
from thadmm_radar.outputs.tables import csv_writer, npz_writer, ply_writer
from thadmm_radar.outputs.text import lines
from thadmm_radar.points import Points
from thadmm_radar.profiles.waveform import as_number

# Any other file is CSV.
SUFFIXES = ".npz", ".ply", ".mcap"
_EGO_HEADER = b"frame,time_s,vx_mps,vy_mps,vz_mps,vx_std_mps,vy_std_mps,vz_std_mps\n"
_EGO_DECIMALS = 0, 6, 4, 4, 4, 4, 4, 4


def write_points(
    path: str | os.PathLike[str],
    frames: Iterable[tuple[int, Points]],
    *,
    all_columns: bool = False,
    frame_period_ms: float = 0.0,
    start_time: float | str | datetime | None = None,
    ego: str | os.PathLike[str] | None = None,
    topic: str = BagNames.topic,
    frame_id: str = BagNames.frame_id,
    parent_frame: str = BagNames.parent_frame,
) -> int:
    """Write a point cloud atomically, as .npz, .ply or .mcap by its suffix, and else as CSV.

    Parameters
    ----------
    path : str or path
        A .mcap is a ROS 2 bag, and needs the `ros` extra. Its points are in the radar's own axes,
        and their `mount` is on /tf_static.
    frames : iterable of (int, Points)
        Each frame's number and points, as `enumerate(map(radar.points, capture))` gives them.
    all_columns : bool, default False
        Give a CSV all the columns that a .npz has: also the time, the error bars, and those that a
        subclass of `Points` adds, if they hold a real number, a boolean or a text for each point.
        Text that a spreadsheet would take for a formula gets an apostrophe before it.
    frame_period_ms : float, default 0
        The profile's, which times the frames that tell no time. If it is 0, they are 100 ms apart
        in a bag, or with a `start_time`.
    start_time : float, str or datetime, optional
        The time of frame 0, which is added to every time: "now", seconds since 1970, or ISO 8601.
    ego : str or path, optional
        A CSV for each frame's `ego_velocity`. The points then gain the column `moving`, and a bag
        gains the topic `ego_velocity` beside theirs. The radar must not have `remove_static`.
    topic, frame_id, parent_frame : str, default "/radar/points", "radar" and "base_link"
        In a bag: the points' topic, and the coordinate frames of the radar and of its carrier.

    Returns
    -------
    int
        The number of points.

    Raises
    ------
    InputError
        If a name or a time does not suit ROS, or the frames differ in their columns.

    Examples
    --------
    >>> import numpy as np
    >>> one = Points.at(*np.array([[5.0], [0], [30], [0], [20]]), np.array(["ok"]))
    >>> write_points("cloud.ply", [(0, one), (1, one)])
    2
    """
    if ego and os.path.realpath(ego) == os.path.realpath(path):
        raise InputError(f"`ego` must name another file than the cloud's, not {os.fspath(ego)}")
    with ExitStack() as stack:
        writer = cloud_writer(
            stack.enter_context(atomic_writer(path)),
            Path(path).suffix.lower(),
            all_columns,
            frame_period_ms,
            start_time=start_time,
            ego=stack.enter_context(atomic_writer(ego)) if ego else None,
            names=BagNames(topic, frame_id, parent_frame),
        )
        cloud = stack.enter_context(writer)
        for number, points in frames:
            cloud.write(number, points)
    return cloud.points


class Cloud:
    """Takes frames to a format's writer. It counts them, their points, and those `without_ego`."""

    def __init__(
        self, write: Write, frame_period_ms: float, start: int | None, ego: IO[bytes] | None
    ) -> None:
        self.points = self.frames = self.without_ego = 0
        self._write, self._ego, self._start_ns = write, ego, start or 0
        self._clock = FrameClock(
            as_number("frame_period_ms", frame_period_ms, 0, LONGEST_PERIOD_MS)
        )
        self._timed = bool(frame_period_ms) or start is not None
        # Empty frames with no time wait at the start, since the first points may tell the time of day.
        self._waiting: list[tuple[int, Points]] | None = []
        if ego:
            ego.write(_EGO_HEADER)

    def write(self, number: int, points: Points) -> None:
        """Add a frame, with or without points."""
        own = len(points) and math.isfinite(points.time_s[0])
        time_s = float(points.time_s[0] if own else points.frame_time_s)
        if told := math.isfinite(time_s):
            self._clock.set(number, time_s)
        if told or len(points) or self._waiting is None:
            self.flush()
            self._send(number, points, told)
        else:
            self._waiting.append((number, points))
        self.points += len(points)
        self.frames += 1

    def flush(self) -> None:
        """Write the frames that wait."""
        waiting, self._waiting = self._waiting or [], None
        for number, points in waiting:
            self._send(number, points, told=False)

    def _send(self, number: int, points: Points, told: bool) -> None:
        after_s, count = self._clock.time_s(number), len(points)
        known_s = after_s if told or self._timed else math.nan
        columns = {"frame": np.full(count, number)} | _plain_columns(points)
        times_s = np.where(np.isnan(points.time_s), known_s, points.time_s)
        columns["time_s"] = times_s + self._start_ns / 1e9
        ego = ego_velocity(points) if self._ego else None
        if self._ego and ego:
            columns["moving"] = ego.moving
            self.without_ego += math.isnan(ego.velocity_mps[0])
            row = [number, known_s + self._start_ns / 1e9, *ego.velocity_mps, *ego.std_mps]
            self._ego.write(lines(list(np.array(row)[:, None]), _EGO_DECIMALS, ",", ""))
        self._write(CloudFrame(self._start_ns + round(after_s * 1e9), points, columns, ego))


def _plain_columns(points: Points) -> dict[str, NDArray[Any]]:
    """Those that hold one real number, boolean or text for each point."""
    columns = {}
    for name, given in points.to_dict().items():
        values = np.asarray(given, None if isinstance(given, np.ndarray) else object)
        if values.dtype.kind in "OT" and values.ndim == 1 and all(map(np.isscalar, values)):
            values = np.array(values.tolist()) if len(values) else np.empty(0, str)
        if values.shape == (len(points),) and values.dtype.kind in "biufU":
            columns[name] = values
    return columns


@contextmanager
def cloud_writer(
    stream: IO[bytes],
    suffix: str,
    all_columns: bool,
    frame_period_ms: float,
    *,
    start_time: float | str | datetime | None = None,
    ego: IO[bytes] | None = None,
    names: BagNames | None = None,
) -> Iterator[Cloud]:
    """The files are complete when the block ends without an error."""
    start = None if start_time is None else start_ns(start_time)
    if suffix == ".mcap":
        writer = bag_writer(stream, names or BagNames(), ego=ego is not None)
    elif suffix in SUFFIXES:
        writer = npz_writer(stream) if suffix == ".npz" else ply_writer(stream)
    else:
        writer = csv_writer(stream, all_columns)
    lines([np.empty(0)], [0], ",", "")  # The first frame need not wait for the kernel.
    with writer as write:
        yield (cloud := Cloud(write, frame_period_ms, start, ego))
        cloud.flush()
