"""Files of each format version, and what the release that wrote them made of some snapshots."""

import numpy as np
import pytest
import torch

from tests.support import ROOT
from thadmm import BOARDS, Estimator, load_calibration
from thadmm.models.checkpoint import Checkpoint
from thadmm_export import export
from thadmm_radar import Radar, example_profile
from thadmm_training.networks import restore
from thadmm_training.recipe import Recipe
from thadmm_training.trainer import train

FOLDER = ROOT / "tests/released"
RELEASED = {version: dict(np.load(FOLDER / f"results-v{version}.npz")) for version in (1, 2)}


def assert_gives_the_released_results(model, version):
    released = RELEASED[version]
    y = released["snapshots"]
    np.testing.assert_allclose(model.spectrum(y), released["spectra"], atol=1e-4)
    frame = model.estimate_batch(y)
    for field in released.keys() - {"snapshots", "spectra"}:
        np.testing.assert_allclose(getattr(frame, field), released[field], atol=0.02)


@pytest.mark.parametrize(("version", "engine"), [(1, "auto"), (2, "fused"), (2, "onnxruntime")])
def test_a_released_model_gives_its_results(version, engine):
    model = Estimator.load(FOLDER / f"model-v{version}.onnx", engine=engine)
    assert_gives_the_released_results(model, version)


@pytest.mark.parametrize("version", RELEASED)
def test_a_released_checkpoint_exports_to_the_same_model(tmp_path, version):
    export(Checkpoint.load(FOLDER / f"checkpoint-v{version}.npz"), tmp_path / "m.onnx")
    assert_gives_the_released_results(Estimator.load(tmp_path / "m.onnx"), version)


def test_released_calibrations_keep_their_gains_and_facts():
    line, board = (load_calibration(FOLDER / f"calibration-v{version}.json") for version in (1, 2))
    gains, live = np.exp(0.3j * (np.arange(12) % 5)), np.arange(12) % 4 != 2
    np.testing.assert_allclose(line / line[0], gains[:8], atol=1e-6)
    np.testing.assert_allclose((board / board[0])[live], gains[live], atol=0.01)
    assert board.facts.dead_channels == (2, 6, 10) and round(board.facts.array_error_db) == -53
    assert board.facts.made_for(BOARDS["awr1843aop"].array)


def test_a_released_response_keeps_its_meaning():
    """Four antennas, each of which hears 0.1j of the next, and whose first turns by 0.2 sin(angle)."""
    gains = load_calibration(FOLDER / "calibration-v3.json")
    sines = np.array([-0.7, 0.1, 0.6])[:, None]
    waves = np.exp(-1j * np.pi * sines * np.arange(4) + 0.2j * sines * [1, 0, 0, 0])
    y = waves + 0.1j * np.pad(waves[:, 1:], [(0, 0), (0, 1)])
    frame = Estimator.for_array(gains.facts.array).estimate_batch(
        y, calibration=gains, max_targets=1
    )
    np.testing.assert_allclose(frame.angles_deg, np.degrees(np.arcsin(sines)), atol=0.05)
    assert gains.facts.array_response.kind == "direction" and frame.residual_db.max() < -50


def test_the_cascades_files_with_its_receivers_in_the_wrong_order_still_open():
    array = Checkpoint.load(FOLDER / "checkpoint-v2-mmwcas.npz").description.grid.array
    assert load_calibration(FOLDER / "calibration-v2-mmwcas.json").facts.made_for(array)
    radar = Radar(example_profile("mmwcas"), calibration=FOLDER / "calibration-v2-mmwcas.json")
    assert "calibrate again" in radar.warnings[0]


def test_a_released_checkpoint_runs_in_torch():
    checkpoint = Checkpoint.load(FOLDER / "checkpoint-v1.npz")
    y = RELEASED[1]["snapshots"]
    scale = np.sqrt(np.mean(np.abs(y) ** 2, axis=1, keepdims=True)) / checkpoint.description.level
    spectra = restore(checkpoint)(torch.from_numpy((y / scale).astype(np.complex64)))
    np.testing.assert_allclose(spectra.detach().numpy() * scale, RELEASED[1]["spectra"], atol=1e-3)


@pytest.mark.slow
def test_training_that_the_release_began_goes_on(tmp_path):
    path = tmp_path / "c.npz"
    path.write_bytes((FOLDER / "checkpoint-v1-unfinished.npz").read_bytes())
    begun = Checkpoint.load(path)
    done = train(Recipe.parse(begun.description.recipe), path)
    assert begun.optimizer
    assert done.history[:1] == begun.history
    assert len(done.history) == 3
