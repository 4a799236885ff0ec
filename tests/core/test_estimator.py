from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from tests.support import SLA20, noise, pairs, tones
from thadmm import SHIPPED_MODELS, Estimator, InputError, ModelError, simulate
from thadmm.estimation.options import Options

SCENE = tones([-40, 10, 12], [0.1, 1j, -0.5])


@given(st.sampled_from(list(SHIPPED_MODELS)), st.integers(1, 2), st.integers(0, 2**32))
def test_noise_free_input_gives_exactly_its_targets(load, name, count, seed):
    model = load(name)
    scene = simulate(model.array, 1, targets=count, snr_db=np.inf, seed=seed)
    found = model.estimate(scene.snapshots[0], dynamic_range_db=200)
    order = np.argsort(-np.abs(scene.amplitudes[0]))
    np.testing.assert_allclose(found.angles_deg, scene.angles_deg[0, order], atol=0.01)
    np.testing.assert_allclose(found.amplitudes, scene.amplitudes[0, order], atol=1e-4)
    assert found.residual_db < -100


def test_a_clean_pair_is_resolved_below_the_usual_least_separation(sla20):
    assert sla20.estimate(tones([3, 3.2], [1, 0.8j])).angles_deg == pytest.approx(
        [3, 3.2], abs=1e-3
    )


def test_the_fit_is_the_least_squares_optimum(sla20):
    y = SCENE + noise(20, 1e-3)

    def residual(angles):
        a = np.column_stack([tones(angle) for angle in angles])
        return pairs(y - a @ np.linalg.lstsq(a, y)[0]).ravel()

    best = scipy.optimize.least_squares(residual, [10, 12, -40])
    found = sla20.estimate(y)
    assert np.all(np.abs(found.angles_deg - best.x) < 0.05 * found.std_deg)
    assert found.residual_db == pytest.approx(
        10 * np.log10(2 * best.cost / np.vdot(y, y).real), abs=0.01
    )
    assert found.snr_db[0] == pytest.approx(30, abs=3)


@pytest.mark.parametrize("gain", [1e-200, 1e-6, 1e6j, 1e200])
def test_gain_changes_only_the_amplitudes(sla20, gain):
    y = SCENE + noise(20, 1e-3)
    plain, scaled = sla20.estimate(y), sla20.estimate(gain * y)
    np.testing.assert_allclose(scaled.angles_deg, plain.angles_deg, atol=1e-6)
    np.testing.assert_allclose(scaled.amplitudes / gain, plain.amplitudes, atol=1e-6)


def test_a_row_is_the_same_alone_in_a_batch_and_across_threads(sla20):
    y = simulate(sla20.array, 2 * sla20.chunk + 9, seed=4).snapshots
    frame, threaded = sla20.estimate_batch(y), Estimator.load(threads=2).estimate_batch(y)
    np.testing.assert_array_equal(frame.angles_deg, threaded.angles_deg)
    assert np.array_equal(np.isfinite(frame.angles_deg).sum(axis=1), frame.counts)
    with ThreadPoolExecutor(4) as pool:
        for alone, row in zip(pool.map(sla20.estimate, y), frame, strict=True):
            np.testing.assert_allclose(alone.angles_deg, row.angles_deg, atol=1e-6)


def test_threads_report_the_first_bad_row(sla20):
    y, model = noise((6 * sla20.chunk, 20)), Estimator.load(threads=3)
    first = 2 * sla20.chunk - 1
    y[first:, 3] = np.nan
    with pytest.raises(InputError, match=rf"\b{first}\b"):
        model.spectrum(y)
    np.testing.assert_array_equal(model.spectrum(y[:first]), sla20.spectrum(y[:first]))


