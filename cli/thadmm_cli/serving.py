"""`thadmm serve` and `thadmm models`."""

import json
import os
import signal
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from thadmm_cli.console import print_table


def serve(
    context: typer.Context,
    host: Annotated[
        str | None, Option(help="Address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, Option(help="Port to listen on.", show_default="8000")] = None,
    workers: Annotated[int | None, Option(help="Processes.", show_default="1")] = None,
    model: Annotated[
        list[str] | None,
        Option(
            help="An .onnx file to serve under its stem, beside the shipped models. Repeatable."
        ),
    ] = None,
    default_model: Annotated[
        str | None, Option(help="For requests that name none.", show_default="sla20")
    ] = None,
    calibration: Annotated[
        list[str] | None, Option(help="MODEL=FILE, or FILE for each model of its size. Repeatable.")
    ] = None,
    api_key: Annotated[
        str | None, Option(help="Require this key; THADMM_API_KEY keeps it out of ps.")
    ] = None,
    tls_cert: Annotated[Path | None, Option(help="Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its private key.")] = None,
    max_body_bytes: Annotated[
        int | None, Option(help="Largest body.", show_default="16 MiB")
    ] = None,
    max_batch: Annotated[
        int | None, Option(help="Most snapshots in a batch.", show_default="65536")
    ] = None,
    max_backlog: Annotated[
        int | None, Option(help="Most single requests waiting.", show_default="256")
    ] = None,
    max_batches: Annotated[
        int | None, Option(help="Most batches in progress.", show_default="8")
    ] = None,
    upload_timeout: Annotated[
        float | None,
        Option(
            help="Seconds for headers or a body to arrive, or a reply to be read.",
            show_default="30",
        ),
    ] = None,
    access_log: Annotated[bool | None, Option(help="Log each request.", show_default="off")] = None,
    shutdown_timeout: Annotated[
        float | None,
        Option(help="Seconds for requests to finish after SIGTERM.", show_default="10"),
    ] = None,
    open_metrics: Annotated[
        bool | None, Option(help="Let /metrics be read without the API key.", show_default="off")
    ] = None,
) -> None:
    """Serve the models over HTTP. Each flag is also a variable, such as THADMM_PORT.

    Example: thadmm serve --port 8000 --default-model ula8
    """
    # As process 1 of a container, a SIGTERM during the imports would otherwise be ignored.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    from thadmm_service import Settings
    from thadmm_service import serve as run

    run(Settings.from_flags(**context.params))


def models(
    names: Annotated[
        list[str] | None,
        typer.Argument(help="Names or .onnx files; by default the shipped models."),
    ] = None,
    as_json: Annotated[
        bool, Option("--json", help="One JSON object per model, with its positions.")
    ] = False,
) -> None:
    """List models with their arrays, resolution and field of view."""
    from thadmm import SHIPPED_MODELS, Estimator

    entries = [Estimator.load(name).info() for name in names or SHIPPED_MODELS]
    if as_json:
        print(*map(json.dumps, entries), sep="\n")
    else:
        print_models(entries)


def print_models(entries: list[dict[str, Any]]) -> None:
    """The table of `Estimator.info` entries."""
    header = [
        "model",
        "elements",
        "spacing",
        "resolution",
        "field of view",
        "max targets",
        "layers",
        "bins",
    ]
    rows = [
        [
            entry["name"],
            str(entry["elements"]),
            f"{entry['spacing']:g}",
            f"{entry['resolution_deg']:.2f} deg",
            "{:.1f} to {:.1f} deg".format(*entry["fov_deg"]),
            *(str(entry[name]) for name in ("max_targets", "layers", "grid_size")),
        ]
        for entry in entries
    ]
    print_table([header, *rows])
