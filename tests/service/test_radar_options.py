"""What the radar knows, the status and elevations, on every way in."""

import json

import httpx
import numpy as np
import pytest
import tritonclient.http as triton

import thadmm_client as sdk
from tests.support import noise, pairs, plane_waves, saved, tones
from thadmm import BOARDS, calibrate, load_calibration, save_calibration
from thadmm.estimation.options import OPTIONS
from thadmm.estimation.results import STATUSES

LINE = np.arange(8)
Y = tones([-25, 20], [1, 0.7j], LINE) + noise(8, 1e-4)
TWO = pytest.approx([-25, 20], abs=0.3)


@pytest.fixture(scope="module")
def http(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture(scope="module")
def client(server):
    with sdk.Client(server.url) as client:
        yield client


@pytest.fixture(params=["single", "query", "batch", "file", "v2", "sdk", "sdk batch"])
def ask(request, http, client):
    """One snapshot's result as a dict, or the refusal's text. NaN is sent as Python writes it."""

    def by_http(y, model, options):
        text = {k: ",".join(map(str, v)) if type(v) is list else v for k, v in options.items()}
        values, query = pairs(y).tolist(), {"model": model}
        tensor = {"name": "snapshots", "shape": [1, len(y), 2], "datatype": "FP64", "data": values}
        route, body, query = {
            "single": ("/v1/doa", {"snapshot": values, **options}, query),
            "query": ("/v1/doa", {"snapshot": values}, query | text),
            "batch": ("/v1/doa/batch", {"snapshots": [values], **options}, query),
            "file": ("/v1/doa/batch", saved(np.save, y), query | text),
            "v2": (f"/v2/models/{model}/infer", {"inputs": [tensor], "parameters": options}, {}),
        }[request.param]
        content = body if isinstance(body, bytes) else json.dumps(body)
        reply = http.post(route, content=content, params=query).json()
        if "outputs" not in reply:
            return reply.get("error") or reply.get("results", [reply])[0]
        found = {output["name"]: output["data"] for output in reply["outputs"]}
        status = STATUSES[found["status"][0]]
        return {k: v[: found["counts"][0]] for k, v in found.items()} | {"status": status}

    def ask(y, model="ula8", **options):
        if not request.param.startswith("sdk"):
            return by_http(y, model, options)
        try:
            if request.param == "sdk":
                found = client.estimate(y, model=model, **options)
            else:
                found = client.estimate_batch([y], model=model, **options)[0]
        except sdk.InvalidRequest as error:
            return str(error)
        return {k: np.asarray(v).tolist() for k, v in vars(found).items() if v is not None}

    return ask


def test_the_noise_power_decides_between_targets_and_noise(ask):
    found, lost = ask(Y, noise_power=1e-4), ask(Y, noise_power=100)
    assert (found["angles_deg"], found["status"]) == (TWO, "ok")
    assert (lost["angles_deg"], lost["status"]) == ([], "noise")
    assert not {"elevations_deg", "elevation_std_deg"} & set(found)


@pytest.mark.parametrize(
    "options", [{"snr_at_least_db": 10}, {"array_error_db": -12}, {"spacing": 0.55}]
)
def test_an_option_acts_as_in_python(ask, load, options):
    expected = load("ula8").estimate(Y, **options)
    assert expected.std_deg != pytest.approx(load("ula8").estimate(Y).std_deg, rel=0.01)
    found = ask(Y, **options)
    assert found["angles_deg"] == pytest.approx(expected.angles_deg, rel=1e-4)
    assert found["std_deg"] == pytest.approx(expected.std_deg, rel=1e-4)


def test_nan_is_taken_in_an_ignored_channel_and_in_no_other(ask):
    y = Y.copy()
    y[[2, 6]] = np.nan, np.inf
    assert ask(y, ignore_channels=[2, 6], noise_power=1e-4)["angles_deg"] == TWO
    assert "NaN in channel 2" in ask(y, ignore_channels=[6])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("noise_power", -1),
        ("noise_power", [1, 2]),
        ("snr_at_least_db", "loud"),
        ("array_error_db", 3),
        ("ignore_channels", [8]),
        ("spacing", 0),
        ("elevation_fov_deg", [-10, 10]),
    ],
)
def test_a_bad_value_is_refused_by_name(ask, name, value):
    refusal = ask(Y, **{name: value})
    assert isinstance(refusal, str) and name in refusal


