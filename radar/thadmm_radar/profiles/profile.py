"""What a radar's configuration file says: the waveform, the samples' format, and the hardware."""

import math
from dataclasses import dataclass, field

from thadmm.errors import InputError
from thadmm_radar.profiles.waveform import Waveform, as_number, as_whole

_CHOICES = {
    "real": (None, False, True),
    "sample_swap": (False, True),
    "lanes": (None, 2, 4),
    "adc_bits": (12, 14, 16),
    "image_band": (False, True),
    "hsi_header": (None, False, True),
    "lvds_format": (None, 0, 1, 2, 3, 4),
    "lvds_user_data": (False, True),
}


@dataclass(frozen=True, kw_only=True)
class Profile(Waveform):
    """The chirps of one frame. The fields are also the keys of a TOML profile.

    Parameters
    ----------
    start_ghz, slope_mhz_per_us : float
        Where each ramp starts, and how fast it rises.
    sample_rate_ksps : float
        Thousands of samples per second.
    samples : int
        Samples per chirp and receiver.
    idle_us, adc_start_us, ramp_end_us : float
        The pause before a ramp, and the times from its start to the first sample and to its end.
    loops : int
        How often each transmitter chirps in a frame.
    transmitters : sequence of int
        In the order in which they chirp, counted from 0.
    receivers : sequence of int, optional
        Those that are recorded, counted from 0. By default all.
    real : bool, optional
        Whether a raw file holds real samples. By default the board's `real`.
    sample_swap : bool, default False
        Whether a raw file has Q before I.
    lanes : {2, 4}, optional
        The layout of a raw file. By default the samples tell.
    adc_bits : {12, 14, 16}, default 16
        The size of a sample inside its 16-bit word.
    frames : int, default 0
        How many frames were asked for; 0 is no limit.
    frame_period_ms : float, default 0
        From one frame to the next, or 0 if unknown. It gives the points their times.
    range_bias_m : float, default 0
        What the radar adds to each range.
    multipliers : sequence of complex, optional
        TI's calibration: a factor per virtual channel, with the transmitters in number order.
    board : str, optional
        The board's name or TOML file, for when no other is given.
    fired_with : sequence of int, optional
        Transmitters that fire on every chirp with the one in `transmitters`, without a phase code.
    image_band : bool, default False
        TI's "complex 2x": the upper half of the range FFT is the image band, and holds no ranges.
    hsi_header : bool, optional
        Whether `lvdsStreamCfg` puts a header before each chirp of a raw file.
    lvds_format : int, optional
        What `lvdsStreamCfg` streams: 0 is nothing, 1 the samples, and the rest add other data.
    lvds_user_data : bool, default False
        Whether `lvdsStreamCfg` also streams the demo's own data between the frames.
    platform : str, optional
        The chip that the profile was written for, as TI names it: "xWR16xx" or "xWR68xx_AOP".
    geometry : sequence of (float, float), optional
        From `antGeometryCfg`: x and z of each of the board's channels, in half wavelengths.
    notes, warnings : sequence of str
        What reading the file assumed, and why the profile may be wrong. They are no keys of a TOML
        profile, and no part of equality.
    chirp_threshold : int, default 1
        From `adcbufCfg`: how many chirps the chip gathers before it sends them. 0 is as many as fit.
    sensor_position : (float, float, float), optional
        From `sensorPosition`: the radar's height in metres, and its tilts in azimuth and in
        elevation in degrees, as TI's tracking demos take them. It is not applied.

    Raises
    ------
    InputError
        If a value is out of range or in the wrong unit, or the samples outlast the ramp.

    Examples
    --------
    >>> profile = Profile(
    ...     start_ghz=77, slope_mhz_per_us=60, sample_rate_ksps=2500, samples=128,
    ...     idle_us=30, adc_start_us=5, ramp_end_us=60, loops=128, transmitters=[0, 2],
    ... )
    >>> round(profile.range_bin_m, 3), round(profile.velocity_bin_mps, 3)
    (0.049, 0.083)
    """

    real: bool | None = None
    sample_swap: bool = False
    lanes: int | None = None
    adc_bits: int = 16
    image_band: bool = False
    hsi_header: bool | None = None
    lvds_format: int | None = None
    lvds_user_data: bool = False
    range_bias_m: float = 0.0
    multipliers: tuple[complex, ...] | None = None
    board: str | None = None
    platform: str | None = None
    geometry: tuple[tuple[float, float], ...] | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    chirp_threshold: int = 1
    sensor_position: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = " or ".join(str(one).lower() for one in choices if one is not None)
                raise InputError(f"{name} must be {allowed}, not {getattr(self, name)!r:.40}")
        self._keep("range_bias_m", as_number("range_bias_m", self.range_bias_m, -100, 100))
        if self.multipliers is not None:
            self._keep("multipliers", factors := tuple(map(complex, self.multipliers)))
            if not all(math.isfinite(math.hypot(one.real, one.imag)) for one in factors):
                raise InputError("the calibration's multipliers must be finite")
        for name in "board", "platform":
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be a name, not {getattr(self, name)!r:.40}")
        if self.geometry is not None:
            self._keep("geometry", as_pairs("geometry", self.geometry))
        self._keep("chirp_threshold", as_whole("chirp_threshold", self.chirp_threshold, 0, 255))
        if (position := self.sensor_position) is not None:
            if not isinstance(position, list | tuple) or len(position) != 3:
                raise InputError("sensor_position must be a height and two tilts, as in [2, 0, 15]")
            each = (as_number("each of sensor_position", one, -1e6, 1e6) for one in position)
            self._keep("sensor_position", tuple(each))
        self._keep("notes", tuple(self.notes))
        self._keep("warnings", tuple(self.warnings))


def as_pairs(name: str, given: object) -> tuple[tuple[float, float], ...]:
    """The places [x, z] of the field `name`, checked."""
    pairs = given if isinstance(given, list | tuple) else ()
    if not pairs or not all(isinstance(one, list | tuple) and len(one) == 2 for one in pairs):
        raise InputError(f"{name} must be a list of [x, z] pairs, such as [[0, 0], [4, 0]]")
    each = f"each x and z of the {name}"
    return tuple(
        (as_number(each, x, -1000, 1000), as_number(each, z, -1000, 1000)) for x, z in pairs
    )
