"""What the service loads, and the memory that it holds."""

import subprocess
import sys

import pytest

from thadmm import SHIPPED_MODELS, simulate
from thadmm_client import Client

pytestmark = pytest.mark.slow


@pytest.mark.skipif(sys.platform != "linux", reason="the memory is read from /proc")
def test_every_model_in_use_takes_under_500_mb(server, load):
    with Client(server.url) as client:
        for name in SHIPPED_MODELS:
            scenes = simulate(load(name).array, 128, targets=1, snr_db=20, seed=0)
            found = client.estimate_batch(
                scenes.snapshots, model=name, noise_power=scenes.noise_power
            )
            assert found.counts.all()
    assert server.memory_mb() < 500


@pytest.mark.usefixtures("server")  # It has compiled the kernels.
def test_a_start_imports_no_heavy_library():
    program = (
        "import sys, thadmm_cli.main, thadmm_service.server as server;"
        "server.worker_app(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    # Numba imports SciPy's top level, which is small, to read its version.
    heavy = {"scipy.linalg", "scipy.special", "scipy.io", "onnx", "matplotlib", "torch", "h5py"}
    assert "onnxruntime" in loaded and not heavy & set(loaded)
