"""The floors that the shipped models must pass, on scenes that nothing was tuned on."""

import numpy as np
import pytest

from tests.support import SLA20, noise
from thadmm import SHIPPED_MODELS, Grid, LinearArray, simulate
from thadmm.fit.false_alarm import FalseAlarmRule
from thadmm_evaluation import accuracy
from thadmm_evaluation.paper_metrics import paper_scores


def test_detection(sla20):
    found, ghosts = accuracy.detection_table(sla20, 4000, seed=11).rows.values()
    assert np.all(np.array(found) >= [0.48, 0.82, 0.94, 0.97, 0.92])
    assert max(ghosts) <= 0.12


def test_one_target_meets_the_bound_and_its_error_bar(sla20):
    ratios, covered = accuracy.spread_table(sla20, 2000, seed=11).rows.values()
    assert 0.9 < min(ratios) <= max(ratios) <= 1.1
    assert 0.9 <= min(covered) <= max(covered) <= 0.98


def test_a_close_pair_and_calibration(sla20):
    (pair,), _, _, (clean,), (faulty,), (calibrated,) = accuracy.other_table(
        sla20, 2000, seed=11
    ).rows.values()
    assert pair >= 0.88
    assert faulty < clean - 0.1
    assert calibrated >= clean - 0.02


@pytest.mark.parametrize(
    ("name", "detection", "nmse_db"), [("sla20", 0.84, -5), ("sla20-paper", 0.78, -4)]
)
def test_the_network_alone_by_the_papers_metric(load, name, detection, nmse_db):
    model = load(name)
    scenes = simulate(model.array, 2000, snr_db=25, seed=11)
    scores = paper_scores(model.spectrum(scenes.snapshots), scenes.on_grid(model.grid), model.grid)
    assert scores.detection >= detection
    assert scores.nmse_db <= nmse_db


@pytest.mark.parametrize("name", SHIPPED_MODELS)
def test_false_alarm_means_what_it_says(load, name):
    model = load(name)
    for asked, count in (0.01, 4000), (0.1, 1000):
        frame = model.estimate_batch(noise((count, model.array.size), seed=11), false_alarm=asked)
        assert 0.5 * asked <= np.mean(frame.counts > 0) <= 1.5 * asked


@pytest.mark.parametrize(
    ("positions", "spacing"),
    [
        ([0, 1, 4, 6], 0.5),
        ([0, 1, 2, 3, 60, 61, 62, 63], 0.5),
        ([0, 1, 1, 2, 2, 3.7], 0.25),
        ([0, 2, 4, 8, 14], 0.5),
    ],
)
def test_the_threshold_holds_on_any_array(positions, spacing):
    array = LinearArray(positions, spacing)
    grid, y = Grid(array, 1024), noise((10_000, len(positions))).astype(np.complex64)
    beams = grid.dictionary()[:, np.abs(grid.frequencies) <= spacing].astype(np.complex64)
    shares = np.abs(y @ beams).max(axis=1) ** 2 / np.sum(np.abs(y) ** 2, axis=1) / array.size
    for asked in 0.01, 0.1:
        penalty = FalseAlarmRule(array).penalties(asked, 1)[1]
        assert 0.6 * asked < np.mean(-np.log1p(-shares) > penalty) < 1.3 * asked


def shows_both_reflectors(found):
    return len(found) >= 2 and np.allclose(np.sort(found.angles_deg[:2]), [0, 7], atol=0.6)


def test_the_cascade_capture(load, cascade):
    windows = load("sla20").estimate_batch(
        [cascade[start + SLA20] for start in range(36)], mirror=True
    )
    whole = load("ula86").estimate(cascade, mirror=True)
    assert sum(map(shows_both_reflectors, windows)) >= 34
    assert shows_both_reflectors(whole)
    assert max(np.nanmax(np.abs(windows.amplitudes)), np.abs(whole.amplitudes).max()) <= 2


def test_the_openradar_capture(load, measured):
    y = np.load(measured / "openradar/snapshots.npz")["y"][[2, 3, 4, 7, 8, 10, 14]]
    angles = load("ula8").estimate_batch(y, mirror=True).angles_deg[:, 0]
    assert angles == pytest.approx([6.7, -15.9, -12.0, -12.8, -12.2, 6.7, 8.6], abs=2)
