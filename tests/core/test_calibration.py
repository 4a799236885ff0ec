"""Measuring a calibration, its file and TI's line, and what an estimate does with each."""

import copy
import json
import pickle

import numpy as np
import pytest

from tests.support import ROOT, SLA20, noise, pairs, plane_waves, tones
from thadmm import (
    BOARDS,
    CalibrationWarning,
    Estimator,
    InputError,
    LinearArray,
    PlanarArray,
    calibrate,
    load_calibration,
    save_calibration,
)

ULA8 = np.arange(8)
LINE = LinearArray(ULA8)
MULTIPLIERS = np.exp(1j * np.arange(12) ** 2) * np.linspace(0.6, 1, 12)


def ti_line(multipliers):
    return "compRangeBiasAndRxChanPhase 0.06 " + " ".join(map(str, pairs(multipliers).ravel()))


def reflector(gains, count=16, level=30):
    """Straight ahead, where every channel of a line sees the same."""
    phases = np.exp(1j * np.arange(count))[:, None]
    return level * phases * gains + noise((count, len(gains)))


def without(dead, size=8):
    gains = 1 + noise(size, 0.05, seed=1)
    gains[dead] = 0
    return gains


@pytest.fixture
def file(tmp_path):
    return tmp_path / "c.json"


@pytest.mark.parametrize("mirror", [False, True])
def test_the_gains_are_recovered(sla20, file, mirror):
    gains, angles, sign = 1 + noise(20, 0.1), np.array([-20, 0, 15]), -1 if mirror else 1
    captures = [gains * tones(sign * t, x) for t, x in zip(angles, [1, 3j, -2], strict=True)]
    save_calibration(calibrate(sla20.array, captures, angles, mirror=mirror), file)
    ratios = load_calibration(file) / gains
    np.testing.assert_allclose(ratios, ratios[0])
    y = gains * tones(sign * 33)
    found = sla20.estimate(y, calibration=file, mirror=mirror)
    assert found.angles_deg == pytest.approx([33], abs=1e-3)
    assert found.residual_db < -100 < -20 < sla20.estimate(y).residual_db


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("board", ["iwr6843isk", "iwr6843ods"])
def test_a_board_is_calibrated_in_both_angles(load, file, board, mirror):
    array, gains = BOARDS[board].array, 1 + noise(12, 0.2)
    directions = np.array([[-15, 25, 40], [10, -20, 30]])
    *captures, y = gains * plane_waves(array, *directions[..., None] * (-1 if mirror else 1))
    found = calibrate(array, captures, [-15, 25], elevations_deg=[10, -20], mirror=mirror)
    save_calibration(found, file)
    target = load(board).estimate(y, calibration=file, mirror=mirror)
    assert [*target.angles_deg, *target.elevations_deg] == pytest.approx([40, 30], abs=0.01)


@pytest.mark.parametrize("count", [1, 16])
@pytest.mark.parametrize(
    ("array", "dead", "names"),
    [
        (LINE, [], []),
        (LINE, [2, 6], ["the third receiver"]),
        (LINE, [4, 5, 6, 7], ["the second transmitter"]),
        (LINE, [0, 4, 5], ["the first receiver", "channel 5"]),
        (LinearArray(SLA20), [0, 7], ["channels 0 and 7"]),
        (BOARDS["iwr6843isk"].array, [1, 5, 8, 9, 10, 11], ["RX2", "TX3"]),
        (BOARDS["mmwcas"].array, list(range(9, 192, 16)), ["receiver 10"]),
    ],
)
def test_what_is_dead_is_named(array, dead, names, count):
    found = calibrate(array, reflector(without(dead, array.size), count), 0)
    assert found.dead_channels == tuple(dead)
    assert all(name in said for name, said in zip(names, found.dead_antennas, strict=True))


def test_a_weak_channel_is_kept():
    found = calibrate(LINE, reflector(np.array([1, 1, 0.25, 1, 1, 1, 1, 1])), 0)
    assert found.dead_channels == ()
    assert abs(found.gains[2] / found.gains[0]) == pytest.approx(0.25, abs=0.03)


def test_ignored_channels_neither_count_nor_hide_a_dead_one():
    captures = reflector(without([3], 20))
    captures[:, 4:] = np.nan
    found = calibrate(LinearArray(SLA20), captures, 0, ignore_channels=range(4, 20))
    assert (found.dead_channels, found.dead_antennas) == (tuple(range(3, 20)), ("channel 3",))


