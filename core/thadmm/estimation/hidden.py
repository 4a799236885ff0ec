"""Telling when the array-error limit has left out a target that stands well over the noise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The options of a second fit, without that limit. Noise passes its threshold once in a million
# snapshots, and its search is cut short after enough steps for a handful of targets.
WITHOUT_LIMIT: dict[str, Any] = {
    "array_error_db": -300.0,
    "false_alarm": 1e-6,
    "max_evaluations": 64,
}
# Chosen: the advice leaves this room under the target, whose share differs from snapshot to snapshot.
_MARGIN_DB = 4


def hidden_db(found: Any, again: Any) -> NDArray[np.float64]:
    """(B,): the share of each snapshot's energy in the targets that only the frame `again` has, or NaN."""
    gained = 10 ** (found.residual_db / 10) - 10 ** (again.residual_db / 10)
    more = (again.counts > found.counts) & (found.counts > 0) & (gained > 0)
    each = gained / np.maximum(again.counts - found.counts, 1)
    return np.asarray(10 * np.log10(np.where(more, each, np.nan)))


def hidden_advice(level_db: float) -> str:
    """What to tell a user of one such share, with options in backticks."""
    return (
        f"the array-error limit left out something at {level_db:.0f} dB that is well over the noise. "
        "It is a weaker target or the array's own error. To report it, calibrate on more "
        f"angles, or set `array_error_db` to {math.floor(level_db) - _MARGIN_DB}"
    )
