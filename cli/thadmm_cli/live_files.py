"""The files of `thadmm live`, which keep their whole frames however the run ends."""

from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import IO, Self, TypeVar, cast

from thadmm import ThadmmError
from thadmm.support.atomic import name_if_full
from thadmm.support.growing import GrowingFile
from thadmm_cli.console import counted, note, one_line
from thadmm_radar import Live

T = TypeVar("T")


class LiveFiles:
    """If its block fails, it says what each file holds, and `source`'s recording too."""

    def __init__(self, source: Live, record: Path | None) -> None:
        self._source, self._record = source, record
        self._files, self._writers = list[GrowingFile](), ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        try:
            self._writers.close()
        except OSError as later:
            error = error or later
        counts = [(self._record, self._source.recorded)] if self._record else []
        counts += [(Path(file.path), file.frames) for file in self._files]
        kept = " and ".join(f"{counted(count, 'frame')} in {path}" for path, count in counts)
        if isinstance(error, OSError) and not isinstance(error, BrokenPipeError) and kept:
            name_if_full(error, "standard output")
            cause = f"{error.filename}: {error.strerror}" if error.filename else error
            raise ThadmmError(f"{cause}; the run has ended, and keeps {kept}") from None
        if error and any(count for _, count in counts):
            note(f"Kept {kept}.")
        if error:
            raise error

    def open(self, path: Path) -> AbstractContextManager[IO[bytes]]:
        """A file that gains a frame at each `commit`."""
        self._files.append(GrowingFile(path, lambda message: note(one_line(message))))
        return cast(IO[bytes], self._files[-1])

    def complete(self, writer: AbstractContextManager[T]) -> T:
        """Enter a writer's block. It ends as if nothing had failed, and so completes its files."""
        return self._writers.enter_context(writer)

    def commit(self) -> None:
        """All files have been given a whole frame. One that fails does not keep it from the rest."""
        with ExitStack() as each:
            for file in self._files:
                each.callback(file.commit)
