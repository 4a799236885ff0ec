"""JSON and JSON Lines: [re, im] pairs, {"re", "im"} objects or strings such as "1+2j"."""

import json
import math
from typing import Any

import numpy as np

from thadmm.captures.numbers import parse_number
from thadmm.captures.shapes import Array, pair_up
from thadmm.errors import InputError

# Under these keys, as in a request to the service, each row is a snapshot.
ROW_KEYS = "snapshot", "snapshots"


def read_json(text: str) -> tuple[dict[str, Array | InputError], bool]:
    """The variables, and whether the file has a record per snapshot. A bare array is named ""."""
    decoder, documents, at = json.JSONDecoder(), [], 0
    lines: list[int] = []
    line, counted = 1, 0
    while (at := json.decoder.WHITESPACE.match(text, at).end()) < len(text):  # type: ignore[attr-defined]
        line, counted = line + text.count("\n", counted, at), at
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise NotJson(
                f"is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}"
            ) from None
        except (RecursionError, ValueError):
            raise InputError("is JSON nested too deeply, or with a number too long") from None
        documents.append(document)
        lines.append(line)
    places = [f"line {line}" for line in lines]
    if len(documents) == 1:
        if isinstance(documents[0], dict):
            return _variables(documents[0], ""), False
        documents = documents[0]
        places = [f"row {row + 1}" for row in range(len(documents))]
    if documents and all(isinstance(item, dict) for item in documents):
        keys = dict.fromkeys(key for item in documents[:100] for key in item)
        return {key: _stack([item.get(key) for item in documents], places) for key in keys}, True
    return {"": _stack(documents, places)}, len(lines) > 1


class NotJson(InputError):
    """Text in brackets that is not JSON; NumPy and MATLAB print arrays that way."""


def _variables(document: dict[str, Any], prefix: str) -> dict[str, Array | InputError]:
    variables: dict[str, Array | InputError] = {}
    for key, value in document.items():
        if isinstance(value, dict) and prefix.count(".") < 4:
            variables |= _variables(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            variables[prefix + key] = _stack(value, [f"row {row + 1}" for row in range(len(value))])
    return variables


def _stack(rows: list[Any], places: list[str]) -> Array | InputError:
    arrays: list[Array] = []
    for row, place in zip(rows, places, strict=True):
        try:
            arrays.append(np.array(_numbers(row, 0)))
        except InputError as error:
            return InputError(f"{place}: {error}")
        except (ValueError, OverflowError):
            return InputError(f"{place}: a value is missing or too large")
        if arrays[-1].shape != arrays[0].shape:
            return InputError(
                f"{place} has shape {arrays[-1].shape}, but {places[0]} has {arrays[0].shape}"
            )
    return np.array(arrays)


def _numbers(value: Any, depth: int) -> Any:
    if isinstance(value, list) and depth < 4:
        return [_numbers(item, depth + 1) for item in value]
    if isinstance(value, dict) and depth < 4 and len(pairs := pair_up(list(value))) == 1:
        real, imag = (np.array(_numbers(list(value.values())[i], depth + 1)) for i in pairs[0])
        if real.shape == imag.shape:
            return real + 1j * imag
    number: Any = parse_number(value) if isinstance(value, str) else value
    if type(number) not in (int, float, complex) or not math.isfinite(abs(number)):
        shown = "a list nested too deeply" if isinstance(value, list) else json.dumps(value)[:40]
        raise InputError(f"{shown} is not a finite number")
    return number * 1.0
