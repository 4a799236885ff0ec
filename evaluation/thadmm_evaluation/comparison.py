"""The model against its peers, by the metrics that a radar needs."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, astuple, replace
from functools import partial
from itertools import chain, product

import numpy as np
from threadpoolctl import threadpool_limits

from thadmm import Estimator, Frame, Options, Scenes
from thadmm_evaluation.angles import angles_table
from thadmm_evaluation.methods import Peer, methods_for
from thadmm_evaluation.methods.tuning import (
    TUNING,
    best_range,
    kept,
    known_noise,
    timed,
    tuned_admm,
)
from thadmm_evaluation.radar_metrics import (
    Detection,
    Floats,
    all_found,
    detection,
    found_at,
    frontier,
    rmse_over_bound,
)
from thadmm_evaluation.report import Report, Table, Track, chosen
from thadmm_evaluation.scenes import cells, draw, pairs, tolerance

# Methods are compared at this many ghosts per snapshot. Chosen: a rate that all of them can reach.
_GHOST_RATE = 0.1
# The points of the curves. The distances between a pair are in beam widths.
_FALSE_ALARMS = 0.01, 0.05, 0.12, 0.3
_SNRS_DB = [5, 15, 25, 35]
_PAIR_DISTANCES = [0.2, 0.3, 0.5, 0.75, 1.0, 1.5]
# Scenes; chosen for run time.
_MOST_TO_TUNE_ON = 2000
_TOLD = "`noise_power` given"


def quick_size(model: Estimator) -> int:
    """Scenes per point for a run of about half a minute; the slowest peers take time as M^2."""
    if model.planar:
        return max(2, min(1000, 16_000 // model.array.size))
    return max(2, min(400, 400_000 // model.array.size**2))


def operating_points(
    method: Peer, scenes: Scenes, within: Floats, options: Options
) -> list[Detection]:
    """Found and ghosts over a sweep of a fit's `false_alarm`, and of a cut in amplitude."""
    targets = method.prepare(scenes.snapshots)
    wide = replace(options, dynamic_range_db=60)
    sweep = [targets(replace(wide, false_alarm=p)) for p in _FALSE_ALARMS] if method.refine else []
    cut = _thresholded(sweep[0] if sweep else targets(wide), scenes)
    return [detection(scenes, frame, within) for frame in chain(sweep, cut)]


def _thresholded(peaks: Frame, scenes: Scenes) -> Iterator[Frame]:
    """Peaks over a share of the highest, and over a share of the RMS; the better rule will count."""
    heights = np.abs(peaks.amplitudes)
    rms = np.sqrt(np.mean(np.abs(scenes.snapshots) ** 2, axis=1, keepdims=True))
    for reference in heights[:, :1], rms:
        for share in np.geomspace(0.03, 1, 24):
            yield kept(peaks, heights >= share * reference)


def outcome(
    model: Estimator, peer: Peer, scenes: Callable[[int], Scenes], seed: int, *, told: bool = True
) -> list[float]:
    """Found, ghosts and microseconds. A fit is `told` the noise power; peaks are cut at the best depth."""
    sample = scenes(seed)
    if peer.refine:
        options = known_noise(sample) if told else Options()
    else:
        options = best_range(model, peer, scenes(seed + TUNING))
    frame, microseconds = timed(peer, sample, options)
    return [*astuple(detection(sample, frame, tolerance(model))), microseconds]


