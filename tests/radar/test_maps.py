"""Heat maps of scenes that are made from path lengths."""

import tracemalloc

import numpy as np
import pytest

from tests.radar import scenes
from thadmm import InputError
from thadmm_radar import Map, Pipeline, Profile, Radar, make_maps, write_maps
from thadmm_radar.plots import map_figure

KINDS = "range-azimuth", "range-doppler", "doppler-time"


def mapped(kind, targets, board="iwr6843isk", gains=1, p=None, **options):
    p = p or scenes.chirps(board)
    pipeline = Pipeline(Radar(Profile(**p), board, **options), self_calibrate=False)
    (found,) = make_maps(pipeline, [gains * scenes.cube(board, p, targets)], kind)
    return found


def top(found, axis):
    row, column = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
    return found.range_m[row], getattr(found, axis)[column]


@pytest.mark.parametrize("speed", [0, 4.2, -4.8, 8.0])
@pytest.mark.parametrize("board", ["iwr6843isk", "iwr6843ods", "awr2944evm"])
def test_a_target_stands_at_its_own_angle_whatever_its_speed(board, speed):
    found = mapped("range-azimuth", [(3, speed, -25, 0, 2000)], board)
    range_m, azimuth_deg = top(found, "azimuth_deg")
    assert (range_m, azimuth_deg) == (pytest.approx(3, abs=0.05), -25)


def test_a_target_in_the_null_of_the_level_beam_keeps_its_power():
    level, high = (mapped("range-azimuth", [(3, 0, 0, el, 900)], "iwr6843aop") for el in (0, 30))
    assert high.power_db.max() == pytest.approx(level.power_db.max(), abs=0.3)


def test_a_cascade_is_focused_on_a_near_target():
    p = scenes.chirps("mmwcas", loops=4, samples=64, sample_rate_ksps=1250)
    near, far = (
        mapped("range-azimuth", [(bins * scenes.bins(p)[0], 0, 35, 0, 900)], "mmwcas", p=p)
        for bins in (12, 55)
    )
    assert top(near, "azimuth_deg")[1] == top(far, "azimuth_deg")[1] == 35
    assert near.power_db.max() == pytest.approx(far.power_db.max(), abs=0.5)


def test_calibration_broken_channels_and_mirror_apply():
    rng, scene = np.random.default_rng(0), [(3, 1, 20, 0, 2000)]
    gains = rng.uniform(0.6, 1.5, 12) * np.exp(2j * np.pi * rng.random(12))
    fired = gains.reshape(3, 4)[[0, 2, 1]].reshape(12, 1)
    fired[1] = 50
    options = {"ignore_channels": [1], "mirror": True}
    found = mapped("range-azimuth", scene, gains=fired, calibration=gains, **options)
    ideal = mapped("range-azimuth", scene, **options)
    assert top(found, "azimuth_deg")[1] == -20
    assert np.ptp(found.power_db - ideal.power_db) < 1


@pytest.mark.parametrize("kind", KINDS)
def test_noise_lies_at_0_db(kind):
    found = mapped(kind, [], ignore_channels=[3, 4, 5])
    assert np.mean(10 ** (found.power_db / 10)) == pytest.approx(1, abs=0.05)


def test_the_levels_are_those_of_the_scene():
    p = scenes.chirps()
    range_m, speed = np.multiply(scenes.bins(p), (40, -5))
    ra, rd, dt = (mapped(kind, [(range_m, speed, 0, 0, 300)], max_range_m=5) for kind in KINDS)
    assert top(rd, "velocity_mps") == pytest.approx((range_m, speed), rel=1e-3)
    assert dt.velocity_mps[dt.power_db.argmax()] == pytest.approx(speed, rel=1e-3)
    assert 5 - scenes.bins(p)[0] < rd.range_m[-1] <= 5
    # Hann's window has a noise bandwidth of 1.5 bins, and the two rows have 8 and 4 antennas.
    snr = (300 / 100) ** 2 * (128 / 1.5) * (32 / 1.5)
    expected = [snr * 1.5 / 32 * (8**2 + 4**2) / 12, snr, snr * 1.5 / len(rd.range_m)]
    levels = [found.power_db.max() for found in (ra, rd, dt)]
    assert levels == pytest.approx(10 * np.log10(expected), abs=0.5)


def test_what_makes_no_map_is_refused(tmp_path):
    with pytest.raises(InputError, match="one of range-azimuth"):
        mapped("range", [])
    with pytest.raises(InputError, match="one loop"):
        mapped("doppler-time", [], p=scenes.chirps(loops=1))
    with pytest.raises(InputError, match="no range bin"):
        mapped("range-doppler", [], min_range_m=50)
    for maps, text in ([], "no frame"), ([mapped(kind, []) for kind in KINDS], "differs"):
        with pytest.raises(InputError, match=text):
            write_maps(tmp_path / "a.npz", maps)
    assert not list(tmp_path.iterdir())


def test_memory_stays_level_over_a_long_capture(tmp_path):
    def long(count=5000):
        for n in range(count):
            power_db = np.float32(np.arange(512) == 511 * n // (count - 1)) * 30
            yield Map("doppler-time", n, n / 10, power_db, velocity_mps=np.arange(512.0))

    tracemalloc.start()
    write_maps(tmp_path / "a.npz", long())
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with np.load(tmp_path / "a.npz") as arrays:
        assert most < arrays["power_db"].nbytes / 10
        assert (arrays["power_db"].argmax(axis=1) == 511 * arrays["frame"] // 4999).all()
    axis = map_figure(long()).axes[0]
    drawn = axis.collections[0].get_array()
    assert drawn.shape == (512, 625)
    np.testing.assert_allclose(drawn.argmax(axis=0), np.linspace(0, 511, 625), atol=1.5)
    assert axis.get_xlim() == pytest.approx((0, 500), abs=0.1)


def test_maps_say_nothing_of_points_that_are_left_out():
    p = scenes.chirps("iwr6843isk")
    frames = [scenes.cube("iwr6843isk", p, [(3, 0, 0, 0, 900), (5, 2, 20, 0, 900)])]
    for_points, for_maps = (
        Pipeline(Radar(Profile(**p), "iwr6843isk", max_cells=1), self_calibrate=False) for _ in "12"
    )
    list(for_points.run(frames)), list(make_maps(for_maps, frames, "range-doppler"))
    assert "left out" in for_points.notes[-1] and for_maps.notes == []
