"""Blanking, in the time domain, of the bursts that another radar's ramp leaves as it crosses ours.

A burst stands out from the same sample of the other chirps, and from the rest of its own chirp. See
Brooker, "Mutual interference of millimeter-wave radar systems", 2007.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.support.jit import kernel
from thadmm_radar.processing.cfar import medians

# A median over fewer loops is no longer safe from one burst.
_FEWEST_LOOPS = 4
# The quick test, on the steps from loop to loop: this many times their median is six deviations.
# So many steps give that median to about 5%.
_SUSPECT, _STEPS_KEPT = 9.0, 512
# A burst has this many times the median power: the noise of four receivers gets there once in 1e21.
_BURST = 16.0


def blank_interference(frame: NDArray[Any], live: NDArray[np.bool_]) -> tuple[NDArray[Any], int]:
    """A frame with what stands still in the place of each burst, and the number of chirps hit.

    `frame` is in single precision, and `live` is (TDM slots, receivers). A burst reaches all
    receivers at once, so one of each slot tells whether to look closer.
    """
    loops, _, samples = frame.shape
    if loops < _FEWEST_LOOPS:
        return frame, 0
    tops, steps = (
        np.zeros(frame.view(np.float32).shape[2], np.int32),
        np.zeros(_STEPS_KEPT, np.float32),
    )
    kept = _steps(frame.view(np.float32), live, tops, steps)
    suspects = np.flatnonzero(tops.view(np.float32) > _SUSPECT * medians(steps[:kept]))
    if not len(suspects):
        return frame, 0
    chirps = frame.reshape(loops, *live.shape, samples)
    # Evenly spaced movers add up to a pulse too, but it comes at the same sample of every chirp.
    columns = np.unique(suspects * samples // len(tops))
    _, deviations, by_sample = _deviations(np.ascontiguousarray(chirps[..., columns]))
    if not (deviations > _BURST * by_sample).any():
        return frame, 0
    still, deviations, by_sample = _deviations(chirps)
    usual_power = np.maximum(by_sample, medians(deviations)[..., None])
    # Zeros are what a lost packet leaves, and a frame with no noise has no usual deviation.
    lost = ((chirps == 0) & live[..., None]).any(axis=2)
    hit = (deviations > _BURST * usual_power) & (usual_power > 0) & ~lost
    hit[..., 1:] |= hit[..., :-1].copy()  # Its flanks.
    hit[..., :-1] |= hit[..., 1:].copy()
    return np.where(hit[:, :, None], still, chirps).reshape(frame.shape), int(hit.any(axis=2).sum())


def _deviations(chirps: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """What stands still, each chirp's power beside that, and its median over the loops."""
    still = medians(np.moveaxis(chirps.view(np.float32), 0, -1)).view(chirps.dtype)
    deviations = np.sum(np.abs(chirps - still) ** 2, axis=2)
    return still, deviations, medians(np.moveaxis(deviations, 0, -1))


@kernel
def _steps(
    parts: NDArray[np.float32],
    live: NDArray[np.bool_],
    tops: NDArray[np.int32],
    some: NDArray[np.float32],
) -> int:
    """Each sample's largest step from loop to loop, on one receiver per slot. Counts `some` steps."""
    (slots, receivers), (loops, _, size) = live.shape, parts.shape
    stride = (slots * loops * size) // len(some) + 1 | 1
    kept = at = 0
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
                tops[k] = max(tops[k], np.float32(abs(now[k] - before[k])).view(np.int32))
            while at < size:
                some[kept] = abs(now[at] - before[at])
                kept, at = kept + 1, at + stride
            at -= size
    return kept
