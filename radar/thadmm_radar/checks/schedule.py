"""When the gains are worth a fit: a change detector on the residuals, back-off, and a time budget."""

import math
from collections import deque

# A misfit is fitted after 1, 4, 16 and 64 frames, and then this many apart. It has ended after so
# many frames that fit. Both were chosen.
_LONGEST_WAIT, _CALM_FRAMES = 128, 8
# The fit has collapsed if its level is this many times the highest of so many frames before. Chosen.
_COLLAPSE, _RECENT_FRAMES = 1.6, 16
# Each frame earns one credit, up to this many. A fit that finds nothing takes about as long as a
# room's frame, and costs so many.
_MOST_CREDIT, FIT_COST = 256, 32


class Schedule:
    """Follows episodes: runs of frames in which the strong cells are no plane waves.

    `since` is the first frame of the present one, and `collapses` counts those that began abruptly.
    If `tried` is set, a fit has seen the whole run already, so the first episode is not hurried.
    """

    def __init__(self) -> None:
        self.since = self.collapses = 0
        self.credit, self.tried = _MOST_CREDIT, False
        self._age = self._calm = self._fitted = self._next = 0
        self._usual, self._recent = math.inf, deque[float](maxlen=_RECENT_FRAMES)

    def add(self, number: int, misfits: list[float]) -> None:
        """One more frame, with what one wave leaves of each cell, over what it may leave."""
        level = math.exp(sum(map(math.log1p, misfits)) / len(misfits))
        collapsed = level > _COLLAPSE * self._usual
        self._calm = 0 if 4 * sum(one > 1 for one in misfits) > len(misfits) else self._calm + 1
        if collapsed or not (self._age or self._calm):
            self.since, self._age, self._fitted, self._next = number, 1, 0, 1
        elif self._age:
            self._age = 0 if self._calm >= _CALM_FRAMES else self._age + 1
        self.collapses += collapsed
        self.tried &= not (collapsed or self._calm)
        self.credit = min(self.credit + 1, _MOST_CREDIT)
        self._recent.append(level)
        if collapsed or not self._age or len(self._recent) == 1:
            self._usual = max(self._recent)

    def due(self, later: int = 0, *, last: bool = False) -> bool:
        """Whether to fit, so many frames `later`. After the `last`, if the episode has doubled."""
        if last:
            return self._age >= 2 * self._fitted and self._age > 0
        return 0 < self._age >= self._next - later and self.credit + later >= FIT_COST

    def declined(self) -> None:
        """The fit found no better gains."""
        self.credit -= FIT_COST
        self._fitted, self._usual = self._age, max(self._recent)
        self._next = self._age + (
            _LONGEST_WAIT if self.tried else min(3 * self._age, _LONGEST_WAIT)
        )

    def restart(self) -> None:
        """The gains have changed."""
        self._age, self._usual, self.tried = 0, math.inf, False
        self._recent.clear()
