import json

import httpx
import numpy as np
import pytest
import scipy.io

from tests.support import assert_same, noise, pairs, saved, tones
from thadmm import SHIPPED_MODELS

Y = tones([-20, 10], [1, 0.5j]) + noise(20, 1e-4)
SNAPSHOT = pairs(Y).tolist()


@pytest.fixture(scope="module")
def http(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        yield client


def body(**fields):
    return json.dumps({"snapshot": SNAPSHOT, **fields}).encode()


@pytest.mark.parametrize("kind", ["application/json", "application/x-www-form-urlencoded"])
def test_a_reply_is_the_estimators(http, sla20, kind):
    options = {
        "mirror": True,
        "false_alarm": 0.001,
        "calibration": [[2, 0]] * 20,
        "fov_deg": [0, 90],
    }
    reply = http.post("/v1/doa", content=body(**options), headers={"content-type": kind}).json()
    assert_same(reply, {"model": "sla20", **sla20.estimate(Y, **options).to_dict()})
    assert reply["angles_deg"] == pytest.approx([20], abs=0.1)


@pytest.mark.parametrize(
    ("route", "fields"),
    [
        ("/v1/doa?", {"snapshot": SNAPSHOT}),
        ("/v1/doa/batch?", {"snapshot": SNAPSHOT}),
        ("/v1/doa/batch?", {"snapshots": [SNAPSHOT]}),
        ("/v1/doa/batch?channels=0-19&", {"snapshots": [SNAPSHOT]}),
    ],
)
def test_options_come_from_the_body_and_then_the_query(http, route, fields):
    fields = fields | {"mirror": True}
    reply = http.post(f"{route}max_targets=1&mirror=false&model=sla20-paper", json=fields).json()
    (result,) = reply.get("results", [reply])
    assert (result["model"], result["angles_deg"]) == ("sla20-paper", pytest.approx([20], abs=0.1))
    assert "'mirror'?" in http.post(f"{route}miror=true", json=fields).json()["error"]


def test_a_files_notes_reach_the_caller(http):
    reply = http.post("/v1/doa/batch", content=saved(np.savez, y=Y, other=np.ones(3))).json()
    assert "variable 'y'" in reply["notes"][0]


def test_the_spectrum_and_its_angles(http):
    reply = http.post("/v1/doa", content=body(spectrum=True, mirror=True)).json()
    for name in "spectrum", "beamformer":
        peak = np.linalg.norm(reply[name], axis=1).argmax()
        assert reply["spectrum_angles_deg"][peak] == pytest.approx(20, abs=0.5)


def test_undefined_figures_are_null(http):
    reply = http.post("/v1/doa", json={"snapshot": [[0, 0]] * 20}).json()
    assert (reply["angles_deg"], reply["residual_db"]) == ([], None)
    assert set(http.post("/v1/doa", content=body(refine=False)).json()["std_deg"]) == {None}


@pytest.mark.parametrize("route", ["/v1/doa", "/v1/doa/batch"])
@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        (b'{"snapshot": [[1, 2]', 400, "not valid JSON"),
        (b'{"snapshot": [[NaN, 0]]}', 422, "NaN"),
        (b'{"snapshot": [[1, -Infinity]]}', 422, "Infinity"),
        (b'{"snapshot": [[1e999, 0]]}', 422, "finite"),
        (body().replace(b"{", b'{"model": "\xff", '), 400, "UTF-8"),
        (b'{"snapshot": ' + b"[" * 50_000, 0, ""),
        (body(miror=True), 422, "did you mean 'mirror'"),
        (body(false_alarm=2), 422, "false_alarm"),
        (body(mirror="yes"), 422, "mirror"),
        (body(fov_deg=[9, 3]), 422, "low < high"),
        (body(calibration="gains.json"), 422, "calibration"),
        (body(model="ula8"), 422, "20 samples but model 'ula8' has 8 elements; 'sla20' takes 20"),
        (body(model="core/thadmm/models/sla20.onnx"), 404, "unknown model"),
        (body(snapshot=[[1.7e308, 0]] * 20), 422, "over 1e300"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(http, route, content, status, cause):
    if route.endswith("batch"):
        content = content.replace(b'"snapshot": ', b'"snapshots": [').replace(b"]]", b"]]]", 1)
    reply = http.post(route, content=content)
    assert reply.status_code in ([status] if status else [400, 422])
    assert cause in reply.json()["error"]


def test_unknown_routes_are_refused_in_the_same_shape(http):
    for reply, status in (http.get("/v1/doa"), 405), (http.get("/nowhere"), 404):
        assert (reply.status_code, list(reply.json())) == (status, ["error"])


def test_a_batch_as_json_and_as_files(http, sla20):
    y = Y + noise((600, 20), 0.01)
    expected = [
        {"model": "sla20", **found.to_dict()}
        for found in sla20.estimate_batch(y, mirror=True, fov_deg=[0, 50])
    ]
    query = "/v1/doa/batch?mirror=true&fov_deg=0,50"
    lines = "\n".join(json.dumps({"snapshot": row}) for row in pairs(y).tolist())
    replies = [
        http.post(
            "/v1/doa/batch",
            json={"snapshots": pairs(y).tolist(), "mirror": True, "fov_deg": [0, 50]},
        ),
        http.post(query, content=saved(np.save, y)),
        http.post(query, content=saved(np.savetxt, y)),
        http.post(query, content=lines),
        http.post(f"{query}&sample_format=complex128", content=y.tobytes()),
        http.post(
            f"{query}&variable=b&channels=19-0&layout=rows",
            content=saved(scipy.io.savemat, {"a": y, "b": y[:, ::-1]}),
        ),
    ]
    for reply in replies:
        assert list(reply.json()) == ["results"]
        for result, wanted in zip(reply.json()["results"], expected, strict=True):
            assert_same(result, wanted)
    assert http.post("/v1/doa/batch", json={"snapshots": []}).json() == {"results": []}


@pytest.mark.parametrize(
    ("query", "content", "status", "cause"),
    [
        ("", Y.tobytes(), 422, "sample_format"),
        ("?miror=1", saved(np.save, Y), 422, "mirror"),
        ("?calibration=gains.json", saved(np.save, Y), 422, "calibration"),
        ("?row=1", saved(np.save, Y), 422, "past the last"),
        ("?spectrum=true", saved(np.save, np.zeros((2000, 20), complex)), 413, "1024"),
        ("?sample_format=int16-iq", bytes(80 * 65_537), 413, "65536"),
        ("", saved(np.savez_compressed, y=np.zeros(5_000_000)), 413, "unpacks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_file_refusals(http, query, content, status, cause):
    reply = http.post(f"/v1/doa/batch{query}", content=content)
    assert reply.status_code == status
    assert cause in reply.json()["error"]


def test_the_model_list(http):
    models = {entry["name"]: entry for entry in http.get("/v1/models").json()["models"]}
    assert list(models) == list(SHIPPED_MODELS)
    assert models["ula8"]["positions"] == list(range(8))
    assert models["ula8"]["limits"] == {"max_body_bytes": 16 * 2**20, "max_batch": 65_536}
