"""The angles graph beside the full fit, and beside its head started from untrained ADMM or the FFT."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, Options, Scenes
from thadmm.estimation.head import Head
from thadmm.models.layers import Layers
from thadmm.models.network import open_session
from thadmm_evaluation.methods.tuning import TUNING, best_pair, merit
from thadmm_evaluation.radar_metrics import Detection, Floats, detection
from thadmm_evaluation.report import Report, Table, Track
from thadmm_evaluation.scenes import apart, beam_widths
from thadmm_export.angles_graph import angles_graph
from thadmm_export.exporter import start_of

# The models that are shown unless one is chosen.
SHOWN = "sla20", "ula8", "iwr6843isk", "iwr6843aop"
# How near a match must be. Chosen: under half the least distance between two targets of `apart`.
_WITHIN_FFT_BINS = 0.3
# Chosen for run time alone: the snapshots per call, and the most scenes that ADMM is tuned on.
_CHUNK, _MOST_TO_TUNE_ON = 64, 500
# A difference in `merit` that counts. On 2,000 scenes, two standard errors of a share are under this.
_CLEAR_GAIN = 0.02

Inputs = dict[str, NDArray[np.float32]]


def graph_inputs(scenes: Scenes) -> Inputs:
    """The scenes as an angles graph takes them."""
    pairs = scenes.snapshots.astype(np.complex64)[..., None].view(np.float32)
    return {"snapshots": pairs, "noise_power": scenes.noise_power.astype(np.float32)}


def in_batches(inputs: Inputs, size: int) -> list[Inputs]:
    """Consecutive rows; the last batch may be shorter."""
    starts = range(0, len(inputs["snapshots"]), size)
    return [{name: x[start : start + size] for name, x in inputs.items()} for start in starts]


def within(scenes: Scenes) -> Floats:
    """How near a match must be, per axis."""
    return _WITHIN_FFT_BINS * beam_widths(scenes.array)


class AnglesGraph:
    """What `thadmm export --angles` writes with no options, or the same from another `start`."""

    def __init__(self, model: Estimator, start: Layers | None = None) -> None:
        self._model, head = model, Head.of(model.description, Options())
        graph = angles_graph(model.description, start or start_of(model.network), head)
        self._session = open_session(graph.SerializeToString(), "the angles graph")

    def run(self, inputs: Inputs) -> list[NDArray[Any]]:
        """One call of ONNX Runtime."""
        return self._session.run(None, inputs)

    def score(self, scenes: Scenes) -> Detection:
        """Found and ghosts."""
        calls = [self.run(inputs) for inputs in in_batches(graph_inputs(scenes), _CHUNK)]
        frame = self._model.empty_frame(len(scenes))
        frame.angles_deg[:] = np.concatenate([call[0] for call in calls])
        if frame.elevations_deg is not None:
            frame.elevations_deg[:] = np.concatenate([call[1] for call in calls])
        return detection(scenes, frame, within(scenes))


def full_fit(model: Estimator, scenes: Scenes) -> Detection:
    """Found and ghosts of the estimator, told what the graph is told."""
    frame = model.estimate_batch(scenes.snapshots, noise_power=scenes.noise_power)
    return detection(scenes, frame, within(scenes))


def cell_kinds(model: Estimator, count: int, seed: int) -> dict[str, Scenes]:
    """Typical cells, weak ones, and last those with a target fewer than the model's most, or pairs."""
    crowd = model.max_targets - (model.max_targets > 2)
    equal = crowd >= 7 and not model.planar
    snr_db = 25 if equal else 20
    label = f"{crowd} {'equal' if equal else 'targets'} at {snr_db} dB"
    return {
        "typical": apart(model, count, None, 20, [seed, 900]),
        "typical at 10 dB": apart(model, count, None, 10, [seed, 902]),
        label: apart(model, count, crowd, snr_db, [seed, 901], equal=equal),
    }


def _as_text(score: Detection) -> str:
    return f"{score.found:.3f}, {score.ghosts:.2f}"


def graphs(model: Estimator, count: int, seed: int) -> dict[str, AnglesGraph]:
    """The head on each start. ADMM is tuned for it, on up to `count` crowded scenes of other seeds."""
    depth = model.description.layers
    *_, practice = cell_kinds(model, min(count, _MOST_TO_TUNE_ON), seed + TUNING).values()

    def admm(threshold: float, penalty: float) -> AnglesGraph:
        return AnglesGraph(model, Layers.untrained(model.grid, depth, threshold, penalty))

    def tried(threshold: float, penalty: float) -> float:
        return merit(admm(threshold, penalty).score(practice), practice)

    return {
        "the network": AnglesGraph(model),
        "untrained ADMM": admm(*best_pair(tried)),
        # One step, with a high penalty and no threshold to speak of, is the zero-padded FFT.
        "the FFT": AnglesGraph(model, Layers.untrained(model.grid, 1, 1e-6, 1e3)),
    }


def angles_table(models: list[Estimator], scenes: int, seed: int, track: Track = iter) -> Table:
    """Three rows for each model."""
    columns = ["Angles graph", "From untrained ADMM", "From the FFT", "Full fit"]
    title = "Angles from the ONNX file alone: share found, and ghosts per snapshot"
    table = Table(title, "Model, targets", columns)
    for model in track(models):
        starts = graphs(model, scenes, seed).values()
        for label, sample in cell_kinds(model, scenes, seed).items():
            scores = [*(graph.score(sample) for graph in starts), full_fit(model, sample)]
            table.add(f"{model.name}, {label}", *map(_as_text, scores))
    return table


def training_gain(model: Estimator, scenes: int = 2000) -> tuple[Table, str]:
    """A trained model beside the untrained one for its array, and a verdict in words."""
    plain = Estimator.for_array(model.array, max_targets=model.max_targets)
    uses: dict[str, list[Callable[[Scenes], Detection]]] = {
        "in the library and the service": [partial(full_fit, m) for m in (model, plain)],
        "in an angles graph": [AnglesGraph(m).score for m in (model, plain)],
    }
    title = "Against the untrained model: share found, and ghosts per snapshot"
    table, verdicts = Table(title, "Targets, and where it runs", ["Trained", "Untrained"]), []
    samples = cell_kinds(model, scenes, 0)
    for use, scorers in uses.items():
        gains = []
        for label, sample in samples.items():
            trained, untrained = (score(sample) for score in scorers)
            table.rows[f"{label}, {use}"] = [_as_text(trained), _as_text(untrained)]
            gains.append(merit(trained, sample) - merit(untrained, sample))
        gain = max(gains, key=abs)
        clear = "better than" if gain > 0 else "worse than"
        word = clear if abs(gain) > _CLEAR_GAIN else "about as good as"
        verdicts.append(f"{word} the untrained model {use}")
    return table, f"The trained model is {', and '.join(verdicts)}."


def assess_angles(
    models: list[Estimator], *, scenes: int = 1000, seed: int = 0, track: Track = iter
) -> Report:
    """With the noise power given, and the other options at their defaults."""
    table = angles_table(models, scenes, seed, track)
    return Report("angles", {"scenes per point": scenes, "seed": seed}, {"found": table})