@pytest.mark.parametrize("board", ["iwr6843ods", "awr1843boost"])
def test_a_board_gives_both_angles(ask, board):
    y = plane_waves(BOARDS[board].array, [-30, 25], [15, -10], [1, 0.7j]) + noise(12, 1e-5)
    found = ask(y, board)
    assert found["angles_deg"] == pytest.approx([-30, 25], abs=0.5)
    assert found["elevations_deg"] == pytest.approx([15, -10], abs=0.5)
    assert len(found["elevation_std_deg"]) == 2
    assert ask(y, board, elevation_fov_deg=[-40, 0])["angles_deg"] == pytest.approx([25], abs=0.5)


def test_a_wrong_length_names_every_model_that_fits(ask):
    refusal = ask(np.ones(12, complex), "sla20")
    for name in "ula12", "iwr6843isk", "iwr6843ods", "iwr6843aop", "awr1843aop":
        assert name in refusal


def test_each_row_has_its_own_noise_power(server, http, client):
    """There are more rows than the service takes in a chunk, or the SDK sends in a part."""
    levels = np.where(np.random.default_rng(0).random(8300) < 0.1, 1e-4, 100)
    y, expected = np.tile(Y, (len(levels), 1)), np.where(levels < 1, "ok", "noise").tolist()
    assert client.estimate_batch(y, model="ula8", noise_power=levels).status.tolist() == expected

    y, levels, expected = y[:600], levels[:600], expected[:600]
    asked = {"snapshots": pairs(y).tolist(), "noise_power": levels.tolist()}
    file = saved(np.savez, y=y, noise_power=levels)
    for body in json.dumps(asked), file:
        results = http.post("/v1/doa/batch?model=ula8", content=body).json()["results"]
        assert [result["status"] for result in results] == expected
    row = expected.index("ok", 1)
    reply = http.post(f"/v1/doa/batch?model=ula8&row={row}", content=file).json()
    assert reply["results"][0]["angles_deg"] == TWO

    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as other:
        for binary in True, False:
            inputs = [
                triton.InferInput("noise_power", [600, 1], "FP32"),
                triton.InferInput("snapshots", [600, 8, 2], "FP64"),
            ]
            inputs[0].set_data_from_numpy(levels[:, None].astype("f4"), binary)
            inputs[1].set_data_from_numpy(pairs(y))
            codes = other.infer("ula8", inputs).as_numpy("status")
            assert (codes.dtype, [STATUSES[code] for code in codes]) == (np.int64, expected)


@pytest.mark.parametrize(
    ("names", "more", "cause"),
    [
        (["noise_power"], {}, "must be snapshots"),
        (["snapshots", "snapshots"], {}, "must be snapshots"),
        (["snapshots", "noise_power"], {"parameters": {"noise_power": 1}}, "one of them"),
        (["snapshots"], {"outputs": [{"name": "elevations_deg"}]}, "is linear"),
    ],
)
def test_tensors_that_do_not_go_together(http, names, more, cause):
    data = {"snapshots": pairs(Y)[None], "noise_power": np.ones(1)}
    inputs = [
        {"name": n, "shape": data[n].shape, "datatype": "FP64", "data": data[n].tolist()}
        for n in names
    ]
    reply = http.post("/v2/models/ula8/infer", json={"inputs": inputs, **more})
    assert (reply.status_code, cause in reply.json()["error"]) == (422, True)


@pytest.mark.parametrize(
    ("y", "options", "word"),
    [
        (Y, {"noise_power": 100}, "nothing but noise"),
        (Y, {"fov_deg": [50, 60]}, "outside"),
        (noise(8, 1), {"false_alarm": 1e-9}, "give noise_power"),
        (0 * Y, {}, "zero"),
    ],
)
def test_an_empty_answer_says_why(http, client, y, options, word):
    asked = {"snapshot": pairs(y).tolist(), "model": "ula8", **options}
    assert word in http.post("/v1/doa", json=asked).json()["why_empty"]
    assert word in client.estimate(y, model="ula8", **options).why_empty
    assert word in client.estimate_batch([y], model="ula8", **options)[0].why_empty


