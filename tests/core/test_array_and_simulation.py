import numpy as np
import pytest
from scipy import stats

from tests.support import SLA20, tones
from thadmm import Grid, InputError, LinearArray, observe, simulate

ARRAY = LinearArray(SLA20)


def test_steering_follows_the_papers_sign():
    array = LinearArray([3, 0.5, -2], 0.4)
    np.testing.assert_allclose(
        array.steering(array.frequencies(25)), tones(25, 1, [3, 0.5, -2], 0.4)
    )


@pytest.mark.parametrize(
    ("positions", "spacing", "edge_deg", "circular"),
    [
        ([0, 1, 4], 0.5, 90, True),
        ([0, 1, 4], 1, 30, True),
        ([0, 2, 6], 0.5, 30, True),
        ([0, 1.3, 4], 0.3, 90, False),
        ([0.5, 1.5, 3.5], 0.5, 90, True),
    ],
)
def test_field_of_view(positions, spacing, edge_deg, circular):
    array = LinearArray(positions, spacing)
    assert array.fov_deg == pytest.approx((-edge_deg, edge_deg))
    assert Grid(array, 32).circular == circular


@pytest.mark.parametrize(
    "arguments",
    [([1, 1],), ([0, np.nan],), ([[0, 1]],), (["a", "b"],), ([0, 1], 0), ([0, 1], np.nan)],
)
def test_impossible_arrays_are_refused(arguments):
    with pytest.raises(InputError):
        LinearArray(*arguments)


def test_snr_is_per_element_and_scenes_repeat_from_their_seed():
    scenes = simulate(ARRAY, 2000, snr_db=10, seed=1)
    clean = np.array(
        [
            tones(a[:k], x[:k])
            for a, x, k in zip(scenes.angles_deg, scenes.amplitudes, scenes.counts, strict=True)
        ]
    )
    ratios = np.mean(np.abs(scenes.snapshots - clean) ** 2, 1) / np.mean(np.abs(clean) ** 2, 1)
    assert ratios.mean() == pytest.approx(0.1, rel=0.03)
    assert set(scenes.counts) == set(range(1, 9))
    assert np.array_equal(scenes.snapshots, simulate(ARRAY, 2000, snr_db=10, seed=1).snapshots)


def test_the_uniform_law_is_uniform_and_separated_round_the_circle():
    f = np.sort(simulate(ARRAY, 2000, targets=8, separation=0.05, seed=2).frequencies)
    assert np.diff(np.c_[f, f[:, 0] + 1]).min() >= 0.05 - 1e-12
    assert stats.kstest(f.ravel(), stats.uniform(-0.5, 1).cdf).pvalue > 0.01


def test_the_papers_law_crowds_the_top():
    f = simulate(ARRAY, 2000, targets=5, separation=0.05, law="paper", seed=3).frequencies
    assert np.diff(f).min() >= 0.05 - 1e-12
    assert -0.5 <= f.min() < f.max() < 0.5
    assert np.mean(f > 0) > 0.8


def test_the_truth_wraps_to_the_nearest_bin():
    truth = observe(ARRAY, [[0.4995, 0.1]], [[2j, 1]]).on_grid(Grid(ARRAY, 256))[0]
    assert {int(n): truth[n] for n in np.flatnonzero(truth)} == {0: 2j, 154: 1}


def test_too_many_targets_for_the_separation():
    with pytest.raises(InputError, match="cannot keep"):
        simulate(ARRAY, 1, targets=8, separation=0.2)
