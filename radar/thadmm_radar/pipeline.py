"""A `Radar` over many frames: their times, and the watch on the gains and the setup."""

from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from thadmm import Calibration, InputError
from thadmm_radar.checks import hidden
from thadmm_radar.checks.watch import Watch
from thadmm_radar.frames import Frames, StoredSource, raw_frames
from thadmm_radar.points import STATUS_CODES, Points
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.radar import Radar, Stages


class Pipeline:
    """Turns the frames of one radar into points, and says what it found on the way.

    Parameters
    ----------
    radar : Radar
    self_calibrate : bool, default True
        Find the channels' gains from the frames and follow them, unless the radar has a calibration.
        That one is never replaced: if it does not fit, there is a warning.
    background : bool, default False
        Calibrate and check the setup in another thread, so that live frames never wait for that.

    Attributes
    ----------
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
        self._watch = Watch(radar, self_calibrate=self_calibrate, background=background)
        self.notes, self.warnings = self._watch.notes, self._watch.warnings
        self.spectra: RangeDoppler | None = None
        self._worker = ThreadPoolExecutor(1, "thadmm-pipeline") if background else None
        self._job: Future[None] | None = None
        self._left_out = Counter[str]()

    @property
    def radar(self) -> Radar:
        """With the gains that were found, and without the antennas that died."""
        return self._watch.radar

    @radar.setter
    def radar(self, radar: Radar) -> None:
        self._watch.radar = radar

    @property
    def calibration(self) -> Calibration | None:
        """The latest that was found, for `thadmm.save_calibration`."""
        return self._watch.calibration

    def calibrate(self, frames: StoredSource | Iterable[ArrayLike]) -> None:
        """Self-calibrate from all of these `frames` now, if that is still to do."""
        self._watch.calibrate(frames)

    def run(self, frames: Frames, *, point_notes: bool = True) -> Iterator[tuple[int, Points]]:
        """Each frame's number and points, as `write_points` takes them.

        Parameters
        ----------
        frames : Capture, Live or iterable
            An iterable gives cubes, (number, cube) or (number, cube, time_s). A `Capture` is
            calibrated from all its frames first; other frames are learnt from as they come.
        point_notes : bool, default True
            Note the points that are left out. A caller that makes maps has no use for that.

        Raises
        ------
        InputError
            If a frame does not fit the profile. The message gives its number.
        """
        self._left_out.clear()
        if isinstance(frames, StoredSource):
            self.calibrate(frames)
        # Until self-calibration has had its turn, what the limit leaves out is mostly ghosts.
        learning = not (self.radar.gains.calibrated or isinstance(frames, StoredSource))
        seeks_hidden, unchecked = point_notes, 0 if learning else hidden.FRAMES_PER_CHECK
        for number, cube, time_s in raw_frames(frames, self.radar.profile.frame_period_ms):
            radar = self.radar
            stages = _stages(radar, number, cube)
            self._watch.add(number, cube, stages, radar)
            if self._watch.due and not self._worker:
                self._watch.look()
                if self.radar is not radar:
                    stages = _stages(self.radar, number, cube)
            self.spectra, points = stages.spectra, stages.points
            if stages.spectra.blanked:
                blanked = "bursts of interference from another radar are blanked"
                self._once("interference", f"{blanked}, first in frame {number}")
            if point_notes:
                self._note_left_out(number, stages)
            unchecked += 1
            if seeks_hidden and unchecked >= hidden.FRAMES_PER_CHECK and len(points):
                unchecked = 0
                if text := hidden.hidden_target(self.radar, stages):
                    self._once("hidden", f"in frame {number}, {text}")
                    seeks_hidden = False
            yield number, replace(points, time_s=np.full(len(points), time_s), frame_time_s=time_s)
            if self._worker and self._watch.due and not (self._job and not self._job.done()):
                self._finish_job()
                self._job = self._worker.submit(self._watch.look)
        self._finish_job()
        self._watch.close()
        if self._left_out:
            self.notes.append(_tally(self._left_out))

    def _finish_job(self) -> None:
        if self._job:
            self._job.result()

    def _note_left_out(self, number: int, stages: Stages) -> None:
        self._left_out += stages.left_out
        if stages.left_out["cells"]:
            text = f"has over {self.radar.max_cells:,} cells, so the weakest get no points"
            self._once("cells", f"frame {number} {text}; `max_cells` sets that bound")
        if stages.left_out["image"]:
            text = "mirror images of strong echoes or of the leakage are left out"
            self._once("images", f"{text}, first in frame {number}")

    def _once(self, topic: str, note: str) -> None:
        self._watch.once(topic, self.notes, note)


def _tally(left_out: Counter[str]) -> str:
    counts = [f"{left_out[status]:,} {status}" for status in STATUS_CODES if left_out[status]]
    parts = [f"points, by status: {', '.join(counts)}"] if counts else []
    parts += [f"{left_out['cells']:,} cells over `max_cells`"] if left_out["cells"] else []
    ghosts = left_out["multipath"] or left_out["image"]
    return f"left out {'; '.join(parts)}" + ("; `keep_ghosts` keeps the ghosts" if ghosts else "")


def _stages(radar: Radar, number: int, cube: ArrayLike) -> Stages:
    try:
        return radar.stages(cube)
    except InputError as error:
        raise InputError(f"frame {number}: {error.marked}") from None
