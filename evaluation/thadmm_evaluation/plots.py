"""Figures of reports. Importing this module needs the `plot` extra."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from thadmm import InputError
from thadmm.support.atomic import atomic_writer
from thadmm_evaluation.report import Report, Table

rcParams["text.parse_math"] = False  # A model's or a file's name is text, dollar signs and all.

_FOUND_AGAINST_TIME = {"xlabel": "Microseconds per snapshot in a batch", "ylabel": "Share found"}


def check_path(path: Path) -> str:
    """The image format that the name asks for."""
    kind = path.suffix.removeprefix(".").lower()
    if kind not in ("png", "svg", "pdf", "eps", "jpg", "jpeg", "webp"):
        raise InputError(f"cannot tell an image format from '{path}'; end it in .png, .svg or .pdf")
    return kind


def save(figure: Figure, path: Path) -> None:
    """Write the figure atomically."""
    kind = check_path(path)
    with atomic_writer(path) as stream:
        figure.savefig(stream, format=kind, dpi=100)


def _panels(rows: int, columns: int, height: float = 3.6, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(9, 4.3 * columns), height * rows + 0.6), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for axis in axes:
        axis.grid(alpha=0.3)
    return figure, axes


def _style(index: int) -> dict[str, Any]:
    first = index == 0
    return {
        "color": f"C{index}",
        "marker": "os^vD<>px*"[index % 10],
        "ms": 4,
        "lw": 2.6 if first else 1.2,
        "zorder": 3 + first,
    }


def _curves(axis: Any, curves: Mapping[str, Any], log: str = "", **texts: Any) -> None:
    """Each label's (x, y). `log` names the logarithmic axes, and `texts` go to `Axes.set`."""
    for index, (label, (x, y)) in enumerate(curves.items()):
        axis.plot(x, y, label=label, **_style(index))
    axis.set(**texts)
    for which in log:
        _log_scale(axis, which)


def _lines(axis: Any, table: Table, title: str, quantity: str, log: str = "") -> None:
    curves = {label: (table.columns, values) for label, values in table.rows.items()}
    _curves(axis, curves, log, title=title, xlabel=table.heading, ylabel=quantity)


def _log_scale(axis: Any, which: str) -> None:
    axis.set(**{f"{which}scale": "log"})
    ticks = getattr(axis, f"{which}axis")
    ticks.set_major_formatter("{x:g}")
    ticks.set_minor_formatter("")
    decades = np.ptp(np.log10(ticks.get_view_interval()))
    if decades < 2:
        ticks.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades > 0.8 else MaxNLocator(6))


def with_legend(figure: Figure) -> Figure:
    """With the first panel's legend under all of them."""
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    return figure


def comparison_figures(report: Report) -> dict[str, Figure]:
    """The headline, and everything else."""
    tables = report.tables
    found = "Share found at 0.1 ghosts per snapshot"
    mixed = f"1 to {tables['crowding'].columns[-1]} targets"
    headline, (crowding, cost) = _panels(1, 2)
    _, scenes, _ = tables["crowding"].title.split(", ", 2)
    title = f"{scenes[0].upper()}{scenes[1:]}, noise power given"
    _lines(crowding, tables["crowding"], title, "Share found")
    crowding.set_xticks(tables["crowding"].columns)
    summary = tables["headline"]
    for index, label in enumerate(tables["crowding"].rows):
        share, _, microseconds, *_ = summary.rows[label]
        cost.plot(microseconds, share, **_style(index) | {"ms": 9})
    cost.set(title=summary.columns[0].partition(":")[0], **_FOUND_AGAINST_TIME)
    _log_scale(cost, "x")

    details, (snr, curves, resolution, rmse) = _panels(2, 2)
    _lines(snr, tables["snr"], mixed, found)
    for index, points in enumerate(report.data["curves_at_15_db"].values()):
        ghosts, share = np.transpose([(p["ghosts"], p["found"]) for p in points])
        curves.plot(ghosts, share, **_style(index) | {"marker": ""})
    curves.set(
        title=f"{mixed} at 15 dB", xlabel="Ghosts per snapshot", ylabel="Share found", xlim=(0, 0.4)
    )
    _lines(resolution, tables["resolution"], "An equal pair at 20 dB", "Share with both found")
    _lines(rmse, tables["rmse"], "One target", "RMS error over the Cramér-Rao bound", log="y")
    return {"headline": with_legend(headline), "details": with_legend(details)}


def starts_figures(report: Report) -> dict[str, Figure]:
    """Found against time, for each start of the fit."""
    curves = report.data["curves"]
    figure, axes = _panels(1, len(curves))
    for axis, (count, starts) in zip(axes, curves.items(), strict=True):
        title = f"{count} targets, from 0 to {report.data['restarts'][-1]} restarts"
        lines = {f"{label} + fit": np.transpose(points) for label, points in starts.items()}
        _curves(axis, lines, "x", title=title, **_FOUND_AGAINST_TIME)
    return {"curves": with_legend(figure)}


def paper_figures(report: Report) -> dict[str, Figure]:
    """The paper's metrics, spectra and losses."""
    metrics, axes = _panels(2, 2)
    for axis, name in zip(axes, ["detection", "nmse_db", "rmse_deg", "ghosts"], strict=True):
        _lines(axis, report.tables[name], "", report.tables[name].title)
    axes[1].set_ylim(top=min(4, axes[1].get_ylim()[1]))  # The beamformer's is far above.
    figures = {"metrics": with_legend(metrics)}

    examples = report.data["examples"]
    labels = list(report.tables["detection"].rows)
    as_in_paper = [label for label in labels if label in ("THADMM-Net", "TLISTA", "THLISTA")]
    shown = as_in_paper or labels[-3:]
    figures["spectra"], axes = _panels(len(shown), 2, 1.9, sharex=True, sharey=True)
    for row, label in enumerate(shown):
        for axis, (level, example) in zip(axes[2 * row :], examples.items(), strict=False):
            spectrum = example["spectra"][label]
            axis.plot(
                np.arange(len(spectrum)) / len(spectrum) - 0.5, spectrum, f"C{labels.index(label)}"
            )
            axis.plot(*np.transpose(example["targets"]), "kx")
            axis.set_title(f"{label}, {level}", fontsize=10)
    figures["spectra"].supxlabel(
        "Spatial frequency f, positive to the radar's right; crosses mark the targets", fontsize=10
    )
    figures["spectra"].supylabel("Magnitude", fontsize=10)

    if losses := report.data["losses"]:
        figure, axes = _panels(1, 2, sharey=True)
        for axis, name in zip(axes, ["training", "validation"], strict=True):
            for label, history in losses.items():
                values = [epoch[f"{name}_db"] for epoch in history]
                axis.plot(
                    range(1, len(values) + 1), values, label=label, **_style(labels.index(label))
                )
            axis.set(title=f"{name.title()} loss", xlabel="Epoch", ylabel="NMSE (dB)")
        figures["losses"] = with_legend(figure)
    return figures


def bench_figures(report: Report) -> dict[str, Figure]:
    """Throughput against batch size, or a service's latency by percentile."""
    figure, (axis,) = _panels(1, 1)
    data, title = report.data, report.settings["model"]
    _curves(axis, data["curves"], data["logarithmic"], title=title, **data["axes"])
    return {"bench": with_legend(figure)}


FIGURES: dict[str, Callable[[Report], dict[str, Figure]]] = {
    "comparison": comparison_figures,
    "paper": paper_figures,
    "starts": starts_figures,
}
