"""/v1: one snapshot, a batch, and the model list."""

import codecs
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
from fastapi import APIRouter, Request, Response
from numpy.typing import NDArray

from thadmm import Estimate, Estimator, InputError
from thadmm.estimation.hidden import hidden_advice
from thadmm.estimation.options import Options
from thadmm_service import forms, schemas
from thadmm_service.batch_bodies import open_batch
from thadmm_service.bodies import Reply
from thadmm_service.openapi import json_response, operation
from thadmm_service.parsing import convert, decode_with_gaps, query_values
from thadmm_service.refusal import REPLY_HEADERS, Refusal, wording
from thadmm_service.state import BatchResponse, Service, server_timing

# Chosen to keep a reply with spectra to about 25 MB.
_MOST_BINS_PER_REPLY = 2**18
# Bins times channels. Chosen, since larger spectra would hold up the event loop for milliseconds.
# Of the shipped models, only mmwcas has more.
_MOST_PRODUCTS_ON_LOOP = 2**17
# A calibration with the largest response, of 256 channels and degree 10, has 195,000 numbers.
_MOST_NUMBERS = 200_000

router = APIRouter(tags=["estimate"])
_encode = msgspec.json.Encoder().encode


@router.post(
    "/v1/doa", **operation(schemas.DoaReply, body=schemas.DoaRequest, query=schemas.DoaChoices)
)
async def doa(request: Request) -> Response:
    """The angles of the targets in one snapshot."""
    service: Service = request.app.state.service
    body = (await service.uploads.read(request)).removeprefix(codecs.BOM_UTF8)
    service.singles.check_room()  # Before parsing, so that an overload wastes less.
    started = time.perf_counter()
    notes: list[str] = []
    try:
        asked = _read_single(request, body)
    except Refusal as refusal:
        asked, notes = _read_form(request, body, refusal)
    del body
    if request.scope["query_string"]:
        asked.fill_from(convert(query_values(request.query_params), schemas.DoaChoices))
    model = service.registry.get(asked.model)
    service.registry.check_length(model, len(asked.snapshot))
    options = service.registry.options(model, asked.given())
    options.check_rows(1)
    word = wording(request.scope)
    reply = _result(model, await service.singles.submit(model, asked.snapshot, options), word)
    if notes := notes + service.registry.notes(model, options):
        reply["notes"] = list(map(word, notes))
    if asked.spectrum:
        spectra = _spectra(model, np.array([asked.snapshot], np.float64), options, word)
        if model.grid.size * model.array.size <= _MOST_PRODUCTS_ON_LOOP:
            reply |= next(spectra)
        else:
            with service.batches.slot():
                reply |= await service.batches.run(next, spectra)
    service.metrics.snapshots(model.name).inc()
    return Response(_encode(reply), 200, server_timing(started), "application/json")


@router.post(
    "/v1/doa/batch",
    **operation(
        schemas.BatchReply, body=schemas.BatchRequest, query=schemas.BatchQuery, binary=True
    ),
)
async def doa_batch(request: Request) -> Response:
    """Many snapshots: as JSON, or as any snapshot file with the options in the query."""
    service: Service = request.app.state.service
    query = query_values(request.query_params)
    convert(query, schemas.BatchQuery)  # Before the upload, so that the refusal is quick.
    content_type, word = request.headers.get("content-type", ""), wording(request.scope)
    headers = request.scope[REPLY_HEADERS] = {}

    async def answer(body: bytes) -> Reply:
        batch = await service.batches.run(open_batch, service, content_type, body, query, headers)
        first, size = (0, batch.size) if batch.row is None else (batch.row, 1)
        if first + size > batch.size:
            raise InputError(
                f"`row` {first} is past the last of {batch.size} snapshots, counted from 0"
            )
        service.check_batch(size)
        model, pieces = batch.model, list[bytes | memoryview]()
        if batch.spectrum and size * model.grid.size > _MOST_BINS_PER_REPLY:
            most = _MOST_BINS_PER_REPLY // model.grid.size
            raise Refusal(413, f"a batch with spectra is limited to {most} snapshots")

        def work(chunk: slice) -> None:
            snapshots = batch.read(first + chunk.start, first + chunk.stop)
            frame = model.empty_frame(len(snapshots), batch.options)
            model.estimate_into(snapshots, batch.options, frame, first + chunk.start)
            results = [_result(model, estimate, word) for estimate in frame]
            groups: Iterable[list[dict[str, Any]]] = [results]
            if batch.spectrum:  # One at a time: as lists, spectra take five times their JSON.
                spectra = _spectra(model, snapshots, batch.options, word, first + chunk.start)
                groups = ([result | more] for result, more in zip(results, spectra, strict=True))
            for group in groups:
                pieces.append((b"," if pieces else b"") + _encode(group)[1:-1])

        await service.in_chunks(request, model, size, work)
        end = b'],"notes":%b}' % _encode(list(map(word, batch.notes))) if batch.notes else b"]}"
        headers["x-snapshot-count"] = str(batch.size)
        return Reply([b'{"results":[', *pieces, end], headers=headers)

    return BatchResponse(service, request, answer)


