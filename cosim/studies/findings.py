"""The parts that a study adds to its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Findings:
    """What a study adds to the replay's own figures. `|` joins two; of keys in both, the second's holds."""

    summary: Mapping[str, Any] = field(default_factory=dict)  # further keys of summary.json
    search: Mapping[str, Any] = field(default_factory=dict)  # further keys of its "search"
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each becomes NAME.csv
    notes: Sequence[str] = ()

    def __or__(self, other: "Findings") -> "Findings":
        return Findings(
            {**self.summary, **other.summary},
            {**self.search, **other.search},
            {**self.tables, **other.tables},
            [*self.notes, *other.notes],
        )
