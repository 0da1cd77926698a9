"""The checkpoint of a long study: the windows that its rolling dispatches have solved so far, as JSON.

A study may roll through its horizon several times: with other sizes, and with the trucks parked. Each such system
has its own windows here, so none is dispatched twice, in one run or across an interruption.
"""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.optimisation.planning.checkpoint import CHECKPOINT_FORMAT, fingerprint, reading_checkpoint
from cosim.results.store import write_whole
from cosim.simulation.system import System
from cosim_controllers.controls import Schedule

EVERY_SECONDS = 10.0
RESUME_ADVICE = "--resume goes on from the days that are done."


class Window(NamedTuple):
    """What a search has found for one window."""

    schedule: Schedule
    model_error_pu: float  # on this schedule


class _Windows:
    """Those of every system that a study has rolled, and the file that keeps them, if any."""

    def __init__(self, path: Path | None, inputs: str) -> None:
        self.by_system: dict[str, list[Window]] = {}
        self.saved_at = time.monotonic()
        self._path = path
        self._inputs = inputs
        self._saved_count = 0

    def __len__(self) -> int:
        return sum(map(len, self.by_system.values()))

    def load(self, path: Path) -> None:
        with reading_checkpoint(path, self._inputs) as data:
            if data["checksum"] != _checksum(data["windows"]):
                raise ValueError("the windows are not those that were saved")
            self.by_system = {
                key: [
                    Window(Schedule(np.array(power, float), np.array(point, np.int64)), float(error_pu))
                    for power, point, error_pu in rows
                ]
                for key, rows in data["windows"].items()
            }
        self._saved_count = len(self)

    def save(self) -> None:
        if self._path is None or len(self) == self._saved_count:
            return
        windows = {
            key: [[schedule.power.tolist(), schedule.point.tolist(), error_pu] for schedule, error_pu in own]
            for key, own in self.by_system.items()
        }
        head = {
            "format": CHECKPOINT_FORMAT,
            "version": metadata.version("feeder-cosim"),
            "inputs": self._inputs,
            "checksum": _checksum(windows),
        }
        write_whole(self._path, json.dumps(head | {"windows": windows}))
        self._saved_count = len(self)
        self.saved_at = time.monotonic()


_present: ContextVar[_Windows | None] = ContextVar("windows", default=None)


@contextmanager
def keeping_windows(system: System, path: Path | None, resume: bool) -> Iterator[None]:
    """Within the block, this thread's rolling dispatches keep their windows.

    Args:
        system: As the study is given it.
        path: The checkpoint. With None, they are kept in memory alone.
        resume: Whether to start with those at `path`, if it exists.

    Raises:
        InputError: The checkpoint is damaged, or was made from other inputs.
    """
    exists = path is not None and path.exists()
    windows = _Windows(path, fingerprint(system) if path and (exists or system.is_rolling) else "")
    if path and exists:
        if resume:
            windows.load(path)
        else:
            path.unlink()
    token = _present.set(windows)
    try:
        yield
    except KeyboardInterrupt as interruption:
        if path and len(windows):
            interruption.add_note(RESUME_ADVICE)
        raise
    finally:
        _present.reset(token)
        windows.save()


def windows_so_far(system: System) -> list[Window]:
    """Those of `system`, from its first day on. What the caller appends is kept, within `keeping_windows`."""
    windows = _present.get()
    if windows is None or not system.is_rolling:
        return []
    return windows.by_system.setdefault(_key(system), [])


def save_if_due() -> None:
    """Write the checkpoint, if there is one and it has not been written of late."""
    windows = _present.get()
    if windows is not None and time.monotonic() - windows.saved_at >= EVERY_SECONDS:
        windows.save()


def _key(system: System) -> str:
    """Tells apart the systems that one study derives from its inputs."""
    digest = hashlib.sha256(f"{fingerprint(system)} {system.fixed_growth!r}".encode())
    for series in (system.load_scale, system.tiers_import_kw, system.season):
        digest.update(b"none" if series is None else series.tobytes())
    return digest.hexdigest()


def _checksum(windows: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(windows).encode()).hexdigest()
