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
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def source_digest(package: Path) -> str:
    """A short hash of every Python file in and below `package`.

    numba alone would notice a change to a kernel's own file, but not to a kernel or a constant that it uses.
    """
    source = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(source).hexdigest()[:16]


@cache
def _cache_folder() -> str:
    """A writable folder named after this package's source, or "" if there is none."""
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("feeder-cosim", appauthor=False)
    folder = Path(root) / source_digest(Path(__file__).parent)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


def compiled(function: Function) -> Function:
    """Compile a function for Python to call. It may allocate arrays, and runs without the GIL."""
    config: Any = numba.config
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder()
    try:
        options: dict[str, Any] = {**_OPTIONS, "cache": bool(_cache_folder()), "nogil": True, "_nrt": True}
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = users_folder


class _Part:
    """Compiled callers get a compiled copy; Python gets the function as it is.

    Sparing numba the bridge from Python to each part takes a third off the time to compile.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function = function
        self._compiled = numba.njit(**{**_OPTIONS, "no_cpython_wrapper": True, **options})(function)
        self._numba_type_ = numba.types.Dispatcher(self._compiled)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


def helper(function: Function) -> Function:
    """A part that allocates arrays."""
    return cast(Function, _Part(function, _nrt=True))


def kernel(function: Function) -> Function:
    """A part that allocates nothing and returns no array, so it need not count references."""
    return cast(Function, _Part(function, _nrt=False))


def inlined(function: Function) -> Function:
    """A kernel of the hot loop, merged into its callers. Its numbers must all be finite."""
    return cast(Function, _Part(function, _nrt=False, forceinline=True, fastmath=True))
