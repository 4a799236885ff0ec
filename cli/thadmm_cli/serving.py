"""`thadmm serve` and `thadmm models`."""

import json
import os
import signal
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from thadmm_cli.command import option, with_flags
from thadmm_cli.console import note, print_table
from thadmm_cli.outputs import check_outputs, check_plot


def _setting(kind: Any, text: str, default: str | bool = False) -> Any:
    """A flag that is None unless given, so that its variable or the service's default applies."""
    return kind, Option(None, help=text, show_default=default)


_SETTINGS = {
    "host": _setting(str, "Address to listen on.", "127.0.0.1"),
    "port": _setting(int, "Port to listen on.", "8000"),
    "workers": _setting(int, "Processes; one per core serves the most requests.", "1"),
    "model": _setting(list[str], "Also serve this file: mine.onnx as 'mine'. Repeatable."),
    "default_model": _setting(str, "For requests that name none.", "sla20"),
    "calibration": _setting(list[str], "MODEL=FILE, or FILE for all that it fits. Repeatable."),
    "api_key": _setting(str, "Require this key; THADMM_API_KEY keeps it out of ps."),
    "cors_origin": _setting(list[str], "Let web pages from this origin call. Repeatable."),
    "tls_cert": _setting(Path, "Serve HTTPS with this PEM certificate."),
    "tls_key": _setting(Path, "Its private key."),
    "max_body_bytes": _setting(int, "Largest body, in bytes.", "16 MiB"),
    "max_batch": _setting(int, "Most snapshots in a batch.", "65536"),
    "max_backlog": _setting(int, "Most single requests waiting.", "256"),
    "max_batches": _setting(int, "Most batches in progress.", "8"),
    "upload_timeout": _setting(float, "Seconds to send headers or a body, or read a reply.", "30"),
    "access_log": _setting(bool, "Log each request.", "off"),
    "shutdown_timeout": _setting(float, "Seconds for requests to finish after SIGTERM.", "10"),
    "open_metrics": _setting(bool, "Let /metrics be read without the API key.", "off"),
    "engine": _setting(str, "What runs the networks: auto, fused or onnxruntime.", "auto"),
}


@with_flags(_SETTINGS)
def serve(**flags: Any) -> None:
    """Serve the models over HTTP. Each flag is also a variable, such as THADMM_PORT.

    Examples:
      thadmm serve --port 8000 --default-model ula8
      thadmm serve --calibration iwr6843isk=gains.json
      thadmm serve --cors-origin http://localhost:3000
    """
    # As process 1 of a container, a SIGTERM during the imports would otherwise be ignored.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    from thadmm_service import Settings
    from thadmm_service import serve as run

    run(Settings.from_flags(**flags))


def models(
    names: Annotated[
        list[str] | None,
        typer.Argument(help="Names or .onnx files; by default the shipped models."),
    ] = None,
    as_json: bool = option("--json", "One JSON object per model, with its positions."),
    plot: Path | None = option(
        "--plot IMAGE", "Draw the antennas to this .png, .svg or .pdf; needs the plot extra."
    ),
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

    check_plot(plot)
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
        also = f" (also {', '.join(aliases)})" if aliases else ""
        print(f"  {entry['name']}{also}: {entry['layout']}")
