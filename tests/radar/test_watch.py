"""The watch on the gains: calibrations that no longer fit, gains that change, and dead antennas."""

import re
import threading
import time

import numpy as np
import pytest

from tests.radar import sound_scenes
from tests.radar.scenes import ANTENNAS, chirps, cube
from tests.radar.sound_scenes import echoes, errors
from thadmm import InputError, save_calibration
from thadmm_radar import (
    Capture,
    Pipeline,
    Profile,
    Radar,
    calibration_from,
    find_reflector,
    read_profile,
    self_calibrate,
)
from thadmm_radar.checks import diagnosis

BOARD = "iwr6843isk"


def phases(tx, rx):
    """By the transmitters' numbers."""
    return np.exp(1j * np.radians(np.add.outer(tx, rx)))


COLD, WARM = phases([0, -12, 20], [0, 14, -17, 6]), phases([0, 9, -15], [0, -20, 11, 25])


def frame(number, gains=1, board=BOARD, count=6, seen=lambda y: y, **changes):
    """Lone targets of some 45 dB in new directions, and their azimuths and elevations."""
    p, rng = chirps(board, loops=8) | changes, np.random.default_rng(number)
    az = np.radians(rng.permutation(np.linspace(-55, 55, count)) + rng.uniform(-5, 5, count))
    el, far = np.radians(rng.uniform(-10, 10, count)), np.linspace(2.5, 6.5, count)
    places = np.c_[np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)] * far[:, None]
    y = seen(echoes(board, p, places, 0 * places, far**2 / np.cos(az)).reshape(8, -1, 4, 128))
    y = y * (gains * np.ones((len(ANTENNAS[board][0]), 4)))[p["transmitters"], :, None]
    y += 8 * rng.standard_normal((*y.shape, 2)).view(complex)[..., 0]
    return y.reshape(8, -1, 128), np.degrees([az, el])


def run(frames, board=BOARD, changes=(), **options):
    profile = Profile(**chirps(board, loops=8) | dict(changes))
    pipeline = Pipeline(Radar(profile, board, **options))
    return pipeline, [points for _, points in pipeline.run(frames)]


@pytest.mark.parametrize("board", [BOARD, "iwr6843ods", "awr1843aop"])
def test_a_calibration_is_kept_and_gets_a_warning_once_it_stops_fitting(board):
    frames = [frame(n, COLD if n < 11 else WARM, board)[0] for n in range(16)]
    pipeline, _ = run(frames, board, calibration=COLD.ravel())
    (warning,) = pipeline.warnings
    assert warning.startswith("from frame 11 on, the calibration does not fit")
    assert pipeline.calibration is None and not pipeline.notes


def test_an_inverted_transmitter_is_not_taken_for_a_folded_speed():
    two = {"transmitters": [0, 2]}
    frames = [frame(0, phases([0, 0, 180], [0] * 4) * COLD, **two)[0]]
    (warning,) = run(frames, changes=two, calibration=COLD.ravel())[0].warnings
    assert warning.startswith("the calibration does not fit")


@pytest.mark.parametrize("degrees", [25, 180])
def test_a_cascades_file_from_another_unit_gets_a_warning(measured, degrees):
    folder, rng = measured / "cascade_calibration", np.random.default_rng(0)
    profile = read_profile(folder / "cube.toml")
    other = np.outer(errors(rng, 12, degrees), errors(rng, 16, degrees)).reshape(-1, 1)
    pipeline = Pipeline(Radar(profile, "mmwcas", calibration=folder / "calibrateResults.mat"))
    list(pipeline.run([other * Capture(folder / "cube.npy", profile, "mmwcas")[0]]))
    assert "another unit" in pipeline.warnings[0]


def test_one_reflector_on_coupled_receivers_gets_a_call_for_more_angles():
    mix = np.eye(4) + 0.22j * (np.eye(4, k=1) + np.eye(4, k=-1))
    frames = [frame(n, COLD, seen=lambda y: mix @ y)[0] for n in range(8)]
    (warning,) = run(frames, calibration=(COLD * mix.sum(axis=1)).ravel())[0].warnings
    assert "five angles" in warning


def test_self_calibration_follows_each_jump_in_the_frame_that_it_comes():
    frames = (frame(n, WARM if 10 <= n < 21 else COLD)[0] for n in range(24))
    pipeline, clouds = run(frames)
    assert [len(points) for points in clouds] == [6] * 24 and not pipeline.warnings
    assert "at frame 10," in pipeline.notes[1] and pipeline.notes[2].endswith("frames 10, 21")


