"""Soak test on loopback: failover behind nginx, overload, and latency beside the largest batch.

Needs Linux, nginx, thadmm and thadmm-client. Exits with 1 if any check fails.
"""

import argparse
import asyncio
import itertools
import json
import os
import shutil
import sys
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from thadmm import Estimator
from thadmm_client import Client, ClientError
from thadmm_evaluation.bench.load import Connection, Outcome, drive, request_bodies
from thadmm_evaluation.bench.processes import Server, free_port, running, service
from thadmm_evaluation.bench.timing import percentiles_ms, varied_snapshots

MODEL = Estimator.load("sla20")
RAW_BATCH = "/v1/doa/batch?sample_format=complex64"


def verdict(passed: bool, text: str) -> bool:
    """Print one check."""
    print("PASS" if passed else "FAIL", text, flush=True)
    return passed


def served_by(server: Server) -> int:
    """The snapshots that a replica has estimated since it started."""
    with urllib.request.urlopen(f"{server.url}/metrics") as reply:
        lines = [line for line in reply if line.startswith(b"thadmm_snapshots_total")]
    return sum(int(float(line.split()[-1])) for line in lines)


def failover(calls: int) -> bool:
    """Each call has an angle and an amplitude of its own, so a swapped reply shows."""
    numbers, outcomes = itertools.count(), list[str]()

    def caller(client: Client, until: int) -> None:
        while len(outcomes) < until:
            number = next(numbers)
            angle = number * 0.37 % 120 - 60
            try:
                found = client.estimate(
                    (number + 1) * MODEL.array.steering(MODEL.array.frequencies(angle))
                )
            except ClientError:
                outcomes.append("failed")
                continue
            own = (
                len(found) == 1
                and abs(found.angles_deg[0] - angle) < 0.01
                and abs(abs(found.amplitudes[0]) - number - 1) < 0.3
            )
            outcomes.append("own" if own else "foreign")

    with ExitStack() as stack:
        replicas = [stack.enter_context(service()) for _ in range(2)]
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        config = Path(__file__).with_name("nginx.conf").read_text()
        for usual, actual in (8000, port), (8001, replicas[0].port), (8002, replicas[1].port):
            config = config.replace(f":{usual}", f":{actual}")
        (folder / "nginx.conf").write_text(config)
        nginx = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or "nginx"
        proxy = stack.enter_context(
            running([nginx, "-p", str(folder), "-c", "nginx.conf", "-e", "error.log"], port)
        )
        client, pool = (
            stack.enter_context(Client(proxy.url)),
            stack.enter_context(ThreadPoolExecutor(8)),
        )
        callers = [pool.submit(caller, client, calls) for _ in range(8)]
        while len(outcomes) < calls // 4 and not callers[0].done():
            time.sleep(0.01)
        replicas[0].process.kill()
        replicas[0].process.wait()
        restarted = stack.enter_context(service(port=replicas[0].port))
        for future in callers:
            future.result()
        for _ in range(20):  # A short run may have ended before nginx tried the replica again.
            if back := served_by(restarted):
                break
            time.sleep(0.1)
            caller(client, len(outcomes) + 10)
    return verdict(
        set(outcomes) == {"own"} and back > 0,
        f"failover: {len(outcomes):,} calls, {outcomes.count('failed')} failed, {outcomes.count('foreign')} "
        f"foreign replies; the killed replica served {back:,} after its restart",
    )


async def load(
    server: Server,
    bodies: list[bytes],
    path: str,
    connections: int,
    seconds: float,
    rate: float | None,
) -> tuple[Outcome, list[float]]:
    """The outcome, and the server's memory four times a second."""
    users = [Connection(server.url) for _ in range(connections)]
    loading = asyncio.ensure_future(drive(users, bodies, seconds, rate, path))
    memory = []
    while not loading.done():
        memory.append(server.memory_mb())
        await asyncio.sleep(0.25)
    return loading.result(), memory


def overload(server: Server, seconds: float) -> bool:
    """Frames at ten times the measured capacity; then single requests on 800 connections."""
    frames = [part.tobytes() for part in np.split(varied_snapshots(MODEL, 8192), 8)]
    calm, _ = asyncio.run(load(server, frames, RAW_BATCH, 4, seconds / 4, None))
    capacity = calm.statuses[200] / calm.seconds
    singles = request_bodies(MODEL.array, MODEL.name, MODEL.max_targets)
    label = f"frames of 1,024 at 10 x {capacity:.1f} a second"
    passed = held(label, *asyncio.run(load(server, frames, RAW_BATCH, 64, seconds, 10 * capacity)))
    label = "single requests on 800 connections"
    return passed & held(label, *asyncio.run(load(server, singles, "/v1/doa", 800, seconds, None)))


def held(label: str, outcome: Outcome, memory: list[float]) -> bool:
    """Whether an overload was served or refused, in a steady amount of memory."""
    early, late = max(memory[: len(memory) // 2]), max(memory[len(memory) // 2 :])
    served, refused = outcome.statuses[200], outcome.statuses[503]
    other = outcome.statuses.total() - served - refused
    return verdict(
        served > 0 and refused > 0 and other == 0 and late < 1.05 * early,
        f"overload, {label}: {served:,} served, {refused:,} got 503, {other} got neither; "
        f"at most {early:.0f} MB in the first half and {late:.0f} MB in the second",
    )


def latency_beside_batch(server: Server) -> list[float]:
    """The latency of each single request while one binary batch of the largest size runs."""
    y = varied_snapshots(MODEL, 65_536)
    tensor = {
        "name": "snapshots",
        "shape": [*y.shape, 2],
        "datatype": "FP32",
        "parameters": {"binary_data_size": y.nbytes},
    }
    head = json.dumps({"inputs": [tensor], "parameters": {"binary_data_output": True}}).encode()
    request = urllib.request.Request(
        f"{server.url}/v2/models/sla20/infer",
        head + y.tobytes(),
        {"Inference-Header-Content-Length": str(len(head))},
    )

    def send_batch() -> int:
        with urllib.request.urlopen(request, timeout=120) as reply:
            return len(reply.read())

    latencies = []
    with Client(server.url, retries=0) as client, ThreadPoolExecutor(1) as pool:
        client.estimate(y[0])
        batch = pool.submit(send_batch)
        while not batch.done():
            started = time.perf_counter()
            client.estimate(y[len(latencies) % len(y)])
            latencies.append(time.perf_counter() - started)
            time.sleep(0.002)
        batch.result()
    return latencies


def main() -> int:
    """Run the checks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=100_000, help="SDK calls through nginx")
    parser.add_argument("--seconds", type=float, default=20, help="length of each overload")
    parser.add_argument("--only", choices=["failover", "overload", "latency"], action="append")
    arguments = parser.parse_args()
    wanted = arguments.only or ["failover", "overload", "latency"]
    passed = "failover" not in wanted or failover(arguments.calls)
    with service() as server:
        if "overload" in wanted:
            passed &= overload(server, arguments.seconds)
        if "latency" in wanted:
            latencies = latency_beside_batch(server)
            p50, p99, worst = percentiles_ms(latencies)
            passed &= verdict(
                worst < 20,
                f"latency: {len(latencies):,} single requests beside a batch of 65,536 took "
                f"{p50:.1f} ms (p50), {p99:.1f} ms (p99), {worst:.1f} ms (worst)",
            )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
