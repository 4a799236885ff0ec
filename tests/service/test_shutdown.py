"""SIGTERM ends the service within its limit, whatever its clients do."""

import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import trustme

from tests.support import pairs, saved, tones
from thadmm_client import Client, TransportError
from thadmm_evaluation.bench.processes import free_port, running, service

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("sla20")]


def connect(server):
    return socket.create_connection(("127.0.0.1", server.port), timeout=20)


def wait_until_refused(server):
    for _ in range(200):
        try:
            connect(server).close()
        except ConnectionError:
            return
        time.sleep(0.02)
    pytest.fail("the port stays open")


@pytest.mark.parametrize("workers", ["1", "2"])
def test_the_port_closes_accepted_work_finishes_and_a_stalled_reader_is_cut(workers, monkeypatch):
    monkeypatch.setenv("THADMM_SHUTDOWN_TIMEOUT", "1.5")
    body = json.dumps({"snapshot": pairs(tones(12)).tolist()}).encode()
    large = saved(np.save, np.tile(tones(12), (400, 1)))  # Its spectra overfill the socket buffers.
    head = b"POST %b HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n%b\r\n"
    with (
        service("--workers", workers) as server,
        connect(server) as stalled,
        connect(server) as slow,
    ):
        stalled.sendall(head % (b"/v1/doa/batch?spectrum=true", len(large), b"") + large)
        assert stalled.recv(12) == b"HTTP/1.1 200"
        slow.sendall(head % (b"/v1/doa", len(body), b"Expect: 100-continue\r\n"))
        assert slow.recv(4096).startswith(b"HTTP/1.1 100")
        server.process.terminate()
        wait_until_refused(server)
        slow.sendall(body)
        reply = json.loads(slow.makefile("rb").read().partition(b"\r\n\r\n")[2])
        assert reply["angles_deg"] == pytest.approx([12], abs=0.01)
        assert server.process.wait(8) == 0


# The second worker to reach a step of its start says so, and stays there.
STALLING = """
import os, pathlib, time

def stall(*_):
    try:
        pathlib.Path("first").touch(exist_ok=False)
    except FileExistsError:
        pathlib.Path("second").write_text(str(os.getpid()))
        time.sleep(60)

if __name__ == "__main__":
    from thadmm_cli.main import main
    main()
else:
    from thadmm_service import server
    create_app = server.create_app
    %s
"""
STEPS = {
    "imports": "stall()",
    "models": "server.create_app = lambda settings: stall() or create_app(settings)",
}


@pytest.mark.parametrize("step", STEPS)
def test_a_worker_that_is_slow_to_start_is_spared_and_holds_no_port_open(step, tmp_path):
    (tmp_path / "stalling.py").write_text(STALLING % STEPS[step])
    flags = ["serve", "--host", "127.0.0.1", "--port", str(port := free_port()), "--workers", "2"]
    command = [sys.executable, "stalling.py", *flags, "--shutdown-timeout", "30"]
    with running(command, port, tmp_path) as server:
        while not (tmp_path / "second").exists():
            assert server.process.poll() is None
            time.sleep(0.02)
        time.sleep(6 if step == "imports" else 0.1)  # uvicorn takes 5 s of silence for a hang.
        os.kill(int((tmp_path / "second").read_text()), 0)  # Raises if it has been killed.
        server.process.terminate()
        wait_until_refused(server)
        assert server.process.wait(8) == 0


def test_tls_is_served_and_an_idle_client_does_not_delay_the_end(tmp_path, monkeypatch):
    monkeypatch.setenv("THADMM_SHUTDOWN_TIMEOUT", "60")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "server.pem"
    )
    with service("--tls-cert", "server.pem", cwd=tmp_path) as server:
        url = server.url.replace("http", "https")
        with Client(url, retries=0) as client, pytest.raises(TransportError, match="certificate"):
            client.estimate(tones(12))
        with Client(url, ca_file=tmp_path / "ca.pem") as client:
            assert client.estimate(tones(12)).angles_deg == pytest.approx([12], abs=0.01)
            server.process.terminate()
            assert server.process.wait(8) == 0


@pytest.mark.parametrize(
    "removal",
    [
        "del uvicorn.protocols.http.httptools_impl.HttpToolsProtocol._should_upgrade",
        "sys.modules['uvicorn.protocols.http.httptools_impl'] = None",
    ],
)
def test_it_serves_and_ends_without_uvicorns_private_parts(removal):
    program = (
        f"import sys, uvicorn.protocols.http.httptools_impl; {removal};"
        "from thadmm_cli.main import main; main()"
    )
    flags = ["serve", "--host", "127.0.0.1", "--port", str(port := free_port())]
    with running([sys.executable, "-c", program, *flags], port) as server:
        with Client(server.url, retries=0) as client:
            assert client.estimate(tones(12)).angles_deg == pytest.approx([12], abs=0.01)
        server.process.terminate()
        assert server.process.wait(8) == 0


def test_a_compile_is_announced_and_sigterm_is_handled_during_it(tmp_path, monkeypatch):
    """Exit status 0 shows a handler, without which process 1 would never see the signal."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-m", "thadmm_cli", "serve", "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.readline()
        process.terminate()
        assert process.wait(8) == 0
    assert "Compiling" in said
