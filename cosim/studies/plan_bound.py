"""What the exact method can prove about a plan: a lower bound on the offset over every siting."""

import time
from dataclasses import replace

import numpy as np

from cosim import progress
from cosim.errors import SolveError
from cosim.studies.bounds import Bound, beyond_the_model, model_assumptions, withheld
from cosim.studies.conclude import Findings
from cosim.studies.sitings import Sitings
from cosim.studies.solving import Solved, solve
from cosim.studies.study import Study
from cosim_controllers.evaluations import counting
from cosim_controllers.exact import OFFSET_GAP, RELATIVE_GAP
from cosim_controllers.siting import MAX_ENUMERATED, Planner, Siting

SIZE_ASSUMPTION = "A unit at the top of its size ranges can do all that a smaller one can."


def bound_sitings(sitings: Sitings, planner: Planner, offset: float, findings: Findings) -> None:
    """`offset` is the chosen plan's, with any penalty for passing limits."""
    every = list(planner.at_largest()) if planner.enumerated else []
    if every:
        findings.notes.append(
            f"All {len(every):,} choices of buses were tried at the largest sizes; local search set the sizes."
        )
    else:
        findings.notes.append(
            f"There are more than {MAX_ENUMERATED:,} choices of buses, too many to enumerate, so the swarm "
            "chose and the bound over sitings is 0. Narrow the candidates to get one."
        )
    reasons = [*_other_days(sitings.study)]
    if offset == 0 and not reasons:
        findings.bound = Bound("plan", 0.0, closed=True)
        return
    reasons += [*beyond_the_model(sitings.study), *_larger_may_be_worse(sitings.study)]
    if not every:
        reasons.append("Not every choice of buses was tried.")
    if reasons:
        findings.bound = withheld("plan", reasons)
        return
    solves_before = sum(grid.solves for grid in sitings.grids)
    with counting() as tally:
        findings.bound = _least_over(sitings, every, offset)
    findings.evaluations += tally.evaluations
    findings.solves += sum(grid.solves for grid in sitings.grids) - solves_before


def _other_days(study: Study) -> list[str]:
    if study.is_rolling or study.spec.uncertainty:
        return ["The plan was made on picked or random days, which are not the days reported."]
    return []


def _larger_may_be_worse(study: Study) -> list[str]:
    return [
        f'"{unit.name}" has self-discharge, which a larger unit must draw more power to make up for, '
        "so its largest size does not bound the smaller ones."
        for unit in study.spec.storage
        if unit.self_discharge and (unit.kw_range or unit.hours_range)
    ]


def _least_over(sitings: Sitings, every: list[Siting], offset: float) -> Bound:
    deadline = time.monotonic() + sitings.settings.time_limit
    bounds: list[float] = []
    solved = []
    for siting in progress.track("Bounding every siting", every):
        if time.monotonic() > deadline:
            reason = (
                f"Only {len(bounds):,} of {len(every):,} choices of buses were bounded in the time limit."
            )
            return withheld("plan", [reason])
        try:
            days = _solve_days(sitings, siting, offset, deadline)
        except SolveError:
            return withheld("plan", ["OpenDSS did not converge on one choice of buses at the largest sizes."])
        proofs = [day.proof for day in days if day.proof]
        if doubts := [proof.doubt for proof in proofs if proof.doubt]:
            return withheld("plan", doubts)
        bounds.append(float(np.dot(sitings.shares, [proof.offset for proof in proofs])))
        solved += days
    least = min(bounds)
    # One gap is the bounding's own, and one that of the chosen plan's dispatch.
    closed = offset - least <= 2 * (RELATIVE_GAP * offset + OFFSET_GAP)
    return Bound("plan", least, closed, (*model_assumptions(solved), SIZE_ASSUMPTION))


def _solve_days(sitings: Sitings, siting: Siting, offset: float, deadline: float) -> list[Solved]:
    """Bound each day of one siting, no further than it takes to show that it cannot beat `offset`."""
    units = sitings.units(siting)
    days = []
    for grid, share, start in zip(sitings.grids, sitings.shares, sitings.on_model(units), strict=True):
        settings = replace(sitings.settings, effort=0, time_limit=deadline - time.monotonic())
        days.append(solve(grid, units, settings, [start.course], enough=offset / share))
    return days
