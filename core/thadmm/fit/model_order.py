"""Model-order selection by penalised least squares: cost = rss + a penalty for each target.

A target is kept if it lowers the rss by more than its penalty, so the penalty is the detection
threshold of a generalised likelihood-ratio test. The snapshot has unit energy, so no targets cost 1.
The k-th target's penalty is

    clip(ratios[k] * the rss with that target, floor, ceiling)

- With no noise power, only `ratios` acts, and the rss stands for the noise. The log of the cost is
  then log(rss) plus a sum of constants, the form of AIC and MDL.
- A known noise power fixes the penalty at the threshold that `false_alarm.py` gives.
- A least SNR caps the penalty at that threshold for the most noise that the snapshot can hold.
- The array's error puts a floor under the penalty in every case.

See Stoica and Selen, "Model-order selection", IEEE SP Magazine 21(4), 2004; and for penalties from
the extremes of noise, Nadler and Kontorovich, "Model selection for sinusoids in noise", IEEE Trans.
SP 59(4), 2011.
"""

import math

from thadmm.fit.geometry import MAX_TARGETS, Geometry, degrees_of_freedom
from thadmm.support.jit import inner
from thadmm.support.records import Doubles, Record, shaped

# No count is decided by what lies under this share of the energy (-110 dB): rounding errors do.
RESIDUAL_FLOOR = 1e-11
# The energy of noise is this many standard deviations over its mean in about one snapshot of 300.
_NOISE_DEVIATIONS = 3.5
# Noise that splits a target in two moves its angle by many error bars, which is worse than a ghost
# elsewhere. So where the noise is known, a split must gain this many times the threshold. Chosen:
# a higher factor merges more true pairs.
_SPLIT_THRESHOLD = 1.5
# An array's errors leave up to this many times the energy that they put into their worst false target.
# Chosen: errors that are independent between 8 to 16 channels leave 2.6 to 4.3 times as much.
ERROR_SPREAD = 4.0


class NoiseModel(Record):
    """What the options say about every snapshot's noise. Powers are shares of its energy."""

    ratios: Doubles = shaped(MAX_TARGETS + 2)  # penalty over rss, for target 1, 2 and so on
    threshold: float  # for detection, in noise powers
    max_noise: float  # per element; infinite if unknown
    array_error: float


class Penalties(Record):
    """The model-order penalties for one snapshot."""

    ratios: Doubles = shaped(MAX_TARGETS + 2)
    floor: float
    ceiling: float
    noise_known: bool  # whether `noise` is the noise power, or only a limit to it
    noise: float
    array_error: float
    split_penalty: float  # added for each pair so close that it may be one target
    max_power: float  # of a target


@inner
def set_penalties(
    noise_model: NoiseModel, noise: float, array_error: float, penalties: Penalties
) -> None:
    """Fill `penalties` for a snapshot whose noise power per element is `noise`, or NaN if unknown."""
    penalties.noise_known = not math.isnan(noise)
    penalties.noise = (
        max(noise, RESIDUAL_FLOOR / 10) if penalties.noise_known else noise_model.max_noise
    )
    penalties.array_error = array_error
    penalties.ceiling = max(noise_model.threshold * penalties.noise, array_error)
    penalties.floor = penalties.ceiling if penalties.noise_known else array_error
    split = _SPLIT_THRESHOLD * noise_model.threshold * penalties.noise
    penalties.split_penalty = max(split - penalties.ceiling, 0.0) if penalties.noise_known else 0.0


@inner
def penalty(penalties: Penalties, count: int, rss: float) -> float:
    """The penalty of the last of `count` targets, from the rss with that target."""
    return min(
        max((rss + RESIDUAL_FLOOR) * penalties.ratios[count], penalties.floor), penalties.ceiling
    )


@inner
def detection_threshold(penalties: Penalties, count: int, before: float) -> float:
    """The fall in rss that target number `count` must bring: its penalty, from the rss before it."""
    share = penalties.ratios[count] / (1 + penalties.ratios[count])
    return min(max((before + RESIDUAL_FLOOR) * share, penalties.floor), penalties.ceiling)


@inner
def cost_of(penalties: Penalties, count: int, rss: float) -> float:
    """The rss of `count` targets, plus their penalties."""
    for k in range(count, 0, -1):
        rss += penalty(penalties, k, rss)
    return rss


@inner
def rss_at_cost(penalties: Penalties, count: int, cost: float) -> float:
    """The inverse of `cost_of`: the rss at which `count` targets have this cost."""
    for k in range(1, count + 1 if cost < math.inf else 0):
        cost -= detection_threshold(penalties, k, cost)
    return cost


@inner
def shift_cost(penalties: Penalties, count: int, cost: float, by: float) -> float:
    """`cost`, plus `by` times the penalty of the last of `count` targets. `by` may be negative."""
    change = cost * abs((1 + penalties.ratios[count]) ** by - 1)
    return cost + math.copysign(
        min(max(change, abs(by) * penalties.floor), abs(by) * penalties.ceiling), by
    )


@inner
def significance(penalties: Penalties, count: int, rss: float) -> float:
    """The fit's log-likelihood ratio against no targets, less its penalties, in units of the first.

    The noise counts as unknown here. Many targets can fit anything, so this tells a true fit from
    one by chance.
    """
    for k in range(1, count + 1):
        rss *= 1 + penalties.ratios[k]
    return -math.log(rss + RESIDUAL_FLOOR) / math.log1p(penalties.ratios[1])


@inner
def noise_power(array: Geometry, penalties: Penalties, count: int, rss: float) -> float:
    """Per element: the caller's figure, else what the targets leave."""
    estimate = (rss + RESIDUAL_FLOOR) / degrees_of_freedom(array, count)
    return penalties.noise if penalties.noise_known else estimate


@inner
def noise_bound(array: Geometry, penalties: Penalties, count: int) -> float:
    """The most energy that noise plausibly leaves after `count` targets."""
    n = max(degrees_of_freedom(array, count), 1.0)
    return penalties.noise * (n + _NOISE_DEVIATIONS * math.sqrt(n))


@inner
def noise_and_error_bound(array: Geometry, penalties: Penalties, count: int) -> float:
    """The same for noise and the array's errors together."""
    return noise_bound(array, penalties, count) + ERROR_SPREAD * penalties.array_error
