import io
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from thadmm import InputError
from thadmm_radar import Points, write_points
from thadmm_radar.outputs import text
from thadmm_radar.outputs.writers import cloud_writer


def cloud(count, **more):
    values = np.random.default_rng(count).uniform(1, 30, (7, count))
    bars = {"azimuth_std_deg": values[5], "elevation_std_deg": values[6]}
    return Points.at(*values[:5], np.array(["ok", "crowded"] * count)[:count], **bars, **more)


@pytest.mark.parametrize("places", [0, 1, 2, 4, 6])
def test_numbers_are_written_as_printf_writes_them(monkeypatch, places):
    def check(values):
        columns = [np.array(values), np.array(["ok", "crowded", ""] * len(values))[: len(values)]]
        expected = "".join("%.*f;%s\n" % (places, *row) for row in zip(*columns, strict=True))  # noqa: UP031
        assert text.lines(columns, [places, text.WORDS], ";", "nan").decode() == expected

    for hard in 0.5, 0.125, 20.25, 1.005, 2.675, 0.00015, 1e15, -1e300, np.inf:
        check([hard])
    monkeypatch.delattr(text, "plain_lines")  # The rest is the kernel's own work.
    rng = np.random.default_rng(0)
    check([0.0, -0.0, -1e-9, 9.9999999, -99.9999999, 100.0, np.nan])
    check(rng.standard_normal(3000) * 10 ** rng.uniform(-7, 4, 3000))
    check(1.7e9 + rng.uniform(0, 1e8, 20))


def test_more_columns_come_last_and_the_period_gives_the_time(tmp_path):
    frames = [(3, cloud(2))]
    for name, more in ("few.csv", False), ("all.csv", True), ("a.npz", False):
        assert write_points(tmp_path / name, frames, all_columns=more, frame_period_ms=50) == 2
    few, every = ((tmp_path / name).read_text().splitlines() for name in ("few.csv", "all.csv"))
    assert every[0] == f"{few[0]},time_s,azimuth_std_deg,elevation_std_deg"
    assert every[1].startswith(f"{few[1]},0.150000,{frames[0][1].azimuth_std_deg[0]:.2f},")
    with np.load(tmp_path / "a.npz") as arrays:
        assert list(arrays) == every[0].split(",")
        assert arrays["time_s"] == pytest.approx([0.15, 0.15])


def test_a_csv_is_flushed_frame_by_frame():
    raw = io.BytesIO()
    with cloud_writer(io.BufferedWriter(raw), "", False, 0) as writer:
        writer.write(0, cloud(3))
        assert raw.getvalue().count(b"\n") == 4