def _by_count(
    model: Estimator, peers: list[Peer], size: int, seed: int, track: Track
) -> dict[str, Table]:
    """Typical scenes, and more and more crowded ones."""
    counts = np.unique(np.linspace(1, model.max_targets, 8).round()).astype(int).tolist()
    fewer, most = counts[max(0, len(counts) - 2)], counts[-1]
    results: dict[str, dict[int | str, list[float]]] = {}
    for count, peer in track(list(product(["typical", *counts], peers))):
        run = partial(outcome, model, peer, partial(cells, model, size, count), seed)
        results.setdefault(peer.label, {})[count] = run()
        if peer.label == "thadmm" and count in ("typical", fewer, most):
            results.setdefault("thadmm, no noise power", {})[count] = run(told=False)
    crowd = f"{'unequal targets at 20' if model.planar else 'equal targets at 25'} dB, {_TOLD}"

    def against_count(what: str, index: int) -> Table:
        rows = {p.label: [results[p.label][count][index] for count in counts] for p in peers}
        return Table(f"{what}, {crowd}", "Targets", counts, rows)

    return {
        "headline": Table(
            f"`{model.name}` with {crowd}; µs are per snapshot in a batch, on one thread",
            "Method",
            [f"{fewer} targets: found", "ghosts", "µs", f"{most} targets: found", "ghosts"],
            {label: each[fewer] + each[most][:2] for label, each in results.items()},
            [".3f", ".2f", ",.0f", ".3f", ".2f"],
        ),
        "typical": Table(
            f"Typical scenes (1 to 3 targets at 20 dB), {_TOLD}",
            "Method",
            ["Found", "Ghosts", "µs"],
            {label: each["typical"] for label, each in results.items()},
            [".3f", ".3f", ".1f"],
        ),
        "crowding": against_count("Share found", 0),
        "ghosts": against_count("Ghosts per snapshot", 1),
    }


def _by_snr_and_distance(
    model: Estimator, peers: list[Peer], size: int, seed: int, track: Track
) -> tuple[dict[str, Table], dict[str, list[dict[str, float]]]]:
    """The tables, and each method's best operating points at 15 dB. Only a plane is told its noise."""
    given = _TOLD if model.planar else "no noise power"
    options = known_noise if model.planar else lambda scenes: Options()
    mixed, curves = f"1 to {model.max_targets} targets", {}
    by_snr = partial(Table, heading="SNR (dB)", columns=_SNRS_DB)
    found = by_snr(f"Share of {mixed} found at {_GHOST_RATE} ghosts per snapshot, {given}")
    time = by_snr(
        f"Microseconds per snapshot in a batch on one thread, {mixed}, {given}", style=",.1f"
    )
    rmse = by_snr("One target's RMS error over the Cramér-Rao bound", style=".2f")
    for (index, snr), peer in track(list(product(enumerate(_SNRS_DB), peers))):
        many = draw(model.array, size, (1, model.max_targets), snr, [seed, index])
        points = operating_points(peer, many, tolerance(model), options(many))
        if snr == 15:
            curves[peer.label] = [asdict(point) for point in frontier(points)]
        found.add(peer.label, found_at(points, _GHOST_RATE))
        time.add(peer.label, timed(peer, many, options(many))[1])
        one = draw(model.array, size, 1, snr, [seed, 10 + index])
        rmse.add(peer.label, rmse_over_bound(one, peer.run(one.snapshots, options(one))))

    resolution = Table(
        "Share of equal pairs at 20 dB with both targets found, each within half their "
        f"distance, `max_targets=2`, {given}",
        "Distance (beam widths)",
        _PAIR_DISTANCES,
    )
    for (index, distance), peer in track(list(product(enumerate(_PAIR_DISTANCES), peers))):
        two, within = pairs(model.array, size, distance, 20, [seed, 100 + index]), tolerance(model)
        frame = peer.run(two.snapshots, replace(options(two), max_targets=2))
        within[0] = np.ptp(two.frequencies[0], axis=0).max() / 2
        resolution.add(peer.label, all_found(two, frame, within))
    return {"snr": found, "time": time, "resolution": resolution, "rmse": rmse}, curves


def compare(
    model: Estimator,
    *,
    scenes: int = 200,
    seed: int = 0,
    methods: list[str] | None = None,
    track: Track = iter,
) -> Report:
    """Run every method on the same `scenes` scenes per point."""
    peers = chosen(methods_for(model), methods)
    if "admm" in peers:
        tuned, _, _ = tuned_admm(model, min(scenes, _MOST_TO_TUNE_ON), seed)
        peers = chosen(methods_for(model, tuned), methods)
    with threadpool_limits(1):
        tables = _by_count(model, [*peers.values()], scenes, seed, track)
        others, curves = _by_snr_and_distance(model, [*peers.values()], scenes, seed, track)
    if not methods:
        others["angles"] = angles_table([model], scenes, seed)
    settings = {"model": model.name, "scenes per point": scenes, "seed": seed}
    return Report("comparison", settings, tables | others, {"curves_at_15_db": curves})
