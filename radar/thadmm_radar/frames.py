"""One frame of raw samples, and the sources that frames come from."""

import math
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple, Protocol, runtime_checkable

from numpy.typing import ArrayLike, NDArray


class RawFrame(NamedTuple):
    """A `cube` of shape (loops, channels, samples), which began `time_s` after frame 0, if known.

    Examples
    --------
    >>> RawFrame(3, [[[0j]]], time_s=0.3).number
    3
    """

    number: int
    cube: NDArray[Any]
    time_s: float = math.nan


@runtime_checkable
class Source(Protocol):
    """What knows the numbers and times of its frames, as `Live` and `Capture` do.

    Examples
    --------
    >>> issubclass(Live, Source)
    True
    """

    def timed(self) -> Iterator[RawFrame]:
        """The frames in their order. The numbers skip those that were lost."""


@runtime_checkable
class StoredSource(Source, Protocol):
    """A source whose frames can be read in any order, so that `Pipeline` calibrates from all first.

    Examples
    --------
    >>> isinstance([], StoredSource)
    False
    """

    @property
    def dropped(self) -> Container[int]:
        """The numbers of the frames that are too damaged to use."""

    def __len__(self) -> int: ...

    def __getitem__(self, number: int) -> NDArray[Any]: ...


Frames = Source | Iterable[ArrayLike | tuple[Any, ...]]


def raw_frames(frames: Frames, period_ms: float) -> Iterator[RawFrame]:
    """From a source, or from cubes, (number, cube) or (number, cube, time_s).

    A frame with no time gets one by the frame period, unless that is 0.
    """
    given = frames.timed() if isinstance(frames, Source) else frames
    for count, one in enumerate(given):
        parts: tuple[Any, ...] = one if isinstance(one, tuple) else (count, one)
        frame = RawFrame(*parts)
        if period_ms and math.isnan(frame.time_s):
            frame = frame._replace(time_s=frame.number * (period_ms / 1e3))
        yield frame
