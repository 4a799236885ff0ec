"""JSON and query strings to typed requests, with refusals that name the cause."""

import difflib
import re
from typing import Any, TypeVar

import msgspec
from starlette.datastructures import QueryParams

from thadmm_service.refusal import Refusal

T = TypeVar("T")

_FINITE = "every number must be finite, not NaN or infinity"


def decode(body: bytes | msgspec.Raw, kind: type[T], where: str = "$") -> T:
    """Parse and check JSON. `where` is the place of `body` in a larger document."""
    try:
        return msgspec.json.decode(body, type=kind)
    except msgspec.ValidationError as error:
        raise _invalid(error, kind, where) from None
    except RecursionError:
        raise Refusal(400, "the JSON is nested too deeply") from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise _malformed(bytes(body), error) from None


def convert(values: dict[str, Any], kind: type[T]) -> T:
    """Check options from a query or from /v2 parameters, where a list or a number may be text."""
    parsed = dict(values)
    for name in "fov_deg", "calibration":
        if isinstance(text := values.get(name), str):
            bracketed = text if text.lstrip().startswith(("[", "{")) else f"[{text}]"
            try:
                parsed[name] = msgspec.json.decode(bracketed)
            except (msgspec.DecodeError, RecursionError, UnicodeError):
                raise Refusal(422, f"{name} must be numbers in JSON, not {text!r:.40}") from None
    try:
        return msgspec.convert(parsed, kind, strict=False)
    except msgspec.ValidationError as error:
        raise _invalid(error, kind, "$") from None


def query_values(query: QueryParams) -> dict[str, Any]:
    """For `convert`. A repeated parameter is a list."""
    return {name: ",".join(query.getlist(name)) for name in query}


def _invalid(error: msgspec.ValidationError, kind: type, where: str) -> Refusal:
    message = str(error).replace("`$", f"`{where}")
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", message, re.DOTALL):
        known = getattr(kind, "__struct_fields__", ())
        close = difflib.get_close_matches(unknown[1][:60], known, n=1)
        hint = f"did you mean '{close[0]}'?" if close else f"the fields are {', '.join(known)}"
        return Refusal(422, f"unknown field {unknown[1]!r:.60}; {hint}")
    fault, _, place = message.rpartition(" - at ") if " - at " in message else (message, "", where)
    place = place.strip("`").removeprefix("$").removeprefix(".") or "the body"
    if "out of range" in fault:
        fault = f"the number is out of range; {_FINITE}"
    elif place.startswith("snapshot"):
        fault += "; a snapshot is a list of [re, im] pairs of finite numbers"
    return Refusal(422, f"{place}: {fault[:1].lower()}{fault[1:].replace('`', '')}")


def _malformed(body: bytes, error: Exception) -> Refusal:
    try:
        body.decode()
    except UnicodeDecodeError as fault:
        return Refusal(400, f"the body is not UTF-8 (byte {fault.start}); send JSON in UTF-8")
    if not body.strip():
        return Refusal(400, "the body is empty; send JSON")
    at = int(found[1]) if (found := re.search(r"\(byte (\d+)\)", str(error))) else 0
    if word := re.search(rb"NaN|Infinity|nan|inf", body[max(0, at - 3) : at + 8]):
        return Refusal(422, f"the body has {word[0].decode()} at byte {at}; {_FINITE}")
    return Refusal(
        400, f"the body is not valid JSON: {str(error).removeprefix('JSON is malformed: ')}"
    )
