"""The flags that say how to read a snapshot file, and the reading itself."""

import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from thadmm_cli.command import flag_table, given
from thadmm_cli.console import as_flags, note

if TYPE_CHECKING:
    from thadmm.captures import Capture, CaptureFile


READING_FLAGS = flag_table(
    "Reading the file",
    {
        "--sample-format TYPE": "For raw samples: complex64, complex128, int16-iq or int16-qi.",
        "--variable NAME": "Which variable, if several fit.",
        "--channels LIST": "Pick and order channels, counted from 0, such as 0,1,4-7.",
        "--file-channels N": "Channels per snapshot in the file, for --channels.",
        "--layout WORD": "Each snapshot is one of the rows or columns, or a tx-rx or rx-tx matrix.",
        "--iq WORD": "Real values are alternating (I Q I Q), blocks (I I Q Q) or real (no Q).",
        "--decimal WORD": "The decimal mark: point or comma.",
        "--unsigned WORD": "For values from 0 to 65535: wrapped (int16 read as unsigned), offset "
        "(zero is at 32768) or keep.",
        "--max-bytes N": "The most bytes that a file may unpack to. [default: 1 GiB]",
    },
)


def open_file(name: str, flags: Mapping[str, Any], stated: Mapping[str, Any]) -> "CaptureFile":
    """`flags` hold `READING_FLAGS`, and `stated` the settings that the file may fill in."""
    from thadmm.captures import ReadOptions, open_capture, parse_channels

    values = given(flags, READING_FLAGS)
    if "channels" in values:
        values["channels"] = parse_channels(values["channels"])
    source = sys.stdin.buffer.read() if name == "-" else name
    return open_capture(source, ReadOptions(**values), stated)


def agreed(files: list["CaptureFile"], name: str) -> Any:
    """The value of a setting that must be the same for all files."""
    from thadmm import InputError

    for file in files:
        if (file.settings.get(name) or None) != (files[0].settings.get(name) or None):
            raise InputError(f"{files[0].name} and {file.name} differ in `{name}`; give your own")
    return files[0].settings.get(name)


def model_of(files: list["CaptureFile"], flag: str | None) -> str:
    """The user's model, or the files' if it is a shipped one: a file never leads to another file."""
    from thadmm import InputError
    from thadmm.models.catalogue import ALIASES, DEFAULT_MODEL, SHIPPED_MODELS

    name = agreed([file for file in files if file.settings.get("model")] or files, "model")
    if flag or not name:
        return flag or DEFAULT_MODEL
    if name.lower() not in {*SHIPPED_MODELS, *ALIASES}:
        raise InputError(
            f"{files[0].name}: names the model {name!r:.40}, which is not shipped; say which to "
            "use with `model` or `positions`"
        )
    return name.lower()


def snapshots(file: "CaptureFile", size: int, model: str, ignored: Iterable[int] = ()) -> "Capture":
    """The file's snapshots; what the reader assumed goes to standard error."""
    capture = file.snapshots(size, model=model, ignore_channels=ignored)
    for remark in capture.marked_notes:
        note(as_flags(f"{capture.name}: {remark}"))
    return capture
