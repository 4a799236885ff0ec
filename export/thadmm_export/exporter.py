"""Build a graph, check it against a plain evaluation, and only then write it."""

import json
import os
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike

from thadmm.arrays.planar import Array
from thadmm.errors import CalibrationWarning, InputError, ModelError
from thadmm.estimation.estimator import Estimator
from thadmm.estimation.head import Head
from thadmm.estimation.options import Options
from thadmm.models.catalogue import model_path, read_model
from thadmm.models.checkpoint import Checkpoint
from thadmm.models.layers import LAYERED_KINDS, Layers
from thadmm.models.network import ANGLES_KEY, Network
from thadmm.models.untrained import Untrained
from thadmm.support.atomic import write_atomically
from thadmm_export.angles_graph import angles_graph
from thadmm_export.checks import angles_error, checked_model, spectra_of
from thadmm_export.layered_graph import layered_graph
from thadmm_export.paper_graph import paper_graph
from thadmm_export.reference import (
    adaptive_spectrum,
    compact_spectrum,
    layered_spectrum,
    paper_spectrum,
)

Source = Checkpoint | Array | str | os.PathLike[str]

# The kinds of network that have a graph, and what that graph must agree with.
_REFERENCES = {
    "adaptive": adaptive_spectrum,
    "compact": compact_spectrum,
    "thadmm-net": paper_spectrum,
}
EXPORTABLE = tuple(_REFERENCES)

# A larger fixed batch might not fit in memory here, so the same nodes are checked at this one.
_CHECKED_BATCH = 64
MAX_BATCH = 65536
_IN_FLOAT64 = "a float64 evaluation"


def check_exportable(network: str) -> None:
    """Refuse a kind of network that has no graph."""
    if network not in _REFERENCES:
        raise ModelError(
            f"a '{network}' network is a baseline for 'thadmm evaluate --suite paper'; "
            f"only {', '.join(map(repr, _REFERENCES))} can be exported"
        )


def export(checkpoint: Source, path: str | os.PathLike[str]) -> float:
    """Write a model file, which gives a spectrum. It is checked before it is written.

    Parameters
    ----------
    checkpoint : thadmm.Checkpoint, thadmm.LinearArray, thadmm.PlanarArray, str or path
        Of an "adaptive", a "compact" or a "thadmm-net" network. A shipped name or a model file
        will do too: its graph is built again if it holds its layers' weights, and else copied.
        An array gives the untrained model of `thadmm.Estimator.for_array`.
    path : str or path
        The .onnx file to write, atomically.

    Returns
    -------
    float
        The model's largest error, relative to the spectrum's peak, against a float64 evaluation
        of a checkpoint or an array, or against the model that was given.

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
    >>> error = export(thadmm.LinearArray([0, 1, 4, 6]), "sparse.onnx")  # with no training
    >>> thadmm.Estimator.load("sparse.onnx").name
    'sparse'
    """
    _, content, error = model_file(checkpoint)
    write_atomically(path, content)
    return error


def export_angles(
    model: Source,
    path: str | os.PathLike[str],
    *,
    calibration: ArrayLike | os.PathLike[str] | dict[str, Any] | None = None,
    spacing: float | None = None,
    mirror: bool = False,
    array_error_db: float | None = None,
    false_alarm: float | None = None,
    max_targets: int | None = None,
    batch: int | None = None,
    dynamic_range_db: float | None = None,
    quality: bool = False,
) -> float:
    """Write an ONNX file that gives angles by itself, in any runtime. It is checked first.

    Its inputs are `snapshots` and `noise_power`. Its outputs are `angles_deg`, on a plane
    `elevations_deg`, then `amplitudes` and `counts`. `Estimator.load` does not open it.

    Parameters
    ----------
    model : thadmm.Checkpoint, thadmm.LinearArray, thadmm.PlanarArray, str or path
        A shipped name, a model file, a checkpoint or its file, or an array, which needs no training.
    path : str or path
        The .onnx file to write, atomically.
    calibration, spacing, mirror, array_error_db, false_alarm, max_targets, dynamic_range_db : optional
        As for `thadmm.Estimator.estimate`; they are built into the file.
    batch : int, optional
        Fixes the number of snapshots per call, for runtimes that need static shapes.
    quality : bool, default False
        Appends the outputs `std_deg`, on a plane `elevation_std_deg`, and `residual_db`, which mean
        what they do in a `thadmm.Estimate`.

    Returns
    -------
    float
        The error against NumPy that 95% of simulated snapshots stay under: of an amplitude, relative
        to the strongest one, or of a direction's sine.

    Raises
    ------
    InputError
        If an option does not suit the model.
    ModelError
        If the model cannot be read or exported, or the error is over 1e-3.

    Warns
    -----
    CalibrationWarning
        If the calibration was made for other antennas.

    Examples
    --------
    >>> import numpy as np, onnxruntime
    >>> export_angles("ula8", "angles.onnx", max_targets=2) < 1e-3
    True
    >>> ahead = np.tile(np.float32([1, 0]), (1, 8, 1))
    >>> inputs = {"snapshots": ahead, "noise_power": np.float32([0.01])}
    >>> abs(onnxruntime.InferenceSession("angles.onnx").run(["angles_deg"], inputs)[0]).round()
    array([[ 0., nan]], dtype=float32)
    """
    options = Options.parse(
        calibration=calibration,
        spacing=spacing,
        mirror=mirror,
        array_error_db=array_error_db,
        false_alarm=false_alarm,
        max_targets=max_targets,
        dynamic_range_db=dynamic_range_db,
    )
    whole = isinstance(batch, int | np.integer) and not isinstance(batch, bool)
    if batch is not None and not (whole and 1 <= batch <= MAX_BATCH):
        raise InputError(f"`batch` must be a whole number from 1 to {MAX_BATCH}, not {batch!r:.60}")
    batch = batch and int(batch)
    name, content, _ = model_file(model)
    network = Network(content, f"model '{name}'")
    estimator = Estimator(network, name, engine="onnxruntime")
    estimator.check(options)
    if mismatch := estimator.mismatch(options):
        warnings.warn(mismatch, CalibrationWarning, stacklevel=2)
    head = Head.of(network.description, options)
    settings = {"model": name, **_settings(head, options), "batch": batch, "quality": bool(quality)}
    build = partial(angles_graph, network.description, start_of(network), head, quality=quality)
    graph, small = build(batch), batch and min(batch, _CHECKED_BATCH)
    graph.metadata_props.add(key=ANGLES_KEY, value=json.dumps(settings))
    onnx.checker.check_model(graph, full_check=True)
    content = (graph if small == batch else build(small)).SerializeToString()
    error = angles_error(content, small, head, network, options.calibration_facts.array_response)
    write_atomically(path, graph.SerializeToString())
    return error


