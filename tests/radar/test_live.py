"""Live frames, the card, the serial port and replay, on loopback and a pseudo-terminal."""

import random
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from tests.radar import scenes, stand_ins, wire
from tests.radar.stand_ins import send
from thadmm import InputError
from thadmm_radar import Capture, Live, Profile, replay
from thadmm_radar.live import receiver, sockets, stream

P = scenes.chirps(loops=8, samples=64)
PROFILE = Profile(**P, board="iwr6843isk", frame_period_ms=20)
TARGETS = [(0.6, 1.0, 20, 0, 300), (1.5, 0, -30, 10, 200)]
FRAMES = np.round([scenes.cube("iwr6843isk", P, TARGETS, seed=seed) for seed in range(5)])
BYTES = scenes.words(FRAMES)
FRAME = len(BYTES) // 5
SENT = wire.datagrams(BYTES)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.cfg").write_text(scenes.cfg(P, "lvdsStreamCfg -1 0 0 0 % as shipped"))


def listening(profile=PROFILE, **options):
    usual = {"listen": "127.0.0.1:0", "wait_ms": 30, "timeout_s": 0.2 + 9 * ("frames" in options)}
    return Live(profile, "iwr6843isk", **usual | options)


def received(datagrams, **options):
    with listening(**options) as live:
        send(datagrams, live.address[1])
        return {number: cube for number, cube, _ in live.timed()}, live


def test_a_stream_with_every_fault_gives_its_frames_and_records_them():
    sent = [*SENT[5:20], SENT[21], SENT[20], *SENT[22:40], SENT[38], *SENT[41:]]
    frames, live = received(sent, record="r.bin")
    holed = BYTES[FRAME : 40 * 1456] + bytes(1456) + BYTES[41 * 1456 :]
    assert Path("r.bin").read_bytes() == holed
    np.testing.assert_array_equal(list(frames.values()), list(Capture("r.bin", PROFILE)))
    np.testing.assert_array_equal([frames[n] for n in (0, 2, 3)], FRAMES[[1, 3, 4]])
    counts = live.counts
    assert (counts.lost, counts.late, counts.repeated, counts.filled) == (1, 1, 1, 1)


def test_a_dropped_frame_and_a_new_run_keep_their_numbers_in_the_recording():
    frames, live = received(SENT[:20] + SENT[30:] + SENT[:40], record="r.bin")
    assert list(frames) == [0, 2, 3, 4, 5, 6]
    assert (live.counts.dropped, live.counts.runs) == (1, 2)
    expected = [FRAMES[0], 0 * FRAMES[1], *FRAMES[2:], *FRAMES[:2]]
    np.testing.assert_array_equal(list(Capture("r.bin", PROFILE)), expected)


@pytest.mark.parametrize("change", [wire.with_hsi, wire.reordered, wire.flipped])
def test_the_stream_is_decoded_as_a_file_is(change):
    frames, live = received(wire.datagrams(change(BYTES))[3:], frames=3)
    np.testing.assert_array_equal(list(frames.values()), FRAMES[1:4])
    assert live.notes and not live.warnings


def test_a_frame_does_not_wait_for_its_last_packet_but_the_recording_does():
    with listening(frames=1, record="r.bin") as live:
        send(SENT[:16], live.address[1])
        cubes = iter(live)
        early = next(cubes)
        send(SENT[16:], live.address[1])
        assert not list(cubes)
    np.testing.assert_array_equal(early[:-1], FRAMES[0][:-1])
    assert not early[-1, -1].any() and not live.counts.lost
    assert Path("r.bin").read_bytes() == BYTES[:FRAME]


def test_a_slow_loop_loses_whole_old_frames_but_no_packets(monkeypatch):
    monkeypatch.setattr(receiver, "_BACKLOG_BYTES", FRAME)
    told = []
    with listening(record="r.bin", report=told.append) as live:
        send(SENT, live.address[1])
        end = time.monotonic() + 5
        while live.counts.dropped < 3 and time.monotonic() < end:
            pass  # Holding the GIL, as a user's loop may.
        numbers, cubes, times = zip(*live.timed(), strict=True)
    np.testing.assert_array_equal(cubes, FRAMES[3:])
    assert (numbers, times, live.counts.lost) == ((3, 4), (0.06, 0.08), 0)
    assert "old ones are dropped" in told[0] and Path("r.bin").read_bytes() == BYTES


@pytest.mark.parametrize("plainly", [False, True])
def test_other_datagrams_are_ignored(plainly, monkeypatch):
    if plainly:
        monkeypatch.setattr(sockets.Inbox, "_drain_with_gil", sockets.Inbox._drain_plainly)
    rng, sent = random.Random(1), []
    for one in SENT:
        absurd = one[:4] + (2**47).to_bytes(6, "little") + one[10:]
        sent += [rng.choice([absurd, b"", rng.randbytes(rng.choice([8, 100, 1466, 3000]))]), one]
    frames, live = received(sent)
    np.testing.assert_array_equal(list(frames.values()), FRAMES)
    assert (live.counts.ignored, live.counts.lost) == (len(SENT), 0)


def test_silence_is_explained_and_leaves_an_older_recording(monkeypatch):
    monkeypatch.setattr(stream, "_SILENCE_S", 0)
    Path("r.bin").write_bytes(b"older")
    told = []
    frames, live = received([b"hello"], report=told.append, record="r.bin", timeout_s=0.4)
    assert not frames and len(told) == 1
    assert f"{live.address[1]}, but 1 other" in told[0] and "firewall" in told[0]
    assert [path.read_bytes() for path in Path().glob("*r.bin*")] == [b"older"]
    assert "fill no frame" in received(SENT[::2])[1].what_to_check()


def test_a_stream_that_cannot_fit_the_profile_is_an_error():
    with pytest.raises(InputError, match="between its HSI headers"):
        received(wire.datagrams(wire.with_hsi(BYTES, 512)))


def test_bad_options_are_named():
    Path("a.toml").write_text(scenes.toml(P))
    with stand_ins.udp() as taken:
        for options, error in [
            *(({"listen": text}, "HOST:PORT") for text in ("4098", ":4098", "127.0.0.1", None)),
            ({"listen": "127.0.0.1:70000"}, "HOST:PORT"),
            ({"listen": "{}:{}".format(*taken.getsockname())}, "holds that port"),
            ({"card": ""}, r"HOST\[:PORT\]"),
            ({"frames": 0}, "frames"),
            ({"wait_ms": float("nan")}, "wait_ms"),
            ({"serial": "tty"}, "config"),
            ({"serial": "tty", "config": "a.toml"}, "no .cfg"),
            ({"serial": "tty", "config": "a.cfg"}, "tty cannot be opened: No such"),
        ]:
            with pytest.raises(InputError, match=error):
                list(listening(**options))
    assert not [thread for thread in threading.enumerate() if "receive" in thread.name]


def test_replay_sends_the_cards_packets_no_faster_than_its_frames():
    Path("a.bin").write_bytes(wire.studio(SENT[:34]))
    with stand_ins.udp() as inbox:
        to, began = "{}:{}".format(*inbox.getsockname()), time.monotonic()
        assert replay(Capture("a.bin", PROFILE), to, repeat=2) == 4
        assert time.monotonic() - began >= 3 * 0.02
        inbox.settimeout(1)
        expected = wire.datagrams(2 * BYTES[: 2 * FRAME])
        assert [inbox.recv(2000) for _ in expected] == expected
        np.save("a.npy", FRAMES)
        with pytest.raises(InputError, match="no DCA1000's stream"):
            replay(Capture("a.npy", PROFILE), to)
