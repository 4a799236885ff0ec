"""A mounted radar and its maps, from the command line. rosbags shares no code with the bag's writer."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from tests.radar import scenes, stand_ins, wire
from thadmm_radar import Live

P = scenes.chirps()
ANGLES = np.c_[np.linspace(-50, 50, 9), np.resize([-15, 5, 15], 9)]
# The radar drives ahead at 1 m/s, and the last target walks.
TARGETS = [
    *((1 + n / 2, -np.cos(np.radians(a)).prod(), *a, 400) for n, a in enumerate(ANGLES)),
    (6.0, 1.5, 0, 0, 400),
]
BYTES = scenes.words([scenes.cube("iwr6843isk", P, t, seed=1) for t in (TARGETS, [], TARGETS)])
SETUP = "-c a.cfg -b iwr6843isk --no-self-calibrate"
RUN = f"points a.bin {SETUP}"


@pytest.fixture(autouse=True)
def files(thadmm):
    Path("a.cfg").write_text(scenes.cfg(P))
    Path("a.bin").write_bytes(BYTES)


def read_bag(path):
    """By topic: the durability, and the messages as Jazzy's own types read them."""
    standard, topics = get_typestore(Stores.ROS2_JAZZY), {}
    with AnyReader([Path(path)]) as bag:
        for one in bag.connections:
            assert bag.typestore.hash_rihs01(one.msgtype) == standard.hash_rihs01(one.msgtype)
            (qos,) = one.ext.offered_qos_profiles
            assert (qos.reliability.name, qos.history.name) == ("RELIABLE", "KEEP_LAST")
            messages = [
                standard.deserialize_cdr(raw, one.msgtype) for *_, raw in bag.messages([one])
            ]
            topics[one.topic] = qos.durability.name, messages
    return topics


def table(cloud):
    return pd.DataFrame(cloud.data.view([(field.name, "<f4") for field in cloud.fields]))


@pytest.mark.parametrize(
    ("mount", "carrier"),
    [
        ("-1,2,3,0,0,0", lambda x, y, z: (x - 1, y + 2, z + 3)),
        ("0,0,0,0,0,90", lambda x, y, z: (-y, x, z)),
        ("0,0,2,0,90,0", lambda x, y, z: (z, y, 2 - x)),
        ("0,0,0,90,0,0", lambda x, y, z: (x, -z, y)),
        ("0,0,0,90,90,90", lambda x, y, z: (z, y, -x)),
    ],
)
def test_a_mount_has_the_order_and_signs_of_ros(thadmm, mount, carrier):
    thadmm(f"{RUN} -o own.csv")
    thadmm(f"{RUN} -o on.csv --mount {mount}")
    own, on, xyz = pd.read_csv("own.csv"), pd.read_csv("on.csv"), ["x_m", "y_m", "z_m"]
    np.testing.assert_allclose(on[xyz].T, carrier(*own[xyz].to_numpy().T), atol=2e-4)
    pd.testing.assert_frame_equal(on.drop(columns=xyz), own.drop(columns=xyz))


def test_a_bag_has_the_radars_points_and_the_transform_to_the_carriers(thadmm):
    flags = "--mount 0.3,-0.1,0.5,5,10,40 --min-z-m -1 --max-z-m 0.9 --ego ego.csv"
    flags += " --start-time 2025-03-01T13:00:00.25+01:00"
    thadmm(f"{RUN} -o a.csv --all-columns --plot a.png {flags}")
    assert "velocity in 2 of 3 frames" in thadmm.err
    thadmm(f"{RUN} -o a.mcap {flags} --topic front/cloud --frame-id front --parent-frame body")
    cloud, ego, topics = pd.read_csv("a.csv"), pd.read_csv("ego.csv"), read_bag("a.mcap")
    assert 10 <= len(cloud) < 20
    assert cloud.z_m.between(-1, 0.9).all()
    assert {topic: (kind, len(all_)) for topic, (kind, all_) in topics.items()} == {
        "/front/cloud": ("VOLATILE", 3),
        "/front/ego_velocity": ("VOLATILE", 3),
        "/tf_static": ("TRANSIENT_LOCAL", 1),
    }
    clouds, twists = topics["/front/cloud"][1], topics["/front/ego_velocity"][1]
    for messages in clouds, twists:
        heads = [(x.header.frame_id, x.header.stamp.sec, x.header.stamp.nanosec) for x in messages]
        assert heads == [("front", 1740830400, ms * 10**6) for ms in (250, 350, 450)]
    assert (ego.time_s - 1740830400).round(5).tolist() == [0.25, 0.35, 0.45]
    assert set(cloud.time_s) == set(ego.time_s[[0, 2]])

    (stamped,) = topics["/tf_static"][1][0].transforms
    assert (stamped.header.frame_id, stamped.child_frame_id) == ("body", "front")
    q, t = stamped.transform.rotation, stamped.transform.translation
    points = pd.concat(map(table, clouds))
    own, axis = points[["x", "y", "z"]].to_numpy(), [q.x, q.y, q.z]
    turned = own + 2 * np.cross(axis, np.cross(axis, own) + q.w * own)
    np.testing.assert_allclose(
        turned + np.r_[t.x, t.y, t.z], cloud[["x_m", "y_m", "z_m"]], atol=1e-4
    )
    assert points.moving.tolist() == cloud.moving.tolist() == (cloud.range_m > 5.9).tolist()
    assert points.moving.sum() == 2

    np.testing.assert_allclose(ego.iloc[:, 2:4], [[1, 0], [np.nan] * 2, [1, 0]], atol=0.02)
    for message, (_, row) in zip(twists, ego.iterrows(), strict=True):
        linear, covariance = message.twist.twist.linear, message.twist.covariance.reshape(6, 6)
        np.testing.assert_allclose([linear.x, linear.y, linear.z], row.iloc[2:5], atol=1e-4)
        bars = [*row.iloc[5:].fillna(1000), 1000, 1000, 1000]
        np.testing.assert_allclose(np.sqrt(covariance), np.diag(bars), atol=1e-4)


