"""What being mobile is worth: a study's trucks beside the same units parked."""

from typing import Any

from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.dispatch import Dispatched
from cosim.optimisation.trucks.parking import parked_dispatch
from cosim.simulation.metrics import figures_of
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.verdict import holds
from cosim.workers import Workers

_SHOWN = ("voltage_offset", "steps_out_of_band")


def mobility(
    system: System,
    figures: dict[str, Any],
    schedules: list[ScheduleTable],
    dispatched: Dispatched | None,
    workers: Workers,
) -> dict[str, Any] | None:
    """The summary's `mobility`, or None if no truck has a second stop. It may raise `SolveError`.

    Args:
        figures: Of the study's final replay, which followed `schedules`.
        dispatched: The study's answer; None if it is rolling.
    """
    trucks = [unit for unit in system.spec.storage if unit.mobile]
    if not any(len(system.stops(unit)) > 1 for unit in trucks):
        return None
    parked, policy = parked_dispatch(system, dispatched, schedules, workers)
    series = replay(parked, policy)
    when_parked = figures_of(parked.spec, series)
    return {
        "mobile": _side(figures),
        "parked": {
            **_side(when_parked),
            "holds": holds(parked.spec, series),
            "buses": {unit.name: unit.bus for unit in parked.spec.storage if unit.mobile},
        },
        "yearly_saving": when_parked["cost"]["total"] - figures["cost"]["total"],
    }


def _side(figures: dict[str, Any]) -> dict[str, Any]:
    return {**{key: figures[key] for key in _SHOWN}, "yearly_cost": figures["cost"]["total"]}
