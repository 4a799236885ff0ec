"""The body of /v1/doa/batch, which is a request in JSON, a snapshot file, or either in a form."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any
from urllib.parse import quote

import msgspec
import numpy as np
from numpy.typing import NDArray

from thadmm import Estimator, InputError
from thadmm.captures import Capture, CaptureFile, ReadOptions, open_capture, parse_channels
from thadmm.estimation.options import OPTIONS, Options
from thadmm_service import forms, schemas
from thadmm_service.parsing import convert, decode, decode_with_gaps, query_values
from thadmm_service.refusal import Refusal
from thadmm_service.registry import Registry
from thadmm_service.schemas import BatchQuery
from thadmm_service.state import Service

_FILE_TYPE, _JSON_TYPE = "application/octet-stream", "application/json"
_READING = [f.name for f in fields(ReadOptions) if f.name in BatchQuery.__struct_fields__]


@dataclass(frozen=True)
class Batch:
    """`size` snapshots, of which `read(start, stop)` gives some, and what to do with them."""

    model: Estimator
    options: Options
    size: int
    read: Callable[[int, int], NDArray[Any]]
    spectrum: bool
    row: int | None
    notes: list[str] = field(default_factory=list)


class _LazyRequest(schemas.DoaChoices, kw_only=True):
    """Snapshots are parsed a chunk at a time: one call on them all would hold the GIL for long."""

    snapshots: list[msgspec.Raw] | None = None
    snapshot: msgspec.Raw = msgspec.field(default_factory=msgspec.Raw)


def open_batch(
    service: Service, content_type: str, body: bytes, query: dict[str, Any], headers: dict[str, str]
) -> Batch:
    """The batch in a body. A request's own options win over the query's, and those over a file's.

    The reply's `headers` gain the model that a file names, even if the file is then refused.
    """
    if forms.is_multipart(content_type):
        body, options = forms.unpack(content_type, body)
        query = query | query_values(options)
    asked = convert(query, BatchQuery)
    doubtful = forms.may_be_stripped(content_type, body)
    try:
        batch = _open(service, content_type, body, asked, headers)
    except InputError as error:
        if doubtful:
            raise Refusal(422, f"{error.marked}; {forms.STRIPPED}") from None
        raise
    batch.options.check_rows(batch.size)
    batch.notes.extend(service.registry.notes(batch.model, batch.options))
    if doubtful:
        batch.notes.append(forms.STRIPPED)
    return batch


def _open(
    service: Service, content_type: str, body: bytes, query: BatchQuery, headers: dict[str, str]
) -> Batch:
    uploaded = forms.is_multipart(content_type) or content_type.startswith(_FILE_TYPE)
    registry = service.registry
    reading: dict[str, Any] = {name: getattr(query, name) for name in _READING}
    request = None if query.variable else _as_request(body, bool(query.ignore_channels), uploaded)
    asked = request or _LazyRequest()
    notes = []
    # curl --data-binary states no true type, but on this route one `snapshot` marks a file.
    if uploaded or (asked.snapshots is None and not content_type.startswith(_JSON_TYPE)):
        headers |= _file_model_header(asked.model)
        notes = asked.give_way_to(query)
    asked.fill_from(query)
    batch = partial(Batch, spectrum=bool(asked.spectrum), row=query.row)
    if asked.snapshots is not None and not any(reading.values()):
        model = registry.get(asked.model)
        read = partial(_read_snapshots, registry, model, asked.snapshots)
        return batch(
            model, registry.options(model, asked.given()), len(asked.snapshots), read, notes=notes
        )

    # The reader gets a request's samples without its options, which have been taken already.
    if asked.snapshots is not None:
        body = msgspec.json.encode({"snapshots": asked.snapshots})
    elif request:
        body = msgspec.json.encode({"snapshot": asked.snapshot})
    reading["channels"] = parse_channels(query.channels) if query.channels else None
    file = open_capture(
        body,
        ReadOptions(**reading, max_bytes=2 * service.settings.max_body_bytes),
        {"model": asked.model, **dict.fromkeys(OPTIONS), **asked.given()},
    )
    headers |= _file_model_header(file.model)
    values = dict(file.settings)
    name = values.pop("model", None)
    try:
        model = registry.get(name)
    except Refusal as refusal:
        if asked.model is None:
            raise Refusal(404, f"the file names an {refusal}; choose one with model=NAME") from None
        raise
    options = registry.options(model, values)
    capture = _snapshots(registry, file, model, options)
    notes += [f"the file: {note}" for note in capture.marked_notes]
    return batch(model, options, len(capture), capture.read, notes=notes)


def _file_model_header(name: str | None) -> dict[str, str]:
    return {"x-file-model": quote(name[:200], safe="", errors="replace")} if name else {}


def _as_request(body: bytes, gaps: bool, uploaded: bool) -> _LazyRequest | None:
    """One object with only a request's fields; or, unless it is an upload, any with `snapshots`."""
    body = body.removeprefix(codecs.BOM_UTF8)
    if not re.match(rb"\s*\{", body) or re.search(rb"\}\s*+\{", body):
        return None
    if uploaded or not re.search(rb'"snapshots"\s*:', body):
        try:
            names = decode(body, dict[str, msgspec.Raw]).keys()
        except Refusal:
            return None
        if names - set(_LazyRequest.__struct_fields__):
            return None
    request = decode_with_gaps(body, _LazyRequest, gaps)
    if (request.snapshots is None) == (not len(request.snapshot)):
        raise Refusal(422, "the body needs either the field snapshots or the field snapshot")
    return request


def _snapshots(
    registry: Registry, file: CaptureFile, model: Estimator, options: Options
) -> Capture:
    """The reader knows the shipped models only, so here a refusal gains the operator's own."""
    ignored = (*options.ignore_channels, *options.calibration_facts.dead_channels)
    try:
        return file.snapshots(model.array.size, model=model.name, ignore_channels=ignored)
    except InputError as error:
        for other in registry.own:
            with suppress(InputError):
                file.snapshots(other.array.size, ignore_channels=ignored)
                way = registry.way_to(other.name)
                raise Refusal(422, f"{error.marked}; the file fits '{other.name}': {way}") from None
        raise


def _read_snapshots(
    registry: Registry, model: Estimator, texts: list[msgspec.Raw], start: int, stop: int
) -> NDArray[np.float64]:
    snapshots = np.empty((stop - start, model.array.size, 2))
    for index in range(start, stop):
        snapshot = decode(texts[index], list[schemas.Sample], f"$.snapshots[{index}]")
        try:
            registry.check_length(model, len(snapshot))
        except InputError as error:
            raise InputError(f"snapshots[{index}]: {error.marked}") from None
        snapshots[index - start] = snapshot
    return snapshots
