"""The state of a TI radar as commands arrive. Each of TI's kinds of profile fills it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from thadmm.errors import InputError
from thadmm_radar.profiles.profile import Profile

ADVANCED_FRAMES = "advanced frames (sub-frames)"
ADVANCED_CHIRPS = "advanced chirps"
CONTINUOUS = "continuous mode"
PHASE_CODES = "transmitters that fire together with phase codes (BPM or DDM)"

# TI's mmWaveLink (rl_sensor.h) counts the start frequency in these steps, by the chip's band, and
# the slope in 900 of them per microsecond.
STEP_GHZ_AT_77, STEP_GHZ_AT_60 = 3.6 / 2**26, 2.7 / 2**26

_CHIRP_SLOTS = 512  # Of the chip's memory.
_MOST_CHIRPS = 500_000  # Over all of a file's commands. Chosen to bound the time to read it.
_CHIPS, _TRANSMITTERS_PER_CHIP, _RECEIVERS_PER_CHIP = 4, 3, 4
_EVERY_RECEIVER = 0b1111, 0xFFFF  # Of one chip, and of a cascade.
_RAMP = (
    "start_ghz",
    "idle_us",
    "adc_start_us",
    "ramp_end_us",
    "slope_mhz_per_us",
    "samples",
    "sample_rate_ksps",
)


def unsupported(command: str, feature: str) -> InputError:
    """The refusal of a kind of frame that cannot be processed."""
    return InputError(
        f"{command} asks for {feature}, which is not supported: a frame must repeat one ramp, "
        "with transmitters that take turns, or with the same ones on every chirp and no code"
    )


def number(name: str, text: str) -> float:
    """A field of the command `name`, in decimal or hexadecimal."""
    try:
        value = float(int(text, 16) if text.lower().startswith("0x") else text)
    except (ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} has {text[:20]!r} where a number such as 60.25 belongs")
    return value


def whole(value: float, what: str, high: int = 2**32) -> int:
    """A field that counts something, or holds a mask."""
    if not 0 <= value <= high or value != int(value):
        raise InputError(f"{what} must be a whole number from 0 to {high:,}, not {value:g}")
    return int(value)


def bits(mask: int) -> list[int]:
    """The numbers of the antennas in a mask."""
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


def names(transmitters: Sequence[int], gap: str = ", ") -> str:
    """As TI counts them: [0, 2] is "TX1, TX3"."""
    return gap.join(f"TX{tx + 1}" for tx in transmitters)


def phase_shifts(code: float) -> list[float]:
    """Each transmitter's shift in mmWaveLink's txPhaseShifter: the upper six bits of its byte."""
    return [
        byte >> 2 for byte in whole(code, "the phase shifters", 2**32 - 1).to_bytes(4, "little")
    ]


def lanes_of(mask: int, *, interleaved: bool) -> int | None:
    """The lanes in a mask. None for a few that interleave: they may be some of a chip's four."""
    return None if interleaved and mask.bit_count() <= 2 else mask.bit_count()


def platform_in(text: str) -> str | None:
    """The chip in a platform's or a firmware's name, such as xwr16xx_radarss.bin, as "xWR16xx"."""
    found = re.match(r"[xai]wr(\d\d)[\dx]{2}(_?aop)?", text, re.IGNORECASE)
    return found and f"xWR{found[1]}xx{'_AOP' if found[2] else ''}"


@dataclass(frozen=True)
class _Chirp:
    ramp: float
    varied: bool
    mask: int


