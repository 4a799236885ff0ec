"""Each new graph is run on simulated scenes, and must agree with a plain evaluation."""

import json
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from thadmm.arrays.planar import Array
from thadmm.arrays.simulation import simulate
from thadmm.arrays.steering import ArrayResponse, direction_cosines
from thadmm.errors import ModelError
from thadmm.estimation.head import Complex, Head
from thadmm.models.network import FINGERPRINT_KEY, Network, open_session

# A wrong graph errs by whole percents; float32 rounding by about 1e-5 of the peak.
TOLERANCE = 1e-3
# Rounding tips a close decision of the head now and then, so only this share of snapshots must agree.
_AGREEING_SHARE = 0.95


def checked_model(
    model: onnx.ModelProto, reference: Callable[[Complex], Complex], called: str
) -> tuple[bytes, float]:
    """A spectrum's graph as a file with its fingerprint, and its error against `reference`."""
    onnx.checker.check_model(model, full_check=True)
    network = Network(model.SerializeToString(), "the new graph")
    about = network.description
    snapshots, _ = _scenes(about.grid.array, 32, about.max_targets)
    expected = reference(snapshots)
    errors = np.abs(spectra_of(network, snapshots) - expected).max(axis=1)
    peaks = np.maximum(np.abs(expected).max(axis=1), 1e-3 * np.abs(snapshots).max(axis=1))
    error = _accepted(float(np.max(errors / peaks)), called)
    model.metadata_props.add(key=FINGERPRINT_KEY, value=json.dumps(network.fingerprint()))
    return model.SerializeToString(), error


def angles_error(
    content: bytes, batch: int | None, head: Head, network: Network, response: ArrayResponse | None
) -> float:
    """The error of an angles graph against `Head.targets`; raises `ModelError` if it is too large."""
    snapshots, noise_power = _scenes(head.array, 64, head.slots, response)
    # As this radar would capture them.
    factors = np.where(head.live, head.factors, 1)
    snapshots, noise_power = snapshots / factors, noise_power / np.mean(np.abs(factors) ** 2)
    expected = head.targets(snapshots, noise_power, partial(spectra_of, network))
    session, size = open_session(content, "the new graph"), batch or len(snapshots)
    inputs = {"snapshots": _pairs(snapshots), "noise_power": noise_power.astype(np.float32)}
    batches = np.resize(np.arange(len(snapshots)), (math.ceil(len(snapshots) / size), size))
    calls = [session.run([*expected], {k: x[rows] for k, x in inputs.items()}) for rows in batches]
    found = {
        name: np.concatenate(parts)[: len(snapshots)]
        for name, *parts in zip(expected, *calls, strict=True)
    }
    found["amplitudes"] = found["amplitudes"] @ [1, 1j]
    strongest = np.nan_to_num(np.abs(expected["amplitudes"][:, :1]), nan=1)

    def comparable(fields: dict[str, NDArray[Any]]) -> NDArray[Any]:
        f = head.array.frequencies(fields["angles_deg"], fields.get("elevations_deg"))
        sines = f.reshape(len(f), -1) / head.array.spacing
        values = np.column_stack([sines, fields["amplitudes"] / strongest, fields["counts"]])
        return np.where(np.isnan(values), 10, values)

    errors = np.abs(comparable(found) - comparable(expected)).max(axis=1)
    error = float(np.quantile(errors, _AGREEING_SHARE, method="lower"))
    return _accepted(error, "its statement in NumPy")


def _scenes(
    array: Array, count: int, most: int, response: ArrayResponse | None = None
) -> tuple[Complex, NDArray[np.float64]]:
    """Snapshots of any strength, and their noise powers."""
    scenes = simulate(array, count, targets=(1, most), separation=0, seed=0)
    snapshots, gains = scenes.snapshots, np.logspace(-6, 6, count)
    if response:
        f = np.nan_to_num(scenes.frequencies)
        departures = array.steering(f) * (response.factors(array, direction_cosines(array, f)) - 1)
        snapshots = snapshots + np.nansum(scenes.amplitudes[..., None] * departures, axis=1)
    return snapshots * gains[:, None], scenes.noise_power * gains**2


def _pairs(snapshots: Complex) -> NDArray[np.float32]:
    return snapshots.astype(np.complex64)[..., None].view(np.float32)


def spectra_of(network: Network, snapshots: Complex) -> Complex:
    """(B, M) to (B, N), by a model file."""
    return network.run(_pairs(snapshots))


def _accepted(error: float, against: str) -> float:
    if not error <= TOLERANCE:
        raise ModelError(
            f"the new graph differs from {against} by {error:.1e}, over the limit of "
            f"{TOLERANCE:g}; nothing was written"
        )
    return error
