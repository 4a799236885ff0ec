"""A measured response, and a tall board, from raw samples to points."""

from dataclasses import replace

import numpy as np
import pytest

import thadmm_client
from thadmm_radar import (
    Pipeline,
    Radar,
    Target,
    calibration_from,
    example_profile,
    find_reflector,
    make_maps,
    simulate_frames,
)

PROFILE = replace(example_profile("iwr6843isk"), samples=64, loops=16)
FAULTS = {"uncalibrated": True, "coupling_db": -17, "bend_deg": 8, "seed": 3}
PAIR = [Target(6.0, 0.0, -25), Target(6.0, 0.0, 20, amplitude=0.1)]


@pytest.fixture(scope="module")
def reflectors():
    found = []
    for angle in range(-60, 61, 5):
        frames = simulate_frames(PROFILE, [Target(5.0, 0.0, angle)], snr_db=50, **FAULTS)
        found.append(find_reflector(frames, PROFILE, range_m=5, azimuth_deg=angle))
    return found


@pytest.fixture(scope="module")
def calibration(reflectors):
    return calibration_from(reflectors)


def test_a_weak_target_beside_a_strong_one_here_and_by_a_service(reflectors, calibration, server):
    cube = next(simulate_frames(PROFILE, PAIR, snr_db=45, **FAULTS))
    with thadmm_client.Client(server.url) as client:
        for given in None, client:
            points = Radar(PROFILE, calibration=calibration, client=given).points(cube)
            assert np.sort(points.azimuth_deg) == pytest.approx([-25, 20], abs=1)
    plain = Radar(PROFILE, calibration=calibration_from(reflectors, response="gains")).points(cube)
    assert np.sort(plain.azimuth_deg).tolist() != pytest.approx([-25, 20], abs=1)


def scene(frame):
    """Lone targets, some fast and some above the sweep."""
    rng = np.random.default_rng(frame)
    fastest = 1.2 * PROFILE.velocity_bin_mps * PROFILE.loops
    return [Target(3.0 + 3 * n, *rng.uniform(-1, 1, 3) * (fastest, 55, 15)) for n in range(6)]


def test_the_watch_allows_for_the_response_and_sees_a_small_drift(calibration):
    frames = [next(simulate_frames(PROFILE, scene(n), snr_db=40, **FAULTS)) for n in range(10)]
    pipeline = Pipeline(Radar(PROFILE, calibration=calibration))
    assert sum(len(points) for _, points in pipeline.run(frames)) == pytest.approx(60, abs=3)
    assert not pipeline.warnings
    drift = np.exp(1j * np.radians([0, 20, -12, 8] * 3))[:, None]
    pipeline = Pipeline(Radar(PROFILE, calibration=calibration))
    list(pipeline.run(frame * drift for frame in frames))
    assert "calibration" in pipeline.warnings[0]


@pytest.mark.parametrize(("targets", "told"), [(PAIR, True), (PAIR[:1], False)])
def test_a_note_says_when_the_array_error_hid_a_target(targets, told):
    pipeline = Pipeline(Radar(PROFILE))
    counts = {
        len(p) for _, p in pipeline.run(simulate_frames(PROFILE, targets, frames=16, snr_db=40))
    }
    assert (
        counts == {1} and any("`array_error_db` to -2" in note for note in pipeline.notes) == told
    )


@pytest.mark.parametrize("columns", [1, 8])
def test_a_tall_board_has_no_ghosts_nearby(tmp_path, columns):
    board = tmp_path / "tall.toml"
    transmitters = [
        [4 * x, 4 * z] for x in range(columns) for z in range(16 if columns == 1 else 4)
    ]
    receivers = [[x, z] for x in range(4) for z in range(4)]
    board.write_text(f"pitch_mm = 1.95\ntransmitters = {transmitters}\nreceivers = {receivers}\n")
    profile = replace(example_profile(str(board)), samples=64, loops=4, slope_mhz_per_us=150)
    for azimuth, elevation in (0, 45), (35, -40), (-50, 20):
        cube = next(simulate_frames(profile, [Target(0.6, 0.0, azimuth, elevation)], snr_db=40))
        points = Radar(profile, array_error_db=-25).points(cube)
        assert np.c_[points.azimuth_deg, points.elevation_deg].tolist() == [
            pytest.approx([azimuth, elevation], abs=1)
        ]


def test_multipath_is_told_through_the_coupling():
    """Out at one angle and back at another, on receivers that couple at -15 dB."""
    radar = Radar(PROFILE)
    antennas, rng = radar.antennas, np.random.default_rng(0)
    mix = np.kron(np.eye(3), np.eye(4) - 0.18 * (np.eye(4, k=1) + np.eye(4, k=-1)))
    tx, rx = (places[:, 0] / PROFILE.wavelength_m for places in (antennas.tx_m, antennas.rx_m))

    def cube(*paths):
        sines = np.sin(np.radians(paths))
        y = mix @ sum(
            np.exp(6.3j * rng.random() - 2j * np.pi * (a * tx + b * rx)) for a, b in sines
        )
        tone = 100 * y[:, None] * np.exp(2j * np.pi * 40 * np.arange(64) / 64)
        return tone + rng.normal(0, 10, (*antennas.shape, 2)) @ [1, 1j]

    range_m = 40 * PROFILE.range_bin_m
    sweep = [
        find_reflector([cube((az, az))], PROFILE, range_m=range_m, azimuth_deg=az)
        for az in range(-60, 61, 8)
    ]
    pairs, flagged = rng.uniform((-20, 25), (10, 55), (40, 2)), {}
    crossed = [cube((a, b), (b, a)) for a, b in pairs]
    for kind in "gains", "auto":
        radar = Radar(PROFILE, calibration=calibration_from(sweep, response=kind), keep_ghosts=True)
        flagged[kind] = np.mean(["multipath" in radar.points(one).status for one in crossed])
    assert flagged["auto"] > max(0.6, flagged["gains"] + 0.15), flagged
    assert all("multipath" not in radar.points(cube((a, a), (b, b))).status for a, b in pairs)


def test_a_map_is_steered_by_the_response(reflectors, calibration):
    def worst_error_deg(calibration):
        radar, angles = Radar(PROFILE, calibration=calibration), np.arange(-57, 58, 19)
        scenes = (simulate_frames(PROFILE, [Target(6.0, 1.0, one)], **FAULTS) for one in angles)
        maps = make_maps(radar, map(next, scenes))
        return np.abs([x.azimuth_deg[x.power_db.max(axis=0).argmax()] for x in maps] - angles).max()

    assert worst_error_deg(calibration) <= 1
    assert worst_error_deg(calibration_from(reflectors, response="gains")) > 1
