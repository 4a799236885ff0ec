"""Blanking, in the time domain, of the bursts that another radar's ramp leaves as it crosses ours.

A burst stands out from the same sample of the other chirps, and from the rest of its own chirp. See
Brooker, "Mutual interference of millimeter-wave radar systems", 2007.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.support.jit import kernel
from thadmm_radar.processing.cfar import medians

_FEWEST_LOOPS = 4
# The quick test, on the steps from loop to loop: this many times their median is six deviations.
_SUSPECT, _STEPS_KEPT = 9.0, 512
# A burst has this many times the power of the usual deviation.
_BURST = 16.0


def blank_interference(frame: NDArray[Any], live: NDArray[np.bool_]) -> tuple[NDArray[Any], int]:
    """A frame with what stands still in the place of each burst, and the number of chirps hit.

    `frame` is in single precision, and `live` is (TDM slots, receivers). A burst reaches all
    receivers at once, so one of each slot tells whether to look closer.
    """
    loops, _, samples = frame.shape
    if loops < _FEWEST_LOOPS:
        return frame, 0
    steps = np.zeros(_STEPS_KEPT, np.float32)
    largest, kept = _steps(frame.view(np.float32), live, steps)
    if not largest > _SUSPECT * medians(steps[:kept]):
        return frame, 0
    chirps = frame.reshape(loops, *live.shape, samples)
    still = medians(np.moveaxis(chirps.view(np.float32), 0, -1)).view(frame.dtype)
    deviations = np.sum(np.abs(chirps - still) ** 2, axis=2)
    usual_power = np.maximum(
        medians(np.moveaxis(deviations, 0, -1)), medians(deviations)[..., None]
    )
    # Zeros are what a lost packet leaves, and a frame with no noise has no usual deviation.
    lost = ((chirps == 0) & live[..., None]).any(axis=2)
    hit = (deviations > _BURST * usual_power) & (usual_power > 0) & ~lost
    hit[..., 1:] |= hit[..., :-1].copy()  # Its flanks.
    hit[..., :-1] |= hit[..., 1:].copy()
    return np.where(hit[:, :, None], still, chirps).reshape(frame.shape), int(hit.any(axis=2).sum())


@kernel
def _steps(
    parts: NDArray[np.float32], live: NDArray[np.bool_], some: NDArray[np.float32]
) -> tuple[float, int]:
    """The largest step from loop to loop on one receiver per slot, and how many went into `some`."""
    (slots, receivers), (loops, _, size) = live.shape, parts.shape
    stride = (slots * loops * size) // len(some) + 1 | 1
    largest, kept, at = np.int32(0), 0, 0
    for slot in range(slots):
        receiver = slot % receivers
        for _ in range(receivers - 1):
            receiver = receiver if live[slot, receiver] else (receiver + 1) % receivers
        for loop in range(1, loops if live[slot, receiver] else 0):
            now, before = (
                parts[loop, slot * receivers + receiver],
                parts[loop - 1, slot * receivers + receiver],
            )
            for k in range(size):  # The bits of sizes are in their order, and integers vectorise.
                largest = max(largest, np.float32(abs(now[k] - before[k])).view(np.int32))
            while at < size:
                some[kept] = abs(now[at] - before[at])
                kept, at = kept + 1, at + stride
            at -= size
    return np.int32(largest).view(np.float32), kept  # type: ignore[return-value]
