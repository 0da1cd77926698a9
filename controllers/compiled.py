"""The decorators that compile kernels with numba, and cache them between runs."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Infinity keeps its meaning, since it marks what cannot be reached.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


@cache
def _cache_folder() -> str:
    """A writable folder named after this package's source, or "" if there is none.

    numba alone would notice a change to a kernel's own file, but not to a kernel that it calls.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("feeder-cosim", appauthor=False)
    folder = Path(root) / hashlib.sha256(source).hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    try:
        decorate = numba.njit(
            cache=bool(_cache_folder()),
            nogil=True,
            error_model="numpy",
            no_cfunc_wrapper=True,
            **{"fastmath": _FAST_MATH, **options},
        )
        return cast(Function, decorate(function))
    finally:
        config.CACHE_DIR = users_folder


def compiled(function: Function) -> Function:
    """Compile a function that may allocate arrays. It runs without the GIL."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing and returns no array, so it need not count references."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a kernel of the hot loop into its callers. Its numbers must all be finite."""
    return _compile(function, _nrt=False, forceinline=True, fastmath=True)


def substituted(function: Function) -> Function:
    """Put a function's text into its callers, which lets a kernel's helper return a view."""
    return _compile(function, inline="always")
