"""Numba's disk cache, made to survive damaged files and folders that can only be read.

Every private part of Numba's cache that the project uses is here. `jit.py` does without this
module if it cannot be imported.
"""

import logging
import os
import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core import config as _config
from numba.core.runtime.nrt import rtsys

from thadmm.support import portable
from thadmm.support.compiling import cache_faults
from thadmm.support.digest import Dependencies

config: Any = _config  # Numba fills it in at run time.


class KernelCache(caching.NullCache):
    """Writes to the folder that Numba would choose, and also reads those that it would pass over."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @property
    def cache_path(self) -> str | None:
        """The folder that is written to, if there is one."""
        with self._optional():
            return self._folders[1].cache_path if self._folders[1] else None
        return None

    @cached_property
    def _folders(self) -> tuple[list["_Folder"], "_Folder | None"]:
        """Return the folders to read, and the one to write. Most kernels are never asked."""
        source = self._function.__code__.co_filename
        kinds = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        if config.CACHE_DIR:
            kinds.insert(0, caching.UserProvidedCacheLocator)
        if not Path(source).exists():
            return [], None
        readable, writable, digest = [], None, Dependencies(self._function).digest
        for kind in kinds:
            folder = _Folder(self._function, kind(self._function, source), digest)
            if writable is None:
                readable.append(folder)
                writable = folder if kind.from_function(self._function, source) else None
            elif not os.access(folder.cache_path, os.W_OK):
                readable.append(folder)
        return readable, writable

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._optional():
            own = triple, _, features = target_context.codegen().magic_tuple()
            processors = [own]
            if portable.accepted and portable.runs_with(features):
                processors.append((triple, portable.PROCESSOR, ""))
            for processor, folder in product(processors, self._folders[0]):
                if (found := folder.load_for(processor, sig, target_context)) is not None:
                    return found
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with self._optional():
            if writable := self._folders[1]:
                writable.save_overload(sig, cres)

    @contextmanager
    def _optional(self) -> Iterator[None]:
        """A full disk, or a Numba whose cache works otherwise, must not cost the caller a result."""
        try:
            yield
        except (OSError, AttributeError, TypeError, ValueError) as error:
            cache_faults.append(f"Cannot keep compiled kernels: {error}")
            if len(cache_faults) == 1:
                logging.getLogger("thadmm").warning(cache_faults[0])


class _Entries(caching.CompileResultCacheImpl):
    """Numba's naming and packing of compiled code, for a folder of our choice."""

    def __init__(self, function: Callable[..., Any], locator: Any, digest: str) -> None:
        self._lineno = 0  # The digest tells functions apart, wherever in the file they stand.
        self._locator = locator
        module = Path(function.__code__.co_filename).stem
        self._filename_base = self.get_filename_base(f"{module}.{function.__name__}_{digest}", "")


class _Folder(caching.FunctionCache):
    """One function's entries in one folder."""

    def __init__(self, function: Callable[..., Any], locator: Any, digest: str) -> None:
        self._name, self._py_func = repr(function), function
        self._impl = _Entries(function, locator, digest)
        self._cache_path = locator.get_cache_path()
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, digest)
        self.enable()

    def load_for(self, processor: tuple[str, str, str], sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that it needs to compile, SciPy included. Machine
        # code needs only the runtime's symbols, and the rest would be a fifth of the start.
        rtsys.initialize(target_context)
        _, _, hashes = self._index_key(sig, target_context.codegen())
        data = self._cache_file.load((sig, processor, hashes))
        return None if data is None else self._impl.rebuild(target_context, data)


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
