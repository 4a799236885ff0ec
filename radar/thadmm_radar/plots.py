"""Pictures of points and of maps. Importing this module needs the `plot` extra."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from thadmm_radar.maps import Map, alike
from thadmm_radar.mount import rotation
from thadmm_radar.points import Points
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.profiles.profile import Profile

__all__ = ["cloud_figure", "map_figure"]

# About the picture's width in pixels. More frames than this share a column.
_MOST_COLUMNS = 1024
# Below the strongest cell. Chosen by eye: a beam's side lobes fill a range-azimuth map further down.
_SHOWN_DB = {"range-azimuth": 40, "range-doppler": 60, "doppler-time": 60}
_RANGE, _VELOCITY = "Range (m)", "Velocity (m/s); positive is away"


def cloud_figure(
    profile: Profile,
    spectra: RangeDoppler,
    frames: Sequence[Points],
    first: int = 0,
    *,
    last: int | None = None,
) -> Figure:
    """The range-Doppler map of frame `first`, beside the points of `frames`, which begin with it.

    Parameters
    ----------
    profile : Profile
    spectra : RangeDoppler
    frames : sequence of Points
        One or more.
    first : int, default 0
        The frame's number, for the titles.
    last : int, optional
        The number of the last of `frames`, if the map is of that one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure = Figure(figsize=(12.5, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3], gridspec_kw={"wspace": 0.08})
    _draw_map(left, profile, spectra, frames[0 if last is None else -1])
    left.set_title(f"Range and Doppler, frame {first if last is None else last}")
    _draw_from_above(right, frames)
    which = (
        f"frames {first} to {last or first + len(frames) - 1}"
        if len(frames) > 1
        else f"frame {first}"
    )
    right.set_title(f"{sum(map(len, frames)):,} points from above, {which}")
    return figure


def _draw_map(axis: Any, profile: Profile, spectra: RangeDoppler, points: Points) -> None:
    loops, bins = spectra.power.shape
    power = np.fft.fftshift(spectra.power, axes=0).T.astype(np.float64) + 1e-300
    decibels = 10 * np.log10(power / np.median(power))
    speeds = (np.array([0, loops]) - loops // 2 - 0.5) * profile.velocity_bin_mps
    ranges = (np.array([0, bins]) - 0.5) * profile.range_bin_m - profile.range_bias_m
    image = axis.imshow(
        decibels,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(*speeds, *ranges),
        norm=_colours(decibels, "range-doppler"),
    )
    folded = (points.velocity_mps - speeds[0]) % np.ptp(speeds) + speeds[0]
    axis.scatter(folded, points.range_m, 90, facecolors="none", edgecolors="w", linewidths=0.7)
    axis.set(
        xlabel="Velocity within the Doppler span (m/s); positive is away",
        ylabel=_RANGE,
        xlim=speeds,
        ylim=ranges,
    )
    axis.figure.colorbar(image, label="Power over the median (dB)")


def _draw_from_above(axis: Any, frames: Sequence[Points]) -> None:
    x, y, speeds, status = (
        np.concatenate([getattr(points, name) for points in frames])
        for name in ("x_m", "y_m", "velocity_mps", "status")
    )
    speeds = np.nan_to_num(speeds)
    mount = frames[0].mount or (0.0,) * 6
    reach = 1.1 * np.hypot(x - mount[0], y - mount[1]).max(initial=1)
    fastest = np.abs(speeds).max(initial=0.5)
    dots = axis.scatter(
        y,
        x,
        np.clip(12_000 / max(len(x), 1), 12, 50) * np.where(status == "ok", 1, 0.2),
        speeds,
        cmap="coolwarm",
        vmin=-fastest,
        vmax=fastest,
        edgecolors="0.2",
        linewidths=0.4,
        zorder=3,
    )
    # The picture holds the points, the radar, the carrier's origin, and the end of the boresight.
    far_x, far_y = mount[:2] + reach * rotation(mount).as_matrix()[:2, 0]
    axis.plot(mount[1], mount[0], "k", marker=(3, 0, mount[5]), markersize=11)
    axis.plot([mount[1], far_y], [mount[0], far_x], "k:", linewidth=0.8)
    x, y = np.r_[x, 0, mount[0], far_x], np.r_[y, 0, mount[1], far_y]
    side, margin = max(0.7 * reach, 1.1 * np.abs(y).max()), 0.04 * reach
    # y grows to the left, so that the picture is the scene as it lies in front of the radar.
    axis.set(xlim=(side, -side), ylim=(x.min() - margin, x.max() + margin), aspect="equal")
    axis.set(xlabel="y (m); y and azimuth are positive to the left", ylabel="x, ahead (m)")
    if frames[0].mount:
        axis.set(xlabel="y, to the carrier's left (m)", ylabel="x, ahead of the carrier (m)")
    if (status != "ok").any():
        axis.text(0.02, 0.96, "Small dots: status not ok", transform=axis.transAxes)
    axis.grid(alpha=0.3)
    axis.figure.colorbar(dots, label="Velocity away from the radar (m/s)")


def map_figure(maps: Iterable[Map]) -> Figure:
    """The mean power of `maps` of one kind, or for "doppler-time" each in turn, in level memory."""
    first, last, times, power_db = _averaged(maps)
    which = f"frames {first.frame} to {last.frame}" if last is not first else f"frame {last.frame}"
    figure = Figure(
        figsize=(12.5 if first.kind == "range-azimuth" else 9, 5.2), layout="constrained"
    )
    style: dict[str, Any] = {"norm": _colours(power_db, first.kind), "rasterized": True}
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


def _colours(power_db: Any, kind: str) -> Normalize:
    """Down from the strongest cell, as far as the noise at 0 dB. Noise alone stays dark."""
    top = max(10.0, float(power_db.max()))
    return Normalize(max(0, top - _SHOWN_DB[kind]), top)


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
