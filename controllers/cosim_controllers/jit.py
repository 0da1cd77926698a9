"""The decorators that compile kernels with numba, and cache them between runs.

numba itself is imported when a kernel is first called, so that a command which calls none does not wait for it.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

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


# Taken as the code is loaded: by the first call of a kernel the files may have been edited.
_SOURCE_DIGEST = source_digest(Path(__file__).parent)


@cache
def _cache_folder() -> str:
    """A writable folder named after this package's source, or "" if there is none."""
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("feeder-cosim", appauthor=False)
    folder = Path(root) / _SOURCE_DIGEST
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


def keep_small() -> None:
    """Call it in a kernel whose loops run only a few times: it is then not unrolled, nor merged unless `inlined`.

    numba optimises a part again in each of its callers, and in theirs, so large code costs its time many times over.
    """


@cache
def _teach_keep_small() -> None:
    from numba import extending, types

    extending.type_callable(keep_small)(lambda _context: lambda: types.none)

    @extending.lower_builtin(keep_small)
    def set_attributes(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        attributes = builder.function.attributes
        attributes.add("optsize")
        attributes.add("minsize")
        if "alwaysinline" not in attributes:
            attributes.add("noinline")
        return context.get_dummy_value()


class _Part:
    """Compiled callers get a compiled copy; Python gets the function as it is.

    Sparing numba the bridge from Python to each part takes a third off the time to compile.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = {**_OPTIONS, "no_cpython_wrapper": True, **options}
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the part in a function that it compiles."""
        import numba

        return numba.types.Dispatcher(self._compiled())

    def _compiled(self) -> Any:
        if self._dispatcher is None:
            from numba.core.compiler_lock import global_compiler_lock

            # Threads may come here at once, some with numba's lock held: one of our own could deadlock.
            with global_compiler_lock:
                if self._dispatcher is None:
                    _teach_keep_small()
                    self._dispatcher = self._new_dispatcher()
        return self._dispatcher

    def _new_dispatcher(self) -> Any:
        import numba

        return numba.njit(**self._options)(self._function)


class _EntryPoint(_Part):
    """Python gets the compiled copy too, and that is cached on disk."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._compiled()(*arguments, **keywords)

    def __reduce__(self) -> str:
        """Sent to another process by its name, as a function is."""
        return self._function.__qualname__

    def _new_dispatcher(self) -> Any:
        import numba

        config: Any = numba.config
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = _cache_folder()
        try:
            return numba.njit(**self._options, cache=bool(_cache_folder()))(self._function)
        finally:
            config.CACHE_DIR = users_folder


def compiled(function: Function) -> Function:
    """Compile a function for Python to call. It may allocate arrays, and runs without the GIL."""
    return cast(Function, _EntryPoint(function, no_cpython_wrapper=False, nogil=True, _nrt=True))


def helper(function: Function) -> Function:
    """A part that allocates arrays."""
    return cast(Function, _Part(function, _nrt=True))


def kernel(function: Function) -> Function:
    """A part that allocates nothing and returns no array, so it need not count references."""
    return cast(Function, _Part(function, _nrt=False))


def inlined(function: Function) -> Function:
    """A kernel of the hot loop, merged into its callers. Its numbers must all be finite."""
    return cast(Function, _Part(function, _nrt=False, forceinline=True, fastmath=True))
