"""From a set of options to the records that the kernels read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.gains import USUAL_ARRAY_ERROR_DB, divisors_for
from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import Array, coordinates, without_channels
from thadmm.arrays.steering import ArrayResponse
from thadmm.errors import InputError
from thadmm.estimation.options import Options, checked
from thadmm.fit.false_alarm import FalseAlarmRule
from thadmm.fit.geometry import MAX_TARGETS, Geometry, geometry_of, response_of
from thadmm.fit.kernels import Plan

# A peak between two bins is then at most 5% too low, which a parabola mends.
_BINS_PER_BEAM = 4
# Plans and live arrays that are kept. A service's callers can ask for any number of them. Chosen to
# bound the memory: a plan with a measured response holds a table of up to 4 MB.
_PLANS, _MEASURED_PLANS, _LIVE_ARRAYS = 64, 16, 8
# Restarts. A known noise power says when one has succeeded; without it, noise alone gets them all.
# Both were chosen: more find the largest crowds more often, and cost time in every cell that fails.
_RESTARTS_KNOWN, _RESTARTS_UNKNOWN = 256, 32
# Fits by chance need a target for this many positions or fewer; a larger array restarts once. Chosen.
_CROWDED_POSITIONS = 4
# On fewer positions than this, targets mask one another more, and looking further costs little.
# Chosen, in penalties: more slack finds more masked targets, and tries more in vain.
_FEW_POSITIONS, _SLACK_FEW, _SLACK_MANY = 16, 1.0, 0.5
# What one or two strong targets leave is nearly always noise, so it gets this chosen share of the slack.
_SIMPLE_SLACK = 0.25
# A penalty that no target can pass, and whose powers stay finite: exp(50) is 217 dB.
_STEEPEST = 50


@dataclass(frozen=True)
class Search:
    """How far a fit searches; None leaves a choice to the array's size.

    `restarts` bounds the starts from other sets of targets. `patience` is how many additions in a
    row may raise the cost, since a later one may lower it, and `slack` how far it may rise
    meanwhile, in model-order penalties of one target.
    """

    restarts: int | None = None
    patience: int = 3
    slack: float | None = None


class LiveArray:
    """The channels in use at one carrier frequency: what the fit needs of them, whatever is asked."""

    def __init__(self, live: Array) -> None:
        self.grid = Grid.covering(live, _BINS_PER_BEAM)
        self._fields = geometry_of(self.grid)
        self.geometry = Geometry.new(**self._fields)
        self.distinct = len(np.unique(coordinates(live), axis=0))
        # P positions identify at most P / 2 targets, and on a plane those leave no noise to see.
        self.identifiable = (self.distinct - len(live.axes) + 1) // 2
        self._rule = FalseAlarmRule(self.grid)
        self.thresholds = lru_cache(_PLANS)(self._thresholds)

    def measured(
        self, response: ArrayResponse, whole: Array, channels: NDArray[np.int64]
    ) -> Sequence[Geometry]:
        """The `geometry` with a measured response of the `whole` array, of which it has these `channels`."""
        live = self.grid.array
        table = response.table(
            whole.with_spacing(live.spacing), [a.max_frequency for a in live.axes]
        )
        return Geometry.new(**self._fields, **response_of(live, table, channels))

    def _thresholds(self, false_alarm: float) -> dict[str, Any]:
        penalties = self._rule.penalties(false_alarm, min(self.identifiable, MAX_TARGETS))
        ratios = np.expm1(np.diff(penalties, prepend=0).clip(max=_STEEPEST))
        return {"ratios": ratios, "threshold": self._rule.threshold(false_alarm)}


@dataclass(frozen=True, eq=False)
class Planned:
    """The records for one set of options. `divisors` is (M,), and `live` lists the channels in use."""

    geometry: Sequence[Geometry]
    plan: Sequence[Plan]
    divisors: NDArray[np.complex128]
    live: NDArray[np.int64]
    array_error: float


class Planner:
    """Checks options against one model, and keeps the latest plans. Safe to share between threads."""

    def __init__(
        self, array: Array, name: str, max_targets: int, board: bool, search: Search
    ) -> None:
        self._array, self._name, self._max_targets = array, name, max_targets
        self._board, self._search = board, search
        self._live_array = lru_cache(_LIVE_ARRAYS)(self._make_live_array)
        self._plans: dict[tuple[Any, ...], Planned] = {}

    def plan(self, options: Options) -> Planned:
        """Raises `InputError` for options that do not suit the model."""
        try:
            planned = self._plans.get(key := options.shared)
        except (AttributeError, TypeError):
            raise InputError(
                f"make the options with Options.parse, not as {options!r:.60}"
            ) from None
        if planned is None:
            planned = self._make(checked(options))
            kept = _MEASURED_PLANS if options.calibration_facts.array_response else _PLANS
            # A new dictionary, since other threads may be reading the old one.
            self._plans = dict([*self._plans.copy().items(), (key, planned)][-kept:])
        return planned

    def _make(self, options: Options) -> Planned:
        array, facts = self._array, options.calibration_facts
        if options.elevation_fov_deg and len(array.axes) == 1:
            raise InputError(
                f"`elevation_fov_deg` needs a planar array, but model '{self._name}' is a line"
            )
        divisors = np.ones(array.size, np.complex128)
        if options.calibration is not None:
            divisors = divisors_for(array, options.calibration, facts)
        if len(divisors) != array.size:
            raise InputError(
                f"calibration has {len(divisors)} gains but model '{self._name}' has "
                f"{array.size} elements; calibrate with this model"
            )
        if max(options.ignore_channels, default=0) >= array.size:
            raise InputError(
                f"`ignore_channels` has {max(options.ignore_channels)}, but the channels of model "
                f"'{self._name}' are 0 to {array.size - 1}"
            )
        ignored = {*options.ignore_channels, *facts.dead_channels} & set(range(array.size))
        live = np.delete(np.arange(array.size), list(ignored))
        live_array = self._live_array(options.spacing or array.spacing, frozenset(ignored))
        with np.errstate(all="ignore"):  # The kernel reports what is not finite.
            factors = (array.signs / divisors)[live]
            noise_gain = np.mean(np.abs(factors) ** 2)
        noise_model = self._noise_model(live_array, options)
        plan = Plan.new(
            channels={
                "live": len(live),
                "indices": live,
                "factors": factors,
                "signs": array.signs[live],
                "noise_gain": noise_gain,
            },
            noise_model=noise_model,
            limits=self._limits(live_array, options),
            reporting={
                "refine": options.refine,
                "sign": -1 if options.mirror else 1,
                "min_power": 10 ** (-options.dynamic_range_db / 10),
                "fov_deg": [options.fov_deg or (-90, 90), options.elevation_fov_deg or (-90, 90)],
            },
        )
        response = facts.array_response
        geometry = live_array.measured(response, array, live) if response else live_array.geometry
        return Planned(geometry, plan, divisors, live, noise_model["array_error"])

    def _make_live_array(self, spacing: float, ignored: frozenset[int]) -> LiveArray:
        return LiveArray(without_channels(self._array.with_spacing(spacing), ignored))

    def _limits(self, live_array: LiveArray, options: Options) -> dict[str, Any]:
        most, search = self._max_targets, self._search
        capacity = min(live_array.identifiable, most + max(2, most // 2), MAX_TARGETS)
        restarts = _RESTARTS_UNKNOWN if options.noise_power is None else _RESTARTS_KNOWN
        if live_array.distinct > _CROWDED_POSITIONS * most:
            restarts = 1
        slack = _SLACK_FEW if live_array.distinct < _FEW_POSITIONS else _SLACK_MANY
        return {
            # Each target too many at the start costs an evaluation to drop.
            "expected": min(most, capacity, options.max_evaluations),
            "capacity": capacity,
            "patience": search.patience,
            "slack": slack if search.slack is None else search.slack,
            "simple_slack": _SIMPLE_SLACK * slack if search.slack is None else search.slack,
            "restarts": restarts if search.restarts is None else search.restarts,
            "max_evaluations": options.max_evaluations,
        }

    def _noise_model(self, live_array: LiveArray, options: Options) -> dict[str, Any]:
        snr_db, error_db = options.snr_at_least_db, options.array_error_db
        if error_db is None:
            error_db = options.calibration_facts.error_db
        if error_db is None:
            told = options.noise_power is not None or snr_db is not None
            error_db = USUAL_ARRAY_ERROR_DB if told or self._board else -math.inf
        channels = live_array.grid.array.size
        return {
            **live_array.thresholds(options.false_alarm),
            "max_noise": math.inf if snr_db is None else 1 / (channels * (1 + 10 ** (snr_db / 10))),
            "array_error": 10 ** (error_db / 10),
        }
