"""The image and the manifests agree with what the service does."""

import json
import os
import re
import subprocess
import sys

import yaml
from fastapi.testclient import TestClient

from tests.support import ROOT
from thadmm_evaluation.bench.processes import free_port
from thadmm_service import Settings, create_app

POD = yaml.safe_load((ROOT / "deploy/deployment.yaml").read_text())["spec"]["template"]
VARIABLES = {entry["name"]: entry for entry in POD["spec"]["containers"][0]["env"]}


def test_a_missing_secret_stops_the_pod():
    assert not VARIABLES["THADMM_API_KEY"]["valueFrom"]["secretKeyRef"].get("optional")


def test_the_scrape_that_the_pod_asks_for_is_answered(monkeypatch):
    assert POD["metadata"]["annotations"]["prometheus.io/scrape"] == "true"
    for name, entry in VARIABLES.items():
        monkeypatch.setenv(name, entry.get("value", "sesame\n"))
    http = TestClient(create_app())
    assert [http.get(path).status_code for path in ("/metrics", "/v1/models")] == [200, 401]
    assert http.get("/v1/models", headers={"X-API-Key": "sesame"}).status_code == 200


def test_the_pod_is_given_time_to_shut_down():
    pause = POD["spec"]["containers"][0]["lifecycle"]["preStop"]["exec"]["command"][1]
    assert int(pause) + Settings().shutdown_timeout < POD["spec"]["terminationGracePeriodSeconds"]


def test_the_images_health_check_ignores_a_proxy(server):
    _, *arguments = json.loads(re.search(r" CMD (\[.*)", (ROOT / "Dockerfile").read_text())[1])
    nowhere = free_port()
    plain = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    for port, status in (server.port, 0), (nowhere, 1):
        variables = plain | {"THADMM_PORT": str(port), "HTTP_PROXY": f"http://127.0.0.1:{nowhere}"}
        run = subprocess.run([sys.executable, *arguments], env=variables, capture_output=True)
        assert run.returncode == status
