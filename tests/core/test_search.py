"""Each move of the search, on seeded scenes that are fitted worse without it.

The figures in `test_accuracy.py` hold backward elimination, and `test_nomp.py` the greedy pass.
"""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import noise, plane_waves, tones
from thadmm import observe, simulate
from thadmm.estimation import fitter
from thadmm.estimation.options import Options
from thadmm.estimation.plans import Search
from thadmm_evaluation.methods.method import nomp, started
from thadmm_evaluation.radar_metrics import detection, matches

LOOSE = {"false_alarm": 0.1, "dynamic_range_db": 60}


def scores(model, scenes, tolerance=2 / 256, **options):
    return detection(
        scenes, model.estimate_batch(scenes.snapshots, **options).angles_deg, tolerance
    )


def fits_spent(model, y, **options):
    model.estimate(y, **options)
    return fitter._thread.scratch["workspace"]["solver"]["evaluations"][0]


def test_work_goes_only_where_the_residual_asks_for_it(sla20):
    cells = noise((100, 20))
    assert np.median([fits_spent(sla20, y, noise_power=1) for y in cells]) == 0
    assert np.median([fits_spent(sla20, y + tones(20, 10), noise_power=1) for y in cells]) <= 2


def test_the_work_per_snapshot_is_bounded(sla20):
    work = [fits_spent(sla20, y, noise_power=1e-6, array_error_db=-60) for y in noise((20, 20))]
    assert 1000 < max(work) < 2200


def found_by(method, scenes, tolerance=2 / 256):
    frame = method.run(scenes.snapshots, Options.parse(**LOOSE))
    return np.sum(matches(scenes, frame, tolerance) >= 0, axis=1)


def assert_leads(found, found_without):
    """By three standard errors of the scenes' differences, which chance does once in 700."""
    lead = found - found_without
    assert lead.mean() > 3 * lead.std() / np.sqrt(len(lead))


def searching(model, **search):
    return started(model, "", model.fitter.initialiser, Search(**search))


def test_forward_selection_looks_past_a_target_under_the_threshold(load):
    model = load("ula8")
    scenes = simulate(model.array, 3000, targets=(1, 4), snr_db=25, seed=1)
    assert_leads(*(found_by(nomp(model, patience=n), scenes, 1 / 32) for n in (3, 0)))


def test_forward_selection_finds_targets_too_weak_for_the_spectrum(sla20):
    scenes, whole = simulate(sla20.array, 500, snr_db=35, seed=2), searching(sla20)
    assert_leads(found_by(whole, scenes), found_by(replace(whole, refine=False), scenes))


def test_restarts_find_what_the_first_start_misses(sla20):
    scenes = simulate(sla20.array, 1000, targets=7, snr_db=25, equal_share=1, seed=4)
    found = found_by(searching(sla20), scenes)
    assert_leads(found, found_by(searching(sla20, restarts=0), scenes))


def test_a_target_that_is_split_in_two_is_joined(load):
    model = load("ula8")
    beam = model.array.rayleigh_width
    scenes = simulate(
        model.array, 4000, targets=3, snr_db=10, equal_share=1, separation=beam, seed=5
    )
    # Noise adds a target at the rate `false_alarm`. Splits must not add as many again.
    assert scores(model, scenes, beam / 2, noise_power=scenes.noise_power).ghosts < 2 * 0.01


def test_noise_does_not_split_a_lone_target(load):
    model = load("awr1843aop")
    y = plane_waves(model.array, 10, 5) + noise((60_000, 12), 0.01)
    frame = model.estimate_batch(y, noise_power=0.01, array_error_db=-60)
    errors = np.abs(frame.elevations_deg[:, 0] - 5)
    assert np.sum(errors > 5 * np.median(frame.elevation_std_deg[:, 0])) < 10


def test_a_pair_at_the_least_separation_is_held_apart_while_it_is_fitted(load):
    model, rng = load("ula16"), np.random.default_rng(6)
    beam = model.array.rayleigh_width
    f = rng.uniform(-0.4, 0.4, (1000, 1)) + np.array([0, 0.2 * beam])
    scenes = observe(model.array, f, np.exp(2j * np.pi * rng.random(f.shape)), snr_db=25, seed=rng)
    assert scores(model, scenes, beam / 10).found > 0.85


