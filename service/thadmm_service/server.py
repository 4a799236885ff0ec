"""Starting the service under uvicorn, in one process or several."""

import ctypes
import gc
import importlib
import math
import os
import signal
import socket
import ssl
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import ModuleType
from typing import Any

import uvicorn
from fastapi import FastAPI

from thadmm.errors import InputError
from thadmm.support.compiling import when_compiling
from thadmm_service.app import create_app
from thadmm_service.metrics import SHARED_FOLDER
from thadmm_service.settings import Settings

# Connections end at `shutdown_timeout`. A process that outlasts them by this is made to end; it
# is the least that uvicorn, which counts whole seconds, can add.
_GRACE_SECONDS = 1


def worker_app(settings: Settings | None = None) -> FastAPI:
    """The application, in a process that runs nothing else."""
    # The event loop gives up the GIL at each system call, and waits this long to get it back from
    # the batch thread. Chosen as a tenth of Python's 5 ms, since a request makes several such calls.
    sys.setswitchinterval(0.0005)
    with _loading():
        app = create_app(settings)
        app.state.service.registry.warm_up()
    gc.freeze()  # A full collection over the libraries' objects would stall every request.
    return app


@contextmanager
def _loading() -> Iterator[None]:
    """Loading makes many objects and little garbage, so it runs with no collector. Compiling makes
    a great deal, which is collected, and its memory given back to the system."""
    compiled = False

    def compiling(message: str) -> None:
        nonlocal compiled
        compiled = True
        gc.enable()
        _say(message)

    # SIGTERM ends the process here and now. uvicorn's handler would hold a worker's port open until
    # it has loaded, process 1 ignores a signal with no handler, and the compiler can swallow an exception.
    previous = signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    gc.disable()
    try:
        with when_compiling(compiling):
            yield
    finally:
        gc.enable()
        signal.signal(signal.SIGTERM, previous)
    if compiled:
        gc.collect()
        with suppress(AttributeError, OSError, TypeError):  # Only glibc has it, or needs it.
            ctypes.CDLL(None).malloc_trim(0)


def serve(settings: Settings) -> None:
    """Load the models and answer requests until SIGINT or SIGTERM.

    The signal closes the port. Requests in progress then have `settings.shutdown_timeout` seconds
    to finish. Call this on the main thread.

    Parameters
    ----------
    settings : Settings
        Where to listen, what to serve, and the limits.

    Raises
    ------
    thadmm.ThadmmError
        If the port is taken, or a model, calibration or certificate cannot be used.

    Examples
    --------
    >>> from thadmm_service import Settings, serve
    >>> serve(Settings(default_model="ula9"))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    thadmm.errors.InputError: --default-model: unknown model 'ula9'; the loaded models are ...
    """
    # uvicorn raises the signal again once it has shut down; that is a clean end, not a kill.
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        _check_address(settings)
        _check_tls(settings)
        # Also with several workers: a bad model must stop the start, and the kernels compile once.
        app = worker_app(settings)
        _say(app.state.service.registry.summary())
        internals = _internals()
        options = _uvicorn_options(settings, internals)
        with suppress(KeyboardInterrupt):
            if settings.workers == 1:
                uvicorn.Server(uvicorn.Config(app, **options)).run()
            else:
                with tempfile.TemporaryDirectory(prefix="thadmm-metrics-") as folder:
                    os.environ.update(settings.as_environment() | {SHARED_FOLDER: folder})
                    factory = f"{__name__}:worker_app"
                    if internals:
                        config = uvicorn.Config(factory, factory=True, **options)
                        internals.Workers(config, sockets=[config.bind_socket()]).run()
                    else:
                        uvicorn.run(factory, factory=True, **options)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _uvicorn_options(settings: Settings, internals: ModuleType | None) -> dict[str, Any]:
    return {
        # Of uvicorn's own two parsers, only h11 keeps the body of a request that offers HTTP/2.
        "http": partial(internals.Connection, settings) if internals else "h11",
        "host": settings.host,
        "port": settings.port,
        "workers": settings.workers,
        "ssl_certfile": settings.tls_cert,
        "ssl_keyfile": settings.tls_key,
        "access_log": settings.access_log,
        "proxy_headers": False,
        "server_header": False,
        "ws": "none",
        "timeout_keep_alive": 75,  # Longer than a proxy's usual 60 s, so that the proxy closes first.
        "timeout_graceful_shutdown": math.ceil(settings.shutdown_timeout) + _GRACE_SECONDS,
    }


def _internals() -> ModuleType | None:
    """The module that builds on uvicorn's private parts, if this release of uvicorn has them."""
    try:
        return importlib.import_module("thadmm_service.connections")
    except ImportError as error:
        _say(
            f"Using uvicorn's plain server, which is slower and sets no time limit on a request's "
            f"headers ({error}); install the uvicorn of thadmm's constraints.txt."
        )
        return None


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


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
