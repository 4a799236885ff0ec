"""While a kernel compiles: telling the user how far it is, and letting Ctrl-C through."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from numba.core import event

from thadmm.support.digest import Dependencies

_COMPILING = "Compiling the kernels, which can take a minute."
_KEPT = "Later starts reuse the result."
_NOT_KEPT = (
    "No cache folder can be written, so every start compiles them again; "
    "set NUMBA_CACHE_DIR to a folder that can."
)
_SECONDS_BETWEEN_LINES = 5.0  # Chosen: often enough to show life, in a dozen lines a minute.

# Each listener, and whether it has heard that a compile began.
_listeners: dict[Callable[[str], object], bool] = {}
# Why kernels could not be kept. The log hears only of the first.
cache_faults: list[str] = []
_log = logging.getLogger("thadmm")


@contextmanager
def when_compiling(say: Callable[[str], object]) -> Iterator[None]:
    """If kernels compile in this block, call `say` with a sentence, and then with their progress.

    Kernels that are loaded already, or come from the cache, cause no call. Outside such a block,
    the progress of a long compile goes to the logger "thadmm".
    """
    _listeners[say] = False
    try:
        yield
    finally:
        _listeners.pop(say, None)


class _Watcher(event.Listener):  # type: ignore[misc]
    """Numba calls it before and after it compiles any function, on one thread at a time."""

    def __init__(self) -> None:
        self.kernels: WeakSet[Any] = WeakSet()
        self._kernel: Any = None
        self._interrupt: BaseException | None = None

    def on_start(self, compile: Any) -> None:
        kernel = compile.data["dispatcher"]
        if self._kernel is not None or kernel not in self.kernels:
            return
        self._announce(kernel.stats.cache_path is not None)
        functions = Dependencies(kernel.py_func).functions
        self._name = f"Kernel {kernel.py_func.__name__}"
        self._total, self._left, self._said_at = len(functions), set(functions), time.monotonic()
        self._kernel, self._hook, sys.unraisablehook = kernel, sys.unraisablehook, self._rescue

    def on_end(self, compile: Any) -> None:
        if self._kernel is None:
            return
        compiled = compile.data["dispatcher"]
        if compiled is self._kernel:
            self._kernel, sys.unraisablehook = None, self._hook
        interrupt, self._interrupt = self._interrupt, None
        if interrupt:
            raise interrupt
        if compiled.py_func in self._left:
            self._left -= set(Dependencies(compiled.py_func).functions)
        if self._left and time.monotonic() - self._said_at > _SECONDS_BETWEEN_LINES:
            self._said_at = time.monotonic()
            for say in _listeners or [_log.warning]:
                say(
                    f"{self._name}: compiled {self._total - len(self._left)} of {self._total} functions."
                )

    def _rescue(self, lost: Any) -> None:
        """LLVM calls back into Python, where an exception is printed and dropped. Keep Ctrl-C."""
        if isinstance(lost.exc_value, KeyboardInterrupt | SystemExit):
            self._interrupt = lost.exc_value
        else:
            self._hook(lost)

    def _announce(self, kept: bool) -> None:
        message = f"{_COMPILING} {_KEPT if kept else _NOT_KEPT}"
        if not (kept or _listeners or cache_faults):
            _log.warning(message)
        if not kept:
            cache_faults.append(_NOT_KEPT)
        for say in [say for say, told in _listeners.items() if not told]:
            _listeners[say] = True
            say(message)


_watcher = _Watcher()
event.register("numba:compile", _watcher)
watch = _watcher.kernels.add
