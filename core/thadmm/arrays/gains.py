"""A calibration as an estimate uses it: a divisor per channel, and what else is known with it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.planar import Array, coordinates
from thadmm.arrays.steering import ArrayResponse, Floats
from thadmm.errors import InputError

# The error of an ordinary board after its factory calibration. Chosen to cover channel errors of about
# 0.5 dB and 5 degrees, which hold -20 dB of a target's energy.
USUAL_ARRAY_ERROR_DB = -18.0
# Positions that are rounded, or read off a drawing, differ by this much. Chosen: 0.1 mm at 77 GHz.
_NEAR_WAVELENGTHS = 0.03
# A band's ends are up to this share apart: 60 to 64 GHz, or 76 to 81, is 0.07.
_BAND_SHARE = 0.08
# TI's line has a pair for each of four receivers, for each transmitter.
_TI_RECEIVERS = 4


@dataclass(frozen=True)
class CalibrationFacts:
    """What a calibration knows besides its gains.

    Attributes
    ----------
    dead_channels, array_error_db, range_bias_m, self_calibrated
        As in `Calibration`.
    array : LinearArray, PlanarArray or None
        The array that it was made for, if it says.
    includes_signs : bool
        True of TI's line, whose numbers also undo the receivers that are wired in reverse.
    range_offsets_m : tuple of float
        What each channel adds to a range, as TI's file for a cascade says. Only points use it.
    sweep_mhz : float
        The sampled sweep of that file's chirp, at whose middle the gains hold.
    array_response : ArrayResponse or None
        As in `Calibration`.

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
    self_calibrated: bool = False
    range_offsets_m: tuple[float, ...] = ()
    sweep_mhz: float = 0.0
    array_response: ArrayResponse | None = None

    @property
    def error_db(self) -> float | None:
        """The array error that the whole calibration leaves, if it was measured."""
        return self.array_response.error_db if self.array_response else self.array_error_db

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
            abs(scale - 1) < 1e-3
            or abs(scale * array.spacing / self.array.spacing - 1) < _BAND_SHARE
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


@dataclass(frozen=True, eq=False)
class Validation:
    """How well each kind of response predicts a direction that was left out of its fit.

    Attributes
    ----------
    angles_deg, elevations_deg : ndarray of shape (N,)
        The sweep's distinct directions.
    errors_db : dict
        For each kind, (N,): the share of a target's energy there that goes into a false target.
        Kinds that are richer than a `response` that was named are not tried.
    summary_db : dict
        For each kind, the error that 95% of the directions stay under.
    further : tuple of str
        The angles, in degrees, that would help if they were added to the sweep.

    Examples
    --------
    >>> import numpy as np
    >>> from thadmm import LinearArray, calibrate, observe_angles
    >>> array, angles = LinearArray.uniform(8), np.arange(-40, 41, 10)
    >>> sweep = observe_angles(array, angles[:, None], snr_db=40, seed=0).snapshots
    >>> list(calibrate(array, sweep, angles).validation.summary_db)
    ['gains', 'coupling', 'direction']
    """

    angles_deg: Floats
    elevations_deg: Floats
    errors_db: dict[str, Floats]
    summary_db: dict[str, float]
    further: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` or `self_calibrate` measured. Pass it, or its file, as the option `calibration`.

    Attributes
    ----------
    array : LinearArray or PlanarArray
    gains : complex ndarray of shape (M,)
        What each channel is divided by. The live ones have a mean magnitude of 1, and zero phase
        in their sum; a dead channel has 1.
    residual_db : float
        The share of the snapshots' energy that the gains leave unexplained, noise included.
    dead_channels : tuple of int
        Counted from 0. An estimate leaves them out.
    array_error_db : float or None
        The share of a target's energy that goes into a false target under the gains alone. None if
        the snapshots' directions lie within 10 degrees, which cannot show what changes with the angle.
    dead_antennas : tuple of str
        The dead channels in words.
    range_bias_m : float
        What the radar adds to each range. Only a raw capture shows it, and only points use it.
    self_calibrated : bool
        Whether it was made without a known angle, which leaves the array's direction as it was.
    array_response : ArrayResponse or None
        The coupling and the change with the direction, unless `response` is "gains".
    validation : Validation or None
        What each kind of response leaves, if there were enough directions to tell.

    Examples
    --------
    >>> from thadmm import LinearArray, calibrate
    >>> calibrate(LinearArray.uniform(8), [1, 1, 0, 1, 1, 1, 0, 1], 0).dead_antennas
    ('the third receiver (RX3: channels 2 and 6)',)
    """

    array: Array
    gains: NDArray[np.complex128]
    residual_db: float
    dead_channels: tuple[int, ...] = ()
    array_error_db: float | None = None
    dead_antennas: tuple[str, ...] = ()
    range_bias_m: float = 0.0
    self_calibrated: bool = False
    array_response: ArrayResponse | None = None
    validation: Validation | None = None

    def __post_init__(self) -> None:
        # So that the gains, passed on alone, still leave the dead channels out.
        object.__setattr__(self, "gains", Gains.of(self.gains, self.facts))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.gains, dtype=dtype, copy=copy)

    @property
    def response(self) -> str:
        """The kind that it holds: "gains", "coupling" or "direction"."""
        return self.array_response.kind if self.array_response else "gains"

    @property
    def response_error_db(self) -> float | None:
        """As `array_error_db`, but under that kind. It is an estimate's default `array_error_db`."""
        return self.facts.error_db

    @property
    def facts(self) -> CalibrationFacts:
        """What an estimate uses besides the gains."""
        return CalibrationFacts(
            self.dead_channels,
            self.array_error_db,
            self.array,
            range_bias_m=self.range_bias_m,
            self_calibrated=self.self_calibrated,
            array_response=self.array_response,
        )


def decibels(share: float) -> float:
    """Of a share of some energy, from -300 to 0."""
    return float(10 * np.log10(min(max(share, 1e-30), 1)))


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
