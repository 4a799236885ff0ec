"""Calibration files: this project's JSON, and the line that TI's tools print."""

import difflib
import json
import math
import os
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.cascade_files import parse_cascade_file
from thadmm.arrays.gains import NO_FACTS, Calibration, CalibrationFacts, Gains
from thadmm.arrays.planar import PlanarArray, array_fields, make_array
from thadmm.arrays.response_fit import MOST_CHANNELS, MOST_CONDITION, MOST_DEGREE, MOST_DIRECTIONS
from thadmm.arrays.steering import ArrayResponse
from thadmm.errors import InputError
from thadmm.support.atomic import write_atomically

# Version 2 adds what version 1's readers would get wrong: dead channels, planar arrays and TI's signs.
# Version 3 adds the response.
FORMAT_VERSION = 3
_FIELDS = (
    "format_version",
    "gains",
    "dead_channels",
    "array_error_db",
    "includes_signs",
    "range_bias_m",
    "response",
)
TI_COMMAND = "compRangeBiasAndRxChanPhase"

# After a prompt, as in a terminal's log, but not in a comment or a longer word.
_TI_LINE = re.compile(
    rf"^(?![ \t]*(?://|--|;))(?:[^%#\n]*[ \t>])?{TI_COMMAND}[ \t]([^%#\n]*)",
    re.MULTILINE | re.IGNORECASE,
)


def calibration_fields(calibration: Calibration) -> dict[str, Any]:
    """The JSON object of a calibration file."""
    return gains_fields(as_gains(calibration), residual_db=calibration.residual_db)


def gains_fields(gains: Gains, **more: float) -> dict[str, Any]:
    """Gains, their facts and `more` as a JSON object, in the lowest format version that holds them."""
    facts = gains.facts
    newer = {"dead_channels": list(facts.dead_channels), "includes_signs": facts.includes_signs}
    newer = {name: value for name, value in newer.items() if value}
    version = (
        3 if facts.array_response else 2 if newer or isinstance(facts.array, PlanarArray) else 1
    )
    return {
        "format_version": version,
        **(array_fields(facts.array) if facts.array else {}),
        **({} if facts.array_error_db is None else {"array_error_db": facts.array_error_db}),
        **({"range_bias_m": facts.range_bias_m} if facts.range_bias_m else {}),
        **({"self_calibrated": True} if facts.self_calibrated else {}),
        **newer,
        **more,
        "gains": [[gain.real, gain.imag] for gain in gains.tolist()],
        **({"response": facts.array_response.to_dict()} if facts.array_response else {}),
    }


def save_calibration(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    """Write a calibration as JSON, atomically.

    The file's whole object is also a valid `calibration` in a request to the service.

    Parameters
    ----------
    calibration : Calibration
        From `calibrate` or `self_calibrate`.
    path : str or path

    Examples
    --------
    >>> import thadmm
    >>> array = thadmm.LinearArray.uniform(4)
    >>> save_calibration(thadmm.calibrate(array, [2, 2, 2j, 2j], 0), "radar.json")
    >>> abs(load_calibration("radar.json")).round(3)
    array([1., 1., 1., 1.])
    """
    fields = calibration_fields(calibration)
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load_calibration(path: str | os.PathLike[str]) -> Gains:
    """Read a calibration's gains.

    Parameters
    ----------
    path : str or path
        A file from `save_calibration`, any text with TI's `compRangeBiasAndRxChanPhase` line, such
        as a `.cfg` profile, or TI's `calibrateResults*.mat` for a cascade.

    Returns
    -------
    complex ndarray of shape (M,)
        What each channel is divided by. Passed on as `calibration`, it also brings the file's dead
        channels, response and remaining error, which are in its attribute `facts`.

    Raises
    ------
    InputError
        If the file cannot be read, holds no calibration, or is of a newer format.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("ti.cfg").write_text("compRangeBiasAndRxChanPhase 0.06 1 0 0.5 0")
    >>> load_calibration("ti.cfg").real.tolist()
    [1.0, 2.0]
    """
    try:
        content = Path(path).read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"calibration file '{path}' cannot be read: {cause}") from None
    text = content.decode(json.detect_encoding(content), "replace")
    try:
        if content.startswith(b"MATLAB"):
            return parse_cascade_file(content)
        if not text.strip():
            raise InputError("it is empty")
        if TI_COMMAND.lower() in text.lower() and not text.lstrip().startswith(("{", "[")):
            return parse_ti_line(text)
        fields = json.loads(text)
        if isinstance(fields, str):
            raise InputError("it holds a string, not gains")
        return as_gains(fields)
    except InputError as error:
        raise InputError(f"calibration file '{path}': {error.marked}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"calibration file '{path}' is not JSON ({error}), and has no {TI_COMMAND} line; "
            "'thadmm calibrate' writes one"
        ) from None


