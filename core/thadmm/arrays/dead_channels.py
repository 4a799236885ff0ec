"""Telling dead channels from weak ones, and naming the antennas that they belong to."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.boards import BOARDS
from thadmm.arrays.planar import Array, coordinates

# Under the healthy channels' amplitude. What is left of a dead receiver is leakage, 20 dB down or
# more, and noise. So a channel is also dead at 10 dB down, if its noise is half its signal or more.
# Both were chosen far under the few dB by which sound channels differ.
_DEAD_LEVEL, _DEAD_IF_NOISY_LEVEL = 0.1, 0.316
# One snapshot cannot show a channel's noise, so there the line is drawn at their geometric mean.
_DEAD_IN_ONE_SNAPSHOT_LEVEL = 0.18
_USUAL_RECEIVERS = 4
_ORDINALS = "first", "second", "third", "fourth"


def find_dead(signal: NDArray[np.float64], noise: NDArray[np.float64] | None) -> NDArray[np.bool_]:
    """From each channel's RMS signal, and its RMS noise if that is known."""
    level = signal / max(np.quantile(signal, 0.75), 1e-3 * signal.max())
    if noise is None:
        return np.asarray(level < _DEAD_IN_ONE_SNAPSHOT_LEVEL)
    return np.asarray(
        (level < _DEAD_LEVEL) | ((level < _DEAD_IF_NOISY_LEVEL) & (signal < 2 * noise))
    )


def receivers_of(array: Array) -> int | None:
    """The number of receivers, if the channels are plainly `tx * receivers + rx`."""
    places = coordinates(array)
    for board in BOARDS.values():
        if np.array_equal(places, board.array.positions):
            return len(board.receivers)
    if array.size % _USUAL_RECEIVERS:
        return None
    blocks = places.reshape(-1, _USUAL_RECEIVERS, places.shape[1])
    return (
        _USUAL_RECEIVERS if np.allclose(blocks - blocks[:, :1], blocks[0] - blocks[0, 0]) else None
    )


def name_antennas(dead: NDArray[np.bool_], receivers: int | None) -> tuple[str, ...]:
    """A phrase for each wholly dead receiver and transmitter, and one for the other dead channels."""
    names, rest = [], dead.copy()
    if receivers:
        table = np.arange(len(dead)).reshape(-1, receivers)
        for kind, short, groups in ("receiver", "RX", table.T), ("transmitter", "TX", table):
            for n, channels in enumerate(groups):
                if dead[channels].all():
                    which = (
                        f"the {_ORDINALS[n]} {kind}" if n < len(_ORDINALS) else f"{kind} {n + 1}"
                    )
                    names.append(f"{which} ({short}{n + 1}: {listed(channels)})")
                    rest[channels] = False
    return (*names, listed(np.flatnonzero(rest))) if rest.any() else tuple(names)


def listed(channels: Iterable[int]) -> str:
    """'channel 2', or 'channels 2, 6 and 10'."""
    *others, last = map(str, channels)
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"
