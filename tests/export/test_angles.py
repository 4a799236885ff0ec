"""The file of `export_angles`, against scenes made from the formula, in three runtimes."""

import ctypes
import json
import os
import subprocess
import sys
from dataclasses import astuple

import numpy as np
import onnx
import onnxruntime
import pytest

from tests.support import ROOT, built_array, noise, pairs, plane_waves, tones
from thadmm import (
    SHIPPED_MODELS,
    Estimator,
    InputError,
    LinearArray,
    ModelError,
    PlanarArray,
    calibrate,
    save_calibration,
)
from thadmm_evaluation.angles import AnglesGraph, within
from thadmm_evaluation.radar_metrics import errors_in_std
from thadmm_evaluation.scenes import apart
from thadmm_export import export_angles

ULA8 = np.arange(8)


def inputs(y, noise_power):
    return {
        "snapshots": pairs(y).astype(np.float32),
        "noise_power": np.broadcast_to(noise_power, len(y)).astype(np.float32),
    }


def run(path, y, noise_power=1e-4):
    session = onnxruntime.InferenceSession(path)
    values = session.run(None, inputs(np.atleast_2d(y), noise_power))
    return {end.name: x for end, x in zip(session.get_outputs(), values, strict=True)}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("angles"), {}

    def exported(model, **options):
        if (key := repr((model, options))) not in made:
            made[key] = folder / f"m{len(made)}.onnx"
            export_angles(model, made[key], **options)
        return made[key]

    return exported


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPED_MODELS)
def test_every_shipped_model_gives_two_targets_strongest_first(exported, load, name):
    model, truth = load(name), {"angles_deg": [31, -24]}
    if model.planar:
        truth["elevations_deg"] = [-9, 12]
        y = plane_waves(model.array, *truth.values(), [2j, -1])
    else:
        y = tones(*truth.values(), [2j, -1], model.array.positions)
    found = run(exported(name), y)
    assert list(found) == [*truth, "amplitudes", "counts"]
    assert (found["counts"].tolist(), found["counts"].dtype) == ([2], np.int64)
    for key, values in truth.items():
        padded = values + [np.nan] * (model.max_targets - 2)
        np.testing.assert_allclose(found[key], [padded], atol=0.3)
    np.testing.assert_allclose(found["amplitudes"][0, :2], [[0, 2], [-1, 0]], atol=0.1)
    graph = onnx.load(exported(name)).graph
    assert {node.domain for node in graph.node} == {""}
    assert not {node.op_type for node in graph.node} & {"Loop", "If", "Scan", "NonZero"}


@pytest.mark.parametrize("file", ["model-v1.onnx", "checkpoint-v1.npz"])
def test_a_released_file_gives_angles(exported, file):
    array = Estimator.load(ROOT / "tests/released/model-v1.onnx").array
    y = tones(17, 1j, array.positions, array.spacing)
    found = run(exported(ROOT / "tests/released" / file), y)
    assert (found["counts"], found["angles_deg"][0, 0]) == (1, pytest.approx(17, abs=0.01))


@pytest.mark.parametrize(
    ("name", "targets", "snr_db", "least_found", "most_ghosts"),
    [
        ("sla20", None, 20, 0.99, 0.02),
        ("sla20", 7, 25, 0.92, 0.7),
        ("ula8", 3, 20, 0.98, 0.04),
        ("iwr6843isk", None, 20, 0.98, 0.06),
        ("iwr6843isk", 3, 20, 0.945, 0.14),
        ("iwr6843aop", 3, 20, 0.88, 0.4),
    ],
)
def test_targets_found_and_ghosts(load, name, targets, snr_db, least_found, most_ghosts):
    model = load(name)
    graph = AnglesGraph(model)
    found, ghosts = astuple(graph.score(apart(model, 2000, targets, snr_db, [7], targets == 7)))
    assert found >= least_found
    assert ghosts <= most_ghosts


@pytest.mark.parametrize("name", ["ula8", "iwr6843isk", "sla20-paper"])
def test_any_gain_gives_the_same_angles_and_a_bad_row_harms_no_other(exported, load, name):
    array = load(name).array
    y = (array.signs * array.steering(array.frequencies([-20.0, 25.0]))).T @ [1, 0.5]
    gains = np.array([1, 1e-30, 1e-15, 1e15, 1e38, 0, np.nan, np.inf, 1])
    with np.errstate(invalid="ignore"):
        found = run(exported(name), gains[:, None] * y, np.where(gains == 1, 1e-4, 0))
    assert found["counts"].tolist() == [2, 2, 2, 2, 2, 0, 0, 0, 2]
    for row in 0, 1, 2, 3, 4, 8:
        assert found["angles_deg"][row, :2] == pytest.approx([-20, 25], abs=0.1)
        sizes = np.hypot(*found["amplitudes"][row, :2].T.astype(float))
        assert sizes == pytest.approx(gains[row] * np.array([1, 0.5]), rel=0.03, abs=0)
    assert np.isnan(found["angles_deg"][5:8]).all()


