"""The picture of a capture. Importing this module needs the `plot` extra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from thadmm_radar.mount import rotation
from thadmm_radar.points import Points
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.profiles.profile import Profile

_SHOWN_DB = 60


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
    top = max(10.0, float(decibels.max()))
    image = axis.imshow(
        decibels,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(*speeds, *ranges),
        vmin=max(0, top - _SHOWN_DB),
        vmax=top,
    )
    folded = (points.velocity_mps - speeds[0]) % np.ptp(speeds) + speeds[0]
    axis.scatter(folded, points.range_m, 90, facecolors="none", edgecolors="w", linewidths=0.7)
    axis.set(
        xlabel="Velocity within the Doppler span (m/s); positive is away",
        ylabel="Range (m)",
        xlim=speeds,
        ylim=ranges,
    )
    axis.figure.colorbar(image, label="Power over the median (dB)")


def _draw_from_above(axis: Any, frames: Sequence[Points]) -> None:
    x, y, speeds = (
        np.concatenate([getattr(points, name) for points in frames])
        for name in ("x_m", "y_m", "velocity_mps")
    )
    speeds = np.nan_to_num(speeds)
    mount = frames[0].mount or (0.0,) * 6
    reach = 1.1 * np.hypot(x - mount[0], y - mount[1]).max(initial=1)
    fastest = np.abs(speeds).max(initial=0.5)
    dots = axis.scatter(
        y,
        x,
        float(np.clip(6000 / max(len(x), 1), 6, 50)),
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
    axis.grid(alpha=0.3)
    axis.figure.colorbar(dots, label="Velocity away from the radar (m/s)")
