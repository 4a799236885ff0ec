"""A profile in TOML, whose keys are the fields of `Profile`."""

import dataclasses
import difflib
import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from thadmm.errors import InputError
from thadmm_radar.profiles.profile import Profile

_FIELDS = {field.name: field.default for field in dataclasses.fields(Profile) if field.compare}
_MOST_STRANGE_KEYS = 1000  # Chosen, since the search for misspellings is slow.
_ALIKE = 0.8  # By difflib's ratio. Chosen to let one letter in five differ.


def read_toml(text: str) -> Profile:
    """The profile with these keys. `receivers` may also be their number."""
    values, notes, warnings = toml_values(text, _FIELDS, "the profile")
    if type(count := values.get("receivers")) is int and 0 < count <= 256:
        values["receivers"] = range(count)
    if "multipliers" in values:
        try:
            values["multipliers"] = [complex(re, im) for re, im in values["multipliers"]]
        except (TypeError, ValueError, OverflowError):
            raise InputError("multipliers must be a list of [re, im] pairs") from None
    return Profile(**values, notes=notes, warnings=warnings)


def toml_values(
    text: str, defaults: Mapping[str, Any], name: str
) -> tuple[dict[str, Any], tuple[str, ...], tuple[str, ...]]:
    """Those of the keys of `defaults` that the text has; it needs those whose default is MISSING.

    Keys may stand under any headings. The others are left out, with a note that begins with `name`.
    One that looks like a key which the text lacks gets a warning instead.
    """
    try:
        entries = list(_entries(tomllib.loads("\n".join(text.splitlines()))))
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error!s:.200}") from None
    values: dict[str, Any] = {}
    for key, value in entries:
        if key in values:
            raise InputError(f"gives {key} twice")
        if key in defaults:
            values[key] = value
    absent = [key for key in defaults if key not in values]
    strange = sorted({key for key, _ in entries} - values.keys())[:_MOST_STRANGE_KEYS]
    meant = {key: like for key in strange if (like := _look_alike(key[:40].lower(), absent))}
    doubts = [
        f"has the unknown key {key!r:.40}; did you mean {like}?" for key, like in meant.items()
    ]
    if missing := [key for key in absent if defaults[key] is dataclasses.MISSING]:
        raise InputError(", and ".join([f"lacks {', '.join(missing)}", *doubts[:1]]))
    own = ", ".join(f"{key!r:.40}" for key in strange if key not in meant)
    notes = (f"{name} has unknown keys, which are left out: {own:.300}",) if own else ()
    return values, notes, tuple(f"{name} {doubt} It is left out" for doubt in doubts[:10])


def _look_alike(key: str, known: list[str]) -> str | None:
    """The key that this one misspells, puts a word in front of, or has without its unit."""
    longer = [one for one in known if key.endswith(f"_{one}") or one.startswith(f"{key}_")]
    return next(iter(difflib.get_close_matches(key, known, 1, _ALIKE) + longer), None)


def _entries(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _entries(value) if isinstance(value, dict) else [(key, value)]


def as_toml(profile: Profile) -> str:
    """The text that `read_toml` reads back, without the fields that have their default."""
    values = {name: getattr(profile, name) for name in _FIELDS}
    if profile.multipliers:
        values["multipliers"] = [[factor.real, factor.imag] for factor in profile.multipliers]
    return "".join(
        f"{name} = {json.dumps(value)}\n"
        for name, value in values.items()
        if value != _FIELDS[name]
    )
