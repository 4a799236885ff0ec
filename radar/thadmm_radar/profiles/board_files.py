"""A board by its name, or from a TOML file of its antennas."""

import os
from dataclasses import MISSING, dataclass
from pathlib import Path

import numpy as np

from thadmm import BOARDS, Board, InputError
from thadmm_radar.profiles.profile import as_pairs
from thadmm_radar.profiles.text import text_of
from thadmm_radar.profiles.toml_files import toml_values
from thadmm_radar.profiles.waveform import as_number

_KEYS = {"pitch_mm": MISSING, "transmitters": MISSING, "receivers": MISSING, "signs": None}
_MOST_CHANNELS = 1024  # Chosen to bound memory; a cascade has 192.


@dataclass(frozen=True, eq=False)
class OwnBoard(Board):
    """A board from a TOML file, with what there is to say about that file's keys."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def find_board(board: Board | str | os.PathLike[str] | None) -> Board:
    """A `Board` as it is, one of `BOARDS` in any case, or the one in a file."""
    if isinstance(board, Board):
        return board
    choices = f"one of {', '.join(BOARDS)}, or a TOML file"
    if not board:
        raise InputError(f"the profile names no board; set `board` to {choices}")
    name = os.fspath(board)
    if name.lower() in BOARDS:
        return BOARDS[name.lower()]
    if not is_board_file(name) and not os.path.isfile(name):
        raise InputError(f"`board` must be {choices}, not {name!r:.60}")
    with text_of("board", name) as text:
        return _read_board(text, name)


def is_board_file(name: str) -> bool:
    """Whether a board is named by its file."""
    return Path(name).suffix.lower() == ".toml" and "\0" not in name


def _read_board(text: str, name: str) -> Board:
    values, notes, warnings = toml_values(text, _KEYS, f"the board {name}")
    tx, rx = (np.array(as_pairs(key, values[key])) for key in ("transmitters", "receivers"))
    if len(tx) * len(rx) > _MOST_CHANNELS:
        raise InputError(f"has {len(tx) * len(rx):,} channels; the most is {_MOST_CHANNELS:,}")
    signs = values.get("signs", [1] * len(rx))
    if not isinstance(signs, list) or len(signs) != len(rx) or any(s not in (1, -1) for s in signs):
        raise InputError(f"signs must be 1 or -1 for each of the {len(rx)} receivers")
    pitch_mm = as_number("pitch_mm", values["pitch_mm"], 0.1, 200)
    wiring = np.array(signs, float)
    return checked(OwnBoard(name, "", tx, rx, wiring, pitch_mm, notes=notes, warnings=warnings))


def checked(board: Board) -> Board:
    """The board, unless its antennas can measure no angle."""
    try:
        _ = board.array
    except InputError:
        raise InputError(
            "its channels measure no azimuth: they must make a level line, or a plane"
        ) from None
    return board
