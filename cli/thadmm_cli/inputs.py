"""The flags that say how to read a capture file, and the reading itself."""

import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from thadmm_cli.console import as_flags, note

if TYPE_CHECKING:
    from thadmm.captures import Capture, CaptureFile


def _flag(text: str, metavar: str) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="Reading the file")


Model = Annotated[
    str | None,
    Option(
        "--model",
        "-m",
        help="A name from 'thadmm models', or an .onnx file.",
        show_default="the file's, or sla20",
    ),
]
SampleFormat = Annotated[
    str | None, _flag("Raw samples: complex64, complex128, int16-iq or int16-qi.", "TYPE")
]
Variable = Annotated[str | None, _flag("Which variable, if several fit.", "NAME")]
Channels = Annotated[str | None, _flag("Pick and order channels, from 0, such as 0,1,4-7.", "LIST")]
FileChannels = Annotated[
    int | None, _flag("Channels per snapshot in the file, for --channels.", "N")
]
Layout = Annotated[
    str | None,
    _flag("Snapshots are rows or columns, or matrices of tx-rx or rx-tx.", "WORD"),
]
Iq = Annotated[
    str | None, _flag("Real values are alternating (I Q I Q), blocks (I I Q Q) or real.", "WORD")
]
Decimal = Annotated[str | None, _flag("The decimal mark: point or comma.", "WORD")]
Unsigned = Annotated[
    str | None,
    _flag(
        "Values from 0 to 65535 are wrapped int16, have an offset of 32768, or keep as they are.",
        "WORD",
    ),
]
MaxBytes = Annotated[int, _flag("The most bytes that an archive may unpack to.", "N")]


def open_file(name: str, flags: Mapping[str, Any], given: Mapping[str, Any]) -> "CaptureFile":
    """`flags` are a command's parameters, and `given` the settings that the file may fill in."""
    from thadmm.captures import ReadOptions, open_capture, parse_channels

    values = {field: flags[field] for field in ReadOptions.__dataclass_fields__}
    values["channels"] = None if flags["channels"] is None else parse_channels(flags["channels"])
    return open_capture(
        sys.stdin.buffer.read() if name == "-" else name, ReadOptions(**values), given
    )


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
    from thadmm.models.catalogue import DEFAULT_MODEL, SHIPPED_MODELS

    name = agreed([file for file in files if file.settings.get("model")] or files, "model")
    if flag or not name:
        return flag or DEFAULT_MODEL
    if name.lower() not in SHIPPED_MODELS:
        raise InputError(
            f"{files[0].name}: names the model {name!r:.40}, which is not shipped; say which to "
            "use with `model`"
        )
    return name.lower()


def snapshots(file: "CaptureFile", size: int, model: str, ignored: Iterable[int] = ()) -> "Capture":
    """The file's snapshots; what the reader assumed goes to standard error."""
    capture = file.snapshots(size, model=model, ignore_channels=ignored)
    for remark in capture.marked_notes:
        note(as_flags(f"{capture.name}: {remark}"))
    return capture
