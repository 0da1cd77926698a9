"""Runs the lower layer on one stretch of time."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.errors import SolveError
from cosim.io.tables.schedule import Schedule
from cosim.scenario.schema import Storage
from cosim.studies.grid import Grid
from cosim_controllers.arrays import Floats
from cosim_controllers.dispatch import Dispatcher, Replayed, Settings
from cosim_controllers.exact import Proof, prove
from cosim_controllers.problem import Course


@dataclass(frozen=True)
class Solved:
    """One stretch's schedule, with its figures from OpenDSS and the effort that it took."""

    schedule: Schedule
    course: Course
    offset: float  # what is ranked: the voltage offset, and any excess over a limit
    voltage_offset: float
    cost: float
    import_kw: Floats
    km: float
    cost_scale: float
    evaluations: int
    solves: int
    model_error: float
    swarm_offset: float | None
    proof: Proof | None
    limit_penalty: float  # the part of `offset` that is for passing limits
    largest_model_error: float  # over every schedule that the search replayed


def solve(
    grid: Grid,
    units: Sequence[Storage],
    settings: Settings,
    warm: Sequence[Course] = (),
    rest: Course | None = None,
    enough: float = np.inf,
) -> Solved:
    """Without `warm` the swarm starts the search. `rest` is a route to fall back on, if home will not do."""
    search = grid.dispatcher(units, settings)
    if rest is not None:
        search.fleet = search.fleet._replace(rest=rest.row)
    searched = search.run(*warm)
    proof = (
        prove(search, time.monotonic() + settings.time_limit, enough)
        if settings.optimizer == "exact"
        else None
    )
    best = _answer(search)
    own = search.swarms_own if settings.polish else searched
    swarm_offset = grid.voltage_offset(own.reading) if own else None
    return Solved(
        grid.schedule(best.course),
        best.course,
        best.offset,
        grid.voltage_offset(best.reading),
        best.cost,
        best.reading.signals[:, 0],
        best.km,
        grid.goal.cost_scale,
        search.evaluations,
        search.replays * len(grid.timeline),
        best.model_error,
        swarm_offset,
        proof,
        best.reading.limit_penalty(search.model.limits),
        search.largest_model_error,
    )


def _answer(search: Dispatcher) -> Replayed:
    if search.best is None:
        raise SolveError(
            "OpenDSS converged on none of the schedules tried. Try smaller units or other buses."
        )
    return search.best