@pytest.mark.parametrize("chance", [0.01, 0.1])
def test_noise_passes_about_as_often_as_asked(exported, chance):
    found = run(exported("ula8", false_alarm=chance), noise((6000, 8), 3), 3)
    assert 0.6 * chance <= np.mean(found["counts"] > 0) <= 1.3 * chance


def test_options_are_built_in_and_recorded(exported):
    gains = np.exp(0.4j * ULA8**2) * np.linspace(0.5, 1.5, 8)
    options = {"spacing": 0.45, "mirror": True, "array_error_db": -40, "max_targets": 2, "batch": 1}
    path = exported("ula8", calibration=gains, **options)
    found = run(path, gains * tones([-40, 22], [1, 0.11], ULA8, 0.45), 1e-6)
    assert found["angles_deg"][0] == pytest.approx([40, -22], abs=0.1)
    session = onnxruntime.InferenceSession(path)
    assert [end.shape for end in session.get_inputs()] == [[1, 8, 2], [1]]
    recorded = json.loads(session.get_modelmeta().custom_metadata_map["thadmm_angles"])
    assert {name: recorded[name] for name in options} == options
    np.testing.assert_allclose(recorded["calibration"], pairs(gains))
    assert (
        run(exported("ula8", dynamic_range_db=0), tones([-40, 22], [1, 0.5], ULA8))["counts"] == 1
    )
    # The default array error hides a target that is 19 dB down.
    assert run(exported("ula8"), tones([-40, 22], [1, 0.11], ULA8), 1e-6)["counts"] == 1


def as_frame(model, found):
    frame = model.empty_frame(len(found["counts"]))
    for name in found.keys() - {"amplitudes"}:
        getattr(frame, name)[:] = found[name]
    return frame


@pytest.mark.parametrize("name", ["ula8", "sla20", "iwr6843isk"])
def test_quality_appends_error_bars_that_hold(exported, load, name):
    model = load(name)
    scenes = apart(model, 1000, None, 20, [11])
    plain, found = (
        run(exported(name, **options), scenes.snapshots, scenes.noise_power)
        for options in ({}, {"quality": True})
    )
    assert list(found) == [*plain, "std_deg", *["elevation_std_deg"] * model.planar, "residual_db"]
    for key, values in plain.items():
        np.testing.assert_allclose(found[key], values, atol=1e-4)
    assert (np.isnan(found["std_deg"]) == np.isnan(found["angles_deg"])).all()
    assert 0.93 < np.mean(errors_in_std(scenes, as_frame(model, found), within(scenes)) < 2) < 0.98


@pytest.mark.parametrize("name", ["ula8", "iwr6843aop"])
def test_quality_means_what_it_does_in_the_library(exported, load, name):
    model, options = load(name), {"array_error_db": -25, "spacing": 0.55, "mirror": True}
    gains = np.linspace(2, 5, model.array.size) * np.exp(1j * np.arange(model.array.size))
    scenes = apart(model, 400, None, 25, [4])
    y, noise_power = gains * scenes.snapshots, 8 * scenes.noise_power
    for most in None, 1:
        options |= {"calibration": gains, "max_targets": most}
        found = run(exported(name, quality=True, **options), y, noise_power)
        expected = model.estimate_batch(y, noise_power=noise_power, **options)
        for key in {"std_deg", "elevation_std_deg", "residual_db"} & found.keys():
            misses = np.abs(found[key] / getattr(expected, key) - 1)
            assert (np.nanquantile(misses, [0.5, 0.8]) < [0.005, 0.2]).all(), key


def test_the_residual_tells_a_bad_answer_from_a_good_one(exported):
    crowd = tones([-60, -35, -12, 8, 30, 55], np.exp(1j * np.arange(6) ** 2), ULA8)
    y = np.array([tones(9, 1, ULA8), crowd, 0 * ULA8, 0 * ULA8, np.nan * ULA8])
    y[:3] += noise((3, 8), 1e-4)
    found = run(exported("ula8", quality=True), y)
    assert found["residual_db"][0] == pytest.approx(-41, abs=3)
    assert found["residual_db"][1] > -20
    assert found["std_deg"][1, 0] > 20 * found["std_deg"][0, 0]
    np.testing.assert_allclose(found["residual_db"][2:], [0, np.nan, np.nan], atol=1e-4)


