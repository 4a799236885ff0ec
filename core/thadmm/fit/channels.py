"""Calibrating a snapshot: leave out dead channels, divide by the gains, scale to unit energy."""

import math

import numpy as np

from thadmm.arrays.grid import MAX_CHANNELS
from thadmm.support.jit import inner
from thadmm.support.records import Complexes, Doubles, Indices, Record, shaped
from thadmm.support.simd import DOUBLES

# Samples from here on are refused, and a snapshot that stays under its inverse is all zero.
# It leaves room under the largest double, 1.8e308, for the sums.
HUGE = 1e300


class Channels(Record):
    """The channels in use, and what undoes each one's gain and sign."""

    live: int
    indices: Indices = shaped(MAX_CHANNELS)
    factors: Complexes = shaped(MAX_CHANNELS)
    signs: Doubles = shaped(MAX_CHANNELS)
    noise_gain: float  # the mean power of the factors


@inner
def normalise(channels: Channels, row: Complexes, y: Doubles) -> tuple[float, float]:
    """Write the live samples at unit energy into `y`, which is (real and imaginary, channels).

    Returns their norm, which is NaN for an unusable row, and the share of the strongest one.
    """
    top = 0.0
    for m in range(channels.live):
        value = row[np.uint64(channels.indices[m])] * channels.factors[m]
        if not (abs(value.real) < HUGE and abs(value.imag) < HUGE):
            return math.nan, 0.0
        y[0, m], y[1, m] = value.real, value.imag
        top = max(top, abs(value.real), abs(value.imag))
    for m in range(channels.live, min(channels.live + DOUBLES, MAX_CHANNELS)):
        y[0, m] = y[1, m] = 0.0
    if top < 1 / HUGE:
        return 0.0, 0.0
    energy, strongest, scale = 0.0, 0.0, 1 / top  # Scaled, so that no square overflows.
    for m in range(channels.live):
        y[0, m], y[1, m] = y[0, m] * scale, y[1, m] * scale
    for m in range(channels.live):
        power = y[0, m] ** 2 + y[1, m] ** 2
        energy, strongest = energy + power, max(strongest, power)
    scale = 1 / math.sqrt(energy)
    for m in range(channels.live):
        y[0, m], y[1, m] = y[0, m] * scale, y[1, m] * scale
    return top * math.sqrt(energy), strongest / energy