def test_a_curved_wavefront_is_not_taken_for_a_pair_that_cancels_itself(load):
    across = np.linspace(-1, 1, 16)
    y = np.exp(1j * np.linspace(0.1, 1.5, 300)[:, None] * across**2) + noise((300, 16), 3e-4)
    frame = load("ula16").estimate_batch(y)
    assert np.mean(np.nanmin(np.abs(frame.angles_deg), axis=1) < 1.9) > 0.95


def test_targets_in_one_column_are_found_again(load):
    model, rng = load("mmwcas"), np.random.default_rng(7)
    azimuths, elevations = rng.uniform(-0.3, 0.3, (100, 2)), rng.uniform(8, 20, (100, 2)) * [1, -1]
    amplitudes = np.exp(2j * np.pi * rng.random((100, 2)))
    y = plane_waves(model.array, azimuths, elevations, amplitudes) + noise((100, 192), 0.02)
    frame = model.estimate_batch(y, noise_power=0.02, array_error_db=-40)
    errors = np.abs(np.sort(frame.elevations_deg[:, :2]) - np.sort(elevations)).max(axis=1)
    assert np.mean((frame.counts == 2) & (errors < 4)) > 0.85


@pytest.mark.parametrize("slope", [0.2, 0.3, -0.4])
@pytest.mark.parametrize("told", [{}, {"noise_power": 1e-6}])
def test_a_taper_across_four_channels_leaves_one_target(load, slope, told):
    model, angles = load("iwr6843isk"), np.linspace(-50, 50, 21)
    y = plane_waves(model.array, angles[:, None], 0) + noise((21, 12), 1e-7)
    y[:, :4] *= 1 + slope * np.linspace(-1, 1, 4)
    frame = model.estimate_batch(y, ignore_channels=range(4, 12), **told)
    assert frame.counts.tolist() == [1] * 21
    assert frame.angles_deg[:, 0] == pytest.approx(angles, abs=0.5)
    assert np.abs(frame.amplitudes[:, 0]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("beams", "noise_power", "told"),
    [(0.05, 1e-10, False), (0.1, 1e-7, False), (0.25, 1e-5, True)],
)
def test_a_real_pair_that_cancels_is_kept_where_the_noise_shows_it(load, beams, noise_power, told):
    model, phases = load("ula8"), np.radians(np.arange(120, 241, 5))
    f = np.array([-0.5, 0.5]) * beams / 7
    amplitudes = np.exp(1j * np.outer(phases, [0, 1]))
    y = amplitudes @ np.exp(2j * np.pi * np.outer(f, np.arange(8) - 3.5))
    options = {"noise_power": noise_power} if told else {}
    frame = model.estimate_batch(y + noise(y.shape, noise_power), **options)
    assert frame.counts.tolist() == [2] * len(y)
    found = np.sort(model.array.frequencies(frame.angles_deg[:, :2]))
    free = 1.75 * np.abs(y).max(axis=1) > 1  # The limit on amplitudes holds the others apart.
    assert np.abs(found - f)[free].max() < f[1] / 2


def test_fewer_evaluations_give_up_only_the_crowds_that_need_restarts(sla20):
    rng = np.random.default_rng(3)
    angles = np.linspace(-50, 50, 8) + rng.uniform(-4, 4, (60, 8))
    y = np.array([tones(row, np.exp(7j * rng.random(8))) for row in angles])
    y += noise(y.shape, 1e-3)
    whole, bounded = (
        sla20.estimate_batch(y, noise_power=1e-3, max_evaluations=most) for most in (None, 12)
    )
    right = [
        np.isclose(np.sort(one.angles_deg), angles, atol=0.3).all(1) for one in (whole, bounded)
    ]
    assert 0 < right[1].sum() < right[0].sum() and not (right[1] & ~right[0]).any()