FORMS = {
    "result": lambda found, file: found,
    "its gains": lambda found, file: found.gains,
    "path": lambda found, file: file,
    "object": lambda found, file: json.loads(file.read_text()),
    "loaded": lambda found, file: load_calibration(file),
    "copied": lambda found, file: copy.deepcopy(copy.copy(load_calibration(file).copy())),
    "pickled": lambda found, file: pickle.loads(pickle.dumps(load_calibration(file))),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_estimate_leaves_the_dead_channels_out(load, file, form):
    gains = without([2, 6])
    save_calibration(found := calibrate(LINE, reflector(gains), 0), file)
    y = gains * tones([-20, 25], 30, ULA8) + noise(8)
    y[[2, 6]] = np.nan
    targets = load("ula8").estimate(y, calibration=FORMS[form](found, file), noise_power=1)
    assert sorted(targets.angles_deg) == pytest.approx([-20, 25], abs=1)


def coupled(angles, strength):
    """Each channel hears its neighbours, which no gain per channel undoes."""
    coupling = np.eye(8) + noise((8, 8), strength) * (np.eye(8, k=1) + np.eye(8, k=-1))
    return np.array([coupling @ tones(angle, 1, ULA8) for angle in angles])


def test_the_remaining_error_keeps_ghosts_out_of_other_directions(load):
    angles, others = np.linspace(-50, 50, 7), np.linspace(-47, 47, 40)
    found = calibrate(LINE, coupled(angles, 0.05), angles, response="gains")

    def ghosts(**given):
        frame = load("ula8").estimate_batch(
            coupled(others, 0.05), calibration=found, noise_power=1e-4, **given
        )
        return frame.counts.mean() - 1

    assert 0 <= ghosts() <= 0.1 < 1 < ghosts(array_error_db=-40)


def test_a_good_array_shows_a_target_that_the_usual_error_would_hide(load):
    angles = np.array([-30, 0, 30])
    found = calibrate(LINE, coupled(angles, 1e-5), angles)
    y = tones([-20, 25], [1, 0.08], ULA8)
    counts = [len(load("ula8").estimate(y, noise_power=1e-5, calibration=c)) for c in (None, found)]
    assert counts == [1, 2]


@pytest.mark.parametrize("angles", [[0], [5, 5], [0, 2, 4]])
def test_one_direction_cannot_show_the_error(angles):
    assert calibrate(LINE, coupled(angles, 1e-5), angles).array_error_db is None


def test_a_misplaced_reflector_is_no_error_of_the_array():
    angles, places = np.array([-30, 0, 30]), np.arange(86)
    captures = [tones(angle, 1, places) for angle in angles + np.array([0.1, -0.1, 0.1])]
    assert calibrate(LinearArray(places), captures, angles).array_error_db < -25


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"snapshots": np.ones(7)}, "shape"),
        ({"snapshots": np.zeros(8)}, "signal"),
        ({"snapshots": np.eye(8)[0]}, "7 of the 8 channels look dead"),
        ({"angles_deg": [1, 2]}, "2 angles for 1"),
        ({"angles_deg": np.nan}, "between -90 and 90"),
        ({"elevations_deg": 5}, "linear array"),
        ({"receivers": 3}, "receivers"),
        *(({"ignore_channels": bad}, "ignore_channels") for bad in ([8], [-1], [1.0], "2", [True])),
    ],
)
def test_bad_captures_and_arguments(given, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(LINE, **{"snapshots": np.ones(8), "angles_deg": 0} | given)


@pytest.mark.parametrize(
    ("array", "warns"),
    [
        (LinearArray(SLA20, 0.52), False),
        (LinearArray(1.95 * SLA20 + 7, 1 / 3.8), False),
        (LinearArray(np.where(SLA20 == 45, 44, SLA20)), True),
        (LinearArray(SLA20[::-1]), True),
        (LinearArray(2 * SLA20), True),
        (PlanarArray(SLA20, SLA20 % 2), True),
    ],
)
def test_other_positions_get_a_warning(sla20, file, recwarn, array, warns):
    save_calibration(calibrate(array, np.ones(20), 0), file)
    sla20.estimate(tones(10), calibration=file)
    assert [w.category for w in recwarn] == [CalibrationWarning] * warns


def test_a_board_with_other_signs_gets_a_warning():
    x, z = (array := BOARDS["iwr6843ods"].array).positions.T
    with pytest.warns(CalibrationWarning):
        Estimator.for_array(PlanarArray(x, z)).estimate(
            np.ones(12), calibration=calibrate(array, array.signs, 0)
        )


def test_a_file_of_version_1_opens():
    gains = load_calibration(ROOT / "tests/core/calibration-v1.json")
    assert gains == pytest.approx([1, 1j, -1, 0.5 - 0.5j])
    assert (gains.facts.dead_channels, gains.facts.array_error_db) == ((), None)


@pytest.mark.parametrize(
    ("array", "dead", "version"),
    [(LINE, [], 1), (LINE, [2], 2), (BOARDS["awr1843aop"].array, [], 2)],
)
def test_the_version_rises_only_where_the_gains_alone_would_mislead(file, array, dead, version):
    found = calibrate(array, reflector(without(dead, array.size)), 0)
    save_calibration(found, file)
    assert json.loads(file.read_text())["format_version"] == version
    assert load_calibration(file).facts == found.facts


def holding(**fields):
    return json.dumps({"gains": [1, 1, 1]} | fields)


def test_a_file_that_another_tool_has_saved(file):
    file.write_text(holding(format_version=2.0, dead_channels=[1.0], gains=[2, 0, 2], who="me"))
    assert load_calibration(file).facts.dead_channels == (1,)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "not JSON"),
        ("\n", "is empty"),
        (holding(format_version="2"), "must be a number"),
        ("{}", "one complex gain"),
        ('"other.json"', "string"),
        (holding(format_version=4), "upgrade"),
        (holding(gains=[1, 0]), "gain 1"),
        (holding(dead_channels=[3]), "among its 3"),
        (holding(dead_channels=0), "list of channels"),
        (holding(deadChannels=[0]), "write 'dead_channels'"),
        (holding(includes_signs="false"), "true or false"),
        *((holding(array_error_db=bad), "array_error_db") for bad in (3, "-20", False, 10**400)),
        (ti_line([1, 1j]) + " 1", "has 6 numbers"),
        (ti_line([1, 1j]).replace(".", ","), "only numbers"),
        (f"% {ti_line([1, 1j])}", "comment"),
    ],
)
def test_bad_files(file, content, cause):
    file.write_text(content)
    with pytest.raises(InputError, match=cause):
        load_calibration(file)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "sensorStop\r\n{line}\r\nsensorStart\r\n",
        "{old}\nmmwDemo:/>{line} % measured",
        "{line}\n% {old}\n# {old}\n// {old}\n ;; {old}\n-- {old}",
    ],
)
def test_the_last_live_line_of_a_profile_or_a_log(file, text, encoding):
    file.write_text(text.format(line=ti_line(MULTIPLIERS), old=ti_line(np.ones(12))), encoding)
    assert load_calibration(file) == pytest.approx(1 / MULTIPLIERS)


