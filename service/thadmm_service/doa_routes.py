"""/v1: one snapshot, a batch, and the model list."""

import codecs
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import msgspec
import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray

from thadmm import Estimate, Estimator, InputError
from thadmm.captures import ReadOptions, parse_channels, read_capture
from thadmm.estimation.options import Options
from thadmm.fit.workspace import MAX_CHANNELS
from thadmm_service import forms, schemas
from thadmm_service.bodies import SMALL_BODY
from thadmm_service.openapi import operation
from thadmm_service.parsing import convert, decode, query_values
from thadmm_service.refusal import Refusal
from thadmm_service.state import BatchResponse, Reply, Service, server_timing

# The most spectrum bins in one reply, which is then about 25 MB.
_MAX_BINS = 2**18

router = APIRouter(tags=["estimate"])
_encode = msgspec.json.Encoder().encode


@router.post(
    "/v1/doa", **operation(schemas.DoaReply, body=schemas.DoaRequest, query=schemas.DoaChoices)
)
async def doa(request: Request) -> Response:
    """The angles of the targets in one snapshot."""
    service: Service = request.app.state.service
    body = (await service.uploads.read(request)).removeprefix(codecs.BOM_UTF8)
    started = time.perf_counter()
    try:
        asked = _read_single(body)
    except Refusal as refusal:
        asked = _read_form(request, body, refusal)
    del body
    if request.scope["query_string"]:
        asked.fill_from(convert(query_values(request.query_params), schemas.DoaChoices))
    model = service.registry.get(asked.model)
    service.registry.check_length(model, len(asked.snapshot))
    options = service.registry.options(model, asked.given())
    reply = _result(model, await service.singles.submit(model, asked.snapshot, options))
    if asked.spectrum:
        reply |= _spectra(model, np.array([asked.snapshot]), options)[0]
    service.metrics.snapshots(model.name).inc()
    return Response(_encode(reply), 200, server_timing(started), "application/json")


@router.post(
    "/v1/doa/batch",
    **operation(
        schemas.BatchReply, body=schemas.BatchRequest, query=schemas.BatchQuery, binary=True
    ),
)
async def doa_batch(request: Request) -> Response:
    """Many snapshots: as JSON, or as any capture file with the options in the query."""
    service: Service = request.app.state.service
    in_address = query_values(request.query_params)
    convert(in_address, schemas.BatchQuery)  # Before the upload, so that the refusal is quick.
    content_type = request.headers.get("content-type", "")

    async def answer(body: bytes) -> Reply:
        query, batch = await service.batches.run(
            _open_upload, service, content_type, body, in_address
        )
        first, size = (0, batch.size) if query.row is None else (query.row, 1)
        if first + size > batch.size:
            raise InputError(
                f"row {first} is past the last of {batch.size} snapshots, counted from 0"
            )
        service.check_batch(size)
        model, pieces = batch.model, list[bytes | memoryview]()
        if batch.spectrum and size * model.grid.size > _MAX_BINS:
            raise Refusal(
                413, f"a batch with spectra is limited to {_MAX_BINS // model.grid.size} snapshots"
            )

        def work(rows: slice) -> None:
            snapshots = batch.read(first + rows.start, first + rows.stop)
            frame = model.fitter.empty_frame(len(snapshots), batch.options)
            model.estimate_into(snapshots, batch.options, frame, first + rows.start)
            results = [_result(model, estimate) for estimate in frame]
            if batch.spectrum:
                for result, more in zip(
                    results, _spectra(model, snapshots, batch.options), strict=True
                ):
                    result |= more
            pieces.append((b"," if pieces else b"") + _encode(results)[1:-1])

        await service.in_chunks(request, model, size, work)
        end = b'],"notes":%b}' % _encode(batch.notes) if batch.notes else b"]}"
        return Reply([b'{"results":[', *pieces, end], headers={"x-snapshot-count": str(batch.size)})

    return BatchResponse(service, request, answer)


@router.get("/v1/models", **operation(schemas.ModelList))
async def models(request: Request) -> Response:
    """Each loaded model's array, field of view, resolution and limits."""
    service: Service = request.app.state.service
    limits = schemas.Limits(service.settings.max_body_bytes, service.settings.max_batch)
    registry = service.registry
    entries = [
        schemas.ModelInfo(**registry.describe(m), limits=limits) for m in registry.models.values()
    ]
    return Response(
        _encode(schemas.ModelList(registry.default, entries)), media_type="application/json"
    )


def _read_single(body: bytes) -> schemas.DoaRequest:
    # Parsing runs on the event loop, so first rule out what cannot be one snapshot.
    if len(body) > SMALL_BODY and body.count(b",") > 100 * MAX_CHANNELS:
        raise Refusal(
            422, "the body has too many samples for one snapshot; send several to /v1/doa/batch"
        )
    return decode(body, schemas.DoaRequest)


