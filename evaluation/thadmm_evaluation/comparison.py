"""The model against its peers, by the metrics that a radar needs."""

import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from thadmm import Estimator, Frame, LinearArray, Scenes, observe, simulate
from thadmm.estimation.options import Options
from thadmm_evaluation.methods import Method, methods_for
from thadmm_evaluation.radar_metrics import Detection, detection, found_at, rmse_over_bound
from thadmm_evaluation.report import Report, Table, Track, chosen

GHOSTS = 0.1
_FALSE_ALARMS = 0.01, 0.05, 0.12, 0.3
_SNRS_DB = [5, 15, 25, 35]
_DISTANCES = [0.2, 0.3, 0.5, 0.75, 1.0, 1.5]


def tolerance(model: Estimator) -> float:
    """How near a match must be: two bins."""
    return 2 / model.grid.size


def quick_size(model: Estimator) -> int:
    """Scenes per point for a run of about half a minute; the slowest peers take time as M^2."""
    return max(2, min(400, 400_000 // model.array.size**2))


def pairs(array: LinearArray, count: int, widths: float, snr_db: float, seed: list[int]) -> Scenes:
    """Two equal targets with random phases, `widths` Rayleigh widths apart."""
    rng = np.random.default_rng(seed)
    half = min(widths * array.rayleigh_width, array.max_frequency) / 2
    middle = 0.8 * (array.max_frequency - half) * rng.uniform(-1, 1, (count, 1))
    phases = np.exp(2j * np.pi * rng.random((count, 2)))
    return observe(array, middle + np.array([-half, half]), phases, snr_db=snr_db, seed=rng)


def operating_points(method: Method, scenes: Scenes, within: float) -> list[Detection]:
    """Found and ghosts over a sweep of the method's threshold."""
    targets = method.prepare(scenes.snapshots)
    sweep: Iterator[np.ndarray]
    if method.refine:
        sweep = (
            targets(Options(false_alarm=p, dynamic_range_db=60)).angles_deg for p in _FALSE_ALARMS
        )
    else:
        sweep = _thresholded(targets(Options(dynamic_range_db=60)), scenes)
    return [detection(scenes, angles, within) for angles in sweep]


def _thresholded(peaks: Frame, scenes: Scenes) -> Iterator[np.ndarray]:
    """Peaks over a share of the highest, and over a share of the RMS; the better rule will count."""
    heights = np.abs(peaks.amplitudes)
    rms = np.sqrt(np.mean(np.abs(scenes.snapshots) ** 2, axis=1, keepdims=True))
    for reference in heights[:, :1], rms:
        for share in np.geomspace(0.03, 1, 24):
            yield np.where(heights >= share * reference, peaks.angles_deg, np.nan)


def microseconds(method: Method, scenes: Scenes) -> float:
    """Per snapshot, with default options."""
    started = time.perf_counter()
    method.prepare(scenes.snapshots)(Options())
    return (time.perf_counter() - started) / len(scenes) * 1e6


def compare(
    model: Estimator,
    *,
    scenes: int = 200,
    seed: int = 0,
    methods: list[str] | None = None,
    track: Track = iter,
) -> Report:
    """Run every method on the same `scenes` scenes per point."""
    array, most = model.array, model.max_targets
    contenders = chosen(methods_for(model), methods).values()
    curves: dict[str, list[dict[str, float]]] = {}

    def draw(stream: int, **scene: object) -> Scenes:
        return simulate(array, scenes, seed=[seed, stream], **scene)  # type: ignore[arg-type]

    def found(method: Method, sample: Scenes, keep: bool = False) -> float:
        points = operating_points(method, sample, tolerance(model))
        if keep:
            curves[method.label] = [asdict(point) for point in points]
        return found_at(points, GHOSTS)

    def resolved(method: Method, sample: Scenes) -> float:
        angles = method.prepare(sample.snapshots)(Options(max_targets=2)).angles_deg
        return detection(sample, angles, float(np.ptp(sample.frequencies[0])) / 2).found

    def exactness(method: Method, sample: Scenes) -> float:
        return rmse_over_bound(sample, method.prepare(sample.snapshots)(Options()).angles_deg)

    counts = np.unique(np.linspace(1, most, 8).round()).astype(int).tolist()
    at_rate = f"Share of targets found at {GHOSTS} ghosts per snapshot"
    tables = {
        "snr": Table(f"{at_rate}, 1 to {most} targets", "SNR (dB)", _SNRS_DB),
        "crowding": Table(f"{at_rate}, equal targets at 25 dB", "Targets", counts),
        "resolution": Table(
            "Share found of an equal pair at 20 dB, each within half their distance",
            "Distance (Rayleigh widths)",
            _DISTANCES,
        ),
        "rmse": Table(
            "RMSE of one target over the Cramér-Rao bound", "SNR (dB)", _SNRS_DB, style=".2f"
        ),
        "time": Table(
            f"Microseconds per snapshot in a batch, one thread, 1 to {most} targets",
            "SNR (dB)",
            _SNRS_DB,
            style=",.0f",
        ),
    }
    points: list[tuple[str, Scenes, Callable[[Method, Scenes], float]]] = []
    for i, snr in enumerate(_SNRS_DB):
        mixed = draw(i, targets=(1, most), snr_db=snr)
        points += [("snr", mixed, partial(found, keep=snr == 15)), ("time", mixed, microseconds)]
        points.append(("rmse", draw(10 + i, targets=1, snr_db=snr), exactness))
    points += [
        ("crowding", draw(20 + k, targets=k, snr_db=25, equal_share=1), found) for k in counts
    ]
    points += [
        ("resolution", pairs(array, scenes, d, 20, [seed, 100 + i]), resolved)
        for i, d in enumerate(_DISTANCES)
    ]
    with threadpool_limits(1):
        for (name, sample, score), method in track([(p, m) for p in points for m in contenders]):
            tables[name].rows.setdefault(method.label, []).append(score(method, sample))
    settings = {"model": model.name, "scenes per point": scenes, "seed": seed}
    return Report("comparison", settings, tables, {"curves_at_15_db": curves})
