import csv
import importlib.util
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support import ROOT, SLA20, noise, tones
from thadmm import Estimator, load_calibration


def angles(out):
    return json.loads(out.splitlines()[0])["angles_deg"]


@pytest.mark.parametrize("suffix", ["npy", "npz", "csv", "json"])
@pytest.mark.parametrize("count", [1, 3])
def test_simulate_then_estimate(thadmm, suffix, count):
    thadmm(
        f"simulate -m ula12 --angles -31,8 --amplitudes 2,1 --snr-db 40 -n {count} -o s.{suffix}"
    )
    out = thadmm(f"estimate s.{suffix} -m ula12 --json")
    assert len(out.splitlines()) == count
    assert angles(out) == pytest.approx([-31, 8], abs=0.2)


def test_output_forms(thadmm):
    assert thadmm("estimate y.npy --plot p.png").splitlines()[1].split()[:2] == ["0", "-20.00"]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    thadmm("estimate y.npy --mirror --fov-deg -30 0 -o out.csv")
    target, empty = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert (float(target["angle_deg"]), float(target["amplitude"])) == pytest.approx(
        (-10, 0.5), abs=1e-3
    )
    assert (empty["snapshot"], empty["angle_deg"]) == ("1", "")


def test_the_cascade_capture_straight_from_its_file(thadmm, measured):
    out = thadmm(
        f"estimate {measured}/cascade_two_targets/realData_demo.mat "
        f"--channels {','.join(map(str, SLA20))} --mirror --json"
    )
    assert sorted(angles(out)[:2]) == pytest.approx([0, 7], abs=0.6)


def test_calibrate(thadmm):
    gains = 1 + noise(20, 0.3)
    for name, angle in {"left": -15, "right": 25, "scene": 40}.items():
        np.save(name, [gains * tones(angle)] * 2)
    thadmm("calibrate left.npy right.npy --angles -15,25 -o c.json")
    assert angles(thadmm("estimate scene.npy --calibration c.json --json")) == pytest.approx(
        [40], abs=1e-3
    )


@pytest.mark.slow
def test_train_from_positions_then_export_again(thadmm):
    out = thadmm("train --positions 0,1,4,6 --spacing 0.5 -o mine.onnx")
    assert all(word in out for word in ("resolution", "field of view", "Share found"))
    assert "about as good as the untrained model in the library" in out.splitlines()[-1]
    assert thadmm.err.count("% done") >= 1
    thadmm("export mine.checkpoint.npz -o again.onnx")
    assert Path("again.onnx").read_bytes() == Path("mine.onnx").read_bytes()
    assert Estimator.load("mine.onnx").estimate(
        tones(17, 1, [0, 1, 4, 6])
    ).angles_deg == pytest.approx([17], abs=0.01)
    assert json.loads(thadmm("models mine.onnx --json"))["positions"] == [0, 1, 4, 6]


@pytest.mark.parametrize(
    ("flags", "stem", "label", "plots"),
    [
        ("-m ula8", "comparison-ula8", "MUSIC", 2),
        ("-m iwr6843isk", "comparison-iwr6843isk", "FFT beamformer, 64 x 64", 2),
        ("-m iwr6843isk --suite accuracy", "accuracy-iwr6843isk", "elevation_std_deg", 0),
        ("-m ula8 --suite starts", "starts-ula8", "Untrained ADMM", 1),
        ("-m ula8 --suite angles", "angles-ula8", "From untrained ADMM", 0),
        ("--suite shipped", "shipped", "mmwcas, 8", 0),
        ("-m ula8 --suite accuracy", "accuracy-ula8", "Noise alone", 0),
        (f"--suite paper --checkpoints {ROOT}/training/checkpoints", "paper-sla20", "3,870", 3),
    ],
)
@pytest.mark.slow
def test_evaluate(thadmm, flags, stem, label, plots):
    assert label in thadmm(f"evaluate --scenes 8 -o out {flags}")
    assert label in Path(f"out/{stem}.md").read_text()
    assert json.loads(Path(f"out/{stem}.json").read_text())["settings"]["scenes per point"] == 8
    assert len(list(Path("out").glob("*.png"))) == plots


