"""What the exact method can prove about a plan: a lower bound on the offset over every siting."""

import time
from dataclasses import replace

import numpy as np

from cosim.studies import progress
from cosim.studies.conclude import Findings
from cosim.studies.sitings import Sitings
from cosim.studies.solving import solve
from cosim_controllers.exact import OFFSET_GAP, RELATIVE_GAP
from cosim_controllers.siting import MAX_ENUMERATED, Planner

MEANING = (
    "No siting has a lower offset on the response model, corrected for that siting by a replay in OpenDSS."
)


def bound_sitings(sitings: Sitings, planner: Planner, offset: float, findings: Findings) -> None:
    """`offset` is the chosen plan's."""
    bound, note = _bound(sitings, planner, offset)
    proven = offset - bound <= 2 * (RELATIVE_GAP * offset + OFFSET_GAP)
    findings.search |= {
        "lower_bound": bound,
        "gap": offset - bound,
        "proven": proven,
        "bound_meaning": MEANING,
    }
    findings.notes.append(note)


def _bound(sitings: Sitings, planner: Planner, offset: float) -> tuple[float, str]:
    """A larger unit can do all that a smaller one can, so the largest sizes bound the rest."""
    if not planner.enumerated:
        return 0.0, (
            f"There are more than {MAX_ENUMERATED:,} choices of buses, too many to enumerate, so the swarm "
            "chose and the bound over sitings is 0. Narrow the candidates to get one."
        )
    every = list(planner.at_largest())
    note = f"All {len(every):,} choices of buses were tried at the largest sizes; local search set the sizes."
    if offset == 0:
        return 0.0, note
    if sitings.study.is_rolling or sitings.study.spec.uncertainty:
        return 0.0, f"{note} A plan on picked or random days has no bound above 0."
    deadline, least = time.monotonic() + sitings.settings.time_limit, offset
    for done, siting in enumerate(progress.track("Bounding every siting", every)):
        if time.monotonic() > deadline:
            return (
                0.0,
                f"{note} Only {done:,} were bounded within the time limit, so the bound over all is 0.",
            )
        units = sitings.units(siting)
        settings = replace(sitings.settings, effort=0, time_limit=deadline - time.monotonic())
        proofs = [
            solve(grid, units, settings, [start.course], enough=offset / share).proof
            for grid, share, start in zip(sitings.grids, sitings.shares, sitings.on_model(units), strict=True)
        ]
        least = min(least, float(np.dot(sitings.shares, [proof.offset if proof else 0 for proof in proofs])))
    return least, note
