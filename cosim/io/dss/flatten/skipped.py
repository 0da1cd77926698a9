"""The tally of what was left out of a script, and the notes that tell the user."""

from collections import Counter

from cosim.io.dss.policy import Skip


class SkipTally:
    """How often each reason for leaving something out applied, and where it first did."""

    def __init__(self) -> None:
        self._counts: Counter[Skip] = Counter()
        self._first_origins: dict[Skip, str] = {}

    def add(self, reason: Skip, origin: str) -> None:
        """Count one omission, at the file and line `origin`."""
        self._counts[reason] += 1
        self._first_origins.setdefault(reason, origin)

    def notes(self) -> list[str]:
        """A sentence for each reason, in the order in which they were met."""
        notes = []
        for reason, count in self._counts.items():
            origin = self._first_origins[reason]
            if count == 1:
                notes.append(f"{reason.value.format(count=count, s='')} ({origin}).")
            else:
                notes.append(f"{reason.value.format(count=count, s='s')} (first: {origin}).")
        return notes
