"""How this project compiles its kernels."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from thadmm.support.kernel_cache import use_cache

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
    """Compile on first use with the GIL released, and cache the result on disk."""
    # Numba's cache misses a change in a kernel that is called from another file. The cache file
    # takes its name from the function, so put a digest of the neighbouring sources there.
    function.__qualname__ += _digest(Path(function.__code__.co_filename).parent)
    compiled = numba.njit(**_OPTIONS)(function)
    use_cache(compiled)
    return cast(Function, compiled)


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"_{zlib.crc32(sources):08x}"
