"""A frame's chirps, and what follows from them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from thadmm.errors import InputError

LIGHT_M_PER_S = 299_792_458.0

# Wide enough for any radar, and narrow enough to catch a value in the wrong unit.
_LIMITS = {
    "start_ghz": (1, 1000),
    "slope_mhz_per_us": (0.001, 10_000),
    "sample_rate_ksps": (10, 1e6),
    "idle_us": (0, 1e6),
    "adc_start_us": (0, 1e5),
    "ramp_end_us": (0.5, 1e5),
    "frame_period_ms": (0, 1e7),
}
_WHOLE_LIMITS = {"samples": (16, 65_536), "loops": (1, 65_536), "frames": (0, 2**32)}
# A time that is over its limit by less than this is a rounded figure, and not a wrong one.
# Chosen: two significant digits are at most 5% off.
ROUNDING = 1.05


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """What the radar sends and samples. `Profile` describes the fields."""

    start_ghz: float
    slope_mhz_per_us: float
    sample_rate_ksps: float
    samples: int
    idle_us: float
    adc_start_us: float
    ramp_end_us: float
    loops: int
    transmitters: tuple[int, ...]
    receivers: tuple[int, ...] | None = None
    frames: int = 0
    frame_period_ms: float = 0.0
    fired_with: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            self._keep(name, as_number(name, getattr(self, name), *limits))
        for name, limits in _WHOLE_LIMITS.items():
            self._keep(name, as_whole(name, getattr(self, name), *limits))
        self._keep("transmitters", _antennas("transmitters", self.transmitters))
        if self.receivers is not None:
            self._keep("receivers", _antennas("receivers", self.receivers))
        others = _antennas("fired_with", self.fired_with) if self.fired_with else ()
        self._keep("fired_with", others)
        if others and (len(self.transmitters) > 1 or self.transmitters[0] in others):
            raise InputError("with fired_with, transmitters must hold just one, and another one")
        if self.adc_start_us + self.sampled_us > ROUNDING * self.ramp_end_us:
            raise InputError(
                f"{self.samples} samples at {self.sample_rate_ksps:g} ksps take "
                f"{self.sampled_us:.4g} us from {self.adc_start_us:g} us on, but the ramp ends "
                f"after {self.ramp_end_us:g} us; check the number of samples and their rate"
            )

    def _keep(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def sampled_us(self) -> float:
        """How long a chirp is sampled."""
        return 1e3 * self.samples / self.sample_rate_ksps

    @property
    def chirp_us(self) -> float:
        """From one chirp to the next."""
        return self.idle_us + self.ramp_end_us

    @property
    def frame_ms(self) -> float:
        """How long the chirps of one frame take."""
        return self.chirp_us * len(self.transmitters) * self.loops / 1e3

    @property
    def carrier_ghz(self) -> float:
        """The frequency at the middle of the samples, which sets every phase between channels."""
        middle_us = self.adc_start_us + self.sampled_us / 2
        return self.start_ghz + self.slope_mhz_per_us * middle_us / 1e3

    @property
    def wavelength_m(self) -> float:
        """The wavelength at `carrier_ghz`."""
        return LIGHT_M_PER_S / (1e9 * self.carrier_ghz)

    @property
    def range_bin_m(self) -> float:
        """The step of the range FFT."""
        return LIGHT_M_PER_S / (2e6 * self.slope_mhz_per_us * self.sampled_us)

    @property
    def velocity_bin_mps(self) -> float:
        """The step of the Doppler FFT, which spans `loops` of them around zero."""
        return self.wavelength_m / (2e-3 * self.frame_ms)


def as_number(name: str, value: Any, low: float, high: float) -> float:
    """The value of the field `name`, checked."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise InputError(f"{name} must be a number from {low:,g} to {high:,g}, not {value!r:.40}")
    return float(value)


def as_whole(name: str, value: object, low: int, high: int) -> int:
    """The value of the field `name`, which counts something, checked."""
    number = as_number(name, value, low, high)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:g}")
    return int(number)


def _antennas(name: str, given: tuple[int, ...]) -> tuple[int, ...]:
    if isinstance(given, str) or not hasattr(given, "__len__") or not len(given):
        raise InputError(f"{name} must be a list, counted from 0, such as [0, 2]")
    if any(isinstance(one, list | tuple) for one in given):
        raise InputError(
            f"{name} must be a flat list; if transmitters fire together on every chirp, give the "
            "first as transmitters and the others as fired_with"
        )
    numbers = tuple(as_whole(f"each of the {name}", one, 0, 255) for one in given)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"each of the {name} can appear once in a loop, not as in {list(numbers)}")
    return numbers
