import numpy as np
import pytest

from tests.support import SLA20, noise, tones
from thadmm import Grid, LinearArray, observe, simulate
from thadmm.estimation.options import Options
from thadmm_evaluation.methods import methods_for
from thadmm_evaluation.methods.covariance import iaa
from thadmm_evaluation.methods.lasso import admm, ista
from thadmm_evaluation.paper_metrics import paper_scores
from thadmm_evaluation.radar_metrics import Detection, cramer_rao, detection, found_at

ARRAY = LinearArray(SLA20)
GRID = Grid(ARRAY, 256)


def test_the_papers_metrics_on_a_worked_case():
    truth, spectra = np.zeros((2, 2, 256), complex)
    truth[0, [50, 100, 150, 200]] = truth[1, 128] = 1
    # Two bins off and just high enough; too low; three bins off; beside a higher bin, so no peak.
    spectra[0, [52, 100, 153, 202, 203]] = 0.4j, 0.39, 1, 0.5, 0.6
    spectra[1, 128] = 0.5
    scores = paper_scores(spectra, truth, GRID)
    angles = np.degrees(np.arcsin(1 - np.array([50, 52]) / 128))
    assert scores.detection == (1 / 4 + 1) / 2
    assert scores.rmse_deg == pytest.approx(np.ptp(angles) / np.sqrt(2))
    assert scores.nmse_db == pytest.approx(
        10 * np.log10(((3 + 0.61**2 + 0.16 + 1 + 0.25 + 0.36) / 4 + 0.25) / 2)
    )
    assert scores.ghosts == 1


@pytest.mark.parametrize(
    ("truth", "estimates", "expected"),
    [
        ([0.1, 0.11], [0.105, np.nan], (0.5, 0)),
        ([0.1, np.nan], [0.099, 0.101], (1, 1)),
        ([0.1, 0.11], [0.104, 0.093], (1, 0)),
        ([0.499, 0.2], [-0.498, 0.3], (0.5, 1)),
    ],
)
def test_matching_is_one_to_one_and_circular(truth, estimates, expected):
    assert detection(observe(ARRAY, [truth], 1), ARRAY.angles_deg([estimates]), 0.008) == Detection(
        *expected
    )


def test_found_at_equal_ghosts():
    curve = [Detection(0.6, 0.05), Detection(0.8, 0.15)]
    assert [found_at(curve, ghosts) for ghosts in (0.025, 0.1, 1)] == pytest.approx([0.3, 0.7, 0.8])


def test_the_bound_is_the_textbook_one_for_a_uniform_array():
    scene = observe(LinearArray.uniform(16), [[0.2]], 3, snr_db=10)
    assert cramer_rao(scene)[0, 0] == pytest.approx(6 / (10 * 16 * (16**2 - 1)) / (2 * np.pi) ** 2)


def test_std_deg_is_the_bound_at_the_fit(sla20):
    found = sla20.estimate(tones([10, 11.5], [1, 0.6j]) + noise(20, 1e-3))
    fitted = observe(ARRAY, [ARRAY.frequencies(found.angles_deg)], [found.amplitudes], snr_db=0)
    noise_power = abs(found.amplitudes[0]) ** 2 / 10 ** (found.snr_db[0] / 10)
    std_f = np.sqrt(cramer_rao(fitted)[0] * noise_power / fitted.noise_power)
    assert found.std_deg == pytest.approx(
        np.degrees(std_f / 0.5 / np.cos(np.radians(found.angles_deg))), rel=0.01
    )


def test_ista_and_admm_reach_the_same_lasso_optimum():
    grid, tau = Grid(LinearArray([0, 1, 4, 6, 9, 11]), 24), 0.3
    y, a = simulate(grid.array, 3, targets=2, seed=0).snapshots, grid.dictionary()
    slow = ista(y, grid, iterations=20_000, threshold=tau / np.linalg.norm(a, 2) ** 2)
    np.testing.assert_allclose(
        admm(y, grid, iterations=3000, threshold=tau / 2, rho=2), slow, atol=1e-6
    )
    correlation, active = (y - slow @ a.T) @ a.conj(), slow != 0
    np.testing.assert_allclose(
        correlation[active], tau * np.exp(1j * np.angle(slow[active])), atol=1e-6
    )
    assert np.abs(correlation).max() <= tau + 1e-6


def test_iaa_matches_its_formula():
    y, a = noise(20, 0.05), GRID.dictionary()
    x = a.conj().T @ y / 20
    for _ in range(3):
        white = np.linalg.solve((a * np.abs(x) ** 2) @ a.conj().T, a)
        x = white.conj().T @ y / np.sum(white.conj() * a, axis=0)
    np.testing.assert_allclose(iaa(y[None], GRID, iterations=3, loading=0)[0], x, atol=1e-9)


def test_every_methods_own_spectrum_shows_an_easy_scene(load):
    model = load("ula16")
    methods = methods_for(model)
    assert "music" in methods and "music" not in methods_for(load("sla20"))
    y = tones([-30, 20], [1, 0.8j], np.arange(16)) + noise((1, 16), 1e-3)
    for name, method in methods.items():
        angles = method.prepare(y)(Options(max_targets=2)).angles_deg[0]
        assert np.sort(angles) == pytest.approx([-30, 20], abs=1.5), name
        if not name.startswith("nomp"):
            height = np.abs(method.spectrum(y / np.linalg.norm(y))[0])
            near = np.abs(model.grid.angles_deg[:, None] - [-30, 20]) < 2
            assert min(height[side].max() for side in near.T) > 3 * np.median(height), name
