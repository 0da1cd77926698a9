"""What is done through an outage, and what that leaves unserved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cosim.opendss.islands.configuration import Configuration
from cosim.simulation.road_map import Move
from cosim_controllers.arrays import Bools, Floats


class Period(NamedTuple):
    """A time within one step of the study, in which nothing changes."""

    hour: float  # its start, counted from the start of the study; before the outage's where there is warning
    hours: float
    step: int  # whose loads and sun it has
    configuration: Configuration
    stored_kwh: Mapping[str, float]  # by unit, at its end, from the powers that OpenDSS gave


class Drive(NamedTuple):
    hour: float  # of departure, counted from the start of the study
    unit: str
    move: Move


@dataclass(frozen=True)
class Restoration:
    """Confirmed in OpenDSS, period by period. Its arrays are by `network.loads`."""

    periods: tuple[Period, ...]  # without gaps, up to the end of the outage
    drives: tuple[Drive, ...]
    demand_kwh: Floats  # what the loads that lost supply would have drawn; 0 for the others
    unserved_kwh: Floats
    dark_hours: Floats
    is_interrupted: Bools  # whether it was dark for more than five minutes on end
    gap: float = 0.0  # the share of the demand's value that a better restoration might still serve
    notes: tuple[str, ...] = ()