def _read_form(request: Request, body: bytes, refusal: Refusal) -> schemas.DoaRequest:
    """The request inside a form. Any other body gets `refusal`, and a file the route that takes it."""
    content_type = request.headers.get("content-type", "")
    if forms.is_multipart(content_type):
        body, options = forms.unpack(content_type, body)
        try:
            asked = _read_single(body.removeprefix(codecs.BOM_UTF8))
        except Refusal as inner:
            refusal = inner
        else:
            asked.fill_from(convert(query_values(options), schemas.DoaChoices))
            return asked
    if body.strip() and not body.lstrip().startswith(b"{"):
        way = "a capture file goes to /v1/doa/batch, with curl --data-binary @FILE or -F file=@FILE"
        raise Refusal(refusal.status, f"{refusal}; {way}")
    raise refusal


def _result(model: Estimator, estimate: Estimate) -> dict[str, Any]:
    return {"model": model.name, **estimate.to_dict()}


def _spectra(model: Estimator, snapshots: NDArray[Any], options: Options) -> list[dict[str, Any]]:
    """Bins that map to no angle have NaN for one, which is written as null."""
    angles = (model.grid.angles_deg * (-1 if options.mirror else 1) + 0.0).tolist()
    both = (
        model.spectrum(snapshots, calibration=options.calibration),
        model.beamformer(snapshots, options),
    )
    network, plain = (np.stack([x.real, x.imag], axis=-1).tolist() for x in both)
    return [
        {"spectrum": one, "spectrum_angles_deg": angles, "beamformer": other}
        for one, other in zip(network, plain, strict=True)
    ]


@dataclass(frozen=True)
class _Batch:
    model: Estimator
    options: Options
    spectrum: bool
    size: int
    read: Callable[[int, int], NDArray[Any]]
    notes: list[str] = field(default_factory=list)


class _LazyBatchRequest(schemas.DoaChoices, kw_only=True):
    """Rows are parsed a chunk at a time: one call on a whole body would hold the GIL for long."""

    snapshots: list[msgspec.Raw] | None = None
    snapshot: msgspec.Raw = msgspec.field(default_factory=msgspec.Raw)


def _open_upload(
    service: Service, content_type: str, body: bytes, in_address: dict[str, Any]
) -> tuple[schemas.BatchQuery, _Batch]:
    if forms.is_multipart(content_type):
        body, options = forms.unpack(content_type, body)
        in_address = in_address | query_values(options)
    query = convert(in_address, schemas.BatchQuery)
    doubtful = forms.may_be_stripped(content_type, body)
    try:
        batch = _open_batch(service, body, query)
    except InputError as error:
        if doubtful:
            raise Refusal(422, f"{error}; {forms.STRIPPED}") from None
        raise
    if doubtful:
        batch.notes.append(forms.STRIPPED)
    return query, batch


def _open_batch(service: Service, body: bytes, query: schemas.BatchQuery) -> _Batch:
    asked, registry = _LazyBatchRequest(), service.registry
    if not query.variable and _is_request(body):
        asked = decode(body.removeprefix(codecs.BOM_UTF8), _LazyBatchRequest)
        if (asked.snapshots is None) == (not len(asked.snapshot)):
            raise Refusal(422, "the body needs either the field snapshots or the field snapshot")
    asked.fill_from(query)
    model = registry.get(asked.model)
    batch = partial(_Batch, model, registry.options(model, asked.given()), bool(asked.spectrum))
    reading: dict[str, Any] = {f.name: getattr(query, f.name, None) for f in fields(ReadOptions)}
    if asked.snapshots is not None and not any(reading.values()):
        return batch(len(asked.snapshots), partial(_read_rows, service, model, asked.snapshots))
    reading["channels"] = parse_channels(query.channels) if query.channels else None
    reading["max_bytes"] = 2 * service.settings.max_body_bytes
    if asked.snapshots is not None or len(asked.snapshot):
        reading["variable"] = "snapshot" if asked.snapshots is None else "snapshots"
    capture = read_capture(body, model.array.size, ReadOptions(**reading), model=model.name)
    return batch(len(capture), capture.read, capture.notes)


def _is_request(body: bytes) -> bool:
    """A request, and not a capture file in JSON: one object that has `snapshots` or an option."""
    if not re.match(rb"(\xef\xbb\xbf)?\s*\{", body) or re.search(rb"\}\s*+\{", body):
        return False
    names = b"|".join(name.encode() for name in schemas.BatchRequest.__struct_fields__)
    return bool(re.search(rb'"(' + names + rb')"\s*:', body))


def _read_rows(
    service: Service, model: Estimator, rows: list[msgspec.Raw], start: int, stop: int
) -> NDArray[np.float64]:
    snapshots = np.empty((stop - start, model.array.size, 2))
    for row in range(start, stop):
        snapshot = decode(rows[row], list[schemas.Pair], f"$.snapshots[{row}]")
        try:
            service.registry.check_length(model, len(snapshot))
        except InputError as error:
            raise InputError(f"snapshots[{row}]: {error}") from None
        snapshots[row - start] = snapshot
    return snapshots
