"""The radar's own velocity, against scenes whose velocity is known."""

from dataclasses import replace

import numpy as np
import pytest

from tests.radar import scenes
from thadmm_radar import (
    Points,
    Profile,
    Radar,
    Room,
    ego_velocity,
    example_profile,
    simulate_frames,
)


def seen(velocity, azimuth_deg, elevation_deg, own_mps=0.0):
    """Points with exact angles, which have `own_mps` along the line of sight."""
    az, el = np.radians(np.broadcast_arrays(azimuth_deg, np.nan_to_num(elevation_deg)))
    towards = np.c_[np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)]
    one, speeds = np.ones(len(az)), own_mps - towards @ velocity
    return Points.at(3 * one, speeds, azimuth_deg, elevation_deg * one, one, np.full(len(az), "ok"))


@pytest.mark.parametrize("velocity", [(0, 0, 0), (1.2, -0.4, 0.3), (-25, 3, 0)])
def test_movers_are_found_and_the_error_bars_hold(velocity):
    errors = []
    for seed in range(60):
        rng, moves = np.random.default_rng(seed), np.arange(50) < 18
        own = moves * rng.choice([-1, 1], 50) * rng.uniform(0.5, 2, 50) + rng.normal(0, 0.02, 50)
        ego = ego_velocity(seen(velocity, rng.uniform(-60, 60, 50), rng.uniform(-25, 25, 50), own))
        assert not ego.still[moves].any()
        assert ego.still[~moves].mean() > 0.9
        assert np.abs(ego.velocity_mps - velocity).max() < 0.07
        errors.append((ego.velocity_mps - velocity) / ego.std_mps)
    assert (np.mean(np.abs(errors) < 2, axis=0) > 0.9).all()
    assert np.std(errors, axis=0)[1] > 0.3


def test_the_order_of_the_points_does_not_matter():
    rng = np.random.default_rng(0)
    points = seen((1, 0, 0), *rng.uniform(-40, 40, (2, 30)), rng.standard_t(1, 30) / 100)
    order = rng.permutation(30)
    first, second = ego_velocity(points), ego_velocity(points[order])
    np.testing.assert_allclose(first.velocity_mps, second.velocity_mps, atol=1e-12, equal_nan=False)
    assert (first.still[order] == second.still).all()


WIDE = np.linspace(-50, 50, 12)


@pytest.mark.parametrize("elevation_deg", [np.nan, 0.0, np.resize([0.3, -0.3, 0.1], 12)])
def test_level_points_tell_no_upward_speed(elevation_deg):
    ego = ego_velocity(seen((1, 0.5, 0), WIDE, elevation_deg))
    np.testing.assert_allclose(ego.velocity_mps, [1, 0.5, np.nan], atol=1e-6)
    assert np.isnan(ego.std_mps).tolist() == [False, False, True]
    assert ego.moving.tolist() == [0] * 12


@pytest.mark.parametrize(
    "points",
    [
        seen((1, 0, 0), WIDE[:0], 0),
        seen((1, 0, 0), WIDE[::3], 0),
        seen((1, 0, 0), np.full(40, 20.0), 5),
        seen((1, 0, 0), 20 + WIDE / 20, WIDE[::-1] / 3),
        seen((1, 0, 0), np.r_[20 + WIDE / 20, -50], 0),
        replace(seen((1, 0, 0), WIDE / 2, 0), azimuth_std_deg=np.full(12, 12.0)),
        seen((1, 0, 0), WIDE, 0, np.nan),
        seen((1, 0, 0), WIDE, 0, np.random.default_rng(0).uniform(-3, 3, 12)),
    ],
    ids=["none", "four", "one place", "a person", "a stray", "vague", "one loop", "all move"],
)
def test_what_the_points_cannot_tell_is_nan(points):
    ego = ego_velocity(points)
    assert np.isnan([*ego.velocity_mps, *ego.std_mps, *ego.moving]).all()
    assert ego.still.tolist() == [False] * len(points)


@pytest.mark.parametrize("velocity", [(-1.2, 0, 0), (1.5, 0.4, 0), (7, 0, 0)])
def test_from_raw_samples_whatever_the_mount(velocity):
    """The Doppler span ends at 4.9 m/s."""
    rng, p = np.random.default_rng(1), scenes.chirps()
    still = seen(velocity, rng.uniform(-55, 55, 24), rng.uniform(-15, 15, 24))
    columns = np.linspace(1, 6.5, 24), still.velocity_mps, still.azimuth_deg, still.elevation_deg
    targets = [*np.column_stack([*columns, np.full(24, 300)]), (7.0, 2.5, 10, 0, 300)]
    radar = Radar(Profile(**p), "iwr6843isk", mount=(1, 0, 0.5, 0, 20, 90))
    points = radar.points(scenes.cube("iwr6843isk", p, targets))
    ego = ego_velocity(points)
    assert (np.abs(ego.velocity_mps - velocity) < [0.02, 0.04, 0.1]).all()
    assert points.range_m[~ego.still].round(1).tolist() == [7.0]


def in_rooms(speed_mps, **options):
    """The errors and error bars in six rooms. The Doppler span ends at 6.2 m/s."""
    radar = Radar(example_profile("iwr6843isk"), **options)
    cubes = (next(simulate_frames(radar.profile, Room(n, speed_mps), seed=n)) for n in range(6))
    found = [ego_velocity(radar.points(cube)) for cube in cubes]
    return np.abs([x.velocity_mps - [speed_mps, 0, 0] for x in found]), [x.std_mps for x in found]


@pytest.mark.parametrize("speed_mps", [-1.2, 0, 1.5])
def test_in_rooms(speed_mps):
    errors, bars = in_rooms(speed_mps)
    assert errors[:, :2].max() < 0.03
    assert (errors / bars).max() < 3


def test_beyond_the_doppler_span_it_is_right_or_nan():
    errors = np.vstack([in_rooms(speed_mps)[0][:, :2] / speed_mps for speed_mps in (9, 17)])
    assert np.isnan(errors).mean() <= 0.5
    assert np.nanmax(errors) < 0.02
    assert np.isnan([in_rooms(22)[0], in_rooms(8, unfold=False)[0]]).all()