def start_of(network: Network | Untrained) -> Layers | onnx.GraphProto:
    """What `angles_graph` takes of a model."""
    if isinstance(network, Untrained):
        return network.layers()
    return network.layers() or onnx.load_from_string(network.content).graph


def is_checkpoint(source: str | os.PathLike[str]) -> bool:
    """Whether `source` names a checkpoint, and not a model."""
    path = model_path(source)
    return path.suffix.lower() in (".npz", ".npy") or zipfile.is_zipfile(path)


def model_file(source: Source) -> tuple[str, bytes, float]:
    """The source's name, its model file, and that file's error."""
    if isinstance(source, Array):
        untrained = Untrained.for_array(source)
        about, plain = untrained.description, untrained.layers()
        reference = partial(layered_spectrum, about.grid, [x.stored() for x in plain.layers])
        return "array", *checked_model(layered_graph(about, plain), reference, _IN_FLOAT64)
    if isinstance(source, Checkpoint):
        return "checkpoint", *_from_checkpoint(source)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(
            f"cannot export {source!r:.60}; give a model's name or file, a checkpoint, "
            "a LinearArray or a PlanarArray"
        )
    if is_checkpoint(source):
        name = Path(source).stem.removesuffix(".checkpoint")
        return name, *_from_checkpoint(Checkpoint.load(source))
    name, content = read_model(source)
    network = Network(content, f"model '{source}'")
    if not (layers := network.layers()):
        return name, content, 0.0
    graph = layered_graph(network.description, layers)
    return name, *checked_model(graph, partial(spectra_of, network), f"the graph of '{source}'")


def _from_checkpoint(checkpoint: Checkpoint) -> tuple[bytes, float]:
    about = checkpoint.description
    check_exportable(about.network)
    if not all(np.isfinite(value).all() for value in checkpoint.weights.values()):
        raise ModelError("the checkpoint's weights hold NaN or infinity; train it again")
    try:
        if about.network in LAYERED_KINDS:
            layers = Layers.trained(about.network, about.grid, checkpoint.weights)
            model = layered_graph(about, layers)
        else:
            model = paper_graph(checkpoint)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise ModelError(f"the weights do not fit a '{about.network}' network: {error}") from None
    return checked_model(model, partial(_REFERENCES[about.network], checkpoint), _IN_FLOAT64)


def _settings(head: Head, options: Options) -> dict[str, Any]:
    """The options as they are built in, for the file's metadata."""
    gains, response = options.calibration, options.calibration_facts.array_response
    return {
        "calibration": gains and [[gain.real, gain.imag] for gain in gains],
        "dead_channels": np.flatnonzero(~head.live).tolist(),
        "spacing": head.array.spacing,
        "mirror": head.mirror,
        "array_error_db": round(10 * np.log10(head.array_error), 6),
        "false_alarm": options.false_alarm,
        "max_targets": head.max_targets,
        "dynamic_range_db": options.dynamic_range_db,
        "response": response.kind if response else gains and "gains",
    }
