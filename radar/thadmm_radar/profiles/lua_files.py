"""mmWave Studio's scripts. They have variables, loops and branches, so Lua itself runs them."""

import json
import math
import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path, PureWindowsPath
from typing import Any

from thadmm import Board, InputError
from thadmm_radar.profiles import device as ti
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.text import at_line

_SECONDS = 10.0  # Chosen: a script ends in well under a second, but a busy computer is slower.
# The calls that matter here, and how many arguments each may have. An AWR2944's have more.
_ARGUMENTS = {
    "ProfileConfig": range(18, 24),
    "ChirpConfig": range(10, 12),
    "FrameConfig": range(5, 10),
    "ChanNAdcConfig": range(10, 12),
    "DataPathConfig": range(3, 9),
    "LVDSLaneConfig": range(5, 12),
    "CaptureCardConfig_Mode": range(2, 7),
}
_UNSUPPORTED = {
    r"Adv(ance)?d?FrameConfig": ti.ADVANCED_FRAMES,
    r"Adv(ance)?d?ChirpConfig": ti.ADVANCED_CHIRPS,
    r"ContStrConfig": ti.CONTINUOUS,
}
_PHASE_CODES = re.compile(r"Bpm\w*Config|PerChirpPhaseShift", re.IGNORECASE)
_FIRMWARE = re.compile(r"Download[BM]ssFw", re.IGNORECASE)
# What scripts load that sets up no radar: Studio's own start, and common libraries.
_LIBRARIES = re.compile(
    r"(?i)(.*[\\/])?Startup(\.lua|[\\/]\w+\.lua)|socket(\.\w+)?|lfs|bit|luanet|c?json|io|os|math|string|table"
)


@dataclass(frozen=True)
class _Call:
    """`chips` is the map of a cascade's `_mult` call. `unset` is the last nil name read."""

    name: str
    line: int
    arguments: list[Any]
    chips: Any
    unset: str | None


def read_lua(text: str, board: Board | None) -> Profile:
    """The frame that the script has set up when it first starts one, or else at its end."""
    calls, failure = _run(text, str((board and board.part) or 0))
    skipped = _skipped(calls)
    try:
        profile = _replay(calls, failure)
    except InputError as error:
        raise InputError("; ".join([error.marked, *skipped])) from None
    advice = "so its settings may be missing; paste its text in, or use Studio's log as the profile"
    return replace(profile, warnings=(*profile.warnings, *(f"{one}, {advice}" for one in skipped)))


def _skipped(calls: list[_Call]) -> list[str]:
    """A phrase on the files that the script loads before it starts a frame, if it loads any."""
    files: dict[str, None] = {}
    for call in takewhile(lambda call: call.name != "StartFrame", calls):
        if call.name == "dofile" and not _LIBRARIES.fullmatch(
            name := str([*call.arguments, ""][0])
        ):
            shown = (
                re.sub(r"[^\w .+-]", "", PureWindowsPath(name).name) if any(call.arguments) else ""
            )
            files[f"{shown or 'a file'} (line {call.line})"] = None
    return [f"the script loads {', '.join([*files][:5])}, which was not run"] if files else []


def _replay(calls: list[_Call], failure: str | None) -> Profile:
    device = ti.Device(("ar1.ProfileConfig", "ar1.ChirpConfig", "ar1.FrameConfig"))
    started = None
    for call in calls:
        with at_line(call.line):
            _apply(device, call)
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
    chips = None
    if str(name).endswith("_mult") and arguments:
        chips = "nil" if (given := arguments.pop(0)) is None else given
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
    if _FIRMWARE.match(call.name) and call.arguments:
        platform = ti.platform_in(PureWindowsPath(str(call.arguments[0])).name.lstrip("?"))
        device.settings["platform"] = platform or device.settings.get("platform")
    if call.name not in _ARGUMENTS:
        return
    values = _numbers(call)
    if not isinstance(call.chips, int | float | None):
        raise InputError(f"the map of devices in ar1.{call.name}_mult is not a number")
    chips: Sequence[int | None] = [None] if call.chips is None else ti.chips_in(call.chips)
    match call.name:
        case "ProfileConfig":
            # A power and a phase per transmitter, three or four of them, come before the slope.
            count = 3 if len(values) < 20 else 4
            slope = 5 + 2 * count
            for chip in chips:
                device.set_shifts(values[0], values[slope - count : slope], chip)
            device.set_ramp(
                values[0], [*values[1:5], values[slope], *values[slope + 2 : slope + 4]]
            )
        case "ChirpConfig":
            for chip in chips:
                device.set_chirps(values, _mask(values[7:]), chip)
        case "FrameConfig" if not device.loop or chips[:1] in ([None], [0]):  # Slaves follow.
            first, last, frames, loops, period_ms = values[:5]
            device.set_frame(first, last, loops=loops, frames=frames, period_ms=period_ms)
        case "ChanNAdcConfig":
            # A cascade's call has three transmitters, and ends with the chip's part in the cascade.
            *switches, size, form, swap = values if call.chips is None else values[:10]
            for chip in chips:
                device.set_channels(_mask(switches[-4:]), _mask(switches[:-4]), chip)
            device.set_adc(size, form % 2**16)
            device.settings["sample_swap"] = bool(swap % 2**16)
        case "DataPathConfig":
            device.set_data_path("ar1.DataPathConfig", *values[1:3])
        case "LVDSLaneConfig" if call.chips is None:
            device.lanes_sent = _mask(values[1:5]).bit_count()
        case "CaptureCardConfig_Mode":
            device.lanes_recorded = 4 if values[1] == 1 else 2
