"""The .cfg of TI's demos: one command a line, with numbers after it."""

import math
import re
from contextlib import suppress

from thadmm.errors import InputError
from thadmm_radar.profiles import device as ti
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.text import at_line

# The commands that matter here, and how many numbers each may have.
_FIELDS = {
    "profileCfg": range(14, 15),
    "chirpCfg": range(8, 9),
    "frameCfg": range(7, 9),
    "channelCfg": range(2, 6),
    "adcCfg": range(2, 3),
    "adcbufCfg": range(4, 6),
    "lvdsStreamCfg": range(4, 5),
    "bpmCfg": range(3, 5),
    "dfeDataOutputMode": range(1, 2),
    "compRangeBiasAndRxChanPhase": range(3, 2000, 2),
    "antGeometryCfg": range(6, 2000, 2),
}
_NAMES = {name.lower(): name for name in _FIELDS}
_UNSUPPORTED = {
    "advframecfg": ti.ADVANCED_FRAMES,
    "subframecfg": ti.ADVANCED_FRAMES,
    "advchirpcfg": ti.ADVANCED_CHIRPS,
    "contmodecfg": ti.CONTINUOUS,
    "chirpcomncfg": "the bursts of the low-power xWRL devices",
}
_COMMENT = re.compile(r"%|#|//")
_PLATFORM = re.compile(r"(?im)^[ \t%#/]+Platform[ \t]*:[ \t]*(\w+)")
# Such as the AWR2944's ddmPhaseShiftAntOrder. TI's TDM demos have a bpmCfg too, turned off.
_CODE = re.compile(r"(?i)ddm|bpm(?!Cfg$)|phaseShift")
# Of the AWR2944's demos, only the one for DDM has these commands (mmw_cli.c). Its phase code has a
# Doppler band for each transmitter and one or two empty ones, and repeats after as many chirps.
_DDM_COMMANDS = "compressioncfg", "intfmitigcfg", "localmaxcfg"
_DDM_CHIRPS = {2: 3, 3: 4, 4: 6}
_PROMPT = re.compile(r"^\s*\w+:/>")


def commands_in(text: str) -> list[tuple[int, list[str]]]:
    """The number and the words of each line that holds a command."""
    lines = [_PROMPT.sub("", _COMMENT.split(line)[0]).split() for line in text.splitlines()]
    return [(number, words) for number, words in enumerate(lines, 1) if words]


def read_cfg(text: str) -> Profile:
    """The frame that these commands set up. A later command replaces an earlier one."""
    commands = commands_in(text)
    for _, (name, *_) in commands:
        if name.lower() in _UNSUPPORTED:
            raise ti.unsupported(name, _UNSUPPORTED[name.lower()])
    device = ti.Device(("profileCfg", "chirpCfg", "frameCfg"))
    for number, (word, *fields) in commands:
        if name := _NAMES.get(word.lower(), ""):
            with at_line(number):
                _apply(device, name, _numbers(name, fields))
        elif word.lower() == "sensorposition" and len(fields) in (3, 5):
            with suppress(InputError):  # No sample depends on it. Some demos put x and y in front.
                device.settings["sensor_position"] = [ti.number(word, one) for one in fields[-3:]]
        elif _CODE.search(word):
            device.code = word[:40]
        elif word.lower() in _DDM_COMMANDS:
            device.code = device.code or f"a profile with {word}, which is for TI's DDM demo,"
    if stated := _PLATFORM.search(text):
        device.settings["platform"] = ti.platform_in(stated[1])
    elif len(device.settings.get("multipliers", ())) == 8:  # Its only chip of two transmitters.
        device.settings["platform"] = "xWR16xx"
    profile, chirps = device.profile(), len(device.loop or ())
    period = _DDM_CHIRPS.get(1 + len(profile.fired_with))
    if period and not chirps % period and profile.real:  # Its chips have real samples.
        loop = f"a loop of {chirps} chirps with the same transmitters, as TI's DDM demo has it,"
        raise ti.unsupported(loop, ti.PHASE_CODES)
    return profile


def chip_slope(start_ghz: float, slope_mhz_per_us: float) -> float:
    """The slope that the demo sets: it cuts that of a .cfg down to whole steps (cli_mmwave.c)."""
    step = 9e5 * (ti.STEP_GHZ_AT_60 if start_ghz < 70 else ti.STEP_GHZ_AT_77)
    if not (55 < start_ghz < 85 and step <= slope_mhz_per_us < 1e4):  # No chip of TI's has it.
        return slope_mhz_per_us
    return step * math.floor(slope_mhz_per_us / step + 1e-5)  # Printed digits cost no step.


