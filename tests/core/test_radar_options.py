"""What a radar can say about its cells, and the status that comes back."""

import inspect
import json
import subprocess
import sys
from typing import get_type_hints

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ROOT, noise, tones
from thadmm import Estimator, InputError, LinearArray
from thadmm.estimation.options import OPTIONS, OptionValues
from thadmm.estimation.results import STATUS_MEANINGS

ULA8 = np.arange(8)
THREE = tones([-35, -5, 28], [1, 1j, -1], ULA8)


def test_a_known_noise_power_finds_what_a_guess_cannot(load):
    y = THREE + noise((100, 8), 0.3)
    guessed, known = (load("ula8").estimate_batch(y, noise_power=p) for p in (None, 0.3))
    assert np.mean(guessed.status == "undecided") > 0.9
    assert np.mean((known.counts == 3) & (known.status == "ok")) > 0.95
    assert np.median(known.snr_db[:, 1]) == pytest.approx(10 * np.log10(1 / 0.3), abs=0.5)


def test_each_row_has_its_own_noise_power(load):
    y, powers = np.tile(tones(10, 1, ULA8), (600, 1)), np.resize([0.01, 5, 5], 600)
    frame = Estimator.load("ula8", threads=2).estimate_batch(y, noise_power=powers)
    assert frame.status.tolist() == ["ok", "noise", "noise"] * 200
    with pytest.raises(InputError, match="noise_power has 3 values for 600 snapshots"):
        load("ula8").estimate_batch(y, noise_power=powers[:3])


@pytest.mark.parametrize("gain", [1e-100, 1e4j])
def test_the_noise_power_is_in_the_units_of_the_input(load, gain):
    y, model = THREE + noise(8, 0.3), load("ula8")
    plain, power = model.estimate(y, noise_power=0.3), 0.3 * abs(gain) ** 2
    for calibration in None, np.full(8, 7j):
        scaled = model.estimate(gain * y, noise_power=power, calibration=calibration)
        np.testing.assert_allclose(scaled.std_deg, plain.std_deg, rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "options", "status", "why"),
    [
        (THREE, {"noise_power": 0.01}, "ok", None),
        (THREE, {"noise_power": 0.01, "max_targets": 2}, "crowded", None),
        (THREE, {"noise_power": 0.01, "fov_deg": [50, 90]}, "ok", "outside the field of view"),
        (noise(8), {"noise_power": 1}, "noise", "nothing but noise"),
        (noise(8), {}, "undecided", "give `noise_power`"),
        (np.eye(8)[3] * 5, {"noise_power": 1}, "crowded", "more than noise"),
        (np.zeros(8), {}, "noise", "every sample is zero"),
    ],
)
def test_the_status_and_why_an_answer_is_empty(load, y, options, status, why):
    found = load("ula8").estimate(y, **options)
    assert found.status == found.to_dict()["status"] == status
    assert why in found.why_empty if why else found.why_empty is None


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 2),
        ({"array_error_db": -18}, 1),
        ({"noise_power": 1e-6}, 1),
        ({"snr_at_least_db": 40}, 1),
        ({"noise_power": 1e-6, "array_error_db": -23}, 2),
    ],
)
def test_no_target_is_worth_less_than_the_arrays_error(load, options, count):
    y = tones([0, 30], [1, 10 ** (-21 / 20)], ULA8)
    assert len(load("ula8").estimate(y, **options)) == count


@pytest.mark.parametrize("engine", ["fused", "onnxruntime"])
@pytest.mark.parametrize("dead", [0, np.nan, 1e308])
def test_ignored_channels_have_no_effect(engine, dead):
    model, y = Estimator.load("ula8", engine=engine), tones([-20, 25], [1, 1j], ULA8)
    y += noise(8, 0.01)
    options = {"ignore_channels": [2, 6], "noise_power": 0.01}
    expected = model.estimate(y, **options)
    y[[2, 6]] = dead
    assert model.estimate(y, **options).to_dict() == expected.to_dict()
    assert np.sort(expected.angles_deg) == pytest.approx([-20, 25], abs=1)
    assert np.isfinite(model.spectrum(y, ignore_channels=[2, 6])).all()


