"""What the exact method can prove about a plan: a lower bound on the offset over every siting."""

import time
from dataclasses import replace

from cosim import progress
from cosim.errors import SolveError
from cosim.optimisation.bounds import Bound, beyond_the_model, model_assumptions, withheld
from cosim.optimisation.dispatch import Solved, solve
from cosim.optimisation.planning.sitings import Sitings
from cosim.simulation.system import System
from cosim_controllers.dispatch.exact import OFFSET_GAP
from cosim_controllers.planning.choices import Siting
from cosim_controllers.planning.siting import MAX_ENUMERATED, Planner

SIZE_ASSUMPTION = "A unit at the top of its size ranges can do all that a smaller one can."


def enumeration_note(planner: Planner) -> str:
    """How the buses were chosen under the exact method."""
    if planner.enumerates:
        count = len(planner.at_largest())
        return f"All {count:,} choices of buses were tried at the largest sizes; local search set the sizes."
    return (
        f"There are more than {MAX_ENUMERATED:,} choices of buses, too many to enumerate, so the swarm "
        "chose and the bound over sitings is 0. Narrow the candidates to get one."
    )


def plan_bound(sitings: Sitings, planner: Planner, offset: float, has_every_unit: bool) -> Bound:
    """The least offset of any plan, or why that is withheld. `offset` is the chosen plan's, as it is ranked."""
    system = sitings.system
    reasons = []
    if system.is_rolling or system.spec.uncertainty:
        reasons.append("The plan was made on picked or random days, which are not the days reported.")
    elif offset == 0:
        return Bound("plan", 0.0, closed=True)
    if len(sitings.cases.distinct_years) > 1:
        reasons.append("The plan was made on a later year's days too, which are not the days reported.")
    if not has_every_unit:
        reasons.append("Some units were left unbought, and plans with them may have less offset.")
    reasons += [*beyond_the_model(system), *_larger_may_be_worse(system)]
    if not planner.enumerates:
        reasons.append("Not every choice of buses was tried.")
    if reasons:
        return withheld("plan", reasons)
    return _least_over(sitings, planner.at_largest(), offset)


def _larger_may_be_worse(system: System) -> list[str]:
    return [
        f'"{unit.name}" has self-discharge, which a larger unit must draw more power to make up for, '
        "so its largest size does not bound the smaller ones."
        for unit in system.spec.storage
        if unit.self_discharge and (unit.kw_range or unit.hours_range)
    ]


def _least_over(sitings: Sitings, every: list[Siting], offset: float) -> Bound:
    deadline = time.monotonic() + sitings.settings.time_limit
    values: list[float] = []
    solved = []
    for siting in progress.track("Bounding every siting", every):
        if time.monotonic() > deadline:
            reason = (
                f"Only {len(values):,} of {len(every):,} choices of buses were bounded in the time limit."
            )
            return withheld("plan", [reason])
        try:
            days = _solve_days(sitings, siting, offset, deadline)
        except SolveError:
            return withheld("plan", ["OpenDSS did not converge on one choice of buses at the largest sizes."])
        bounds = [day.bound for day in days if day.bound]
        if doubts := [bound.doubt for bound in bounds if bound.doubt]:
            return withheld("plan", doubts)
        values.append(sitings.cases.mean([bound.offset for bound in bounds]))
        solved += days
    least = min(values)
    # One gap is the bounding's own, and one that of the chosen plan's dispatch.
    closed = offset - least <= 2 * OFFSET_GAP.at(offset)
    return Bound("plan", least, closed, (*model_assumptions(solved), SIZE_ASSUMPTION))


def _solve_days(sitings: Sitings, siting: Siting, offset: float, deadline: float) -> list[Solved]:
    """Bound each day of one siting, no further than it takes to show that it cannot beat `offset`."""
    units = sitings.units(siting)
    days = []
    for day, weight, start in zip(
        sitings.days, sitings.cases.weights, sitings.on_surrogate(siting), strict=True
    ):
        settings = replace(sitings.settings, polish_rounds=0, time_limit=deadline - time.monotonic())
        days.append(solve(day, units, settings, [start.schedule], enough=offset / weight))
    return days
