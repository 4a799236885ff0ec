"""Version 0.1.0's requests are taken, and its replies' fields keep their names, order and types."""

import httpx
import numpy as np
import pytest

from tests.support import noise, pairs, saved, tones

Y = tones([-20, 10], [1, 0.5j]) + noise(20, 1e-3)
OPTIONS = {
    "max_targets": 3,
    "false_alarm": 0.02,
    "dynamic_range_db": 20,
    "refine": True,
    "mirror": False,
    "calibration": [[1, 0]] * 20,
    "fov_deg": [-60, 60],
}
RESULT = {
    "model": str,
    "angles_deg": [float],
    "std_deg": [float],
    "amplitudes": [[float]],
    "snr_db": [float],
    "residual_db": float,
}
SPECTRA = {"spectrum": [[float]], "spectrum_angles_deg": [float], "beamformer": [[float]]}
MODEL = {
    "name": str,
    "elements": int,
    "positions": [float],
    "spacing": float,
    "fov_deg": [float],
    "resolution_deg": float,
    "max_targets": int,
    "network": str,
    "layers": int,
    "grid_size": int,
    "calibrated": bool,
    "limits": {"max_body_bytes": int, "max_batch": int},
}
OUTPUTS = [
    ("counts", "INT64", [1]),
    ("angles_deg", "FP64", [1, 3]),
    ("std_deg", "FP64", [1, 3]),
    ("amplitudes", "FP64", [1, 3, 2]),
    ("snr_db", "FP64", [1, 3]),
    ("residual_db", "FP64", [1]),
]


@pytest.fixture(scope="module")
def http(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        yield client


def assert_holds(value, shape):
    if isinstance(shape, dict):
        assert [name for name in value if name in shape] == list(shape)
        for name in shape:
            assert_holds(value[name], shape[name])
    elif isinstance(shape, list):
        assert_holds(value[0], shape[0])
    else:
        assert type(value) is shape


def test_one_snapshot(http):
    asked = {"snapshot": pairs(Y).tolist(), "spectrum": True, **OPTIONS}
    reply = http.post("/v1/doa", json=asked).json()
    assert_holds(reply, RESULT | SPECTRA)
    assert reply["angles_deg"] == pytest.approx([-20, 10], abs=0.2)
    assert set(reply) - set(RESULT | SPECTRA) <= {"status"}


def test_a_batch_and_a_file(http):
    for body in (
        {"json": {"snapshots": [pairs(Y).tolist()], **OPTIONS}},
        {"content": saved(np.save, Y)},
    ):
        assert_holds(http.post("/v1/doa/batch", **body).json(), {"results": [RESULT]})


def test_the_model_list_begins_with_the_released_models(http):
    reply = http.get("/v1/models").json()
    assert_holds(reply, {"default": str, "models": [MODEL]})
    names = [model["name"] for model in reply["models"]]
    assert names[:6] == ["sla20", "sla20-paper", "ula8", "ula12", "ula16", "ula86"]
    assert reply["default"] == "sla20"


def test_tensors_keep_their_places(http):
    tensor = {
        "name": "snapshots",
        "shape": [1, 20, 2],
        "datatype": "FP64",
        "data": pairs(Y).tolist(),
    }
    reply = http.post("/v2/models/sla20/infer", json={"inputs": [tensor], "parameters": OPTIONS})
    outputs = [(o["name"], o["datatype"], o["shape"]) for o in reply.json()["outputs"]]
    assert outputs[:6] == OUTPUTS


@pytest.mark.parametrize(("route", "status"), [("/healthz", "live"), ("/readyz", "ready")])
def test_health(http, route, status):
    assert http.get(route).json()["status"] == status
