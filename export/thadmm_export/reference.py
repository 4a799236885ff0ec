"""Each form evaluated plainly, in float64 with dense matrices: what a graph must agree with."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from thadmm.arrays.distinct import DistinctPositions
from thadmm.arrays.grid import Grid
from thadmm.estimation.head import Complex
from thadmm.models.checkpoint import Checkpoint
from thadmm.models.description import NORM_LIMIT
from thadmm.models.layers import NEIGHBOURS, without_logs


def paper_layers(checkpoint: Checkpoint) -> Iterator[tuple[Complex, float, float]]:
    """W + eta I, eta and beta of each layer of the paper's form."""
    weights = checkpoint.weights
    for t in range(checkpoint.description.layers):
        column = weights[f"w.{t}"].astype(np.complex128)
        column[0] = column[0].real
        w = scipy.linalg.toeplitz(column)
        eta = max(-float(np.linalg.eigvalsh(w)[0]), 0) + abs(float(weights[f"rho.{t}"]))
        yield w + eta * np.eye(len(w)), eta, abs(float(weights[f"beta.{t}"]))


def paper_spectrum(checkpoint: Checkpoint, snapshots: Complex) -> Complex:
    """(B, M) to (B, N)."""
    matched, scale = _matched(checkpoint, snapshots)
    x = z = v = np.zeros_like(matched)
    for system, eta, beta in paper_layers(checkpoint):
        x = np.linalg.solve(system, matched + eta * (z - v))
        z = _shrink(x + v, beta, 1.0)
        v = v + x - z
    return np.asarray(x.T * scale)


def compact_spectrum(checkpoint: Checkpoint, snapshots: Complex) -> Complex:
    """(B, M) to (B, N)."""
    a = checkpoint.description.grid.dictionary()
    matched, scale = _matched(checkpoint, snapshots)
    z = v = np.zeros_like(matched)
    for t in range(checkpoint.description.layers):
        layer = {name: value[t].astype(np.float64) for name, value in checkpoint.weights.items()}
        eta, v = np.exp(layer["log_eta"]), layer["gamma"] * v
        system = (a.conj().T * np.exp(layer["log_d"])) @ a + eta * np.eye(len(z))
        w = z - v
        x = w + layer["alpha"] * (np.linalg.solve(system, matched + eta * w) - w)
        beta, slope, top = (np.exp(layer[f"log_{name}"]) for name in ("beta", "slope", "scale"))
        z = top * _shrink(x + v, beta, slope)
        v = v + x - z
    z = z / np.maximum(np.linalg.norm(z, axis=0) / NORM_LIMIT, 1)
    return np.asarray(z.T * scale)


def adaptive_spectrum(checkpoint: Checkpoint, snapshots: Complex) -> Complex:
    """(B, M) to (B, N)."""
    weights, depth = without_logs(checkpoint.weights), checkpoint.description.layers
    layers = [{name: x[t] for name, x in weights.items()} for t in range(depth)]
    return layered_spectrum(checkpoint.description.grid, layers, snapshots)


def layered_spectrum(grid: Grid, layers: list[dict[str, Any]], snapshots: Complex) -> Complex:
    """(B, M) to (B, N), for `layers` as `Layer.stored` gives them."""
    distinct = DistinctPositions.on(grid)
    a, rms = distinct.dictionary(), np.sqrt(np.mean(np.abs(snapshots) ** 2, axis=1))
    y = (snapshots @ distinct.merging(distinct.mean_weights)).T / rms

    def around(x: NDArray[Any], weights: NDArray[np.float64]) -> Any:
        picture = x.reshape(grid.rows, grid.columns, -1)
        return sum(
            weight * np.roll(picture, side * np.array(step), (0, 1)).reshape(x.shape)
            for weight, step in zip(weights, NEIGHBOURS[: 2 + (grid.rows > 1)], strict=False)
            for side in (1, -1)
        )

    z = before = v = np.zeros((grid.size, len(rms)), complex)
    for layer in layers:
        d = np.asarray(layer["d"])
        lead = z + layer["momentum"] * (z - before)
        system = d[:, None] * (a @ a.conj().T) + layer["eta"] * np.eye(len(d))
        r = np.linalg.solve(system, y - d[:, None] * (a @ (lead - layer["gamma"] * v)))
        u = lead + layer["alpha"] * a.conj().T @ r
        mu = np.abs(u + around(u, layer["taps"])) + 1e-300
        miss = np.sqrt(np.mean(np.abs(y - a @ z) ** 2, axis=0))
        threshold = layer["beta"] + layer["follow"] * miss + around(mu, layer["rivals"])
        before, z = z, layer["scale"] * np.clip(layer["slope"] * (1 - threshold / mu), 0, 1) * u
        v = u - z
    z = z / np.maximum(np.linalg.norm(z, axis=0) / NORM_LIMIT, 1)
    return np.asarray((z * rms).T * distinct.to_origin())


def _matched(checkpoint: Checkpoint, y: Complex) -> tuple[Complex, NDArray[np.float64]]:
    """A^H y at the level of training, a column per snapshot, and the scale that undoes it."""
    scale = np.sqrt(np.mean(np.abs(y) ** 2, axis=1, keepdims=True)) / checkpoint.description.level
    return checkpoint.description.grid.dictionary().conj().T @ (y / scale).T, scale


def _shrink(u: Complex, beta: float, slope: float) -> Complex:
    return np.asarray(u * np.clip(slope * (1 - beta / np.maximum(np.abs(u), 1e-300)), 0, 1))
