"""Pictures of an estimate and of a calibration. Importing this module needs the `plot` extra."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from thadmm import Calibration, Estimate, Estimator, Frame
from thadmm.estimation.options import Options

_TARGETS = {
    "fmt": "o",
    "color": "C3",
    "mfc": "none",
    "capsize": 4,
    "zorder": 4,
    "label": "Targets, ±2 std",
}
_MAP_RANGE_DB = 30


def spectrum_figure(
    model: Estimator, snapshots: NDArray[Any], frame: Frame, options: Options
) -> Figure:
    """One row per snapshot, with the beamformer's and the network's spectra and the targets."""
    count, plain = len(snapshots), replace(options, noise_power=None)
    height = 3.6 if count == 1 else 2.9 if model.planar else 2.2
    figure = Figure(figsize=(10 if model.planar else 9, height * count + 0.6), layout="constrained")
    rows = figure.subplots(count, 1 + model.planar, squeeze=False, sharex=True, sharey=True)
    spectra = zip(
        model.beamformer(snapshots, plain), model.spectrum_with(snapshots, plain), strict=True
    )
    angles, elevations = model.bin_angles(options)
    for row, (axes, found, pair) in enumerate(zip(rows, frame, spectra, strict=True)):
        parts = [np.abs(x) for x in (*pair, found.amplitudes)]
        peak = np.concatenate(parts).max() or 1
        beam, network, targets = (20 * np.log10(np.maximum(x / peak, 1e-3)) for x in parts)
        title = f"Snapshot {row} on {model.name}"
        if found.status != "ok":
            title += f" ({found.status})"
        if elevations is None:
            _draw_line(axes[0], angles, (beam, network, targets), found)
            axes[0].set_title(title)
            continue
        for axis, name, levels in zip(
            axes, ["beamformer", "network"], [beam, network], strict=True
        ):
            shape = model.grid.shape
            image = _draw_map(axis, angles.reshape(shape), elevations.reshape(shape), levels)
            _mark(axis, found)
            axis.set_title(f"{title}: {name}", fontsize=11)
        axes[0].set_ylabel("Elevation (degrees)")
    for axis in rows[-1]:
        axis.set_xlabel(f"{'Azimuth' if model.planar else 'Angle from straight ahead'} (degrees)")
    if model.planar:
        figure.colorbar(image, ax=rows, label="Level (dB)", aspect=20 * count**0.7)
    handles, labels = rows[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def gains_figure(calibration: Calibration) -> Figure:
    """Each live channel's gain and phase, with a band over each dead one."""
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    live = np.delete(np.arange(calibration.array.size), calibration.dead_channels)
    gains = calibration.gains[live]
    parts = {
        "Gain (dB)": 20 * np.log10(np.abs(gains)),
        "Phase (degrees)": np.angle(gains, deg=True),
    }
    axes = figure.subplots(2, sharex=True)
    for axis, (label, values) in zip(axes, parts.items(), strict=True):
        axis.stem(live, values, basefmt="none")
        axis.axhline(0, color="0.5", lw=0.8)
        axis.set_ylabel(label)
        axis.grid(axis="y", alpha=0.3)
        for channel in calibration.dead_channels:
            axis.axvspan(channel - 0.5, channel + 0.5, color="C3", alpha=0.2, lw=0)
    dead = "; the shaded ones are dead" if calibration.dead_channels else ""
    axes[0].set_title(f"What each channel is divided by{dead}")
    axes[1].set(xlabel="Channel", xlim=(-0.5, calibration.array.size - 0.5))
    axes[1].xaxis.set_major_locator(MaxNLocator(16, integer=True))
    return figure


def _draw_line(
    axis: Any, angles: NDArray[Any], levels: tuple[NDArray[Any], ...], found: Estimate
) -> None:
    beam, network, targets = levels
    axis.grid(alpha=0.3)
    axis.fill_between(angles, -60, beam, color="0.8", label="Beamformer")
    axis.plot(angles, network, label="Network")
    axis.errorbar(found.angles_deg, targets, xerr=2 * np.nan_to_num(found.std_deg), **_TARGETS)
    for k, (angle, level) in enumerate(sorted(zip(found.angles_deg, targets, strict=True))):
        _label(axis, f"{angle:.1f}°", (angle, level), 13 + 11 * (k % 2))
    axis.set(xlim=(-90, 90), ylim=(-40, 14), ylabel="Level (dB)", xticks=range(-90, 91, 15))


def _draw_map(
    axis: Any, azimuths: NDArray[Any], elevations: NDArray[Any], levels: NDArray[Any]
) -> Any:
    """The bins are evenly spaced in direction cosines, so each pixel looks its level up."""
    from scipy.ndimage import map_coordinates

    def cosines(azimuth: NDArray[Any], elevation: NDArray[Any]) -> list[NDArray[Any]]:
        azimuth, elevation = np.radians(azimuth), np.radians(elevation)
        return [np.sin(elevation), np.cos(elevation) * np.sin(azimuth)]

    # Straight ahead is the middle bin, and its neighbours give the steps with their signs.
    row, column = (length // 2 for length in azimuths.shape)
    up, left = cosines(azimuths, elevations)
    steps = up[row + 1, column], left[row, column + 1]
    pixels = cosines(*np.meshgrid(np.linspace(-90, 90, 541), np.linspace(-90, 90, 361)))
    places = [
        middle + x / step for middle, x, step in zip((row, column), pixels, steps, strict=True)
    ]
    image = map_coordinates(levels.reshape(azimuths.shape), places, order=1, mode="nearest")
    outside = (np.abs(places[0] - row) > row + 1e-6) | (np.abs(places[1] - column) > column + 1e-6)
    axis.set(xticks=range(-90, 91, 30), yticks=range(-90, 91, 30), facecolor="0.9")
    return axis.imshow(
        np.ma.array(image, mask=outside),
        extent=(-90, 90, -90, 90),
        origin="lower",
        aspect="auto",
        cmap="Blues",
        vmin=-_MAP_RANGE_DB,
        vmax=0,
    )


def _mark(axis: Any, found: Estimate) -> None:
    """A target whose elevation was not measured is a vertical line."""
    assert found.elevations_deg is not None and found.elevation_std_deg is not None
    bars = 2 * np.nan_to_num([found.std_deg, found.elevation_std_deg])
    axis.errorbar(found.angles_deg, found.elevations_deg, xerr=bars[0], yerr=bars[1], **_TARGETS)
    for azimuth, elevation in zip(found.angles_deg, found.elevations_deg, strict=True):
        if np.isnan(elevation):
            axis.axvline(azimuth, color=_TARGETS["color"], lw=1)
            _label(axis, f"{azimuth:.1f}°", (azimuth, 0), 0)
        else:
            _label(axis, f"{azimuth:.1f}°, {elevation:.1f}°", (azimuth, elevation), 13)
    axis.set(xlim=(-90, 90), ylim=(-90, 90))


def _label(axis: Any, text: str, place: tuple[float, float], points_above: float) -> None:
    box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8, "lw": 0}
    axis.annotate(
        text,
        place,
        (0, points_above),
        textcoords="offset points",
        ha="center",
        fontsize=9,
        bbox=box,
    )
