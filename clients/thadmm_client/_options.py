"""The options of an estimate, and their form on the wire. The service checks their values."""

import json
import math
import os
import re
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm_client._errors import InvalidRequest
from thadmm_client._wire import as_pairs

_TI_COMMAND = re.compile(r"compRangeBiasAndRxChanPhase[ \t]", re.IGNORECASE)


class Options(TypedDict, total=False):
    """The keywords of the estimate calls, which `Client.estimate` describes.

    Examples
    --------
    >>> from thadmm_client import Client
    >>> radar: Options = {"noise_power": 0.01, "fov_deg": (-60, 60)}
    >>> with Client("http://127.0.0.1:8000") as client:
    ...     client.estimate([1] * 8, model="ula8", **radar).status
    'ok'
    """

    max_targets: int | None
    false_alarm: float
    dynamic_range_db: float
    refine: bool
    mirror: bool
    calibration: ArrayLike | os.PathLike[str] | dict[str, Any] | None
    fov_deg: ArrayLike | None
    noise_power: ArrayLike | None
    snr_at_least_db: float | None
    array_error_db: float | None
    ignore_channels: ArrayLike | None
    spacing: float | None
    elevation_fov_deg: ArrayLike | None
    max_evaluations: int


def plain_options(options: Options) -> dict[str, Any]:
    """The options that are set, as values for `to_json`."""
    values: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if "calibration" in values:
        values["calibration"] = _calibration(values["calibration"])
    for name in "dynamic_range_db", "array_error_db":  # Infinity means none, and JSON lacks it.
        if isinstance(level := values.get(name), float | np.floating) and math.isinf(level):
            values[name] = math.copysign(1e300, level)
    if isinstance(channels := values.get("ignore_channels"), set | frozenset | range):
        values["ignore_channels"] = list(channels)
    elif isinstance(channels, int | np.integer):
        values["ignore_channels"] = [channels]
    return values


def left_out(values: dict[str, Any]) -> list[Any]:
    """The channels that these plain options tell the service to leave out."""
    file = values.get("calibration")
    lists = values.get("ignore_channels"), isinstance(file, dict) and file.get("dead_channels")
    return [channel for channels in lists if np.iterable(channels) for channel in channels]


def take_levels(values: dict[str, Any], rows: int) -> NDArray[np.float64] | None:
    """Remove a `noise_power` of one value per row from the plain options, and return it."""
    if not np.iterable(values.get("noise_power")):
        return None
    given = values.pop("noise_power")
    try:
        levels = np.asarray(given)
    except ValueError:
        levels = np.array(None)
    if levels.dtype.kind not in "iuf" or levels.shape != (rows,):
        raise InvalidRequest(
            f"noise_power must be one real number, or one for each of the {rows} snapshots, "
            f"not {levels.dtype.name} values of shape {levels.shape}"
        )
    return levels.astype("<f8")


def _calibration(given: Any) -> Any:
    """Pairs, a calibration file's object, or TI's line. A file is read here, never by the service."""
    if isinstance(given, dict):
        return given
    if isinstance(given, str) and not os.path.exists(given) and (lines := _ti_lines(given)):
        return lines
    if isinstance(given, str | os.PathLike):
        try:
            content = Path(given).read_bytes()
            text = content.decode(json.detect_encoding(content), errors="replace")
            is_json = text.lstrip().startswith(("{", "["))
            return (not is_json and _ti_lines(text)) or json.loads(text)
        except (OSError, ValueError) as error:
            raise InvalidRequest(f"calibration file '{given}' cannot be read: {error}") from None
    try:
        gains = as_pairs(getattr(given, "gains", given), 1, None)
    except InvalidRequest:
        raise InvalidRequest("calibration must hold one finite complex gain per channel") from None
    # What `thadmm.calibrate` and `thadmm.load_calibration` return holds more than the gains.
    facts = given if hasattr(given, "gains") else getattr(given, "facts", None)
    return gains if facts is None else {"gains": gains, **_facts(facts)}


def _ti_lines(text: str) -> str:
    """The lines with TI's command. The service tells which of them are comments."""
    return "\n".join(filter(_TI_COMMAND.search, text.splitlines()))


def _facts(facts: Any) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in "dead_channels", "includes_signs":
        if value := getattr(facts, name, None):
            fields[name] = value
    # A service that would overlook those two refuses version 2.
    fields["format_version"] = 2 if fields else 1
    if response := getattr(facts, "array_response", None):
        fields |= {"format_version": 3, "response": response.to_dict()}
    if (error := getattr(facts, "array_error_db", None)) is not None:
        fields["array_error_db"] = max(error, -1e300)
    if (array := getattr(facts, "array", None)) is not None:
        fields |= {"positions": array.positions, "spacing": array.spacing}
        if np.any(np.less(getattr(array, "signs", 1), 0)):
            fields["signs"] = array.signs
    return fields
