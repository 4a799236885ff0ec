"""One model on its own: what it finds at fixed options, and whether its error figures are true."""

from dataclasses import replace
from typing import Any

import numpy as np

from thadmm import Estimator, calibrate, observe_angles
from thadmm_evaluation.paper_metrics import paper_scores
from thadmm_evaluation.radar_metrics import rmse_over_bound
from thadmm_evaluation.report import Report, Table, Track
from thadmm_evaluation.scenes import crowded, draw, random_gains, scored


def _perfect(model: Estimator) -> dict[str, Any]:
    """A board expects array errors by default, and these scenes have none."""
    return {"array_error_db": -60} if model.description.board else {}


def _named(options: dict[str, float]) -> str:
    return "".join(f", `{name}={value}`" for name, value in options.items())


def detection_table(model: Estimator, scenes: int, seed: int) -> Table:
    """Found and ghosts against SNR."""
    levels, most = [5, 15, 25, 35], model.max_targets
    options = {"false_alarm": 0.1, "dynamic_range_db": 60} | _perfect(model)
    table = Table(f"1 to {most} targets{_named(options)}", "SNR (dB)", levels)
    for snr in levels:
        sample = draw(model.array, scenes, (1, most), snr, [seed, 200 + snr])
        score = scored(model, sample, **options)
        table.add("Share found", score.found)
        table.add("Ghosts per snapshot", score.ghosts)
    return table


def spread_table(model: Estimator, scenes: int, seed: int) -> Table:
    """One target: its error against the Cramér-Rao bound, and against its own error bar."""
    levels = [10, 15, 25, 35]
    table = Table(f"One target, where it is reported{_named(_perfect(model))}", "SNR (dB)", levels)
    for snr in levels:
        sample = draw(model.array, scenes, 1, snr, [seed, 300 + snr])
        frame = model.estimate_batch(sample.snapshots, **_perfect(model))
        angles = [("", "std_deg", frame.angles_deg, sample.angles_deg, frame.std_deg)]
        if not (sample.elevations_deg is None or frame.elevations_deg is None):
            up = frame.elevations_deg, sample.elevations_deg, frame.table[:, 4]
            angles.append((" in elevation", "elevation_std_deg", *up))
        for axis, (where, field, found, truth, std) in enumerate(angles):
            inside = np.sum(np.abs(found[:, 0] - truth[:, 0]) <= 2 * std[:, 0])
            reported = max(1, int(np.sum(frame.counts > 0)))
            table.add(f"RMS error over the bound{where}", rmse_over_bound(sample, frame, axis))
            table.add(f"Truth within two {field}", int(inside) / reported)
    return table


def false_alarm_table(model: Estimator, scenes: int, seed: int) -> Table:
    """Rare events need more scenes than the other tables."""
    asked = [0.01, 0.1]
    title = f"Share of snapshots in which noise adds a target{_named(_perfect(model))}"
    table = Table(title, "false_alarm", asked, style=".4f")
    for label, targets in ("Noise alone", 0), ("One target at 20 dB", 1):
        y = draw(model.array, 4 * scenes, targets, 20, [seed, 400]).snapshots
        for p in asked:
            frame = model.estimate_batch(y, false_alarm=p, dynamic_range_db=100, **_perfect(model))
            table.add(label, float(np.mean(frame.counts > targets)))
    return table


def network_table(model: Estimator, scenes: int, seed: int) -> Table:
    """The spectrum without the fit. The paper's metrics are for a line."""
    most, table = model.max_targets, Table("The network alone", "Measure", ["Value"])
    for count in sorted({max(1, most - 1), most}):
        sample = crowded(model, scenes, count, seed)
        score = scored(model, sample, refine=False, max_targets=count, dynamic_range_db=100)
        kind = "targets at 20 dB" if model.planar else "equal targets at 25 dB"
        table.add(f"Found by the {count} highest peaks, of {count} {kind}", score.found)
    if not model.planar:
        sample = draw(model.array, scenes, (1, most), 25, [seed, 500])
        paper = paper_scores(
            model.spectrum(sample.snapshots), sample.on_grid(model.grid), model.grid
        )
        table.rows[f"The paper's detection rate, 1 to {most} targets at 25 dB"] = [paper.detection]
        table.rows["NMSE there, dB"] = [paper.nmse_db]
    return table


def calibration_table(model: Estimator, scenes: int, seed: int) -> Table:
    """An array with large errors in every channel, before and after `calibrate`."""
    array, rng = model.array, np.random.default_rng([seed, 501])
    sample = draw(array, scenes, (1, model.max_targets), 25, [seed, 500])
    gains = random_gains((array.size,), 1, 20, rng)
    known = np.linspace(-0.3, 0.3, 16) * array.fov_deg[1]
    reflector = observe_angles(array, known[:, None], snr_db=30, seed=rng)
    measured = calibrate(array, reflector.snapshots * gains, known)
    faulty = replace(sample, snapshots=sample.snapshots * gains)
    scores = {
        "Perfect": scored(model, sample),
        "With errors of 1 dB and 20 degrees per channel": scored(model, faulty),
        "The same, calibrated on 16 snapshots at 30 dB": scored(
            model, faulty, calibration=measured
        ),
    }
    title = f"1 to {model.max_targets} targets at 25 dB, default options"
    rows = {label: [score.found, score.ghosts] for label, score in scores.items()}
    return Table(title, "Array", ["Found", "Ghosts"], rows)


def assess(model: Estimator, *, scenes: int = 200, seed: int = 0, track: Track = iter) -> Report:
    """All five tables."""
    makers = {
        "detection": detection_table,
        "spread": spread_table,
        "false-alarm": false_alarm_table,
        "calibration": calibration_table,
        "network": network_table,
    }
    tables = {name: make(model, scenes, seed) for name, make in track(list(makers.items()))}
    return Report(
        "accuracy", {"model": model.name, "scenes per point": scenes, "seed": seed}, tables
    )
