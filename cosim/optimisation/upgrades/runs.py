"""Runs a choice of works in OpenDSS: through all the steps of some periods, or at a few of them.

Each function is a task that carries all that it needs, and gives None where OpenDSS does not converge.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.opendss.upgrades.workbench import Workbench, workbench
from cosim.optimisation.formulation import LIMIT_SCALE
from cosim.optimisation.upgrades.periods import DayInYear
from cosim.simulation.system import System
from cosim.simulation.upgrading import upgraded
from cosim.upgrades.work import Work
from cosim_controllers import effort
from cosim_controllers.arrays import Floats

Choice = tuple[Work, ...]

# A row of readings has these for one step. The last three are the most by which a limit is passed, and are
# negative if none is: in pu, in pu, and in shares of a rating or of the limit on export.
OFFSET, IMPORT_KW, HELD_BACK_KW, BELOW_BAND, ABOVE_BAND, OVER_LIMIT = range(6)


class Run(NamedTuple):
    """What a choice gave in all the steps of some periods."""

    readings: Floats  # a row a step
    overloads: list[dict[str, float]]  # for each period: the highest loading of each branch that passes 1


class Probe(NamedTuple):
    """A step to be solved out of turn."""

    step: int
    state: tuple[str, ...]  # the taps and the like from which it starts


class Screening(NamedTuple):
    """Some choices that have all their works but one in common, at some steps of one period."""

    period: DayInYear
    probes: Sequence[Probe]
    common: Choice
    extras: Sequence[Work | None]  # None for the common works alone


class Snapshot(NamedTuple):
    """The feeder in one step."""

    voltage_pu: Floats
    loss_kw: dict[str, float]  # by element


def run_through(periods: Sequence[DayInYear], works: Choice) -> Run:
    """With the works built into the feeder as it was surveyed. Raises `SolveError` where a step fails."""
    effort.count(effort.EVALUATIONS)
    rows = []
    overloads: list[dict[str, float]] = []
    for period in periods:
        overloads.append({})
        with _opened(period, works) as bench:
            for _ in range(len(period.case)):
                bench.advance()
                rows.append(_read(bench, period.system, overloads[-1]))
    return Run(np.array(rows), overloads)


def tried(periods: Sequence[DayInYear], works: Choice) -> Run | None:
    """As `run_through`."""
    try:
        return run_through(periods, works)
    except SolveError:
        return None


def replayed(periods: Sequence[DayInYear], works: Choice) -> Run | None:
    """On the feeder surveyed again with the works: the very solves that a result of this choice has."""
    built = upgraded(periods[0].system, works)
    changes = [change for work in works for change in work.plant_changes]
    surveyed = [
        DayInYear(replace(system.with_plant_changes(changes), network=built.network, band=built.band), case)
        for system, case in periods
    ]
    return tried(surveyed, ())


def probes_of(period: DayInYear, works: Choice, steps: Sequence[int]) -> list[Probe]:
    """`steps`, in rising order, with the state in which `works` reach each. They are known to solve."""
    probes = []
    with _opened(period, works) as bench:
        for step in steps:
            while bench.step < step and bench.has_state:
                bench.advance()
            probes.append(Probe(step, bench.feeder_state()))
    return probes


def screened(task: Screening) -> list[Floats | None]:
    """For each of its extras, a row of readings for each of its probes."""
    found: list[Floats | None] = []
    waiting = deque(task.extras)
    while waiting:
        with _opened(task.period, task.common) as bench:
            found += _while_it_lasts(bench, task, waiting)
    return found


def snapshots(period: DayInYear, works: Choice, probes: Sequence[Probe]) -> list[Snapshot] | None:
    """One for each of `probes`."""
    found = []
    with _opened(period, works) as bench:
        for probe in probes:
            try:
                bench.solve_from(*probe)
            except SolveError:
                return None
            found.append(Snapshot(bench.voltage_pu(), bench.loss_kw_by_element()))
    return found


def _while_it_lasts(
    bench: Workbench, task: Screening, waiting: deque[Work | None]
) -> Iterator[Floats | None]:
    """Takes extras from `waiting` until one fails or cannot be taken back."""
    while waiting:
        effort.count(effort.EVALUATIONS)
        if extra := waiting.popleft():
            bench.try_out(extra.commands)
        rows = []
        for probe in task.probes:
            try:
                bench.solve_from(*probe)
            except SolveError:
                yield None
                return
            rows.append(_read(bench, task.period.system, {}))
        yield np.array(rows)
        if not bench.take_back():
            return


def _opened(period: DayInYear, works: Choice) -> AbstractContextManager[Workbench]:
    system = period.system
    if changes := [change for work in works for change in work.plant_changes]:
        system = system.with_plant_changes(changes)
    return workbench(system.circuit(period.case), [command for work in works for command in work.commands])


def _read(bench: Workbench, system: System, overloads: dict[str, float]) -> list[float]:
    """The row of readings of the step just solved. Raises the entries of `overloads` to its loadings."""
    band = system.band
    limits = system.spec.limits
    voltage_pu = bench.voltage_pu()
    monitored = voltage_pu[band.points]
    below = float((band.low - monitored).max())
    above = float((monitored - band.high).max())
    offset = float(band.offsets(voltage_pu)) if max(below, above) > 0 else 0.0
    import_kw = bench.import_kw()
    excesses = []
    if limits.overloads:
        branches, loading = bench.loading_by_branch()
        excesses.append(loading - 1)
        for k in np.flatnonzero(loading > 1).tolist():
            overloads[branches[k]] = max(overloads.get(branches[k], 0.0), loading.item(k))
    if limits.export_kw is not None:
        size_kw = max(limits.export_kw, sum(plant.kw for plant in system.spec.pv), 1.0)
        excesses.append(np.array([(-import_kw - limits.export_kw) / size_kw]))
    over = -1.0
    for excess in excesses:
        offset += system.spec.step_hours * float(np.sum((LIMIT_SCALE * np.maximum(excess, 0)) ** 2))
        over = max(over, float(excess.max(initial=-1.0)))
    return [offset, import_kw, bench.held_back_kw(), below, above, over]
