"""A calibration as an estimate uses it: a divisor per channel, and what else is known with it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.planar import Array, coordinates


@dataclass(frozen=True)
class CalibrationFacts:
    """What a calibration knows besides its gains.

    `array` is the array that it was made for, if it says. `includes_signs` is true of TI's line,
    whose numbers also undo the receivers that are wired in reverse.
    """

    dead_channels: tuple[int, ...] = ()
    array_error_db: float | None = None
    array: Array | None = None
    includes_signs: bool = False
    range_bias_m: float = 0.0

    @lru_cache(maxsize=64)  # noqa: B019 - every call of an estimate asks.
    def made_for(self, array: Array) -> bool:
        """False if it names other antennas, whatever their unit, origin and carrier frequency."""
        if self.array is None:
            return True
        own, other = (coordinates(a) - coordinates(a)[0] for a in (self.array, array))
        if own.shape != other.shape or (self.array.signs != array.signs).any():
            return False
        same_unit = np.allclose(own, other, atol=1e-3 / array.spacing)
        # A band's ends are a few percent apart.
        return same_unit or np.allclose(own * self.array.spacing, other * array.spacing, 0.08, 1e-3)


NO_FACTS = CalibrationFacts()


class Gains(np.ndarray[Any, np.dtype[np.complex128]]):
    """Complex (M,) gains that carry their `facts`. What is computed from them carries none."""

    facts: CalibrationFacts = NO_FACTS

    @classmethod
    def of(cls, gains: ArrayLike, facts: CalibrationFacts) -> "Gains":
        """A copy of `gains` with these facts."""
        result = np.array(gains, np.complex128).view(cls)
        result.facts = facts
        return result

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gains.of, (np.asarray(self), self.facts)


def divisors_for(array: Array, gains: ArrayLike, facts: CalibrationFacts) -> NDArray[np.complex128]:
    """The gains that leave the array's own signs in a snapshot. Their number is not checked."""
    divisors = np.asarray(gains, np.complex128)
    if not facts.includes_signs:
        return divisors
    # TI's line has a pair for each channel of the chip, and 1 or 0 where a profile uses none.
    if (divisors[array.size :] == 1).all():
        divisors = divisors[: array.size]
    if len(divisors) != array.size:
        return divisors
    only_signs = np.isin(divisors, (1, -1)).all()
    return (
        np.ones_like(divisors) if only_signs and (array.signs < 0).any() else divisors * array.signs
    )
