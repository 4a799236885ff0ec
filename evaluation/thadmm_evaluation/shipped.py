"""The shipped models on a radar's own kinds of cell, told what a radar knows."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from thadmm import BOARDS, SHIPPED_MODELS, Estimator, simulate
from thadmm_evaluation.comparison import outcome
from thadmm_evaluation.methods import Method, beamformer, nomp
from thadmm_evaluation.radar_metrics import detection, errors_in_std, rmse_over_bound
from thadmm_evaluation.report import Report, Table, Track
from thadmm_evaluation.scenes import beam_widths, cells, draw, pairs, scored, with_antenna_errors

Load = Callable[[str], Estimator]

# The model, the number of targets, their SNR, and `snr_at_least_db` if it stands for the noise power.
WEAK_CELLS = [
    ("ula8", 3, 10, None),
    ("ula8", 2, 5, None),
    ("ula12", 4, 10, None),
    ("sla20", 3, 5, None),
    ("ula8", 3, 15, 10),
]
_SMALL_BOARDS = "iwr6843isk", "iwr6843ods", "iwr6843aop", "awr1843aop"
BOARD_CELLS = [
    *((name, count) for name in _SMALL_BOARDS for count in (2, 3)),
    ("awr2944evm", 4),
    ("mmwcas", 8),
]
HEADLINE_CELLS: list[tuple[str, int | str]] = [
    ("iwr6843isk", "typical"),
    ("iwr6843isk", 3),
    ("mmwcas", 8),
    ("sla20", 7),
]


def weak_table(load: Load, scenes: int, seed: int) -> Table:
    """Few channels and little signal, where the snapshot alone cannot tell its noise."""
    table = Table(
        "Equal targets at least an FFT bin apart, matched within half of one",
        "Model, targets, option",
        ["Found", "Ghosts", "Found without the option"],
    )
    for index, (name, count, snr, least) in enumerate(WEAK_CELLS):
        model = load(name)
        (beam,) = beam_widths(model.array)
        sample = simulate(
            model.array,
            scenes,
            targets=count,
            snr_db=snr,
            separation=beam,
            equal_share=1,
            seed=[seed, 800 + index],
        )
        y, noise = sample.snapshots, None if least else sample.noise_power
        frame = model.estimate_batch(y, noise_power=noise, snr_at_least_db=least)
        told, untold = (detection(sample, x, beam / 2) for x in (frame, model.estimate_batch(y)))
        given = f"snr_at_least_db={least}" if least else "noise_power"
        table.add(f"{name}, {count} at {snr} dB, {given}", told.found, told.ghosts, untold.found)
    return table


def noise_table(load: Load, scenes: int, seed: int) -> Table:
    """Rare events need more scenes than the other tables."""
    table = Table(
        "Noise alone with `noise_power` given: the share of snapshots with a target",
        "Model",
        ["false_alarm=0.01", "false_alarm=0.1", "Of the empty ones, called noise"],
        style=[".4f", ".3f", ".3f"],
    )
    for name in SHIPPED_MODELS:
        if name != "sla20-paper":  # It has sla20's array, and so its threshold.
            sample = draw(load(name).array, 4 * scenes, 0, 0, [seed, 810])
            rare, often = (
                load(name).estimate_batch(sample.snapshots, noise_power=1.0, false_alarm=chance)
                for chance in (0.01, 0.1)
            )
            shares = rare.counts > 0, often.counts > 0, rare.status[rare.counts == 0] == "noise"
            table.rows[name] = [float(np.mean(share)) for share in shares]
    return table


def antennas_of(size: int) -> NDArray[np.int64]:
    """(2, M): each channel's transmitter and receiver, in the cascade's long row or by fours."""
    if size != 86:
        return np.array(np.divmod(np.arange(size), 4))
    x, z = BOARDS["mmwcas"].array.positions.T
    _, first = np.unique(x[z == 0], return_index=True)
    return np.array(np.divmod(np.flatnonzero(z == 0)[first], len(BOARDS["mmwcas"].receivers)))


def errors_table(load: Load, scenes: int, seed: int) -> Table:
    """An array as it leaves the factory's calibration."""
    table = Table(
        "Two targets two FFT bins apart at 25 dB, with errors of 0.5 dB and 5 degrees in each "
        "transmitter and receiver, `noise_power` given",
        "Model",
        ["Found", "Ghosts", "Truth within two std_deg", "Median error over std_deg"],
    )
    for name in "ula8", "ula16", "ula86":
        model = load(name)
        (beam,) = beam_widths(model.array)
        clean = pairs(model.array, scenes, 2 * beam * model.array.axes[0].aperture, 25, [seed, 820])
        sample = with_antenna_errors(clean, antennas_of(model.array.size), 0.5, 5, [seed, 821])
        frame = model.estimate_batch(sample.snapshots, noise_power=sample.noise_power)
        errors = errors_in_std(sample, frame, beam / 2)
        table.add(name, *astuple(detection(sample, frame, beam / 2)))
        table.add(name, float(np.mean(errors <= 2)), float(np.median(errors)))
    return table


