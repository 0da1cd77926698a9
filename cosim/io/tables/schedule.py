"""What the storage is asked to do, in the feeder's own names."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

ON_ROAD = ""


@dataclass(frozen=True)
class Schedule:
    """Setpoints by step. Discharge, and reactive power into the grid, are positive."""

    kw: NDArray[np.float64]  # (steps, units)
    kvar: NDArray[np.float64]  # (steps, units)
    bus: NDArray[np.object_]  # (steps, units): a bus name, or ON_ROAD
    curtail_kw: NDArray[np.float64]  # (steps, PV plants): output held back, never negative
