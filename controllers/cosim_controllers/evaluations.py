"""Counts evaluations where they happen. One evaluation is one whole schedule, scored by a search."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Tally:
    evaluations: int = 0


_open_tallies: ContextVar[tuple[Tally, ...]] = ContextVar("open_tallies", default=())


@contextmanager
def counting() -> Iterator[Tally]:
    """A tally of the evaluations that this thread makes within the block. Blocks may be nested."""
    tally = Tally()
    token = _open_tallies.set((*_open_tallies.get(), tally))
    try:
        yield tally
    finally:
        _open_tallies.reset(token)


def count_evaluations(evaluations: int) -> None:
    for tally in _open_tallies.get():
        tally.evaluations += evaluations