@pytest.mark.parametrize("spacing", [0.3, 0.47, 0.53])
def test_another_carrier_frequency(load, spacing):
    y = tones([-50, 20], [2, 1], ULA8, spacing)
    assert load("ula8").estimate(y, spacing=spacing).angles_deg == pytest.approx([-50, 20])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("noise_power", x) for x in (0, -3.0, np.nan, np.inf, "1", True, 1j, [[1.0]], [1, 0])),
        ("snr_at_least_db", np.inf),
        ("array_error_db", 3),
        *(("ignore_channels", x) for x in ([8], [-1], [1.5], "2", range(7))),
        ("spacing", 0),
        ("max_evaluations", 0),
        ("elevation_fov_deg", [-10, 10]),
    ],
)
def test_a_bad_value_is_named(load, name, value):
    with pytest.raises(InputError, match=name):
        load("ula8").estimate(THREE, **{name: value})


def test_each_option_is_typed_and_in_the_help():
    assert list(get_type_hints(OptionValues)) == list(OPTIONS)
    for call in Estimator.estimate, Estimator.estimate_batch:
        assert all(f"\n{name} : " in inspect.getdoc(call) for name in OPTIONS)


@given(
    st.sampled_from(["ula8", "sla20", "ula86", "iwr6843ods"]),
    st.sampled_from(["curved", "tapered", "uneven", "half dead"]),
    st.sampled_from([{}, {"noise_power": 1e-6}, {"noise_power": 1e-6, "array_error_db": -60}]),
    st.integers(0, 2**32),
)
def test_a_wavefront_that_cannot_be_explained_does_not_collapse(load, name, fault, options, seed):
    model, rng = load(name), np.random.default_rng(seed)
    x = model.array.axes[0].positions
    across = 2 * (x - x.mean()) / np.ptp(x)
    strength = rng.uniform(0.05, 3, (8, 1))
    shape = {
        "curved": np.exp(1j * strength * across**2),
        "tapered": 1 + strength * across,
        "uneven": 1 + 0.2 * strength * noise((8, len(x)), seed=seed),
        "half dead": np.ones((8, 1)) * (across < 0.1),
    }[fault]
    y = shape * model.array.steering(model.array.frequencies(rng.uniform(-60, 60, 8)))
    frame = model.estimate_batch(y, **options)
    assert np.all(np.nan_to_num(np.abs(frame.amplitudes)).max(axis=1) <= 2 * np.abs(y).max(axis=1))
    assert np.all(frame.residual_db <= 0)


@pytest.mark.parametrize("unit", [1e-3, 1, 1.947, 400])
@pytest.mark.parametrize("positions", [[0, 1, 4, 6, 9, 11], [7.3, 0, 1.1, 2.9, 4.2, 4.2, 9.6]])
def test_any_line_in_any_unit_at_once(positions, unit):
    model = Estimator.for_array(LinearArray(np.multiply(positions, unit), 0.5 / unit))
    found = model.estimate(tones([-40, 12], [1, 0.5j], positions), noise_power=1e-4)
    assert found.angles_deg == pytest.approx([-40, 12], abs=1e-3)
    assert found.amplitudes == pytest.approx([1, 0.5j], abs=1e-3)


@pytest.mark.slow
def test_an_array_of_ones_own_needs_no_torch():
    program = (
        "import sys; sys.modules['torch'] = None; import thadmm;"
        "print(len(thadmm.Estimator.for_array(thadmm.LinearArray([0, 1, 4, 6])).estimate([1] * 4)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "1\n"


def test_the_manual_has_each_option_and_status_as_it_is_declared():
    page = (ROOT / "docs/interfaces.md").read_text()
    for option in OPTIONS.values():
        default = "none" if option.default in (None, ()) else json.dumps(option.default)
        assert f"| `{option.name}` | {default} | {option.help} |" in page
    for code, (status, meaning) in enumerate(STATUS_MEANINGS.items()):
        assert f"| `{status}` | {code} | {meaning} |" in page
