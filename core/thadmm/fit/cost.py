"""What a set of targets costs: the energy that it leaves, plus a price for each target.

A snapshot has unit energy, so the empty set costs 1. The k-th target's price is

    clip(growth[k] * the energy left after it, least, most)

- With no noise level, only `growth` acts: the price is in proportion to what is left, which is the
  best guess at the noise. The cost is then log(energy left) plus a penalty per target, in disguise.
- A known noise power fixes the price at the level that the highest beam of noise rarely reaches.
- A least SNR caps the price at that level for the most noise that the snapshot can hold.
- The array's error puts a floor under the price in every case.
"""

import math

from thadmm.fit.geometry import MAX_TARGETS, Geometry, freedom
from thadmm.support.jit import inner
from thadmm.support.records import Doubles, Record, shaped

# No count is decided by what lies under this share of the energy (-110 dB): rounding errors do.
RESIDUAL_FLOOR = 1e-11
# The energy of noise is this many standard deviations over its mean in about one snapshot of 300.
_NOISE_DEVIATIONS = 3.5
# Noise that splits a target in two moves its angle by many error bars, which is worse than a ghost
# elsewhere. So where the noise is known, a split must gain this many times the level.
_TWIN_LEVEL = 1.5
# An array's errors leave up to this many times the energy that they put into their worst false target.
_ERROR_SPREAD = 4.0


class Knowledge(Record):
    """What the options say about every snapshot. Powers are shares of its energy."""

    growth: Doubles = shaped(MAX_TARGETS + 2)  # from 1 on
    level: float  # of the highest beam of noise, in noise powers
    most_noise: float  # per element; infinite if unknown
    array_error: float


class Prices(Record):
    """The prices for one snapshot."""

    growth: Doubles = shaped(MAX_TARGETS + 2)
    least: float
    most: float
    known: bool  # whether `noise` is the noise power, or only a limit to it
    noise: float
    array_error: float
    twins: float  # what two targets pay extra if they may be one
    loudest: float  # the most power that a target may have


@inner
def set_prices(knowledge: Knowledge, noise: float, prices: Prices) -> None:
    """`noise` is the power per element, or NaN."""
    prices.known = not math.isnan(noise)
    prices.noise = max(noise, RESIDUAL_FLOOR / 10) if prices.known else knowledge.most_noise
    prices.array_error = knowledge.array_error
    prices.most = max(knowledge.level * prices.noise, knowledge.array_error)
    prices.least = prices.most if prices.known else knowledge.array_error
    twin = _TWIN_LEVEL * knowledge.level * prices.noise
    prices.twins = max(twin - prices.most, 0.0) if prices.known else 0.0


@inner
def price(prices: Prices, count: int, left: float) -> float:
    """Of the last of `count` targets, which leave the energy `left`."""
    return min(max((left + RESIDUAL_FLOOR) * prices.growth[count], prices.least), prices.most)


@inner
def gain_needed(prices: Prices, count: int, before: float) -> float:
    """The same price, from the energy that was left before that target."""
    share = prices.growth[count] / (1 + prices.growth[count])
    return min(max((before + RESIDUAL_FLOOR) * share, prices.least), prices.most)


@inner
def cost_of(prices: Prices, count: int, left: float) -> float:
    """Of `count` targets that leave the energy `left`."""
    for k in range(count, 0, -1):
        left += price(prices, k, left)
    return left


@inner
def left_at(prices: Prices, count: int, cost: float) -> float:
    """The inverse of `cost_of`: what `count` targets may leave, to cost no more."""
    for k in range(1, count + 1 if cost < math.inf else 0):
        cost -= gain_needed(prices, k, cost)
    return cost


@inner
def shifted(prices: Prices, count: int, cost: float, by: float) -> float:
    """`cost`, raised by `by` times the price of the last of `count` targets, or lowered."""
    change = cost * abs((1 + prices.growth[count]) ** by - 1)
    return cost + math.copysign(min(max(change, abs(by) * prices.least), abs(by) * prices.most), by)


@inner
def evidence(prices: Prices, count: int, left: float) -> float:
    """By how many prices the fit would beat no targets if the noise were unknown.

    Many targets can fit anything, so this is how far the fit is from one by chance.
    """
    for k in range(1, count + 1):
        left *= 1 + prices.growth[k]
    return -math.log(left + RESIDUAL_FLOOR) / math.log1p(prices.growth[1])


@inner
def noise_bound(array: Geometry, prices: Prices, count: int) -> float:
    """The most energy that noise plausibly leaves after `count` targets."""
    n = max(freedom(array, count), 1.0)
    return prices.noise * (n + _NOISE_DEVIATIONS * math.sqrt(n))


@inner
def explained_bound(array: Geometry, prices: Prices, count: int) -> float:
    """The same for noise and the array's errors together."""
    return noise_bound(array, prices, count) + _ERROR_SPREAD * prices.array_error
