"""Pictures of an estimate and of a calibration. Importing this module needs the `plot` extra."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from thadmm import Calibration, Estimate, Estimator, Frame
from thadmm.estimation.options import Options
from thadmm_evaluation.labels import Label, place_labels
from thadmm_evaluation.plots import with_legend

_TARGETS = {
    "fmt": "o",
    "color": "C3",
    "mfc": "none",
    "capsize": 4,
    "zorder": 4,
    "label": "Targets, ±2 std",
}
_MAP_RANGE_DB = 30
_ANGLES = np.linspace(-90, 90, 1801)
# As the radar looks out: its left, where angles are positive, is on the left.
_ACROSS = 90, -90


def spectrum_figure(
    model: Estimator, snapshots: NDArray[Any], frame: Frame, options: Options
) -> Figure:
    """One row per snapshot, with the beamformer's and the network's spectra and the targets."""
    count, plain = len(snapshots), replace(options, noise_power=None)
    height = 3.6 if count == 1 else 2.9 if model.planar else 2.2
    figure = Figure(figsize=(10 if model.planar else 9, height * count + 0.6), layout="constrained")
    rows = figure.subplots(count, 1 + model.planar, squeeze=False, sharex=True, sharey=True)
    angles, elevations = model.bin_angles(options)
    networks, labels = model.spectrum_with(snapshots, plain), list[Label]()
    if model.planar:
        beams = model.beamformer(snapshots, plain)
    else:
        beams = _fine_beams(model, snapshots, plain)
        # The bins stop one short of the far edge, which is the first again.
        if model.grid.periods[0]:
            angles, networks = np.append(angles, -angles[0]), np.c_[networks, networks[:, 0]]
    spectra = zip(beams, networks, strict=True)
    for row, (axes, found, pair) in enumerate(zip(rows, frame, spectra, strict=True)):
        parts = [np.abs(x) for x in (*pair, found.amplitudes)]
        peak = np.concatenate(parts).max() or 1
        beam, network, targets = (20 * np.log10(np.maximum(x / peak, 1e-3)) for x in parts)
        title = f"Snapshot {row} on {model.name}"
        if found.status != "ok":
            title += f" ({found.status})"
        if elevations is None:
            labels += _draw_line(axes[0], angles, (beam, network, targets), found)
            axes[0].set_title(title)
            continue
        for axis, name, levels in zip(
            axes, ["beamformer", "network"], [beam, network], strict=True
        ):
            shape = model.grid.shape
            image = _draw_map(axis, angles.reshape(shape), elevations.reshape(shape), levels)
            labels += _mark(axis, found)
            axis.set_title(f"{title}: {name}", fontsize=11)
        axes[0].set_ylabel("Elevation (degrees, positive up)")
    for axis in rows[-1]:
        axis.set_xlabel(
            f"{'Azimuth' if model.planar else 'Angle'} (degrees, positive to the radar's left)"
        )
    if model.planar:
        figure.colorbar(image, ax=rows, label="Level (dB)", aspect=20 * count**0.7)
    place_labels(with_legend(figure), labels)
    return figure


def gains_figure(calibration: Calibration) -> Figure:
    """Each live channel's gain and phase, with a band over each dead one; and the error by angle."""
    checked = calibration.validation
    figure = Figure(figsize=(9, 7.2 if checked else 4.2), layout="constrained")
    rows = figure.add_gridspec(3, height_ratios=[1, 1, 1.6]) if checked else figure.add_gridspec(2)
    if checked:
        axis, order = figure.add_subplot(rows[2]), np.argsort(checked.angles_deg)
        style = "." if np.ptp(checked.elevations_deg) > 1 else ".-"
        for kind, errors_db in checked.errors_db.items():
            label = f"{kind} (saved)" if kind == calibration.response else kind
            axis.plot(checked.angles_deg[order], errors_db[order], style, label=label)
        axis.set(xlabel="Azimuth (degrees)", ylabel="False target (dB)", xlim=axis.get_xlim()[::-1])
        axis.set_title("What each kind of response leaves at a direction left out of its fit")
        axis.grid(alpha=0.3)
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    live = np.delete(np.arange(calibration.array.size), calibration.dead_channels)
    gains = calibration.gains[live]
    parts = {
        "Gain (dB)": 20 * np.log10(np.abs(gains)),
        "Phase (degrees)": np.angle(gains, deg=True),
    }
    axes = [top := figure.add_subplot(rows[0]), figure.add_subplot(rows[1], sharex=top)]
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


def _fine_beams(model: Estimator, snapshots: NDArray[Any], options: Options) -> NDArray[Any]:
    """A line's beamformer at `_ANGLES`: the grid's bins are far apart towards 90 degrees."""
    planned = model.fitter.plan(options)
    array = model.array.with_spacing(options.spacing or model.array.spacing)
    steering = array.steering(array.frequencies(-_ANGLES if options.mirror else _ANGLES))
    y = snapshots[:, planned.live] / planned.divisors[planned.live]
    return y @ steering[:, planned.live].conj().T / len(planned.live)


def _draw_line(
    axis: Any, angles: NDArray[Any], levels: tuple[NDArray[Any], ...], found: Estimate
) -> list[Label]:
    beam, network, targets = levels
    axis.grid(alpha=0.3)
    axis.fill_between(_ANGLES, -60, beam, color="0.8", label="Beamformer")
    axis.plot(angles, network, label="Network")
    bars = 2 * np.nan_to_num(found.std_deg)
    axis.errorbar(found.angles_deg, targets, xerr=bars, **_TARGETS)
    axis.plot(_ANGLES, beam, color="0.8", lw=0.5, zorder=1)  # Labels keep clear of lines.
    axis.set(xlim=_ACROSS, ylim=(-40, 14), ylabel="Level (dB)", xticks=range(-90, 91, 15))
    places = zip(found.angles_deg, np.maximum(targets, -40), strict=True)
    return [Label(axis, f"{angle:.1f}°", (angle, level)) for angle, level in places]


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


def _mark(axis: Any, found: Estimate) -> list[Label]:
    """A target whose elevation was not measured is a vertical line."""
    assert found.elevations_deg is not None and found.elevation_std_deg is not None
    bars = 2 * np.nan_to_num([found.std_deg, found.elevation_std_deg])
    axis.errorbar(found.angles_deg, found.elevations_deg, xerr=bars[0], yerr=bars[1], **_TARGETS)
    labels = []
    for azimuth, elevation in zip(found.angles_deg, found.elevations_deg, strict=True):
        if np.isnan(elevation):
            axis.plot([azimuth] * 2, [-90, 90], color=_TARGETS["color"], lw=1)
            labels.append(Label(axis, f"{azimuth:.1f}°", (azimuth, 0)))
        else:
            labels.append(Label(axis, f"{azimuth:.1f}°, {elevation:.1f}°", (azimuth, elevation)))
    axis.set(xlim=_ACROSS, ylim=(-90, 90))
    return labels