@router.get("/v1/models", **operation(schemas.ModelList))
async def models(request: Request) -> Response:
    """Each loaded model's array, field of view, resolution and limits."""
    service: Service = request.app.state.service
    limits = schemas.Limits(service.settings.max_body_bytes, service.settings.max_batch)
    entries = [entry | {"limits": limits} for entry in service.registry.listing()]
    return json_response({"default": service.registry.default, "models": entries})


def _read_single(request: Request, body: bytes) -> schemas.DoaRequest:
    # Parsing runs on the event loop, so first rule out what cannot be one snapshot and a response.
    if body.count(b",") > _MOST_NUMBERS:
        fault = "the body has too many samples for one snapshot; send several to /v1/doa/batch"
        hint = ", or check the size of the calibration's response" if b'"response"' in body else ""
        raise Refusal(422, fault + hint)
    gaps = b"ignore_channels" in request.scope["query_string"]
    return decode_with_gaps(body, schemas.DoaRequest, gaps)


def _read_form(
    request: Request, body: bytes, refusal: Refusal
) -> tuple[schemas.DoaRequest, list[str]]:
    """The request that a form holds as a file, and notes on it. Any other body gets `refusal`."""
    content_type = request.headers.get("content-type", "")
    if forms.is_multipart(content_type):
        body, options = forms.unpack(content_type, body)
        try:
            asked = _read_single(request, body.removeprefix(codecs.BOM_UTF8))
        except Refusal as inner:
            refusal = inner
        else:
            given = query_values(request.query_params) | query_values(options)
            return asked, asked.give_way_to(convert(given, schemas.DoaChoices))
    if body.strip() and not body.lstrip().startswith(b"{"):
        way = (
            "a snapshot file goes to /v1/doa/batch, with curl --data-binary @FILE or -F file=@FILE"
        )
        raise Refusal(refusal.status, f"{refusal}; {way}")
    raise refusal


def _result(model: Estimator, estimate: Estimate, word: Callable[[str], str]) -> dict[str, Any]:
    result = {"model": model.name, **estimate.to_dict()}
    if not result["angles_deg"]:
        result["why_empty"] = word(estimate.why_empty or "")
    return result


def _spectra(
    model: Estimator,
    snapshots: NDArray[Any],
    options: Options,
    word: Callable[[str], str],
    first_row: int = 0,
) -> Iterator[dict[str, Any]]:
    """Bins that map to no direction have NaN for their angles, which is written as null."""
    found = model.empty_frame(len(snapshots), options)
    model.estimate_into(snapshots, options, found, first_row)
    hidden_db = model.hidden_db(snapshots, options, found, first_row)
    angles, elevations = model.bin_angles(options)
    bins = {"spectrum_angles_deg": angles.tolist()}
    if elevations is not None:
        bins["spectrum_elevations_deg"] = elevations.tolist()
    both = model.spectrum_with(snapshots, options), model.beamformer(snapshots, options)
    network, plain = (np.stack([x.real, x.imag], axis=-1) for x in both)
    for one, other, level in zip(network, plain, hidden_db, strict=True):
        hidden = {} if np.isnan(level) else {"hidden": word(hidden_advice(level))}
        yield {"spectrum": one.tolist(), **bins, "beamformer": other.tolist(), **hidden}
