"""Point clouds as CSV, .npz, .ply and ROS bags. Memory does not grow with the number of frames."""

import math
import os
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from thadmm.support.atomic import atomic_writer, naming
from thadmm.support.growing import GrowingFile, write_all
from thadmm_radar.outputs.ros_bags import bag_writer
from thadmm_radar.outputs.text import WORDS, lines
from thadmm_radar.points import Points
from thadmm_radar.profiles.waveform import as_number

# A format's writer takes each frame's time in seconds, and its columns.
Write = Callable[[float, Mapping[str, NDArray[Any]]], None]

# By a column's unit: a tenth of a millimetre, a hundredth of a degree, a microsecond.
_DECIMALS = {"frame": 0, "m": 4, "mps": 4, "deg": 2, "db": 1, "s": 6, "status": WORDS}
COLUMNS = {
    name: _DECIMALS[name.rpartition("_")[2]]
    for name in ("frame", *(field.name for field in fields(Points) if not field.kw_only))
}
_USUAL_COLUMNS = list(COLUMNS)[:10]
_RECORD = np.dtype([(name, {0: "<i8", WORDS: "<U9"}.get(d, "<f8")) for name, d in COLUMNS.items()])
_PLY = {
    "x_m": "float x",
    "y_m": "float y",
    "z_m": "float z",
    "velocity_mps": "float velocity_mps",
    "snr_db": "float snr_db",
    "frame": "int frame",
}
_BLOCK = 4096
# Ample for what a .npz or a .ply holds beside its points: 300 bytes a column, and a last disk block.
_HEADER_BYTES = 2**14
# Of a bag's frames, where nothing tells their period.
ASSUMED_PERIOD_MS = 100


def write_points(
    path: str | os.PathLike[str],
    frames: Iterable[tuple[int, Points]],
    *,
    all_columns: bool = False,
    frame_period_ms: float = 0.0,
) -> int:
    """Write a point cloud atomically, as .npz, .ply or .mcap by its suffix, and else as CSV.

    Parameters
    ----------
    path : str or path
        A .mcap is a ROS 2 bag, and needs the `ros` extra.
    frames : iterable of (int, Points)
        Each frame's number and points, as `enumerate(map(radar.points, capture))` gives them.
    all_columns : bool, default False
        Give a CSV the time and the error bars too. A .npz always has them.
    frame_period_ms : float, default 0
        The profile's, which times the frames whose points have no `time_s`. If it is 0, a bag's
        frames are 100 ms apart.

    Returns
    -------
    int
        The number of points.

    Examples
    --------
    >>> import numpy as np
    >>> one = Points.at(*np.array([[5.0], [0], [30], [0], [20]]), np.array(["ok"]))
    >>> write_points("cloud.ply", [(0, one), (1, one)])
    2
    """
    suffix = Path(path).suffix.lower()
    with (
        atomic_writer(path) as stream,
        cloud_writer(stream, suffix, all_columns, frame_period_ms) as cloud,
    ):
        for number, points in frames:
            cloud.write(number, points)
    return cloud.points


class Cloud:
    """Gives each frame its number and time on the way to a format's writer, and counts them."""

    def __init__(self, write: Write, frame_period_ms: float) -> None:
        self.points = self.frames = 0
        self._write = write
        self._period_s = as_number("frame_period_ms", frame_period_ms, 0, 1e7) / 1e3
        self._last = 0, 0.0  # The latest frame whose points told its time, and that time.

    def write(self, number: int, points: Points) -> None:
        """Add a frame, with or without points."""
        columns = {"frame": np.full(len(points), number)} | points.to_dict()
        time_s = points.frame_time_s
        if len(points) and math.isfinite(points.time_s[0]):
            time_s = float(points.time_s[0])
        if math.isfinite(time_s):
            self._last = number, time_s
        else:
            known, known_s = self._last
            period_s = self._period_s or (known and known_s / known) or ASSUMED_PERIOD_MS / 1e3
            time_s = known_s + (number - known) * period_s
            if self._period_s:
                columns["time_s"] = np.full(len(points), time_s)
        self._write(time_s, columns)
        self.points += len(points)
        self.frames += 1


@contextmanager
def cloud_writer(
    stream: IO[bytes], suffix: str, all_columns: bool, frame_period_ms: float
) -> Iterator[Cloud]:
    """The file is complete when the block ends without an error. CSV is flushed frame by frame."""
    names = list(COLUMNS) if all_columns else _USUAL_COLUMNS
    with BY_SUFFIX[suffix](stream) if suffix in BY_SUFFIX else _csv_writer(stream, names) as write:
        yield Cloud(write, frame_period_ms)


@contextmanager
def _csv_writer(stream: IO[bytes], names: Sequence[str]) -> Iterator[Write]:
    """A header, then a line per point. What is not defined is empty."""
    decimals = [COLUMNS[name] for name in names]

    def write(_time_s: float, columns: Mapping[str, NDArray[Any]]) -> None:
        stream.write(lines([columns[name] for name in names], decimals, ",", ""))
        stream.flush()

    stream.write(f"{','.join(names)}\n".encode())
    write(0, dict.fromkeys(names, np.empty(0)))  # The first frame need not wait for the kernel.
    yield write


class _Spool:
    """The whole frames of a format that can only be written to `stream` at the end.

    A growing file reserves their room as they come, so that they fit even if the disk fills.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._growing = stream if isinstance(stream, GrowingFile) else None
        self._file, self.size = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
        if self._growing:
            self._growing.reserve(bytes(_HEADER_BYTES))

    def add(self, data: bytes) -> None:
        if self._growing:
            self._growing.reserve(data)
        with naming(tempfile.gettempdir()):
            write_all(self._file, data)
        self.size += len(data)

    def blocks(self) -> Iterator[bytes]:
        if self._growing:
            self._growing.release()
        self._file.seek(0)
        step = _BLOCK * _RECORD.itemsize
        return (self._file.read(min(step, self.size - at)) for at in range(0, self.size, step))

    def close(self) -> None:
        self._file.close()


@contextmanager
def _ply_writer(stream: IO[bytes]) -> Iterator[Write]:
    count, decimals = 0, [COLUMNS[name] for name in _PLY]

    def write(_time_s: float, columns: Mapping[str, NDArray[Any]]) -> None:
        nonlocal count
        spool.add(lines([columns[name] for name in _PLY], decimals, " ", "nan"))
        count += len(columns["frame"])

    with closing(_Spool(stream)) as spool:  # The header needs the number of points.
        write(0, dict.fromkeys(_PLY, np.empty(0)))
        yield write
        properties = "".join(f"property {entry}\n" for entry in _PLY.values())
        stream.write(
            f"ply\nformat ascii 1.0\nelement vertex {count}\n{properties}end_header\n".encode()
        )
        stream.writelines(spool.blocks())


@contextmanager
def _npz_writer(stream: IO[bytes]) -> Iterator[Write]:
    def write(_time_s: float, columns: Mapping[str, NDArray[Any]]) -> None:
        records = np.empty(len(columns["frame"]), _RECORD)
        for name in COLUMNS:
            records[name] = columns[name]
        spool.add(records.tobytes())

    with closing(_Spool(stream)) as spool:
        yield write
        count = spool.size // _RECORD.itemsize
        with zipfile.ZipFile(stream, "w") as archive:
            for name in COLUMNS:
                header = {"descr": _RECORD[name].str, "fortran_order": False, "shape": (count,)}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for block in spool.blocks():
                        member.write(np.frombuffer(block, _RECORD)[name].tobytes())


BY_SUFFIX = {".npz": _npz_writer, ".ply": _ply_writer, ".mcap": bag_writer}
