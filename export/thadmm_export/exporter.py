"""Build a checkpoint's graph, check it, and only then write it."""

import json
import os

import numpy as np
import onnx

from thadmm.arrays.simulation import simulate
from thadmm.errors import ModelError
from thadmm.models.checkpoint import Checkpoint
from thadmm.models.network import FINGERPRINT_KEY, Network
from thadmm.support.atomic import write_atomically
from thadmm_export.layered_graph import layered_graph
from thadmm_export.paper_graph import paper_graph
from thadmm_export.reference import adaptive_spectrum, compact_spectrum, paper_spectrum

_FORMS = {
    "adaptive": (layered_graph, adaptive_spectrum),
    "compact": (layered_graph, compact_spectrum),
    "thadmm-net": (paper_graph, paper_spectrum),
}

# A wrong graph errs by whole percents; float32 rounding by about 1e-5 of the peak.
TOLERANCE = 1e-3


def check_exportable(network: str) -> None:
    """Refuse a kind of network that has no graph."""
    if network not in _FORMS:
        raise ModelError(
            f"a '{network}' network is a baseline for 'thadmm evaluate --suite paper'; "
            f"only {', '.join(map(repr, _FORMS))} can be exported"
        )


def export(checkpoint: Checkpoint, path: str | os.PathLike[str]) -> float:
    """Turn a checkpoint into an ONNX model, which is checked before it is written.

    Parameters
    ----------
    checkpoint : thadmm.Checkpoint
        Of an "adaptive", a "compact" or a "thadmm-net" network.
    path : str or path
        The .onnx file to write, atomically.

    Returns
    -------
    float
        The model's largest error against a float64 evaluation, relative to the spectrum's peak.

    Raises
    ------
    ModelError
        If the network is of another kind, its weights are not finite or do not fit, or the error
        is over 1e-3.

    Examples
    --------
    >>> import thadmm
    >>> checkpoint = thadmm.Checkpoint.load("mine.checkpoint.npz")  # from thadmm train
    >>> export(checkpoint, "mine.onnx") < 1e-3
    True
    >>> thadmm.Estimator.load("mine.onnx").name
    'mine'
    """
    about = checkpoint.description
    check_exportable(about.network)
    if not all(np.isfinite(value).all() for value in checkpoint.weights.values()):
        raise ModelError("the checkpoint's weights hold NaN or infinity; train it again")
    build, reference = _FORMS[about.network]
    try:
        model = build(checkpoint)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ModelError(f"the weights do not fit a '{about.network}' network: {error}") from None
    onnx.checker.check_model(model, full_check=True)
    network = Network(model.SerializeToString(), "the new graph")

    scenes = simulate(about.grid.array, 32, targets=(1, about.max_targets), separation=0, seed=0)
    snapshots = scenes.snapshots * np.logspace(-6, 6, len(scenes))[:, None]
    expected = reference(checkpoint, snapshots)
    pairs = snapshots.astype(np.complex64).view(np.float32).reshape(len(snapshots), -1, 2)
    errors = np.abs(network.run(pairs) - expected).max(axis=1)
    peaks = np.maximum(np.abs(expected).max(axis=1), 1e-3 * np.abs(snapshots).max(axis=1))
    worst = float(np.max(errors / peaks))
    if not worst <= TOLERANCE:
        raise ModelError(
            f"the graph differs from a float64 evaluation by {worst:.1e} of the peak, "
            f"over the limit of {TOLERANCE:g}; nothing was written"
        )
    model.metadata_props.add(key=FINGERPRINT_KEY, value=json.dumps(network.fingerprint()))
    write_atomically(path, model.SerializeToString())
    return worst
