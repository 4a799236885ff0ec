"""The model and the options of an estimate, where a file holds them beside its snapshots."""

import contextlib
import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thadmm.arrays.calibration_files import TI_COMMAND, gains_fields, parse_ti_line
from thadmm.captures.numbers import may_group_thousands, parse_either
from thadmm.captures.table import Table
from thadmm.errors import InputError
from thadmm.estimation.options import OPTIONS, Options, OptionValues
from thadmm.models.catalogue import ALIASES, SHIPPED_MODELS

SETTINGS = ("model", *OptionValues.__annotations__)
# Each setting by its name, and by that without its unit.
_SPELLINGS = {spelt: name for name in SETTINGS for spelt in (name, re.sub("_(deg|db)$", "", name))}
_INITIALS = tuple(name[:2] for name in SETTINGS)
_GROUPS = re.compile(r"opt(ion)?s|param(eter)?s|settings|config|cfg|meta(data)?")
_KEY = "|".join(name.replace("_", "[-_ ]") for name in _SPELLINGS)
_TITLE = re.compile(
    rf"(?:^|(?<=[,;] )|(?<=\s)(?=\w+,? ?=))({_KEY}) ?[:=,][:=, ]*(.+?)(?=[,; ]+\w+,? ?[:=]|$)",
    re.IGNORECASE,
)
# In wavelengths. Chosen between any real array and a pitch that was saved in metres, such as 0.002.
_LEAST_SPACING = 0.05
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass
class Saved:
    """`values` are by the option's name; an error stands for one that cannot be used."""

    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def take_from_titles(self, titles: Iterable[str]) -> None:
        """From lines such as `model: ula8` or `mirror = true, max_targets = 2`."""
        for title in titles:
            for key, value in _TITLE.findall(title[:400]):
                # "Model: N5222 analyser" describes an instrument.
                if self._is_setting(key) and (_name(key) != "model" or " " not in value):
                    self._keep(_name(key), value)

    def take_from(self, body: Any, wanted: str | None, depth: int = 0) -> Any:
        """A table or a tree without its settings; `wanted` is the variable of the snapshots."""
        if isinstance(body, Table):
            found = [column for column in body.columns if self._is_setting(column.name)]
            if len(found) == len(body.columns):
                return body
            for column in found:
                self._keep_rows(_name(column.name), column.cells.tolist())
            return replace(body, columns=[c for c in body.columns if c not in found])
        if isinstance(body, list) and body and all(isinstance(row, dict) for row in body):
            for key in {key for row in body for key in row if key in SETTINGS} - {wanted}:
                self._keep_rows(key, [row.pop(key, None) for row in body])
        if not isinstance(body, dict):
            return body
        holders = [key for key, value in body.items() if _may_hold_samples(value)]
        rest = {}
        for key, value in body.items():
            if key != wanted and (depth or holders != [key]) and self._is_setting(key):
                self._keep(_name(key), value)
            elif depth < 2 and (holders == [key] or _GROUPS.fullmatch(key.lower())):
                rest[key] = self.take_from(value, (wanted or "").removeprefix(f"{key}."), depth + 1)
            else:
                rest[key] = value
        return rest

    def pick(self, count: int) -> None:
        """Set aside what is said of the file's own channels, when the caller picks `count` of them."""
        model = str(self.values.get("model")).lower()
        if SHIPPED_MODELS.get(ALIASES.get(model, model), count) != count:
            del self.values["model"]
        for name in self.values.keys() & {"calibration", "ignore_channels"}:
            self.values[name] = InputError("`channels` numbers the channels anew")

    def usable(self) -> dict[str, Any]:
        """The values that are allowed."""
        return {k: v for k, v in self.values.items() if not isinstance(v, InputError)}

    def merged(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """The caller's values, with the file's in place of None; and a note on each of the file's."""
        values = {name: value for name, value in given.items() if value is not None}
        notes = self.notes[:5]
        for name, value in self.values.items():
            if name not in given:
                notes.append(f"holds {_shown(name, value)}, which is not applied here")
            elif name in values:
                if name == "calibration" or _checked(name, values[name]) != value:
                    notes.append(f"holds {_shown(name, value)}, which gives way to yours")
            elif not isinstance(value, InputError):
                values[name] = value
                notes.append(f"takes {_shown(name, value)} from the file")
            elif name == "calibration":  # No value of the caller's could stand for none.
                notes.append(f"holds a `calibration` that is left out: {value.marked}")
            else:
                raise InputError(
                    f"holds a `{name}` that cannot be used ({value.marked}); give your own"
                )
        return values, notes

    def _is_setting(self, key: str) -> bool:
        if (close := option_like(key)) not in (None, _name(key)):
            self.notes.append(f"{key!r:.40} is no option and is left out; `{close}` is one")
        return close == _name(key)

    def _keep(self, name: str, value: Any) -> None:
        if isinstance(value, InputError):
            self.notes.append(f"leaves out its `{name}`, which {value.marked}")
        elif value is not None:
            value = _checked(name, value)
            if self.values.setdefault(name, value) != value:
                self.values[name] = InputError("it has several values")

    def _keep_rows(self, name: str, rows: list[Any]) -> None:
        """One value per row or record. Only the noise power may differ between them."""
        rows = [None if isinstance(row, str) and not row else _listed(row) for row in rows]
        if name in OPTIONS and OPTIONS[name].kind in ("number", "levels"):
            # A cell holds one number, so its comma does not make a list.
            commas = [row for row in rows if isinstance(row, str) and "," in row]
            if commas and all(map(may_group_thousands, commas)):
                self.values[name] = InputError("its comma may separate thousands")
                return
            rows = [_number_in(row) for row in rows]
        if all(row == rows[0] for row in rows):
            self._keep(name, rows[0])
        elif name == "noise_power":
            self._keep(name, rows)
        else:
            self.values[name] = InputError("it differs from row to row")


def option_like(key: str) -> str | None:
    """The setting that has this name, or nearly."""
    name = _name(key)
    if name not in _SPELLINGS and len(name) > 4 and name.startswith(_INITIALS):
        name = "".join(difflib.get_close_matches(name[:60], _SPELLINGS, n=1, cutoff=0.85))
    return _SPELLINGS.get(name)


def _name(key: str) -> str:
    return "_".join(key.lower().replace("-", " ").split())


def _number_in(cell: Any) -> Any:
    number = parse_either(cell) if isinstance(cell, str) else None
    return cell if number is None else number


def _may_hold_samples(value: Any) -> bool:
    return isinstance(value, list | dict) or (isinstance(value, np.ndarray) and value.size > 1)


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = np.squeeze(value).tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _shown(name: str, value: Any) -> str:
    value = float(f"{value:.6g}") if isinstance(value, float) else value
    text = "" if isinstance(value, InputError) else json.dumps(value, default=str)
    text = text.strip('"[]').replace(", ", ",")
    return f"`{name}={text}`" if 0 < len(text) < 40 and "`" not in text else f"`{name}`"


def _checked(name: str, value: Any) -> Any:
    """The value as JSON would hold it, or why the option does not take it."""
    value = _listed(value)
    if name == "model":
        return value.strip() if isinstance(value, str) else InputError("it is not a name")
    if name == "calibration" and isinstance(value, str) and TI_COMMAND.lower() in value.lower():
        try:
            return gains_fields(parse_ti_line(value))
        except InputError as error:
            return error
    # A file may come from anyone, so it never leads to another file.
    if name == "calibration" and not isinstance(value, list | dict):
        return InputError("it holds no gains, and a path in a file is not followed")
    if name == "spacing" and isinstance(value, float) and 0 < value < _LEAST_SPACING:
        return InputError("it seems to be in metres, not wavelengths")
    faults = []
    for attempt in _readings(value):
        try:
            Options.parse(**{name: attempt})
        except InputError as error:
            faults.append(error)
        else:
            return attempt
    return faults[0]


def _readings(value: Any) -> Iterator[Any]:
    """The value, then what it may stand for: text has only strings, and MATLAB only doubles."""
    yield value
    if isinstance(value, str):
        with contextlib.suppress(ValueError, RecursionError):
            word = value.strip(" []()").lower()
            value = _WORDS[word] if word in _WORDS else json.loads(f"[{word}]")
            value = value[0] if isinstance(value, list) and len(value) == 1 else value
            yield value
    items = value if isinstance(value, list) else [value]
    if items and all(isinstance(item, str) for item in items):
        yield (items := list(map(parse_either, items)))
    if all(type(item) in (int, float) and item % 1 == 0 for item in items):
        whole = [int(item) for item in items]
        yield from whole if len(whole) == 1 else ()
        yield whole
        if whole in ([0], [1]):
            yield bool(whole[0])