def parse_ti_line(text: str) -> Gains:
    """The gains in the last `compRangeBiasAndRxChanPhase` line of `text`.

    The line holds a range bias, and then each channel's multiplier as a real and an imaginary
    part. A channel that it multiplies by 0 is taken as dead.
    """
    lines = _TI_LINE.findall(text.replace("\r", "\n"))
    if not lines:
        raise InputError(f"there is no {TI_COMMAND} line, other than in a comment")
    try:
        numbers = np.array([float(word) for word in lines[-1].split()])
    except ValueError as error:
        raise InputError(f"the {TI_COMMAND} line must hold only numbers: {error}") from None
    if len(numbers) < 5 or len(numbers) % 2 == 0 or not np.isfinite(numbers).all():
        raise InputError(
            f"the {TI_COMMAND} line must hold a range bias and two finite numbers per channel, "
            f"but has {len(numbers)} numbers"
        )
    multipliers = numbers[1:].view(np.complex128)
    unused = np.abs(multipliers) < 1e-30
    dead = tuple(np.flatnonzero(unused).tolist())
    facts = CalibrationFacts(dead, includes_signs=True, range_bias_m=float(numbers[0]))
    return Gains.of(1 / np.where(unused, 1, multipliers), facts)


def as_gains(value: Any) -> Gains:
    """From numbers, [re, im] pairs, a `Calibration`, a file's object or path, or TI's line."""
    if isinstance(value, str) and _TI_LINE.search(value):
        return parse_ti_line(value)
    if isinstance(value, str | os.PathLike):
        return load_calibration(value)
    facts = getattr(value, "facts", NO_FACTS)
    if isinstance(value, dict):
        facts, value = _facts_in(value), value.get("gains")
    gains = as_numbers(value)
    if gains.ndim == 2 and gains.shape[1] == 2 and gains.dtype.kind in "iuf":
        gains = np.ascontiguousarray(gains, dtype=np.float64).view(np.complex128)[:, 0]
    if gains.ndim != 1 or gains.dtype.kind not in "ciuf":
        raise InputError("`calibration` must hold one complex gain or [re, im] pair per channel")
    if any(channel >= len(gains) for channel in facts.dead_channels):
        raise InputError(f"a calibration's dead_channels must be among its {len(gains)} channels")
    if facts.array_response and len(facts.array_response.coupling) != len(gains):
        raise InputError(
            f"a calibration's response is for {len(facts.array_response.coupling)} channels, but "
            f"it has {len(gains)} gains"
        )
    gains = np.where(np.isin(range(len(gains)), facts.dead_channels), 1, gains)
    unusable = ~np.isfinite(gains) | (gains == 0)
    if unusable.any():
        raise InputError(
            f"calibration gain {unusable.argmax()} must be finite and not zero; "
            "give a dead channel 1, and name it in `ignore_channels`"
        )
    return Gains.of(gains, facts)


def as_numbers(value: Any) -> NDArray[Any]:
    """As an array, whose type is not numeric if `value` is ragged or holds anything but numbers."""
    with suppress(ValueError):
        items = np.asarray(value, object).ravel() if isinstance(value, list) else ()
        if str not in map(type, items):  # NumPy would pad every item to the longest text.
            return np.asarray(value)
    return np.asarray(None)


