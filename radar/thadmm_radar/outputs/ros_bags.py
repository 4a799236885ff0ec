"""A ROS 2 bag in one MCAP file: the points, the radar's mount and its own velocity."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from thadmm import InputError
from thadmm.support.extras import require
from thadmm.support.growing import GrowingFile
from thadmm_radar.ego import EgoVelocity
from thadmm_radar.mount import Mount, rotation
from thadmm_radar.outputs.frames import LAST_STAMP_S, CloudFrame, Write
from thadmm_radar.points import status_codes

Message = dict[str, Any]

_CLOUD, _TRANSFORMS = "sensor_msgs/PointCloud2", "tf2_msgs/TFMessage"
_TWIST = "geometry_msgs/TwistWithCovarianceStamped"
_FLOAT32 = 7
_NUMBER_TYPES = "INT8", "UINT8", "INT16", "UINT16", "INT32", "UINT32", "FLOAT32", "FLOAT64"
# The fields of ROS's types. A bag carries the definitions of its messages, and of the types in them.
_TYPES = {
    _CLOUD: "std_msgs/Header header, uint32 height, uint32 width, sensor_msgs/PointField[] fields, "
    "bool is_bigendian, uint32 point_step, uint32 row_step, uint8[] data, bool is_dense",
    _TRANSFORMS: "geometry_msgs/TransformStamped[] transforms",
    _TWIST: "std_msgs/Header header, geometry_msgs/TwistWithCovariance twist",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "sensor_msgs/PointField": "".join(f"uint8 {x}={n}, " for n, x in enumerate(_NUMBER_TYPES, 1))
    + "string name, uint32 offset, uint8 datatype, uint32 count",
    "geometry_msgs/TransformStamped": "std_msgs/Header header, string child_frame_id, "
    "geometry_msgs/Transform transform",
    "geometry_msgs/Transform": "geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation",
    "geometry_msgs/TwistWithCovariance": "geometry_msgs/Twist twist, float64[36] covariance",
    "geometry_msgs/Twist": "geometry_msgs/Vector3 linear, geometry_msgs/Vector3 angular",
    "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
    "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
}
# What `ros2 bag play` offers a topic with: reliable, keeping the last 10, with no time limits. The
# policies are numbers, which is how Humble writes them and how later releases read a bare .mcap.
_QOS = """\
- history: 1
  depth: 10
  reliability: 1
  durability: {}
  deadline: {{sec: 0, nsec: 0}}
  lifespan: {{sec: 0, nsec: 0}}
  liveliness: 1
  liveliness_lease_duration: {{sec: 0, nsec: 0}}
  avoid_ros_namespace_conventions: false
"""
_TRANSIENT_LOCAL, _VOLATILE = 1, 2
# Each field of a point after x, y and z, under the name that ROS's tools know, and its column.
_FIELDS = {
    "intensity": "snr_db",
    "velocity": "velocity_mps",
    "azimuth_std_deg": "azimuth_std_deg",
    "elevation_std_deg": "elevation_std_deg",
}
# Of what is not measured. Chosen so that a filter ignores it, and yet can invert the covariance.
_UNKNOWN_VARIANCE = 1e6
# The shortest end of a valid MCAP file: a Data End record, a footer with no index, and the magic.
_UNINDEXED_END = struct.pack("<BQ4xBQ20x", 0x0F, 4, 0x02, 20) + b"\x89MCAP0\r\n"


@dataclass(frozen=True)
class BagNames:
    """The points' topic, and the coordinate frames of the radar and of its carrier."""

    topic: str = "/radar/points"
    frame_id: str = "radar"
    parent_frame: str = "base_link"

    def __post_init__(self) -> None:
        object.__setattr__(self, "topic", topic := f"/{self.topic}".replace("//", "/", 1))
        if not re.fullmatch(r"(/[A-Za-z_]\w*)+", topic, re.ASCII):
            raise InputError(
                "`topic` must be a ROS name such as /front/points, whose parts hold letters, "
                f"digits and _ and begin with no digit; not {topic!r:.60}"
            )
        if topic in ("/tf", "/tf_static", self.ego_topic):
            raise InputError(f"`topic` cannot be {topic}, which carries other messages")
        for option in "frame_id", "parent_frame":
            name = getattr(self, option)
            if not (isinstance(name, str) and re.fullmatch(r"(?!/)[!-~]+", name)):
                raise InputError(
                    f"`{option}` must be a name such as front_radar, in ASCII, with no space and "
                    f"no / at its start; not {name!r:.60}"
                )

    @property
    def ego_topic(self) -> str:
        """Beside the points' topic."""
        return f"{self.topic.rpartition('/')[0]}/ego_velocity"


