"""One model on its own: what it finds at fixed options, and whether its error figures are true."""

import numpy as np

from thadmm import Estimator, calibrate, observe, simulate
from thadmm_evaluation.comparison import pairs, tolerance
from thadmm_evaluation.paper_metrics import paper_scores
from thadmm_evaluation.radar_metrics import detection, rmse_over_bound
from thadmm_evaluation.report import Report, Table, Track


def detection_table(model: Estimator, scenes: int, seed: int) -> Table:
    """Found and ghosts against SNR, then in a crowded scene."""
    array, most = model.array, model.max_targets
    crowd = max(1, most - 1)
    samples = {
        f"{snr} dB": simulate(array, scenes, targets=(1, most), snr_db=snr, seed=[seed, 200 + snr])
        for snr in (5, 15, 25, 35)
    }
    samples[f"{crowd} equal, 25 dB"] = simulate(
        array, scenes, targets=crowd, snr_db=25, equal_share=1, seed=[seed, 250]
    )
    frames = (
        model.estimate_batch(s.snapshots, false_alarm=0.1, dynamic_range_db=60)
        for s in samples.values()
    )
    scores = [
        detection(s, f.angles_deg, tolerance(model))
        for s, f in zip(samples.values(), frames, strict=True)
    ]
    rows = {
        "Share found": [s.found for s in scores],
        "Ghosts per snapshot": [s.ghosts for s in scores],
    }
    return Table(
        f"1 to {most} targets, false_alarm=0.1, dynamic_range_db=60", "Scenes", list(samples), rows
    )


def spread_table(model: Estimator, scenes: int, seed: int) -> Table:
    """One target anywhere in the field of view."""
    levels = [10, 15, 25, 35]
    ratios, covered = [], []
    for snr in levels:
        sample = simulate(model.array, scenes, targets=1, snr_db=snr, seed=[seed, 300 + snr])
        frame = model.estimate_batch(sample.snapshots)
        ratios.append(rmse_over_bound(sample, frame.angles_deg))
        errors = np.abs(frame.angles_deg[:, 0] - sample.angles_deg[:, 0])
        reported = max(1, int(np.sum(frame.counts > 0)))
        covered.append(int(np.sum(errors <= 2 * frame.std_deg[:, 0])) / reported)
    return Table(
        "One target, where it is reported",
        "SNR (dB)",
        levels,
        {"RMSE over the bound": ratios, "Truth within two std_deg": covered},
    )


def false_alarm_table(model: Estimator, scenes: int, seed: int) -> Table:
    """Rare events need more scenes than the other tables."""
    asked = [0.01, 0.1]
    table = Table(
        "Share of snapshots in which noise adds a target", "false_alarm", asked, style=".4f"
    )
    for label, targets in ("Noise alone", 0), ("One target at 20 dB", 1):
        y = simulate(
            model.array, 4 * scenes, targets=targets, snr_db=20, seed=[seed, 400]
        ).snapshots
        frames = (model.estimate_batch(y, false_alarm=p, dynamic_range_db=100) for p in asked)
        table.rows[label] = [float(np.mean(frame.counts > targets)) for frame in frames]
    return table


def other_table(model: Estimator, scenes: int, seed: int) -> Table:
    """A close pair, the network's own output, and an array with channel errors."""
    array, rng = model.array, np.random.default_rng([seed, 500])
    pair = pairs(array, scenes, 0.3, 20, [seed, 501])
    angles = model.estimate_batch(pair.snapshots, false_alarm=0.1, dynamic_range_db=60).angles_deg
    mixed = simulate(array, scenes, targets=(1, model.max_targets), snr_db=25, seed=rng)
    paper = paper_scores(model.spectrum(mixed.snapshots), mixed.on_grid(model.grid), model.grid)
    gains = 10 ** (rng.normal(0, 1, array.size) / 20) * np.exp(
        1j * np.radians(rng.normal(0, 20, array.size))
    )
    known = np.linspace(-0.3, 0.3, 16) * array.fov_deg[1]
    reflector = observe(array, array.frequencies(known)[:, None], 1, snr_db=30, seed=rng)
    measured = calibrate(array, reflector.snapshots * gains, known).gains

    def found(snapshots: np.ndarray, calibration: np.ndarray | None = None) -> float:
        frame = model.estimate_batch(snapshots, calibration=calibration)
        return detection(mixed, frame.angles_deg, tolerance(model)).found

    values = {
        "Found of an equal pair 0.3 widths apart, 20 dB": detection(
            pair, angles, 0.15 * array.rayleigh_width
        ).found,
        "Network alone, 25 dB: the paper's detection rate": paper.detection,
        "Network alone, 25 dB: NMSE (dB)": paper.nmse_db,
        "Found at 25 dB with default options, perfect array": found(mixed.snapshots),
        "... with channel errors of 1 dB and 20 degrees": found(mixed.snapshots * gains),
        "... calibrated on 16 captures at 30 dB": found(mixed.snapshots * gains, measured),
    }
    return Table(
        "Other checks", "Check", ["Value"], {label: [value] for label, value in values.items()}
    )


def assess(model: Estimator, *, scenes: int = 200, seed: int = 0, track: Track = iter) -> Report:
    """All four tables."""
    makers = {
        "detection": detection_table,
        "spread": spread_table,
        "false-alarm": false_alarm_table,
        "other": other_table,
    }
    tables = {name: make(model, scenes, seed) for name, make in track(list(makers.items()))}
    return Report(
        "accuracy", {"model": model.name, "scenes per point": scenes, "seed": seed}, tables
    )