def test_rows_with_their_own_options(sla20):
    options = [Options(), Options(mirror=True, max_targets=1), Options(calibration=(2,) * 20)]
    plain, mirrored, halved = sla20.estimate_each(np.array([SCENE] * 3), options)
    assert mirrored.angles_deg == pytest.approx([-10], abs=1e-3)
    np.testing.assert_allclose(2 * halved.amplitudes, plain.amplitudes)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [10, 12, -40]),
        ({"mirror": True}, [-10, -12, 40]),
        ({"max_targets": 2}, [10, 12]),
        ({"dynamic_range_db": 10}, [10, 12]),
        ({"fov_deg": [-50, 11]}, [10, -40]),
        ({"fov_deg": [20, 50], "mirror": True, "max_targets": 1}, [40]),
    ],
)
def test_options(sla20, options, expected):
    found = sla20.estimate(SCENE, **options)
    assert found.angles_deg == pytest.approx(expected, abs=1e-3)
    sign = -1 if options.get("mirror") else 1
    left = np.sum(np.abs(SCENE - tones(sign * found.angles_deg, found.amplitudes)) ** 2)
    assert 10 ** (found.residual_db / 10) == pytest.approx(
        left / np.sum(np.abs(SCENE) ** 2), abs=1e-9
    )


def test_without_refine_the_targets_are_the_spectrums_peaks(sla20):
    y = 1000 * tones([-30, 89.5], [1, 0.7])
    found, spectrum = sla20.estimate(y, refine=False, dynamic_range_db=12), sla20.spectrum(y)
    assert found.angles_deg == pytest.approx(
        [-30, 90]
    )  # The second peak spans both ends of the grid.
    np.testing.assert_allclose(found.amplitudes, spectrum[[192, 0]], rtol=1e-5)
    assert np.isnan(found.std_deg).all()


def test_the_spread_is_large_and_true_towards_endfire(sla20):
    for angle, least in (0, 0.01), (75, 0.1), (89, 5):
        frame = sla20.estimate_batch(tones(angle) + noise((400, 20), 0.03))
        assert np.median(frame.std_deg[:, 0]) > least
        assert np.mean(np.abs(frame.angles_deg[:, 0] - angle) <= 2 * frame.std_deg[:, 0]) > 0.9


def test_empty_input(sla20):
    found = sla20.estimate(np.zeros(20))
    assert len(found) == 0
    assert found.to_dict()["residual_db"] is None
    assert not sla20.spectrum(np.zeros((2, 20))).any()
    assert sla20.estimate_batch(np.zeros((0, 20))).angles_deg.shape == (0, 8)


@pytest.mark.parametrize(
    ("snapshot", "options", "message"),
    [
        (np.ones(8), {}, "8 samples but model 'sla20' has 20 elements; 'ula8' takes 8"),
        (np.where(SLA20 == 8, np.nan, SCENE), {}, "has NaN in channel 4"),
        (np.where(SLA20 == 8, np.inf, SCENE), {}, "has infinity in channel 4"),
        (np.ones((3, 20)), {}, "estimate_batch"),
        (["1"] * 20, {}, "complex numbers"),
        (SCENE, {"miror": True}, "did you mean 'mirror'"),
        (SCENE, {"false_alarm": 1}, "false_alarm"),
        (SCENE, {"max_targets": 2.5}, "max_targets"),
        (SCENE, {"dynamic_range_db": np.nan}, "dynamic_range_db"),
        (SCENE, {"fov_deg": [30, -30]}, "low < high"),
        (SCENE, {"refine": "no"}, "true or false"),
        (SCENE, {"calibration": np.ones(8)}, "8 gains"),
        (SCENE, {"calibration": np.arange(20)}, "gain 0"),
    ],
)
def test_bad_input_is_named(sla20, snapshot, options, message):
    with pytest.raises(InputError, match=message):
        sla20.estimate(snapshot, **options)


def test_a_bad_row_of_a_batch_is_named(sla20):
    y = np.ones((100, 20), complex)
    y[70, 3] = np.nan
    with pytest.raises(InputError, match="snapshot 70 has NaN in channel 3"):
        sla20.estimate_batch(y)


def test_models_that_cannot_be_opened(tmp_path):
    with pytest.raises(ModelError, match="neither a file nor one of sla20"):
        Estimator.load("sla21")
    for content in b"", b"not a model":
        (tmp_path / "bad.onnx").write_bytes(content)
        with pytest.raises(ModelError, match=r"bad\.onnx' is damaged"):
            Estimator.load(tmp_path / "bad.onnx")
