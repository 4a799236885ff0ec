"""Calibration files, atomic writes, and a start where nothing can be written."""

import json

import numba
import numpy as np
import pytest

from tests.support import ROOT, noise, tones
from thadmm import InputError, calibrate, load_calibration, save_calibration
from thadmm.support.atomic import atomic_writer
from thadmm.support.jit import kernel


@pytest.mark.parametrize("mirror", [False, True])
def test_calibration_recovers_the_gains(sla20, tmp_path, mirror):
    gains, angles, sign = 1 + noise(20, 0.1), np.array([-20, 0, 15]), -1 if mirror else 1
    captures = [
        gains * tones(sign * angle, x) for angle, x in zip(angles, [1, 3j, -2], strict=True)
    ]
    save_calibration(calibrate(sla20.array, captures, angles, mirror=mirror), tmp_path / "c.json")
    ratios = load_calibration(tmp_path / "c.json") / gains
    np.testing.assert_allclose(ratios, ratios[0])
    y = gains * tones(sign * 33)
    found = sla20.estimate(y, calibration=tmp_path / "c.json", mirror=mirror)
    assert found.angles_deg == pytest.approx([33], abs=1e-3)
    assert found.residual_db < -100 < -20 < sla20.estimate(y).residual_db


def test_a_dead_channel_is_named(sla20):
    with pytest.raises(InputError, match="channel 0"):
        calibrate(sla20.array, np.arange(20) > 0, 0)


def test_a_calibration_file_of_version_1_opens():
    assert load_calibration(ROOT / "tests/core/calibration-v1.json") == pytest.approx(
        [1, 1j, -1, 0.5 - 0.5j]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not JSON"),
        (json.dumps({"format_version": 2}), "upgrade"),
        ("{}", "one complex gain"),
        ('"other.json"', "string"),
    ],
)
def test_bad_calibration_files(tmp_path, content, message):
    (tmp_path / "c.json").write_text(content)
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path / "c.json")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_writer(tmp_path / "f") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def read_only(self):
        raise PermissionError

    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", read_only)
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(double)
    assert kernel(double)(21) == 42
