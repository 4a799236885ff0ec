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
    "no_cfunc_wrapper": True,
}

# The folders whose kernels are called from other folders.
_SHARED = [Path(__file__).parents[1] / name for name in ("spectra", "support")]


def kernel(function: Function) -> Function:
    """For Python to call: compiled on first use, with the GIL released, and cached on disk."""
    # Numba's cache misses a change in a kernel that is called from another file. The cache file
    # takes its name from the function, so put a digest of the sources that it may call there.
    function.__qualname__ += _digest(Path(function.__code__.co_filename).parent)
    compiled = numba.njit(**_OPTIONS)(function)
    use_cache(compiled)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """For other kernels to call, and never Python. It is cached as a part of them."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


@cache
def _digest(folder: Path) -> str:
    paths = sorted(path for each in {folder, *_SHARED} for path in each.glob("*.py"))
    return f"_{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"
