"""Runs the lower layer on a system's cases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.io.tables.schedule import NO_BUS, ScheduleTable
from cosim.opendss.linearise.sensitivities import Spread
from cosim.opendss.stepping.controls import totals_by_kind
from cosim.optimisation.formulation import Formulation, formulate
from cosim.optimisation.network_models import LinearisedCase, linearise
from cosim.optimisation.peak_targets import aimed_horizon
from cosim.scenario.case import Case
from cosim.simulation.cases import Cases, own_cases
from cosim.simulation.replay import spans_of
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import ON_ROAD, Schedule
from cosim_controllers.dispatch.exact import ModelBound, find_bound
from cosim_controllers.dispatch.pruning import drop_needless_trips
from cosim_controllers.models.routing import count_moves
from cosim_controllers.objective import Rank, rank
from cosim_controllers.settings import Settings


@dataclass(frozen=True)
class Solved:
    """One case's schedule, with its figures from OpenDSS."""

    schedule: Schedule
    table: ScheduleTable  # the same, in names
    offset: float  # what is ranked: `voltage_offset` plus `limit_penalty`
    voltage_offset: float
    limit_penalty: float
    cost: float  # running, and weighted
    cost_scale: float
    import_kw: Floats
    km: float
    moves: dict[str, float]  # by unit
    operations: dict[str, float]  # by the kind of stepping control
    model_error_pu: float  # on this schedule
    largest_model_error_pu: float  # over every schedule that the search replayed
    swarm_offset: float | None  # the voltage offset before the polish
    bound: ModelBound | None  # from the exact method


@dataclass(frozen=True)
class Dispatched:
    """A system with a schedule for each of its own cases."""

    system: System
    cases: Cases
    solved: list[Solved]
    days: Sequence[LinearisedCase] = ()  # the cases as they were searched, if those are at hand

    @property
    def offset(self) -> float:
        """Over the cases."""
        return self.cases.mean([each.offset for each in self.solved])

    def rank(self) -> Rank:
        """Its sort key among variants of one system."""
        cost = self.cases.mean([each.cost for each in self.solved])
        return rank(self.offset, cost, self.system.spec.search.offset_tolerance, self.solved[0].cost_scale)


def settings_of(system: System) -> Settings:
    """Those of the scenario's [search] table."""
    return Settings(**system.spec.search.model_dump(exclude={"offset_tolerance"}))


def solve(
    case: LinearisedCase,
    units: Sequence[Storage],
    settings: Settings,
    warm: Sequence[Schedule] = (),
    idle_point: Ints | None = None,
    enough: float = np.inf,
) -> Solved:
    """The best schedule found for `units`. Raises `SolveError` if OpenDSS converges on none.

    Args:
        warm: Schedules to start from, in place of the swarm.
        idle_point: Routes to fall back on, if staying at home will not do.
        enough: The exact method stops once it has shown that no offset is below this.
    """
    search = case.search(units, settings, idle_point)
    searched = search.run(*warm)
    drop_needless_trips(search)
    pruned = search.incumbent.best
    bound = find_bound(search, settings.time_limit, enough) if settings.optimizer == "exact" else None
    if search.incumbent.best is not pruned:
        drop_needless_trips(search, allowance=0.0)
    best = search.incumbent.best
    if best is None:
        raise SolveError(
            "OpenDSS converged on none of the schedules tried. Try smaller units or other buses."
        )
    limits = case.formulation.limits
    stepping = case.formulation.system.network.stepping
    unpolished = search.swarm_replay if settings.polish else searched
    return Solved(
        schedule=best.schedule,
        table=case.formulation.table.named(best.schedule),
        offset=best.offset,
        voltage_offset=best.measured.voltage_offset(limits),
        limit_penalty=best.measured.limit_penalty(limits),
        cost=best.cost,
        cost_scale=case.formulation.objective.cost_scale,
        import_kw=best.measured.import_kw,
        km=best.km,
        moves={
            unit.name: count_moves(store, best.schedule.point[:, store["control"]])
            for unit, store in zip(units, search.controls.stores, strict=True)
        },
        operations=totals_by_kind(dict(zip(stepping, best.operations.tolist(), strict=True))),
        model_error_pu=best.model_error_pu,
        largest_model_error_pu=search.incumbent.largest_model_error_pu,
        swarm_offset=unpolished.measured.voltage_offset(limits) if unpolished else None,
        bound=bound,
    )


def best_variant(variants: Sequence[System], workers: Workers) -> Dispatched:
    """Dispatch each variant of a system, and keep the best."""
    return min((_dispatch(system, workers) for system in variants), key=Dispatched.rank)


def _dispatch(system: System, workers: Workers) -> Dispatched:
    cases = own_cases(system)
    if len(cases.members) == 1:
        day = linearise(formulate(system, cases.members[0]), workers.threads)
        return Dispatched(system, cases, [solve(day, system.spec.storage, settings_of(system))], [day])
    cases = _with_peak_targets(system, cases)
    solved = workers.map(partial(_solve_case, system), cases.members, "Dispatching each day")
    return Dispatched(system, cases, solved)


def dispatch_again(system: System, starts: Sequence[ScheduleTable], workers: Workers) -> list[Solved]:
    """A schedule for each of the system's own cases, from `starts`, which were made for other loads or PV."""
    cases = own_cases(system)
    if len(cases.members) == 1:
        return [solve_again(system, (cases.members[0], starts[0]), workers.threads)]
    tasks = list(zip(_with_peak_targets(system, cases).members, starts, strict=True))
    return workers.map(partial(solve_again, system), tasks, "Dispatching each day")


def solve_again(system: System, task: tuple[Case, ScheduleTable | None], spread: Spread = map) -> Solved:
    """Dispatch the case of `task` with no proof. Its schedule, if the polish is on, takes the swarm's place."""
    case, start = task
    settings = settings_of(system)
    formulation = formulate(system, case)
    warm = [] if start is None or not settings.polish else [on_arrays(formulation, start)]
    settings = replace(settings, optimizer=settings.swarm)
    return solve(linearise(formulation, spread), system.spec.storage, settings, warm)


def on_arrays(formulation: Formulation, named: ScheduleTable) -> Schedule:
    """The inverse of `ControlTable.named`, cut to what each control can do in this case."""
    table = formulation.table
    controls = table.controls(formulation.system.spec.storage)
    points = {NO_BUS: ON_ROAD} | {bus: point for point, bus in enumerate(table.buses)}
    power = np.zeros(controls.idle_point.shape)
    point = controls.idle_point.copy()
    for control, k in table.index.items():
        column = named.names.index(control.device)
        real_point = np.array([points[bus] for bus in named.bus[:, column]])
        if control.quantity == "kw":
            power[:, k] = named.kw[:, column]
            point[:, k] = real_point
        else:
            power[:, k] = named.kvar[:, column]
            point[:, k] = np.where(real_point == ON_ROAD, ON_ROAD, real_point + len(table.buses))
    return Schedule(np.clip(power, controls.low, controls.high), point)


def _with_peak_targets(system: System, days: Cases) -> Cases:
    """Weighted days, each of which pays a whole demand charge for passing its target."""
    horizon = aimed_horizon(system)
    members = []
    for day, span in zip(days.members, spans_of(system), strict=True):
        peaks = [replace(peak, per_kw=peak.per_kw / span.weight) for peak in horizon[span.steps].peaks]
        members.append(replace(day, peaks=tuple(peaks)))
    return replace(days, members=tuple(members))


def _solve_case(system: System, case: Case) -> Solved:
    return solve(linearise(formulate(system, case)), system.spec.storage, settings_of(system))
