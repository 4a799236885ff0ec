import json

import numpy as np
import onnx
import pytest
import torch
from onnx.reference import ReferenceEvaluator
from onnxruntime import InferenceSession

from tests.support import ROOT, noise, pairs, plane_waves, tiny_recipe, tones
from thadmm import SHIPPED_MODELS, Estimator, LinearArray, ModelError, PlanarArray, simulate
from thadmm.models.catalogue import model_path
from thadmm.models.checkpoint import Checkpoint
from thadmm_export import export, export_angles, exporter
from thadmm_export.reference import adaptive_spectrum, compact_spectrum
from thadmm_training.defaults import recipe_for
from thadmm_training.networks import restore
from thadmm_training.recipe import Recipe
from thadmm_training.trainer import train


def shipped(name):
    return Checkpoint.load(ROOT / f"training/checkpoints/{name}.npz")


def in_torch(checkpoint, y):
    """In double precision: torch's single-precision inverse alone errs by more than the tolerance."""
    network = restore(checkpoint).requires_grad_(False)
    for tensor in [*network.parameters(), *network.buffers()]:
        if tensor.is_complex() or tensor.is_floating_point():
            tensor.data = tensor.to(torch.complex128 if tensor.is_complex() else torch.float64)
    return network(torch.from_numpy(y)).numpy()


def error(actual, expected):
    return np.max(np.abs(actual - expected).max(axis=1) / np.abs(expected).max(axis=1))


@pytest.mark.parametrize("name", SHIPPED_MODELS)
def test_shipped_graphs_match_their_checkpoints_in_torch(load, name):
    checkpoint, model = shipped(name), load(name)
    y = simulate(model.array, 32, targets=(1, model.max_targets), seed=1).snapshots
    y *= checkpoint.description.level / np.sqrt(np.mean(np.abs(y) ** 2, axis=1, keepdims=True))
    assert model.description == checkpoint.description
    assert error(model.spectrum(y), in_torch(checkpoint, y)) < 1e-4


@pytest.mark.parametrize("name", ["ula8", "iwr6843isk", "sla20-paper"])
def test_shipped_models_have_todays_graph(tmp_path, name):
    export(shipped(name), tmp_path / "m.onnx")
    fresh, old = (onnx.load(path).graph.node for path in (tmp_path / "m.onnx", model_path(name)))
    assert [node.op_type for node in fresh] == [node.op_type for node in old]


@pytest.mark.parametrize("engine", ["fused", "onnxruntime"])
def test_the_compact_graph_matches_a_dense_solve(tmp_path, engine):
    checkpoint = Checkpoint.load(ROOT / "tests/released/checkpoint-v1.npz")
    export(checkpoint, tmp_path / "m.onnx")
    model = Estimator.load(tmp_path / "m.onnx", engine=engine)
    y = simulate(model.array, 32, targets=(1, 4), seed=2).snapshots
    assert model.engine == engine
    assert error(model.spectrum(y), compact_spectrum(checkpoint, y)) < 1e-4


@pytest.mark.parametrize("engine", ["fused", "onnxruntime"])
def test_a_spectrum_that_runs_away_is_held_to_twice_the_rms(tmp_path, engine):
    checkpoint, y = shipped("ula8"), noise((8, 8))
    checkpoint.weights["log_scale"][-1] += 5
    export(checkpoint, tmp_path / "m.onnx")
    spectra = Estimator.load(tmp_path / "m.onnx", engine=engine).spectrum(y)
    ratios = np.linalg.norm(spectra, axis=1) / np.sqrt(np.mean(np.abs(y) ** 2, axis=1))
    assert ratios == pytest.approx(2, rel=1e-5)
    for expected in in_torch(checkpoint, y), adaptive_spectrum(checkpoint, y):
        assert error(spectra, expected) < 1e-4


