import os
import shutil
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from tests.support import ROOT


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.skipif(
    not shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin"),
    reason="nginx is not installed",
)
def test_a_short_soak_survives_a_killed_replica(sla20):
    command = [sys.executable, ROOT / "deploy/soak.py", "--only", "failover", "--calls", "2000"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "0 failed, 0 foreign" in run.stdout
