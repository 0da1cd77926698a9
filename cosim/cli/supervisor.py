"""Starts the command line in a child process, so that a crash in OpenDSS still ends with a message."""

import atexit
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from types import FrameType

from cosim.cli.exit_status import ExitStatus

_CHILD = "from cosim.cli.supervisor import child; child()"
_SAME_KEY_PRESS_SECONDS = 1  # one Ctrl-C comes twice: from the terminal and from the parent
_LOADING_SECONDS = 10  # by then the libraries have loaded, even on a slow machine


def main() -> None:
    """Run the command in `sys.argv` in a child process, and exit with its status."""
    # -P keeps the working folder off the path, where a user's own file could hide a module that we import.
    command = [sys.executable, "-P", "-c", _CHILD, *sys.argv[1:]]
    # A study keeps BLAS to one thread. Told so from the start, it starts no others that would spin as it loads.
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
        if os.name == "nt":
            # The console sends Ctrl-C to the child as well, and there is no other way to send it.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        else:
            signal.signal(signal.SIGINT, lambda number, _: process.send_signal(number))
        status = process.wait()
    if status not in set(ExitStatus):
        cause = signal.Signals(-status).name if -status in set(signal.Signals) else f"status {status:#x}"
        print(
            f"cosim: the study stopped abruptly ({cause}): OpenDSS crashed, or memory ran out. Earlier results are "
            "untouched. Check that the feeder solves in OpenDSS itself; plan and compare go on with --resume.",
            file=sys.stderr,
        )
        status = ExitStatus.FAILED.value
    sys.exit(status)


def child() -> None:
    """Run the command here. The process ends with its parent."""
    _put_off_garbage_collection()
    from cosim.cli.app import app

    threading.Thread(target=_end_with_parent, args=(os.dup(0),), daemon=True).start()
    with open(os.devnull) as nothing:  # noqa: PTH123  (on Windows a pending read of stdin can stall imports)
        os.dup2(nothing.fileno(), 0)
    interrupted_at = -float("inf")

    def interrupt(_number: int, _frame: FrameType | None) -> None:
        nonlocal interrupted_at
        if time.monotonic() - interrupted_at > _SAME_KEY_PRESS_SECONDS:
            interrupted_at = time.monotonic()
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="cosim")
    except Exception as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        print(
            f"cosim: a fault in cosim itself: {error!r}. Set COSIM_DEBUG=1 for details to report.",
            file=sys.stderr,
        )
        sys.exit(ExitStatus.FAILED.value)


def _put_off_garbage_collection() -> None:
    """Loading libraries makes many objects and little garbage. Searching them took a seventh of a short command."""
    gc.disable()
    timer = threading.Timer(_LOADING_SECONDS, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)  # or Python would search them all on its way out


def _end_with_parent(pipe: int) -> None:
    """The parent holds the other end open and writes nothing."""
    os.read(pipe, 1)
    os._exit(1)
