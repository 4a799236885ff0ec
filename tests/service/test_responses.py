"""A calibration's measured response, on every way into the service."""

import json

import httpx
import numpy as np
import pytest

import thadmm_client as sdk
from tests.support import built_array, noise, pairs, saved
from thadmm import LinearArray, calibrate, load_calibration, save_calibration
from thadmm_evaluation.bench.processes import service

BUILT, SWEEP = built_array(range(8)), np.arange(-60, 61, 2)
Y = [1, 0.07j] @ BUILT([-25, 20]) + noise(8, 1e-5)
BOTH = pytest.approx([-25, 20], abs=0.5)
OPTIONS = {"model": "ula8", "noise_power": 1e-5}


@pytest.fixture(scope="module")
def found():
    return calibrate(LinearArray.uniform(8), BUILT(SWEEP), SWEEP)


@pytest.fixture(scope="module")
def file(found, tmp_path_factory):
    save_calibration(found, path := tmp_path_factory.mktemp("response") / "array.json")
    return path


def post(server, route, **request):
    return httpx.post(server.url + route, trust_env=False, timeout=60, **request)


def test_the_sdk_sends_it_in_every_form(server, found, file):
    with sdk.Client(server.url) as client:
        for given in found, file, load_calibration(file), json.loads(file.read_text()):
            assert client.estimate(Y, calibration=given, **OPTIONS).angles_deg == BOTH
            assert client.estimate_batch([Y], calibration=given, **OPTIONS)[0].angles_deg == BOTH


def test_batches_and_uploads_take_it(server, file):
    body = {
        "snapshots": [pairs(Y).tolist()],
        "calibration": json.loads(file.read_text()),
        **OPTIONS,
    }
    form = {"file": saved(np.save, Y), "calibration": file.read_bytes()}
    for request in (
        {"json": body},
        {"files": form, "params": OPTIONS},
        {"files": {"file": json.dumps(body).encode()}},
    ):
        assert post(server, "/v1/doa/batch", **request).json()["results"][0]["angles_deg"] == BOTH


def test_the_operator_can_give_it(file):
    with service("--calibration", f"ula8={file}") as running, sdk.Client(running.url) as client:
        assert client.estimate(Y, **OPTIONS).angles_deg == BOTH


LONG_TEXT = ["x" * 10**6] + [0] * 150_000  # As one NumPy array of strings, 600 GB.
FAULTS = {
    "for 4 channels": {"coupling": pairs(np.eye(4)).tolist(), "bend": None},
    "singular": {"coupling": np.ones((8, 8, 2)).tolist()},
    "degree 10": {"bend": np.zeros((500, 1, 8, 2)).tolist()},
    "directions must be": {"directions": LONG_TEXT},
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_one_is_refused_on_every_route(server, file, cause):
    fields = json.loads(file.read_text())
    fields["response"] |= FAULTS[cause]
    options, snapshot = {"calibration": fields, **OPTIONS}, pairs(Y).tolist()
    form = {"file": saved(np.save, Y), "calibration": json.dumps(fields).encode()}
    for reply in (
        post(server, "/v1/doa", json={"snapshot": snapshot, **options}),
        post(server, "/v1/doa/batch", json={"snapshots": [snapshot], **options}),
        post(server, "/v1/doa/batch", files=form, params=OPTIONS),
    ):
        assert reply.status_code == 422 and cause in reply.json()["error"]
    with sdk.Client(server.url) as client, pytest.raises(sdk.InvalidRequest, match=cause):
        client.estimate_batch([Y], **options)


def test_one_too_large_to_parse_is_named_as_the_cause(server):
    response = {"coupling": np.zeros((400, 400, 2), int).tolist()}
    body = {"snapshot": pairs(Y).tolist(), "calibration": {"response": response}}
    assert "calibration's response" in post(server, "/v1/doa", json=body).json()["error"]


def test_long_text_among_a_files_options_is_refused(server):
    for option in {"noise_power": LONG_TEXT}, {"calibration": {"gains": LONG_TEXT}}:
        content = json.dumps({"y": pairs(Y).tolist(), "model": "ula8", **option}).encode()
        reply = post(server, "/v1/doa/batch", files={"file": content})
        assert reply.status_code < 500 and f"holds a {min(option)} that" in reply.text


def test_a_reply_with_a_spectrum_says_what_the_array_error_hid(server):
    y = [1, 0.1] @ built_array(range(8), coupling=0, bend=0)([-25, 20])
    gains = pairs(built_array(range(8), coupling=0, bend=0)(0)).tolist()
    body = {"snapshot": pairs(y).tolist(), "spectrum": True, "calibration": gains, **OPTIONS}
    assert "set array_error_db to -2" in post(server, "/v1/doa", json=body).json()["hidden"]
    assert "hidden" not in post(server, "/v1/doa", json=body | {"array_error_db": -30}).json()
