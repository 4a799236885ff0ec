import csv
import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import noise, pairs, plane_waves, tones
from thadmm import BOARDS, PlanarArray

ULA8 = np.arange(8)
RELEASED = ["snapshot", "angle_deg", "std_deg", "amplitude", "phase_deg", "snr_db", "residual_db"]


def first(out):
    return json.loads(out.splitlines()[0])


def angles(out):
    return sorted(first(out)["angles_deg"])


def listed(values):
    return ",".join(f"{value:g}" for value in values)


def test_an_empty_row_asks_for_the_noise_level(thadmm):
    y = tones([-35, -5, 28], 10**0.5 * np.array([1, 1j, -1]), ULA8) + noise(8)
    np.save("c.npy", [y, noise(8, seed=1)])
    assert thadmm("estimate c.npy -m ula8").split()[-1] == "undecided"
    assert "(no target): nothing stood out" in thadmm.err
    assert "--noise-power" in thadmm.err
    out = thadmm("estimate c.npy -m ula8 --noise-power 1 --json")
    assert angles(out) == pytest.approx([-35, -5, 28], abs=3)


@pytest.mark.parametrize("given", ["1,1e4", "levels.npy", "levels.txt", None])
def test_each_snapshot_has_its_own_noise_power(thadmm, given):
    y = [10 * tones(20, 1, ULA8) + noise(8)] * 2
    np.savez("c.npz", y=y, **({} if given else {"noise_power": [1, 1e4]}))
    np.save("levels.npy", [1, 1e4])
    Path("levels.txt").write_text("noise_power\n1,5\n10000\n")
    out = thadmm(f"estimate c.npz -m ula8 --csv {f'--noise-power {given}' if given else ''}")
    assert [row["status"] for row in csv.DictReader(out.splitlines())] == ["ok", "noise"]


@pytest.mark.parametrize("suffix", ["npz", "csv", "json"])
def test_simulate_can_save_the_noise_power_and_the_spacing(thadmm, suffix):
    thadmm(
        f"simulate -m ula8 --spacing 0.45 --angles 40 --snr 40 -n 3 --save-noise-power -o s.{suffix}"
    )
    assert angles(thadmm(f"estimate s.{suffix} -m ula8 --json")) == pytest.approx([40], abs=0.3)
    assert "takes --noise-power" in thadmm.err


def test_an_ignored_channel_may_be_missing(thadmm):
    y = tones([-20, 25], 10, ULA8) + noise(8, 0.01)
    rows = ["," if m in (2, 6) else f"{z.real},{z.imag}" for m, z in enumerate(y)]
    Path("c.csv").write_text("ch,I,Q\n" + "".join(f"{m},{row}\n" for m, row in enumerate(rows)))
    out = thadmm("estimate c.csv -m ula8 --ignore-channels 2,6 --noise-power 0.01 --json")
    assert angles(out) == pytest.approx([-20, 25], abs=0.3)


@pytest.mark.parametrize(("unit", "flag"), [(1, ""), (2, "--spacing 0.25")])
def test_positions_in_place_of_a_model(thadmm, unit, flag):
    places = np.array([0, 1, 4, 6, 9.5])
    np.save("c.npy", tones(17, 1, places))
    out = thadmm(f"estimate c.npy --positions {listed(unit * places)} {flag} --json")
    assert angles(out) == pytest.approx([17], abs=0.01)


@pytest.mark.slow
def test_a_planar_array_appends_its_columns(thadmm):
    x, z = np.divmod(np.arange(12), 3)
    np.save("c.npy", [plane_waves(PlanarArray(x, z), 20, -15), np.zeros(12)])
    flags = f"--positions {listed(x)} --heights {listed(z)}"
    thadmm(f"estimate c.npy {flags} -o t.csv --plot p.png")
    assert "Wrote t.csv: 1 target in 2 snapshots, as CSV." in thadmm.err
    assert "Wrote p.png" in thadmm.err
    target, empty = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert list(target) == [*RELEASED, "status", "elevation_deg", "elevation_std_deg"]
    assert [float(target[n]) for n in ("angle_deg", "elevation_deg")] == pytest.approx(
        [20, -15], abs=0.01
    )
    assert (empty["elevation_deg"], empty["status"]) == ("", "noise")
    assert angles(thadmm(f"estimate c.npy {flags} --elevation-fov-deg 0 30 --json")) == []
    assert "field of view" in thadmm.err


def test_positions_in_an_unstated_unit_get_a_note(thadmm):
    np.save("c.npy", np.ones(4, complex))
    for flags, noted in [
        ("0,1.9,7.6,11.4", 1),
        ("0,1.9,7.6,11.4 --spacing 0.257", 0),
        ("0,1,4,6", 0),
    ]:
        thadmm(f"estimate c.npy --positions {flags}")
        assert thadmm.err.count("give --spacing") == noted


def test_a_line_gains_only_its_status(thadmm):
    assert thadmm("estimate y.npy --csv").splitlines()[0].split(",") == [*RELEASED, "status"]


