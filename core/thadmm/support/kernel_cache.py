"""Numba's disk cache, made to survive damaged files and folders that can only be read."""

import logging
import os
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core import config as _config
from numba.core.runtime.nrt import rtsys

_COMPILING = "Compiling the kernels, which can take a minute."
_KEPT = "Later starts reuse the result."
_NOT_KEPT = (
    "No cache folder can be written, so every start compiles them again; "
    "set NUMBA_CACHE_DIR to a folder that can."
)

config: Any = _config  # Numba fills it in at run time.
_listeners: list[Callable[[str], object]] = []


@contextmanager
def when_compiling(say: Callable[[str], object]) -> Iterator[None]:
    """Call `say` with a sentence for the user, once, if a kernel has to be compiled in this block.

    Kernels that are loaded already, or come from the cache, cause no call.
    """
    _listeners.append(say)
    try:
        yield
    finally:
        with suppress(ValueError):  # It has been called.
            _listeners.remove(say)


def use_cache(dispatcher: Any) -> None:
    """Give a function that `numba.njit` made without ``cache=True`` this module's cache."""
    if not config.DISABLE_JIT:
        dispatcher._cache = _KernelCache(dispatcher.py_func)


class _KernelCache(caching.NullCache):
    """Writes to the folder that Numba would choose, and also reads those that it would pass over."""

    warned = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _folders(self) -> tuple[list["_Folder"], "_Folder | None"]:
        """Return the folders to read, and the one to write. Most kernels are never asked."""
        source = self._function.__code__.co_filename
        kinds = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        if config.CACHE_DIR:
            kinds.insert(0, caching.UserProvidedCacheLocator)
        if not Path(source).exists():
            return [], None
        readable, writable = [], None
        for kind in kinds:
            folder = _Folder(self._function, kind(self._function, source))
            if writable is None:
                readable.append(folder)
                writable = folder if kind.from_function(self._function, source) else None
            elif not os.access(folder.cache_path, os.W_OK):
                readable.append(folder)
        return readable, writable

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        readable, writable = self._folders
        for folder in readable:
            if (found := folder.load_overload(sig, target_context)) is not None:
                return found
        message = f"{_COMPILING} {_KEPT if writable else _NOT_KEPT}"
        if not (writable or _listeners or _KernelCache.warned):
            logging.getLogger("thadmm").warning(message)
        _KernelCache.warned |= not writable
        while _listeners:
            _listeners.pop()(message)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if writable := self._folders[1]:
            try:
                writable.save_overload(sig, cres)
            except OSError as error:  # A full disk must not cost the caller their result.
                if not _KernelCache.warned:
                    logging.getLogger("thadmm").warning("Cannot keep compiled kernels: %s", error)
                _KernelCache.warned = True


class _Entries(caching.CompileResultCacheImpl):
    """Numba's naming and packing of compiled code, for a folder of our choice."""

    def __init__(self, function: Callable[..., Any], locator: Any) -> None:
        self._lineno = function.__code__.co_firstlineno
        self._locator = locator
        module = Path(function.__code__.co_filename).stem
        self._filename_base = self.get_filename_base(f"{module}.{function.__qualname__}", "")


class _Folder(caching.FunctionCache):
    """One function's entries in one folder."""

    def __init__(self, function: Callable[..., Any], locator: Any) -> None:
        self._name, self._py_func = repr(function), function
        self._impl = _Entries(function, locator)
        self._cache_path = locator.get_cache_path()
        self._cache_file = _CheckedFiles(
            self._cache_path, self._impl.filename_base, locator.get_source_stamp()
        )
        self.enable()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that it needs to compile, SciPy included. Machine
        # code needs only the runtime's symbols, and the rest would be a fifth of the start.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Takes a damaged file for a missing one, so that the next compile replaces it.

    Damaged machine code would crash the process, so each entry carries a checksum. It also carries
    its key: two processes that compile at once can give one file name to different signatures.
    """

    def save(self, key: Any, data: Any) -> None:
        packed = self._dump((key, data))
        super().save(key, (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling damaged bytes can raise anything.
            checksum, packed = super().load(key)
            if zlib.crc32(packed) == checksum:
                saved_key, data = pickle.loads(packed)
                return data if saved_key == key else None
        return None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}
