"""JSON and JSON Lines: [re, im] pairs, {"re", "im"} objects or strings such as "1+2j"."""

import json
import math
from typing import Any

import numpy as np

from thadmm.captures.names import pair_up
from thadmm.captures.numbers import parse_number
from thadmm.captures.shapes import Arranger, Array, Samples
from thadmm.captures.tables import read_table
from thadmm.captures.text_cells import Row
from thadmm.errors import InputError

# Under these keys, as in a request to the service, each row is a snapshot.
ROW_KEYS = "snapshot", "snapshots"


def read_json(
    text: str, arranger: Arranger
) -> Samples | tuple[dict[str, Array | InputError], bool]:
    """A table's samples; or the variables, and whether the file has a record per snapshot.

    A bare array is named "".
    """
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
    if not arranger.options.variable and (table := _as_table(documents, lines)):
        return read_table(*table, arranger)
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


def _as_table(documents: list[Any], lines: list[int]) -> tuple[list[str], list[Row]] | None:
    """A table with I and Q columns, in any of the orientations in which pandas writes one.

    Records that leave most cells empty are no table; filling them in could take any memory.
    """
    records: Any = documents if len(documents) > 1 else documents[0]
    if isinstance(records, dict):
        names, data = records.get("columns"), records.get("data")
        if isinstance(names, list) and isinstance(data, list):
            if not all(isinstance(row, list) and len(row) == len(names) for row in data):
                return None
            records = [dict(zip(map(str, names), row, strict=True)) for row in data]
        elif not all(isinstance(part, dict) for part in records.values()):
            return None
        elif all(map(str.isdecimal, records)):
            records = list(records.values())
        else:
            index = dict.fromkeys(key for part in records.values() for key in part)
            if len(index) * len(records) > 2 * sum(map(len, records.values())):
                return None
            records = [{name: part.get(key) for name, part in records.items()} for key in index]
    if not (isinstance(records, list) and records and all(isinstance(r, dict) for r in records)):
        return None
    header = list(records[0])
    if any(isinstance(value, list | dict) for value in records[0].values()) or not pair_up(header):
        return None
    if len(records) * len(header) > 2 * sum(map(len, records)):
        return None
    numbers = lines if len(documents) > 1 else range(1, len(records) + 1)
    return header, [
        Row(number, [str(record.get(name)).replace("None", "") for name in header])
        for number, record in zip(numbers, records, strict=True)
    ]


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
