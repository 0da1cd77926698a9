"""The sizes of least cost where the band's edge need not set them: a pattern search in their logarithms, in OpenDSS."""

from collections.abc import Iterator

import numpy as np

from cosim import progress
from cosim.optimisation.planning.alternatives import Alternatives
from cosim.optimisation.planning.shared_peaks import SharedPeaks, shares_peaks
from cosim_controllers.arrays import Floats
from cosim_controllers.planning.choices import Siting
from cosim_controllers.planning.sizing import ENERGY, POWER, TRIALS, WHOLE, moved

STEPS = (0.32, 0.16, 0.08, 0.04, 0.02)  # in the logarithm of a size
LABEL = "Finding the sizes that pay best"


class BestSize:
    """Among the plans of `alternatives` whose offset is at most `allowed`."""

    def __init__(self, alternatives: Alternatives, allowed: float) -> None:
        self._alternatives = alternatives
        self._sitings = sitings = alternatives.sitings
        self._allowed = allowed
        self._peaks = SharedPeaks(sitings) if shares_peaks(sitings) and sitings.space.sites else None
        self._days = dict(alternatives.replays)
        self._costs: dict[Siting, float] = {}
        self._budget = TRIALS * (1 + len(sitings.space.free_sizes))

    def cost(self, siting: Siting) -> float:
        """The weighted yearly cost of a replayed plan, with its outages restored and every day's demand charges."""
        days = self._days.get(siting) or self._alternatives.replays[siting]
        self._sitings.restore(siting, days, self._alternatives.workers)
        cost = self._sitings.score(siting, days).cost
        return cost + self._peaks.overstated(siting, days) if self._peaks else cost

    def search(self, start: Siting) -> Siting:
        """The cheapest plan at the buses of `start`. It is added to the alternatives."""
        best = start
        self._costs[start] = self.cost(start)
        for step in STEPS:
            before = None
            while best != before:
                before = best
                for direction in self._directions():
                    best = self._along(best, step * direction)
        progress.report(LABEL, 1, 1)
        self._alternatives.add(best, self._days[best])
        return best

    def _directions(self) -> Iterator[Floats]:
        lowest, highest = self._sitings.size_ranges()
        for unit, is_free in enumerate(highest > lowest):
            for way in (WHOLE, ENERGY, POWER):
                if is_free[np.flatnonzero(way)].all():
                    direction = np.zeros(lowest.shape)
                    direction[unit] = way
                    yield -direction
                    yield direction

    def _along(self, best: Siting, steps: Floats) -> Siting:
        """Goes on, by ever longer steps, while the cost falls."""
        sitings = self._sitings
        while True:
            design = sitings.design(best)
            other = moved(design, steps, *sitings.size_ranges())
            if other == design:
                return best
            rival = sitings.siting(other)
            if self._tried(rival, near=best) >= self._costs[best]:
                return best
            best = rival
            steps = 2 * steps

    def _tried(self, siting: Siting, near: Siting) -> float:
        """Its cost. Infinite if it has too much offset, cannot be solved, or the trials have run out."""
        if siting not in self._costs and len(self._costs) <= self._budget:
            progress.report(LABEL, len(self._costs) - 1, self._budget)
            self._costs[siting] = np.inf
            warm = [day.schedule for day in self._days[near]]
            days = self._sitings.replayed(siting, thorough=True, warm=warm)
            if days and self._sitings.score(siting, days).offset <= self._allowed:
                self._days[siting] = days
                self._costs[siting] = self.cost(siting)
        return self._costs.get(siting, np.inf)
