"""Finishes a plan's sizes in OpenDSS: joins the `Sizer` to the plan's days and to its replays."""

from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from cosim import progress
from cosim.studies.alternatives import Alternatives
from cosim.studies.measures import capital
from cosim.studies.solving import Solved
from cosim_controllers.problem import Course
from cosim_controllers.siting import SCANNED_BUSES, Score, Siting
from cosim_controllers.sizing import Design, Sizer

RIVAL_BUSES = 2  # tried in OpenDSS for each unit
OUT_OF_TRIALS = "The sizing stopped at its limit of trials. A slightly cheaper plan may hold the band too."


def size_to_edge(found: Alternatives) -> list[str]:
    """Adds the cheapest plans that hold to `found`. Returns notes."""
    sitings = found.sitings
    trials = _Trials(found, {sitings.design(siting): days for siting, days in found.replays.items()})
    lowest, highest = sitings.size_ranges()
    sizer = Sizer(
        lowest,
        highest,
        found.planner.tolerance,
        capital=lambda design: capital(sitings.study.spec, sitings.units(sitings.siting(design))),
        evaluate=trials.evaluate,
        other_sites=trials.other_sites,
        scores={sitings.design(siting): found.score(siting) for siting in found.ranked()},
        on_progress=lambda done, total: progress.report("Sizing in OpenDSS", done, total),
    )
    return [] if sizer.search() else [OUT_OF_TRIALS]


@dataclass
class _Trials:
    found: Alternatives
    tried: dict[Design, list[Solved]]
    # The plan that was added to `found` for each choice of buses.
    listed: dict[tuple[int, ...], Siting] = field(default_factory=dict)

    def evaluate(self, design: Design) -> Score:
        found = self.found
        siting = found.sitings.siting(design)
        days = found.tally.take(
            found.sitings.replayed(siting, thorough=True, warm=self._nearest_schedules(design))
        )
        if days is None:
            return Score(np.inf, np.inf)
        self.tried[design] = days
        score = found.score(siting, days)
        if found.planner.key(score) < found.planner.key(found.score(found.ranked()[0])):
            # The tables get the best size at these buses, and not every step towards it.
            if design.sites in self.listed:
                del found.replays[self.listed[design.sites]]
            self.listed[design.sites] = siting
            found.replays[siting] = days
        return score

    def _nearest_schedules(self, design: Design) -> list[Course]:
        """Each day's schedule of the nearest sizes that held at the same buses."""
        found = self.found
        held = [
            other
            for other, days in self.tried.items()
            if other.sites == design.sites
            and found.score(found.sitings.siting(other), days).offset <= found.planner.tolerance
        ]
        if not held:
            return []
        nearest = min(held, key=lambda other: np.abs(np.log(np.divide(other.sizes, design.sizes))).sum())
        return [day.course for day in self.tried[nearest]]

    def other_sites(self, design: Design) -> list[tuple[int, ...]]:
        """For each unit, the other buses where the model finds the least offset."""
        by_unit = (self._moving(unit, design) for unit in range(len(design.sites)))
        return list(chain.from_iterable(by_unit))

    def _moving(self, unit: int, design: Design) -> list[tuple[int, ...]]:
        found = self.found
        sitings = found.sitings
        rivals = []
        for met in found.planner.runners_up(sitings.siting(design), unit, SCANNED_BUSES):
            sites = (*design.sites[:unit], int(met[3 * unit]), *design.sites[unit + 1 :])
            rivals.append(sitings.siting(Design(sites, design.sizes)))
        rivals = list(filter(sitings.allowed, rivals))
        scores = dict(
            zip(rivals, map(found.tally.take, found.workers.threads(sitings.quick, rivals)), strict=True)
        )
        return [sitings.design(rival).sites for rival in sorted(rivals, key=scores.__getitem__)[:RIVAL_BUSES]]
