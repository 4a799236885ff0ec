"""What browsers need of the service: CORS, and examples in the reference that work."""

import asyncio
import shutil

import httpx
import pytest

from tests.support import pairs, tones
from thadmm import InputError
from thadmm.models.catalogue import model_path
from thadmm_client import _wire
from thadmm_service import Settings, create_app

ORIGIN = "https://dashboard.example"


def ask(app, method, path, **more):
    async def send():
        transport = httpx.ASGITransport(app)
        async with httpx.AsyncClient(transport=transport, base_url="http://test") as http:
            return await http.request(method, path, **more)

    return asyncio.run(send())


def listed(reply, name):
    return set(reply.headers[name].lower().split(", "))


@pytest.fixture(scope="module")
def app(sla20):
    return create_app(Settings(api_key="secret", cors_origin=["http://other:3000", ORIGIN]))


def test_a_preflight_needs_no_key_and_admits_the_sdks_headers(app):
    wanted = {"authorization", "content-type", "x-api-key", _wire.HEADER_LENGTH.lower()}
    headers = {
        "access-control-request-method": "POST",
        "access-control-request-headers": ", ".join(wanted),
    }
    reply = ask(app, "OPTIONS", "/v2/models/ula8/infer", headers=headers | {"origin": ORIGIN})
    assert reply.is_success and reply.headers["access-control-allow-origin"] == ORIGIN
    assert listed(reply, "access-control-allow-headers") >= wanted
    reply = ask(app, "OPTIONS", "/v1/doa", headers=headers | {"origin": f"{ORIGIN}.org"})
    assert "--cors-origin" in reply.json()["error"]
    assert "access-control-allow-origin" not in reply.headers


@pytest.mark.parametrize(
    ("path", "key", "status", "text"),
    [
        ("/v1/doa", "secret", 200, "angles_deg"),
        ("/v1/doa", "", 401, "key is missing;"),
        ("/v1/doa", "guess", 401, "key is wrong;"),
        ("/v1/doa/batch?row=4", "secret", 422, '"row 4 is past'),
        ("/nowhere", "secret", 404, "lists the routes"),
    ],
)
def test_a_page_can_read_answers_and_refusals(app, path, key, status, text):
    body, headers = {"snapshot": pairs(tones(10)).tolist()}, {"origin": ORIGIN, "x-api-key": key}
    reply = ask(app, "POST", path, json=body, headers=headers)
    assert reply.status_code == status and text in reply.text
    assert reply.headers["access-control-allow-origin"] == ORIGIN
    read_by_the_sdk = {"retry-after", "x-default-model", _wire.HEADER_LENGTH.lower()}
    assert listed(reply, "access-control-expose-headers") >= read_by_the_sdk


def test_origins_are_taken_as_people_copy_them(monkeypatch):
    monkeypatch.setenv("THADMM_CORS_ORIGIN", "HTTP://Lab:80/, https://a.b:443,http://[::1]:8080,*")
    assert Settings().cors_origin == ["http://lab", "https://a.b", "http://[::1]:8080", "*"]


@pytest.mark.parametrize("origin", ["localhost:3000", "http://a/page", "http://*.a", "null", ""])
def test_what_no_browser_would_match_is_refused(origin):
    with pytest.raises(InputError, match=r"--cors-origin .* such as http://localhost:3000"):
        Settings.from_flags(cors_origin=[origin])


@pytest.mark.parametrize("own", [None, "sla20", "my board"])
def test_each_routes_own_example_gives_200(sla20, tmp_path, own):
    settings = {"default_model": "mmwcas"}
    if own:
        path = shutil.copy(model_path("ula8"), tmp_path / f"{own}.onnx")
        settings = {"model": [path], "default_model": own}
    app = create_app(Settings(**settings, max_batch=1))
    app.state.service.ready = True
    posts = 0
    for route, methods in app.openapi()["paths"].items():
        for method, described in methods.items():
            given = described.get("parameters", ())
            path = route.format(**{p["name"]: p["example"] for p in given if p["in"] == "path"})
            body = described.get("requestBody")
            example = body and body["content"]["application/json"]["example"]
            reply = ask(app, method, path, json=example)
            assert reply.status_code == 200, (route, reply.text)
            posts += "angles_deg" in reply.text and method == "post"
    assert posts == 4
