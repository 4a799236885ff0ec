"""Starting the service under uvicorn, in one process or several."""

import gc
import os
import signal
import socket
import ssl
import sys
import tempfile
from functools import partial

import uvicorn
from fastapi import FastAPI

from thadmm.errors import InputError
from thadmm_service.app import create_app
from thadmm_service.metrics import SHARED_FOLDER
from thadmm_service.settings import Settings


def worker_app(settings: Settings | None = None) -> FastAPI:
    """The application, in a process that runs nothing else."""
    # The event loop gives up the GIL at each system call, and waits this long to get it back from
    # the batch thread.
    sys.setswitchinterval(0.0005)
    app = create_app(settings)
    print("Warming up; the first start takes a while to compile kernels.", file=sys.stderr)
    app.state.service.registry.get(None).warm_up()
    gc.freeze()  # A full collection over the libraries' objects would stall every request.
    return app


def serve(settings: Settings) -> None:
    """Run until SIGINT or SIGTERM, then finish the requests that were accepted."""
    _check_address(settings)
    _check_tls(settings)
    # Also with several workers: a bad model must stop the start, and the kernels compile once.
    app = worker_app(settings)
    run = partial(
        uvicorn.run,
        host=settings.host,
        port=settings.port,
        workers=settings.workers,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        access_log=settings.access_log,
        proxy_headers=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,  # Longer than a proxy's usual 60 s, so that the proxy closes first.
    )
    # uvicorn raises the signal again once it has shut down; that is a clean end, not a kill.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    if settings.workers == 1:
        run(app)
        return
    with tempfile.TemporaryDirectory(prefix="thadmm-metrics-") as folder:
        os.environ.update(settings.as_environment() | {SHARED_FOLDER: folder})
        run(f"{__name__}:worker_app", factory=True)


def _check_address(settings: Settings) -> None:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((settings.host, settings.port))
    except OSError as error:
        raise InputError(
            f"cannot listen on {settings.host}:{settings.port}: {error.strerror}; "
            "choose another --port or --host"
        ) from None


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert is None:
        if settings.tls_key:
            raise InputError("--tls-key needs --tls-cert")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key)
    except OSError as error:
        raise InputError(
            f"--tls-cert and --tls-key must be a matching pair in PEM: {error}"
        ) from None
