import re
from dataclasses import replace

import numpy as np
import pytest

from tests.radar import scenes
from tests.radar.scenes import ROW, cfg, chirps, cube, toml, unmatched
from thadmm import BOARDS, InputError
from thadmm_radar import Profile, Radar, Target, read_profile, simulate_frames
from thadmm_radar.antennas import Antennas

LEVEL = [(1.5, 0.0, 25, 0, 60), (3.0, 1.2, -35, 0, 50), (4.5, -0.9, 8, 0, 50)]
TILTED = [(*target[:3], tilt, 90) for target, tilt in zip(LEVEL, (8, -10, 12), strict=True)]
# The second layout of TI's demo for the AWR2944, and that of its EVM.
ON_PACKAGE = "1 0 1 2 1 7 1 9 1 3 1 5 1 10 1 12 1 6 1 8 1 13 1 15 0 9 0 11 0 16 0 18 0.5 0.5"
EVM = "1 0 1 1 1 2 1 3 0 2 0 3 0 4 0 5 1 4 1 5 1 6 1 7 1 8 1 9 1 10 1 11 0.5 0.8"


@pytest.fixture
def file(tmp_path):
    def file(name, text):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return file


def board_text(tx, rx, signs, pitch_mm, _band):
    places = {"transmitters": np.array(tx).tolist(), "receivers": np.array(rx).tolist()}
    return toml(places | {"signs": signs, "pitch_mm": pitch_mm})


def found(monkeypatch, antennas, radar_of, targets):
    """The points of `radar_of(chirps)`, in a scene that these antennas record."""
    monkeypatch.setitem(scenes.ANTENNAS, "mine", antennas)
    p = chirps("mine")
    points = radar_of(p).points(cube("mine", p, targets))
    assert unmatched(points.to_dict(), targets, p, degrees=(1, 3), one_row=targets is LEVEL) == (
        [],
        [],
    )
    return points


@pytest.mark.parametrize(
    ("name", "transmitters", "targets"),
    [
        ("awr1642boost", [(0, 0), (4, 0)], LEVEL),
        ("IWR1443BOOST", [(0, 0), (2, 1), (4, 0)], TILTED),
    ],
)
def test_the_boosters_find_their_targets(monkeypatch, name, transmitters, targets):
    antennas = transmitters, ROW, [1] * 4, 1.95, 77
    points = found(monkeypatch, antennas, lambda p: Radar(Profile(**p), name), targets)
    assert np.isnan(points.elevation_deg).all() == (targets is LEVEL)


@pytest.mark.parametrize(
    ("antennas", "targets", "model"),
    [
        (
            ([(0, 0), (4, 1), (8, 0)], [(0, 0), (1, 0), (3, 0), (2, 1)], [1] * 4, 2.5, 60),
            TILTED,
            None,
        ),
        (([(0, 0), (3, 0)], [(2, 0), (1, 0), (0, 0)], [1, -1, 1], 2.5, 60), LEVEL, None),
        (([(0, 0), (4, 0), (8, 0)], ROW, [1, -1, -1, 1], 1.95, 77), LEVEL, "ula12"),
        (scenes.ANTENNAS["iwr6843ods"], TILTED, "iwr6843ods"),
    ],
)
def test_a_board_of_ones_own(monkeypatch, file, antennas, targets, model):
    file("mine.toml", board_text(*antennas))

    def radar_of(p):  # The profile names the board from its own folder.
        radar = Radar(read_profile(file("profile.toml", toml(p | {"board": "'mine.toml'"}))))
        assert (radar.antennas.model, radar.antennas.warnings) == (model, [])
        return radar

    found(monkeypatch, antennas, radar_of, targets)


def test_changed_antennas_never_run_on_the_shipped_model(monkeypatch):
    isk = BOARDS["iwr6843isk"]
    board = replace(isk, receivers=isk.receivers[::-1])
    antennas = isk.transmitters, ROW[::-1], [1] * 4, 2.5, 60
    found(monkeypatch, antennas, lambda p: Radar(Profile(**p), board), TILTED)