@pytest.mark.parametrize(
    "line",
    [
        MULTIPLIERS[:8],
        np.r_[MULTIPLIERS[:8], np.ones(4)],
        np.r_[MULTIPLIERS[:8], np.zeros(4)],
        np.r_[MULTIPLIERS[:4], np.ones(4), MULTIPLIERS[4:8]],
    ],
)
def test_a_line_for_two_of_three_transmitters(load, line):
    found = load("ula8").estimate(tones(17, 1, ULA8) / MULTIPLIERS[:8], calibration=ti_line(line))
    assert found.angles_deg == pytest.approx([17], abs=1e-3)


@pytest.mark.parametrize("middle", [MULTIPLIERS[4:8], np.zeros(4)])
def test_no_transmitters_are_guessed(load, middle):
    line = ti_line(np.r_[MULTIPLIERS[:4], middle, MULTIPLIERS[8:]])
    with pytest.raises(InputError, match="12 channels, but the array has 8"):
        load("ula8").estimate(np.ones(8), calibration=line)


@pytest.mark.parametrize("stated", ["nothing", "signs", "gains"])
def test_the_signs_of_a_board_are_applied_once(load, stated):
    array = BOARDS["iwr6843ods"].array
    errors = MULTIPLIERS if stated == "gains" else 1
    line = ti_line(np.ones(12) if stated == "nothing" else errors * array.signs)
    found = load("iwr6843ods").estimate(plane_waves(array, 20, 15) / errors, calibration=line)
    assert [*found.angles_deg, *found.elevations_deg] == pytest.approx([20, 15], abs=0.01)


@pytest.mark.parametrize("slope", [80.0, 1e-300])
def test_a_cascades_file_gives_each_channels_gain_and_delay(tmp_path, slope):
    import scipy.io

    peaks, bins = np.exp(0.1j * np.arange(192)).reshape(12, 16), np.full((12, 16), 400)
    bins[0, 1], bins[3, 2] = 405, 20  # One range bin late, and another object's peak.
    held = {
        "calibResult": {"RangeMat": bins, "PeakValMat": 7 * peaks},
        "params": {"Slope_MHzperus": slope, "Sampling_Rate_sps": 8e6},
    }
    scipy.io.savemat(path := tmp_path / "calibrateResults.mat", held)
    if slope < 1:
        with pytest.raises(InputError, match="out of range"):
            load_calibration(path)
        return
    gains = load_calibration(path)
    assert gains.facts.dead_channels == (50,)
    np.testing.assert_allclose(gains[:3], peaks[0, :3] * [1, -1, 1])
    assert gains.facts.range_offsets_m[:2] == pytest.approx([0, 3e8 / 2 / 2560e6], rel=1e-3)