@pytest.mark.parametrize("background", [False, True])
def test_self_calibration_follows_a_drift(background):
    def frames():
        for n in range(100):
            yield frame(n, COLD * phases([0, 8, -8], [8, -8, -8, 8]) ** min(n / 60, 1))[0]
            while any(job.running() for job in [pipeline._job] if job):  # As between live frames.
                time.sleep(0.001)

    pipeline = Pipeline(Radar(Profile(**chirps(loops=8)), BOARD), background=background)
    counts = np.array([len(points) for _, points in pipeline.run(frames())])
    assert np.mean(counts[4:] - 6) < 0.5 and (counts[-20:] == 6).all()
    assert re.search(r"gains changed .* at frame \d+", pipeline.notes[1])


def test_live_frames_do_not_wait_for_the_watch(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(diagnosis, "diagnose", lambda *_: None if release.wait(60) else "waited")
    pipeline = Pipeline(Radar(Profile(**chirps(loops=8)), BOARD), background=True)
    for number, _ in pipeline.run([frame(0)[0]] * 30):
        if number == 29:
            release.set()
    assert not pipeline.warnings


@pytest.mark.parametrize("calibration", [None, COLD.ravel()])
@pytest.mark.parametrize(("name", "dead"), [("RX2", np.s_[:, 1]), ("TX3", np.s_[2])])
def test_an_antenna_that_dies_is_named_and_left_out(name, dead, calibration):
    after = COLD.copy()
    after[dead] *= 0.03
    frames = [frame(n, COLD if n < 5 else after)[0] for n in range(20)]
    pipeline, clouds = run(frames, calibration=calibration)
    (warning,) = pipeline.warnings
    assert warning.startswith(f"from frame 5 on, {name} is dead")
    assert [len(points) for points in clouds[-6:]] == [6] * 6


def test_an_antenna_that_dies_before_one_reflector_is_named_too():
    dead = np.array([1, 1, 1, 0])
    frames = [frame(0, dead if n > 2 else 1, count=1)[0] for n in range(30)]
    assert run(frames)[0].warnings[0].startswith("from frame 3 on, RX4 is dead")


@pytest.mark.parametrize(("apart", "weaker"), [(14, 0.9j), (25, -0.4), (-32, 0.6)])
def test_a_sound_board_that_pans_past_a_rigid_pair_is_left_alone(apart, weaker):
    p = chirps(loops=8)
    pairs = [[(3, 0, az, 0, 900), (3, 0, az + apart, 0, 900 * weaker)] for az in range(-24, 25, 4)]
    pipeline, clouds = run([cube(BOARD, p, pair, seed=n) for n, pair in enumerate(pairs)])
    assert pipeline.calibration is None and {len(points) for points in clouds} == {2}


def test_the_error_bars_of_a_self_calibrated_board_cover_where_it_points(tmp_path):
    profile, ratios = Profile(**chirps(loops=8)), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        cubed, truth = frame(seed, np.outer(errors(rng, 3), errors(rng, 4)))
        save_calibration(self_calibrate(Radar(profile, BOARD), [cubed]), tmp_path / "c.json")
        points = Radar(profile, BOARD, calibration=tmp_path / "c.json").points(cubed)
        assert set(points.status) == {"ok"}
        bars = points.azimuth_std_deg, points.elevation_std_deg
        ratios.append(([points.azimuth_deg, points.elevation_deg] - truth) / bars)
    assert np.sqrt(np.mean(np.square(ratios), axis=(0, 2))) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.parametrize("true_m", [2.4, 3.6, 1.5, 5.5])
def test_a_faint_neighbour_is_not_taken_for_the_reflector(true_m):
    p = chirps(loops=8)
    yard = [cube(BOARD, p, [(true_m, 0, 0, 0, 9000), (3.02, 0, 30, 0, 200)])]
    with pytest.raises(InputError, match=rf"fainter than one at {true_m:.2f} m"):
        find_reflector(yard, Profile(**p), BOARD, range_m=3)
    found = calibration_from([find_reflector(yard, Profile(**p), BOARD, range_m=true_m)])
    assert abs(found.gains - 1).max() < 0.05


@pytest.mark.parametrize("fired", [[0, 2], [0, 2, 1]])
def test_chirps_that_all_came_from_one_transmitter_are_named(fired):
    same = frame(0, COLD, transmitters=fired, seen=lambda y: y[:, [0] * len(fired)])[0]
    (warning,) = run([same], changes={"transmitters": fired})[0].warnings
    assert "same transmitter" in warning


def test_a_wrong_board_is_noticed_through_errors_of_16_degrees():
    for seed in range(8):
        rng, wrong = np.random.default_rng(seed), ["iwr6843ods", "iwr6843aop"][seed % 2]
        frames = [frame(seed, np.outer(errors(rng, 3, 16), errors(rng, 4, 16)), count=4)[0]]
        assert "board=iwr6843isk" in run(frames, wrong)[0].warnings[0]


def test_sound_rooms_aisles_walls_and_people_get_no_warning():
    assert [
        seed for seed in [*range(5000, 5030), 100828] if sound_scenes.scene(seed).run().warnings
    ] == []
