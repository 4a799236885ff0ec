import io

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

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
