"""JSON and JSON Lines, as a tree; a table that pandas has split into columns and data, as a table."""

import json
from typing import Any

import numpy as np

from thadmm.captures.documents import Lines
from thadmm.captures.table import Column, Table
from thadmm.errors import InputError


class NotJson(InputError):
    """Text in brackets that is not JSON; NumPy and MATLAB print arrays that way."""


def read_json(text: str) -> Any:
    """The one document, or `Lines` of several."""
    decoder, documents, at = json.JSONDecoder(), Lines(), 0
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
    documents.places = lines
    return documents if len(documents) > 1 else _split_table(documents[0]) or documents[0]


def _split_table(document: Any) -> Table | None:
    if not isinstance(document, dict) or not document.keys() <= {"columns", "index", "data"}:
        return None
    names, rows, index = (document.get(key) for key in ("columns", "data", "index"))
    if not (isinstance(names, list) and isinstance(rows, list) and names and rows):
        return None
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return None
    cells = list(zip(names, zip(*rows, strict=True), strict=True))
    if isinstance(index, list) and len(index) == len(rows):
        cells.insert(0, ("", tuple(index)))
    columns = [
        Column(str(name), np.array(["" if x is None else str(x) for x in column], dtype=object))
        for name, column in cells
    ]
    return Table(columns, range(1, len(rows) + 1))
