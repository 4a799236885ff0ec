from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import thadmm_client as sdk
from tests.support import SLA20, assert_same, noise, pairs, tones
from thadmm import calibrate, save_calibration

Y = (1000 * (tones([-20, 10], [1, 0.5j]) + noise((4, 20), 1e-3))).round()
FIELDS = "angles_deg", "std_deg", "amplitudes", "snr_db", "residual_db"


@pytest.fixture
def client(server):
    with sdk.Client(server.url) as client:
        yield client


@pytest.mark.parametrize(
    ("values", "sample_format"),
    [
        (Y, None),
        (Y.astype(">c8"), None),
        (pairs(Y).astype(np.int16), None),
        (pairs(Y)[..., ::-1].astype(np.int16), "int16-qi"),
        (pairs(Y).astype(np.int16).reshape(4, 40), "int16-iq"),
    ],
)
@pytest.mark.parametrize(
    "options",
    [{}, {"refine": False, "mirror": np.True_, "fov_deg": (0, 40), "max_targets": np.int64(3)}],
)
def test_both_calls_give_the_estimators_fields(client, sla20, values, sample_format, options):
    expected = sla20.estimate_batch(Y, **options)
    frame = client.estimate_batch(values, sample_format=sample_format, **options)
    single = client.estimate(values[2], sample_format=sample_format, **options)
    for name in FIELDS:
        assert_same(getattr(frame, name), getattr(expected, name))
        np.testing.assert_allclose(getattr(single, name), getattr(frame[2], name), rtol=1e-4)


def test_empty_input(client):
    assert np.isnan(client.estimate(np.zeros(20)).residual_db)
    assert client.estimate_batch(np.zeros((0, 20), complex)).amplitudes.shape == (0, 8)
    assert len(client.estimate_batch([], model="ula8")) == 0


def test_a_frame_can_be_sliced(client):
    frame = client.estimate_batch(Y)
    np.testing.assert_array_equal(frame[1:3][1].angles_deg, frame[2].angles_deg)


def test_calibration_as_gains_or_a_file(client, sla20, tmp_path):
    gains = 1 + noise(20, 0.2)
    save_calibration(calibrate(sla20.array, gains, 0), tmp_path / "c.json")
    for calibration in gains, tmp_path / "c.json":
        assert client.estimate(gains * tones(9), calibration=calibration).residual_db < -100
        assert (
            client.estimate_batch([gains * tones(9)], calibration=calibration).residual_db[0] < -100
        )


@pytest.mark.parametrize("gain", [1e-6, 1, 1e6])
def test_the_cascade_capture(client, cascade, gain):
    found = client.estimate(gain * cascade[SLA20], mirror=True)
    assert np.sort(found.angles_deg[:2]) == pytest.approx([0, 7], abs=0.6)


def test_threads_get_their_own_replies(client):
    angles = np.linspace(-70, 70, 300)
    with ThreadPoolExecutor(12) as pool:
        found = list(pool.map(lambda angle: client.estimate(tones(angle)).angles_deg[0], angles))
    assert found == pytest.approx(angles, abs=0.01)


@pytest.mark.parametrize("call", ["estimate", "estimate_batch"])
@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        (Y[:, :8], {}, sdk.InvalidRequest, "8 samples but model 'sla20' has 20"),
        (Y * np.nan, {}, sdk.InvalidRequest, "NaN"),
        (Y, {"miror": True}, sdk.InvalidRequest, "did you mean 'mirror'"),
        (Y, {"model": "ula9"}, sdk.UnknownModel, "ula8"),
    ],
)
def test_errors_are_typed_and_carry_the_message(client, call, values, options, error, message):
    with pytest.raises(error, match=message):
        getattr(client, call)(values[0] if call == "estimate" else values, **options)
