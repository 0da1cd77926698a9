"""Long work says how far it is. Nobody listens unless the command line does."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, int, int], None]  # label, done, total; done == total ends the task

MOST_REPORTS = 200  # of one task: a bar shows no more

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def heard_by(listener: Listener | None) -> Iterator[None]:
    """Within the block, this thread's reports go to `listener`, or with None to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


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
