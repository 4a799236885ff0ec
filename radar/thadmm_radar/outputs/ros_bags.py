"""A ROS 2 bag in one MCAP file, with a sensor_msgs/msg/PointCloud2 for each frame."""

import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from thadmm.support.extras import require
from thadmm.support.growing import GrowingFile

TOPIC, FRAME_ID = "/radar/points", "radar"
# Each field of a point, under the name that ROS's tools know, and its column.
_FIELDS = {
    "x": "x_m",
    "y": "y_m",
    "z": "z_m",
    "intensity": "snr_db",
    "velocity": "velocity_mps",
    "azimuth_std_deg": "azimuth_std_deg",
    "elevation_std_deg": "elevation_std_deg",
}
_FLOAT32 = 7
_NUMBER_TYPES = "INT8", "UINT8", "INT16", "UINT16", "INT32", "UINT32", "FLOAT32", "FLOAT64"
# A bag carries the definition of its message, then those of the types inside it.
_DEFINITION = f"\n{'=' * 80}\n".join(
    "\n".join(lines)
    for lines in (
        [
            *("std_msgs/Header header", "uint32 height", "uint32 width"),
            *("sensor_msgs/PointField[] fields", "bool is_bigendian"),
            *("uint32 point_step", "uint32 row_step", "uint8[] data", "bool is_dense"),
        ],
        ["MSG: std_msgs/Header", "builtin_interfaces/Time stamp", "string frame_id"],
        ["MSG: builtin_interfaces/Time", "int32 sec", "uint32 nanosec"],
        [
            "MSG: sensor_msgs/PointField",
            *(f"uint8 {name}={code}" for code, name in enumerate(_NUMBER_TYPES, 1)),
            *("string name", "uint32 offset", "uint8 datatype", "uint32 count"),
        ],
    )
)
# The shortest end of a valid MCAP file: a Data End record, a footer with no index, and the magic.
_UNINDEXED_END = struct.pack("<BQ4xBQ20x", 0x0F, 4, 0x02, 20) + b"\x89MCAP0\r\n"


@contextmanager
def bag_writer(stream: IO[bytes]) -> Iterator[Callable[[float, Mapping[str, NDArray[Any]]], None]]:
    """Takes each frame's time in seconds, and its columns."""
    require("mcap_ros2", "a .mcap file")
    from mcap_ros2.writer import Writer

    if isinstance(stream, GrowingFile):  # No message waits in a chunk, and the bag always opens.
        bag, stream.trailer = Writer(stream, chunk_size=1), _UNINDEXED_END
    else:
        bag = Writer(stream)
    schema = bag.register_msgdef("sensor_msgs/msg/PointCloud2", _DEFINITION)
    fields = [
        {"name": name, "offset": 4 * place, "datatype": _FLOAT32, "count": 1}
        for place, name in enumerate(_FIELDS)
    ]

    def write(time_s: float, columns: Mapping[str, NDArray[Any]]) -> None:
        points = np.column_stack([columns[name] for name in _FIELDS.values()]).astype("<f4")
        nanoseconds = round(time_s * 1e9)
        stamp = dict(zip(("sec", "nanosec"), divmod(nanoseconds, 10**9), strict=True))
        message = {
            "header": {"stamp": stamp, "frame_id": FRAME_ID},
            "height": 1,
            "width": len(points),
            "fields": fields,
            "is_bigendian": False,
            "point_step": 4 * len(fields),
            "row_step": points.nbytes,
            "data": points.tobytes(),
            "is_dense": bool(np.isfinite(points[:, :3]).all()),
        }
        bag.write_message(TOPIC, schema, message, log_time=nanoseconds)

    yield write
    bag.finish()
