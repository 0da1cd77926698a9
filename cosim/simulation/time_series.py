"""What OpenDSS gave in a replay, by step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.io.tables.schedule import ScheduleTable
from cosim.opendss.protection import Pickup
from cosim.opendss.stepping.controls import ControlName, totals_by_kind
from cosim.scenario.case import Case
from cosim.simulation.fleet import Departure, Violation
from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.economics import HOURS_PER_YEAR


class VoltageSeries(NamedTuple):
    """By step, over the monitored points."""

    lowest_pu: Floats
    highest_pu: Floats
    offset: Floats
    above_band_pu: Floats  # the most by which a voltage passes its upper limit; negative if none does
    worst_point: (
        Floats  # the one furthest out of its band, or nearest to leaving it, by its number in the band
    )
    worst_pu: Floats  # its voltage


class BranchPeaks(NamedTuple):
    """By rated branch."""

    loading: Floats  # the highest
    step: Ints  # of that
    steps_overloaded: Ints


class ProtectionTrip(NamedTuple):
    """The first step in which a protective device would have operated."""

    step: int
    pickup: Pickup
    reading: float


@dataclass(frozen=True)
class TimeSeries:
    case: Case
    weight: Floats  # each step's share in a total: 1, or its day's share of the year
    import_kw: Floats
    loss_kw: Floats
    load_kw: Floats
    pv_kw: Floats
    generator_kw: Floats
    storage_kw: Floats
    curtailed_kw: Floats  # by the schedule and by the inverters
    inverter_curtailed_kw: Floats  # the part lost to volt-watt curves and kVA ratings
    voltages: VoltageSeries
    max_loading: Floats  # of the most loaded rated branch
    branch_peaks: BranchPeaks
    delivered: ScheduleTable  # a unit's powers are OpenDSS's own; another device's are its controls
    stored_kwh: Floats  # in the columns of `delivered`, at each step's end; NaN where nothing is stored
    violations: list[Violation]
    departures: list[Departure]
    trips: dict[str, ProtectionTrip]  # by protective device
    notes: list[str]
    # By regulator and switched capacitor: the taps that it moved from each settled step to the next, weighted as
    # the steps are.
    operations: dict[ControlName, float]

    @property
    def hours(self) -> Floats:
        """Each step's start, since the study began."""
        return np.arange(len(self.weight), dtype=float) * self.case.step_hours

    @property
    def has_ratings(self) -> bool:
        """Whether any branch has one."""
        return len(self.branch_peaks.loading) > 0

    @property
    def driven_km(self) -> float:
        """Weighted as the steps are."""
        return float(sum(self._times(departure) * departure.move.km for departure in self.departures))

    @property
    def moves(self) -> dict[str, float]:
        """By the name of each truck that makes any, weighted as the steps are."""
        moves: dict[str, float] = {}
        for departure in self.departures:
            moves[departure.unit] = moves.get(departure.unit, 0.0) + self._times(departure)
        return moves

    @property
    def operations_by_kind(self) -> dict[str, float]:
        """Those of all regulators, and of all capacitors."""
        return totals_by_kind(self.operations)

    def _times(self, departure: Departure) -> float:
        """How often a move counts. One between seasons is made once a year, however short the study is."""
        if departure.is_seasonal:
            return min(float(self.weight.sum()) * self.case.step_hours / HOURS_PER_YEAR, 1.0)
        return float(self.weight[departure.step])
