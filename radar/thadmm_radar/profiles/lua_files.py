"""mmWave Studio's scripts. They have variables, loops and branches, so Lua itself runs them."""

import json
import math
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from thadmm.errors import InputError
from thadmm_radar.profiles import device as ti
from thadmm_radar.profiles.profile import Profile

_SECONDS = 10.0
_TRANSMITTERS_PER_CHIP = 3
# The calls that matter here, and how many arguments each may have. An AWR2944's have more.
_ARGUMENTS = {
    "ProfileConfig": range(18, 24),
    "ChirpConfig": range(10, 12),
    "FrameConfig": range(5, 10),
    "ChanNAdcConfig": range(10, 12),
    "LVDSLaneConfig": range(5, 12),
    "CaptureCardConfig_Mode": range(2, 7),
}
_UNSUPPORTED = {
    r"Adv(ance)?d?FrameConfig": ti.ADVANCED_FRAMES,
    r"Adv(ance)?d?ChirpConfig": ti.ADVANCED_CHIRPS,
    r"ContStrConfig": ti.CONTINUOUS,
}
_PHASE_CODES = re.compile(r"Bpm\w*Config|PerChirpPhaseShift")


@dataclass(frozen=True)
class _Call:
    """`chips` is a mask for a cascade's `_mult` calls. `unset` is the last nil name read."""

    name: str
    line: int
    arguments: list[Any]
    chips: Any
    unset: str | None


def read_lua(text: str, board: str | None) -> Profile:
    """The frame that the script has set up when it first starts one, or else at its end."""
    part = re.search(r"\d{4}", board or "")
    calls, failure = _run(text, part[0] if part else "0")
    device = ti.Device(("ar1.ProfileConfig", "ar1.ChirpConfig", "ar1.FrameConfig"))
    started = None
    for call in calls:
        try:
            _apply(device, call)
        except InputError as error:
            raise InputError(f"line {call.line}: {error.marked}") from None
        if call.name == "StartFrame":
            profile = device.profile()
            if profile != (started := started or profile):
                raise InputError(
                    f"line {call.line} starts a second capture with other settings; "
                    "keep only those that made this one"
                )
    # What goes wrong after the start, such as a loop that records for ever, changes no setting.
    if failure and not started:
        raise InputError(f"cannot be run as Lua: {failure.replace('line:', 'line ', 1):.200}")
    return started or device.profile()


def _run(text: str, part: str) -> tuple[list[_Call], str | None]:
    if text.startswith("\x1b"):
        raise InputError("is compiled Lua; give the script's text")
    command = [sys.executable, "-P", str(Path(__file__).with_name("lua_process.py")), part]
    try:
        ended = subprocess.run(command, input=text.encode(), capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        return [], "the script does not end"
    if ended.returncode:
        return [], ended.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it crashed"
    reply = json.loads(ended.stdout)
    return [_call(**call) for call in reply["calls"]], reply["failure"]


def _call(name: object, line: int, arguments: list[Any], unset: str | None) -> _Call:
    chips = arguments.pop(0) if str(name).endswith("_mult") and arguments else None
    return _Call(str(name).removesuffix("_mult"), line, arguments, chips, unset)


def _numbers(call: _Call) -> list[float]:
    counts = _ARGUMENTS[call.name]
    if len(call.arguments) not in counts:
        raise InputError(
            f"ar1.{call.name} takes {counts[0]} to {counts[-1]} arguments, "
            f"but has {len(call.arguments)}"
        )
    values = []
    for place, argument in enumerate(call.arguments, 1):
        try:
            values.append(float(argument))
        except (TypeError, ValueError):
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            cause = (
                f"; the script never sets {call.unset}" if argument is None and call.unset else ""
            )
            raise InputError(f"argument {place} of ar1.{call.name} is not a number{cause}")
    return values


def _mask(switches: list[float]) -> int:
    # Studio packs other settings into the upper half of some arguments.
    return sum(1 << place for place, switch in enumerate(switches) if switch % 2**16)


def _apply(device: ti.Device, call: _Call) -> None:
    for pattern, feature in _UNSUPPORTED.items():
        if re.match(pattern, call.name):
            raise ti.unsupported(f"ar1.{call.name}", feature)
    if _PHASE_CODES.search(call.name) and any(call.arguments[2:]):
        raise ti.unsupported(f"ar1.{call.name}", ti.PHASE_CODES)
    if call.name not in _ARGUMENTS:
        return
    values = _numbers(call)
    match call.name:
        case "ProfileConfig":
            # A power and a phase per transmitter, three or four of them, come before the slope.
            slope = 11 if len(values) < 20 else 13
            device.set_ramp(
                values[0], [*values[1:5], values[slope], *values[slope + 2 : slope + 4]]
            )
        case "ChirpConfig" if call.chips is None:
            device.set_chirps(values, _mask(values[7:]))
        case "ChirpConfig":
            if not isinstance(call.chips, int | float):
                raise InputError("the map of devices in ar1.ChirpConfig_mult is not a number")
            for chip in ti.bits(ti.whole(call.chips, "the map of devices", 15)):
                shift = _TRANSMITTERS_PER_CHIP * chip
                device.set_chirps(values, _mask(values[7:]) << shift, owned=0b111 << shift)
        case "FrameConfig":
            first, last, frames, loops, period_ms = values[:5]
            device.set_frame(first, last, loops=loops, frames=frames, period_ms=period_ms)
        case "ChanNAdcConfig":
            *switches, size, form, swap = values
            transmitters = _mask(switches[:-4]) if call.chips is None else None
            device.set_channels(_mask(switches[-4:]), transmitters)
            device.set_adc(size, form % 2**16)
            device.settings["sample_swap"] = bool(swap % 2**16)
        case "LVDSLaneConfig":
            device.settings["lanes"] = 4 if all(values[1:5]) else 2
        case "CaptureCardConfig_Mode":
            device.settings["lanes"] = 4 if values[1] == 1 else 2
