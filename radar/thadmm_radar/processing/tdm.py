"""Time-division multiplexing (TDM): the transmitters take turns, one chirp each."""

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.steering import phasors


def motion_compensation(
    doppler_bins: NDArray[np.float64], slot_times: NDArray[np.float64], loops: int
) -> NDArray[np.complex64]:
    """(..., channels): the factors that undo the phase which a target gains between the slots.

    `slot_times` are in loops. See Bechter, Roos and Waldschmidt, "Compensation of motion-induced
    phase errors in TDM MIMO radars", 2017.
    """
    return phasors(doppler_bins[..., None] * (-2 * np.pi / loops * slot_times))


def aliases(
    doppler_bins: NDArray[np.float64], slot_times: NDArray[np.float64], loops: int, slots: int
) -> tuple[NDArray[np.float64], NDArray[np.complex64]]:
    """(B, slots): each Doppler bin, then the slowest other one for each other phase step.

    Also the (B, slots, channels) factors that take a snapshot of the first to each of them.
    """
    steps, own = np.arange(slots), doppler_bins[:, None]
    spans = np.where(steps % 2, -(steps + 1) // 2, steps // 2)
    bins = own + loops * np.where(own < 0, -spans, spans)
    return bins, motion_compensation(bins - own, slot_times, loops)
