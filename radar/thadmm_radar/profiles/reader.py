"""From a profile's file to the reader for its kind."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from thadmm import Board, InputError
from thadmm_radar.profiles.board_files import find_board, is_board_file
from thadmm_radar.profiles.cfg_files import read_cfg
from thadmm_radar.profiles.json_files import read_json
from thadmm_radar.profiles.log_files import read_log
from thadmm_radar.profiles.lua_files import read_lua
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.text import text_of
from thadmm_radar.profiles.toml_files import read_toml

_SIGNS = {
    ".json": r'"mmWaveDevices"',
    ".log": r"\bAPI:\w+Config,",
    ".lua": r"\bar1\s*\.",
    ".toml": r"(?m)^[ \t]*start_ghz\s*=",
    ".cfg": r"(?im)^(\w+:/>)?[ \t]*(profileCfg|chirpComnCfg)\s",
}


def read_profile(path: str | os.PathLike[str], board: Board | str | None = None) -> Profile:
    """Read a TI .cfg, a TOML profile, or mmWave Studio's .lua, .mmwave.json or _LogFile.txt.

    Parameters
    ----------
    path : str or path
        The file. Its text tells the kind, whatever its name.
    board : str or Board, optional
        For a Studio script that branches on the chip's part number, and for the units of a log.

    Returns
    -------
    Profile

    Raises
    ------
    InputError
        If the file cannot be read, or sets up a frame that is not supported, such as sub-frames
        or phase codes.

    Examples
    --------
    >>> with open("profile.cfg", "w") as file:
    ...     print("profileCfg 0 60 7 5 60 0 0 60 1 256 5000 0 0 30", file=file)
    ...     print("chirpCfg 0 0 0 0 0 0 0 1", file=file)
    ...     print("chirpCfg 1 1 0 0 0 0 0 4", file=file)
    ...     print("frameCfg 0 1 64 0 100 1 0", file=file)
    >>> read_profile("profile.cfg").transmitters
    (0, 2)
    """
    with text_of("profile", path) as text:
        kinds = [suffix for suffix, sign in _SIGNS.items() if re.search(sign, text)]
        suffix = Path(path).suffix.lower()
        match suffix if suffix in kinds or not kinds else kinds[0]:
            case ".cfg":
                return read_cfg(text)
            case ".json":
                return read_json(text)
            case ".log":
                return read_log(text, _known(board))
            case ".lua":
                return read_lua(text, _known(board))
            case ".toml":
                profile = read_toml(text)
                if profile.board and is_board_file(profile.board):
                    return replace(profile, board=str(Path(path).parent / profile.board))
                return profile
        raise InputError(
            "is not a TI .cfg, a TOML profile, or mmWave Studio's .lua, .mmwave.json or _LogFile.txt"
        )


def _known(board: Board | str | None) -> Board | None:
    """A fault of the board is not the profile's, and is told where the board is used."""
    with suppress(InputError):
        return find_board(board)
    return None
