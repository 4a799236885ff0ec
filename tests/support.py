"""Test signals, made from the formula and apart from the code under test."""

import io
import os
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("THADMM_TEST_DATA", ROOT.parent / "shared" / "data"))
SLA20 = np.array([0, 1, 2, 3, 8, 10, 12, 18, 22, 23, 27, 28, 31, 34, 35, 40, 42, 45, 46, 50])


def tones(angles_deg, amplitudes=1.0, positions=SLA20, spacing=0.5):
    sines = np.sin(np.radians(np.atleast_1d(angles_deg)))
    waves = np.exp(-2j * np.pi * spacing * np.outer(positions, sines))
    return waves @ np.broadcast_to(amplitudes, sines.shape)


def noise(shape, power=1.0, seed=0):
    rng = np.random.default_rng(seed)
    return np.sqrt(power / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def pairs(values):
    return np.stack([np.real(values), np.imag(values)], axis=-1)


def saved(save, *arguments, **named):
    """What `save(stream, ...)` writes."""
    stream = io.BytesIO()
    save(stream, *arguments, **named)
    return stream.getvalue()


def assert_same(actual, expected):
    """For results of two processes: freshly compiled and cached kernels round differently."""
    if isinstance(expected, dict):
        assert list(actual) == list(expected)
        for name in expected:
            assert_same(actual[name], expected[name])
    elif isinstance(expected, str):
        assert actual == expected
    else:
        assert np.shape(actual) == np.shape(expected)
        np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-7)


def tiny_recipe(kind="compact", positions=(0, 1, 4, 6), spacing=0.5, **training):
    return {
        "array": {"positions": list(positions), "spacing": spacing},
        "network": {"kind": kind, "layers": 3, "grid_size": 32},
        "scenes": {"targets": [1, 2], "snr_db": [15, 30]},
        "training": {
            "epochs": 3,
            "train_size": 256,
            "validation_size": 64,
            "batch_size": 32,
            "learning_rate": 0.003 if kind == "compact" else 0.0003,
            **training,
        },
    }


def plane_waves(array, azimuths_deg, elevations_deg, amplitudes=1.0):
    """The snapshots (..., M) of targets (..., K) on a planar array."""
    az, el = np.radians(np.atleast_1d(azimuths_deg)), np.radians(np.atleast_1d(elevations_deg))
    x, z = array.positions.T
    paths = (np.cos(el) * np.sin(az))[..., None] * x + np.sin(el)[..., None] * z
    waves = array.signs * np.exp(-2j * np.pi * array.spacing * paths)
    return np.sum(np.broadcast_to(amplitudes, az.shape)[..., None] * waves, axis=-2)


def built_array(x, z=0, seed=0, coupling=0.14, bend=0.14):
    """From azimuths and elevations to the snapshots of an array with gains, coupling and a cover."""
    rng, x = np.random.default_rng(seed), np.asarray(x, float)
    z = np.broadcast_to(z, x.shape)
    gaps = np.hypot(x[:, None] - x, z[:, None] - z)
    leaks = coupling * np.exp(6.3j * rng.random(gaps.shape)) / np.where(gaps, gaps, np.inf)
    mix = np.exp(rng.normal(0, 0.08, len(x)) + 0.25j * rng.normal(size=len(x)))[:, None] * (
        np.eye(len(x)) + leaks
    )
    slope, curve, tilt = 1.5 * bend * rng.normal(size=(3, len(x)))

    def snapshots(azimuths_deg, elevations_deg=0):
        az, el = np.radians(np.broadcast_arrays(azimuths_deg, elevations_deg))[..., None]
        u, w = np.cos(el) * np.sin(az), np.sin(el)
        cover = slope * np.sin(3 * u) + curve * np.cos(4 * u) + tilt * w
        return np.exp(1j * cover - 1j * np.pi * (u * x + w * z)) @ mix.T

    return snapshots
