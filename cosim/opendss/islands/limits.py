"""Whether a part may be run as it is: ANSI C84.1 range B, and the branches' ratings.

What a tie or a former feeds must be within them. What keeps its normal path must not be pushed outside them,
or further out than it normally is.
"""

import math

import numpy as np

from cosim.opendss.islands.configuration import RANGE_B_PU
from cosim.opendss.islands.parts import FedPart
from cosim.opendss.islands.readings import FlowReadings

# Two solves of one state differ by this much, since OpenDSS stops at a change of 1e-4 pu.
SAME_PU = 2e-4
SAME_LOADING = 1e-3
SET_POINT_STEP_PU = 0.005
HIGHEST_SET_POINT_PU = RANGE_B_PU[1] - 1e-3
# No set point in range B makes up for more than this, even if every load draws constant power.
HOPELESS_PU = 0.83
HOPELESS_LOADING = 1.1


def outside_limits(part: FedPart, found: FlowReadings, normal: FlowReadings) -> str:
    """Names the worst voltage outside its limits, or else the worst overload; empty if there is none."""
    layout = part.layout
    lowest, highest = RANGE_B_PU
    is_strict = part.is_rerouted[layout.point_bus]
    low = np.where(is_strict, lowest, np.minimum(lowest, normal.voltage_pu - SAME_PU))
    high = np.where(is_strict, highest, np.maximum(highest, normal.voltage_pu + SAME_PU))
    excess = np.maximum(low - found.voltage_pu, found.voltage_pu - high) * part.customer_points
    if excess.max(initial=0) > 0:
        worst = int(excess.argmax())
        return f'bus "{layout.points[worst].bus}" is at {found.voltage_pu[worst]:.3f} pu'

    most = np.where(part.rerouted[layout.rated], 1.0, np.maximum(1.0, normal.loading + SAME_LOADING))
    excess = (found.loading - most) * part.touched[layout.rated]
    if excess.max(initial=0) > 0:
        worst = int(excess.argmax())
        return f"{layout.names[layout.rated[worst]]} carries {found.loading[worst]:.1%} of its rating"
    return ""


def higher_set_points(lowest_pu: float, highest_pu: float, max_loading: float) -> list[float]:
    """The voltages, in pu and rising, that a former is to try if its island gives these figures at 1 pu.

    They are the least that should do, the most that should leave the highest voltage in range, and the top
    of the range, which suits an island whose regulators hold its highest voltage.
    """
    needed = max(RANGE_B_PU[0] / lowest_pu, max_loading) if lowest_pu >= HOPELESS_PU else math.inf
    if needed <= 1 or math.isinf(needed) or max_loading > HOPELESS_LOADING or highest_pu > RANGE_B_PU[1]:
        return []
    least = SET_POINT_STEP_PU * math.ceil(needed / SET_POINT_STEP_PU)
    candidates = (least, HIGHEST_SET_POINT_PU / highest_pu, HIGHEST_SET_POINT_PU)
    return sorted({round(min(pu, HIGHEST_SET_POINT_PU), 3) for pu in candidates} - {1.0})