@dataclass
class Device:
    """`commands` is what the file calls the commands for a ramp, a chirp and a frame.

    `chip` is a cascade's, from 0 for the master, and None for a radar of one chip. `code` is a
    command that puts phase codes on transmitters if they fire together. `shifts` holds the phase
    shift of each ramp and transmitter. `other_data` is a command that streams more than samples.
    """

    commands: tuple[str, str, str]
    ramps: dict[float, dict[str, float]] = field(default_factory=dict)
    chirps: dict[int, _Chirp] = field(default_factory=dict)
    loop: range | None = None
    receivers: int = 0
    enabled: int | None = None
    code: str | None = None
    shifts: dict[tuple[float, int], float] = field(default_factory=dict)
    other_data: str | None = None
    lanes_sent: int | None = None
    lanes_recorded: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _spanned: int = 0

    def span(self, first: float, last: float) -> range:
        """The indices of these chirps and of those between them."""
        start, end = (whole(index, "a chirp's index", _CHIRP_SLOTS - 1) for index in (first, last))
        if end < start:
            raise InputError(f"the last chirp, {end}, is before the first, {start}")
        self._spanned += end + 1 - start
        if self._spanned > _MOST_CHIRPS:
            raise InputError(f"sets over {_MOST_CHIRPS:,} chirps; keep only the capture's commands")
        return range(start, end + 1)

    def set_ramp(self, index: float, values: Sequence[float]) -> None:
        """`values` are the start, idle, ADC start, ramp end, slope, samples and rate."""
        self.ramps[index] = dict(zip(_RAMP, values, strict=True))

    def set_shifts(self, ramp: float, shifts: Sequence[float], chip: int | None = None) -> None:
        """The phase shifts of a chip's transmitters on this ramp, in any unit."""
        for tx, shift in enumerate(shifts if chip is None else shifts[:_TRANSMITTERS_PER_CHIP]):
            self.shifts[ramp, tx + _TRANSMITTERS_PER_CHIP * (chip or 0)] = shift

    def set_data_path(self, command: str, first: float, second: float) -> None:
        """Six bits give the content of each of a chirp's two packets: 1 is samples, and 0 nothing."""
        self.other_data = command if first % 64 > 1 or second % 64 else None

    def set_chirps(self, fields: Sequence[float], mask: int, chip: int | None = None) -> None:
        """`fields` are the first and last chirp, the ramp's number and four variations."""
        for index in self.span(fields[0], fields[1]):
            before = self.chirps[index].mask if index in self.chirps else 0
            firing = _merged(before, mask, chip, _TRANSMITTERS_PER_CHIP)
            self.chirps[index] = _Chirp(fields[2], any(fields[3:7]), firing)

    def set_frame(
        self, first: float, last: float, *, loops: float, frames: float, period_ms: float
    ) -> None:
        """The chirps from `first` to `last` make one loop."""
        self.loop = self.span(first, last)
        self.settings |= {"loops": loops, "frames": frames, "frame_period_ms": period_ms}

    def set_channels(
        self, receivers: int, transmitters: int | None, chip: int | None = None
    ) -> None:
        """Masks of the antennas that are switched on."""
        self.receivers = _merged(self.receivers, receivers, chip, _RECEIVERS_PER_CHIP)
        self.settings["receivers"] = (
            None if self.receivers in _EVERY_RECEIVER else bits(self.receivers)
        )
        self.enabled = transmitters if chip is None else None

    def set_adc(self, size: float, form: float) -> None:
        """TI's codes: sizes 0 to 2 are 12 to 16 bits, forms 0 and 3 are real, and 2 is complex 2x."""
        self.settings["adc_bits"] = 12 + 2 * whole(size, "the code for the ADC's bits", 2)
        self.settings["real"] = whole(form, "the ADC's format", 3) in (0, 3)
        self.settings["image_band"] = form == 2

    def profile(self) -> Profile:
        """The frame that the radar would send."""
        ramp_command, chirp_command, _ = self.commands
        given = (self.ramps, self.chirps, self.loop)
        missing = [name for name, part in zip(self.commands, given, strict=True) if not part]
        if missing or self.loop is None:
            raise InputError(f"has no {' and no '.join(missing)}")
        if self.settings.get("receivers") == []:
            raise InputError("no receiver is switched on")
        if self.other_data:
            raise InputError(
                f"{self.other_data} puts each chirp's parameters or quality data among the samples, "
                "which is not supported; record with the packet format ADC_ONLY and no second packet"
            )
        firing = [self._firing(index) for index in self.loop]
        ramps = [self.ramps[self.chirps[index].ramp] for index in self.loop]
        if any(ramp != ramps[0] for ramp in ramps):
            raise unsupported(chirp_command, f"several profiles ({ramp_command}) in one frame")
        group = max(firing, key=len)
        if len(group) > 1 and self.code:
            raise unsupported(self.code, PHASE_CODES)
        if len(group) > 1 and any(one != group for one in firing):
            together = f"transmitters that fire together ({names(group, ' and ')})"
            raise unsupported(chirp_command, f"{together} on only some chirps")
        self._refuse_shifts()
        # A loop such as TX1, TX3, TX1, TX3 is two loops of half its length.
        order = [one[0] for one in firing]
        slots = len(set(order))
        if order != order[:slots] * (len(order) // slots):
            uneven = f"transmitters that take uneven turns ({names(order[:12])})"
            raise unsupported(chirp_command, uneven)
        values: dict[str, Any] = ramps[0] | self.settings
        values["loops"] *= len(order) // slots
        values.update(transmitters=order[:slots], fired_with=group[1:], notes=self.notes)
        return Profile(**values | self._lanes())

    def _refuse_shifts(self) -> None:
        """A shift that all chirps share changes no angle. The sign of any other is unchecked."""
        chirps = (self.chirps[index] for index in self.loop or ())
        used = {
            tuple(self.shifts.get((one.ramp, tx), 0) for tx in bits(one.mask)) for one in chirps
        }
        if len(used) > 1:
            raise InputError(
                f"{self.commands[0]} sets phase shifters that differ from chirp to chirp, which is "
                "not supported. Record with them at 0; or, if transmitters take turns, set them to 0 "
                "in this file and give the `calibration` of a reflector that was recorded with them"
            )

    def _lanes(self) -> dict[str, Any]:
        """The card's lanes set the order of the words. A chip of four sends one per receiver."""
        sent, recorded = self.lanes_sent, self.lanes_recorded
        if not sent or not recorded:
            lanes = recorded or (sent and (4 if sent > 2 else 2))
            return {"lanes": lanes} if lanes else {}
        if sent == recorded or (recorded == 4 and sent >= self.receivers.bit_count()):
            return {"lanes": recorded}
        fault = (
            "part of each chirp is lost" if sent > recorded else "part of the file is no samples"
        )
        warning = (
            f"the radar sends on {sent} LVDS {'lane' if sent == 1 else 'lanes'} but the card records "
            f"{recorded}, so {fault}; make LVDSLaneConfig and CaptureCardConfig_Mode agree, and "
            "record again"
        )
        return {"lanes": recorded, "warnings": [warning]}

    def _firing(self, index: int) -> list[int]:
        ramp_command, chirp_command, frame_command = self.commands
        chirp = self.chirps.get(index)
        if chirp is None:
            raise InputError(
                f"{frame_command} sends chirp {index}, which no {chirp_command} defines"
            )
        where = f"{chirp_command} for chirp {index}"
        if chirp.ramp not in self.ramps:
            raise InputError(
                f"{where} uses profile {chirp.ramp:g}, which no {ramp_command} defines"
            )
        if chirp.varied:
            raise unsupported(where, "a variation of the ramp from chirp to chirp")
        if not chirp.mask:
            raise unsupported(where, "a chirp with no transmitter")
        if self.enabled is not None and (off := bits(chirp.mask & ~self.enabled)):
            raise InputError(f"{where} uses {names(off[:1])}, which is not switched on")
        return bits(chirp.mask)


def chips_in(devices: float) -> list[int]:
    """The chips in a cascade's map of devices."""
    return bits(whole(devices, "the map of devices", 2**_CHIPS - 1))


def _merged(before: int, mask: int, chip: int | None, width: int) -> int:
    """One chip of a cascade changes only its own `width` antennas."""
    if chip is None:
        return mask
    own = 2**width - 1
    return before & ~(own << width * chip) | whole(mask, "a chip's mask", own) << width * chip
