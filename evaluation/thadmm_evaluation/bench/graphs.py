"""A model's ONNX graphs by themselves, beside the full fit."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from thadmm import Estimator
from thadmm.models.catalogue import model_path
from thadmm.models.network import Network
from thadmm_evaluation.angles import Inputs, cell_kinds, graph_inputs, graphs, in_batches
from thadmm_evaluation.bench.timing import Contender, race
from thadmm_evaluation.report import Table, Track

_BATCH, _SCENES = 64, 1024


def race_graphs(
    model: Estimator, rounds: int, track: Track = iter, against: Path | None = None
) -> Table:
    """On crowded cells; a graph's time is the same on any. `against` adds that checkout's model."""
    assert isinstance(model.network, Network)
    *_, (kind, scenes) = cell_kinds(model, _SCENES, 0).items()
    networks = {"Spectrum graph": model.network}
    if against and (path := against / "core/thadmm/models" / model_path(model.name).name).is_file():
        networks["Spectrum graph of the other checkout"] = Network(path.read_bytes(), str(path))

    def spectrum(network: Network, given: Inputs) -> object:
        return network.run(given["snapshots"])

    def fit(given: Inputs) -> object:
        return model.estimate_batch(given["snapshots"], noise_power=given["noise_power"])

    entries: dict[str, Callable[[Inputs], object]] = {
        label: partial(spectrum, network) for label, network in networks.items()
    }
    for start, graph in graphs(model, _SCENES, 0).items():
        entries[f"Angles graph from {start}"] = graph.run
    entries[f"Full fit, {model.engine} engine"] = fit
    batches = {size: in_batches(graph_inputs(scenes), size) for size in (_BATCH, 1)}
    contenders = {
        label: [Contender(run, inputs, size) for size, inputs in batches.items()]
        for label, run in entries.items()
    }
    race([pair[i] for i in (0, 1) for pair in contenders.values()], rounds, track)
    return Table(
        f"`{model.name}`, {kind}: microseconds per snapshot on one thread",
        "What runs",
        [f"In batches of {_BATCH}", "Alone"],
        {label: [1e6 * each.seconds for each in pair] for label, pair in contenders.items()},
        [",.1f", ",.0f"],
    )
