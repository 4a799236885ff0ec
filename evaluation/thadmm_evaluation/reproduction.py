"""The paper's experiment: its systems, on its scenes, by its metrics."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, Grid, InputError, observe, simulate
from thadmm.models.checkpoint import Checkpoint
from thadmm.support.extras import require
from thadmm_evaluation.methods.lasso import admm, ista
from thadmm_evaluation.paper_metrics import paper_scores
from thadmm_evaluation.report import Report, Table, Track, chosen

# Those of the paper's test set.
_SNRS_DB = list(range(0, 40, 5))
_LABELS = {
    "thadmm-net": "THADMM-Net",
    "admm-net": "ADMM-Net",
    "lista": "LISTA",
    "tlista": "TLISTA",
    "thlista": "THLISTA",
}


@dataclass(frozen=True)
class System:
    """Snapshots to spectra; a trained one also has its losses per epoch."""

    label: str
    spectrum: Callable[[NDArray[np.complex64]], NDArray[Any]]
    history: list[dict[str, float]] = field(default_factory=list)
    parameters: int = 0


def _trained(folder: Path, grid: Grid) -> dict[str, System]:
    """The paper's networks among the folder's checkpoints, run in torch on the raw snapshots."""
    require("torch", "running a checkpoint")
    from thadmm_training.networks import runner

    found: dict[str, System] = {}
    for path in sorted(folder.glob("*.npz")):
        checkpoint = Checkpoint.load(path)
        kind = checkpoint.description.network
        if kind in _LABELS and checkpoint.description.grid == grid:
            if kind in found:
                raise InputError(f"{folder} has two {kind} checkpoints; keep one")
            label = _LABELS[kind] + (" (unfinished)" if checkpoint.optimizer else "")
            size = sum(value.size for value in checkpoint.weights.values())
            found[kind] = System(label, runner(checkpoint), checkpoint.history, size)
    if not found:
        raise InputError(
            f"{folder} has no checkpoint of the paper's networks for this array; see 'thadmm train'"
        )
    return {kind: found[kind] for kind in _LABELS if kind in found}


def systems_for(model: Estimator, checkpoints: Path | None) -> dict[str, System]:
    """Every system by name."""
    grid = model.grid
    return {
        **(_trained(checkpoints, grid) if checkpoints else {}),
        "admm": System("ADMM (50)", partial(admm, grid=grid)),
        "ista": System("ISTA (100)", partial(ista, grid=grid)),
        "ista-tuned": System("ISTA (100), tuned", partial(ista, grid=grid, threshold=0.014)),
        "fft": System("FFT beamformer", model.beamformer),
        "model": System(f"{model.name}.onnx", model.spectrum),
    }


def reproduce(
    model: Estimator,
    *,
    scenes: int = 1000,
    seed: int = 0,
    methods: list[str] | None = None,
    checkpoints: Path | None = None,
    track: Track = iter,
) -> Report:
    """Score each system at 0 to 35 dB, with frequencies drawn as the paper draws them."""
    grid = model.grid
    if model.planar:
        raise InputError(f"the paper's experiment needs a line, but model '{model.name}' is planar")
    systems = chosen(systems_for(model, checkpoints), methods).values()
    draw = partial(simulate, grid.array, law="paper")
    tables = {
        "detection": Table("Detection rate", "SNR (dB)", _SNRS_DB),
        "nmse_db": Table("NMSE (dB)", "SNR (dB)", _SNRS_DB, style=".2f"),
        "rmse_deg": Table("RMSE (degrees)", "SNR (dB)", _SNRS_DB, style=".2f"),
        "ghosts": Table("Ghosts per snapshot", "SNR (dB)", _SNRS_DB, style=".1f"),
    }
    samples = [
        draw(scenes, targets=(1, model.max_targets), snr_db=snr, seed=[seed, 600 + snr])
        for snr in _SNRS_DB
    ]
    for sample, system in track([(sample, system) for sample in samples for system in systems]):
        spectra = system.spectrum(sample.snapshots.astype(np.complex64))
        scores = paper_scores(spectra, sample.on_grid(grid), grid)
        for name, table in tables.items():
            table.add(system.label, getattr(scores, name))

    losses = {system.label: system.history for system in systems if system.history}
    if losses:
        columns = ["Parameters", "Training loss (dB)", "Validation loss (dB)", "Best epoch"]
        tables["training"] = Table("After the last epoch", "Network", columns, style=".2f")
        for system in (system for system in systems if system.history):
            best = int(np.argmin([epoch["validation_db"] for epoch in system.history])) + 1
            tables["training"].add(
                system.label, system.parameters, *system.history[-1].values(), best
            )

    examples = {}
    drawn = simulate(grid.array, 1, targets=min(5, model.max_targets), seed=[seed, 700])
    # Magnitudes from 0.3 up, so that every target shows in the figure.
    amplitudes = (0.3 + 0.7 * np.abs(drawn.amplitudes)) * np.exp(1j * np.angle(drawn.amplitudes))
    for snr in 15, 5:
        scene = observe(grid.array, drawn.frequencies, amplitudes, snr_db=snr, seed=[seed, 701])
        y = scene.snapshots.astype(np.complex64)
        examples[f"{snr} dB"] = {
            "targets": np.c_[scene.frequencies[0], np.abs(scene.amplitudes[0])].round(4).tolist(),
            "spectra": {
                s.label: np.abs(s.spectrum(y)[0]).astype(float).round(3).tolist() for s in systems
            },
        }
    settings = {"model": model.name, "scenes per point": scenes, "seed": seed}
    return Report("paper", settings, tables, {"losses": losses, "examples": examples})