def _numbers(name: str, fields: list[str]) -> list[float]:
    values = [ti.number(name, field) for field in fields]
    counts = _FIELDS[name]
    if len(values) not in counts:
        wanted = " to ".join(map(str, sorted({counts[0], counts[-1]})))
        if counts.step == 2:
            wanted = "a range bias and pairs of" if counts[0] % 2 else "pairs of"
        raise InputError(f"{name} takes {wanted} numbers, but has {len(values)}")
    return values


def _apply(device: ti.Device, name: str, values: list[float]) -> None:
    match name:
        case "profileCfg":
            slope = chip_slope(values[1], values[7])
            device.set_ramp(values[0], [*values[1:5], slope, *values[9:11]])
            device.set_shifts(values[0], ti.phase_shifts(values[6]))
        case "chirpCfg":
            device.set_chirps(values, ti.whole(values[7], "the mask of transmitters"))
        case "frameCfg":
            # The AWR2944 has one more field before the period, so count from the end.
            first, last, loops, frames = values[:4]
            device.set_frame(first, last, loops=loops, frames=frames, period_ms=values[-3])
        case "channelCfg":
            receivers, transmitters = (ti.whole(mask, "a mask") for mask in values[:2])
            cascaded = any(values[2:3])
            device.set_channels(receivers, None if cascaded else transmitters)
        case "adcCfg":
            device.set_adc(*values)
        case "adcbufCfg":
            # Early SDKs have no sub-frame in front.
            real, swap, apart, threshold = values[-4:]
            device.settings.setdefault("real", bool(real))
            device.settings |= {"sample_swap": bool(swap), "lanes": 2 if apart else 4}
            device.settings["chirp_threshold"] = ti.whole(threshold, "the chirp threshold", 255)
        case "lvdsStreamCfg":
            stream = ti.whole(values[2], "the format of the stream", 4)
            device.settings |= {"hsi_header": bool(values[1]), "lvds_format": stream}
            device.settings["lvds_user_data"] = bool(values[3])
        case "antGeometryCfg":
            # A row and a column per channel, with row 0 on top, then their steps in wavelengths.
            rows, columns, (wide, high) = values[:-2:2], values[1:-2:2], values[-2:]
            device.settings["geometry"] = [
                (2 * wide * column, 2 * high * (max(rows) - row))
                for row, column in zip(rows, columns, strict=True)
            ]
        case "bpmCfg" if values[-3]:
            raise ti.unsupported(name, ti.PHASE_CODES)
        case "dfeDataOutputMode" if values[0] != 1:
            raise ti.unsupported(name, ti.CONTINUOUS if values[0] == 2 else ti.ADVANCED_FRAMES)
        case "compRangeBiasAndRxChanPhase":
            factors = list(map(complex, values[1::2], values[2::2]))
            device.settings |= {"range_bias_m": values[0], "multipliers": factors}


def as_cfg(profile: Profile) -> str:
    """The commands that describe the frame; a demo needs its processing commands as well."""
    p = profile
    receivers = sum(1 << number for number in p.receivers or range(4))
    others = sum(1 << number for number in p.fired_with)
    timing = f"{p.start_ghz:.10g} {p.idle_us:.10g} {p.adc_start_us:.10g} {p.ramp_end_us:.10g}"
    sampling = f"{p.slope_mhz_per_us:.10g} 1 {p.samples} {p.sample_rate_ksps:.10g}"
    buffer = f"{int(bool(p.real))} {int(p.sample_swap)} {int(p.lanes != 4)}"
    lines = [
        "dfeDataOutputMode 1",
        f"channelCfg {receivers} {sum(1 << number for number in p.transmitters) | others} 0",
        f"adcCfg {(p.adc_bits - 12) // 2} {0 if p.real else 1 + p.image_band}",
        f"adcbufCfg -1 {buffer} {p.chirp_threshold}",
        f"profileCfg 0 {timing} 0 0 {sampling} 0 0 30",
        *(f"chirpCfg {n} {n} 0 0 0 0 0 {1 << tx | others}" for n, tx in enumerate(p.transmitters)),
        f"frameCfg 0 {len(p.transmitters) - 1} {p.loops} {p.frames} {p.frame_period_ms:g} 1 0",
    ]
    if p.lvds_format is not None:
        lines.append(
            f"lvdsStreamCfg -1 {int(bool(p.hsi_header))} {p.lvds_format} {int(p.lvds_user_data)}"
        )
    return "".join(f"{line}\n" for line in lines)
