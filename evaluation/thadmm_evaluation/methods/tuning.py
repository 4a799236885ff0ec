"""Tuning the peers. The caller gives scenes other than those that it reports on."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from thadmm import Estimator, Frame, Options, Scenes
from thadmm.estimation.plans import Search
from thadmm.fit.initialisers import Initialiser
from thadmm_evaluation.methods.method import Method, Peer, nomp, started, untrained_admm
from thadmm_evaluation.radar_metrics import Detection, detection
from thadmm_evaluation.scenes import crowded, tolerance

# Added to a seed, for scenes to tune on.
TUNING = 1_000_003
# A shortfall of this share of the targets counts as equal accuracy. Chosen: half a percent.
_EQUAL_SHORTFALL = 0.005

# The settings that tuning tries; the best of each list is used.
_RANGES_DB = 1.5, 3.0, 4.5, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 25.0
# NOMP's patience and slack, from stopping at the first target under the threshold to going furthest.
_STOPS = (0, 0.5), (1, 0.5), (2, 0.5), (3, 1.0), (None, 1.5), (None, 2.5)
_FALSE_ALARMS = 0.01, 0.02, 0.04
_THRESHOLDS = 0.25, 0.35, 0.5, 0.7, 1.0, 1.4
_PENALTIES = 1 / 1024, 1 / 64, 1 / 8
# A shorter run is repeated, since the clock's steps would show in its time.
_LEAST_SECONDS = 0.002


def known_noise(scenes: Scenes) -> Options:
    """The scenes' noise powers, and every other option at its default."""
    return Options.parse(noise_power=scenes.noise_power)


def merit(score: Detection, scenes: Scenes) -> float:
    """The share found, less the ghosts per target."""
    return score.found - score.ghosts / float(scenes.counts.mean())


def timed(peer: Peer, scenes: Scenes, options: Options) -> tuple[Frame, float]:
    """The targets, and this thread's processor time per snapshot in microseconds."""
    peer.prepare(scenes.snapshots[:1])(replace(options, noise_power=options.noise_power and 1.0))
    began, runs = time.thread_time(), 0
    while True:
        frame, runs = peer.run(scenes.snapshots, options), runs + 1
        if (spent := time.thread_time() - began) >= _LEAST_SECONDS:
            return frame, 1e6 * spent / runs / len(scenes)


def best_range(model: Estimator, peer: Peer, scenes: Scenes) -> Options:
    """For a method that reports peaks: the `dynamic_range_db` of highest merit."""
    peaks = peer.run(scenes.snapshots, Options(dynamic_range_db=max(_RANGES_DB)))
    heights = np.abs(peaks.amplitudes)

    def at_depth(range_db: float) -> float:
        frame = kept(peaks, heights >= heights[:, :1] * 10 ** (-range_db / 20))
        return merit(detection(scenes, frame, tolerance(model)), scenes)

    return Options(dynamic_range_db=max(_RANGES_DB, key=at_depth))


def kept(frame: Frame, keep: np.ndarray) -> Frame:
    """The frame with the angles of only these (B, K) targets."""
    return replace(frame, table=np.where(keep[:, None], frame.table, np.nan))


def equal_nomp(model: Estimator, scenes: Scenes, options: Options) -> tuple[Method, float]:
    """The quickest NOMP that is as accurate as the model, or as near as any; and its `false_alarm`.

    It falls short by the share that it finds less, plus the ghosts per target that it makes more.
    """
    within, tried = tolerance(model), []
    ours = detection(scenes, Method("", model.fitter).run(scenes.snapshots, options), within)
    for patience, slack in _STOPS:
        method = nomp(model, slack=slack, patience=patience)
        for chance in _FALSE_ALARMS:
            frame, cost = timed(method, scenes, replace(options, false_alarm=chance))
            score = detection(scenes, frame, within)
            ghosts = max(0, score.ghosts - ours.ghosts) / scenes.counts.mean()
            tried.append((max(0, ours.found - score.found) + ghosts, cost, method, chance))
    allowed = max(_EQUAL_SHORTFALL, min(entry[0] for entry in tried) + _EQUAL_SHORTFALL / 2)
    return min((entry for entry in tried if entry[0] <= allowed), key=lambda entry: entry[1])[2:]


def tuned_admm(model: Estimator, count: int, seed: int) -> tuple[Initialiser, float, float]:
    """Untrained ADMM with the threshold and penalty that start the fit best in crowded scenes."""
    most = model.max_targets
    samples = [crowded(model, count, k, seed + TUNING) for k in {max(1, most - 1), most}]

    def found(threshold: float, penalty: float) -> float:
        method = started(model, "", untrained_admm(model, threshold, penalty), Search(restarts=0))
        frames = [method.run(s.snapshots, known_noise(s)) for s in samples]
        return sum(
            detection(s, f, tolerance(model)).found for s, f in zip(samples, frames, strict=True)
        )

    best = best_pair(found)
    return untrained_admm(model, *best), *best


def best_pair(score: Callable[[float, float], float]) -> tuple[float, float]:
    """Over the coarse table, and then between its thresholds."""
    scores = {(t, p): score(t, p) for t in _THRESHOLDS for p in _PENALTIES}
    threshold, penalty = max(scores, key=scores.__getitem__)
    for step in 0.85, 0.92, 1.09, 1.18:
        scores[round(step * threshold, 2), penalty] = score(round(step * threshold, 2), penalty)
    return max(scores, key=scores.__getitem__)
