"""A calibration as an estimate uses it: a divisor per channel, and what else is known with it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.planar import Array, coordinates
from thadmm.errors import InputError

# Positions that are rounded, or read off a drawing, differ by this much.
_NEAR_WAVELENGTHS = 0.03
# A band's ends are up to this share apart.
_BAND = 0.08
# TI's line has a pair for each of four receivers, for each transmitter.
_TI_RECEIVERS = 4


@dataclass(frozen=True)
class CalibrationFacts:
    """What a calibration knows besides its gains.

    Attributes
    ----------
    dead_channels, array_error_db, range_bias_m
        As in `Calibration`.
    array : LinearArray, PlanarArray or None
        The array that it was made for, if it says.
    includes_signs : bool
        True of TI's line, whose numbers also undo the receivers that are wired in reverse.

    Examples
    --------
    >>> import thadmm
    >>> facts = thadmm.calibrate(thadmm.LinearArray.uniform(4), [1, 1, 0, 1], 0).facts
    >>> facts.dead_channels, facts.made_for(thadmm.LinearArray([0, 1, 4, 6]))
    ((2,), False)
    """

    dead_channels: tuple[int, ...] = ()
    array_error_db: float | None = None
    array: Array | None = None
    includes_signs: bool = False
    range_bias_m: float = 0.0

    @lru_cache(maxsize=64)  # noqa: B019 - every call of an estimate asks.
    def made_for(self, array: Array) -> bool:
        """False if it names other antennas than `array`, whatever their unit, origin and carrier."""
        if self.array is None:
            return True
        own, other = (coordinates(a) - coordinates(a)[0] for a in (self.array, array))
        if own.shape != other.shape or (self.array.signs != array.signs).any():
            return False
        scale = np.sum(own * other) / np.sum(own**2)
        if np.abs(scale * own - other).max() * array.spacing > _NEAR_WAVELENGTHS:
            return False
        # The same numbers, at any frequency; or in another unit, the same wavelengths.
        return bool(
            abs(scale - 1) < 1e-3 or abs(scale * array.spacing / self.array.spacing - 1) < _BAND
        )


NO_FACTS = CalibrationFacts()


class Gains(np.ndarray[Any, np.dtype[np.complex128]]):
    """A complex ndarray of shape (M,) that carries its `facts`, a `CalibrationFacts`.

    `load_calibration` returns one. What is computed from it is a plain ndarray.

    Examples
    --------
    >>> Gains.of([1, 1j, 1], CalibrationFacts(dead_channels=(2,))).facts.dead_channels
    (2,)
    """

    facts: CalibrationFacts = NO_FACTS

    @classmethod
    def of(cls, gains: ArrayLike, facts: CalibrationFacts) -> "Gains":
        """A copy of the complex (M,) `gains`, with these `facts`."""
        result = np.array(gains, np.complex128).view(cls)
        result.facts = facts
        return result

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def copy(self, order: Any = "C") -> "Gains":
        """The same gains, with their facts. `order` has no effect."""
        return Gains.of(self, self.facts)

    def __copy__(self) -> "Gains":
        return self.copy()

    def __deepcopy__(self, memo: Any) -> "Gains":
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Gains.of, (np.asarray(self), self.facts)


def divisors_for(array: Array, gains: ArrayLike, facts: CalibrationFacts) -> NDArray[np.complex128]:
    """The gains that leave the array's own signs in a snapshot. The caller checks their number."""
    divisors = np.asarray(gains, np.complex128)
    if not facts.includes_signs:
        return divisors
    if len(divisors) > array.size:
        divisors = _transmitters_in_use(divisors, array.size, facts)
    if len(divisors) != array.size:
        return divisors
    only_signs = np.isin(divisors, (1, -1)).all()
    return (
        np.ones_like(divisors) if only_signs and (array.signs < 0).any() else divisors * array.signs
    )


def _transmitters_in_use(
    divisors: NDArray[np.complex128], size: int, facts: CalibrationFacts
) -> NDArray[np.complex128]:
    """TI's line has a pair for each channel of the chip, and 1 or 0 where a profile uses none."""
    if (divisors[size:] == 1).all():
        return divisors[:size]
    if len(divisors) % _TI_RECEIVERS == 0 and not facts.dead_channels:
        rows = divisors.reshape(-1, _TI_RECEIVERS)
        if (used := rows[(rows != 1).any(axis=1)]).size == size:
            return used.ravel()
    raise InputError(
        f"the `calibration` is TI's line for {len(divisors)} channels, but the array has {size}; "
        "use the board's model with all channels, or keep only the pairs of your transmitters"
    )
