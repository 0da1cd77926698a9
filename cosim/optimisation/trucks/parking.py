"""The same units with every truck parked at its best stop, against which being mobile is valued."""

from dataclasses import replace

import numpy as np

from cosim.devices.storage import Storage
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.dispatch import Dispatched, solve
from cosim.optimisation.rolling import RollingHorizon
from cosim.optimisation.trucks.trials import BUSES_AT_ONCE, StopTrials, Units, parked, replacing
from cosim.simulation.cases import representative_cases
from cosim.simulation.policies import Policy, following
from cosim.simulation.system import System
from cosim.workers import Workers

REPLAYS = 3  # with no route to find, the linear program and a few corrections are the whole search


def parked_dispatch(
    system: System, dispatched: Dispatched | None, schedules: list[ScheduleTable], workers: Workers
) -> tuple[System, Policy]:
    """`system` with its trucks parked, and the policy that dispatches it.

    Args:
        dispatched: The study's answer. None if it is rolling: the stops are then compared on representative days.
        schedules: Those of the moving trucks. One with very many stops is parked at a stop that it uses in these.
    """
    narrowed = [_with_few_stops(system, unit, schedules) for unit in system.spec.storage]
    cases = dispatched.cases if dispatched else representative_cases(system)[0]
    trials = StopTrials(system.but(storage=narrowed), cases, workers, dispatched.days if dispatched else ())
    units = tuple(parked(unit, unit.bus_in(0)) for unit in narrowed)
    for number, unit in enumerate(narrowed):
        if unit.mobile:
            units = _at_best_stop(trials, units, number, system.stops_on_offer(unit))
    system = system.but(storage=list(units))
    if system.is_rolling:
        return system, RollingHorizon(system)
    settings = replace(trials.settings, polish_rounds=0, replays=REPLAYS)
    tables = [
        solve(day, units, settings, [trials.schedule(number, units).schedule]).table
        for number, day in enumerate(trials.days)
    ]
    return system, following(system, tables)


def _with_few_stops(system: System, unit: Storage, schedules: list[ScheduleTable]) -> Storage:
    stops = system.stops_on_offer(unit)
    if len(stops) <= BUSES_AT_ONCE:
        return unit
    used = set(np.concatenate([table.bus[:, table.names.index(unit.name)] for table in schedules]))
    return unit.placed(stops=[bus for bus in stops if bus in used or bus == unit.bus])


def _at_best_stop(trials: StopTrials, units: Units, number: int, stops: list[str]) -> Units:
    def at(bus: str) -> Units:
        return replacing(units, number, parked(units[number], bus))

    free = trials.with_room(stops, units, number)
    return at(trials.best_bus(free, lambda bus: trials.score(at(bus)))) if free else units
