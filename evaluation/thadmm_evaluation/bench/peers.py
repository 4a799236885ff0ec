"""The estimator beside NOMP and the FFT, on mixed scenes, typical ones and noise alone."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, Frame, Options, Scenes
from thadmm_evaluation.bench.timing import Contender
from thadmm_evaluation.methods import Peer, beamformer, nomp
from thadmm_evaluation.methods.tuning import TUNING, best_range, equal_nomp
from thadmm_evaluation.radar_metrics import Detection, detection
from thadmm_evaluation.report import Table
from thadmm_evaluation.scenes import draw, mixed, tolerance, typical

# Snapshots, and their noise powers or None.
Call = Callable[[NDArray[Any], Any], Any]


@dataclass(frozen=True)
class Entry:
    """One method on one kind of scene."""

    batch: Contender
    alone: Contender
    score: Detection


def usable_batch(model: Estimator, engine: Estimator, size: int) -> int:
    """The slower engine's batches stop at four chunks. More would only make the benchmark long."""
    return size if engine.engine == model.engine else min(size, 4 * engine.chunk)


def _entry(model: Estimator, many: Call, one: Call, size: int, scenes: Scenes, told: bool) -> Entry:
    y = scenes.snapshots.astype(np.complex64)
    noise = scenes.noise_power if told else None
    batches = [
        (y[i : i + size], None if noise is None else noise[i : i + size])
        for i in range(0, len(y) - size + 1, size)
    ]
    rows = list(zip(y, [None] * len(y) if noise is None else noise.tolist(), strict=True))
    return Entry(
        Contender(lambda given: many(*given), batches, size),
        Contender(lambda given: one(*given), rows, 1),
        detection(scenes, many(y, noise), tolerance(model)),
    )


def _model_calls(model: Estimator) -> tuple[Call, Call]:
    def call(method: Callable[..., Any], y: NDArray[Any], noise: Any) -> Any:
        return method(y) if noise is None else method(y, noise_power=noise)

    return partial(call, model.estimate_batch), partial(call, model.estimate)


def _peer_calls(peer: Peer, options: Options) -> tuple[Call, Call]:
    """A peer takes a noise power as the estimator does, and gives the same kind of result."""
    usual = options.false_alarm == Options.false_alarm
    fixed = {} if usual else {"false_alarm": options.false_alarm}

    def many(y: NDArray[Any], noise: Any) -> Frame:
        if noise is None:
            return peer.run(y, options)
        return peer.run(y, Options.parse(noise_power=noise, **fixed))

    return many, lambda y, noise: many(y[None], noise)[0]


class PeerRace:
    """The contenders, with each peer tuned on scenes other than those that are timed."""

    def __init__(self, engines: dict[str, Estimator], size: int) -> None:
        """`engines` has the default one first; `size` is that of a batch."""
        model = next(iter(engines.values()))
        count = max(size, 4096 if model.array.size <= 32 else 1024)
        fft = beamformer(model)
        self.name = model.name
        self.size, self.entries = size, dict[tuple[str, bool], dict[str, Entry]]()
        for kind, scenes in ("mixed", mixed), ("typical", typical):
            sample, practice = scenes(model, count, [0]), scenes(model, min(count, 4096), [TUNING])
            # The FFT's peaks are cut relative to the highest, whatever the noise.
            peaks = _peer_calls(fft, best_range(model, fft, practice))
            for told in False, True:
                options = Options.parse(noise_power=practice.noise_power if told else None)
                greedy, chance = equal_nomp(model, practice, options)
                calls = {
                    f"thadmm, {name}": (*_model_calls(each), usable_batch(model, each, size))
                    for name, each in engines.items()
                }
                calls["NOMP, tuned"] = *_peer_calls(greedy, Options(false_alarm=chance)), size
                calls["NOMP, full search"] = *_peer_calls(nomp(model), Options()), size
                self.entries[kind, told] = {
                    label: _entry(model, *call, sample, told) for label, call in calls.items()
                } | {fft.label: _entry(model, *peaks, size, sample, False)}
        self.quiet = {
            label: [
                _entry(model, *_model_calls(model), size, cells, told).batch
                for cells in (draw(model.array, count, k, 20, [0, 60]) for k in (0, 1))
            ]
            for label, told in (("Given", True), ("Not given", False))
        }

    def contenders(self) -> list[Contender]:
        """With those that are compared back to back: a shared machine's speed drifts."""
        groups = [list(group.values()) for group in self.entries.values()]
        return [
            *(entry.batch for group in groups for entry in group),
            *(entry.alone for group in groups for entry in group),
            *(contender for pair in self.quiet.values() for contender in pair),
        ]

    def tables(self) -> dict[str, Table]:
        """Once the contenders have raced."""
        tables = {}
        for (kind, told), group in self.entries.items():
            table = tables[f"{kind}-known-noise" if told else kind] = Table(
                f"`{self.name}`, {kind} scenes, {'`noise_power` given' if told else 'no noise power'}"
                f": µs per snapshot on one thread, in a batch of {self.size:,} and alone",
                "Method",
                ["Found", "Ghosts", "In a batch", "Ratio", "Alone", "Ratio"],
                style=[".3f", ".3f", ",.2f", ".2f", ",.1f", ".2f"],
            )
            ours = next(iter(group.values()))
            for label, entry in group.items():
                table.rows[label] = [
                    *astuple(entry.score),
                    1e6 * entry.batch.seconds,
                    ours.batch.speed_over(entry.batch),
                    1e6 * entry.alone.seconds,
                    ours.alone.speed_over(entry.alone),
                ]
        rows = {label: [1e6 * each.seconds for each in pair] for label, pair in self.quiet.items()}
        columns = ["Noise alone", "One target at 20 dB"]
        quiet = Table("µs per snapshot in a batch", "Noise power", columns, rows, ".2f")
        return tables | {"noise": quiet}
