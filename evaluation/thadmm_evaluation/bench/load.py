"""Loading a running service with single requests, at a concurrency or at a fixed rate."""

import asyncio
import itertools
import json
import re
import time
from collections import Counter
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import numpy as np

from thadmm import InputError, simulate
from thadmm.arrays.planar import Array, make_array
from thadmm_evaluation.bench.timing import percentiles_ms, plotted
from thadmm_evaluation.report import Report, Table

_TIMEOUT = 10.0


class Connection:
    """Just enough HTTP/1.1 to keep the client's own cost well under the service's."""

    def __init__(self, url: str, api_key: str | None = None) -> None:
        self._url = urlsplit(url)
        if self._url.scheme not in ("http", "https") or not self._url.hostname:
            raise InputError(f"--url must look like http://127.0.0.1:8000, not '{url}'")
        if not (api_key or "").isprintable():
            raise InputError("the API key must be printable, with no line break")
        self._headers = f"Host: {self._url.netloc}\r\n" + (
            f"X-API-Key: {api_key}\r\n" if api_key else ""
        )
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def send(self, path: str, body: bytes = b"") -> tuple[int, bytes]:
        """The status and the reply; status 0 and the cause if the connection fails."""
        start = f"{'POST' if body else 'GET'} {self._url.path.rstrip('/')}{path} HTTP/1.1\r\n"
        request = f"{start}{self._headers}Content-Length: {len(body)}\r\n\r\n".encode() + body
        try:
            async with asyncio.timeout(_TIMEOUT):
                if self._streams is None:
                    secure = self._url.scheme == "https"
                    port = self._url.port or (443 if secure else 80)
                    self._streams = await asyncio.open_connection(
                        self._url.hostname, port, ssl=secure
                    )
                reader, writer = self._streams
                writer.write(request)
                head = (await reader.readuntil(b"\r\n\r\n")).lower()
                length = re.search(rb"content-length: *(\d+)", head)
                reply = int(head[9:12]), await reader.readexactly(int(length[1]) if length else 0)
                if not length or b"connection: close" in head:
                    self.close()
                return reply
        except (OSError, EOFError, ValueError, asyncio.LimitOverrunError) as error:
            self.close()
            return 0, (str(error) or type(error).__name__).encode()

    def close(self) -> None:
        """The next request connects again."""
        if self._streams:
            self._streams[1].close()
        self._streams = None


@dataclass
class Outcome:
    """Latencies of the requests that were served, and every request's status."""

    latencies: list[float] = field(default_factory=list)
    statuses: Counter[int] = field(default_factory=Counter)
    seconds: float = 0.0


def request_bodies(array: Array, model: str, max_targets: int, count: int = 1024) -> list[bytes]:
    """Varied scenes as JSON requests, with about the digits that a float32 has."""
    y = simulate(array, count, targets=(1, min(8, max_targets)), snr_db=15, seed=0).snapshots
    pairs = y.round(7)[..., None].view(np.float64).tolist()
    return [json.dumps({"snapshot": row, "model": model}).encode() for row in pairs]


async def drive(
    connections: list[Connection],
    bodies: list[bytes],
    seconds: float,
    rate: float | None,
    path: str = "/v1/doa",
) -> Outcome:
    """With a `rate`, latency counts from when a request was due, so a stall is not hidden."""
    outcome, numbers, started = Outcome(), itertools.count(), time.perf_counter()

    async def user(connection: Connection) -> None:
        for number in numbers:
            now = time.perf_counter()
            due = started + number / rate if rate else now
            if due >= started + seconds:
                break
            if now >= started + seconds + _TIMEOUT:
                outcome.statuses[0] += int((rate or 0) * seconds) > number
                continue
            if due > now:
                await asyncio.sleep(due - now)
            status, _ = await connection.send(path, bodies[number % len(bodies)])
            outcome.statuses[status] += 1
            if status == 200:
                outcome.latencies.append(time.perf_counter() - due)
        connection.close()

    await asyncio.gather(*map(user, connections))
    outcome.seconds = max(seconds, time.perf_counter() - started)
    return outcome


async def _requests_for(
    connection: Connection, url: str, model: str | None
) -> tuple[str, list[bytes]]:
    """The name of the service's `model`, or of its default one, and request bodies for it."""
    status, body = await connection.send("/v1/models")
    connection.close()
    try:
        listing = json.loads(body)
        models = {entry["name"]: entry for entry in listing["models"]}
    except (ValueError, KeyError, TypeError):
        cause = " ".join(body[:200].decode(errors="replace").split())
        raise InputError(
            f"no thadmm service answers at {url} ({status or 'no reply'}: {cause})"
        ) from None
    name = model or listing["default"]
    if name not in models:
        raise InputError(f"the service has no model '{name}'; it has {', '.join(models)}")
    info = models[name]
    array = make_array(info["positions"], info["spacing"], info.get("signs"))
    return name, request_bodies(array, name, info["max_targets"])


def bench_url(
    url: str,
    model: str | None,
    *,
    concurrency: int,
    seconds: float,
    rate: float | None = None,
    api_key: str | None = None,
) -> Report:
    """Load the service at `url` with scenes for one of its models."""
    connections = [Connection(url, api_key) for _ in range(concurrency)]
    name, bodies = asyncio.run(_requests_for(connections[0], url, model))
    outcome = asyncio.run(drive(connections, bodies, seconds, rate))

    served, refused = outcome.statuses[200], outcome.statuses[503]
    columns = ["Served/s", "p50 (ms)", "p99 (ms)", "Worst (ms)", "Served", "503", "Failed"]
    failed = outcome.statuses.total() - served - refused
    row = [
        round(served / outcome.seconds),
        *percentiles_ms(outcome.latencies),
        served,
        refused,
        failed,
    ]
    label = f"{concurrency} connections" + (f", {rate:g}/s" if rate else "")
    points = [*range(0, 100, 5), 97, 99, 100]
    curve = points, (np.percentile(outcome.latencies or [np.nan], points) * 1e3).tolist()
    tables = {"load": Table("POST /v1/doa", "Load", columns, {label: row}, ".2f")}
    data = plotted({label: curve}, "Percentile", "Latency (ms)")
    return Report("bench", {"model": name, "seconds": seconds}, tables, data)