@pytest.mark.parametrize("board", ["iwr6843aop", "mmwcas"])
def test_a_planar_spectrum_and_its_directions(http, board):
    y = plane_waves(BOARDS[board].array, 30, -14)
    asked = {"snapshot": pairs(y).tolist(), "model": board, "spectrum": True, "mirror": True}
    reply = http.post("/v1/doa", json=asked).json()
    for name in "spectrum", "beamformer":
        peak = np.linalg.norm(reply[name], axis=1).argmax()
        direction = [reply[f"spectrum_{angle}_deg"][peak] for angle in ("angles", "elevations")]
        assert direction == pytest.approx([-30, 14], abs=6)


def test_a_calibration_keeps_its_dead_channels_and_its_error(client, load, tmp_path):
    gains = (1 + noise(8, 0.1)) * ~np.isin(LINE, [2, 6])
    angles = [-30, -10, 0, 15, 35]
    captures = [gains * tones(a, 1, LINE) + noise(8, 1e-3, seed=a + 40) for a in angles]
    measured = calibrate(load("ula8").array, np.array(captures), angles)
    save_calibration(measured, path := tmp_path / "c.json")
    y = np.where(gains == 0, np.nan, gains * Y)
    expected = load("ula8").estimate(y, calibration=path)
    assert expected.angles_deg == pytest.approx([-25, 20], abs=1)
    for given in path, measured, load_calibration(path), json.loads(path.read_text()):
        single = client.estimate(y, model="ula8", calibration=given)
        (row,) = client.estimate_batch([y], model="ula8", calibration=given)
        for found in single, row:
            assert found.std_deg == pytest.approx(expected.std_deg, rel=1e-4)


def test_a_calibration_for_other_positions_is_warned_of(client, load):
    array = load("ula12").array
    other = calibrate(array, array.steering(0.0), 0)
    y = plane_waves(BOARDS["iwr6843isk"].array, 10, 5)
    for call, values in (client.estimate, y), (client.estimate_batch, [y]):
        with pytest.warns(sdk.CalibrationWarning, match="positions") as caught:
            call(values, model="iwr6843isk", calibration=other)
        assert caught[0].filename == __file__


def test_tis_line_is_a_calibration_but_a_path_is_never_opened(http, client, tmp_path):
    multipliers = np.exp(1j * np.random.default_rng(1).uniform(-3, 3, 8))
    line = "compRangeBiasAndRxChanPhase 0.05 " + " ".join(map(str, pairs(multipliers).ravel()))
    (path := tmp_path / "profile.cfg").write_text(f"% {line[:40]}\nsensorStop\n{line}\n")
    y = Y / multipliers
    for given in line, path, f"mmwDemo:/>{line.lower()}\r\nDone":
        assert client.estimate(y, model="ula8", calibration=given).angles_deg == TWO
        assert client.estimate_batch([y], model="ula8", calibration=given)[0].angles_deg == TWO
    files = {"file": saved(np.save, y), "calibration": path.read_bytes()}
    reply = http.post("/v1/doa/batch?model=ula8", files=files).json()
    assert reply["results"][0]["angles_deg"] == TWO
    for name in path, tmp_path / "compRangeBiasAndRxChanPhase.cfg":
        name.write_text(line)
        asked = {"snapshot": pairs(y).tolist(), "model": "ula8", "calibration": str(name)}
        assert http.post("/v1/doa", json=asked).status_code == 422


def test_the_sdk_has_the_cores_options_and_statuses():
    assert list(sdk.Options.__annotations__) == list(OPTIONS)
    assert sdk.STATUSES == STATUSES
    described = [line.split(" : ") for line in sdk.Client.estimate.__doc__.splitlines()]
    kinds = {n.strip(): line[1] for line in described if line[1:] for n in line[0].split(",")}
    for name, option in OPTIONS.items():
        assert name in kinds
        if isinstance(option.default, int | float):
            shown = option.default if option.kind == "switch" else f"{option.default:g}"
            assert kinds[name].endswith(f"default {shown}")


def test_no_array_error_can_be_said_with_infinity(client):
    options = {"model": "ula8", "noise_power": 1e-4}
    usual = client.estimate(Y, **options).std_deg
    assert (client.estimate(Y, array_error_db=-np.inf, **options).std_deg < usual / 2).all()
