"""The application: its routes, health checks, page and API reference."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException

import thadmm
from thadmm_service import doa_routes, inference_routes
from thadmm_service.gate import Gate
from thadmm_service.openapi import complete, json_response, operation
from thadmm_service.refusal import Refusal
from thadmm_service.schemas import Status
from thadmm_service.settings import Settings
from thadmm_service.state import Service

_PAGE = Path(__file__).with_name("page")

router = APIRouter(tags=["operations"])


@router.get("/healthz", **operation(Status))
@router.get("/v2/health/live", **operation(Status))
async def live() -> Response:
    """200 while the process answers."""
    return json_response(Status("live"))


@router.get("/readyz", **operation(Status))
@router.get("/v2/health/ready", **operation(Status))
async def ready(request: Request) -> Response:
    """200 once every model has been warmed up."""
    if not request.app.state.service.ready:
        raise Refusal(503, "the service is not ready; retry in a moment", {"Retry-After": "1"})
    return json_response(Status("ready"))


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Prometheus metrics, summed over all workers."""
    return Response(request.app.state.service.metrics.render(), media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def page() -> Response:
    """A page to try it on."""
    policy = "default-src 'self'; img-src 'self' data:"
    return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": policy})


async def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    message = f"{error.detail}: {request.method} {request.url.path!s:.100}; /docs lists the routes"
    return Refusal(error.status_code, message, dict(error.headers or {})).response()


def create_app(settings: Settings | None = None) -> FastAPI:
    """Load the models; they are warmed up when the application starts."""
    service = Service(settings or Settings.from_flags())

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        for model in service.registry.models.values():
            model.warm_up()
        service.ready = True
        yield
        service.ready = False

    app: FastAPI = FastAPIOffline(
        title="thadmm",
        version=thadmm.__version__,
        description="Direction of arrival from one snapshot of a linear array.",
        lifespan=lifespan,
        redoc_url=None,
        static_url="/docs-assets",
        redirect_slashes=False,
        exception_handlers={HTTPException: _no_route},
    )
    app.state.service = service
    for routes in doa_routes.router, inference_routes.router, router:
        app.include_router(routes)
    app.mount("/page", StaticFiles(directory=_PAGE))
    app.add_middleware(Gate, service=service)

    array = service.registry.get(None).array
    snapshot = array.steering(array.frequencies(array.fov_deg[1] / 9)).round(4)
    example = {"snapshot": snapshot[:, None].view(np.float64).tolist()}
    complete(app.openapi(), api_key=service.settings.api_key is not None, example=example)
    return app
