"""What HTTP costs: the service against an empty FastAPI route, and the SDK against a direct call."""

import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, ThadmmError
from thadmm.support.extras import require
from thadmm_evaluation.bench.checkouts import environment, race_checkouts
from thadmm_evaluation.bench.load import request_bodies
from thadmm_evaluation.bench.processes import free_port, running, service
from thadmm_evaluation.bench.timing import Contender, plotted, race, varied_snapshots
from thadmm_evaluation.report import Report, Table, Track

_EMPTY_ROUTE = """
import sys, fastapi, uvicorn
app = fastapi.FastAPI()
@app.post("/v1/doa")
async def empty():
    return {}
uvicorn.run(app, port=int(sys.argv[1]), access_log=False, proxy_headers=False, server_header=False)
"""

_WRK_SCRIPT = """
local requests, turn = {}, 0
function init(args)
  for line in io.lines(args[1]) do table.insert(requests, wrk.format("POST", nil, nil, line)) end
end
function request()
  turn = turn % #requests + 1
  return requests[turn]
end
"""


_UNDER_WRK = "Single requests from wrk on 32 connections"


def _against(rates: NDArray[np.float64], column: int) -> list[float]:
    """The first column's median, another's, and their ratio."""
    ours, theirs = np.median(rates[:, [0, column]], axis=0).tolist()
    return [round(ours), round(theirs), ours / theirs]


def _wrk(url: str, folder: Path) -> float:
    command = ["wrk", "-t1", "-c32", "-d2s", "-s", "varied.lua", f"{url}/v1/doa", "--", "bodies"]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False).stdout
    rate = re.search(r"Requests/sec:\s*([\d.]+)", output)
    if not rate or "Non-2xx" in output or "Socket errors" in output:
        raise ThadmmError(f"wrk met errors: {' '.join(output.split())}")
    return float(rate[1])


def bench_served(
    name: str, *, rounds: int, track: Track = iter, against: Path | None = None
) -> Report:
    """Start a service with one worker on loopback, and measure it; also that of checkout `against`."""
    require("thadmm_client", "--service")
    if not shutil.which("wrk"):
        raise ThadmmError("--service needs the wrk program; on Debian, run: apt-get install wrk")
    from thadmm_client import Client

    model = Estimator.load(name)
    model.warm_up()
    y, port = varied_snapshots(model, 4096), free_port()
    with (
        service("--model", name, env=environment(against)) if against else nullcontext() as other,
        service("--model", name) as served,
        running([sys.executable, "-c", _EMPTY_ROUTE, str(port)], port) as empty,
        tempfile.TemporaryDirectory() as scratch,
        Client(served.url) as client,
    ):
        folder = Path(scratch)
        (folder / "varied.lua").write_text(_WRK_SCRIPT)
        (folder / "bodies").write_bytes(
            b"\n".join(request_bodies(model.array, model.name, model.max_targets))
        )
        turns = track(list(range(max(1, rounds // 3))))
        servers = [served, empty, *([other] if other else [])]
        rates = np.array([[_wrk(server.url, folder) for server in servers] for _ in turns])
        remote = Contender.over(partial(client.estimate_batch, model=model.name), y, 1024)
        direct = Contender.over(model.estimate_batch, y, 1024)
        race([remote, direct], 3 * rounds)
        footprint: dict[str, list[float]] = {
            "Seconds until ready": [served.start_seconds],
            "Memory after these requests, MB": [np.rint(served.memory_mb())],
        }
        others = {}
        if against and other:
            table = race_checkouts(against, name, y, rounds, track, (served.url, other.url))
            table.rows[_UNDER_WRK] = _against(rates, 2)
            others["served-against"] = table

    rows = {
        f"{_UNDER_WRK}, against an empty route": _against(rates, 1),
        "The SDK in batches of 1,024, against the library": remote.beside(direct),
    }
    tables = {
        "served": Table(
            f"`{model.name}` on one worker: snapshots per second, mixed scenes, no noise power",
            "What",
            ["Served", "Reference", "Ratio"],
            rows,
            ".2f",
        ),
        "footprint": Table("With every shipped model loaded", "What", ["Value"], footprint, ".1f"),
        **others,
    }
    numbers = list(range(1, len(rates) + 1))
    curves = {
        "POST /v1/doa": (numbers, rates[:, 0].tolist()),
        "Empty route": (numbers, rates[:, 1].tolist()),
    }
    data = plotted(curves, "Round", "Requests per second")
    return Report("bench", {"model": model.name, "rounds": rounds}, tables, data)
