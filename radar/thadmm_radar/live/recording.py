"""The frames of a live stream as a plain capture, written without holding up the packets."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from thadmm.support.growing import GrowingFile
from thadmm_radar.sources.packets import FrameBytes

# So much may wait for a slow disk: half a second of the card's gigabit link.
_BACKLOG_BYTES = 2**26


class Recording:
    """Frames keep their numbers: one that was lost is zeros. `report` hears of an older file."""

    def __init__(self, path: str | os.PathLike[str], report: Callable[[str], None]) -> None:
        self.file = GrowingFile(path, report)
        self._writer, self._jobs = ThreadPoolExecutor(1, "thadmm-record"), deque[Future[None]]()

    def add(self, frame: FrameBytes) -> None:
        """The next usable frame."""
        self._jobs.append(self._writer.submit(self._write, frame))
        if len(self._jobs) * len(frame.data) > _BACKLOG_BYTES:
            self._jobs.popleft().result()

    def check(self) -> None:
        """Raise the error of a write that has failed."""
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()

    def close(self) -> None:
        """Write the frames that wait."""
        with self.file:
            self._writer.shutdown()
            self.check()

    def _write(self, frame: FrameBytes) -> None:
        for number in range(self.file.frames, frame.number + 1):
            self.file.write(frame.data if number == frame.number else bytes(len(frame.data)))
            self.file.commit()
