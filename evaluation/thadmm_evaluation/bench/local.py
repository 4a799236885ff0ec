"""The estimator in this process: throughput, latency, each stage's share, and memory."""

import importlib.util
import math
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import onnx
from threadpoolctl import threadpool_limits

from thadmm import Estimator
from thadmm.estimation.options import Options
from thadmm.models.catalogue import model_path
from thadmm_evaluation.bench.baseline import torch_baseline
from thadmm_evaluation.bench.timing import Contender, percentiles_ms, race, varied_snapshots
from thadmm_evaluation.methods import nomp
from thadmm_evaluation.report import Report, Table, Track

_SQUARE = 512
_ORDER = "Baseline", "Spectrum", "NOMP", "Angles"


def network_flops(model: str) -> int:
    """Floating-point operations per snapshot in the graph's matrix products."""
    graph = onnx.load(model_path(model)).graph
    sizes = {tensor.name: math.prod(tensor.dims) for tensor in graph.initializer}
    return sum(
        2 * sizes[node.input[1]] for node in graph.node if node.op_type in ("MatMul", "Gemm")
    )


def _angles(model: Estimator, batch: int) -> Callable[[Any], object]:
    return (lambda y: model.estimate(y[0])) if batch == 1 else model.estimate_batch


def _peak_memory_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def bench_local(
    name: str,
    *,
    batches: list[int],
    threads: list[int],
    rounds: int,
    scaling: bool = False,
    track: Track = iter,
) -> Report:
    """Time the model `name`; with torch installed, against the baseline too."""
    model, largest = Estimator.load(name), max(batches)
    y = varied_snapshots(model, max(4096, largest))
    runs: dict[tuple[str, int, int], Contender] = {}
    for count in sorted({1, *threads}):
        shared = Estimator.load(name, threads=count) if count > 1 else model
        for batch in batches:
            if count == 1 or batch > model.chunk:
                runs["Spectrum", batch, count] = Contender.over(shared.spectrum, y, batch)
                runs["Angles", batch, count] = Contender.over(_angles(shared, batch), y, batch)
    for contender in runs.values():
        contender.run(contender.inputs[0])
    memory_mb = _peak_memory_mb()  # Before torch is loaded.

    greedy = nomp(model)
    runs["NOMP", largest, 1] = Contender.over(
        lambda y: greedy.prepare(y.astype(complex))(Options()), y, largest
    )
    if importlib.util.find_spec("torch"):
        baseline = torch_baseline(model.grid)
        runs |= {("Baseline", batch, 1): Contender.over(baseline, y, batch) for batch in batches}
    peaks = Contender.over(partial(model.estimate_batch, refine=False), y, largest)
    square = np.random.default_rng(0).random((_SQUARE, _SQUARE), dtype=np.float32)
    product = Contender(lambda x: x @ x, [square], 1)
    # Rivals run back to back: a shared machine's speed drifts.
    runs = dict(sorted(runs.items(), key=lambda item: (*item[0][1:], _ORDER.index(item[0][0]))))
    with threadpool_limits(1):
        race([*runs.values(), peaks, product], rounds, track)

    columns = ["Snapshots/s", "p50 (ms)", "p99 (ms)", "Worst (ms)"]
    speed = Table("Throughput, and latency of a call", "What, batch, threads", columns, style=".2f")
    curves: dict[str, tuple[list[int], list[int]]] = {}
    for (what, batch, count), run in runs.items():
        speed.rows[f"{what}, {batch:,}, {count}"] = [
            round(1 / run.seconds),
            *percentiles_ms(run.latencies),
        ]
        sizes, rates = curves.setdefault(
            what if count == 1 else f"{what}, {count} threads", ([], [])
        )
        sizes.append(batch)
        rates.append(round(1 / run.seconds))

    network, whole = runs["Spectrum", largest, 1].seconds, runs["Angles", largest, 1].seconds
    peak_flops = 2 * _SQUARE**3 / product.seconds
    picking = max(0.0, peaks.seconds - network)
    facts = {
        "Network, % of the time": 100 * network / whole,
        "Peaks, %": 100 * picking / whole,
        "Fit, %": 100 * (1 - (network + picking) / whole),
        "This core's matrix-multiply peak, GFLOP/s": peak_flops / 1e9,
        "The network's products, % of that peak": 100 * network_flops(name) / network / peak_flops,
        "Peak memory of the process, MB": memory_mb,
    }
    tables = {
        "speed": speed,
        "ratios": _ratios(runs),
        "stages": Table(
            f"A batch of {largest:,} on one thread",
            "What",
            ["Value"],
            {k: [v] for k, v in facts.items()},
            ".0f",
        ),
    }
    if scaling:
        tables["scaling"] = _scaling(model)
    axes = {"xlabel": "Batch size", "ylabel": "Snapshots per second"}
    return Report(
        "bench",
        {"model": model.name, "rounds": rounds},
        tables,
        {"curves": curves, "axes": axes, "logarithmic": "xy"},
    )


def _ratios(runs: dict[tuple[str, int, int], Contender]) -> Table:
    table = Table("Times as fast", "What", ["Ratio"], style=".2f")
    for (what, batch, count), run in runs.items():
        if what not in ("Spectrum", "Angles"):
            continue
        rivals = {"one thread": what} if count > 1 else {"the baseline": "Baseline"}
        if count == 1 and what == "Angles":
            rivals["NOMP"] = "NOMP"
        size = "one snapshot" if batch == 1 else f"batch of {batch:,}"
        on = f", {count} threads" if count > 1 else ""
        for label, rival in rivals.items():
            if (rival, batch, 1) in runs:
                table.rows[f"{what}, {size}{on}, against {label}"] = [
                    run.speed_over(runs[rival, batch, 1])
                ]
    return table


def _scaling(model: Estimator) -> Table:
    sizes = [10_000, 100_000]
    times, working = [], []
    for size in sizes:
        y = varied_snapshots(model, size)
        started = time.perf_counter()
        model.estimate_batch(y)
        times.append((time.perf_counter() - started) / size * 1e6)
        tracemalloc.start()
        frame = model.estimate_batch(y)
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        del frame
        working.append((peak - held) / 1024)
    rows = {"Microseconds per snapshot": times, "Allocated beyond input and results, kB": working}
    return Table("One large batch", "Snapshots", [f"{size:,}" for size in sizes], rows, ".0f")
