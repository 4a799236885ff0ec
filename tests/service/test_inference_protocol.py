import subprocess
import sys

import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException

from tests.support import assert_same, noise, pairs, tones

PAIRS = pairs(1000 * (tones([-20, 10], [1, 0.5j]) + noise((5, 20), 1e-3))).round()


@pytest.fixture
def client(server):
    with triton.InferenceServerClient(f"127.0.0.1:{server.port}") as client:
        yield client


def tensor(values, datatype="FP64", binary=True):
    return triton.InferInput("snapshots", list(values.shape), datatype).set_data_from_numpy(
        values, binary
    )


def test_health_and_metadata(client):
    assert client.is_server_live() and client.is_server_ready()
    assert client.is_model_ready("ula8") and client.is_model_ready("ula8", "1")
    assert not client.is_model_ready("ula9") and not client.is_model_ready("ula8", "2")
    assert "binary_tensor_data" in client.get_server_metadata()["extensions"]
    assert client.get_model_metadata("ula8")["inputs"][0]["shape"] == [-1, 8, 2]


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(("datatype", "dtype"), [("FP32", "f4"), ("FP64", "f8"), ("INT16", "i2")])
def test_inference(client, sla20, datatype, dtype, binary):
    expected = sla20.estimate_batch(PAIRS, mirror=True, fov_deg=[-60, 60])
    names = [output["name"] for output in client.get_model_metadata("sla20")["outputs"]]
    outputs = (
        None if binary else [triton.InferRequestedOutput(name, binary_data=False) for name in names]
    )
    result = client.infer(
        "sla20",
        [tensor(PAIRS.astype(dtype), datatype, binary)],
        outputs=outputs,
        request_id="r1",
        parameters={"mirror": True, "fov_deg": "[-60, 60]"},
    )
    assert result.get_response()["id"] == "r1"
    assert len(names) == 7
    for name in names:
        field = getattr(expected, "status_codes" if name == "status" else name)
        assert_same(result.as_numpy(name), pairs(field) if name == "amplitudes" else field)


@pytest.mark.parametrize(
    ("model", "values", "parameters", "cause"),
    [
        ("ula8", PAIRS, {}, "20 samples"),
        ("none", PAIRS, {}, "unknown model"),
        ("sla20", PAIRS * np.nan, {}, "NaN"),
        ("sla20", PAIRS, {"miror": True}, "mirror"),
    ],
)
def test_refusals_reach_the_client(client, model, values, parameters, cause):
    with pytest.raises(InferenceServerException, match=cause):
        client.infer(model, [tensor(values)], parameters=parameters)


def test_schemathesis_finds_the_openapi_document_true(server, tmp_path):
    # A schema cannot say that a snapshot's length depends on the model, so valid-looking data may be refused.
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [
        sys.executable,
        "-c",
        "from schemathesis.cli import schemathesis; schemathesis()",
        "run",
        f"{server.url}/openapi.json",
    ]
    flags = [
        "--checks",
        checks,
        "--max-examples",
        "20",
        "--seed",
        "0",
        "--phases",
        "examples,coverage,fuzzing",
        "--suppress-health-check",
        "all",
    ]
    run = subprocess.run(
        [*command, *flags], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stdout[-4000:] + run.stderr
