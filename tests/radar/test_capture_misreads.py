"""Captures that are not as the profile says: each gives its samples, or the cause by name."""

import struct
from pathlib import Path

import numpy as np
import pytest

from tests.radar import scenes, stand_ins, wire
from tests.radar.test_raw_files import BYTES, FRAME, FRAMES, SENT, P, check, opened
from thadmm import InputError
from thadmm_radar import Capture, Live, Profile, replay

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def packed(frames, count):
    """So many chirps of RX1, then as many of RX2, and so on."""
    blocks = np.reshape(frames, (-1, count, 4, np.shape(frames)[-1]))
    return scenes.words(blocks.swapaxes(1, 2).copy())


@pytest.mark.parametrize(("threshold", "count"), [(0, 8), (0, 24), (4, 4)])
def test_packed_chirps_are_put_in_order(threshold, count):
    profile = {"chirp_threshold": threshold}
    check(opened(packed(FRAMES, count), profile), FRAMES, f"{count} chirps in a row")
    check(opened(wire.reordered(packed(FRAMES, count)), profile), FRAMES, "in a row", "reordered")
    check(opened(BYTES, profile))  # As Studio records them.


def test_one_loop_cannot_show_that_chirps_are_packed():
    content, profile = packed(FRAMES[:, :1], 3), {"loops": 1, "chirp_threshold": 0}
    assert "or 3 if TI's demo sent them" in opened(content, profile).warnings[0]
    check(opened(content, profile | {"chirp_threshold": 3}), FRAMES[:, :1], "3 chirps in a row")
    noise = np.round([scenes.cube("iwr6843isk", P, [])])
    check(opened(scenes.words(noise), {"chirp_threshold": 0}), noise)


@pytest.mark.parametrize("loops", [1, 2, 3])
def test_few_loops_that_came_chirp_by_chirp_get_no_warning(loops):
    frames = FRAMES[:, :loops]
    check(opened(scenes.words(frames), {"loops": loops, "chirp_threshold": 0}), frames)


def with_idle_lanes(content, busy, lanes, constant):
    words = np.frombuffer(content, "<i2").reshape(-1, busy)
    return np.pad(words, [(0, 0), (0, lanes - busy)], constant_values=constant).tobytes()


@pytest.mark.parametrize(
    ("busy", "lanes", "constant"), [(2, 4, -1), (2, 4, 0), (1, 4, -1), (1, 2, 7)]
)
@pytest.mark.parametrize("real", [False, True])
def test_idle_lanes_are_passed_over(busy, lanes, constant, real):
    content = with_idle_lanes(
        scenes.words(FRAMES, "real" if real else "two"), busy, lanes, constant
    )
    frames = FRAMES.real if real else FRAMES
    check(opened(content, {"real": real}), frames, "more LVDS lanes")
    check(opened(wire.pcap(wire.datagrams(content)), {"real": real}), frames, "more LVDS lanes")


def test_idle_lanes_may_be_reordered_or_carry_headers():
    check(opened(wire.reordered(with_idle_lanes(BYTES, 2, 4, -1), 4)), FRAMES, "lanes", "reordered")
    check(opened(with_idle_lanes(wire.with_hsi(BYTES), 2, 4, -1)), FRAMES, "lanes", "HSI")


def test_silent_receivers_on_four_lanes_are_no_idle_lanes():
    frames = FRAMES * np.tile([1, 1, 0, 0], 3)[:, None]
    check(opened(scenes.words(frames, "four"), {"lanes": 4}), frames)


@pytest.mark.parametrize("loops", [1, 8])
def test_a_cube_after_the_range_fft_gives_its_samples(loops):
    frames, profile = FRAMES[:, :loops], {"loops": loops}
    capture = opened(bins := np.fft.fft(frames), profile)
    np.testing.assert_allclose(list(capture), frames, atol=0.01)
    assert "range FFT is undone" in capture.notes[0] and not capture.warnings
    np.testing.assert_allclose(opened(bins, profile, range_fft=False)[0], bins[0], rtol=1e-6)
    assert "window" in opened(np.fft.fft(frames * np.hanning(64)), profile).warnings[0]
    assert "shifted" in opened(np.fft.fftshift(bins, -1), profile).warnings[0]
    with pytest.raises(InputError, match="before any range FFT"):
        opened(bins[..., :32], profile)


