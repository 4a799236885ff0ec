"""One frame as each format's writer gets it, and the time that it is stamped with."""

import math
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from numbers import Real
from typing import Any, NamedTuple

from numpy.typing import NDArray

from thadmm import InputError
from thadmm_radar.ego import EgoVelocity
from thadmm_radar.points import Points

# Where nothing tells the frames' period: that of TI's demo profiles.
ASSUMED_PERIOD_MS = 100
# No profile has a longer period.
LONGEST_PERIOD_MS = 1e7
# A ROS stamp counts its seconds in an int32, which lasts until January 2038.
LAST_STAMP_S = 2**31 - 1

StartTime = float | str | datetime


class CloudFrame(NamedTuple):
    """The `columns` are those of the `points`, with the frame's number, time and `moving`."""

    stamp_ns: int
    points: Points
    columns: Mapping[str, NDArray[Any]]
    ego: EgoVelocity | None


Write = Callable[[CloudFrame], None]


def start_ns(start_time: StartTime) -> int:
    """Since 1970, from "now", seconds since 1970, or ISO 8601, which is local time without a zone."""
    if start_time == "now":
        return time.time_ns()
    try:
        given = _parsed(start_time.strip()) if isinstance(start_time, str) else start_time
        seconds = given.timestamp() if isinstance(given, datetime) else given
    except (ValueError, OverflowError):
        seconds = math.nan
    if not (isinstance(seconds, Real) and 0 <= seconds <= LAST_STAMP_S):
        raise InputError(
            "`start_time` must be now, seconds since 1970, or a time such as 2025-03-01T12:00:00Z, "
            f"from 1970 to January 2038; not {start_time!r:.40}"
        )
    return round(float(seconds) * 1e6) * 1000  # A double holds such a time to a microsecond.


def _parsed(text: str) -> float | datetime:
    try:
        return float(text)
    except ValueError:
        return datetime.fromisoformat(text)


class FrameClock:
    """Times the frames that do not tell their time, from the latest one that did."""

    def __init__(self, period_ms: float) -> None:
        self._given_s, self._seen_s = period_ms / 1e3, ASSUMED_PERIOD_MS / 1e3
        self._number, self._time_s = 0, 0.0

    def set(self, number: int, time_s: float) -> None:
        """This frame told its time. A jump, such as from 0 to the time of day, is no period."""
        period_s = (time_s - self._time_s) / ((number - self._number) or math.inf)
        if 0 < period_s <= LONGEST_PERIOD_MS / 1e3:
            self._seen_s = period_s
        self._number, self._time_s = number, time_s

    def time_s(self, number: int) -> float:
        """By the given period, or else by that of the last two frames that told their times."""
        return self._time_s + (number - self._number) * (self._given_s or self._seen_s)
