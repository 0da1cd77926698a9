"""A schedule in the feeder's own names."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

NO_BUS = ""  # of a truck on the road


@dataclass(frozen=True)
class ScheduleTable:
    """A column for each device. Injection is positive: discharge, and reactive power into the grid."""

    names: tuple[str, ...]
    kw: NDArray[np.float64]  # (steps, devices); negative for curtailment
    kvar: NDArray[np.float64]
    bus: NDArray[np.object_]  # a bus's name, or NO_BUS

    def __len__(self) -> int:
        return len(self.kw)

    def __getitem__(self, span: slice) -> "ScheduleTable":
        return replace(self, kw=self.kw[span], kvar=self.kvar[span], bus=self.bus[span])

    def kw_of(self, name: str) -> NDArray[np.float64]:
        """One device's real control, by step."""
        return self.kw[:, self.names.index(name)]
