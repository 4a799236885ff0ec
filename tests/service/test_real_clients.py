"""What curl, Java, KServe, MLServer and load balancers send."""

import json
import shutil
import socket
import subprocess
import time
from http.client import HTTPResponse

import httpx
import numpy as np
import pytest

from tests.support import noise, pairs, saved, tones

Y = tones([-20, 10], [1, 0.5j]) + noise(20, 1e-4)
ANGLES = pytest.approx([-20, 10], abs=0.1)
BODY = json.dumps({"snapshot": pairs(Y).tolist()}).encode()
OFFER = (
    b"POST /v1/doa HTTP/1.1\r\nHost: x\r\nConnection: Upgrade, HTTP2-Settings\r\n"
    b"Upgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
)


@pytest.fixture(scope="module")
def http(server):
    with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
        yield client


@pytest.fixture
def curl(server, tmp_path):
    if not shutil.which("curl"):
        pytest.skip("curl is not on the PATH")
    np.save(tmp_path / "capture.npy", Y)
    np.savetxt(tmp_path / "capture.csv", pairs(Y), delimiter=",")
    (tmp_path / "request.json").write_bytes(BODY)

    def run(route, flags):
        command = ["curl", "-sS", "--noproxy", "*", *flags.split(), server.url + route]
        return json.loads(subprocess.check_output(command, cwd=tmp_path))

    return run


@pytest.mark.parametrize("cut", [30, len(OFFER) + 40, 10**6])
@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: %d\r\n\r\n%b" % (len(BODY), BODY),
        b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY),
    ],
    ids=["length", "chunked"],
)
def test_an_offer_of_http2_is_declined_and_the_request_answered(server, rest, cut):
    with socket.create_connection(("127.0.0.1", server.port), timeout=10) as connection:
        for _ in range(2):
            connection.sendall((OFFER + rest)[:cut])
            time.sleep(0.01)
            connection.sendall((OFFER + rest)[cut:])
            reply = HTTPResponse(connection)
            reply.begin()
            assert json.load(reply)["angles_deg"] == ANGLES


@pytest.mark.parametrize(("line", "status"), [(b"CONNECT x:1 HTTP/1.1", 405), (b"hello", 400)])
def test_what_is_no_request_of_ours_is_refused_in_the_usual_shape(server, line, status):
    with socket.create_connection(("127.0.0.1", server.port), timeout=10) as connection:
        connection.sendall(line + b"\r\n\r\n")
        reply = HTTPResponse(connection)
        reply.begin()
        assert (reply.status, list(json.load(reply))) == (status, ["error"])


@pytest.mark.parametrize(
    ("route", "flags"),
    [
        ("/v1/doa", "--http2 -d @request.json"),
        ("/v1/doa", "-F file=@request.json"),
        ("/v1/doa/batch", "--http2 --data-binary @capture.npy"),
        ("/v1/doa/batch", "-F file=@capture.npy"),
        ("/v1/doa/batch", "-F upload=@capture.csv"),
        ("/v1/doa/batch", "-F file=<capture.csv"),
        ("/v1/doa/batch", "-d @request.json"),
    ],
)
def test_curl(curl, route, flags):
    reply = curl(route, flags)
    assert reply.get("results", [reply])[0]["angles_deg"] == ANGLES
    assert "curl" not in str(reply.get("notes"))


def test_a_forms_other_fields_are_options(curl):
    reply = curl("/v1/doa/batch?max_targets=1", "-F mirror=true -F file=@capture.npy")
    assert reply["results"][0]["angles_deg"] == pytest.approx([20], abs=0.1)


@pytest.mark.parametrize(
    ("route", "flags", "way_out"),
    [
        ("/v1/doa/batch", "-d @capture.npy", "--data-binary"),
        ("/v1/doa/batch", "-d @capture.csv", "--data-binary"),
        ("/v1/doa", "-d @capture.npy", "--data-binary"),
        ("/v1/doa", "-F file=@capture.npy", "/v1/doa/batch"),
        ("/v1/doa/batch", "-F a=@capture.npy -F b=@capture.csv", "2 files"),
        ("/v1/doa/batch", "-F file=@capture.npy -F miror=true", "'mirror'"),
    ],
)
def test_curl_is_told_the_way_out(curl, route, flags, way_out):
    assert way_out in curl(route, flags)["error"]


def test_a_form_that_is_cut_short_is_refused(http):
    whole = http.build_request("POST", "/v1/doa/batch", files={"file": saved(np.save, Y)})
    kind = {"content-type": whole.headers["content-type"]}
    reply = http.post("/v1/doa/batch", content=whole.read()[:-50], headers=kind)
    assert "cut short" in reply.json()["error"]


@pytest.mark.parametrize(
    ("route", "field"),
    [
        ("/healthz", "live"),
        ("/v2/health/live", "live"),
        ("/readyz", "ready"),
        ("/v2/health/ready", "ready"),
        ("/v2/models/ula8/ready", "ready"),
    ],
)
def test_probes_answer_head_and_have_the_field_that_kserve_reads(http, route, field):
    assert http.head(route).status_code == 200
    reply = http.get(route).json()
    assert (reply[field], reply.get("status", field)) == (True, field)


def test_mlservers_parameters_are_taken(http):
    tensor = {"name": "snapshots", "shape": [1, 20, 2], "datatype": "FP64"}
    tensor |= {"data": pairs(Y).ravel().tolist(), "parameters": {"content_type": "np"}}
    asked = {"inputs": [tensor], "parameters": {"content_type": "np", "headers": {}}}
    assert http.post("/v2/models/sla20/infer", json=asked).json()["outputs"][0]["data"] == [2]


def test_pipelined_replies_come_whole_and_in_order(server):
    head = b"POST /v1/doa HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n"
    bodies = [json.dumps({"snapshot": pairs(tones(a)).tolist()}).encode() for a in (12, -30)]
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as peer:
        peer.sendall(b"".join(head % len(body) + body for body in [bodies[0], b"{}", bodies[1]]))
        peer.sendall(b"HEAD /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        _, *replies = peer.makefile("rb").read().split(b"HTTP/1.1 ")
    assert [reply[:3] for reply in replies] == [b"200", b"422", b"200", b"200"]
    found = [json.loads(reply.partition(b"\r\n\r\n")[2])["angles_deg"][0] for reply in replies[::2]]
    assert found == pytest.approx([12, -30], abs=0.01)
