"""JSON and query strings to typed requests, with refusals that name the cause."""

import difflib
import re
from typing import Any, TypeVar

import msgspec
from starlette.datastructures import QueryParams

from thadmm.arrays.calibration_files import TI_COMMAND
from thadmm.captures import parse_channels
from thadmm.estimation.options import OPTIONS, Option
from thadmm_service.refusal import Refusal

T = TypeVar("T")

_FINITE = "every number must be finite, not NaN or infinity"
_NOT_FINITE_ITEM = re.compile(rb"(?<=[\[,])\s*+-?(?:NaN|Infinity)")


class _NotFinite(Refusal):
    """The body would be JSON but for a NaN or an infinity."""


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


def decode_with_gaps(body: bytes, kind: type[T], gaps: bool = False) -> T:
    """`decode` for a request. Python writes NaN into JSON, and an ignored channel may hold it.

    `gaps` says that the query ignores channels. Such a value becomes null, which the core gets as
    NaN, and refuses in any other channel.
    """
    try:
        return decode(body, kind)
    except _NotFinite:
        if not (gaps or b'"ignore_channels"' in body or b'"dead_channels"' in body):
            raise
    return decode(_NOT_FINITE_ITEM.sub(b"null", body), kind)


def convert(values: dict[str, Any], kind: type[T]) -> T:
    """Check options from a query or from /v2 parameters, where a list or a number may be text."""
    parsed = {
        name: _from_text(OPTIONS[name], value) if name in OPTIONS else value
        for name, value in values.items()
    }
    try:
        return msgspec.convert(parsed, kind, strict=False)
    except msgspec.ValidationError as error:
        raise _invalid(error, kind, "$") from None


def _from_text(option: Option, value: Any) -> Any:
    """A list may be JSON or numbers between commas, and channels may be ranges."""
    if option.kind == "channels" and type(value) in (str, int):
        text = str(value)
        return list(parse_channels(text, option.name)) if text.strip("[] ") else []
    if not isinstance(value, str) or option.kind not in ("interval", "levels", "calibration"):
        return value
    if value.lstrip().startswith(("[", "{")):
        text = value
    elif (option.kind == "levels" and "," not in value) or TI_COMMAND.lower() in value.lower():
        return value
    else:
        text = f"[{value}]"
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        raise Refusal(422, f"`{option.name}` must be numbers in JSON, not {value!r:.40}") from None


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
    if (name := place.partition("[")[0]) in getattr(kind, "__struct_fields__", ()):
        place = place.replace(name, f"`{name}`", 1)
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
        return _NotFinite(422, f"the body has {word[0].decode()} at byte {at}; {_FINITE}")
    return Refusal(
        400, f"the body is not valid JSON: {str(error).removeprefix('JSON is malformed: ')}"
    )