@pytest.mark.parametrize("name", ["sla20", "sla20-paper", "iwr6843aop"])
def test_a_graph_runs_alone_in_another_runtime_at_any_gain(load, name):
    y = simulate(load(name).array, 1, targets=2, seed=0).snapshots * np.array(
        [[1e-12], [1], [1e12], [0]]
    )
    with np.errstate(divide="ignore"):
        (out,) = ReferenceEvaluator(str(model_path(name))).run(
            None, {"snapshots": pairs(y).astype(np.float32)}
        )
    assert error(out[:3, :, 0] + 1j * out[:3, :, 1], load(name).spectrum(y[:3])) < 1e-4
    assert not out[3].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "positions", "spacing"),
    [
        ("compact", [6, 0, 4, 1], 0.5),
        ("compact", [0, 1.3, 2.1, 4.4, 5.9], 0.5),
        ("compact", [0, 1, 2, 3, 2, 3, 4, 5], 0.5),
        ("compact", [100.5, 101.5, 103.5, 106.5], 0.3),
        ("compact", [0, 1, 2, 4, 7], 0.9),
        ("compact", [0, 2, 4, 6], 0.5),
        ("adaptive", [100.5, 101.8, 102.6, 104.9, 106.4], 0.3),
        ("adaptive", [3, 4, 5, 2, 0, 1, 2, 3], 0.5),
        ("thadmm-net", [0, 1.3, 2.1, 4.4, 5.9], 0.4),
    ],
)
def test_any_linear_array_from_recipe_to_angles(tmp_path, kind, positions, spacing):
    export(
        train(Recipe.parse(tiny_recipe(kind, positions, spacing)), tmp_path / "c.npz"),
        tmp_path / "mine.onnx",
    )
    model = Estimator.load(tmp_path / "mine.onnx")
    assert (model.name, model.array.positions.tolist()) == ("mine", positions)
    found = model.estimate(tones([-21, 14], [2j, 1], positions, spacing))
    assert found.angles_deg == pytest.approx([-21, 14], abs=0.01)
    assert found.amplitudes == pytest.approx([2j, 1], abs=0.01)
    # The graph needs a trained network, so this shows only that it agrees with NumPy on any array.
    assert export_angles(tmp_path / "mine.onnx", tmp_path / "angles.onnx") < 1e-3
    alarms = model.estimate_batch(noise((2000, len(positions))), false_alarm=0.1).counts > 0
    assert 0.05 <= alarms.mean() <= 0.15
    if spacing < 0.45:  # Frequencies that are no angle.
        waves = np.exp(2j * np.pi * np.outer([0.45, 0.46, 0.47, 0.48], positions))
        assert model.estimate_batch(waves).counts.tolist() == [0, 0, 0, 0]


def test_a_planar_array_from_positions_to_both_angles(tmp_path):
    array = PlanarArray([0, 1.9, 3.8, 5.7, 0, 1.9, 3.8, 1.9], [0, 0, 0, 0, 1.7, 1.7, 1.7, 0], 0.26)
    recipe = recipe_for(array).model_dump()
    recipe["training"] |= {"epochs": 1, "train_size": 256}
    export(train(Recipe.parse(recipe), tmp_path / "c.npz"), tmp_path / "mine.onnx")
    for engine in "fused", "onnxruntime":
        model = Estimator.load(tmp_path / "mine.onnx", engine=engine)
        found = model.estimate(plane_waves(array, [-21, 30], [5, -12], [2j, 1]))
        assert model.engine == engine
        assert found.angles_deg == pytest.approx([-21, 30], abs=0.01)
        assert found.elevations_deg == pytest.approx([5, -12], abs=0.01)


@pytest.mark.parametrize(
    "array",
    [
        LinearArray([5, 6.3, 7.1, 9.4, 10.9, 7.1, 12], 0.45),
        PlanarArray([0, 1, 2, 3, 0, 1, 2, 1], [0, 0, 0, 0, 1, 1, 1, 2], signs=[1, -1] * 4),
    ],
)
def test_an_array_needs_no_training_for_a_model_or_for_angles(tmp_path, array):
    export(array, tmp_path / "mine.onnx")
    export_angles(array, tmp_path / "angles.onnx")
    if isinstance(array, PlanarArray):
        y = plane_waves(array, [-31, 24], [5, -12], [2j, 1])
    else:
        y = tones([-31, 24], [2j, 1], array.positions, array.spacing)
    for engine in "fused", "onnxruntime":
        model = Estimator.load(tmp_path / "mine.onnx", engine=engine)
        assert model.engine == engine
        assert error(model.spectrum(y[None]), Estimator.for_array(array).spectrum(y[None])) < 1e-4
        assert model.estimate(y).angles_deg == pytest.approx([-31, 24], abs=0.01)
    given = {"snapshots": pairs(y[None]).astype(np.float32), "noise_power": np.float32([1e-4])}
    (angles,) = InferenceSession(tmp_path / "angles.onnx").run(["angles_deg"], given)
    assert angles[0, :2] == pytest.approx([-31, 24], abs=0.5)


def test_a_wrong_graph_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setitem(exporter._REFERENCES, "adaptive", lambda *a: 1.01 * adaptive_spectrum(*a))
    with pytest.raises(ModelError, match="nothing was written"):
        export(shipped("ula8"), tmp_path / "m.onnx")
    assert not list(tmp_path.iterdir())


def test_a_newer_format_is_refused(tmp_path):
    model = onnx.load(model_path("ula8"))
    entry = model.metadata_props[0]
    entry.value = json.dumps(json.loads(entry.value) | {"format_version": 3})
    onnx.save(model, tmp_path / "m.onnx")
    with pytest.raises(ModelError, match=r"version 3.*upgrade"):
        Estimator.load(tmp_path / "m.onnx")


def test_damaged_weights_are_refused(tmp_path):
    model = onnx.load(model_path("sla20"))
    weights = max(model.graph.initializer, key=lambda tensor: len(tensor.raw_data))
    weights.raw_data = bytes(512) + weights.raw_data[512:]
    onnx.save(model, tmp_path / "m.onnx")
    with pytest.raises(ModelError, match="weights are not those"):
        Estimator.load(tmp_path / "m.onnx")
