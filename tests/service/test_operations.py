"""Limits, gathering, keys, TLS, workers and shutdown."""

import asyncio
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import noise, pairs, tones
from thadmm import InputError, ThadmmError, calibrate, save_calibration
from thadmm.models.catalogue import model_path
from thadmm_client import AuthenticationError, Client
from thadmm_evaluation.bench.processes import service
from thadmm_service import Settings, create_app, serve


def request(angle, **fields):
    return {"snapshot": pairs(tones(angle)).tolist(), **fields}


def together(app, path, bodies):
    async def send():
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(app), base_url="http://test"
        ) as http:
            replies = await asyncio.gather(*(http.post(path, json=body) for body in bodies))
            return replies, (await http.get("/metrics")).text

    return asyncio.run(send())


def metric(text, name, **labels):
    samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def test_requests_that_arrive_together_run_together_with_their_own_options():
    bodies = [request(i, mirror=i % 2 == 1) for i in range(1, 11)] + [
        {"snapshot": [[1e305, 0]] * 20}
    ]
    (*replies, bad), metrics = together(create_app(Settings()), "/v1/doa", bodies)
    assert [round(reply.json()["angles_deg"][0]) for reply in replies] == [
        -1,
        2,
        -3,
        4,
        -5,
        6,
        -7,
        8,
        -9,
        10,
    ]
    assert bad.status_code == 422
    assert metric(metrics, "thadmm_gathered_requests_count") == 1


def test_a_full_backlog_gets_503_with_retry_after():
    app = create_app(Settings(max_backlog=3, max_batches=3))
    for path, body in (
        ("/v1/doa", request(5)),
        ("/v1/doa/batch", {"snapshots": [request(5)["snapshot"]]}),
    ):
        replies, _ = together(app, path, [body] * 5)
        assert sorted(reply.status_code for reply in replies) == [200, 200, 200, 503, 503]
        assert {reply.headers.get("retry-after") for reply in replies} == {None, "1"}
        assert together(app, path, [body])[0][0].status_code == 200


def test_ready_only_after_warm_up():
    from fastapi.testclient import TestClient

    client = TestClient(create_app(Settings()))
    assert (client.get("/healthz").status_code, client.get("/readyz").status_code) == (200, 503)
    with client:
        assert client.get("/readyz").status_code == 200


def test_a_flag_beats_a_variable(monkeypatch):
    for name, value in {"PORT": "9001", "MAX_BATCH": "7", "MODEL": "a.onnx, b.onnx"}.items():
        monkeypatch.setenv(f"THADMM_{name}", value)
    settings = Settings.from_flags(port=9002, max_batch=None)
    assert (settings.host, settings.port, settings.max_batch, settings.model) == (
        "127.0.0.1",
        9002,
        7,
        ["a.onnx", "b.onnx"],
    )
    monkeypatch.setenv("THADMM_API_KEY", "")
    with pytest.raises(InputError, match="THADMM_API_KEY"):
        Settings.from_flags()


def test_what_stops_the_start(tmp_path):
    (tmp_path / "bad.onnx").write_bytes(model_path("ula8").read_bytes()[:-900])
    with pytest.raises(ThadmmError, match=r"bad\.onnx.* damaged"):
        create_app(Settings(model=[tmp_path / "bad.onnx"]))
    with pytest.raises(ThadmmError, match="PEM"):
        serve(Settings(port=0, tls_cert=tmp_path / "bad.onnx"))
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(ThadmmError, match="cannot listen"),
    ):
        serve(Settings(port=taken.getsockname()[1]))


GAINS = 1 + noise(8, 0.2)


@pytest.fixture(scope="module")
def strict(load, sla20, tmp_path_factory):
    """Two workers, a key, small limits, and the operator's own calibrated model."""
    folder = tmp_path_factory.mktemp("strict")
    shutil.copy(model_path("ula8"), folder / "mine.onnx")
    save_calibration(calibrate(load("ula8").array, GAINS, 0), folder / "gains.json")
    flags = (
        "--workers 2 --api-key sesame --max-body-bytes 20000 --max-batch 40 --upload-timeout 0.5"
    )
    flags += " --model mine.onnx --calibration mine=gains.json"
    with service(*flags.split(), cwd=folder) as running:
        yield running


