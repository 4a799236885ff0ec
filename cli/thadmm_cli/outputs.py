"""The checks that every command makes on the files that it is about to write."""

import codecs
import os
import stat
import sys
from collections.abc import Hashable, Iterable
from pathlib import Path

import typer

Name = str | os.PathLike[str] | None

_BINARY = (
    ".npy .npz .mat .h5 .hdf5 .bin .raw .iq .onnx .pt .pth .pkl .parquet .xls .xlsx .zip .gz .wav "
    ".png .jpg .jpeg .gif .tif .tiff .webp .pdf"
)


def check_outputs(
    inputs: Iterable[Name], *, text: Iterable[Name] = (), other: Iterable[Name] = ()
) -> None:
    """Refuse an output that would replace an input or another output, or that hides its format.

    `text` are the outputs that get text, and `other` the rest. None stands for a file that was
    not asked for, and the input "-" for standard input.
    """
    texts = [Path(name) for name in text if name]
    roles = {_identity(name): "an input" for name in inputs if name}
    for path in texts + [Path(name) for name in other if name]:
        if path.is_dir():
            raise typer.BadParameter(f"{path} is a directory; name a file")
        if path.exists() and not path.is_file():
            continue  # A device or a pipe is written to, not replaced.
        if (identity := _identity(path.absolute())) in roles:
            raise typer.BadParameter(f"{path} is {roles[identity]}; write to another file")
        roles[identity] = "named for two outputs"
    for path in texts:
        check_suffix(path)
        if _holds_binary(path):
            raise typer.BadParameter(
                f"{path} holds binary data, which text would replace; write to another file"
            )


def check_suffix(path: Path, own: str | None = None) -> None:
    """Refuse the suffix of a binary format other than `own`, the output's; None stands for text."""
    for suffix in path.suffix.lower(), path.resolve().suffix.lower():
        if suffix != own and suffix in _BINARY.split():
            raise typer.BadParameter(
                f"{path} is named like a binary {suffix} file, but this output is "
                f"{f'a {own} file' if own else 'text'}; write to another file"
            )


def check_plot(path: Path | None) -> None:
    """Refuse --plot without its extra, or with a name that tells no image format."""
    from thadmm.support.extras import require

    if path:
        require("matplotlib", "--plot")
        from thadmm_evaluation import plots

        plots.check_path(path)


def _identity(name: str | os.PathLike[str]) -> Hashable:
    """Equal for two names of one file, links included, whether or not it exists yet."""
    try:
        status = os.fstat(sys.stdin.fileno()) if name == "-" else os.stat(name)
    except (OSError, ValueError):
        return os.path.realpath(name)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()


def _holds_binary(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as stream:
        head = stream.read(4096)
    return b"\0" in head and not head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
