"""The SDK against a faulty network, a changing service, and other processes."""

import json
import multiprocessing
import pickle
import socket
import threading
import time
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi.testclient import TestClient

import thadmm_client as sdk
from tests.support import tones
from thadmm_service import Settings, create_app

Y = tones(5)
ANGLES = np.linspace(-60, 60, 40)


@pytest.fixture(scope="module")
def services(sla20):
    return {
        name: TestClient(create_app(Settings(default_model=name))) for name in ("sla20", "ula8")
    }


@pytest.fixture
def proxy(services):
    """Meets each request with the next fault of `script`, and else hands it to `service`."""
    state = SimpleNamespace(script=[], seen=[], service=services["sla20"], hidden=())
    release = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            state.seen.append(SimpleNamespace(peer=self.client_address, size=len(body)))
            step = state.script.pop(0) if state.script else None
            if step is None:
                reply = state.service.request(
                    self.command, self.path, content=body, headers=dict(self.headers)
                )
                self.answer(reply.status_code, reply.headers, reply.content)
            elif isinstance(step, str | bytes):
                self.close_connection = True
                release.wait(10 if step == "hang" else 0)
                if isinstance(step, bytes):
                    self.trickle(step)
            else:
                status, headers = step if isinstance(step, tuple) else (step, {})
                self.answer(status, headers, json.dumps({"error": "scripted"}).encode())

        do_GET = do_POST

        def answer(self, status, headers, body):
            self.send_response(status)
            for name, value in ({"content-length": len(body)} | dict(headers)).items():
                if name not in state.hidden:
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def trickle(self, start):
            with suppress(OSError):
                self.wfile.write(start)
                for _ in range(100):
                    release.wait(0.03)
                    self.wfile.write(b" ")

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        state.url = f"http://127.0.0.1:{server.server_port}"
        yield state
        release.set()
        server.shutdown()


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr(time, "sleep", waited.append)
    return waited


def test_faults_are_retried_and_the_connection_is_kept(proxy, waits):
    proxy.script += ["drop", 503]
    with sdk.Client(proxy.url) as client:
        assert [len(client.estimate(Y)) for _ in range(2)] == [1, 1]
    assert (len(proxy.seen), len({request.peer for request in proxy.seen})) == (4, 2)


@pytest.mark.parametrize(
    ("fault", "error", "attempts"),
    [
        (503, sdk.ServiceUnavailable, 3),
        (429, sdk.ServiceUnavailable, 3),
        ((429, {"Retry-After": 3600}), sdk.ServiceUnavailable, 1),
        ("drop", sdk.TransportError, 3),
        (500, sdk.ServerError, 1),
        (200, sdk.ServerError, 1),
        (422, sdk.InvalidRequest, 1),
        (408, sdk.RequestTimeout, 1),
        ("hang", sdk.RequestTimeout, 1),
        (b"HTTP/1.1 200 OK\r\nSlow: header", sdk.RequestTimeout, 1),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\n", sdk.RequestTimeout, 1),
    ],
)
def test_retries_and_time_are_bounded(proxy, waits, fault, error, attempts):
    proxy.script += [fault] * 9
    with sdk.Client(proxy.url, retries=2, timeout=0.3) as client, pytest.raises(error):
        client.estimate(Y)
    assert len(proxy.seen) == attempts


def test_an_upload_that_is_never_read_times_out():
    with (
        socket.create_server(("127.0.0.1", 0)) as deaf,
        sdk.Client(f"http://127.0.0.1:{deaf.getsockname()[1]}", timeout=0.2) as client,
        pytest.raises(sdk.RequestTimeout),
    ):
        client.estimate_batch(np.zeros((8000, 100), complex), model="any")


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_heeded_as_seconds_and_as_a_date(proxy, waits, status):
    date = formatdate(time.time() + 21, usegmt=True)
    proxy.script += [(status, {"Retry-After": value}) for value in (8, date, "soon")]
    with sdk.Client(proxy.url) as client:
        assert len(client.estimate(Y)) == 1
    assert 8 <= waits[0] < 11 and 18 < waits[1] < 24 and waits[2] < 1


@pytest.mark.parametrize("status", [408, 413])
def test_smaller_parts_follow_a_refusal_of_time_or_size(proxy, status):
    proxy.script += [status]
    with sdk.Client(proxy.url) as client:
        frame = client.estimate_batch([tones(angle) for angle in ANGLES], model="sla20")
    assert frame.angles_deg[:, 0] == pytest.approx(ANGLES, abs=0.01)
    first, *others = (request.size for request in proxy.seen)
    assert len(others) == 2 and max(others) < 0.6 * first


def test_a_redirect_shows_its_target(proxy):
    proxy.script += [(308, {"Location": "/moved/v1/doa"})]
    with sdk.Client(proxy.url) as client, pytest.raises(sdk.ServerError) as raised:
        client.estimate(Y)
    assert f"{proxy.url}/moved/v1/doa" in str(raised.value)


@pytest.mark.parametrize(("hidden", "requests"), [((), 1), (("x-default-model",), 2)])
def test_the_default_model_is_the_services_present_one(proxy, services, hidden, requests):
    """A released service does not name its default in a reply, and so is asked each time."""
    proxy.hidden = hidden
    with sdk.Client(proxy.url) as client:
        client.estimate_batch([Y])
        proxy.seen.clear()
        client.estimate_batch([Y])
        assert len(proxy.seen) == requests
        proxy.service = services["ula8"]
        with pytest.raises(sdk.InvalidRequest, match="'ula8' has 8"):
            client.estimate_batch([Y])
        frame = client.estimate_batch([tones(30, 1, np.arange(8))])
    assert frame.angles_deg[0, 0] == pytest.approx(30, abs=0.01)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_of_a_fork_has_its_own_connection(proxy):
    with sdk.Client(proxy.url) as client:

        def work():
            assert len(client.estimate(Y)) == 1
            client.close()

        client.estimate(Y)
        child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
        child.start()
        child.join(20)
        client.estimate(Y)
    parent, forked, again = (request.peer for request in proxy.seen)
    assert (child.exitcode, parent) == (0, again)
    assert forked != parent


def test_a_client_and_its_errors_survive_pickling(proxy):
    with sdk.Client(proxy.url, retries=0) as client:
        client.estimate(Y)
        copy = pickle.loads(pickle.dumps(client))
    with copy:
        assert len(copy.estimate(Y)) == 1
        for status in 408, 422, 503:
            proxy.script += [status]
            with pytest.raises(sdk.ClientError) as raised:
                copy.estimate(Y)
            again = pickle.loads(pickle.dumps(raised.value))
            assert (type(again), str(again), again.status) == (raised.type, "scripted", status)
    with pytest.raises(sdk.TransportError, match="closed"):
        copy.estimate(Y)
