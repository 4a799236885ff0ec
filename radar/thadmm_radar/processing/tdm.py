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


def aliases(doppler_bins: NDArray[np.float64], loops: int, slots: int) -> NDArray[np.float64]:
    """(B, slots - 1): the slowest other Doppler bin for each other phase step, slowest first."""
    steps = np.arange(1, slots)
    spans = np.where(steps % 2, -(steps + 1) // 2, steps // 2)
    return doppler_bins[:, None] + loops * np.where(doppler_bins[:, None] < 0, -spans, spans)
