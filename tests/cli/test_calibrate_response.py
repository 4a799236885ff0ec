"""From a simulated sweep to a weak target, on the command line."""

import json

import pytest

FAULTS = "--uncalibrated --coupling-db -17 --bend-deg 8"


def test_a_sweep_brings_out_a_weak_target(thadmm):
    thadmm(f"simulate -m ula8 --sweep -40:40:2 --snr-db 45 {FAULTS} -o sweep.npy")
    said = thadmm("calibrate sweep.npy --angles -40:40:2 -m ula8 -o array.json --plot sweep.png")
    assert "dB, saved" in said.split("  coupling")[1] and "azimuths from 40 to 60" in said
    thadmm(f"simulate -m ula8 --angles -20,25 --amplitudes 1,0.08 --snr-db 40 {FAULTS} -o cell.npy")
    found = json.loads(thadmm("estimate cell.npy -m ula8 --calibration array.json --json"))
    assert found["angles_deg"] == pytest.approx([-20, 25], abs=1)


def test_a_hidden_target_is_named_with_a_limit_that_shows_it(thadmm):
    thadmm("simulate -m iwr6843isk --angles -20,25 --amplitudes 1,0.1 --snr-db 40 -o cell.npy")
    thadmm("estimate cell.npy -m iwr6843isk")
    limit = thadmm.err.split("--array-error-db to ")[1].strip(".\n")
    again = thadmm(f"estimate cell.npy -m iwr6843isk --array-error-db {limit} --json")
    assert len(json.loads(again)["angles_deg"]) == 2 and "hidden" not in thadmm.err
