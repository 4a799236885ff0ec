"""The estimator in this process: throughput, latency, its peers, its arithmetic, and memory."""

import importlib.util
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from thadmm import Estimator
from thadmm_evaluation.bench.arithmetic import fused_flops, network_flops
from thadmm_evaluation.bench.baseline import torch_baseline
from thadmm_evaluation.bench.checkouts import race_checkouts
from thadmm_evaluation.bench.graphs import race_graphs
from thadmm_evaluation.bench.peers import PeerRace, usable_batch
from thadmm_evaluation.bench.timing import (
    Contender,
    percentiles_ms,
    plotted,
    race,
    varied_snapshots,
)
from thadmm_evaluation.report import Report, Table, Track

# What runs, the batch's size, and the threads.
Runs = dict[tuple[str, int, int], Contender]

_SQUARE = 512
_ON_ONNX = " on ONNX Runtime"
_BASELINE = "ADMM in torch"
_ORDER = _BASELINE, f"Spectrum{_ON_ONNX}", "Spectrum", f"Angles{_ON_ONNX}", "Angles"
# The baseline keeps fifteen matrices of bins by bins.
_MOST_BASELINE_BINS = 1024


def _peak_memory() -> str:
    try:
        import resource
    except ImportError:  # Windows lacks it.
        return "not measured"
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit:.0f} MB"


def bench_local(
    name: str,
    *,
    batches: list[int],
    threads: list[int],
    rounds: int,
    scaling: bool = False,
    track: Track = iter,
    against: Path | None = None,
) -> Report:
    """Time the model `name` beside its peers; also the baseline, and the checkout `against`."""
    model, largest = Estimator.load(name), max(batches)
    y = varied_snapshots(model, max(4096, largest))
    others = {"against": race_checkouts(against, name, y, rounds, track)} if against else {}
    engines = {"fused": model} if model.engine == "fused" else {}
    engines["ONNX Runtime"] = Estimator.load(name, engine="onnxruntime") if engines else model

    runs: Runs = {}
    shared = {("", n): Estimator.load(name, threads=n) if n > 1 else model for n in {1, *threads}}
    if len(engines) > 1:
        shared[_ON_ONNX, 1] = engines["ONNX Runtime"]
    for (engine, count), each in shared.items():
        for batch in {usable_batch(model, each, size) for size in batches}:
            if count == 1 or batch > model.chunk:
                runs[f"Spectrum{engine}", batch, count] = Contender.over(each.spectrum, y, batch)
                runs[f"Angles{engine}", batch, count] = (
                    Contender(each.estimate, list(y), 1)
                    if batch == 1
                    else Contender.over(each.estimate_batch, y, batch)
                )
    for contender in runs.values():
        contender.run(contender.inputs[0])
    memory = _peak_memory()  # Before torch is loaded.

    if importlib.util.find_spec("torch") and model.grid.size <= _MOST_BASELINE_BINS:
        baseline = torch_baseline(model.grid)
        runs |= {(_BASELINE, batch, 1): Contender.over(baseline, y, batch) for batch in batches}
    square = np.random.default_rng(0).random((_SQUARE, _SQUARE), dtype=np.float32)
    product = Contender(lambda x: x @ x, [square], 1)
    # Those that are compared run back to back: a shared machine's speed drifts.
    runs = dict(sorted(runs.items(), key=lambda item: (*item[0][1:], _ORDER.index(item[0][0]))))
    with threadpool_limits(1):
        peers = PeerRace(engines, largest)
        race([*runs.values(), product, *peers.contenders()], rounds, track)

    speed, curves = _speed(runs)
    tables = {
        **peers.tables(),
        **others,
        "graphs": race_graphs(model, rounds, track, against),
        "speed": speed,
        "ratios": _ratios(runs),
        "stages": _arithmetic(name, model, runs, product),
        **({"scaling": _scaling(model)} if scaling else {}),
    }
    settings = {"model": model.name, "rounds": rounds, "peak memory": memory}
    data = plotted(curves, "Batch size", "Snapshots per second", logarithmic="xy")
    return Report("bench", settings, tables, data)


def _label(what: str, batch: int, threads: int) -> str:
    size = "one snapshot a call" if batch == 1 else f"batches of {batch:,}"
    return f"{what}, {size}" + (f", {threads} threads" if threads > 1 else "")


def _speed(runs: Runs) -> tuple[Table, dict[str, tuple[list[int], list[int]]]]:
    columns = ["Snapshots per second", "Median (ms)", "99th percentile", "Longest"]
    title = "Throughput, and the time of a call, on mixed scenes with no noise power"
    table = Table(title, "What is computed", columns)
    curves: dict[str, tuple[list[int], list[int]]] = {}
    for (what, batch, count), run in runs.items():
        rate = round(1 / run.seconds)
        table.rows[_label(what, batch, count)] = [rate, *percentiles_ms(run.latencies)]
        sizes, rates = curves.setdefault(
            f"{what}, {count} threads" if count > 1 else what, ([], [])
        )
        sizes.append(batch)
        rates.append(rate)
    return table, curves


def _ratios(runs: Runs) -> Table:
    table = Table("Times as fast", "What", ["Ratio"], style=".2f")
    for (what, batch, count), run in runs.items():
        label, other = ("one thread", what) if count > 1 else (_BASELINE, _BASELINE)
        if what in ("Spectrum", "Angles") and (other, batch, 1) in runs:
            ratio = run.speed_over(runs[other, batch, 1])
            table.add(f"{_label(what, batch, count)}, against {label}", ratio)
    return table


def _arithmetic(name: str, model: Estimator, runs: Runs, product: Contender) -> Table:
    """The network's rate on each engine, against that of a large product of float32 matrices."""
    peak = 2 * _SQUARE**3
    table = Table(
        f"The network alone in a batch, against this core's measured peak of "
        f"{peak / product.seconds / 1e9:.0f} GFLOP/s",
        "Engine",
        ["Microseconds", "Operations", "GFLOP/s", "% of the peak"],
        style=[".1f", "", ".0f", ".0f"],
    )
    work = {}
    if model.engine == "fused" and (layers := model.network.layers()):
        work["fused"] = "Spectrum", fused_flops(layers)
    work["ONNX Runtime"] = f"Spectrum{_ON_ONNX}" if work else "Spectrum", network_flops(name)
    for engine, (what, flops) in work.items():
        run = runs[max(key for key in runs if key[::2] == (what, 1))]
        share = flops * run.speed_over(product) / peak
        table.rows[engine] = [1e6 * run.seconds, flops, flops / run.seconds / 1e9, 100 * share]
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
