"""How often the network runs, and the same fit from three starts with more and more restarts."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from thadmm import Estimator, Options, Scenes
from thadmm.estimation.plans import Search
from thadmm.fit.initialisers import Initialiser
from thadmm_evaluation.methods import computed
from thadmm_evaluation.methods.method import started
from thadmm_evaluation.methods.tuning import known_noise, timed, tuned_admm
from thadmm_evaluation.radar_metrics import detection
from thadmm_evaluation.report import Report, Table, Track
from thadmm_evaluation.scenes import cells, crowded, mixed, tolerance

RESTARTS = [0, 1, 2, 4, 8, 16, 32, 64, 128, 256]
_RESTARTS_IN_TABLE = [0, 2, 8, 32]
# Chosen for run time: the most scenes that ADMM is tuned on, and the scenes per turn of each start.
_MOST_TO_TUNE_ON, _BLOCK = 4000, 500


def share_reaching_network(model: Estimator, scenes: Scenes, options: Options) -> float:
    """The share of snapshots that the greedy pass leaves open, so that their spectrum is needed."""
    asked = []

    def spectrum(snapshots: NDArray[Any]) -> NDArray[Any]:
        asked.append(len(snapshots))
        return model.spectrum(snapshots)

    computed(model, "", spectrum).run(scenes.snapshots, options)
    return sum(asked) / len(scenes)


def _reach(model: Estimator, scenes: int, seed: int) -> Table:
    table = Table(
        "Share of snapshots that reach the network", "Scenes", ["Noise power given", "Not given"]
    )
    for label, sample in {
        "Typical": cells(model, scenes, "typical", seed),
        "Mixed": mixed(model, scenes, [seed, 51]),
        f"{model.max_targets} targets": crowded(model, scenes, model.max_targets, seed),
    }.items():
        table.rows[label] = [
            share_reaching_network(model, sample, options)
            for options in (known_noise(sample), Options())
        ]
    return table


def _sweep(
    model: Estimator,
    sources: dict[str, Initialiser],
    count: int,
    scenes: int,
    seed: int,
    track: Track,
) -> dict[str, list[list[float]]]:
    """For each start, the microseconds and the share found at each limit of restarts."""
    whole = crowded(model, scenes, count, seed)
    methods = {
        (label, index): started(model, label, source, Search(restarts=restarts))
        for index, restarts in enumerate(RESTARTS)
        for label, source in sources.items()
    }
    sums = {label: np.zeros((len(RESTARTS), 2)) for label in sources}
    # All take turns on each block of scenes, so that a drift in the machine's speed hits all alike.
    with threadpool_limits(1):
        for rows in track(np.array_split(np.arange(scenes), -(-scenes // _BLOCK))):
            parts = {name: x[rows] for name, x in vars(whole).items() if name != "array"}
            block = replace(whole, **parts)
            for (label, index), method in methods.items():
                frame, cost = timed(method, block, known_noise(block))
                found = detection(block, frame, tolerance(model)).found
                sums[label][index] += len(rows) * np.array([cost, found])
    return {label: (total / scenes).tolist() for label, total in sums.items()}


def compare_starts(
    model: Estimator, *, scenes: int = 1000, seed: int = 0, track: Track = iter
) -> Report:
    """On the model's two most crowded kinds of scene, with the noise power given."""
    admm, threshold, penalty = tuned_admm(model, min(scenes, _MOST_TO_TUNE_ON), seed)
    sources = {
        "Network": model.fitter.initialiser,
        "Untrained ADMM": admm,
        "FFT": Initialiser.beamformer(model.grid),
    }
    counts = sorted({max(1, model.max_targets - 1), model.max_targets})
    points = {count: _sweep(model, sources, count, scenes, seed, track) for count in counts}

    title = "Share found by the same fit from each start, `noise_power` given"
    found = Table(title, "Restarts, at most", _RESTARTS_IN_TABLE)
    for (count, starts), label, limit in product(points.items(), sources, _RESTARTS_IN_TABLE):
        found.add(f"{count} targets, {label}", starts[label][RESTARTS.index(limit)][1])
    settings = {
        "model": model.name,
        "scenes per point": scenes,
        "seed": seed,
        "ADMM layers": model.description.layers,
        "ADMM threshold": threshold,
        "ADMM penalty": round(penalty, 4),
    }
    data = {"restarts": RESTARTS, "curves": {str(count): each for count, each in points.items()}}
    return Report("starts", settings, {"reach": _reach(model, scenes, seed), "found": found}, data)
