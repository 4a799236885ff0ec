"""Three public data sets, read as their authors publish them. docs/evidence.md has the sources."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from thadmm import Calibration, Estimator, Frame, InputError, PlanarArray, Scenes, calibrate
from thadmm.captures import read_arrays
from thadmm_evaluation.radar_metrics import detection
from thadmm_evaluation.report import Report, Table, Track
from thadmm_evaluation.scenes import beam_widths

CASCADE, OPENRADAR, PLANAR = (
    "realData_demo.mat",
    "doppler_example_1.npy",
    "steering_vector_calib.mat",
)

# The azimuths that the authors of the cascade's snapshot give.
_REFLECTORS_DEG = 0, 7
# A range-Doppler peak counts as a cell if it is this far over the map's median. Chosen: no noise reaches it.
_CELL_SNR_DB = 20
# Chosen: as many directions as a short sweep has, and the pairs of other directions that are added.
_CALIBRATION_DIRECTIONS, _SUMS = 40, 4000
# Chosen: a third of all, as many as a sweep of both angles in steps of about 3 degrees has.
_SWEEP_DIRECTIONS = 600


def find(folder: Path, name: str) -> Path | None:
    """The file of this name, anywhere under the folder."""
    return min(folder.rglob(name), default=None)


def cascade_tables(path: Path, seed: int = 0) -> dict[str, Table]:
    """Every stretch of the 86 channels that a shipped line fits on is a real snapshot for it."""
    (snapshot,) = _variables(path, bv_final=(1, 86))
    table = Table(
        "Windows that give exactly two targets, and the largest error of the two strongest, in degrees",
        "Model",
        ["Windows", "array_error_db=-18: two", "error", "Without: two", "error"],
        style=".2f",
    )
    for name in "ula86", "sla20", "ula16", "ula12":
        model = Estimator.load(name)
        places = model.array.positions.astype(int)
        windows = snapshot[0, np.arange(snapshot.size - places.max())[:, None] + places]
        table.rows[name] = [len(windows)]
        for error_db in -18, None:
            frame = model.estimate_batch(windows, mirror=True, array_error_db=error_db)
            errors = np.abs(np.sort(frame.angles_deg[:, :2]) - _REFLECTORS_DEG)
            table.rows[name] += [int(np.sum(frame.counts == 2)), float(errors.max())]
    return {"cascade": table}


@dataclass(frozen=True)
class MeasuredPeaks:
    """Range-Doppler peaks, strongest first, and the noise power that all of them have."""

    snapshots: NDArray[np.complex128]
    range_bins: NDArray[np.int64]
    doppler_bins: NDArray[np.int64]
    noise_power: float


def openradar_cells(path: Path) -> MeasuredPeaks:
    """Every local maximum of the Hann-windowed map that stands 20 dB over its median."""
    words = _opened(path, np.load)
    if not isinstance(words, np.ndarray) or words.shape != (128, 8, 128):
        raise InputError(f"{path} is not the published file: its shape is not (128, 8, 128)")
    # The 16-bit samples were saved as if they had no sign.
    real, imag = ((part + 2**15) % 2**16 - 2**15 for part in (words.real, words.imag))
    loops, window = len(words), np.hanning(len(words))
    spectra = np.fft.fft2((real + 1j * imag) * window * window[:, None, None], axes=(0, 2))
    power = np.mean(np.abs(spectra) ** 2, axis=1)
    noise = float(np.median(power))
    peaks = power == scipy.ndimage.maximum_filter(power, 3, mode="wrap")
    rows, ranges = np.nonzero(peaks & (power > noise * 10 ** (_CELL_SNR_DB / 10)))
    order = np.argsort(-power[rows, ranges])
    doppler, ranges = (rows[order] + loops // 2) % loops - loops // 2, ranges[order]
    # The second transmitter chirps half a loop later, and a moving target has turned meanwhile.
    motion = np.exp(-1j * np.pi * np.outer(doppler, np.arange(8) // 4) / loops)
    return MeasuredPeaks(spectra[doppler, :, ranges] * motion, ranges, doppler, noise)


def openradar_tables(path: Path, seed: int = 0) -> dict[str, Table]:
    """The cells have no ground truth, so the beamformer's highest peak stands beside them."""
    cells, model = openradar_cells(path), Estimator.load("ula8")
    y = cells.snapshots
    told = model.estimate_batch(y, mirror=True, noise_power=cells.noise_power)
    untold = model.estimate_batch(y, mirror=True)
    angles = np.linspace(-90, 90, 3601)
    beams = angles[np.abs(y @ model.array.steering(model.array.frequencies(angles)).T).argmax(1)]
    snrs_db = 10 * np.log10(np.mean(np.abs(y) ** 2, axis=1) / cells.noise_power)
    each = Table(
        "Each OpenRadar cell on `ula8`, with `noise_power` given; angles in degrees",
        "Range bin, Doppler bin",
        ["SNR (dB)", "Beamformer", "Targets, strongest first", "Status", "Residual (dB)"],
        style=".1f",
    )
    for row, found in enumerate(told):
        each.rows[f"{cells.range_bins[row]}, {cells.doppler_bins[row]}"] = [
            float(snrs_db[row]),
            float(beams[row]),
            ", ".join(f"{angle:.1f}" for angle in found.angles_deg) or "none",
            found.status,
            found.residual_db,
        ]
    summary = Table(
        f"The {len(y)} OpenRadar cells, by the number of targets",
        "Noise power",
        ["0", "1", "2", "More"],
    )
    for label, frame in ("Given", told), ("Not given", untold):
        summary.rows[label] = np.bincount(frame.counts.clip(max=3), minlength=4).tolist()
    return {"openradar": summary, "openradar-cells": each}


