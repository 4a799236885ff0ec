"""The public data sets give what docs/evidence.md says: its tables are read, and held to."""

import re

import numpy as np
import pytest

from tests.support import ROOT
from thadmm import InputError
from thadmm_evaluation.measured import OPENRADAR, assess_measured, find, openradar_cells


@pytest.fixture(scope="module")
def tables(measured):
    return assess_measured(measured).tables


def test_the_cascade_windows_show_both_reflectors_and_nothing_else(tables):
    windows, two, furthest, *_ = np.transpose(list(tables["cascade"].rows.values()))
    assert windows.sum() == 183
    assert two.sum() >= 180
    assert np.all(furthest <= [0.05, 0.15, 1.0, 2.2])


def test_no_openradar_cell_is_empty_given_its_noise_power(tables):
    empty, *others = tables["openradar"].rows["Given"]
    assert (empty, sum(others)) == (0, 36)


def test_the_strong_movers_agree_with_a_beamformer(tables):
    rows = tables["openradar-cells"].rows
    movers = {"60, 7": 6.7, "61, -6": -15.9, "60, -10": -12.0, "59, -8": -12.8}
    for cell, angle in (movers | {"62, -8": -12.2, "64, 8": 6.7, "64, 5": 8.6}).items():
        assert float(rows[cell][2].split(",")[0]) == pytest.approx(angle, abs=0.2)


def test_the_cells_are_those_that_were_cut_independently(measured):
    if not (path := find(measured, "snapshots.npz")):
        pytest.skip("there is no snapshots.npz beside the public cube")
    cells, expected = openradar_cells(find(measured, OPENRADAR)), np.load(path)
    np.testing.assert_allclose(cells.snapshots, expected["y"])
    snrs = np.mean(np.abs(cells.snapshots) ** 2, axis=1) / cells.noise_power
    np.testing.assert_allclose(10 * np.log10(snrs), expected["snr_db"])


def test_the_planar_antenna(tables):
    (error_deg,), (extra,), (found,), _ = tables["antenna"].rows.values()
    assert error_deg <= 0.9
    assert extra <= 0.1
    assert found >= 0.97
    *_, (_, gains_db, _), (_, response_db, _) = tables["response"].rows.values()
    assert response_db < gains_db - 3


@pytest.mark.parametrize("name", ["cascade", "openradar", "antenna", "response"])
def test_the_page_shows_what_is_measured(tables, name):
    page = (ROOT / "docs/evidence.md").read_text()
    shown = page.split(f"<!-- measured {name} -->")[1].split("<!-- end -->")[0]
    texts = shown.strip(), tables[name].markdown().strip()
    number = r"-?\d+\.\d+"
    assert re.sub(number, "", texts[0]) == re.sub(number, "", texts[1])
    for old, new in zip(*(re.findall(number, text) for text in texts), strict=True):
        last_digit = 10.0 ** -len(old.split(".")[1])
        assert float(new) == pytest.approx(float(old), abs=2.1 * last_digit)


@pytest.mark.parametrize("name", [None, "realData_demo.mat", OPENRADAR])
def test_a_folder_with_other_files_is_refused(tmp_path, name):
    if name:
        (tmp_path / name).write_text("<html>")
    with pytest.raises(InputError, match="not the published file" if name else "holds none"):
        assess_measured(tmp_path)
