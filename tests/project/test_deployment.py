import os
import shutil
import subprocess
import sys
import zipfile

import kubernetes_validate
import pytest
import yaml

from tests.support import ROOT
from thadmm import SHIPPED_MODELS


def test_the_manifests_fit_the_schema_and_each_other():
    manifests = {
        path.stem: yaml.safe_load(path.read_text()) for path in (ROOT / "deploy").glob("*.yaml")
    }
    version = kubernetes_validate.utils.latest_version()
    for manifest in manifests.values():
        kubernetes_validate.validate(manifest, version, strict=True)
    deployment = manifests["deployment"]
    assert (
        manifests["service"]["spec"]["selector"]
        == deployment["spec"]["template"]["metadata"]["labels"]
    )
    assert (
        manifests["autoscaler"]["spec"]["scaleTargetRef"]["name"] == deployment["metadata"]["name"]
    )
    deployment["spec"]["replica"] = 2
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(deployment, version, strict=True)


@pytest.mark.skipif(
    not shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin"),
    reason="nginx is not installed",
)
def test_a_short_soak_survives_a_killed_replica(sla20):
    command = [sys.executable, ROOT / "deploy/soak.py", "--only", "failover", "--calls", "2000"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "0 failed, 0 foreign" in run.stdout


def test_the_wheel_holds_its_data_and_serves_without_torch(sla20, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
    assert {f"thadmm/models/{name}.onnx" for name in SHIPPED_MODELS} <= names
    assert {"thadmm_service/page/index.html", "thadmm_training/recipes/paper/lista.toml"} <= names
    assert not any(name.startswith("thadmm_client") for name in names)
    script = (
        "import sys, thadmm_service, thadmm_export, thadmm_cli.main, thadmm_evaluation.comparison\n"
        "thadmm_service.create_app()\n"
        "assert not {'torch', 'matplotlib', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
