"""Progress as plain lines, for a log file or a pipe, where a bar cannot be redrawn."""

import time
from collections.abc import Callable
from datetime import timedelta

QUIET_SECONDS = 4  # a run that is over by then needs no progress
REPEAT_SECONDS = 30  # between two lines on one stage, which may run long or many times


class ProgressLog:
    """Gives `write` a line for each stage of the work, and another now and then while it lasts.

    `clock` tells the time in seconds.
    """

    def __init__(self, write: Callable[[str], None], clock: Callable[[], float] = time.monotonic) -> None:
        self._write = write
        self._clock = clock
        self._started = clock()
        self._running: dict[str, tuple[int, int]] = {}
        self._written_at: dict[str, float] = {}

    def listen(self, label: str, done: int, total: int) -> None:
        """A listener for `progress.heard_by`."""
        if done >= total:
            self._running.pop(label, None)
        else:
            self._running[label] = (done, total)
        seconds = self._clock() - self._started
        if seconds < QUIET_SECONDS:
            return
        # A stage with stages inside it reports seldom itself, so every running one is looked at.
        for stage, (parts_done, parts) in self._running.items():
            if stage not in self._written_at or seconds - self._written_at[stage] >= REPEAT_SECONDS:
                self._written_at[stage] = seconds
                self._write(f"[{timedelta(seconds=int(seconds))}] {stage}: {parts_done:,} of {parts:,} done")
