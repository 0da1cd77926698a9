"""Chooses the open switches of each day, by replays in OpenDSS."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cosim.errors import SolveError, did_you_mean
from cosim.opendss.survey.feeder import LIVE_PU
from cosim.scenario.timeline import Timeline
from cosim.studies.conclude import Findings
from cosim.studies.grid import Grid, settings_of
from cosim.studies.recording import idle, record
from cosim.studies.study import Study
from cosim.studies.workers import Workers
from cosim_controllers.economics import purchase_per_hour
from cosim_controllers.objective import merit
from cosim_controllers.problem import resting
from cosim_controllers.switching import Ends, Opened, best_switching, opened_by


def check_switches(study: Study) -> tuple[Ends, Opened]:
    """Each switch's two islands, and a radial state as near as may be to the feeder's own."""
    switches, network = study.spec.switches, study.network
    if switches is None:
        return [], frozenset()
    lines = {b.name.removeprefix("line."): b for b in network.branches if b.name.startswith("line.")}
    for name in switches.lines:
        if name not in lines:
            hint = did_you_mean(name.removeprefix("line."), lines)
            raise study.fail(f'switches: no line "{name}" on this feeder.{hint}')
        if switches.lines.count(name) > 1:
            raise study.fail(f'switches: line "{name}" is listed twice.')
    own = [lines[name] for name in switches.lines]
    islands, pairs = DisjointSet([*network.buses, *network.dead_buses]), set()
    for branch in network.branches:
        for bus in (branch.start, branch.end):
            islands.add(bus)
        pair = frozenset([branch.start, branch.end])  # a bank of single-phase elements is no loop
        if branch.closed and branch not in own and pair not in pairs and not islands.merge(*pair):
            raise study.fail(
                f"switches: the feeder cannot be radial, since {branch.name} closes a loop that has no "
                "switchable line. Add one of that loop's lines."
            )
        pairs |= {pair} if branch.closed and branch not in own else set()
    ends = [(islands[branch.start], islands[branch.end]) for branch in own]
    for opened in switches.open or []:
        for name in set(opened) - set(switches.lines):
            raise study.fail(
                f'switches: open: "{name}" is not among the lines.{did_you_mean(name, switches.lines)}'
            )
        wanted = {k for k, name in enumerate(switches.lines) if name in opened}
        found = opened_by(sorted(range(len(own)), key=wanted.__contains__), ends)
        for k in sorted(found ^ wanted):
            fault = "closes a loop" if k in found else "is open and cuts buses off"
            raise study.fail(f'switches: open: the feeder is not radial: line "{switches.lines[k]}" {fault}.')
    return ends, opened_by(sorted(range(len(own)), key=lambda k: not own[k].closed), ends)


def _names(study: Study, opened: Opened) -> tuple[str, ...]:
    return tuple(study.spec.switches.lines[k] for k in sorted(opened)) if study.spec.switches else ()


def _fitness(study: Study, day: Timeline, opened: Opened) -> float:
    """With the storage idle. A state that does not solve, or leaves a phase dead, is infinitely bad."""
    day = day.switched(_names(study, opened))
    if study.spec.switches and study.spec.switches.goal == "losses":
        try:
            trace = record(study, idle, day=day)
        except SolveError:
            return np.inf
        return float(trace.flow("loss_kw").sum()) if trace.voltage[:, 0].min() > LIVE_PU else np.inf
    grid = Grid(study, day)
    reading = grid.replay([], resting(grid.fleet([])))
    if reading is None or reading.values[:, : len(study.band.points)].min() < LIVE_PU:
        return np.inf
    cost = purchase_per_hour(reading.signals[:, 0], day.price, day.export_price).sum()
    return merit(grid.goal, reading.offsets(grid.limits), np.arcsinh(cost))  # a small tie-break, at any scale


def _choose(study: Study, day: Timeline) -> tuple[list[str], int]:
    """The lines to open, and how many states were tried."""
    (ends, start), fitness = check_switches(study), cache(partial(_fitness, study, day))
    return list(
        _names(study, best_switching(ends, start, fitness, settings_of(study)))
    ), fitness.cache_info().misses


def _with_open(study: Study, opened: Sequence[Sequence[str]]) -> Study:
    switches = study.spec.switches
    return study.but(
        switches=switches and switches.model_copy(update={"open": [list(day) for day in opened]})
    )


def switch_options(study: Study, workers: Workers, findings: Findings) -> list[Study]:
    """The study with its switches chosen, and, where the goal is the offset, with them as built.

    They are chosen with the storage idle, so the storage might still do better with them as built.
    """
    switches, spec = study.spec.switches, study.spec
    start = check_switches(study)[1]
    if switches is None or switches.open is not None:
        return [study]
    bare = study.but(storage=[], pv=[plant.model_copy(update={"curtail": False}) for plant in spec.pv])
    days = [study.timeline[t : t + spec.day_steps] for t in range(0, spec.steps, spec.day_steps)]
    found = workers.map(partial(_choose, bare), days, "Choosing switches")
    findings.evaluations += sum(tried for _, tried in found)
    findings.solves += sum(tried * len(day) for (_, tried), day in zip(found, days, strict=True))
    chosen, as_built = [opened for opened, _ in found], [list(_names(study, start))]
    worth_trying = switches.goal == "offset" and spec.storage and chosen != as_built * len(days)
    return [_with_open(study, opened) for opened in [chosen, as_built][: 2 if worth_trying else 1]]