def test_a_board_takes_all_its_channels(thadmm):
    np.save("c.npy", plane_waves(BOARDS["iwr6843ods"].array, 20, 15))
    found = first(thadmm("estimate c.npy -m iwr6843ods --json"))
    assert found["angles_deg"] + found["elevations_deg"] == pytest.approx([20, 15], abs=0.01)
    message = thadmm("estimate c.npy -m ula8", fails=True)
    assert "ula12" in message
    assert "iwr6843isk" in message


def test_both_engines_give_the_same_angles(thadmm):
    fused, runtime = (
        thadmm(f"estimate y.npy --json --engine {e}") for e in ("fused", "onnxruntime")
    )
    assert angles(fused) == pytest.approx(angles(runtime), abs=1e-4)


@pytest.mark.parametrize(
    ("dead", "name"), [([2, 6], "third receiver"), ([4, 5, 6, 7], "second transmitter")]
)
def test_calibrate_names_what_is_dead_and_estimate_leaves_it_out(thadmm, dead, name):
    gains = 1 + noise(8, 0.1)
    gains[dead] = 0
    np.save("r.npy", 100 * gains * tones(0, 1, ULA8) + noise((10, 8)))
    assert name in thadmm("calibrate r.npy --angle 0 -m ula8 -o c.json")
    scene = 100 * gains * tones(25, 1, ULA8) + noise(8)
    scene[dead[0]] = np.nan
    np.save("c.npy", scene)
    out = thadmm("estimate c.npy -m ula8 --calibration c.json --noise-power 1 --json")
    assert angles(out) == pytest.approx([25], abs=0.5)
    assert "dead" in thadmm.err


def test_calibrate_a_planar_array(thadmm):
    array, gains = BOARDS["iwr6843aop"].array, 1 + noise(12, 0.2)
    for name, direction in {"a": (-15, 10), "b": (25, -20), "c": (40, 30)}.items():
        np.save(name, gains * plane_waves(array, *direction))
    thadmm("calibrate a.npy b.npy --angles -15,25 --elevations 10,-20 -m iwr6843aop -o g.json")
    found = first(thadmm("estimate c.npy -m iwr6843aop --calibration g.json --json"))
    assert found["angles_deg"] + found["elevations_deg"] == pytest.approx([40, 30], abs=0.01)


def test_calibrate_notices_a_missing_mirror(thadmm):
    np.save("r.npy", [tones(angle, 1, ULA8) for angle in (30, 0, -30)])
    thadmm("calibrate r.npy --angles -30,0,30 -m ula8")
    assert "They agree with --mirror" in thadmm.err


@pytest.mark.slow
def test_calibrate_draws_its_gains(thadmm):
    np.save("r.npy", np.where(ULA8 == 3, np.nan, 1j**ULA8))
    assert "Wrote g.svg" in thadmm(
        "calibrate r.npy --angle 0 -m ula8 --ignore-channels 3 --plot g.svg"
    )
    assert "the shaded ones are dead" in Path("g.svg").read_text()


@pytest.mark.parametrize("as_file", [True, False])
def test_the_calibration_that_ti_prints(thadmm, as_file):
    multipliers = np.exp(1j * np.arange(8) ** 2) * np.linspace(0.6, 1, 8)
    line = "compRangeBiasAndRxChanPhase 0.06 " + " ".join(map(str, pairs(multipliers).ravel()))
    Path("p.cfg").write_text(f"sensorStop\n{line}\n")
    np.save("c.npy", tones(17, 1, ULA8) / multipliers)
    out = thadmm(f"estimate c.npy -m ula8 --json --calibration '{'p.cfg' if as_file else line}'")
    assert angles(out) == pytest.approx([17], abs=0.01)


def test_a_calibration_of_other_positions_gets_one_warning(thadmm):
    np.save("r.npy", np.ones(8, complex))
    thadmm("calibrate r.npy --angle 0 --positions 0,1,2,3,8,9,10,11 -o c.json")
    thadmm("estimate r.npy -m ula8 --calibration c.json")
    (warning,) = thadmm.err.splitlines()
    assert "positions" in warning


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--noise-power -1", "--noise-power"),
        ("--noise-power 1,2,3", "--noise-power"),
        ("--noise-power y.npy", "--noise-power"),
        ("--noise-power gone.npy", "no file 'gone.npy'"),
        ("--array-error-db 3", "--array-error-db"),
        ("--ignore-channels 20", "--ignore-channels"),
        ("--ignore-channels a", "--ignore-channels"),
        ("--spacing 0", "--spacing"),
        ("--elevation-fov-deg -10,10", "--elevation-fov-deg"),
        ("--heights 0,1", "--positions"),
        ("--positions 0,1 -m ula8", "not both"),
        ("--positions 0,1,2 --heights 0,1,2", "one line"),
        ("--positions 0,1,2 --engine fused", "--engine"),
    ],
)
def test_a_bad_option_is_named_as_its_flag(thadmm, flags, cause):
    (message,) = thadmm(f"estimate y.npy {flags}", fails=True).splitlines()
    assert cause in message
