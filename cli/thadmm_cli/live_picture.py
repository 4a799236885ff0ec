"""The picture of `thadmm live --plot`. Another process draws it, so the points never wait."""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from thadmm_cli.console import note

if TYPE_CHECKING:
    from thadmm_radar import Points, Profile, RangeDoppler

# All chosen: the frames in a picture, the pause between two, and the wait for the last at the end.
_FRAMES_SHOWN, _PAUSE_S, _PATIENCE_S = 10, 0.5, 30


class Picture:
    """Within its block, `path` is replaced again and again, and once more at the end."""

    def __init__(self, path: Path, profile: "Profile") -> None:
        self._path, self._profile = path, profile
        self._frames: deque[tuple[int, Points]] = deque(maxlen=_FRAMES_SHOWN)
        self._latest: tuple[list[tuple[int, Points]], RangeDoppler] | None = None
        self._ending = threading.Event()

    def __enter__(self) -> Self:
        self._painter = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is not meant for it; it ends with its input.
        )
        self._feeder = threading.Thread(target=self._feed, name="thadmm-plot", daemon=True)
        self._feeder.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        with suppress(OSError), self._painter:
            try:
                self._feeder.join(_PATIENCE_S)
            finally:
                self._painter.kill()

    def add(self, number: int, points: "Points", spectra: "RangeDoppler") -> None:
        """The newest frame."""
        self._frames.append((number, points))
        self._latest = list(self._frames), spectra

    def _feed(self) -> None:
        orders, answers, drawn, ending = self._painter.stdin, self._painter.stdout, None, False
        assert orders and answers
        while not ending:
            ending = self._ending.wait(_PAUSE_S)
            if (latest := self._latest) is None or latest is drawn:
                continue
            frames, spectra = drawn = latest
            small = replace(spectra, values=spectra.values[:, :1])  # Only the power is drawn.
            try:
                pickle.dump((self._path, self._profile, small, frames), orders)
                orders.flush()
                failure = pickle.load(answers)
            except (OSError, EOFError):
                failure = "the process that draws it has ended"
            if failure:
                return note(f"{self._path} is no longer kept up to date: {failure}")


def _paint() -> None:
    """Draw each order on standard input, and answer with the reason if that failed."""
    if hasattr(os, "nice"):
        os.nice(10)
    from thadmm_evaluation.plots import save
    from thadmm_radar.plots import cloud_figure

    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            path, profile, spectra, frames = pickle.load(sys.stdin.buffer)
            numbers, points = zip(*frames, strict=True)
            try:
                save(cloud_figure(profile, spectra, points, numbers[0], last=numbers[-1]), path)
                failure = None
            except OSError as error:
                failure = error.strerror
            os.write(sys.stdout.fileno(), pickle.dumps(failure))


if __name__ == "__main__":
    _paint()
