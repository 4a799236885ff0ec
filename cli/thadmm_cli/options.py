"""The flags for the options of an estimate, made from the core's declarations."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import typer

from thadmm_cli.arrays import ARRAY_FLAGS
from thadmm_cli.command import Flags, option
from thadmm_cli.console import as_flags, numbers

# For each kind of option: the type of its flag, and what the help calls its value.
_KINDS: dict[str, tuple[Any, str | None]] = {
    "count": (int, "N"),
    "number": (float, "NUMBER"),
    "switch": (bool, None),
    "interval": (str, "LOW,HIGH"),
    "channels": (str, "LIST"),
    "levels": (str, "NUMBER|LIST|FILE"),
    "calibration": (str, "FILE"),
}


def option_flags(names: Collection[str] = (), heading: str = "The estimate") -> Flags:
    """A flag for these options, or all that are not the array's. It imports the core, which is slow."""
    from thadmm.estimation.options import OPTIONS

    flags = {}
    for name, one in OPTIONS.items():
        kind, metavar = _KINDS[one.kind]
        default = f" [default: {one.default:g}]" if isinstance(one.default, float) else ""
        flag = as_flags(f"`{name}`")
        value = "DB" if name.endswith("_db") else metavar
        usage = f"{flag} {value}" if value else f"{flag}/--no-{flag[2:]}"
        flags[name] = kind, option(usage, as_flags(one.help) + default, rich_help_panel=heading)
    return {name: flags[name] for name in names or flags if names or name not in ARRAY_FLAGS}


def option_values(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Each option that is among the flags, as `Options.parse` takes it; None if it is not given."""
    from thadmm.captures import parse_channels
    from thadmm.estimation.options import OPTIONS

    values = {name: flags[name] for name in OPTIONS if name in flags}
    for name, text in values.items():
        match text is not None and OPTIONS[name].kind:
            case "interval":
                values[name] = numbers(text, as_flags(f"`{name}`")) if text else None
            case "channels":
                values[name] = [] if text in ("", "none") else list(parse_channels(text, name))
            case "levels":
                values[name] = _levels(text)
    return values


def _levels(text: str) -> float | list[float]:
    """One number, or one per snapshot: between commas, or in an .npy or text file."""
    from thadmm.captures import read_arrays

    if not os.path.isfile(path := Path(text)):
        if re.search(r"\.[a-z]{3}$", text):
            raise typer.BadParameter(f"--noise-power: there is no file {text!r}")
        levels = numbers(text, "--noise-power")
    elif path.suffix.lower() != ".npy":
        levels = _listed_in(path)
    elif (array := read_arrays(path).get("")) is not None and array.squeeze().ndim < 2:
        levels = array.ravel().tolist()
    else:
        raise typer.BadParameter(f"{path} must hold one number per snapshot, for --noise-power")
    return levels[0] if len(levels) == 1 else levels


def _listed_in(path: Path) -> list[float]:
    """One line of numbers, or a number per line, in which a comma is the decimal mark."""
    from thadmm.captures.numbers import decode, may_group_thousands

    lines = [line.strip() for line in decode(path.read_bytes()).splitlines()]
    lines = [line for line in lines if line and line[0] != "#" and line != "noise_power"]
    source = f"{path}, for --noise-power,"
    if len(lines) < 2:
        return numbers("".join(lines), source)
    for line in lines:
        if may_group_thousands(line):
            raise typer.BadParameter(f"{source} has {line}, whose comma may separate thousands")
        if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|\.\d+)(e[+-]?\d+)?", line, re.IGNORECASE):
            raise typer.BadParameter(f"{source} must hold one number per line, not {line!r:.40}")
    return [float(line.replace(",", ".")) for line in lines]
