"""`thadmm live` in a process of its own, fed on loopback."""

import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from tests.radar import scenes, stand_ins, wire
from thadmm_radar import Live

P = scenes.chirps(loops=16, samples=64)
TARGETS = [(0.6, 1.0, 20, 0, 300), (1.5, 0, -30, 10, 200)]
BYTES = scenes.words([scenes.cube("iwr6843isk", P, TARGETS, seed=seed) for seed in range(5)])
FRAME = len(BYTES) // 5
SETUP = "-c a.cfg -b iwr6843isk --no-self-calibrate --all-columns"


@pytest.fixture(autouse=True)
def files(thadmm):
    Path("a.cfg").write_text(scenes.cfg(P))
    Path("a.bin").write_bytes(BYTES)


@contextmanager
def live(flags):
    """Yields the process once it listens, and its port."""
    line = f"-m thadmm_cli live {SETUP} --listen 127.0.0.1:0 --timeout-s 30 {flags}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *line.split()], **pipes) as process:
        try:
            said = next(line for line in process.stderr if line.startswith(("Listening", "thadmm")))
            yield process, int(re.search(r":(\d+)", said)[1])
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_points_come_at_once_and_a_signal_stops_everything(thadmm, stop):
    sent, log = wire.datagrams(BYTES), []
    sent = [*sent[9:40], sent[41], sent[40], *sent[42:80], sent[78], *sent[81:]]
    with (
        stand_ins.card(log) as card,
        stand_ins.radar(log) as device,
        live(f"--card {card} --serial {device} --record r.bin") as (process, port),
    ):
        stand_ins.send(sent, port, stand_ins.CARD)
        lines = [process.stdout.readline() for _ in range(9)]
        process.send_signal(stop)
        assert process.wait(20) == 0
        assert "1 packet lost, 1 late, 1 repeated" in process.stderr.read()
    assert log[-2:] == ["sensorStop", (6, b"")]
    assert "".join(lines) == thadmm(f"points r.bin {SETUP}")
    ours, files = (
        [line.split(",")[1:10] for line in text[1:]]
        for text in (lines, thadmm(f"points a.bin {SETUP}").splitlines())
    )
    assert ours[:2] + ours[4:] == files[2:4] + files[6:]


@pytest.mark.slow
def test_a_replay_becomes_a_bag_and_a_picture(thadmm):
    with live("--frames 10 -o cloud.mcap --plot top.png") as (process, port):
        thadmm(f"replay a.bin -c a.cfg --to 127.0.0.1:{port} --repeat 2 --rate-hz 25")
        assert process.wait(60) == 0
        assert "Wrote 20 points of 10 frames" in process.stderr.read()
    with AnyReader([Path("cloud.mcap")]) as bag:
        times = np.array([time for _, time, _ in bag.messages()])
    np.testing.assert_allclose(np.diff(times), [1e8] * 9, atol=2)
    assert Path("top.png").read_bytes().startswith(b"\x89PNG")


def test_no_address_has_a_default_and_no_input_is_replaced(thadmm):
    assert "--listen" in thadmm(f"live {SETUP}", fails=True)
    assert "--to" in thadmm("replay a.bin -c a.cfg", fails=True)
    listen = f"live {SETUP} --listen 127.0.0.1:0 --timeout-s 0.05"
    assert "is an input" in thadmm(f"{listen} --record a.cfg", fails=True)
    assert "end in .bin" in thadmm(f"{listen} --record a.npy", fails=True)
    assert "firewall" in thadmm(listen, fails=True)


def frames_in(name):
    """How many frames a file holds, each of them whole, by readers that are not the product's."""
    if name == "r.bin":
        data = Path(name).read_bytes()
        assert len(data) % FRAME == 0 and (BYTES * 100).startswith(data)
        return len(data) // FRAME
    if name.endswith(".mcap"):
        with AnyReader([Path(name)]) as bag:
            clouds = [bag.deserialize(raw, one.msgtype) for one, _, raw in bag.messages()]
        numbers = [number for number, cloud in enumerate(clouds) for _ in range(cloud.width)]
    elif name.endswith(".npz"):
        with np.load(name) as arrays:
            numbers = list(dict(arrays)["frame"])
    elif name.endswith(".ply"):
        head, body = Path(name).read_text().split("end_header\n")
        numbers = [int(line.split()[5]) for line in body.splitlines()]
        assert f"element vertex {len(numbers)}\n" in head
    else:
        assert Path(name).read_text().endswith("\n")
        numbers = [int(line.split(",")[0]) for line in Path(name).read_text().splitlines()[1:]]
    assert numbers == [index // len(TARGETS) for index in range(len(numbers))]
    assert len(numbers) % len(TARGETS) == 0
    return len(numbers) // len(TARGETS)


@pytest.mark.slow
def test_a_killed_run_leaves_files_that_open_and_keeps_the_older_ones():
    for name in "r.bin", "cloud.mcap":
        Path(name).write_text("older")
    with live("--record r.bin -o cloud.mcap") as (process, port):
        assert Path("r.bin").read_text() == Path("cloud.mcap").read_text() == "older"
        stand_ins.send(wire.datagrams(BYTES), port)
        end = time.monotonic() + 20
        while time.monotonic() < end:
            with suppress(Exception):
                if frames_in("r.bin") == frames_in("cloud.mcap") == 5:
                    break
            time.sleep(0.05)
        process.kill()
        said = process.stderr.read()
    assert frames_in("r.bin") == frames_in("cloud.mcap") == 5
    older = re.findall(r"is kept as (\S+?)\.?$", said, re.MULTILINE)
    assert [Path(name).read_text() for name in older] == ["older"] * 2
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("flags", "most_bytes"),
    [
        *((f"--record r.bin -o c.{kind}", 3.5 * FRAME) for kind in ("csv", "mcap", "npz", "ply")),
        *[("-o c.csv", 700), ("-o c.mcap", 1900), ("-o c.npz", 17_200), ("-o c.ply", 16_600)],
    ],
)
def test_a_failed_write_keeps_every_whole_frame(thadmm, monkeypatch, flags, most_bytes):
    resource = pytest.importorskip("resource")
    limits, enter = resource.getrlimit(resource.RLIMIT_FSIZE), Live.__enter__

    def start(source):
        enter(source)
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(most_bytes), limits[1]))
        stand_ins.send(wire.datagrams(BYTES), source.address[1])

    monkeypatch.setattr(Live, "__enter__", start)
    try:
        said = thadmm(f"live {SETUP} --listen 127.0.0.1:0 --timeout-s 30 {flags}", fails=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "File too large" in said
    counts = {name: frames_in(name) for name in flags.split()[1::2]}
    for name, count in counts.items():
        assert re.search(rf"\b{count} frames? in {name}", said)
    if "r.bin" in counts:
        assert counts.pop("r.bin") == 3 <= min(counts.values())
    else:
        assert 0 < min(counts.values()) < 5


def test_without_a_frame_no_older_file_is_touched(thadmm):
    Path("c.npz").write_text("older")
    thadmm(f"live {SETUP} --listen 127.0.0.1:0 --timeout-s 0.05 -o c.npz", fails=True)
    assert [path.read_text() for path in Path().glob("*c.*npz*")] == ["older"]