def test_magnitudes_of_range_bins_cannot_be_undone():
    with pytest.raises(InputError, match="holds real numbers, so range_fft cannot undo"):
        opened(np.abs(np.fft.fft(FRAMES)), range_fft=True)


def test_real_samples_come_back_from_their_range_fft():
    frame = opened(np.fft.fft(FRAMES.real), {"real": True})[0]
    assert frame.dtype == np.float32 and np.allclose(frame, FRAMES[0].real, atol=0.01)


def test_interference_and_a_settling_ramp_are_no_range_bins():
    rng, noise = np.random.default_rng(0), scenes.cube("iwr6843isk", P, [], 20)
    phases = np.exp(2j * np.pi * rng.random((8, 3, 1)).repeat(4, axis=1))
    for more in 3000 * phases * np.exp(-((np.arange(64) - 20) ** 2)), 5000 * 0.6 ** np.arange(64):
        check(opened(frame := (noise + more).astype("c8")), [frame])


@pytest.mark.parametrize("loops", [1, 4, 8])
def test_ringing_and_a_pulse_in_scaled_or_windowed_samples_are_no_range_bins(loops):
    noise, t = scenes.cube("iwr6843isk", P, [], 20)[:loops], np.arange(64)
    frames = [noise + 3000 * 0.7**t * np.sin(0.9 * t), (noise + 3000 * (t == 30)) * np.hanning(64)]
    frames += [np.round(noise + 3000 * (t == 30)) / 2**15] * (loops < 8)
    pulsed = noise + 3000 * np.outer(np.arange(loops) == 0, t == 30)[:, None]
    frames += [pulsed - pulsed.mean(axis=0)] * (loops > 1)
    for frame in np.array(frames, "c8"):
        capture = opened(frame, {"loops": loops})
        assert np.array_equal(capture[0], frame) and not capture.warnings


def test_measured_frames_are_known_before_and_after_the_range_fft(measured):
    words = np.load(measured / "openradar/doppler_example_1.npy")
    frame = words.real.astype("u2").view("i2") + 1j * words.imag.astype("u2").view("i2")
    profile = {"loops": 128, "samples": 128, "transmitters": [0, 2]}
    assert "range FFT" not in str(opened(frame / 3, profile).notes)
    np.testing.assert_allclose(opened(np.fft.fft(frame), profile)[0], frame, atol=0.01)
    for count in 1, 8:
        capture = opened(packed(frame, count), profile | {"chirp_threshold": 0})
        assert np.array_equal(capture[0], frame) and not capture.warnings


@pytest.mark.parametrize("before", [0, 3, 2**16 - 5, 100_000])
def test_the_demos_serial_output_is_named_wherever_it_begins(before):
    message = bytes([2, 1, 4, 3, 6, 5, 8, 7]) + BYTES[:5000]
    with pytest.raises(InputError, match=r"serial \(UART\) output"):
        opened(BYTES[:before] + message)


def test_the_software_stream_gets_a_warning():
    (warning,) = opened(BYTES, {"lvds_format": 1, "lvds_user_data": True}).warnings
    assert "software stream" in warning and "lvdsStreamCfg -1 0 1 0" in warning


def test_one_card_of_two_is_read():
    others = wire.datagrams(scenes.words(FRAMES[:1:-1]))
    first, second = (
        [wire.ip(one, host) for one in sent] for host, sent in ((7, SENT), (8, others))
    )
    mixed = [one for pair in zip(second, first, strict=False) for one in pair] + first[
        len(second) :
    ]
    content = wire.pcapng_of([(101, mixed)])
    capture = opened(content)
    np.testing.assert_array_equal(list(capture), FRAMES)
    assert "127.0.0.7:4098, 127.0.0.8:4098" in capture.warnings[0]
    check(opened(content, sender="127.0.0.8"), FRAMES[:1:-1])
    check(opened(content, sender="127.0.0.7:4098"))
    with pytest.raises(InputError, match=r"its cards are: 127\.0\.0\.7"):
        opened(content, sender="127.0.0.9")
    with pytest.raises(InputError, match="sender applies only to a pcap"):
        opened(BYTES, sender="127.0.0.8")