def antenna_scenes(path: Path) -> Scenes:
    """The 60 GHz antenna's response to each direction within 45 degrees of straight ahead."""
    phases, turns, tilts, places = _variables(
        path,
        steering_phase=(32, 120, 21),
        azim_range=(1, 120),
        elev_range=(1, 21),
        beam_map=(1, 32),
    )
    z, x = np.divmod(places[0].astype(int) - 1, 6)
    array = PlanarArray(x, z, spacing=0.58)
    turn, tilt = np.meshgrid(turns[0].astype(float), tilts[0].astype(float), indexing="ij")
    # A tilt of 90 degrees is straight ahead at every turn, and counts once.
    near = (tilt >= 45) & ((tilt < 90) | (turn == 0))
    turn, tilt = np.radians(turn[near]), np.radians(tilt[near])
    f = -array.spacing * np.cos(tilt)[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    ones = np.ones((len(f), 1), np.complex128)
    return Scenes(array, np.exp(1j * phases[:, near].T), f[:, None], ones, np.zeros(len(f)))


def antenna_tables(path: Path, seed: int = 0) -> dict[str, Table]:
    """Calibrated on a few directions, and tried on all the others and on sums of two."""
    every, rng = antenna_scenes(path), np.random.default_rng(seed)
    array, y, f = every.array, every.snapshots, every.frequencies[:, 0]
    known, rest = np.split(rng.permutation(len(y)), [_CALIBRATION_DIRECTIONS])
    gains, model = _calibrated(every, known, "gains"), Estimator.for_array(array)
    beams = beam_widths(array)
    singles = model.estimate_batch(y[rest], calibration=gains, array_error_db=-14)
    error_deg = _median_error_deg(every, rest, singles)

    two = rng.choice(rest, (_SUMS, 2))
    two = two[np.linalg.norm((f[two[:, 0]] - f[two[:, 1]]) / beams, axis=1) >= 1]
    phases = np.exp(2j * np.pi * rng.random(two.shape))
    sums = Scenes(array, np.sum(phases[..., None] * y[two], 1), f[two], phases, np.zeros(len(two)))
    frame = model.estimate_batch(sums.snapshots, calibration=gains, array_error_db=-14)
    score = detection(sums, frame, beams / 2)
    values = {
        f"Median error over {len(rest):,} directions, degrees": error_deg,
        "Extra targets per direction": float(np.mean(np.maximum(singles.counts - 1, 0))),
        f"Found within half an FFT bin, of {len(two):,} sums of two": score.found,
        "Ghosts per sum": score.ghosts,
    }
    title = "The 60 GHz antenna, with `for_array` and `array_error_db=-14`"
    table = Table(title, "Measure", ["Value"], {k: [v] for k, v in values.items()})
    return {"antenna": table, "response": _response_table(every, model, rng.permutation(len(y)))}


def _response_table(every: Scenes, model: Estimator, order: NDArray[np.intp]) -> Table:
    rows = {}
    for count in _CALIBRATION_DIRECTIONS, _SWEEP_DIRECTIONS:
        for kind in "gains", "auto":
            found, rest = _calibrated(every, order[:count], kind), order[count:]
            frame = model.estimate_batch(every.snapshots[rest], calibration=found, max_targets=1)
            left_db = 10 * np.log10(np.mean(10 ** (frame.residual_db / 10)))
            error_deg = _median_error_deg(every, rest, frame)
            rows[f"{count} directions, `{kind}`"] = [found.response, float(left_db), error_deg]
    title = "The same antenna with gains alone and with the response that `calibrate` chooses"
    columns = ["Kind", "Mean residual, dB", "Median error, degrees"]
    return Table(title, "Calibration", columns, rows, ["", ".1f", ".2f"])


def _calibrated(every: Scenes, rows: NDArray[np.intp], response: str) -> Calibration:
    azimuths, f = every.angles_deg[rows, 0], every.frequencies[rows, 0]
    heights = every.array.elevations_deg(f)
    return calibrate(
        every.array, every.snapshots[rows], azimuths, elevations_deg=heights, response=response
    )


def _median_error_deg(every: Scenes, rows: NDArray[np.intp], frame: Frame) -> float:
    """Of the angle between each true direction and the strongest target."""
    found = every.array.frequencies(frame.angles_deg, frame.elevations_deg)[:, 0]
    across = np.array([found, every.frequencies[rows, 0]]) / every.array.spacing
    ahead = np.sqrt(np.abs(1 - np.sum(across**2, axis=2)))
    cosines = np.nan_to_num(across.prod(axis=0).sum(axis=1) + ahead.prod(axis=0), nan=-1)
    return float(np.median(np.degrees(np.arccos(cosines.clip(-1, 1)))))


def _opened(path: Path, load: Callable[[Path], Any]) -> Any:
    try:
        return load(path)
    except Exception as error:  # Neither reader's errors share a narrower base class.
        raise InputError(f"{path} is not the published file: {error!s:.100}") from None


def _variables(path: Path, **shapes: tuple[int, ...]) -> list[NDArray[Any]]:
    held = _opened(path, read_arrays)
    for name, shape in shapes.items():
        if np.shape(held.get(name)) != shape:
            raise InputError(f"{path} is not the published file: it has no {name} of shape {shape}")
    return [held[name] for name in shapes]


def assess_measured(folder: Path, *, seed: int = 0, track: Track = iter) -> Report:
    """The tables of each data set that lies under `folder`."""
    makers = {CASCADE: cascade_tables, OPENRADAR: openradar_tables, PLANAR: antenna_tables}
    paths = {name: path for name in makers if (path := find(folder, name))}
    if not paths:
        raise InputError(f"{folder} holds none of the public data sets: {', '.join(makers)}")
    tables: dict[str, Table] = {}
    for name, path in track(list(paths.items())):
        tables |= makers[name](path, seed)
    missing = " and ".join(name for name in makers if name not in paths)
    return Report("measured", {"seed": seed} | ({"without": missing} if missing else {}), tables)
