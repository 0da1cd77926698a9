"""How the command ends."""

from enum import IntEnum


class ExitStatus(IntEnum):
    DONE = 0
    NOT_FOLLOWED = 1
    BAD_INPUT = 2
    FAILED = 3
    INTERRUPTED = 130