def _facts_in(fields: dict[str, Any]) -> CalibrationFacts:
    version = fields.get("format_version", 1)
    if not _is_whole(version):
        raise InputError(f"a calibration's format_version must be a number, not {version!r:.20}")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"calibration has format version {version!r:.20}, but this thadmm reads versions up "
            f"to {FORMAT_VERSION}; upgrade thadmm"
        )
    # A misspelt field that was passed over would bring a dead channel back.
    for name in islice(fields, 30):
        for close in difflib.get_close_matches(str(name)[:60].lower(), _FIELDS, 1, cutoff=0.85):
            if close not in fields:
                raise InputError(f"a calibration has no field {name!r:.60}; write '{close}'")
    dead, signs = fields.get("dead_channels"), fields.get("includes_signs")
    dead = [] if dead is None else dead
    if not (isinstance(dead, list | tuple) and all(map(_is_whole, dead))):
        raise InputError("a calibration's dead_channels must be a list of channels, counted from 0")
    if not isinstance(signs, bool | None):
        raise InputError("a calibration's includes_signs must be true or false")
    error = _number(fields, "array_error_db", "decibels, 0 or less", -math.inf, 0)
    bias = _number(fields, "range_bias_m", "metres, -100 to 100", -100, 100)
    try:
        array = make_array(fields["positions"], fields.get("spacing") or 0.5, fields.get("signs"))
    except (KeyError, TypeError, ValueError, OverflowError):
        array = None  # The positions serve only to warn of a mix-up.
    channels, blind = tuple(sorted(set(map(int, dead)))), fields.get("self_calibrated") is True
    response = None if fields.get("response") is None else _response_in(fields["response"])
    if response and signs:
        raise InputError("a calibration with a response cannot have includes_signs")
    return CalibrationFacts(
        channels, error, array, bool(signs), bias or 0.0, blind, array_response=response
    )


def _response_in(fields: Any) -> ArrayResponse:
    names = "coupling", "directions", "error_db", "unmeasured_error_db"
    if not isinstance(fields, dict) or {n for n in fields if fields[n] is not None} - {"bend"} != {
        *names
    }:
        raise InputError(
            f"a calibration's response must hold {', '.join(names)} and perhaps bend, and no "
            "other field; 'thadmm calibrate' writes one"
        )
    wanted = f"a square matrix of up to {MOST_CHANNELS} rows"
    coupling = _pairs(fields, "coupling", (MOST_CHANNELS, MOST_CHANNELS), wanted)
    size, bend = len(coupling), None
    if coupling.shape != (size, size):
        raise InputError(f"a response's coupling must be square, not of shape {coupling.shape}")
    # Its diagonal is near 1, so a matrix that is small in every direction is singular too.
    if not np.linalg.cond(coupling) < MOST_CONDITION or np.abs(coupling).max() < 1 / MOST_CONDITION:
        raise InputError("a response's coupling matrix is singular, which no working array's is")
    if fields.get("bend") is not None:
        wanted = f"polynomials up to degree {MOST_DEGREE}: an array of shape (P, Q, {size})"
        bend = _pairs(fields, "bend", (MOST_DEGREE + 1, MOST_DEGREE + 1, size), wanted)
        if bend.shape[2] != size:
            raise InputError(f"a response's bend has {bend.shape[2]} channels, not {size}")
    cosines = _pairs(fields, "directions", (MOST_DIRECTIONS,), f"a list of up to {MOST_DIRECTIONS}")
    if np.abs(cosines).max() > 1 + 1e-6:
        raise InputError("a response's directions must be direction cosines, not degrees")
    errors = (_number(fields, name, "decibels, 0 or less", -math.inf, 0) for name in names[2:])
    return ArrayResponse(
        coupling, bend, cosines[:, None].view(float), *(db or 0.0 for db in errors)
    )


def _pairs(fields: dict[str, Any], name: str, most: tuple[int, ...], wanted: str) -> Any:
    """A response's array of pairs of numbers as a complex one, of at most the shape `most`."""
    pairs = as_numbers(fields[name])
    if not (
        pairs.dtype.kind in "iuf"
        and pairs.shape[len(most) :] == (2,)
        and all(0 < n <= limit for n, limit in zip(pairs.shape, most, strict=False))
        and (np.abs(pairs) <= MOST_CONDITION).all()
    ):
        raise InputError(
            f"a response's {name} must be {wanted}, with a pair of numbers from "
            f"-{MOST_CONDITION:g} to {MOST_CONDITION:g} in each place"
        )
    return np.ascontiguousarray(pairs, np.float64).view(np.complex128)[..., 0]


def _is_whole(value: Any) -> bool:
    """MATLAB and spreadsheets write 2.0 for 2."""
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    return bool(is_number and 0 <= value < 1e9 and value % 1 == 0)


def _number(
    fields: dict[str, Any], name: str, wanted: str, low: float, high: float
) -> float | None:
    if (value := fields.get(name)) is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise InputError(f"a calibration's {name} must be a number of {wanted}")
    return float(max(value, -3000))