@pytest.mark.slow
def test_bench(thadmm, server, monkeypatch):
    monkeypatch.setattr("thadmm_evaluation.bench.timing._TURN_SECONDS", 1e-4)
    assert "against ADMM in torch" in thadmm(
        "bench -m ula8 --rounds 1 --batches 1,512 --json b.json --plot b.png"
    )
    tables = json.loads(Path("b.json").read_text())["tables"]
    assert "Angles graph from the FFT" in tables["graphs"]["rows"]
    assert "Angles, batches of 512, 2 threads" in tables["speed"]["rows"]
    methods = [
        "thadmm, fused",
        "thadmm, ONNX Runtime",
        "NOMP, tuned",
        "NOMP, full search",
        "FFT beamformer",
    ]
    for name in "typical", "mixed", "typical-known-noise", "mixed-known-noise":
        assert list(tables[name]["rows"]) == methods
    thadmm(f"bench --url {server.url} --rate 100 --duration 0.295 --json u.json")
    (row,) = json.loads(Path("u.json").read_text())["tables"]["load"]["rows"].values()
    assert row[-3:] == [30, 0, 0]


@pytest.mark.skipif(not shutil.which("wrk"), reason="wrk is not installed")
@pytest.mark.slow
def test_bench_of_its_own_service(thadmm, sla20):
    assert "against an empty route" in thadmm("bench -m ula8 --service --rounds 1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("estimate missing.npy", "No such file"),
        ("estimate .", "directory"),
        ("estimate y.npy -m ula8", "has 8 elements"),
        ("estimate y.npy -m y.npy", "not an ONNX model"),
        ("estimate y.npy --false-alarm 7", "--false-alarm"),
        ("estimate y.npy --false-alarm often", "--false-alarm"),
        ("estimate y.npy --channels 0-3", "lists 4 channels"),
        ("estimate y.npy --plot p.xyz", "image format"),
        ("estimate y.npy -o y.npy", "is an input"),
        ("estimate y.npy --calibration g.json -o g.json", "is an input"),
        ("estimate y.npy --fov-deg", "--fov-deg"),
        ("serve --calibration ula9=g.json", "unknown model"),
        ("estimate y.npy --miror", "--mirror"),
        ("calibrate y.npy --angles 1,2,3", "3 angles for 2"),
        ("calibrate y.npy --angle 0 --elevation 5", "leave --elevations out"),
        ("calibrate y.npy --angle 0 --plot p.xyz", "image format"),
        ("simulate --angles 100", "between -90 and 90"),
        ("simulate --targets 99", "cannot keep"),
        ("train", "--positions"),
        ("train y.npy", "not TOML"),
        ("train --positions 1,1", "two different positions"),
        ("train lista -o l.onnx", "baseline"),
        ("export y.npy", "not from 'thadmm train'"),
        ("export", "--positions"),
        ("export ula8 --positions 0,1,4", "either a model"),
        ("export --positions 0,1,2 --heights 0,0,0", "one line"),
        ("export ula8 --mirror", "--mirror needs --angles"),
        ("export ula8 --angles --batch 0", "--batch must be a whole number"),
        ("export ula9 --angles", "neither a file nor one of"),
        ("evaluate --methods music", "choose from"),
        ("evaluate --suite paper -m mmwcas", "is planar"),
        ("evaluate --suite shipped -m ula8", "has no --model"),
        ("evaluate --suite measured", "needs --data"),
        ("bench --against .", "has no core/thadmm"),
        ("bench --live --peers y.npy", "--live takes only"),
        ("serve --port 70000", "--port"),
        ("bench --url localhost", "http://"),
    ],
)
def test_a_mistake_gets_one_line(thadmm, line, cause):
    (message,) = thadmm(line, fails=True).splitlines()
    assert cause in message


@pytest.mark.parametrize(
    ("line", "extra"),
    [
        ("train sla20", "train"),
        ("estimate y.npy --plot p.png", "plot"),
        ("estimate v73.mat", "mat"),
    ],
)
def test_a_missing_extra_names_its_command(thadmm, monkeypatch, line, extra):
    Path("v73.mat").write_bytes(b"MATLAB 7.3".ljust(512) + b"\x89HDF\r\n\x1a\n")
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *a: None if name in ("torch", "matplotlib", "h5py") else find(name, *a),
    )
    assert f'pip install ".[{extra}]"' in thadmm(line, fails=True)


def test_snapshots_at_unknown_angles_calibrate_the_array(thadmm):
    gains = np.exp(1j * np.radians([0, 25, -25, 0, 0, -25, 25, 0]))
    cells = np.array([tones(angle, 30, np.arange(8)) for angle in range(-50, 50, 2)])
    np.save("cells.npy", gains * cells + noise(cells.shape, 2))
    thadmm("calibrate cells.npy --self -m ula8 --noise-power 2 -o c.json")
    np.testing.assert_allclose(load_calibration("c.json"), gains, atol=0.03)
    assert "--noise-power" in thadmm("calibrate cells.npy --self -m ula8", fails=True)
