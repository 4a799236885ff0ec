"""A model and a checkpoint of format version 1, and what the first release made of some snapshots."""

import numpy as np
import pytest
import torch

from tests.support import ROOT
from thadmm import Estimator
from thadmm.models.checkpoint import Checkpoint
from thadmm_export import export
from thadmm_training.networks import restore
from thadmm_training.recipe import Recipe
from thadmm_training.trainer import train

FOLDER = ROOT / "tests/released"
RELEASED = dict(np.load(FOLDER / "results-v1.npz"))


def assert_gives_the_released_results(model):
    y = RELEASED["snapshots"]
    np.testing.assert_allclose(model.spectrum(y), RELEASED["spectra"], atol=1e-4)
    frame = model.estimate_batch(y)
    for field in "angles_deg", "std_deg", "amplitudes":
        np.testing.assert_allclose(getattr(frame, field), RELEASED[field], atol=0.02)


def test_a_released_model_gives_its_results():
    assert_gives_the_released_results(Estimator.load(FOLDER / "model-v1.onnx"))


def test_a_released_checkpoint_runs_in_torch_and_exports_to_the_same_model(tmp_path):
    checkpoint = Checkpoint.load(FOLDER / "checkpoint-v1.npz")
    y = RELEASED["snapshots"]
    scale = np.sqrt(np.mean(np.abs(y) ** 2, axis=1, keepdims=True)) / checkpoint.description.level
    spectra = restore(checkpoint)(torch.from_numpy((y / scale).astype(np.complex64)))
    np.testing.assert_allclose(spectra.detach().numpy() * scale, RELEASED["spectra"], atol=1e-3)
    export(checkpoint, tmp_path / "m.onnx")
    assert_gives_the_released_results(Estimator.load(tmp_path / "m.onnx"))


@pytest.mark.slow
def test_training_that_the_release_began_goes_on(tmp_path):
    path = tmp_path / "c.npz"
    path.write_bytes((FOLDER / "checkpoint-v1-unfinished.npz").read_bytes())
    begun = Checkpoint.load(path)
    done = train(Recipe.parse(begun.description.recipe), path)
    assert begun.optimizer
    assert done.history[:1] == begun.history
    assert len(done.history) == 3