@contextmanager
def bag_writer(stream: IO[bytes], names: BagNames, *, ego: bool) -> Iterator[Write]:
    """A cloud for each frame, and with `ego` a twist. The points' mount comes before them."""
    require("mcap_ros2", "a .mcap file")
    from mcap.writer import Writer

    if isinstance(stream, GrowingFile):  # No message waits in a chunk, and the bag always opens.
        bag, stream.trailer = Writer(stream, chunk_size=1), _UNINDEXED_END
    else:
        bag = Writer(stream)
    bag.start(profile="ros2")
    clouds, mount = _channel(bag, names.topic, _CLOUD, _VOLATILE), None
    twists = _channel(bag, names.ego_topic, _TWIST, _VOLATILE) if ego else None
    transforms: Callable[[int, Message], None] | None = None

    def write(frame: CloudFrame) -> None:
        nonlocal mount, transforms
        seconds, nanoseconds = divmod(stamp_ns := frame.stamp_ns, 10**9)
        if not 0 <= seconds <= LAST_STAMP_S:
            raise InputError(f"a bag's times lie from 1970 to January 2038, unlike {seconds:,} s")
        header = {"stamp": {"sec": seconds, "nanosec": nanoseconds}, "frame_id": names.frame_id}
        if frame.points.mount not in (None, mount):
            mount = frame.points.mount
            transforms = transforms or _channel(bag, "/tf_static", _TRANSFORMS, _TRANSIENT_LOCAL)
            transforms(stamp_ns, _transforms(header, mount, names))
        clouds(stamp_ns, {"header": header, **_cloud(frame)})
        if twists and frame.ego:
            twists(stamp_ns, {"header": header, "twist": _twist(frame.ego)})

    yield write
    bag.finish()


def _channel(bag: Any, topic: str, kind: str, durability: int) -> Callable[[int, Message], None]:
    """What writes a message to a new topic. The library's own ROS 2 writer can state no QoS."""
    from mcap_ros2.writer import serialize_dynamic  # type: ignore[attr-defined]

    parts = [kind]
    for part in parts:  # It grows by the types that each one holds.
        parts += [
            one for one in dict.fromkeys(re.findall(r"\w+/\w+", _TYPES[part])) if one not in parts
        ]
    sections = (f"MSG: {part}, " * (part != kind) + _TYPES[part] for part in parts)
    definition = f", {'=' * 80}, ".join(sections).replace(", ", "\n")
    name = kind.replace("/", "/msg/")
    encode = serialize_dynamic(name, definition)[name]
    schema = bag.register_schema(name, "ros2msg", definition.encode())
    qos = {"offered_qos_profiles": _QOS.format(durability)}
    channel = bag.register_channel(topic, "cdr", schema, qos)
    return lambda stamp_ns, message: bag.add_message(channel, stamp_ns, encode(message), stamp_ns)


def _cloud(frame: CloudFrame) -> Message:
    places = np.column_stack([frame.columns[f"{axis}_m"] for axis in "xyz"])
    if mount := frame.points.mount:
        places = (places - mount[:3]) @ rotation(mount).as_matrix()
    fields = dict(zip("xyz", places.T, strict=True))
    fields |= {name: frame.columns[column] for name, column in _FIELDS.items()}
    fields["status"] = status_codes(frame.points.status)
    if frame.ego:
        fields["moving"] = frame.ego.moving
    points = np.column_stack(list(fields.values())).astype("<f4")
    return {
        "height": 1,
        "width": len(points),
        "fields": [
            {"name": name, "offset": 4 * place, "datatype": _FLOAT32, "count": 1}
            for place, name in enumerate(fields)
        ],
        "is_bigendian": False,
        "point_step": 4 * len(fields),
        "row_step": points.nbytes,
        "data": points.tobytes(),
        "is_dense": bool(np.isfinite(points[:, :3]).all()),
    }


def _transforms(header: Message, mount: Mount, names: BagNames) -> Message:
    if names.frame_id == names.parent_frame:
        raise InputError(f"`frame_id` and `parent_frame` must differ; both are {names.frame_id}")
    stamped = {
        "header": header | {"frame_id": names.parent_frame},
        "child_frame_id": names.frame_id,
        "transform": {"translation": _xyz(mount[:3]), "rotation": _xyz(rotation(mount).as_quat())},
    }
    return {"transforms": [stamped]}


def _twist(ego: EgoVelocity) -> Message:
    """A lone NaN would spread to the other axes when a filter rotates the vector, so it is 0."""
    linear = ego.velocity_mps if np.isnan(ego.velocity_mps[0]) else np.nan_to_num(ego.velocity_mps)
    variances = np.nan_to_num([*ego.std_mps**2, *[np.nan] * 3], nan=_UNKNOWN_VARIANCE)
    return {
        "twist": {"linear": _xyz(linear), "angular": _xyz([0, 0, 0])},
        "covariance": np.diag(variances).ravel().tolist(),
    }


def _xyz(values: Any) -> Message:
    return dict(zip("xyzw", map(float, values), strict=False))