def test_a_batch_too_large_to_run_here_is_exported(exported):
    ends = onnx.load(exported("mmwcas", batch=65536)).graph.input
    assert [end.type.tensor_type.shape.dim[0].dim_value for end in ends] == [65536, 65536]


def test_a_calibration_file_leaves_out_its_dead_channel(exported, tmp_path):
    gains = np.exp(0.3j * ULA8) * (ULA8 != 5)
    reflector = gains * tones(0, 1, ULA8) + noise((20, 8), 1e-6)
    save_calibration(calibrate(LinearArray.uniform(8), reflector, 0), tmp_path / "radar.json")
    y = np.where(ULA8 == 5, np.nan, gains * tones([-30, 12], [1, 0.6], ULA8))
    found = run(exported("ula8", calibration=tmp_path / "radar.json"), y)
    assert found["counts"] == 2
    assert found["angles_deg"][0, :2] == pytest.approx([-30, 12], abs=0.3)


def measured(built, array, dead=()):
    """The calibration from a turntable's sweep at 45 dB."""
    planar = isinstance(array, PlanarArray)
    az, el = np.meshgrid(np.arange(-60, 61, 2 + 4 * planar), np.arange(-30, 31, 6) * planar)
    az, el = (az.ravel(), el.ravel()) if planar else (az[0], el[0])
    y = built(az, el) * array.signs * ~np.isin(np.arange(array.size), dead)
    return calibrate(array, y + noise(y.shape, 3e-5), az, elevations_deg=el if planar else None)


@pytest.mark.parametrize(
    ("model", "dead", "sign"),
    [
        ("ula8", [], 1),
        (LinearArray([0, 1, 3, 5, 7, 8, 10, 12, 17, 18]), [4], -1),
        ("iwr6843aop", [], 1),
    ],
)
def test_a_measured_response_shows_a_target_20_db_down(load, tmp_path, model, dead, sign):
    array = load(model).array if isinstance(model, str) else model
    built, rng = built_array(*array.positions.reshape(array.size, -1).T), np.random.default_rng(2)
    beam = 2 / (array.axes[0].aperture + 1)
    sines = rng.uniform(-0.8, 0.8, (1000, 2))
    sines = sines[np.abs(np.ptp(sines, axis=1) - 1) < 1 - min(1.5 * beam, 0.6)]
    el = rng.uniform(-20, 20, sines.shape) * (len(array.axes) > 1)
    waves = built(np.degrees(np.arcsin(sines)), el) * array.signs
    y = waves[:, 0] + 0.1 * np.exp(6.3j * rng.random((len(sines), 1))) * waves[:, 1]
    y[:, dead] = np.nan

    calibration, path = measured(built, array, dead), tmp_path / "m.onnx"
    export_angles(model, path, calibration=calibration, mirror=sign < 0, quality=True)
    found = run(path, y + noise(y.shape, 1e-4))
    reported = np.sin(np.radians(sign * found["angles_deg"]))
    hits = (np.abs(reported[..., None] - sines[:, None]) < 0.3 * beam).any(axis=1)
    assert hits[:, 1].mean() > 0.95
    assert np.mean(found["counts"] - hits.sum(axis=1)) < 0.05
    assert np.median(found["residual_db"]) < -38
    if found.keys() > {"elevations_deg"}:
        assert np.median(np.abs(found["elevations_deg"][:, 0] - el[:, 0])) < 0.5


def test_outside_the_sweep_the_error_bars_grow_and_bad_rows_stay_empty(exported, load):
    built, array = built_array(ULA8), LinearArray.uniform(8)
    angles = np.arange(-30, 31, 2)
    calibration = calibrate(array, built(angles) + noise((31, 8), 3e-5), angles)
    y = np.vstack([built([0, 55]), np.outer([0, np.nan], ULA8)])
    path = exported("ula8", calibration=calibration, quality=True)
    found = run(path, y)
    assert found["counts"].tolist()[::2] == [1, 0] and found["counts"][3] == 0
    assert abs(found["angles_deg"][1, 0] - 55) < 3 * found["std_deg"][1, 0]
    assert found["std_deg"][1, 0] > 5 * found["std_deg"][0, 0]
    outside = built(np.r_[-60:-35, 35:60])
    graph = run(path, outside)["std_deg"][:, 0]
    library = load("ula8").estimate_batch(outside, calibration=calibration, noise_power=1e-4)
    assert np.median(graph / library.std_deg[:, 0]) == pytest.approx(1, abs=0.15)