def test_a_profile_places_the_antennas(monkeypatch, file):
    def radar_of(p, line=ON_PACKAGE):
        text = cfg(p, f"antGeometryCfg {line}", "adcCfg 2 1")
        return Radar(read_profile(file("a.cfg", text)), "awr2944evm")

    receivers = [(0, 0), (2, 0), (7, 0), (9, 0)]
    antennas = [(0, 0), (3, 0), (6, 0), (9, 1)], receivers, [1] * 4, 1.95, 77
    found(monkeypatch, antennas, radar_of, TILTED)
    assert "antGeometryCfg" in radar_of(chirps("mine")).notes[0]
    assert radar_of(chirps("mine"), EVM).antennas.board is BOARDS["awr2944evm"]
    with pytest.raises(InputError, match="same receivers"):
        radar_of(chirps("mine"), EVM.replace("1 11", "1 12"))


@pytest.mark.parametrize(
    ("board", "line", "warning"),
    [
        ("awr1843boost", "% Platform:xWR16xx", "xWR16xx.*awr1642boost or iwr1642boost"),
        ("awr1843boost", "compRangeBiasAndRxChanPhase 0" + " 1 0" * 8, "xWR16xx"),
        ("awr1843boost", "% Platform:xWR18xx_AOP", "to awr1843aop"),
        ("awr1642boost", "% Platform:xWR18xx", "awr1843boost"),
        ("awr1843boost", f"antGeometryCfg {EVM}", "16 channels"),
        ("awr1843boost", "frameCfg 0 1 255 0 30 1 0", "40.8 ms, but its period is 30"),
        ("iwr6843isk", "", "chirps at 79 GHz"),
        ("awr1642boost", "% Platform:xWR16xx", None),
        ("awr1843boost", "% Platform:xWR14xx", None),
        ("awr1843aop", "% Platform:xWR18xx", None),
        ("awr2944evm", "% Platform:AWR294X", None),
    ],
)
def test_the_profile_is_held_against_the_board(file, board, line, warning):
    profile = read_profile(file("a.cfg", cfg(chirps("awr1843boost", transmitters=[0, 1]), line)))
    warnings = Antennas(profile, board).warnings
    assert [bool(re.search(warning, one)) for one in warnings] == [True] * bool(warning)


def test_a_scripts_firmware_tells_the_chip(file):
    script = """ar1.DownloadBSSFw(folder .. "radarss\\\\xwr16xx_radarss.bin")
    ar1.ProfileConfig(0, 77, 100, 6, 60, 0, 0, 0, 0, 0, 0, 30, 0, 256, 5000, 0, 0, 30)
    ar1.ChirpConfig(0, 0, 0, 0, 0, 0, 0, 1, 1, 0) ar1.FrameConfig(0, 0, 8, 128, 40, 0, 1)"""
    profile = read_profile(file("a.lua", script))
    assert (profile.platform, profile.transmitters, profile.fired_with) == ("xWR16xx", (0,), (1,))


def test_two_transmitters_at_once_give_right_angles_but_for_their_nulls():
    """They are two wavelengths apart, so they cancel where the sine is 1/4 and 3/4."""
    p = chirps(transmitters=[0], start_ghz=58.5)
    profile = Profile(**p, fired_with=[2])
    radar = Radar(profile, "iwr6843isk")
    assert "TX1 and TX3" in radar.notes[0] and "+-14 and +-48 degrees" in radar.notes[0]
    targets = [(2.0, 0.0, 30, 0, 50), (4.0, 1.0, -5, 0, 50), (5.0, 0.0, 14.5, 0, 50)]
    both = cube("iwr6843isk", p, targets) + cube(
        "iwr6843isk", p | {"transmitters": [2]}, targets, 0
    )
    simulated = simulate_frames(profile, [Target(*one[:4]) for one in targets], "iwr6843isk")
    for frame in both, next(simulated):
        points = radar.points(frame).to_dict()
        assert unmatched(points, targets, p, degrees=(2, 1), one_row=True) == (targets[2:], [])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pitch_mm": 0.0025}, "pitch_mm must be a number from 0.1"),
        ({"receivers": [0, 1]}, r"receivers must be a list of \[x, z\] pairs"),
        ({"signs": [1]}, "each of the 2 receivers"),
        ({"receivers": [[0, 0], [0, 1]]}, "measure no azimuth"),
    ],
)
def test_a_bad_board_is_refused(file, change, cause):
    sound = {"pitch_mm": 2.5, "transmitters": [[0, 0]], "receivers": [[0, 0], [1, 0]]}
    with pytest.raises(InputError, match=f"board '.*mine.toml': .*{cause}"):
        Antennas(Profile(**chirps(transmitters=[0])), file("mine.toml", toml(sound | change)))
