"""From a tree of objects, lists and arrays, as JSON and MATLAB hold one, to named variables."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thadmm.captures.attempt import Array
from thadmm.captures.numbers import MISSING, is_sample, parse_number
from thadmm.errors import InputError
from thadmm.support.matlab_files import DEEPEST, CellArray


class Lines(list[Any]):
    """The documents of a JSON Lines file, with the line on which each starts."""

    places: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers, strings or truth values; or `pieces` that are read one by one.

    `in_rows` says that each row was a record of its own. `fault` is why there are no values, or
    where the first NaN among them comes from.
    """

    values: Array | None = None
    pieces: tuple[Array, ...] = ()
    in_rows: bool = False
    fault: str = ""

    @property
    def arrays(self) -> tuple[Array, ...]:
        """The values or the pieces, whichever there are."""
        return self.pieces if self.values is None else (self.values,)


def variables_of(tree: Any) -> dict[str, Variable]:
    """Each leaf by its path, such as `s.field`. A list of records gives a variable per key."""
    return dict(_walk("", tree, 0))


def _walk(name: str, node: Any, depth: int) -> Iterator[tuple[str, Variable]]:
    is_indexed, node = isinstance(node, dict), _plain(node)
    if depth > DEEPEST:
        yield name, Variable(fault="is nested too deeply")
    elif isinstance(node, InputError):
        yield name, Variable(fault=node.marked)
    elif isinstance(node, dict):
        for key, value in node.items():
            yield from _walk(f"{name}.{key}" if name else str(key), value, depth + 1)
    elif isinstance(node, list) and (columns := _by_key(node, 0)) is not None:
        for inner, variable in _walk(name, columns, depth + 1):
            yield inner, replace(variable, in_rows=True)
    elif isinstance(node, CellArray):
        yield from _cells(name, node, depth)
    elif isinstance(node, list):
        stacked = _stack(node)
        # So pandas writes a column of a table.
        is_column = is_indexed and stacked.values is not None and stacked.values.ndim == 1
        yield name, replace(stacked, in_rows=True) if is_column else stacked
    elif isinstance(node, str) and is_sample(node):
        yield name, _stack([node])
    elif node is not None:
        yield name, Variable(np.asarray(node))


def _plain(node: Any) -> Any:
    """A record array is an object of arrays, and an object whose keys are numbers is a list."""
    if isinstance(node, np.ndarray) and node.dtype.names:
        return {name: node[name] for name in node.dtype.names}
    if isinstance(node, dict) and node and all(k.isdecimal() and len(k) < 19 for k in node):
        items = [node[key] for key in sorted(node, key=int)]
        return CellArray(items) if isinstance(items[0], np.ndarray) else items
    return node


def _by_key(records: list[Any], depth: int) -> dict[str, Any] | None:
    """Records, or lists of records, as one list per key."""
    if depth < DEEPEST and records and isinstance(records[0], list):
        rows = [_by_key(row, depth + 1) if isinstance(row, list) else None for row in records[:1]]
        if rows[0] is None:
            return None
        rows += [_by_key(row, depth + 1) if isinstance(row, list) else {} for row in records[1:]]
    elif records and isinstance(_plain(records[0]), dict):
        rows = [row if isinstance(row, dict) else {} for row in map(_plain, records)]
    else:
        return None
    keys = dict.fromkeys(key for row in rows for key in row or ())
    # Filling in records that leave most keys out could take any memory.
    if len(keys) * len(rows) > 4 * sum(len(row or ()) for row in rows) + 64:
        return {"": InputError("holds records that have few keys in common")}
    columns = {key: type(records)((row or {}).get(key) for row in rows) for key in keys}
    if isinstance(records, Lines):
        for column in columns.values():
            column.places = records.places  # type: ignore[attr-defined]
    return columns


def _cells(name: str, cells: CellArray, depth: int) -> Iterator[tuple[str, Variable]]:
    """Vectors of one length are stacked, matrices are pieces, and a mixture is taken apart."""
    filled = [_as_complex(item) for item in cells if item is not None]
    numeric = [item.squeeze() for item in filled if _is_numeric(item)]
    if len(numeric) == len(filled) > 0 and all(item.size > 1 for item in numeric):
        if numeric[0].ndim > 1 or len({item.shape for item in numeric}) > 1:
            yield name, Variable(pieces=tuple(numeric))
        else:
            yield name, Variable(np.array(numeric))
    elif any(item.size > 1 for item in numeric) or any(isinstance(i, dict) for i in filled):
        for number, item in enumerate(cells, start=1):
            yield from _walk(f"{name}{{{number}}}", item, depth + 1)
    else:
        yield name, _stack(list(map(_as_complex, cells)))


def _as_complex(item: Any) -> Any:
    is_pair = isinstance(item, np.ndarray) and item.dtype.names == ("real", "imag")
    return item["real"] + 1j * item["imag"] if is_pair else item


def _is_numeric(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype.kind in "ciuf"


def _stack(rows: list[Any]) -> Variable:
    kinds = {type(row) for row in rows}
    if kinds == {bool} or (kinds == {str} and all(parse_number(row) is None for row in rows)):
        return Variable(np.array(rows, dtype=bool if bool in kinds else object))
    lines = rows.places if isinstance(rows, Lines) else ()
    arrays, places, gaps = [], [], []
    for i, row in enumerate(rows):
        places.append(f"line {lines[i]}" if lines else f"row {i + 1}")
        missing: list[str] = []
        try:
            arrays.append(_numbers(row, 0, missing))
        except InputError as error:
            return Variable(fault=f"{places[-1]}: {error.marked}")
        gaps += [f"{places[-1]}: {shown} stands where a value is missing" for shown in missing[:1]]
    shapes = [np.shape(array) for array in _widened(arrays)]
    if odd := [i for i, shape in enumerate(shapes) if shape != shapes[0]]:
        fault = f"{places[odd[0]]} has shape {shapes[odd[0]]}, but {places[0]} has {shapes[0]}"
        return Variable(fault=gaps[0] if gaps else fault)
    return Variable(
        np.array(_widened(arrays)), in_rows=isinstance(rows, Lines), fault="".join(gaps[:1])
    )


def _widened(items: list[Any]) -> list[Any]:
    """One null may stand for a whole [re, im] pair."""
    if not any(item is math.nan for item in items):
        return items
    is_pair = any(np.shape(item) == (2,) for item in items)
    return [[item, item] if is_pair and item is math.nan else item for item in items]


def _numbers(value: Any, depth: int, missing: list[str]) -> Any:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, list):
        if depth >= 4:
            raise InputError("a list is nested too deeply")
        try:
            return np.array(_widened([_numbers(item, depth + 1, missing) for item in value]))
        except InputError:
            raise
        except ValueError:
            raise InputError("a value is missing") from None
    if _is_numeric(value) and value.size:
        return value.squeeze()
    number: Any = parse_number(value) if isinstance(value, str) else value
    if type(number) in (int, float, complex) and max(abs(number.real), abs(number.imag)) < 1e308:
        return number * 1.0
    shown = json.dumps(value, default=lambda item: type(item).__name__)[:40]
    if not MISSING.fullmatch(shown.strip('"').lower()):
        raise InputError(f"{shown} is not a finite number")
    missing.append(shown)
    return math.nan