@pytest.mark.parametrize(
    ("period_ms", "own_time_s", "times_s"),
    [(40, np.nan, [0, 1.2, 1.24]), (0, np.nan, [0, 3, 3.1]), (0, 6.0, [0, 6, 6.2])],
)
def test_another_library_reads_the_bag(tmp_path, period_ms, own_time_s, times_s):
    frames = [(0, cloud(3)), (30, cloud(5, time_s=np.full(5, own_time_s))), (31, cloud(0))]
    write_points(tmp_path / "a.mcap", frames, frame_period_ms=period_ms)
    standard = get_typestore(Stores.ROS2_JAZZY)
    with AnyReader([tmp_path / "a.mcap"]) as bag:
        kind = "sensor_msgs/msg/PointCloud2"
        assert [(one.topic, one.msgtype) for one in bag.connections] == [("/radar/points", kind)]
        assert bag.typestore.hash_rihs01(kind) == standard.hash_rihs01(kind)
        messages = [
            (time, standard.deserialize_cdr(data, kind)) for _, time, data in bag.messages()
        ]
    for (time, message), (_, points), time_s in zip(messages, frames, times_s, strict=True):
        stamp = message.header.stamp
        assert time == stamp.sec * 10**9 + stamp.nanosec == round(time_s * 1e9)
        assert (message.width, message.row_step) == (len(points), len(message.data))
        table = message.data.view("<f4").reshape(-1, message.point_step // 4)
        read = {one.name: table[:, one.offset // 4] for one in message.fields if one.datatype == 7}
        known = {
            "x": "x_m",
            "y": "y_m",
            "z": "z_m",
            "intensity": "snr_db",
            "velocity": "velocity_mps",
        }
        assert list(read) == [*known, "azimuth_std_deg", "elevation_std_deg", "status"]
        assert read.pop("status").tolist() == [0, 2, 0, 2, 0][: len(points)]
        for name, values in read.items():
            np.testing.assert_allclose(values, getattr(points, known.get(name, name)), rtol=1e-6)


@pytest.mark.parametrize(
    ("told_s", "stamps_s"),
    [
        ([np.nan, 1.7e9, np.nan], [1.7e9 - 0.1, 1.7e9, 1.7e9 + 0.1]),
        ([1.7e9, 1.7e9 + 0.25, np.nan], [1.7e9, 1.7e9 + 0.25, 1.7e9 + 0.5]),
        ([np.nan, np.nan], [0, 0.1]),
    ],
)
def test_an_empty_frame_is_stamped_by_its_neighbours(tmp_path, told_s, stamps_s):
    frames = [cloud(0) if np.isnan(one) else cloud(1, time_s=np.array([one])) for one in told_s]
    write_points(tmp_path / "a.mcap", enumerate(frames))
    with AnyReader([tmp_path / "a.mcap"]) as bag:
        stamps = [time / 1e9 for _, time, _ in bag.messages()]
    np.testing.assert_allclose(stamps, stamps_s, rtol=0, atol=1e-6)


def test_each_status_has_its_code_in_a_ply(tmp_path):
    statuses = np.array(["ok", "crowded", "uncertain", "multipath", "image", "mine"])
    write_points(tmp_path / "a.ply", [(0, replace(cloud(6), status=statuses))])
    head, body = (tmp_path / "a.ply").read_text().split("end_header\n")
    assert head.endswith("property int status\n")
    assert [line.split()[-1] for line in body.splitlines()] == ["0", "2", "4", "5", "6", "-1"]


@dataclass(frozen=True, eq=False)
class Tagged(Points):
    rcs: np.ndarray = None
    track: np.ndarray = None
    new: np.ndarray = None
    label: np.ndarray = None


def test_the_columns_of_a_subclass_are_kept(tmp_path):
    added = {
        "rcs": [1e-9, np.nan, 1 / 3, 2.0, 3.0],
        "track": [2**62 + 1, -1, 0, 7, 8],
        "new": [True, False, True, True, False],
        "label": ["car", "a,b", 'süß "x"\nand a long tail', "=1+1", "@A1"],
    }
    frames = [cloud(0)]
    for rows in slice(2), slice(0), slice(2, 5):
        more = {name: np.array(values[rows]) for name, values in added.items()}
        frames.append(Tagged(**cloud(len(more["rcs"])).to_dict(), **more))
    frames[1] = replace(frames[1], label=frames[1].label.astype(object))
    for name in "a.npz", "a.csv":
        write_points(tmp_path / name, enumerate(frames), all_columns=True)
    with np.load(tmp_path / "a.npz") as arrays:
        assert [arrays[name].dtype.kind for name in added] == list("fibU")
        for name, values in added.items():
            np.testing.assert_array_equal(arrays[name], values)
    read = pd.read_csv(tmp_path / "a.csv")
    written = {"new": [1, 0, 1, 1, 0], "label": [*added["label"][:3], "'=1+1", "'@A1"]}
    for name, values in (added | written).items():
        pd.testing.assert_series_equal(read[name], pd.Series(values, name=name), rtol=1e-15, atol=0)
    with pytest.raises(InputError, match=r"frame 4 differs .* label, new, rcs, track"):
        write_points(tmp_path / "a.npz", enumerate([*frames, cloud(1)]))
