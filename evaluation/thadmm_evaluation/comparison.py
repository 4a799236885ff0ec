"""The model against its peers, by the metrics that a radar needs."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, astuple, replace
from functools import partial
from itertools import chain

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

# Found, ghosts and microseconds.
Outcome = tuple[float, float, float]
Draw = Callable[[int], Scenes]


def quick_size(model: Estimator) -> int:
    """Scenes per point for a run of about half a minute; the slowest peers take time as M^2."""
    if model.planar:
        return max(2, min(1000, 16_000 // model.array.size))
    return max(2, min(400, 400_000 // model.array.size**2))


def operating_points(
    method: Peer, scenes: Scenes, within: Floats, options: Options | None = None
) -> list[Detection]:
    """Found and ghosts over a sweep of a fit's `false_alarm`, and of a cut in amplitude."""
    targets = method.prepare(scenes.snapshots)
    wide = replace(options or Options(), dynamic_range_db=60)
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


def outcome(model: Estimator, peer: Peer, scenes: Draw, seed: int, *, told: bool = True) -> Outcome:
    """At fixed options: a fit is `told` the noise power, and peaks are cut at the best depth."""
    sample = scenes(seed)
    if peer.refine:
        options = known_noise(sample) if told else Options()
    else:
        options = best_range(model, peer, scenes(seed + TUNING))
    frame, microseconds = timed(peer, sample, options)
    found, ghosts = astuple(detection(sample, frame, tolerance(model)))
    return found, ghosts, microseconds


class _Contest:
    """One comparison's tables. Each step adds one method's result to one of them."""

    def __init__(self, model: Estimator, size: int, seed: int) -> None:
        self.model, self.size, self.seed = model, size, seed
        most = model.max_targets
        self.counts: list[int] = np.unique(np.linspace(1, most, 8).round()).astype(int).tolist()
        self.curves: dict[str, list[dict[str, float]]] = {}
        self.outcomes: dict[str, dict[int | str, Outcome]] = {}
        self.told = "`noise_power` given"
        self.crowd = "unequal targets at 20 dB" if model.planar else "equal targets at 25 dB"
        given = self.told if model.planar else "no noise power"
        self.tables = {
            "snr": Table(
                f"Share of 1 to {most} targets found at {_GHOST_RATE} ghosts per snapshot, {given}",
                "SNR (dB)",
                _SNRS_DB,
            ),
            "time": Table(
                f"Microseconds per snapshot in a batch on one thread, 1 to {most} targets, {given}",
                "SNR (dB)",
                _SNRS_DB,
                style=",.1f",
            ),
            "resolution": Table(
                "Share of equal pairs at 20 dB with both targets found, each within half their "
                f"distance, `max_targets=2`, {given}",
                "Distance (beam widths)",
                _PAIR_DISTANCES,
            ),
            "rmse": Table(
                "One target's RMS error over the Cramér-Rao bound",
                "SNR (dB)",
                _SNRS_DB,
                style=".2f",
            ),
        }

    def options(self, scenes: Scenes) -> Options:
        return known_noise(scenes) if self.model.planar else Options()

    def add(self, table: str, peer: Peer, value: float) -> None:
        self.tables[table].rows.setdefault(peer.label, []).append(value)

    def at_snr(self, index: int, peer: Peer) -> None:
        model, snr = self.model, _SNRS_DB[index]
        many = draw(model.array, self.size, (1, model.max_targets), snr, [self.seed, index])
        points = operating_points(peer, many, tolerance(model), self.options(many))
        if snr == 15:
            self.curves[peer.label] = [asdict(point) for point in frontier(points)]
        self.add("snr", peer, found_at(points, _GHOST_RATE))
        self.add("time", peer, timed(peer, many, self.options(many))[1])
        one = draw(model.array, self.size, 1, snr, [self.seed, 10 + index])
        self.add("rmse", peer, rmse_over_bound(one, peer.run(one.snapshots, self.options(one))))

    def at_distance(self, index: int, peer: Peer) -> None:
        two = pairs(
            self.model.array, self.size, _PAIR_DISTANCES[index], 20, [self.seed, 100 + index]
        )
        frame = peer.run(two.snapshots, replace(self.options(two), max_targets=2))
        within = tolerance(self.model)
        within[0] = np.ptp(two.frequencies[0], axis=0).max() / 2
        self.add("resolution", peer, all_found(two, frame, within))

    def at_count(self, count: int | str, peer: Peer, told: bool = True) -> None:
        scenes = partial(cells, self.model, self.size, count)
        label = peer.label if told else "thadmm, no noise power"
        result = outcome(self.model, peer, scenes, self.seed, told=told)
        self.outcomes.setdefault(label, {})[count] = result

    def by_count(self, what: str, index: int) -> Table:
        rows = {
            label: [results[count][index] for count in self.counts]
            for label, results in self.outcomes.items()
            if label in self.tables["snr"].rows
        }
        return Table(f"{what}, {self.crowd}, {self.told}", "Targets", self.counts, rows)

    def typical(self) -> Table:
        rows = {label: list(results["typical"]) for label, results in self.outcomes.items()}
        title = f"Typical scenes (1 to 3 targets at 20 dB), {self.told}"
        return Table(title, "Method", ["Found", "Ghosts", "µs"], rows, [".3f", ".3f", ".1f"])

    def headline(self) -> Table:
        *_, fewer, most = [self.counts[0], *self.counts]
        columns = [f"{fewer} targets: found", "ghosts", "µs", f"{most} targets: found", "ghosts"]
        rows = {
            label: [*results[fewer], *results[most][:2]] for label, results in self.outcomes.items()
        }
        title = (
            f"`{self.model.name}` with {self.crowd}, {self.told}; "
            "µs are per snapshot in a batch, on one thread"
        )
        return Table(title, "Method", columns, rows, [".3f", ".2f", ",.0f", ".3f", ".2f"])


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
    contest, steps = _Contest(model, scenes, seed), []
    counts: list[int | str] = ["typical", *contest.counts]
    for count in counts:
        for name, peer in peers.items():
            steps.append(partial(contest.at_count, count, peer))
            if name == "thadmm" and count in ("typical", *contest.counts[-2:]):
                steps.append(partial(contest.at_count, count, peer, False))
    for step, points in (contest.at_snr, _SNRS_DB), (contest.at_distance, _PAIR_DISTANCES):
        steps += [partial(step, i, peer) for i in range(len(points)) for peer in peers.values()]
    with threadpool_limits(1):
        for take in track(steps):
            take()
    tables = {
        "headline": contest.headline(),
        "typical": contest.typical(),
        "crowding": contest.by_count("Share found", 0),
        "ghosts": contest.by_count("Ghosts per snapshot", 1),
        **contest.tables,
    }
    if not methods:
        tables["angles"] = angles_table([model], scenes, seed)
    settings = {"model": model.name, "scenes per point": scenes, "seed": seed}
    return Report("comparison", settings, tables, {"curves_at_15_db": contest.curves})
