"""What `thadmm train` says while it runs, and at its end."""

from itertools import count
from pathlib import Path

import pytest

from thadmm import Estimator
from thadmm_evaluation.angles import training_gain

RECIPE = """
array = {positions = [0, 1, 2, 3, 4, 5]}
network = {kind = "%s", layers = 1, grid_size = 16}
scenes = {targets = [1, 3], snr_db = [15, 30]}
training = {epochs = 1, train_size = 80, validation_size = 8, batch_size = 8, learning_rate = 1e-5}
"""


def test_a_log_gets_progress_within_an_epoch(thadmm, monkeypatch):
    monkeypatch.setattr("thadmm_cli.training.monotonic", count(0, 4).__next__)
    Path("r.toml").write_text(RECIPE % "lista")
    assert "baseline" in thadmm("train r.toml").splitlines()[-1]
    steps = [line.split(":")[0] for line in thadmm.err.splitlines() if line.startswith("step")]
    assert steps == ["step 1/10", "step 4/10", "step 7/10", "step 10/10"]


@pytest.mark.slow
def test_a_poor_model_is_called_worse_and_a_good_one_better(thadmm):
    Path("r.toml").write_text(RECIPE % "compact")
    assert thadmm("train r.toml").endswith("worse than the untrained model in an angles graph.\n")
    _, verdict = training_gain(Estimator.load("iwr6843aop"))
    assert verdict.endswith("better than the untrained model in an angles graph.")
