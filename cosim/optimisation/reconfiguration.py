"""Chooses the open switches of each day, by replays in OpenDSS with every control at 0."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from cosim.errors import SolveError
from cosim.optimisation.dispatch import settings_of
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import measure_idle
from cosim.scenario.case import Case
from cosim.scenario.schema import Switches
from cosim.simulation.cases import days_of
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.switches import check_switches
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers import effort
from cosim_controllers.controls import idle_schedule
from cosim_controllers.economics import YearlyCost
from cosim_controllers.objective import objective_value, running_cost
from cosim_controllers.planning.reconfiguration import Opened, best_switching

DEAD_PU = 0.5  # a state that leaves a phase below this has cut it off


def switch_variants(system: System, workers: Workers) -> list[System]:
    """The system with its switches chosen, and, where the goal is the offset, with them as built.

    They are chosen with the storage idle, so the storage might still do better with them as built.
    """
    switches = system.spec.switches
    graph = check_switches(system)
    if switches is None or switches.open is not None:
        return [system]
    days = days_of(system)
    # Each day brings its own profiles, so a task need not carry a year of meters.
    light = _uncontrolled(system.within(days[0]))
    chosen = workers.map(partial(_choose, light, switches), days, "Choosing switches")
    as_built = _names(switches, graph.as_built)
    variants = [_with_open(system, switches, chosen)]
    if switches.goal == "offset" and system.spec.storage and set(chosen) != {as_built}:
        variants.append(_with_open(system, switches, [as_built]))
    return variants


def _uncontrolled(system: System) -> System:
    """With nothing to dispatch, and the purchase as its only cost, which breaks ties whatever the weights."""
    spec = system.spec
    plants = [plant.model_copy(update={"curtail": False}) for plant in spec.pv]
    weights = YearlyCost(investment=0.0, operation=0.0, purchase=1.0, relocation=0.0)
    return system.base_case().but(pv=plants, costs=spec.costs.model_copy(update={"weights": list(weights)}))


def _names(switches: Switches, opened: Opened) -> tuple[str, ...]:
    return tuple(switches.lines[k] for k in sorted(opened))


def _with_open(system: System, switches: Switches, by_day: Sequence[Sequence[str]]) -> System:
    return system.but(switches=switches.model_copy(update={"open": [list(lines) for lines in by_day]}))


def _choose(system: System, switches: Switches, day: Case) -> tuple[str, ...]:
    """The lines to open on `day`."""

    @cache
    def fitness(opened: Opened) -> float:
        effort.count(effort.EVALUATIONS)
        switched = day.switched(_names(switches, opened))
        return _losses(system, switched) if switches.goal == "losses" else _objective(system, switched)

    graph = check_switches(system)
    return _names(switches, best_switching(graph.ends, graph.as_built, fitness, settings_of(system)))


def _losses(system: System, day: Case) -> float:
    """Infinite for a state that does not solve, or leaves a phase dead."""
    try:
        series = replay(system, idle, case=day)
    except SolveError:
        return np.inf
    return float(series.loss_kw.sum()) if series.voltages.lowest_pu.min() > DEAD_PU else np.inf


def _objective(system: System, day: Case) -> float:
    """The offset, and the purchase among equal offsets. Infinite where `_losses` is."""
    formulation = formulate(system, day)
    measured = measure_idle(formulation)
    if measured is None or measured.monitored[:, formulation.limits.is_voltage].min() < DEAD_PU:
        return np.inf
    controls = formulation.table.controls(system.spec.storage)
    taps = np.vstack([measured.taps[:1], measured.taps])
    cost = running_cost(
        formulation.objective, controls, idle_schedule(controls), measured.import_kw, 0.0, taps
    )
    # The cost scale is that of controls, and these are not. The arcsinh makes a small tie-break at any scale.
    objective = formulation.objective._replace(cost_scale=1.0)
    return objective_value(objective, measured.offsets(formulation.limits), np.arcsinh(cost))
