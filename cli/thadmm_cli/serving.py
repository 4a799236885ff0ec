"""`thadmm serve` and `thadmm models`."""

import json
import os
import signal
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from thadmm_cli.console import note, print_table
from thadmm_cli.outputs import check_outputs


def serve(
    context: typer.Context,
    host: Annotated[
        str | None, Option(help="Address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, Option(help="Port to listen on.", show_default="8000")] = None,
    workers: Annotated[
        int | None, Option(help="Processes; one per core serves most.", show_default="1")
    ] = None,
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
        list[str] | None,
        Option(help="MODEL=FILE, or FILE for the models that it fits. Repeatable."),
    ] = None,
    api_key: Annotated[
        str | None, Option(help="Require this key; THADMM_API_KEY keeps it out of ps.")
    ] = None,
    tls_cert: Annotated[Path | None, Option(help="Serve HTTPS with this PEM certificate.")] = None,
    tls_key: Annotated[Path | None, Option(help="Its private key.")] = None,
    max_body_bytes: Annotated[
        int | None, Option(help="Largest body, in bytes.", show_default="16 MiB")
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
    engine: Annotated[
        str | None,
        Option(help="What runs the networks: auto, fused or onnxruntime.", show_default="auto"),
    ] = None,
    cors_origin: Annotated[
        list[str] | None,
        Option(help="Let pages from this origin, such as http://localhost:3000, call. Repeatable."),
    ] = None,
) -> None:
    """Serve the models over HTTP. Each flag is also a variable, such as THADMM_PORT.

    Examples:
      thadmm serve --port 8000 --default-model ula8
      thadmm serve --calibration iwr6843isk=gains.json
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
    plot: Annotated[
        Path | None,
        Option(help="Draw the antennas to this .png, .svg or .pdf; needs the plot extra."),
    ] = None,
) -> None:
    """List models with their channels, field of view and resolution.

    Angles are in degrees, and the resolution is one beam width, straight ahead. The spacing is in
    wavelengths per unit of position.

    Examples:
      thadmm models
      thadmm models iwr6843isk --plot antennas.png
    """
    from thadmm import SHIPPED_MODELS, Estimator
    from thadmm.models.catalogue import ALIASES, SHIPPED_LAYOUTS
    from thadmm.support.extras import require

    if plot:
        require("matplotlib", "--plot")
        check_outputs(names or [], other=[plot])
    # Only the JSON names the engine, and to check the fused one can mean compiling it.
    chosen = names or list(SHIPPED_MODELS)
    loaded = [Estimator.load(name, engine="auto" if as_json else "onnxruntime") for name in chosen]
    if plot:
        from thadmm_evaluation import antennas, plots

        plots.save(antennas.antennas_figure({model.name: model.array for model in loaded}), plot)
        note(f"Wrote the antennas to {plot}")
    if as_json:
        print(*(json.dumps(model.info()) for model in loaded), sep="\n")
        return
    print_models(
        [
            model.info()
            | {"layout": SHIPPED_LAYOUTS.get(ALIASES.get(name, name), model.description.layout)}
            for name, model in zip(chosen, loaded, strict=True)
        ]
    )


def print_models(entries: list[dict[str, Any]]) -> None:
    """The table of `Estimator.info` entries, and a second for the planar models' elevation."""
    from thadmm.models.catalogue import ALIASES

    def angles(entry: dict[str, Any], which: str = "") -> list[str]:
        field = "{:.1f} to {:.1f} deg".format(*entry[f"{which}fov_deg"])
        return [f"{entry[f'{which}resolution_deg']:.2f} deg", field]

    header = "model", "elements", "spacing", "resolution", "field of view", "max targets"
    rows = [
        [
            entry["name"],
            str(entry["elements"]),
            f"{entry['spacing']:g}",
            *angles(entry),
            *(str(entry[name]) for name in ("max_targets", "layers", "grid_size")),
        ]
        for entry in entries
    ]
    print_table([[*header, "layers", "bins"], *rows])
    if planar := [entry for entry in entries if "elevation_fov_deg" in entry]:
        rows = [[entry["name"], *angles(entry, "elevation_")] for entry in planar]
        title = "In elevation (for these models, the angles above are azimuth):"
        print_table([["model", "resolution", "field of view"], *rows], title)
    print("\nResolution is one beam width. A lone target's angle is found far more finely.")
    if any(entry["elevation_resolution_deg"] >= 180 for entry in planar):
        print(
            "At 180 degrees one beam fills the view, so elevation alone separates no two targets."
        )
    if described := [entry for entry in entries if "layout" in entry]:
        print("\nThe channels, which --plot draws:")
    for entry in described:
        aliases = [alias for alias, name in ALIASES.items() if name == entry["name"]]
        also = f" (also {' and '.join(aliases)})" if aliases else ""
        print(f"  {entry['name']}{also}: {entry['layout']}")
