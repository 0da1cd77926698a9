"""Puts a result in its folder whole, or not at all.

Files are written to a hidden folder inside the target, then swapped in. `summary.json` is the first to leave
and the last to arrive, and a swap that was cut short is undone by the next one.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cosim.errors import InputError

SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.json"
DAYS_CHECKPOINT = "checkpoint_days.json"  # of a rolling dispatch
UNFINISHED = "unfinished"  # the subfolder for an interrupted result, where a finished one is in its place

_PARTIAL = ".partial-"
_PREVIOUS = ".previous"
_INCOMING = ".incoming.json"


def read_summary(folder: Path) -> dict | None:
    """The summary, if `folder` holds a result of ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    if isinstance(summary, dict) and {"format", "study", "files"} <= summary.keys():
        return summary
    return None


def _owned(folder: Path) -> list[str]:
    """The names in `folder` that its result consists of."""
    listed = (read_summary(folder) or {}).get("files", [])
    return [path.name for path in folder.iterdir() if path.name in listed]


def disk_error(error: OSError, folder: Path) -> InputError:
    """What to tell the user when writing to `folder` failed with `error`."""
    return InputError(
        f"Cannot write {error.filename or folder}: {error.strerror or error}. Earlier results are untouched. "
        "Free some space, close the file if it is open in Excel, or choose another --out."
    )


@contextmanager
def staged(folder: Path, expected: Sequence[str] = ()) -> Iterator[Path]:
    """An empty folder to write into, for `publish`. `expected` names are checked before the work begins."""
    created = not folder.exists()
    stage = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        undo_swap(folder)
        _refuse_to_overwrite(folder, expected)
        for old in folder.glob(f"{_PARTIAL}*"):
            shutil.rmtree(old, ignore_errors=True)  # left by a run that was killed
        stage = folder / f"{_PARTIAL}{os.getpid()}"
        stage.mkdir()
        yield stage
    except OSError as error:
        raise disk_error(error, folder) from None
    finally:
        if stage:
            shutil.rmtree(stage, ignore_errors=True)
        if created:
            with suppress(OSError):
                folder.rmdir()


def _refuse_to_overwrite(folder: Path, names: Sequence[str]) -> None:
    owned = _owned(folder)
    for name in names:
        if (folder / name).exists() and name not in owned:
            raise InputError(
                f"{folder / name} is not part of an earlier result, and would be lost. Choose another --out."
            )


def publish(stage: Path, folder: Path) -> None:
    """Replace the result in `folder` with the one in `stage`. Other files there are left alone."""
    folder.mkdir(exist_ok=True)
    incoming = sorted((path.name for path in stage.iterdir()), key=lambda name: name == SUMMARY)
    _refuse_to_overwrite(folder, incoming)
    outgoing = sorted(_owned(folder), key=lambda name: name != SUMMARY)
    previous = folder / _PREVIOUS
    previous.mkdir()
    try:
        for name in outgoing:
            (folder / name).replace(previous / name)
        write_whole(previous / _INCOMING, json.dumps(incoming))
        for name in incoming:
            (stage / name).replace(folder / name)
    finally:
        undo_swap(folder)


def undo_swap(folder: Path) -> None:
    """Bring back the earlier result, unless the new one arrived whole."""
    previous = folder / _PREVIOUS
    if not previous.is_dir():
        return
    if not (folder / SUMMARY).exists():
        _remove_arrivals(folder, previous / _INCOMING)
        for path in sorted(previous.glob("[!.]*"), key=lambda path: path.name == SUMMARY):
            path.replace(folder / path.name)
    shutil.rmtree(previous, ignore_errors=True)


def _remove_arrivals(folder: Path, incoming_list: Path) -> None:
    """Delete what a swap had brought into `folder` before it was cut short."""
    if not incoming_list.exists():
        return
    incoming = json.loads(incoming_list.read_text(encoding="utf-8"))
    for path in folder.iterdir():
        if path.name not in incoming:
            continue
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    incoming_list.unlink(missing_ok=True)


def write_whole(path: Path, text: str) -> None:
    """Replace one file, so that it is either the old or the new one whatever happens."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