def test_what_cannot_be_exported_is_not_written(tmp_path, monkeypatch):
    for options in {"batch": 1.5}, {"calibration": [1, 1]}, {"max_targets": 0}:
        with pytest.raises(InputError, match=next(iter(options))):
            export_angles("ula8", tmp_path / "m.onnx", **options)
    with pytest.raises(ModelError, match=r"\[0, 1, 4, 6\].*LinearArray"):
        export_angles([0, 1, 4, 6], tmp_path / "m.onnx")
    monkeypatch.setattr("thadmm_export.angles_graph.LEAST_PEAK", 0.9)
    with pytest.raises(ModelError, match=r"NumPy.*nothing was written"):
        export_angles("ula8", tmp_path / "m.onnx")
    assert not list(tmp_path.iterdir())


def test_the_estimator_says_what_the_file_is(exported):
    with pytest.raises(ModelError, match="is an angles graph"):
        Estimator.load(exported("ula8"))


def in_tract(path, given, shapes, folder):
    import tract  # `make lowest` lacks it, and runs no slow test.

    runnable = tract.onnx().load(str(path)).into_model().into_runnable()
    return [tensor.to_numpy() for tensor in runnable.run(list(given.values()))]


def in_c(path, given, shapes, folder):
    generate = ["-m", "emx_onnx_cgen", "compile", path, "angles.c", "--model-name", "angles"]
    build = ["cc", "-shared", "-fPIC", "angles.c", "-o", "angles.so", "-lm"]
    for command in [sys.executable, *generate, "--large-weight-threshold", "0"], build:
        subprocess.run(command, cwd=folder, check=True)
    outputs = [np.zeros_like(x) for x in shapes]
    pointers = [ctypes.c_void_p(x.ctypes.data) for x in (*given.values(), *outputs)]
    ctypes.CDLL(str(folder / "angles.so")).angles(*pointers)
    return outputs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runtime", "name", "batch", "response"),
    [
        (in_tract, "ula8", None, False),
        (in_tract, "iwr6843isk", None, True),
        (in_tract, "iwr6843isk", 6, False),
        (in_c, "iwr6843isk", 6, False),
        (in_c, "own", 6, True),
    ],
)
def test_other_runtimes_agree(exported, load, tmp_path, runtime, name, batch, response):
    model = Estimator.for_array(LinearArray.uniform(5)) if name == "own" else load(name)
    built = built_array(*model.array.positions.reshape(model.array.size, -1).T)
    scenes = apart(model, 6, 2, 25, [3])
    options = {"calibration": measured(built, model.array)} if response else {}
    path = exported(model.array if name == "own" else name, batch=batch, quality=True, **options)
    y = (built([-35, 20]).sum(axis=0) if response else scenes.snapshots) * np.c_[
        [1, 1, 1, 1e-20, 1e20, 0]
    ]
    noise_power = [0.003, 0.003, 0.003, 0, 0, 1]
    expected = list(run(path, y, noise_power).values())
    assert expected[2 + model.planar].tolist() == [2, 2, 2, 2, 2, 0]
    found = runtime(path, inputs(y, noise_power), expected, tmp_path)
    for actual, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(actual, wanted, rtol=2e-3, atol=2e-3)


@pytest.mark.slow
def test_the_command_needs_no_torch_and_the_example_no_thadmm(tmp_path):
    def without(package, *command):
        (tmp_path / package).mkdir(exist_ok=True)
        (tmp_path / package / f"{package}.py").write_text("raise ImportError")
        path = os.pathsep.join([str(tmp_path / package), os.environ.get("PYTHONPATH", "")])
        return subprocess.check_output(
            [sys.executable, *command], cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}
        )

    checkpoint = ROOT / "training/checkpoints/iwr6843isk.npz"
    without("torch", "-m", "thadmm_cli", "export", checkpoint, "--angles")
    printed = without("thadmm", ROOT / "examples/onnx_angles.py", "iwr6843isk-angles.onnx")
    assert [round(float(line.split()[0])) for line in printed.splitlines()] == [-20, 15]
    own = ["--positions", "0,2,8,12", "--spacing", "0.25", "-o", "own.onnx"]
    without("torch", "-m", "thadmm_cli", "export", *own)
    found = Estimator.load(tmp_path / "own.onnx").estimate(tones(17, 1, [0, 1, 4, 6]))
    assert found.angles_deg == pytest.approx([17], abs=0.01)
