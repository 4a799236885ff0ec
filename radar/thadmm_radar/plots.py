"""Pictures of points and of maps. Importing this module needs the `plot` extra."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from thadmm_radar.maps import Map, alike
from thadmm_radar.outputs.plots import cloud_figure

__all__ = ["cloud_figure", "map_figure"]

# About the picture's width in pixels. More frames than this share a column.
_MOST_COLUMNS = 1024
# Below the strongest cell. Chosen by eye: a beam's side lobes fill a range-azimuth map further down.
_SHOWN_DB = {"range-azimuth": 40, "range-doppler": 60, "doppler-time": 60}
_RANGE, _VELOCITY = "Range (m)", "Velocity (m/s); positive is away"


def map_figure(maps: Iterable[Map]) -> Figure:
    """The mean power of `maps` of one kind, or for "doppler-time" each in turn, in level memory."""
    first, last, times, power_db = _averaged(maps)
    which = f"frames {first.frame} to {last.frame}" if last is not first else f"frame {last.frame}"
    figure = Figure(
        figsize=(12.5 if first.kind == "range-azimuth" else 9, 5.2), layout="constrained"
    )
    top = max(10.0, float(power_db.max()))
    style: dict[str, Any] = {
        "vmin": max(0, top - _SHOWN_DB[first.kind]),
        "vmax": top,
        "rasterized": True,
    }
    if first.kind == "range-azimuth":
        axis, above = figure.subplots(1, 2, width_ratios=[2, 3])
        azimuths, ranges = _edges(first.azimuth_deg), _edges(first.range_m)
        image = axis.pcolormesh(azimuths, ranges, power_db[0], **style)
        axis.set(xlabel="Azimuth (degrees); positive is to the left", ylabel=_RANGE, xlim=(90, -90))
        places = np.outer(ranges, np.exp(1j * np.radians(azimuths)))
        above.pcolormesh(places.imag, places.real, power_db[0], **style)
        above.set(xlabel="y, to the left (m)", ylabel="x, ahead (m)", aspect="equal")
        above.set(xlim=(ranges[-1], -ranges[-1]), title="The same from above")
    elif first.kind == "range-doppler":
        axis = figure.subplots()
        edges = _edges(first.velocity_mps), _edges(first.range_m)
        image = axis.pcolormesh(*edges, power_db[0], **style)
        axis.set(xlabel=_VELOCITY, ylabel=_RANGE)
    else:
        axis = figure.subplots()
        image = axis.pcolormesh(_edges(times), _edges(first.velocity_mps), power_db.T, **style)
        axis.set(xlabel="Time (s)", ylabel=_VELOCITY)
        if np.isnan(first.time_s):
            axis.set_xlabel("Frame")
            axis.locator_params("x", integer=True, min_n_ticks=1)
    mean = "mean of " * (last is not first and first.kind != "doppler-time")
    axis.set_title(f"{first.kind.capitalize().replace('-dop', '-Dop')} map, {mean}{which}")
    figure.colorbar(image, ax=figure.axes, label="Power over the noise (dB)")
    return figure


def _averaged(maps: Iterable[Map]) -> tuple[Map, Map, Any, Any]:
    """The first and last map, and the mean times and powers of groups of neighbouring frames."""
    groups, size = list[Any](), 1  # Each sums its frames' count, times and powers.
    first = next(maps := alike(maps))
    for last in chain([first], maps):
        time = last.frame if np.isnan(first.time_s) else last.time_s
        sums = np.r_[1, time, 10 ** (last.power_db.ravel().astype(np.float64) / 10)]
        if groups and (groups[-1][0] < size or first.kind != "doppler-time"):
            groups[-1] += sums
            continue
        if len(groups) == _MOST_COLUMNS:
            groups, size = list(np.add(groups[::2], groups[1::2])), 2 * size
        groups.append(sums)
    means = np.array([group[1:] / group[0] for group in groups])
    return first, last, means[:, 0], 10 * np.log10(means[:, 1:]).reshape(-1, *first.power_db.shape)


def _edges(centres: Any) -> Any:
    """Half way between the centres. A lone one gets a width of 0.1."""
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.05])
    return np.r_[centres[0] - halves[0], centres + np.r_[halves, halves[-1]][: len(centres)]]
