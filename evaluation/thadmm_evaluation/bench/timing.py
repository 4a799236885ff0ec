"""Timing several contenders in turns."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator
from thadmm_evaluation.report import Track
from thadmm_evaluation.scenes import mixed

_TURN_SECONDS = 0.04


def varied_snapshots(model: Estimator, count: int) -> NDArray[np.complex64]:
    """Those of mixed scenes."""
    return mixed(model, count, [0]).snapshots.astype(np.complex64)


def percentiles_ms(seconds: list[float]) -> list[float]:
    """p50, p99 and the worst."""
    return (np.percentile(seconds or [np.nan], [50, 99, 100]) * 1e3).tolist()


def plotted(curves: dict[str, Any], x: str, y: str, logarithmic: str = "") -> dict[str, Any]:
    """A benchmark's `Report.data`: each label's two lists of values, and the axes' names."""
    return {"curves": curves, "axes": {"xlabel": x, "ylabel": y}, "logarithmic": logarithmic}


@dataclass
class Contender:
    """`run` is called on each of `inputs` in turn, round and round; each holds `batch` snapshots."""

    run: Callable[[Any], object]
    inputs: list[Any]
    batch: int
    latencies: list[float] = field(default_factory=list)
    turns: list[float] = field(default_factory=list)

    @classmethod
    def over(cls, run: Callable[[Any], object], snapshots: NDArray[Any], batch: int) -> "Contender":
        """On consecutive batches of `snapshots`."""
        starts = range(0, len(snapshots) - batch + 1, batch)
        return cls(run, [snapshots[i : i + batch] for i in starts], batch)

    def take_turn(self) -> None:
        """Run for a moment, and at least once."""
        first, spent = len(self.latencies), 0.0
        while spent < _TURN_SECONDS:
            values = self.inputs[len(self.latencies) % len(self.inputs)]
            started = time.perf_counter()
            self.run(values)
            self.latencies.append(time.perf_counter() - started)
            spent += self.latencies[-1]
        self.turns.append(spent / (len(self.latencies) - first) / self.batch)

    @property
    def seconds(self) -> float:
        """Per snapshot: the median over turns of each turn's mean."""
        return float(np.median(self.turns))

    def speed_over(self, other: "Contender") -> float:
        """How many times as fast, by the two times that a table shows."""
        return other.seconds / self.seconds

    def beside(self, other: "Contender") -> list[float]:
        """Each one's snapshots per second, and their ratio."""
        return [round(1 / self.seconds), round(1 / other.seconds), self.speed_over(other)]


def race(contenders: list[Contender], rounds: int, track: Track = iter) -> None:
    """Warm each contender up, then give each one turn per round."""
    for contender in contenders:
        contender.run(contender.inputs[0])
    for _ in track(list(range(rounds))):
        for contender in contenders:
            contender.take_turn()