def test_live_reads_one_card_of_two():
    others = wire.datagrams(scenes.words(FRAMES[::-1]))
    with Live(Profile(**P), "iwr6843isk", listen="127.0.0.1:0", frames=2, timeout_s=20) as live:
        for at in range(0, 40, 4):
            stand_ins.send(SENT[at : at + 4], live.address[1], "127.0.0.1")
            stand_ins.send(others[at : at + 4], live.address[1], "127.0.0.2")
        np.testing.assert_array_equal(list(live), FRAMES[:2])
    assert "127.0.0.1 and 127.0.0.2" in live.warnings[0]


LINKS = {
    1: bytes(12) + b"\x81\0\0\5\x08\0",  # Ethernet with a VLAN tag.
    113: struct.pack(">HHH8sH", 0, 1, 6, b"", 0x800),  # Linux's cooked capture.
    276: struct.pack(">HHIHBB8s", 0x800, 0, 2, 1, 0, 6, b""),  # Its version 2.
    0: struct.pack("<I", 2),  # BSD's loopback.
}


@pytest.mark.parametrize("link", LINKS)
def test_a_pcap_may_have_any_link_on_any_interface(link):
    records = [LINKS[link] + wire.ip(one) for one in SENT]
    check(opened(wire.pcapng_of([(101, [wire.ip(b"hello!")]), (link, records)])))
    check(opened(wire.pcap_of(link, records)))


@pytest.mark.parametrize("snap", [96, 1500])
def test_a_snap_length_that_cut_the_packets_is_named(snap):
    records = [(bytes(12) + b"\x08\0" + wire.ip(one))[:snap] for one in SENT]
    with pytest.raises(InputError, match=f"cut to {snap - 42:,} bytes.*snap length"):
        opened(wire.pcap_of(1, records))


@pytest.mark.parametrize("container", [wire.pcap, None])
def test_a_burst_of_lost_packets_gets_a_warning_that_names_its_frame(container):
    content = scenes.words(np.tile(FRAMES, (1, 4, 1, 1)))  # 67 packets a frame.
    for lost, expected in (1, []), (5, ["frame 2 "]):
        sent = wire.datagrams(content)
        filled = content[: 160 * 1456] + bytes(lost * 1456) + content[(160 + lost) * 1456 :]
        capture = opened(
            container(sent[:160] + sent[160 + lost :]) if container else filled, {"loops": 32}
        )
        assert len(list(capture.numbered())) == 5
        assert [warning[:8] for warning in capture.warnings] == expected
        assert "are in 1 of its frames" in capture.notes[-1]


def test_live_says_each_fault_once_and_counts_at_the_end():
    frames = np.clip(40 * FRAMES.real, -2048, 2047) + 1j * FRAMES.imag
    frames[1:, 3, 5] = 0
    capture, said = opened(scenes.words(frames)), set()
    with Live(capture.profile, "iwr6843isk", listen="127.0.0.1:0", frames=5, timeout_s=20) as live:
        replay(capture, "{}:{}".format(*live.address), rate_hz=100)
        for _ in live:
            said |= set(live.notes)
    assert [sum(fault in note for note in said) for fault in ("chirps of zeros", "clipping")] == [
        1,
        1,
    ]
    totals = sorted(set(live.notes) - said, key=len)
    assert " of its frames had gaps" in totals[0] and "full scale" in totals[1]


@pytest.mark.parametrize("names", [["yard.bin", "hall.bin"], ["run_1.bin", "run_2.bin"]])
def test_files_that_may_be_separate_captures_are_joined_with_a_note(names):
    Path(names[0]).write_bytes(BYTES[: 2 * FRAME])
    Path(names[1]).write_bytes(BYTES[2 * FRAME :])
    order = f"{names[0]} from frame 0, {names[1]} from frame 2."
    check(Capture(names, Profile(**P), "iwr6843isk"), FRAMES, "as one capture", order)