def peers_table(load: Load, scenes: int, seed: int, rows: Sequence[tuple[str, int | str]]) -> Table:
    """Each model and number of targets of `rows`, beside NOMP and the zero-padded FFT."""
    table = Table(
        "Share of targets found and ghosts per snapshot, with `noise_power` and default options",
        "Model, targets",
        ["thadmm: found", "ghosts", "NOMP: found", "ghosts", "FFT: found", "ghosts"],
        style=[".3f", ".2f"] * 3,
    )
    for name, count in rows:
        model = load(name)
        sample = cache(partial(cells, model, scenes, count))
        for method in Method(name, model.fitter), nomp(model), beamformer(model):
            table.add(f"{name}, {count}", *outcome(model, method, sample, seed)[:2])
    return table


def perfect_table(load: Load, scenes: int, seed: int) -> Table:
    """What the boards find once they are declared nearly perfect, as the simulated ones are."""
    table = Table(
        "The same scenes with `array_error_db=-40`", "Model, targets", ["Found", "Ghosts"]
    )
    for name, count in BOARD_CELLS:
        model = load(name)
        sample = cells(model, scenes, count, seed)
        score = scored(model, sample, noise_power=sample.noise_power, array_error_db=-40)
        table.add(f"{name}, {count}", score.found, score.ghosts)
    return table


def bound_table(load: Load, scenes: int, seed: int) -> Table:
    """One target on each board."""
    levels = 10, 20, 35
    table = Table(
        "One target's RMS error over the Cramér-Rao bound, `noise_power` given",
        "Board",
        [column for snr in levels for column in (f"{snr} dB: azimuth", "elevation")],
        style=".2f",
    )
    for name in dict(BOARD_CELLS):
        model = load(name)
        for snr in levels:
            one = draw(model.array, scenes, 1, snr, [seed, 830 + snr])
            frame = model.estimate_batch(one.snapshots, noise_power=one.noise_power)
            table.add(name, *(rmse_over_bound(one, frame, axis) for axis in (0, 1)))
    return table


def assess_shipped(*, scenes: int = 1000, seed: int = 0, track: Track = iter) -> Report:
    """Every table."""
    makers: dict[str, Callable[[Load, int, int], Table]] = {
        "headline": partial(peers_table, rows=HEADLINE_CELLS),
        "weak": weak_table,
        "noise": noise_table,
        "errors": errors_table,
        "boards": partial(peers_table, rows=BOARD_CELLS),
        "perfect": perfect_table,
        "bound": bound_table,
    }
    load = cache(Estimator.load)
    tables = {name: make(load, scenes, seed) for name, make in track(list(makers.items()))}
    return Report("shipped", {"scenes per point": scenes, "seed": seed}, tables)
