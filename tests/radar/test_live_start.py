"""Starting a card and a radar, against stand-ins on loopback and a pseudo-terminal."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest

from tests.radar import scenes, stand_ins, wire
from tests.radar.stand_ins import CARD, Demo, send
from tests.radar.test_live import BYTES, FRAME, FRAMES, SENT, P, listening, received
from thadmm import InputError, ThadmmError
from thadmm_radar import Live, Profile, read_profile
from thadmm_radar.live import card, serial_port


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(card, "_BOOT_S", 2 * Demo.BOOT_S)
    Path("a.cfg").write_text(scenes.cfg(P, "lvdsStreamCfg -1 0 0 0 % as shipped"))


def run(demo, *commands, with_card=True, stale=()):
    """The frames of a run in which the radar streams as it was told, and the `Live`."""
    port = stand_ins.free_port()
    Path("a.cfg").write_text(scenes.cfg(P, *commands))

    def chirp():
        send(wire.datagrams(demo.stream(BYTES, FRAME)), port, CARD)

    def on(code):
        if code == 9:
            send(stale, port, CARD)
        if code == 2:
            demo.reset()

    with stand_ins.card([], on=on) as address, stand_ins.radar([], {}, chirp, demo) as device:
        options = {"card": address if with_card else None, "serial": device, "config": "a.cfg"}
        live = listening(read_profile("a.cfg"), listen=f"127.0.0.1:{port}", frames=5, **options)
        return list(live), live


def test_the_card_and_the_radar_are_configured_started_and_stopped():
    log, port = [], stand_ins.free_port()

    def chirp():
        send(wire.datagrams(bytes(FRAME)), port)  # Not from the card.
        send(SENT, port, stand_ins.CARD)

    answers = {"sensorStop": "Ignored: Sensor is already stopped\r\nDone", "cfarCfg": "Skipped"}
    with stand_ins.card(log, deaf=True) as address, stand_ins.radar(log, answers, chirp) as device:
        options = {"card": address, "serial": device, "config": "a.cfg", "frames": 5}
        live = listening(read_profile("a.cfg"), listen=f"127.0.0.1:{port}", **options)
        np.testing.assert_array_equal(list(live), FRAMES)
    assert log == [
        *[(9, b""), (2, b""), (1, b""), (3, bytes([1, 2, 1, 2, 3, 30]))],
        (11, struct.pack("<3H", 1470, 3125, 0)),
        *[
            "",
            "sensorStop",
            "flushCfg",
            *scenes.cfg(P).splitlines()[2:-1],
            "lvdsStreamCfg -1 0 1 0",
        ],
        *[(5, b""), "sensorStart", "sensorStop", (6, b"")],
    ]
    assert "was sent" in live.notes[0] and live.counts.ignored == 17


@pytest.mark.parametrize(
    ("answers", "error", "stopped"),
    [
        ({"frameCfg": "Error: Invalid usage\r\nError -1"}, "'frameCfg 0 2.*usage Error -1$", False),
        ({"cfarCfg": "'cfarCfg' is not recognized as a CLI command"}, "a CLI command$", False),
        ({"sensorStart": "Debug: calibrating\r\nError -50"}, "sensorStart.*Error -50", True),
        ({"sensorStart": "Exception: mss_main.c, line 9."}, "not finish.*mss_main", True),
        ({"sensorStop": ""}, "not finish 'sensorStop'; check.*flashed.*SOP.*ttyACM0", False),
    ],
)
def test_the_radars_own_error_is_shown(answers, error, stopped, monkeypatch):
    monkeypatch.setattr(serial_port, "_PATIENCE_S", 0.4)
    log = []
    with (
        stand_ins.card(log) as address,
        stand_ins.radar(log, answers) as device,
        pytest.raises(ThadmmError, match=error),
    ):
        list(listening(card=address, serial=device, config="a.cfg"))
    assert ((5, b"") in log) == ((6, b"") in log) == stopped


def test_a_card_that_refuses_or_is_silent(monkeypatch):
    with stand_ins.card([], refuses=3) as address, pytest.raises(ThadmmError, match="'configure'"):
        list(listening(card=address))
    with stand_ins.card([], refuses=6) as address:
        assert "may still be running" in received([], card=address)[1].notes[-1]
    monkeypatch.setattr(card, "_PATIENCE_S", 0.01)
    with stand_ins.udp() as mute, pytest.raises(ThadmmError, match="does not answer 'ping'"):
        list(listening(card="{}:{}".format(*mute.getsockname())))


def test_a_second_profile_needs_the_reset_that_the_card_gives(monkeypatch):
    demo = Demo()
    run(demo, "adcCfg 2 1", "lowPower 0 0")
    np.testing.assert_array_equal(run(demo, "adcCfg 2 1", "lowPower 0 1")[0], FRAMES)
    monkeypatch.setattr(serial_port, "_PATIENCE_S", 0.4)
    with pytest.raises(ThadmmError, match=r"mmw_cli.*halted.*reset button"):
        run(demo, "adcCfg 2 1", "lowPower 0 0", with_card=False)


def test_a_radar_is_not_reset_unless_a_profile_can_follow():
    log = []
    with stand_ins.card(log) as address:
        received([], card=address)
        with pytest.raises(InputError, match="cannot be opened"):
            received([], card=address, serial="tty", config="a.cfg")
    assert [code for code, _ in log] == [9, 1, 3, 11, 5, 6]


def test_what_an_earlier_run_left_is_dropped():
    frames, live = run(Demo(), stale=wire.datagrams(BYTES[::-1]))
    np.testing.assert_array_equal(frames, FRAMES)
    assert (live.counts.received, live.counts.runs) == (len(SENT), 1)
    np.testing.assert_array_equal(run(Demo(b"frameC"), with_card=False)[0], FRAMES)


def test_the_software_stream_is_turned_off_or_else_named():
    frames, live = run(demo := Demo(), "lvdsStreamCfg -1 1 1 1")
    np.testing.assert_array_equal(frames, FRAMES)
    assert demo.settings["lvdsStreamCfg"] == [-1, 1, 1, 0]
    assert "software stream" in live.notes[0] and not live.warnings
    for sent in [], SENT:
        warnings = received(sent, profile=read_profile("a.cfg"))[1].warnings
        assert sum("software stream" in one for one in warnings) == 1


@pytest.mark.parametrize(
    ("board", "stated", "given", "mode"),
    [
        ("awr1443boost", None, None, 1),
        ("awr1443boost", 2, None, 2),
        ("awr1443boost", None, 2, 2),
        ("awr1843boost", None, None, 2),
    ],
)
def test_the_card_records_the_boards_lanes_unless_others_are_stated(board, stated, given, mode):
    log, profile = [], Profile(**scenes.chirps("awr1843boost"), lanes=stated)
    with (
        stand_ins.card(log) as address,
        Live(profile, board, listen="127.0.0.1:0", card=address, lanes=given),
    ):
        assert dict(log)[3][1] == mode  # SPRUIJ4: 1 is four lanes, and 2 is two.


@pytest.mark.parametrize(
    ("idle_us", "command", "error"),
    [  # The first two are the example in the demo's own documentation.
        (7, "lvdsStreamCfg -1 1 1 0", "8,448 bytes.*idle time to 13 us"),
        (14, "lvdsStreamCfg -1 1 1 0", None),
        (10, "lvdsStreamCfg -1 0 1 0", "8,192 bytes"),
        (11, "lvdsStreamCfg -1 0 0 0", None),
        (7, "adcCfg 2 0", None),
        (14, "adcbufCfg -1 0 1 1 0", "chirp threshold is 0"),
    ],
)
def test_a_profile_that_cannot_be_streamed_is_not_sent(idle_us, command, error):
    fast = P | {"samples": 512, "sample_rate_ksps": 15_000, "ramp_end_us": 44, "idle_us": idle_us}
    Path("a.cfg").write_text(scenes.cfg(fast, command))
    profile = read_profile("a.cfg")
    with pytest.raises(InputError, match=error or "tty cannot be opened"):
        received([], profile=profile, serial="tty", config="a.cfg")
    hint = listening(profile).what_to_check()
    assert re.search(error or r"ttyUSB0\)$", hint)
    assert all(word in hint for word in ("flashed", "SOP", "ttyACM0"))


def test_the_cards_reports_are_passed_on():
    told, masks = [], {9: 1 << 6, 5: 1 << 0 | 1 << 7}  # The first is of an earlier run.
    with stand_ins.card([], on=masks.get) as address:
        live = received([], card=address, report=told.append)[1]
    assert len(told) == len(live.warnings) == 1
    assert "no LVDS data" in told[0] and "memory full" in live.warnings[0]
    assert live.what_to_check().startswith(f"{told[0]}; {live.warnings[0]}; no packets")
