"""Files of a run that cannot be repeated. Whatever ends it, they keep the whole frames so far."""

import io
import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from thadmm.support.atomic import Name, is_device, make_folder, naming

# Half of the second that a power cut may cost, which leaves the other half to the disk.
_SYNC_PERIOD_S = 0.5
# Chosen to hold any frame of a cloud, so that it reaches its file in one system call.
_PENDING_BYTES = 2**24
# File systems take names of 255 bytes, and an older file's name gains about 25.
_STEM_BYTES = 200


class GrowingFile(io.BufferedIOBase):
    """A binary stream into a visible file, which `commit` extends by one frame at a time.

    The file appears with the first frame's bytes. An older one is then renamed, and `report` is
    told. After a failed write the file is cut back to its last whole frame, and takes no more.
    """

    def __init__(self, path: Name, report: Callable[[str], None]) -> None:
        self.path, self.frames = path, 0
        # What a format needs at its end. It follows each frame, and the next overwrites it.
        self.trailer = b""
        self._report, self._pending, self._opened = report, bytearray(), ExitStack()
        self._written = self._committed = 0
        self._file: IO[bytes] | None = None
        self._failed, self._sync_error = False, list[OSError]()
        self._target, self._device = Path(path).resolve(), is_device(path)
        self._reserve: IO[bytes] | None = None
        with naming(path):  # A place that cannot be written to is refused before the run begins.
            if self._device:
                self._file = self._opened.enter_context(io.FileIO(path, "ab"))
            else:
                make_folder(self._target)
                self._reserve = tempfile.TemporaryFile(buffering=0, dir=self._target.parent)  # noqa: SIM115
                self._opened.enter_context(self._reserve)

    def write(self, data: Any) -> int:
        """Add to the frame that is not yet committed."""
        self._pending += data
        if len(self._pending) > _PENDING_BYTES:
            self._write_pending(b"")
        return len(data)

    def tell(self) -> int:
        """The bytes so far."""
        return self._written + len(self._pending)

    def reserve(self, data: bytes) -> None:
        """Hold the room that `data` takes, for a format that is only written at the end."""
        if self._reserve:
            with naming(self.path):
                write_all(self._reserve, data)

    def commit(self) -> None:
        """What was written so far ends with a whole frame."""
        self._write_pending(self.trailer)
        self._committed = self._written
        self.frames += not self._failed

    def release(self) -> None:
        """Give back the reserved room, just before it is needed."""
        if self._reserve:
            self._reserve.close()

    def close(self) -> None:
        """Write the rest, and wait for the disk. Without a frame, no file is touched."""
        super().close()
        with naming(self.path), self._opened:
            if self.frames:
                self._write_pending(b"")

    def _write_pending(self, trailer: bytes) -> None:
        data, self._pending = self._pending, bytearray()
        if self._failed or not data:
            return
        try:
            with naming(self.path):
                if self._sync_error:
                    raise self._sync_error[0]
                file = self._file = self._file or self._create()
                if not self._device:
                    file.seek(self._written)
                write_all(file, data + trailer if trailer and not self._device else data)
        except BaseException:
            self._failed, self.frames = True, self.frames if self._committed else 0
            self._cut_back()
            raise
        self._written += len(data)

    def _cut_back(self) -> None:
        if self._file and not self._device:
            with suppress(OSError):  # The first error is the one to tell.
                self._file.truncate(self._committed)
                self._file.seek(self._committed)
                if self._committed:
                    write_all(self._file, self.trailer)
                else:
                    self._target.unlink()

    def _create(self) -> IO[bytes]:
        if self._target.exists():
            older = self._target.rename(_free_name(self._target))
            self._report(f"the older {os.fspath(self.path)} is kept as {older.name}")
        file, closing = self._opened.enter_context(io.FileIO(self._target, "xb")), threading.Event()
        syncer = threading.Thread(target=self._sync, args=(file, closing), daemon=True)
        syncer.start()
        self._opened.callback(os.fsync, file)
        self._opened.callback(syncer.join)
        self._opened.callback(closing.set)
        return file

    def _sync(self, file: IO[bytes], closing: threading.Event) -> None:
        """Force the new name and then the frames onto the disk, while the writer goes on."""
        with suppress(OSError), ExitStack() as stack:  # Windows cannot open a folder.
            folder = os.open(self._target.parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            os.fsync(folder)
        try:
            while not closing.wait(_SYNC_PERIOD_S):
                os.fsync(file)
        except OSError as error:
            self._sync_error.append(error)


def write_all(file: IO[bytes], data: bytes | bytearray) -> None:
    """An unbuffered file may take only a part at a time, as it does when the disk fills."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def _free_name(path: Path) -> Path:
    """Such as adc_data.older-20250131-154500.bin. Only a name in _N.bin is a numbered part."""
    stem = os.fsencode(path.stem)[:_STEM_BYTES].decode(errors="ignore")
    stem += time.strftime(".older-%Y%m%d-%H%M%S", time.localtime(path.stat().st_mtime))
    names = (f"{stem}{f'-{n}' * (n > 1)}{path.suffix}" for n in itertools.count(1))
    return next(free for name in names if not os.path.lexists(free := path.with_name(name)))
