"""The end of a robust plan: its schedule on all the drawn days, and larger units while it holds on too few."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.optimisation.planning.search import Planned
from cosim.optimisation.robust.schedule import RobustDispatch, robust_dispatch
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.planning.choices import Siting
from cosim_controllers.planning.sizing import moved

GROWTH_STEPS = (0.04, 0.08, 0.16, 0.32)  # in the logarithm of each size that is free, one after another
GROWN = "The cheapest plan that held on the planning days held on too few other days, so its units were made larger."


def finish_robust_plan(
    planned: Planned, variants: Sequence[System], workers: Workers
) -> tuple[Planned, RobustDispatch]:
    """`planned`, perhaps with a larger winner, and that winner's dispatch in the best of the system's `variants`."""
    alternatives = planned.alternatives
    sitings = alternatives.sitings

    def dispatch(siting: Siting) -> RobustDispatch:
        systems = [variant.but(storage=sitings.units(siting)) for variant in variants]
        today = alternatives.replays[siting][0]
        return robust_dispatch(systems, workers, today.table)

    siting = planned.winner
    first = dispatch(siting)
    if not (first.is_short and sitings.space.free_sizes):
        return planned, first
    lowest, highest = sitings.size_ranges()
    for step in GROWTH_STEPS:
        design = sitings.design(siting)
        larger = moved(design, np.where(highest > lowest, step, 0.0), lowest, highest)
        if larger == design:
            break
        siting = sitings.siting(larger)
        alternatives.replay([siting], thorough=True)
        if siting not in alternatives.replays:
            break
        if not (dispatched := dispatch(siting)).is_short:
            return replace(planned, winner=siting, notes=[*planned.notes, GROWN]), dispatched
    return planned, first
