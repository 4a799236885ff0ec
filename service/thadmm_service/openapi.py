"""The OpenAPI document. Routes read their own bodies, so they declare their types here."""

import re
from collections.abc import Callable
from typing import Any

import msgspec
from fastapi import APIRouter, Response

from thadmm import Estimator, observe_angles
from thadmm_service.schemas import Error

_REFERENCE = "#/components/schemas/{name}"
_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_IN_PATH = {"in": "path", "required": True, "schema": {"type": "string"}}

_components: dict[str, Any] = {}


def json_response(value: object) -> Response:
    """A 200 with `value` as JSON."""
    return Response(msgspec.json.encode(value), media_type="application/json")


def _schema(kind: Any) -> dict[str, Any]:
    (schema,), named = msgspec.json.schema_components([kind], ref_template=_REFERENCE)
    _components.update(named)
    return schema


def _json(kind: Any) -> dict[str, Any]:
    return {"application/json": {"schema": _schema(kind)}}


def _query_parameters(kind: type[msgspec.Struct]) -> list[dict[str, Any]]:
    parameters = []
    for field in msgspec.structs.fields(kind):
        schema = _schema(field.type)
        forms = [form for form in schema["anyOf"] if form != {"type": "null"}]
        entry: dict[str, Any] = {"schema": forms[0]}
        if len(forms) > 1:
            entry = {"content": {"application/json": {"schema": {"anyOf": forms}}}}
        if "description" in schema:
            entry["description"] = schema["description"]
        parameters.append({"name": field.name, "in": "query", **entry})
    return parameters


def operation(
    reply: Any,
    *,
    body: Any = None,
    query: type[msgspec.Struct] | None = None,
    binary: bool = False,
    binary_reply: bool = False,
) -> dict[str, Any]:
    """The keywords that describe a route to FastAPI."""
    responses: dict[int | str, Any] = {
        200: {"description": "Done", "content": _json(reply) | (_BYTES if binary_reply else {})},
        "4XX": {"description": "Refused; `error` names the cause", "content": _json(Error)},
        503: {"description": "Busy or not ready; see Retry-After", "content": _json(Error)},
    }
    extra: dict[str, Any] = {"parameters": _query_parameters(query) if query else []}
    if body:
        extra["requestBody"] = {
            "required": True,
            "content": _json(body) | (_BYTES if binary else {}),
        }
    return {"responses": responses, "openapi_extra": extra}


def probe(router: APIRouter, route: str, reply: Any) -> Callable[[Any], Any]:
    """A decorator for a health check: it answers GET, and HEAD, which load balancers send."""
    get = router.get(route, **operation(reply))
    return lambda endpoint: router.head(route, include_in_schema=False)(get(endpoint))


def _examples(model: Estimator) -> dict[str, Any]:
    """Each path parameter by its name, and each body by the last word of its route."""
    scene = observe_angles(model.array, [model.array.fov_deg[1] / 9], snr_db=40, seed=0)
    snapshot = scene.snapshots.round(4).view(float).reshape(-1, 2).tolist()
    tensor = {"name": "snapshots", "shape": [1, len(snapshot), 2], "datatype": "FP32"}
    return {
        "name": model.name,
        "version": "1",
        "doa": {"snapshot": snapshot},
        "batch": {"snapshots": [snapshot]},
        "infer": {"inputs": [tensor | {"data": [snapshot]}]},
    }


def complete(document: dict[str, Any], model: Estimator, *, api_key: bool) -> dict[str, Any]:
    """Add the named types, the API key if one is set, and the paths and examples for `model`."""
    document["components"], examples = {"schemas": _components}, _examples(model)
    for route, methods in document["paths"].items():
        for described in methods.values():
            for place, name in enumerate(re.findall(r"{(\w+)}", route)):
                parameter = _IN_PATH | {"name": name, "example": examples[name]}
                described["parameters"].insert(place, parameter)
            if body := described.get("requestBody"):
                body["content"]["application/json"]["example"] = examples[route.split("/")[-1]]
    if api_key:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}]
    return document
