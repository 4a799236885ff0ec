"""The application: its routes, health checks, page and API reference."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException

import thadmm
from thadmm_service import doa_routes, inference_routes
from thadmm_service.gate import CrossOrigin, Gate
from thadmm_service.openapi import complete, json_response, probe
from thadmm_service.refusal import Refusal
from thadmm_service.schemas import Live, Ready
from thadmm_service.settings import Settings
from thadmm_service.state import Service

_PAGE = Path(__file__).with_name("page")

router = APIRouter(tags=["operations"])


@probe(router, "/healthz", Live)
@probe(router, "/v2/health/live", Live)
async def live() -> Response:
    """200 while the process answers."""
    return json_response(Live())


@probe(router, "/readyz", Ready)
@probe(router, "/v2/health/ready", Ready)
async def ready(request: Request) -> Response:
    """200 once every model is loaded and the kernels are warm."""
    if not request.app.state.service.ready:
        raise Refusal(503, "the service is not ready; retry in a moment", {"Retry-After": "1"})
    return json_response(Ready())


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Prometheus metrics, summed over all workers."""
    return Response(request.app.state.service.metrics.render(), media_type=CONTENT_TYPE_LATEST)


@router.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
async def page() -> Response:
    """A page to try it on."""
    policy = "default-src 'self'; img-src 'self' data:"
    return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": policy})


@router.get("/docs", include_in_schema=False)
async def reference() -> Response:
    """The API reference. Its addresses are relative, so it works behind a proxy's path prefix."""
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="thadmm: API reference",
        swagger_js_url="docs-assets/swagger-ui-bundle.js",
        swagger_css_url="docs-assets/swagger-ui.css",
        swagger_favicon_url="docs-assets/favicon.png",
        swagger_ui_parameters={"validatorUrl": None},
    )


async def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    message = f"{error.detail}: {request.method} {request.url.path!s:.100}; /docs lists the routes"
    return Refusal(error.status_code, message, dict(error.headers or {})).response(request.scope)


def create_app(settings: Settings | None = None) -> FastAPI:
    """Load the models into an ASGI application, to run under a server of your choice.

    The kernels are warmed up when the application starts. `serve` adds what belongs to connections:
    the limits on headers and on shutdown, and declining an offer of HTTP/2.

    Parameters
    ----------
    settings : Settings, optional
        By default those of the THADMM_* variables.

    Returns
    -------
    fastapi.FastAPI

    Raises
    ------
    thadmm.ThadmmError
        If a setting, a model or a calibration cannot be used.

    Examples
    --------
    >>> "/v1/doa" in create_app(Settings(default_model="ula8")).openapi()["paths"]
    True
    """
    service = Service(settings or Settings.from_flags())

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        service.registry.warm_up()
        service.ready = True
        yield
        service.ready = False

    app: FastAPI = FastAPIOffline(
        title="thadmm",
        version=thadmm.__version__,
        description="Direction of arrival from one snapshot of a linear or planar array.",
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        servers=[{"url": "."}],
        static_url="/docs-assets",
        redirect_slashes=False,
        exception_handlers={HTTPException: _no_route},
    )
    app.state.service = service
    for routes in doa_routes.router, inference_routes.router, router:
        app.include_router(routes)
    app.mount("/page", StaticFiles(directory=_PAGE))
    app.add_middleware(Gate, service=service)
    if service.settings.cors_origin:
        app.add_middleware(CrossOrigin, origins=service.settings.cors_origin)

    @cache  # At the first request for it, to keep the start short.
    def document() -> dict[str, Any]:
        api_key = service.settings.api_key is not None
        return complete(FastAPI.openapi(app), service.registry.get(None), api_key=api_key)

    app.openapi = document  # type: ignore[method-assign]
    return app
