"""The errors that users see. Each carries the exit status of the `cosim` command."""

from collections.abc import Iterable
from difflib import get_close_matches


class CosimError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_status = 2


class InputError(CosimError):
    """A file or argument is wrong. The message names the place, the cause and the remedy."""


class SolveError(CosimError):
    """OpenDSS did not converge, or stopped."""

    exit_status = 3


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty if none is near."""
    words = list(known)
    swapped = [other for other in words if sorted(other) == sorted(word) and other != word]
    nearest = swapped or get_close_matches(word, words, n=1)
    if not nearest:
        return ""
    return f' Did you mean "{nearest[0]}"?'
