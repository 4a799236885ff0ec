"""A `Radar` over many frames: their times, self-calibration, and the watch on the setup."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm import Calibration, InputError
from thadmm_radar.calibration.self_calibration import CellPool, self_calibrate
from thadmm_radar.checks.watch import Watch
from thadmm_radar.frames import Frames, StoredSource, raw_frames
from thadmm_radar.points import Points
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.radar import Radar, Stages

# As cells come in, self-calibration is tried after 2, 4, 8 and 16 frames. Then it takes one frame in
# so many, and tries again after each 16 of those.
_EAGER, _LATER_STEP = 16, 8
# Gains whose phasors have a shorter mean than this are arbitrary, and so is the direction they give.
_COHERENT = 0.6


class Pipeline:
    """Turns the frames of one radar into points, and says what it found on the way.

    Parameters
    ----------
    radar : Radar
    self_calibrate : bool, default True
        Find the channels' gains from the frames, unless the radar has a calibration.
    background : bool, default False
        Calibrate and check the setup in another thread, so that live frames never wait for that.

    Attributes
    ----------
    radar : Radar
        With the calibration that was found, once there is one.
    calibration : thadmm.Calibration or None
        The one that was found, for `thadmm.save_calibration`.
    notes, warnings : list of str
        What was assumed or mended, and why the points may be wrong. Both grow as frames pass.
    spectra : RangeDoppler or None
        Of the latest frame.

    Examples
    --------
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> pipeline = Pipeline(Radar(profile))
    >>> for number, points in pipeline.run(simulate_frames(profile, [Target(4.0)], frames=2)):
    ...     print(number, points.time_s, points.range_m.round(1))
    0 [0.] [4.]
    1 [0.1] [4.]
    >>> pipeline.warnings
    []
    """

    def __init__(
        self, radar: Radar, *, self_calibrate: bool = True, background: bool = False
    ) -> None:
        self.radar, self.notes, self.warnings = radar, [*radar.notes], [*radar.warnings]
        self.calibration: Calibration | None = None
        self.spectra: RangeDoppler | None = None
        self._pool = CellPool(radar) if self_calibrate and not radar.gains.calibrated else None
        self._pooled, self._skipped, self._told = 0, 0, set[str]()
        self._watch: Watch | None = Watch(radar)
        self._worker = ThreadPoolExecutor(1, "thadmm-pipeline") if background else None
        self._job: Future[None] | None = None

    def calibrate(self, frames: StoredSource | Iterable[ArrayLike]) -> None:
        """Self-calibrate from all of these `frames` now, if that is still to do."""
        if self._pool:
            self._adopt(partial(self_calibrate, self.radar, frames))
            self._pool = None

    def run(self, frames: Frames) -> Iterator[tuple[int, Points]]:
        """Each frame's number and points, as `write_points` takes them.

        Parameters
        ----------
        frames : Capture, Live or iterable
            An iterable gives cubes, (number, cube) or (number, cube, time_s). A `Capture` is
            calibrated from all its frames first; other frames are learnt from as they come.

        Raises
        ------
        InputError
            If a frame does not fit the profile. The message gives its number.
        """
        if isinstance(frames, StoredSource):
            self.calibrate(frames)
        for number, cube, time_s in raw_frames(frames, self.radar.profile.frame_period_ms):
            try:
                stages = self.radar.stages(cube)
            except InputError as error:
                raise InputError(f"frame {number}: {error.marked}") from None
            self.spectra, points = stages.spectra, stages.points
            self._remark(number, stages)
            yield number, replace(points, time_s=np.full(len(points), time_s), frame_time_s=time_s)
            if self._watch:
                self._watch.add(number, cube, stages)
            self._skipped += 1
            learns = self._pool and (self._pooled < _EAGER or self._skipped >= _LATER_STEP)
            if learns or (self._watch and self._watch.due):
                self._start(stages)
        if self._job:
            self._job.result()
        self._check(last=True)

    def _remark(self, number: int, stages: Stages) -> None:
        if stages.spectra.blanked:
            text = "bursts of interference from another radar are blanked"
            self._once("interference", f"{text}, first in frame {number}")
        if stages.images:
            text = "mirror images of strong echoes or of the leakage are left out"
            self._once("images", f"{text}, first in frame {number}")

    def _once(self, topic: str, note: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self.notes.append(note)

    def _start(self, stages: Stages) -> None:
        """Learn from this frame and check the setup, unless the last such job still runs."""
        if self._job and not self._job.done():
            return
        if self._job:
            self._job.result()
        self._skipped = 0

        def job() -> None:
            self._learn(stages)
            if self._watch and self._watch.due:
                self._check()

        if self._worker:
            self._job = self._worker.submit(job)
        else:
            job()

    def _learn(self, stages: Stages) -> None:
        if self._pool:
            self._pool.add(stages.spectra, stages.found)
            self._pooled = count = self._pooled + 1
            if count in (2, 4, 8) or count % _EAGER == 0:
                self._adopt(self._pool.calibration)

    def _adopt(self, find: Callable[[], Calibration]) -> None:
        try:
            found = find()
        except InputError as error:
            return self._once("declined", error.marked)
        radar = self.radar.with_calibration(found)
        errors = (self.radar.gains.multipliers * radar.gains.multipliers.conj())[radar.gains.live]
        self.notes.append(f"self-calibrated: {describe(errors, radar.gains.array_error_db)}")
        self.notes += [note for note in radar.notes if note not in self.notes]
        if abs(np.mean(errors / np.abs(errors))) < _COHERENT:
            self.warnings.append(
                "the channels' phases are arbitrary, so self-calibration cannot tell where the "
                "array points, and all angles may be off alike; give a reflector's `calibration`"
            )
        self.radar, self.calibration, self._pool = radar, found, None

    def _check(self, *, last: bool = False) -> None:
        if self._watch and (warning := self._watch.check(self.radar, last=last)):
            self.warnings.append(warning)
            self._watch = None


def describe(errors: NDArray[np.complex128], array_error_db: float) -> str:
    """The size of the live channels' errors, in words."""
    return (
        f"the channels differ by {np.std(20 * np.log10(np.abs(errors))):.1f} dB and "
        f"{np.std(np.angle(errors, deg=True)):.0f} degrees, and the array error is now "
        f"{array_error_db:.0f} dB"
    )
