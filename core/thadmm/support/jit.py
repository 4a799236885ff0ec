"""How this project compiles its kernels."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Reordered sums let loops vectorise. NaN and infinity keep their meaning: kernels test for them.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    # Without Numba's runtime a kernel cannot allocate, and counts no references in its loops.
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile on first use with the GIL released, cached on disk where a folder is writable."""
    # Numba's cache misses a change in a kernel that is called from another file. The cache file
    # takes its name from the function, so put a digest of the neighbouring sources there.
    function.__qualname__ += _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no writable cache folder.
        return cast(Function, numba.njit(**_OPTIONS)(function))


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"_{zlib.crc32(sources):08x}"
