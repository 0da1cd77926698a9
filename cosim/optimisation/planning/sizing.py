"""Finishes a plan's sizes in OpenDSS: joins the `Sizer` to the plan's days and to its replays."""

import numpy as np

from cosim import progress
from cosim.optimisation.planning.alternatives import Alternatives
from cosim_controllers.controls import Schedule
from cosim_controllers.planning.choices import Score, Siting
from cosim_controllers.planning.siting import FAILED, SCANNED_BUSES
from cosim_controllers.planning.sizing import Design, Sizer

RIVAL_BUSES = 2  # tried in OpenDSS for each unit
OUT_OF_TRIALS = "The sizing stopped at its limit of trials. A slightly cheaper plan may hold the band too."


def size_to_edge(alternatives: Alternatives) -> list[str]:
    """Adds the cheapest plans that hold to `alternatives`. Returns notes."""
    sitings = alternatives.sitings
    trials = _SizingTrials(alternatives)
    lowest, highest = sitings.size_ranges()
    sizer = Sizer(
        lowest,
        highest,
        sitings.tolerance,
        capital=sitings.capital,
        evaluate=trials.evaluate,
        other_sites=trials.other_sites,
        scores={sitings.design(siting): alternatives.score(siting) for siting in alternatives.ranked()},
        on_progress=lambda done, total: progress.report("Sizing in OpenDSS", done, total),
    )
    return [] if sizer.search() else [OUT_OF_TRIALS]


class _SizingTrials:
    def __init__(self, alternatives: Alternatives) -> None:
        self._alternatives = alternatives
        self._sitings = sitings = alternatives.sitings
        self._held = {
            sitings.design(siting): days
            for siting, days in alternatives.replays.items()
            if alternatives.score(siting).offset <= sitings.tolerance
        }
        # The tables get the best size at each choice of buses, and not every step towards it.
        self._listed: dict[tuple[int, ...], Siting] = {}

    def evaluate(self, design: Design) -> Score:
        alternatives = self._alternatives
        siting = self._sitings.siting(design)
        days = self._sitings.replayed(siting, thorough=True, warm=self._nearest_schedules(design))
        if days is None:
            return FAILED
        score = self._sitings.score(siting, days)
        if score.offset <= self._sitings.tolerance:
            self._held[design] = days
        if alternatives.planner.rank(score) < alternatives.rank(alternatives.ranked()[0]):
            alternatives.add(siting, days, in_place_of=self._listed.get(design.sites))
            self._listed[design.sites] = siting
        return score

    def other_sites(self, design: Design) -> list[tuple[int, ...]]:
        """For each unit, the other buses where the surrogate finds the least offset."""
        return [sites for unit in range(len(design.sites)) for sites in self._moving(unit, design)]

    def _nearest_schedules(self, design: Design) -> list[Schedule]:
        """Each day's schedule of the nearest sizes that held at the same buses."""
        held = [other for other in self._held if other.sites == design.sites]
        if not held:
            return []
        nearest = min(held, key=lambda other: np.abs(np.log(np.divide(other.sizes, design.sizes))).sum())
        return [day.schedule for day in self._held[nearest]]

    def _moving(self, unit: int, design: Design) -> list[tuple[int, ...]]:
        sitings = self._sitings
        rivals = []
        for met in self._alternatives.planner.runners_up(sitings.siting(design), unit, SCANNED_BUSES):
            sites = list(design.sites)
            sites[unit] = sitings.space.sites_of(met)[unit]
            rivals.append(sitings.siting(Design(tuple(sites), design.sizes)))
        rivals = list(filter(sitings.is_allowed, rivals))
        scores = dict(zip(rivals, self._alternatives.workers.threads(sitings.quick, rivals), strict=True))
        return [
            sitings.space.sites_of(rival) for rival in sorted(rivals, key=scores.__getitem__)[:RIVAL_BUSES]
        ]
