"""Learning an array's response, and estimating with it."""

import json
import pickle

import numpy as np
import pytest

import thadmm
from tests.support import built_array
from thadmm import Estimator, InputError, LinearArray, Options, calibrate
from thadmm.arrays.calibration_files import calibration_fields

LINE, SWEEP = LinearArray.uniform(8), np.arange(-60, 61, 2)


def noisy(y, snr_db, seed=0):
    """With a random phase for each snapshot."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 10 ** (-snr_db / 20) / 2**0.5, (*y.shape, 2)) @ [1, 1j]
    return y * np.exp(6.3j * rng.random((len(y), 1))) + noise


def swept(built, array=LINE, angles=SWEEP, snr_db=45, **options):
    return calibrate(array, noisy(built(angles), snr_db), angles, **options)


def score(model, built, calibration, down_db, **options):
    """The share of weak targets that are found beside a strong one, and ghosts per snapshot."""
    rng, beam = np.random.default_rng(1), 2 / model.array.aperture
    sines = rng.uniform(-0.8, 0.8, (600, 2))
    sines = sines[np.ptp(sines, axis=1) > 1.5 * beam]
    waves = built(np.degrees(np.arcsin(sines)))
    weak = 10 ** (-down_db / 20) * np.exp(6.3j * rng.random((len(sines), 1)))
    y = noisy(waves[:, 0] + weak * waves[:, 1], 40)
    frame = model.estimate_batch(
        y, calibration=calibration, noise_power=1e-4, dynamic_range_db=40, **options
    )
    near = np.abs(np.sin(np.radians(frame.angles_deg))[..., None] - sines[:, None]) < 0.3 * beam
    return near.any(axis=1)[:, 1].mean(), np.mean(frame.counts - near.any(axis=1).sum(axis=1))


@pytest.mark.parametrize("name", ["ula8", "ula16", "sla20"])
def test_a_target_25_db_under_another_is_found(load, name):
    model = load(name)
    built = built_array(model.array.positions)
    found, plain = (swept(built, model.array, response=kind) for kind in ("auto", "gains"))
    assert (found.response, plain.response) == ("direction", "gains")
    assert found.response_error_db < -35 < -25 < found.array_error_db == plain.response_error_db
    np.testing.assert_array_equal(found.gains, plain.gains)
    share, ghosts = score(model, built, found, 25)
    assert share >= 0.95 and ghosts <= 0.05
    assert score(model, built, plain, 25)[0] < 0.3


def test_both_engines_and_a_pickled_calibration_agree():
    built = built_array(range(8))
    found, y = swept(built), noisy(built([-50, -20, 5, 40]).sum(axis=0, keepdims=True), 40)
    for engine, calibration in ("fused", found), ("onnxruntime", pickle.loads(pickle.dumps(found))):
        frame = Estimator.load("ula8", engine=engine).estimate_batch(
            y, calibration=calibration, noise_power=1e-4
        )
        assert np.sort(frame.angles_deg[0]) == pytest.approx([-50, -20, 5, 40], abs=0.5)


@pytest.mark.parametrize(
    ("faults", "kind"),
    [
        ({"coupling": 0, "bend": 0}, "gains"),
        ({"bend": 0}, "coupling"),
        ({"coupling": 0}, "direction"),
    ],
)
def test_auto_takes_the_kind_that_the_array_has(faults, kind):
    assert swept(built_array(range(8), **faults)).response == kind


@pytest.mark.parametrize(("step", "snr_db"), [(40, 45), (30, 20), (15, 15), (15, 25), (4, 5)])
def test_a_short_or_noisy_sweep_predicts_no_worse_than_gains(step, snr_db):
    angles = np.linspace(-60, 60, 50)
    cosines = np.column_stack([np.sin(np.radians(angles)), 0 * angles])
    for seed in range(6):
        built = built_array(range(8), seed=seed, coupling=0.05, bend=0.05)
        found = swept(built, angles=np.arange(-60, 61, step), snr_db=snr_db)
        y = built(angles) / found.gains / LINE.steering(LINE.frequencies(angles))
        factors = found.array_response.factors(LINE, cosines) if found.array_response else 1
        assert np.abs(np.sum(y * np.conj(factors), 1)).mean() >= np.abs(y.sum(1)).mean()


def test_outside_the_sweep_the_error_bars_grow_and_hold(load):
    inside, outside = np.linspace(-28, 28, 40), np.linspace(45, 65, 40)
    frames, plain_ghosts = {}, []
    for seed in range(4):
        built = built_array(range(8), seed=seed)
        found = swept(built, angles=np.arange(-30, 31, 2))
        plain = swept(built, angles=np.arange(-30, 31, 2), response="gains")
        frame = load("ula8").estimate_batch(
            noisy(built(outside), 40), calibration=plain, noise_power=1e-4
        )
        plain_ghosts.append(frame.counts - 1)
        for name, angles in ("inside", inside), ("outside", outside):
            frame = load("ula8").estimate_batch(
                noisy(built(angles), 40), calibration=found, noise_power=1e-4
            )
            frames.setdefault(name, []).append(
                [frame.angles_deg[:, 0] - angles, frame.std_deg[:, 0], frame.counts - 1]
            )
    (_, narrow, _), (errors, wide, ghosts) = (np.hstack(rows) for rows in frames.values())
    assert wide.min() > 5 * narrow.max() and np.mean(np.abs(errors) < 2 * wide) > 0.8
    assert ghosts.mean() <= np.mean(plain_ghosts)
    assert found.validation.further == ("azimuths from -60 to -30", "azimuths from 30 to 60")


@pytest.mark.parametrize(
    "options", [{}, {"mirror": True}, {"ignore_channels": [5]}, {"ignore_channels": [4, 5, 6, 7]}]
)
def test_a_board_in_both_angles(load, options):
    model, sign = load("iwr6843isk"), -1 if "mirror" in options else 1
    built, signs = built_array(*model.array.positions.T), model.array.signs
    one_row = len(options.get("ignore_channels", ())) > 1
    az, el = (grid.ravel() for grid in np.meshgrid(np.arange(-60, 61, 5), np.arange(-30, 31, 10)))
    y = noisy(built(az, el), 45) * signs
    found = calibrate(model.array, y, sign * az, elevations_deg=sign * el, mirror=sign < 0)
    heights = [0, 0] if one_row else [12, -17]
    cell = noisy([[1, 0.08]] @ built([-33, 21], heights), 50)[0] * signs
    seen = model.estimate(cell, calibration=found, noise_power=1e-5, **options)
    assert sign * seen.angles_deg == pytest.approx([-33, 21], abs=1)
    assert one_row or sign * seen.elevations_deg == pytest.approx(heights, abs=2)
    assert not found.validation.further


def test_a_dead_receivers_antenna_still_couples(load):
    whole = built_array(range(8))

    def built(angles):
        return whole(angles) * (np.arange(8) != 2)

    found = swept(built)
    assert found.dead_channels == (2,) and score(load("ula8"), built, found, 20)[0] > 0.95


def test_repeated_directions_do_not_vouch_for_each_other():
    angles = np.repeat([-30.0, 0, 30], 10) + np.tile(np.linspace(-0.1, 0.1, 10), 3)
    assert swept(built_array(range(8)), angles=angles).response == "gains"


def test_a_matrix_is_not_made_to_undo_mirrored_angles():
    y = noisy(built_array(range(8))(-SWEEP), 45)
    assert calibrate(LINE, y, SWEEP).response == "gains"
    with pytest.raises(InputError, match="mirror"):
        calibrate(LINE, y, SWEEP, response="coupling")


@pytest.mark.parametrize(
    ("angles", "kind", "cause"),
    [
        ([-30, 0, 30], "coupling", "4 or more"),
        (range(5), "direction", "10 degrees"),
        (SWEEP, "all", "auto"),
    ],
)
def test_a_kind_that_cannot_be_learnt_is_refused(angles, kind, cause):
    with pytest.raises(InputError, match=cause):
        swept(built_array(range(8)), angles=np.array(angles), response=kind)


def test_no_kind_is_fitted_that_is_richer_than_the_one_named():
    built = built_array(range(8))
    every = swept(built).validation.summary_db
    for kinds in ["gains"], ["gains", "coupling"]:
        tried = swept(built, response=kinds[-1]).validation.summary_db
        assert tried == {kind: every[kind] for kind in kinds}


@pytest.mark.parametrize("angles", [np.arange(-90, 91, 5), np.r_[-85, SWEEP, 80]])
def test_no_angles_are_asked_for_beyond_those_of_a_full_sweep(angles):
    assert not swept(built_array(range(8)), angles=angles).validation.further


def test_the_file_holds_the_whole_response(tmp_path):
    found = swept(built_array(range(8)))
    thadmm.save_calibration(found, tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_text())["format_version"] == 3
    assert thadmm.load_calibration(tmp_path / "c.json").facts == found.facts
    assert calibration_fields(swept(built_array(range(8)), response="gains"))["format_version"] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"coupling": np.ones((8, 8, 2))}, "singular"),
        ({"coupling": np.zeros((8, 8, 2))}, "singular"),
        ({"coupling": np.eye(8)[..., None] * [1e-200, 0]}, "singular"),
        ({"coupling": np.ones((8, 7, 2))}, "square"),
        ({"coupling": np.eye(4)[..., None] * [1, 0], "bend": None}, "4 channels, but it has 8"),
        ({"coupling": np.full((8, 8, 2), np.nan)}, "pair of numbers"),
        ({"coupling": [[1, 2], [3]]}, "square matrix"),
        ({"bend": np.zeros((500, 1, 8, 2))}, "degree 10"),
        ({"bend": np.zeros((3, 1, 7, 2))}, "7 channels"),
        ({"directions": []}, "directions"),
        ({"directions": [[30, 0]]}, "not degrees"),
        ({"error_db": 3}, "decibels"),
        ({"error_db": None}, "must hold"),
        ({"degree": 10**9}, "no other field"),
    ],
)
def test_a_bad_response_is_refused(change, cause):
    fields = calibration_fields(swept(built_array(range(8)), angles=SWEEP[::4]))
    with pytest.raises(InputError, match=cause):
        Options.parse(calibration=fields | {"response": fields["response"] | change})


def test_what_the_array_error_hides_is_told(load):
    model, options = load("iwr6843isk"), Options.parse(noise_power=1e-4)
    y = thadmm.observe_angles(
        model.array, [[-20, 25]] * 2, [[1, 0.1], [1, 0]], snr_db=40, seed=0
    ).snapshots
    frame = model.estimate_batch(y, noise_power=1e-4)
    assert frame.counts.tolist() == [1, 1]
    assert model.hidden_db(y, options, frame) == pytest.approx([-20, np.nan], abs=1, nan_ok=True)


def test_simulated_faults_have_the_stated_size():
    array = LinearArray.uniform(2)
    scenes = thadmm.observe_angles(array, SWEEP[:, None])
    y = thadmm.uncalibrated(scenes, coupling_db=-17).snapshots
    mix = np.abs(np.linalg.lstsq(scenes.snapshots, y)[0])
    assert 20 * np.log10(mix[1, 0] / mix[0, 0]) == pytest.approx(-17)
    scenes = thadmm.observe_angles(LinearArray.uniform(400), [10])
    bent, plain = (thadmm.uncalibrated(scenes, bend_deg=degrees).snapshots for degrees in (8, 0))
    assert np.angle(bent / plain, deg=True).std() == pytest.approx(8, rel=0.1)
