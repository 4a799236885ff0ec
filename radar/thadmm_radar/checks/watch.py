"""One watch on a run: whether its strong cells are plane waves, and if they are not, why.

The causes are tried in turn: a dead antenna, a wrong setup, and other gains. Other gains are adopted
when self-calibrating. Against a user's calibration they only give a warning.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm import Calibration, InputError
from thadmm.arrays.gains import NO_FACTS
from thadmm.estimation.self_calibration import LEAST_SNR_DB, MOST_CELLS, GainFit, drawn
from thadmm.fit.model_order import ERROR_SPREAD
from thadmm_radar.calibration.pool import CellPool
from thadmm_radar.calibration.self_calibration import on_top_of, self_calibrate
from thadmm_radar.checks import diagnosis, findings
from thadmm_radar.checks.coupling import errors_repeat
from thadmm_radar.checks.schedule import FIT_COST, Schedule
from thadmm_radar.checks.silence import silent_channels
from thadmm_radar.frames import StoredSource
from thadmm_radar.processing.range_doppler import single_precision
from thadmm_radar.radar import Radar, Stages

# The peaks that are kept of a frame, the strongest of which show whether it fits; the frames per
# look, the most that wait for one, and the cells of a fit. All were chosen to bound the time.
_PEAKS, _JUDGED_PEAKS, _FRAMES_PER_LOOK, _MOST_WAITING, _FITTED_CELLS = 16, 8, 8, 64, 96
# Ghosts change the number of points by more than this share, which brings the next look forward.
_POINTS_JUMP = 0.25
# One wave may leave this multiple of the noise: two standard deviations on 16 channels.
_NOISE_MARGIN = 1.5
# What more it may leave before self-calibration is tried, 2.5 degrees, and the least that is held
# against a calibration, 3 degrees.
_UNCALIBRATED_SHARE, _LEAST_MISFIT_SHARE = 2e-3, 3e-3
# A calibration is refuted only by so many phases that agree: three directions on one chip. So many
# lone targets in each frame count as one more. Both were chosen.
_LEAST_CHECKS, _MANY_CELLS = 12, 5
# Other gains must also divide the residual by this, or lower it by that share (14 degrees). On
# simulated people, whose width looks like a taper of the gains, they reached 2.4 and 0.02.
_CLEAR_RATIO, _CLEAR_SHARE = 4.0, 0.06
# A later scene may tell more, so the setup is diagnosed again after so many frames, and then after
# four times as many. A frame that lost bytes half way fits no setup, so a collapse gets two looks.
_REPEAT_FRAMES, _LOOKS_PER_COLLAPSE = 256, 2


class Watch:
    """Keeps each frame's strongest cells, and looks at those of several frames at once.

    `radar` is the one to use from now on. With `background`, `look` runs in another thread.
    """

    def __init__(self, radar: Radar, *, self_calibrate: bool, background: bool) -> None:
        self.radar, self.notes, self.warnings = radar, [*radar.notes], [*radar.warnings]
        self.calibration: Calibration | None = None
        self._adapts = self_calibrate and not radar.gains.calibrated
        # Setups are judged without found gains, since those can take up a part of a wrong one.
        self._given, self._schedule = radar, Schedule()
        self._waiting = deque[tuple[Radar, CellPool]](maxlen=_MOST_WAITING)
        self._pool: CellPool | None = None
        self._buffer: Any = None
        self._latest: tuple[int, Any] | None = None
        self._told, self._changes = set[str](), list[int]()
        self._first: int | None = None
        self._points = self._seen = self._repeat = self._collapses = self._looks = (
            self._diagnoses
        ) = 0
        self._urgent, self._ahead, self._background = True, False, background

    def calibrate(self, frames: StoredSource | Iterable[ArrayLike]) -> None:
        """Self-calibrate from the whole run, unless that has been done."""
        if self._adapts and not (self.calibration or self._ahead):
            try:
                self._adopt(self_calibrate(self.radar, frames), None)
            except InputError as error:
                self.once("declined", self.notes, error.marked)
            self._ahead = self._schedule.tried = True

    def add(self, number: int, cube: ArrayLike, stages: Stages, radar: Radar) -> None:
        """Take note of a frame that this `radar` has had."""
        found, points = stages.found, len(stages.points)
        if not len(rows := found.strongest(_PEAKS, LEAST_SNR_DB)):
            return
        self._waiting.append((radar, CellPool.of(number, found, stages.cells, rows)))
        self._urgent |= abs(points - self._points) > _POINTS_JUMP * self._points
        self._points, self._first = points, number if self._first is None else self._first
        if found.power[rows[0]] > 10 ** (diagnosis.LEAST_SNR_DB / 10) * found.noise_power[rows[0]]:
            # A source may fill the same memory again before the frame is looked at.
            reused = (self._background and self.due) or np.may_share_memory(cube, self._buffer)
            self._buffer, self._latest = cube, (number, np.array(cube) if reused else cube)

    @property
    def due(self) -> bool:
        """Whether it is time to `look`."""
        waiting = len(self._waiting)
        soon = self._urgent or self._schedule.due(waiting)
        return waiting >= (1 if soon else _FRAMES_PER_LOOK)

    def look(self, *, last: bool = False) -> None:
        """Judge the frames that have come since the last look."""
        schedule, self._urgent = self._schedule, False
        self._examine()
        if not (pool := self._pool):
            return
        silent, since = silent_channels(pool, self.radar)
        if silent.any() and self._leave_out(silent, since):
            return
        due = schedule.due(last=last)
        self._check_setup(due=due, last=last)
        since = min(schedule.since, int(pool.frame[-1]))  # A second run counts from 0 again.
        if due and not self._check_gains(pool[pool.frame >= since]):
            schedule.declined()

    def close(self) -> None:
        """After the last frame."""
        self.look(last=True)
        if len(self._changes) > 1:
            text = f"self-calibration followed the gains {len(self._changes)} times, most recently"
            self.notes.append(f"{text} at frames {', '.join(map(str, self._changes[-8:]))}")
            self._changes.clear()

    def once(self, topic: str, remarks: list[str], text: str | None) -> None:
        """Add the `text` to the notes or the warnings, unless its topic has been told."""
        if text and topic not in self._told:
            self._told.add(topic)
            remarks.append(text)

    def _adopt(self, found: Calibration, since: int | None) -> None:
        """Use these gains, which hold from this frame on."""
        before, radar = self.radar, self.radar.with_calibration(found)
        if (silent := before.gains.live & ~radar.gains.live).any():
            self._leave_out(silent, since)
            radar = self.radar.with_calibration(found)
        since = None if since == self._first else since
        if self.calibration and since is not None:
            self._changes.append(since)
            moved = findings.spread(findings.change(before, radar))
            text = f"the gains changed by {moved} at frame {since}, and self-calibration follows"
            self.once("changed", self.notes, text)
        self.once("found", self.notes, findings.self_calibrated(self._given, radar, since))
        self.once("arbitrary", self.warnings, findings.arbitrary(self._given, radar))
        self.calibration = found
        self._use(radar)

    def _use(self, radar: Radar) -> None:
        self.notes += [note for note in radar.notes if note not in self.notes]
        self.radar, self._pool, self._looks = radar, None, 0
        self._schedule.restart()

    @property
    def _tolerance(self) -> float:
        """The share that one wave may leave of a lone target: no more makes no ghost."""
        error = 10 ** (self.radar.gains.remaining_error_db / 10)
        if self._adapts:
            return error if self.calibration else _UNCALIBRATED_SHARE
        return max(error * (ERROR_SPREAD if self._swept else 1), _LEAST_MISFIT_SHARE)

    @property
    def _swept(self) -> bool:
        """Whether the calibration has measured what changes with the direction."""
        facts = getattr(self.radar.gains.calibration, "facts", NO_FACTS)
        return facts.error_db is not None and not facts.self_calibrated

    def _examine(self) -> None:
        """Move the waiting frames into the pool, but for those that had older gains."""
        waiting = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not (frames := [cells for radar, cells in waiting if radar is self.radar]):
            return
        new, start = CellPool.joined(frames).examined(self.radar), 0
        excess = np.maximum(new.left - _NOISE_MARGIN * new.noise_shares(self.radar), 0)
        misfits = (excess / self._tolerance).tolist()
        for cells in frames:
            judged = misfits[start : start + min(len(cells), _JUDGED_PEAKS)]
            self._schedule.add(int(cells.frame[0]), judged)
            start += len(cells)
        self._pool = CellPool.joined([self._pool, new] if self._pool else [new])[-MOST_CELLS:]
        self._seen += len(frames)

    def _when(self, since: int | None) -> str:
        return "" if since in (None, self._first) else f"from frame {since} on, "

    def _leave_out(self, silent: NDArray[np.bool_], since: int | None) -> bool:
        """Name these channels of a cube, and say whether the radar can do without them."""
        text = self._when(since) + findings.dead(self.radar, silent)
        channels = self.radar.antennas.channels[silent].tolist()
        try:
            given, radar = self._given.without(channels), self.radar.without(channels)
        except InputError:
            self.once("deaf", self.warnings, f"{text}, and the others measure no azimuth")
            return False
        self.warnings.append(f"{text}, and left out from then on")
        self._given = given
        self._use(radar)
        return True

    def _check_setup(self, *, due: bool, last: bool) -> None:
        schedule = self._schedule
        if schedule.collapses > self._collapses:
            self._collapses, self._looks = schedule.collapses, _LOOKS_PER_COLLAPSE
        collapsed = self._looks > 0 and (due or last)
        if "setup" in self._told or not (self._latest and (collapsed or self._seen > self._repeat)):
            return
        (number, cube), self._latest = self._latest, None
        self._repeat, self._looks = max(4 * self._seen, _REPEAT_FRAMES), self._looks - collapsed
        schedule.credit -= FIT_COST
        self._diagnoses += 1
        allowed = self._tolerance if self._swept else 0
        if advice := diagnosis.diagnose(
            self._given, single_precision(cube), allowed, self._diagnoses
        ):
            when = "" if number == self._first else f"in frame {number}, "
            when = self._when(schedule.since) if collapsed else when
            self.once("setup", self.warnings, when + advice)

    def _check_gains(self, cells: CellPool) -> bool:
        """Whether other gains were adopted."""
        radar, since, tolerance = self.radar, int(cells.frame[0]), self._tolerance
        wrong_setup = "setup" in self._told and not radar.extractor.wide
        if wrong_setup or "misfit" in self._told or not (self._adapts or radar.gains.calibrated):
            return False
        try:
            fit = cells[drawn(len(cells), _FITTED_CELLS)].fit(radar)
        except InputError as error:
            fit = None
            if self._adapts and not self.calibration and cells.frame[-1] > since:
                self.once("declined", self.notes, error.marked)
        gain = np.mean(fit.before - fit.after) if fit else 0
        if self._adapts:
            if fit and gain > tolerance / 2:
                self._adopt(on_top_of(radar, fit.calibration), since)
        elif fit and gain > tolerance and _refutes(fit, cells, radar):
            self.once("misfit", self.warnings, self._when(since) + findings.misfit(fit))
        elif not (radar.extractor.wide or self._swept) and errors_repeat(cells, radar, tolerance):
            self.once("misfit", self.warnings, findings.COUPLING)
        return self.radar is not radar


def _refutes(fit: GainFit, cells: CellPool, radar: Radar) -> bool:
    """Whether the fit is no chance. Each direction after the first checks all channels but two."""
    many = len(fit.before) >= _MANY_CELLS * len(np.unique(cells.frame))
    checks = (fit.directions - 1 + many) * (int(radar.gains.live.sum()) - 2)
    before, after = fit.before.mean(), fit.after.mean()
    return bool(
        checks >= _LEAST_CHECKS and before > min(_CLEAR_RATIO * after, after + _CLEAR_SHARE)
    )