def test_one_row_has_no_heights_and_no_upward_speed(thadmm):
    thadmm(f"{RUN} --ignore-channels 4,5,6,7 --mount 0,0,1,0,10,0 --ego e.csv -o a.mcap")
    assert "measure no elevation" in thadmm.err
    twist = read_bag("a.mcap")["/radar/ego_velocity"][1][0].twist
    assert (twist.twist.linear.z, twist.covariance[14]) == (0, 1e6)
    assert pd.read_csv("e.csv").vz_mps.isna().all()
    thadmm(f"{RUN} --mount 0,0,1,0,10,0")
    assert "elevation" not in thadmm.err


def test_a_sensor_position_is_told_as_a_mount(thadmm):
    Path("a.cfg").write_text(scenes.cfg(P, "sensorPosition 2.5 20 15"))
    thadmm(RUN)
    assert "--mount 0,0,2.5,0,15,-20" in thadmm.err
    for line in f"{RUN} --mount 0,0,2.5,0,15,-20", f"maps a.bin {SETUP} -o a.npz":
        thadmm(line)
        assert "sensorPosition" not in thadmm.err


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--mount 1,2,3", "--mount must be six numbers"),
        ("--mount 0,0,nan,0,0,0", "--mount must be six numbers"),
        ("--min-z-m 2 --max-z-m 1", "--min-z-m must be under --max-z-m"),
        ("--ego e.csv --remove-static", "objects that stand still"),
        ("--ego a.cfg", "is an input"),
        ("--ego e.json", "must end in .csv"),
        ("--start-time noon", "--start-time must be"),
        ("--start-time 1740830400000", "January 2038"),
        ("--start-time 2147483647.9", "January 2038"),
        ("--topic '/front radar'", "--topic must be a ROS name"),
        ("--topic /a/ego_velocity", "other messages"),
        ("--frame-id /radar", "--frame-id must be"),
        ("--frame-id base_link --mount 0,0,1,0,0,0", "must differ"),
    ],
)
def test_bad_flags_are_refused_and_leave_no_file(thadmm, flags, text):
    assert text in thadmm(f"{RUN} -o a.mcap {flags}", fails=True)
    assert sorted(path.name for path in Path().iterdir()) == ["a.bin", "a.cfg", "y.npy"]


@pytest.mark.parametrize("start", ["now", "1700000000"])
def test_live_follows_the_clock_only_with_now(thadmm, monkeypatch, start):
    enter, sent_s = Live.__enter__, []

    def send(source):
        enter(source)
        sent_s.append(time.time())
        stand_ins.send(wire.datagrams(BYTES), source.address[1])

    Path("a.cfg").write_text(scenes.cfg(P).replace(" 100 1 0", " 1000000 1 0"))
    monkeypatch.setattr(Live, "__enter__", send)
    flags = f"--frames 3 --start-time {start} --mount 0,0,1,0,0,0 --ego e.csv -o a.mcap"
    thadmm(f"live {SETUP} --listen 127.0.0.1:0 --timeout-s 30 {flags}")
    topics = read_bag("a.mcap")
    stamps = [x.header.stamp.sec + x.header.stamp.nanosec / 1e9 for x in topics["/radar/points"][1]]
    assert len(topics) == 3
    np.testing.assert_allclose(pd.read_csv("e.csv").time_s, stamps, rtol=0, atol=2e-6)
    if start == "now":
        assert sent_s[0] - 0.01 < stamps[0] <= stamps[1] <= stamps[2] < time.time()
    else:
        assert stamps == [1700000000, 1700001000, 1700002000]


@pytest.mark.parametrize(
    ("kind", "axes"),
    [
        ("range-azimuth", ["range_m", "azimuth_deg"]),
        ("range-doppler", ["range_m", "velocity_mps"]),
        ("doppler-time", ["velocity_mps"]),
    ],
)
def test_maps_as_arrays_and_as_a_picture(thadmm, kind, axes):
    line = f"maps a.bin {SETUP} --kind {kind} --frames 1: --min-range-m 5.5"
    thadmm(f"{line} -o a.npz")
    with np.load("a.npz") as arrays:
        assert list(arrays) == ["power_db", "frame", "time_s", *axes]
        assert arrays["time_s"].tolist() == [0.1, 0.2]
        empty, full = arrays["power_db"]
        assert full.shape == tuple(len(arrays[name]) for name in axes)
        assert empty.max() < 5 < 20 < full.max()
        for name, at in zip(axes, np.unravel_index(full.argmax(), full.shape), strict=True):
            walker = {"range_m": 6, "azimuth_deg": 0, "velocity_mps": 1.5}
            assert arrays[name][at] == pytest.approx(walker[name], abs=0.16)
    thadmm(f"{line} -o a.svg")
    assert "Power over the noise (dB)" in Path("a.svg").read_text()
    assert "must end in .npz" in thadmm(f"{line} -o a.csv", fails=True)
