"""File writes that leave either the old content or the whole new one."""

import errno
import io
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

Name = str | os.PathLike[str]

# Of the target's name in the scratch file's, so that at 4 bytes each it stays under 255 bytes.
_NAME_CHARACTERS = 48


@contextmanager
def naming(path: Name) -> Iterator[None]:
    """Make a system error name the file that the user asked for."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


def name_if_full(error: OSError, name: str) -> None:
    """If `error` is a lack of room that names no file, as a write's is, let it name this."""
    if error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT) and not error.filename:
        error.filename = name


class _Stream(io.BufferedWriter):
    """A file whose write errors name `path`. Those of the caller's other files stay as they are."""

    def __init__(self, path: Name, file: Name, mode: str) -> None:
        self._path = path
        with naming(path):
            super().__init__(io.FileIO(file, mode))

    def write(self, data: Any) -> int:
        with naming(self._path):
            return super().write(data)

    def flush(self) -> None:
        with naming(self._path):
            super().flush()

    def fileno(self) -> int:
        """Withheld, since NumPy would write past this stream, and its errors name no cause."""
        raise io.UnsupportedOperation("fileno")


def is_device(path: Name) -> bool:
    """Whether it must be written to, not replaced, as a pipe must. Opening a folder then raises."""
    return _is_inherited(path) or (os.path.exists(path) and not os.path.isfile(path))


def _is_inherited(path: Name) -> bool:
    return os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))


def make_folder(file: Path) -> None:
    """The one that this file will lie in."""
    with suppress(FileExistsError):  # Opening the file says that it is not a folder.
        file.parent.mkdir(parents=True, exist_ok=True)


@contextmanager
def atomic_writer(path: Name) -> Iterator[BinaryIO]:
    """A binary stream that replaces `path` when the block ends without an error or an interrupt."""
    target = Path(path).resolve()
    if is_device(path):
        with _Stream(path, path, "ab" if _is_inherited(path) else "wb") as stream:
            yield stream
        return
    with naming(path):
        make_folder(target)
    scratch = target.with_name(f".{target.name[:_NAME_CHARACTERS]}.{secrets.token_hex(4)}.part")
    try:
        with _Stream(path, scratch, "xb") as stream:
            yield stream
            with naming(path):
                stream.flush()
                os.fsync(io.BufferedWriter.fileno(stream))
        with naming(path):
            os.replace(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_atomically(path: Name, content: bytes | str) -> None:
    """Write `content` to `path`, text as UTF-8."""
    with atomic_writer(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
