"""The SDK of version 0.1.0, kept in sdk-0.1.0.zip, against this service."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import json, sys
sys.path.insert(0, "sdk-0.1.0.zip")
import numpy as np, thadmm_client
assert "sdk-0.1.0.zip" in thadmm_client.__file__
y = np.exp(-1j * np.pi * np.arange(8) * np.sin(np.radians(20)))
with thadmm_client.Client(sys.argv[1]) as client:
    assert client.estimate_batch([]).counts.shape == (0,)
    found = [
        client.estimate(y, model="ula8", calibration=np.ones(8)),
        client.estimate_batch([y], model="ula8", mirror=True)[0],
        client.estimate_batch([np.ones(12, complex)], model="iwr6843isk")[0],
    ]
print(json.dumps([estimate.angles_deg.item() for estimate in found]))
"""


def test_the_released_sdk_reads_our_replies(server):
    command = [sys.executable, "-c", PROGRAM, server.url]
    printed = subprocess.check_output(command, cwd=Path(__file__).parent)
    assert json.loads(printed) == pytest.approx([20, -20, 0], abs=0.01)
