"""`simulate`: step through time with the storage idle, on a schedule, or under a controller."""

from pathlib import Path

from cosim.control import Controller
from cosim.io.tables.schedule_file import read_schedule
from cosim.simulation.controlled import Controlled
from cosim.simulation.policies import Policy, following
from cosim.simulation.replay import spans_of
from cosim.simulation.switches import check_switches
from cosim.simulation.system import System
from cosim.studies.runner import Findings, Outcome
from cosim.workers import Workers


def simulate(
    system: System, workers: Workers, schedule: Path | None = None, controller: Controller | None = None
) -> Outcome:
    """With neither a `schedule` file nor a `controller`, units that have no bus or size yet are left out."""
    check_switches(system)
    if schedule is not None:
        system = system.as_given()
        return Outcome(system, _following_file(system, schedule))
    if controller is not None:
        system = system.as_given()
        return Outcome(system, Controlled(system, controller))
    sized = [unit for unit in system.spec.storage if unit.bus and unit.kw]
    left_out = [unit for unit in system.spec.storage if unit not in sized]
    notes = [f'"{unit.name}" has no bus or size yet, so it is left out.' for unit in left_out]
    return Outcome(system.but(storage=sized).as_given(), findings=Findings(notes=notes))


def _following_file(system: System, path: Path) -> Policy:
    spec = system.spec
    table = read_schedule(
        path,
        homes={installed.name: installed.device.bus for installed in spec.scheduled},
        units=[unit.name for unit in spec.storage],
        plants=[plant.name for plant in spec.pv],
        buses=system.network.buses | system.network.standby_buses,
        steps=spec.steps,
        step_hours=spec.step_hours,
    )
    return following(system, [table[span.steps] for span in spans_of(system)])
