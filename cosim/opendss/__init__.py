"""The only code that talks to OpenDSS: open a feeder, place and move devices, step, read back."""

import ctypes
import sys


def _pin_environment() -> None:
    """Keep the process's environment where the engine, which is about to load, will look for it.

    The engine's runtime remembers the table's address, and reads it whenever a new thread first calls in.
    glibc frees the table when a variable is added, which then crashes such a thread, as in a dask worker.
    It frees only a table of its own making, so it is given a copy. The engine may have been loaded before
    this package, so our own code never calls it from a second thread.
    """
    libc = ctypes.CDLL(None)
    table = ctypes.POINTER(ctypes.c_void_p).in_dll(libc, "environ")
    size = (next(k for k in range(sys.maxsize) if not table[k]) + 1) * ctypes.sizeof(ctypes.c_void_p)
    libc.malloc.restype = ctypes.c_void_p
    copy = libc.malloc(size)
    ctypes.memmove(copy, table, size)
    ctypes.c_void_p.in_dll(libc, "environ").value = copy


if sys.platform == "linux":
    _pin_environment()
