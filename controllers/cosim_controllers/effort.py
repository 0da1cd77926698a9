"""Counts work where it happens: schedules scored by a search, and steps solved by OpenDSS."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

EVALUATIONS = "evaluations"
SOLVES = "opendss_solves"

Effort = Counter[str]
_present: ContextVar[Effort | None] = ContextVar("effort", default=None)


@contextmanager
def counting() -> Iterator[Effort]:
    """Gives the counts of what this thread does within the block. An outer block does not see them."""
    effort = Effort()
    token = _present.set(effort)
    try:
        yield effort
    finally:
        _present.reset(token)


def count(kind: str, amount: int = 1) -> None:
    """Add `amount` to the count of `kind`, if anyone is counting."""
    effort = _present.get()
    if effort is not None:
        effort[kind] += amount