def call(server, method, path, **options):
    return httpx.request(
        method, server.url + path, headers={"X-API-Key": "sesame"}, trust_env=False, **options
    )


def test_the_api_key(strict):
    for key in None, "sesam", "sesame2":
        with Client(strict.url, api_key=key) as client, pytest.raises(AuthenticationError):
            client.estimate(tones(5))
    statuses = [
        httpx.get(strict.url + path, trust_env=False).status_code
        for path in ("/healthz", "/", "/metrics", "/v1/models")
    ]
    assert statuses == [200, 200, 401, 401]


def test_the_operators_calibration_applies_to_its_model_only(strict):
    y = GAINS * tones(25, 1, np.arange(8))
    with Client(strict.url, api_key="sesame") as client:
        assert client.estimate(y, model="mine").residual_db < -100
        assert client.estimate(y, model="ula8").residual_db > -30


def test_the_sdk_splits_a_frame_that_is_over_the_limits(strict, sla20):
    y = np.array([tones(angle) for angle in np.linspace(-60, 60, 300)])
    with Client(strict.url, api_key="sesame") as client:
        np.testing.assert_allclose(
            client.estimate_batch(y).angles_deg, sla20.estimate_batch(y).angles_deg
        )


def test_a_large_body_gets_413_even_when_chunked(strict):
    for content in b" " * 20_001, iter([b" " * 7000] * 3):
        assert call(strict, "POST", "/v1/doa", content=content).status_code == 413


def test_a_stalled_upload_gets_408(strict):
    with socket.create_connection(("127.0.0.1", strict.port), timeout=20) as connection:
        connection.sendall(
            b"POST /v1/doa HTTP/1.1\r\nHost: x\r\nX-API-Key: sesame\r\nContent-Length: 99\r\n\r\n{"
        )
        assert connection.recv(4096).startswith(b"HTTP/1.1 408")


def test_metrics_add_up_over_workers(strict):
    def count():
        return metric(
            call(strict, "GET", "/metrics").text, "thadmm_snapshots_total", model="sla20-paper"
        )

    def send(angle):
        with Client(strict.url, api_key="sesame") as client:
            client.estimate(tones(angle), model="sla20-paper")

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(send, range(60)))
    assert [count() for _ in range(6)] == [60] * 6


@pytest.mark.slow
@pytest.mark.parametrize("before", [b"", b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"])
def test_a_client_that_never_finishes_its_headers_is_dropped(strict, before):
    with socket.create_connection(("127.0.0.1", strict.port), timeout=10) as connection:
        connection.sendall(before + b"POST /v1/doa HTTP/1.1\r\n")
        for _ in range(3):
            time.sleep(0.1)
            connection.sendall(b"Still: here\r\n")
        assert b"HTTP/1.1 408" in connection.makefile("rb").read()


@pytest.mark.slow
def test_a_silent_connection_is_dropped_but_one_kept_alive_is_not(strict):
    address = "127.0.0.1", strict.port
    with closing(HTTPConnection(*address, timeout=10)) as kept:
        kept.request("GET", "/healthz")
        kept.getresponse().read()
        time.sleep(0.3)
        with socket.create_connection(address, timeout=10) as silent:
            assert silent.recv(1) == b""
        kept.request("GET", "/healthz")
        assert kept.getresponse().status == 200


@pytest.mark.parametrize("key", ["sesame\n", " sesame\r\n"])
def test_a_key_from_a_file_works_at_both_ends(strict, monkeypatch, key):
    with Client(strict.url, api_key=key) as client:
        assert client.models()
    monkeypatch.setenv("THADMM_API_KEY", key)
    assert Settings().api_key.get_secret_value() == "sesame"


@pytest.mark.parametrize("key", ["\n", "two\nlines"])
def test_a_key_that_nobody_could_send_stops_the_start(key):
    with pytest.raises(InputError, match=r"THADMM_API_KEY.*one line"):
        Settings.from_flags(api_key=key)
