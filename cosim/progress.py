"""Long work says how far it is. Nobody listens unless the command line does."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]  # label, done, total; done == total ends the task
NoteListener = Callable[[Sequence[str]], None]

MOST_REPORTS = 200  # of one task: a bar shows no more

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_note_listener: ContextVar[NoteListener | None] = ContextVar("note_listener", default=None)


@contextmanager
def heard_by(listener: Listener | None) -> Iterator[None]:
    """Within the block, this thread's reports go to `listener`, or with None to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def notes_heard_by(listener: NoteListener) -> Iterator[None]:
    """Within the block, the notes that this thread announces go to `listener`."""
    token = _note_listener.set(listener)
    try:
        yield
    finally:
        _note_listener.reset(token)


def announce(notes: Sequence[str]) -> None:
    """Give notes that are known before the long work starts, while the user can still break it off."""
    if notes and (listener := _note_listener.get()):
        listener(notes)


def report(label: str, done: int, total: int) -> None:
    """Say that the task called `label` has `done` of its `total` parts behind it."""
    if listener := _listener.get():
        listener(label, done, total)


def track(label: str, items: Collection[Item]) -> Iterator[Item]:
    """Gives `items`, and reports on the way."""
    stride = len(items) // MOST_REPORTS + 1
    for done, item in enumerate(items):
        if done % stride == 0:
            report(label, done, len(items))
        yield item
    report(label, len(items), len(items))
