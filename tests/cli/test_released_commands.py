"""Scripts written for a release keep working. The expected text is what the first one printed."""

import json
from pathlib import Path

import numpy as np
import pytest
import typer.main

from thadmm_cli.main import app

READING = (
    "--sample-format --variable --channels --file-channels --layout --iq --decimal --max-bytes"
)
FLAGS = {
    "serve": "--host --port --workers --model --default-model --calibration --api-key --tls-cert "
    "--tls-key --max-body-bytes --max-batch --max-backlog --max-batches --upload-timeout "
    "--access-log --no-access-log",
    "estimate": "--model -m --json --csv --output -o --plot --max-targets --false-alarm "
    f"--dynamic-range-db --refine --no-refine --mirror --calibration --fov-deg --threads {READING}",
    "simulate": "--output -o --model -m --angles --amplitudes --targets --law --snr-db --snr "
    "--count -n --seed",
    "calibrate": f"--angles --angle --output -o --model -m --mirror {READING}",
    "models": "--json",
    "train": "--positions --spacing --output -o --seed --device --threads",
    "export": "--output -o",
    "evaluate": "--model -m --suite --scenes --methods --checkpoints --output -o --page --seed",
    "bench": "--model -m --batches --batch --threads --rounds --scaling --service --url "
    "--concurrency --rate --duration --api-key --json --plot --page",
}
ARRAY = "--positions --heights --spacing"
RAW = "--config -c --board -b"
SECOND_RELEASE = {
    "serve": "--shutdown-timeout --open-metrics --no-open-metrics --engine",
    "estimate": f"{ARRAY} --engine --no-mirror --noise-power --snr-at-least-db --array-error-db "
    "--ignore-channels --elevation-fov-deg --unsigned",
    "points": f"{RAW} --output -o --plot --url --api-key --frames --swap-iq --lanes --variable "
    "--cfar-false-alarm --remove-static --min-range-m --max-range-m --unfold --no-unfold "
    "--calibration --ignore-channels --array-error-db --max-targets --mirror",
    "simulate": f"{ARRAY} {RAW} --elevations --save-noise-power --ranges --velocities --frames",
    "calibrate": f"{ARRAY} {RAW} --elevations --elevation --plot --force --no-mirror "
    "--ignore-channels --receivers --unsigned --range-m --swap-iq --lanes",
    "models": "--plot",
    "train": "--heights",
    "evaluate": "--data",
    "bench": "--points --against",
}
THIRD_RELEASE = {
    "points": "--all-columns --reordered --no-reordered --unsigned --packets --hsi-header "
    "--no-hsi-header --strict --dense --self-calibrate --no-self-calibrate",
    "live": "--config -c --listen --board -b --card --serial --frames --record --plot "
    "--wait-ms --timeout-s --output -o --all-columns --swap-iq --lanes --reordered "
    "--no-reordered --unsigned --hsi-header --no-hsi-header --strict "
    "--cfar-false-alarm --remove-static --dense --min-range-m --max-range-m --unfold "
    "--no-unfold --calibration --ignore-channels --array-error-db --max-targets "
    "--mirror --self-calibrate --no-self-calibrate --url --api-key",
    "replay": "--config -c --to --board -b --repeat --rate-hz",
    "simulate": "--uncalibrated",
    "calibrate": "--self --noise-power --reordered --no-reordered --packets --hsi-header "
    "--no-hsi-header",
    "export": "--angles --batch --calibration --spacing --mirror --no-mirror --array-error-db "
    "--false-alarm --max-targets",
    "bench": "--peers --live",
}
TWO = "simulate -m ula8 --angles -20,15 --amplitudes 1,0.5 --snr 25 -n 2 --seed 3 -o r.csv"
TABLE = """\
    snapshot   angle_deg     std_deg   amplitude   phase_deg      snr_db residual_db
           0      -19.94        0.16        1.01        30.4        22.9       -26.3
           0       15.49        0.33      0.4892        93.4        16.7       -26.3
           1      -20.08        0.12      0.9986       -72.8        24.9       -27.9
           1       14.71        0.24      0.4889      -154.7        18.7       -27.9
""".splitlines()


@pytest.mark.parametrize(
    ("name", "flags"), [*FLAGS.items(), *SECOND_RELEASE.items(), *THIRD_RELEASE.items()]
)
def test_every_flag_is_still_there(name, flags):
    parameters = typer.main.get_command(app).commands[name].params
    assert set(flags.split()) <= {f for p in parameters for f in (*p.opts, *p.secondary_opts)}


def test_the_table_keeps_its_columns_in_their_places(thadmm):
    thadmm(TWO)
    header, *rows = (
        line[: len(TABLE[0])] for line in thadmm("estimate r.csv -m ula8").splitlines()
    )
    assert header == TABLE[0]
    np.testing.assert_allclose(np.loadtxt(rows), np.loadtxt(TABLE[1:]), rtol=0.01, atol=0.011)


def test_the_options_keep_their_meaning(thadmm):
    thadmm(TWO)
    out = thadmm(
        "estimate r.csv -m ula8 --csv --mirror --max-targets 1 --false-alarm 0.001 "
        "--dynamic-range-db 20 --fov-deg -60 60 --threads 2"
    )
    expected = [
        [0, 19.943, 0.161, 1.01, 30.4, 22.95, -7.54],
        [1, 20.076, 0.121, 0.999, -72.78, 24.95, -7.04],
    ]
    rows = np.loadtxt(out.splitlines()[1:], delimiter=",", usecols=range(7))
    np.testing.assert_allclose(rows, expected, rtol=0.002, atol=0.005)
    assert "Snapshot 0 and 1 other (crowded)" in thadmm.err


def test_json_only_gains_a_last_field(thadmm):
    fields = json.loads(thadmm("estimate y.npy --json --no-refine").splitlines()[0])
    assert " ".join(fields) == "model angles_deg std_deg amplitudes snr_db residual_db status"


def test_a_seed_gives_the_same_scene(thadmm):
    request = json.loads(thadmm("simulate -m ula8 --targets 1,2 --law paper"))
    assert list(request) == ["model", "snapshot"]
    assert request["snapshot"][0] == pytest.approx([-0.166200976797, -0.218000032750])


def test_a_healthy_line_gets_the_same_calibration(thadmm):
    thadmm("simulate -m ula8 --angles 10 -n 3 --snr 30 -o c.npy")
    assert thadmm("calibrate c.npy --angle 10 -m ula8").splitlines()[0] == (
        "Wrote calibration.json: gains spread by 0.10 dB and 0.6 degrees; they leave -33.4 dB of "
        "the captures unexplained."
    )
    assert json.loads(Path("calibration.json").read_text())["format_version"] == 1
