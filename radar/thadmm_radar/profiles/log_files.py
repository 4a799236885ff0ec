"""The _LogFile.txt that mmWave Studio leaves beside a capture: each command of the whole session.

A line is `<time>: API:<name>,<values>,<status>,` with the values in the chip's own units.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

from thadmm import Board, InputError
from thadmm_radar.profiles import device as ti
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.text import at_line

# The commands that matter here, and how many values each may have before its status.
_VALUES = {
    "ChannelConfig": range(2, 5),
    "AdcOutConfig": range(2, 4),
    "DataFmtConfig": range(5, 6),
    "DataPathConfig": range(3, 9),
    "LaneConfig": range(1, 2),
    "ProfileConfig": range(14, 18),
    "ChirpConfig": range(8, 9),
    "FrameConfig": range(6, 10),
    "AdvancedFrameConfig": range(1, 100),
    "update_device_map": range(1, 2),
}
# Studio sometimes runs the next entry's date into the same line.
_ENTRY = re.compile(r"\bAPI:(\w+),((?:(?!\d\d-\w{3}-\d{4} |API:).)*)")
_CODE = re.compile(r"(?i)bpm|phaseShift")
_US, _MS = 0.01, 5e-6  # mmWaveLink's steps for the times of a ramp, and for the frame period.


@dataclass(frozen=True)
class _Command:
    line: int
    name: str
    values: list[float]


def read_log(text: str, board: Board | None) -> Profile:
    """The frame that the last of each command set up, of those that succeeded."""
    device = ti.Device(("API:ProfileConfig", "API:ChirpConfig", "API:FrameConfig"))
    commands = _commands(text)
    last = {command.name: command for command in commands}
    chips: list[int | None] = [None]
    if devices := last.get("update_device_map"):
        with at_line(devices.line):
            chips = [*ti.chips_in(devices.values[0])] if devices.values[0] > 1 else chips
    elif re.findall(r"API:select_capture_device,(\w{3})", text)[-1:] == ["TDA"]:
        chips = [*ti.chips_in(0b1111)]
    named_60 = bool(re.search(r"API:select_chip_version,\D{0,9}6\d\d\d", text))
    for command in commands:
        if command.name == "ProfileConfig":
            device.set_ramp(command.values[0], _ramp(command.values, board, named_60))
            with at_line(command.line):
                for chip in chips:
                    device.set_shifts(command.values[0], ti.phase_shifts(command.values[6]), chip)
    for command in last.values():
        with at_line(command.line):
            _apply(device, command, chips)
    _set_chirps(device, commands, chips)
    if "LaneConfig" in last and chips == [None]:
        interleaved = "DataFmtConfig" in last and not last["DataFmtConfig"].values[4]
        mask = ti.whole(last["LaneConfig"].values[0], "the mask of lanes")
        device.lanes_sent = ti.lanes_of(mask, interleaved=interleaved)
    tried = {(c.name, *c.values) for c in commands if c.name in ("ProfileConfig", "FrameConfig")}
    if len(tried) > 1 + len(device.ramps):
        device.notes.append("the log has several settings in turn, and the last ones are used")
    return device.profile()


def _commands(text: str) -> list[_Command]:
    commands = []
    for number, line in enumerate(text.splitlines(), 1):
        for name, rest in _ENTRY.findall(line):
            if name not in _VALUES and not _CODE.search(name):
                continue
            counts, fields = _VALUES.get(name, range(1000)), rest.strip(' \t,"').split(",")
            with at_line(number):
                if len(fields) - 1 not in counts:
                    raise InputError(
                        f"API:{name:.40} needs {counts[0]} values and a status, but has "
                        f"{len(fields)} numbers"
                    )
                *values, status = (ti.number(f"API:{name:.40}", field) for field in fields)
            if not status:
                commands.append(_Command(number, name, values))
    return commands


def _ramp(values: list[float], board: Board | None, named_60: bool) -> list[float]:
    """The log does not name its units, and 57 to 61 GHz in one band's read 76 to 81 in the other's."""
    start, idle, adc_start, ramp_end, slope = *values[1:5], values[7]
    board_60 = board.pitch_mm > 2.2 if board else None
    if start * ti.STEP_GHZ_AT_60 < 59.9:  # Most profiles of 77 GHz start here, and few of 60.
        at_60 = named_60 and board_60 is not False
    else:
        too_high = (start + 900 * slope * ramp_end * _US) * ti.STEP_GHZ_AT_77 > 81.5
        at_60 = too_high or (named_60 if board_60 is None else board_60)
    unit = ti.STEP_GHZ_AT_60 if at_60 else ti.STEP_GHZ_AT_77
    times = (round(time * _US, 2) for time in (idle, adc_start, ramp_end))
    return [round(start * unit, 6), *times, round(slope * unit * 9e5, 4), *values[9:11]]


def _apply(device: ti.Device, command: _Command, chips: list[int | None]) -> None:
    values = command.values
    match command.name:
        case "ChannelConfig":
            transmitters, receivers = (ti.whole(mask, "a mask") for mask in values[:2])
            for chip in chips:
                device.set_channels(receivers, transmitters, chip)
        case "AdcOutConfig":
            device.set_adc(values[0], values[1] % 2**16)
        case "DataFmtConfig":
            device.settings["sample_swap"] = bool(values[3] % 2**16)
        case "DataPathConfig":
            device.set_data_path("API:DataPathConfig", *values[1:3])
        case "FrameConfig":
            first, last, frames, loops, period = values[:5]
            device.set_frame(
                first, last, loops=loops, frames=frames, period_ms=round(period * _MS, 6)
            )
        case "AdvancedFrameConfig" if values[0] % 256 > 1:  # A plain frame is one sub-frame.
            raise ti.unsupported("API:AdvancedFrameConfig", ti.ADVANCED_FRAMES)


def _set_chirps(device: ti.Device, commands: list[_Command], chips: list[int | None]) -> None:
    """A cascade's log has each chirp once per chip. TI's scripts go from the master to the last slave."""
    given = defaultdict(list)
    for command in commands:
        if command.name == "ChirpConfig":
            with at_line(command.line):
                for index in device.span(*command.values[:2]):
                    given[index].append(command)
        elif command.name not in _VALUES and any(command.values[2:]):
            device.code = f"API:{command.name:.40}"
    for index in given.keys() & set(device.loop or ()):
        if len(given[index]) % len(chips):
            raise InputError(
                f"sets chirp {index} {len(given[index])} times for {len(chips)} chips, and does not "
                "say for which; give the capture's .mmwave.json or its script"
            )
        for chip, command in zip(chips, given[index][-len(chips) :], strict=True):
            with at_line(command.line):
                mask = ti.whole(command.values[7], "the mask of transmitters")
                device.set_chirps([index, index, *command.values[2:]], mask, chip)
    if len(chips) > 1:
        device.notes.append(
            "the log does not say which chip got each chirp; they are taken in turn from the "
            "master, as in TI's scripts"
        )
