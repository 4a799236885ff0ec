"""From a profile's file to its text, and on to the reader for its kind."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from thadmm.errors import InputError
from thadmm_radar.profiles.cfg_files import read_cfg
from thadmm_radar.profiles.lua_files import read_lua
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.toml_files import read_toml

_MAX_BYTES = 4 << 20
_SIGNS = {
    ".lua": r"\bar1\s*\.",
    ".toml": r"(?m)^\s*start_ghz\s*=",
    ".cfg": r"(?im)^(\w+:/>)?\s*(profileCfg|chirpComnCfg)\s",
}
# What an editor or a web page leaves in copied text: marks of no width, and a typeset minus.
_PLAIN = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u2212": "-"})


def read_profile(path: str | os.PathLike[str], board: str | None = None) -> Profile:
    """Read a TI .cfg, an mmWave Studio .lua, or a TOML profile.

    Parameters
    ----------
    path : str or path
        The file. Where its suffix is none of the three, its text tells the kind.
    board : str, optional
        The board's name, for a Studio script that branches on the chip's part number.

    Returns
    -------
    Profile

    Raises
    ------
    InputError
        If the file cannot be read, or sets up a frame that is not supported, such as sub-frames
        or transmitters that fire together.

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
    try:
        with open(path, "rb") as stream:
            text = _decoded(stream.read(_MAX_BYTES + 1))
        kinds = [suffix for suffix, sign in _SIGNS.items() if re.search(sign, text)]
        suffix = Path(path).suffix.lower()
        match suffix if suffix in kinds or not kinds else kinds[0]:
            case ".cfg":
                return read_cfg(text)
            case ".lua":
                return read_lua(text, board)
            case ".toml":
                return read_toml(text)
        raise InputError("is not a TI .cfg, an mmWave Studio .lua or a TOML profile")
    except OSError as error:
        raise InputError(f"profile '{path}' cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"profile '{path}': {error.marked}") from None


def _decoded(content: bytes) -> str:
    """Commands are ASCII, so a comment in an unknown code page does no harm."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    text = content.decode(encoding, errors="replace").rstrip("\0")
    if len(content) > _MAX_BYTES or "\0" in text:
        raise InputError("is not text; is it the capture?")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)
