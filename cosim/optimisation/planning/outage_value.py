"""What a plan's units avoid of lost load in a year: estimated on arrays, or restored in OpenDSS."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from cosim.devices.storage import Storage
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.control_table import Control
from cosim.optimisation.network_models import LinearisedCase
from cosim.optimisation.outages.estimate import LostLoadEstimate
from cosim.optimisation.outages.lost_load import avoided, restore_year
from cosim.scenario.case import Case
from cosim.simulation.cases import Cases
from cosim.simulation.outages.load_values import values_per_kwh
from cosim.simulation.policies import following
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.workers import Workers
from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Schedule
from cosim_controllers.economics import YearlyCost

TRUCK_HOMES = 4


class OutageValue:
    """Where plans are made on picked or random days, each day of the study has the schedule of the most alike.

    Where they are made for a later year too, the value is the mean of both years', as their costs are.
    """

    def __init__(self, system: System, cases: Cases, values: Floats) -> None:
        """`cases` are the planning days, and `values` those of a kWh of each of `network.loads`."""
        self.weight = YearlyCost(*system.spec.costs.weights).operation  # in the weighted yearly cost
        self._systems = [system.in_year(year) for year in cases.distinct_years]
        self._estimates = [LostLoadEstimate(each, values) for each in self._systems]
        self._members = cases.members
        self._count = len(cases.members) // len(self._systems)  # of planning days in each year
        self._size = size = len(cases.members[0])
        self._alike = _alike(system.horizon, cases.members[: self._count])
        steps = np.arange(system.spec.steps)
        self._planned_steps = np.array(self._alike)[steps // size] * size + steps % size

    @property
    def most_value(self) -> float:
        """Roughly the most that any units could avoid."""
        return max(estimate.most_value for estimate in self._estimates)

    def distinct_sites(self, buses: Sequence[str], is_mobile: bool) -> list[int]:
        """The first of `buses` in each block, by number. A truck can drive, so a few blocks stand for its homes."""
        first: dict[tuple[int, ...], int] = {}
        for number, bus in enumerate(buses):
            first.setdefault(self._estimates[0].blocks_of(bus), number)
        sites = list(first.values())
        return sites[:: ceil(len(sites) / TRUCK_HOMES)] if is_mobile else sites

    def estimated(
        self,
        units: Sequence[Storage],
        days: Sequence[LinearisedCase] = (),
        schedules: Sequence[Schedule] = (),
    ) -> float:
        """In the currency, from the `schedules` of `units` on the planning `days`. With none, they stand idle."""
        step_hours = self._systems[0].spec.step_hours
        stored_kwh = np.zeros((len(units), len(self._members), self._size))
        for k, unit in enumerate(units):
            stored_kwh[k] = unit.soc_start * unit.capacity_kwh
            for number, (day, schedule) in enumerate(zip(days, schedules, strict=True)):
                kw = schedule.power[:-1, day.formulation.table.index[Control(unit.name, "kw")]]
                stored_kwh[k, number, 1:] -= step_hours * np.cumsum(unit.spent_kw(kw))
        by_year = stored_kwh.reshape(len(units), len(self._systems), self._count * self._size)
        values = [
            estimate.value(units, by_year[:, k, self._planned_steps])
            for k, estimate in enumerate(self._estimates)
        ]
        return float(np.mean(values))

    def restored(self, units: Sequence[Storage], tables: Sequence[ScheduleTable], workers: Workers) -> float:
        """In the currency, from the restorations that a result reports. `tables` are by planning day."""
        if not units:
            return 0.0
        values = []
        for k, bare in enumerate(self._systems):
            system = bare.but(storage=list(units))
            own = slice(k * self._count, (k + 1) * self._count)
            year = restore_year(system, self._over_horizon(system, self._members[own], tables[own]), workers)
            values.append(avoided(system, year.lost_before_kwh, year.lost_kwh).value)
        return float(np.mean(values))

    def _over_horizon(
        self, system: System, cases: Sequence[Case], tables: Sequence[ScheduleTable]
    ) -> TimeSeries:
        """The planning days' replays, laid end to end. Only the units' charge and moves cover the whole study."""
        replays = [
            replay(system, following(system, [table]), case=case)
            for case, table in zip(cases, tables, strict=True)
        ]
        departures = [
            departure._replace(step=day * self._size + departure.step)
            for day, number in enumerate(self._alike)
            for departure in replays[number].departures
        ]
        stored_kwh = np.concatenate([series.stored_kwh for series in replays])[self._planned_steps]
        return replace(replays[0], case=system.horizon, stored_kwh=stored_kwh, departures=departures)


def outage_value(system: System, cases: Cases) -> OutageValue | None:
    """For plans that are made on `cases`. None unless `system` has outages, and its lost load a value."""
    values = values_per_kwh(system) if system.spec.has_outages else None
    return OutageValue(system, cases, values) if values is not None and values.any() else None


def _alike(horizon: Case, members: Sequence[Case]) -> list[int]:
    """For each part of `horizon` as long as the `members`, the one with the nearest load and price, or itself."""
    size = len(members[0])
    load_scale = horizon.load.std() or 1.0
    price_scale = horizon.price.std() or 1.0

    def distance(first: int, member: Case) -> tuple[bool, float]:
        steps = slice(first, first + size)
        count = len(horizon.load[steps])
        load = (horizon.load[steps] - member.load[:count]) / load_scale
        price = (horizon.price[steps] - member.price[:count]) / price_scale
        return member.start_hour != horizon.hour(first), float(load @ load + price @ price)

    return [
        min(range(len(members)), key=lambda number: distance(first, members[number]))
        for first in range(0, len(horizon), size)
    ]
