"""Leads a search to the plans that pay through outages, and restores its leaders' outages in OpenDSS.

Blocks are picked up whole, so a unit may pay only in a narrow range of sizes, which a swarm would miss. The search
therefore starts from the best of a fine grid, by the estimate alone.

The estimate knows no voltage, rating or unbalance. A leader that falls short of it in OpenDSS is tried with more
power, and other buses are then tried in its place.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product
from math import ceil, log

import numpy as np

from cosim import progress
from cosim.optimisation.planning.alternatives import Alternatives
from cosim.optimisation.planning.sitings import Sitings
from cosim_controllers.planning.choices import LEVELS, Siting
from cosim_controllers.planning.siting import NEARLY_HELD
from cosim_controllers.planning.sizing import POWER, moved

LABEL = "Restoring the leaders' outages"
MOST_LEADERS = 8  # of the plans that are replayed already
MOST_OTHER_SITES = 8
FALLS_SHORT = 0.9  # of its estimate: a plan that avoids less
MORE_POWER = (0.1, 0.4, 1.1)  # steps in the logarithm of the kW; the last is enough for all load on one phase
ESTIMATE_MAY_MISS = 0.25  # of itself: the lost load that a restoration may avoid beyond it
HOPEFULS = 200  # the sitings that are ranked again with that allowance
# Between one size of a grid and the next: its kW, and its hours.
COARSE_RATIOS = (2.0, 4.0)
FINE_RATIOS = (1.06, 1.4)


def paying_sitings(sitings: Sitings) -> list[Siting]:
    """Starts for a search: each former in turn, where the lost load that it avoids most exceeds its standing cost."""
    outages = sitings.outages
    if not outages:
        return []

    @cache
    def value_and_cost(siting: Siting) -> tuple[float, float]:
        return outages.weight * outages.estimated(sitings.units(siting)), sitings.units_cost(siting)

    def gain(siting: Siting, allowance: float = 0.0) -> float:
        value, cost = value_and_cost(siting)
        return (1 + allowance) * value - cost

    def repaid(siting: Siting, base: Siting) -> float:
        """The share of what it adds to the cost of `base`, with the smallest unit's cost so that it is never 0."""
        value, cost = np.subtract(value_and_cost(siting), value_and_cost(base))
        return float(value / max(cost + sitings.units_cost(smallest), np.finfo(float).eps))

    space = sitings.space
    best: Siting = (0,) * len(space.choices)
    smallest = best
    starts = []
    for number, unit in enumerate(sitings.system.spec.storage):
        if not unit.grid_forming:
            continue
        site = space.sites[number]
        sites = outages.distinct_sites(sitings.system.candidates(unit), unit.mobile)
        coarse = _grid(sitings, best, number, sites, COARSE_RATIOS)
        base = best
        leading = {max(coarse, key=gain)[site], max(coarse, key=lambda siting: repaid(siting, base))[site]}
        fine = _grid(sitings, best, number, sorted(leading), FINE_RATIOS)
        best = max(fine, key=gain)
        starts += [best, max(fine, key=lambda siting: gain(siting, ESTIMATE_MAY_MISS))]
    return starts


def _grid(
    sitings: Sitings, base: Siting, number: int, sites: Sequence[float], ratios: tuple[float, float]
) -> list[Siting]:
    """`base` with the unit of this `number` at each of `sites`, and at sizes that rise by `ratios`."""
    space = sitings.space
    lowest, highest = (sizes[number] for sizes in sitings.size_ranges())
    levels = []
    for low, high, ratio in zip(lowest, highest, ratios, strict=True):
        sizes = np.geomspace(low, high, ceil(log(high / low) / log(ratio)) + 1)
        levels.append(sorted({round(LEVELS * (size - low) / (high - low or 1)) for size in sizes.tolist()}))
    places = [k for k, choice in enumerate(space.choices) if choice.device == number]
    return [space.changed(base, dict(zip(places, each, strict=True))) for each in product(sites, *levels)]


def restored_leader(alternatives: Alternatives, allowed: float) -> Siting:
    """The cheapest plan, by its restorations, of those with at most the offset `allowed`. There must be one."""
    leaders = _Leaders(alternatives, allowed)
    for number in range(MOST_LEADERS):
        progress.report(LABEL, number, MOST_LEADERS)
        leader = min(leaders.within(), key=leaders.cost)
        if leader in leaders.restored:
            break
        leaders.judge(leader)
    if hopeful := most_hopeful(alternatives, allowed):
        siting, cost = hopeful
        if cost < leaders.cost(leaders.best()) and siting not in leaders.restored:
            leaders.judge(siting)
    if leaders.has_fallen_short:
        leaders.try_other_sites()
    progress.report(LABEL, 1, 1)
    return leaders.best()


def most_hopeful(alternatives: Alternatives, allowed: float) -> tuple[Siting, float] | None:
    """The siting that would lead if the estimate were too low, and its cost then. It may be far larger."""
    sitings = alternatives.sitings
    outages = sitings.outages
    costs = list(_modelled_costs(alternatives, allowed).items())
    if not (outages and costs):
        return None
    hoped = [
        (siting, cost - ESTIMATE_MAY_MISS * outages.weight * outages.estimated(sitings.units(siting)))
        for siting, cost in costs[:HOPEFULS]
    ]
    return min(hoped, key=lambda each: each[1])


def _modelled_costs(alternatives: Alternatives, allowed: float) -> dict[Siting, float]:
    """Of the sitings met whose offset on the surrogate is allowed, the cheapest first."""
    scores = {siting: score for own in alternatives.planner.scores.values() for siting, score in own.items()}
    within = [siting for siting, score in scores.items() if score.offset <= allowed + NEARLY_HELD]
    return {siting: scores[siting].cost for siting in sorted(within, key=lambda each: scores[each].cost)}


class _Leaders:
    def __init__(self, alternatives: Alternatives, allowed: float) -> None:
        self.restored: list[Siting] = []
        self.has_fallen_short = False
        self._alternatives = alternatives
        self._sitings = alternatives.sitings
        self._allowed = allowed

    def cost(self, siting: Siting) -> float:
        return self._alternatives.score(siting).cost

    def within(self) -> list[Siting]:
        return [siting for siting in self._alternatives.replays if self._is_within(siting)]

    def best(self) -> Siting:
        return min(self.restored, key=self.cost)

    def judge(self, siting: Siting) -> None:
        """Restore its outages. If it falls short, so too with more power and no less energy, until one does not."""
        sitings = self._sitings
        if not self._replayed(siting):
            return
        hoped = FALLS_SHORT * sitings.avoided(siting, self._alternatives.replays[siting])
        if self._restore(siting) >= hoped:
            return
        self.has_fallen_short = True
        lowest, highest = sitings.size_ranges()
        design = sitings.design(siting)
        for step in MORE_POWER:
            steps = step * np.array([POWER] * len(lowest))
            steps[:, 1] = -np.minimum(step, np.log(highest[:, 0] / np.array(design.sizes)[:, 0]))
            stronger = sitings.siting(moved(design, steps, lowest, highest))
            if (
                stronger not in self.restored
                and self._replayed(stronger)
                and self._restore(stronger) >= hoped
            ):
                return

    def try_other_sites(self) -> None:
        """Those that might still win. In turn the most promising, and the farthest from any that has been tried."""
        space = self._sitings.space
        costs = _modelled_costs(self._alternatives, self._allowed)
        for number in range(MOST_OTHER_SITES):
            tried = np.array([space.sites_of(siting) for siting in self.restored])
            to_beat = self.cost(self.best())
            distances = {
                siting: np.abs(tried - space.sites_of(siting)).sum(axis=1).min()
                for siting, cost in costs.items()
                if cost < to_beat
            }
            others = [siting for siting, distance in distances.items() if distance]
            if not others:
                return
            siting = max(others, key=distances.__getitem__) if number % 2 else others[0]
            del costs[siting]
            self.judge(siting)

    def _is_within(self, siting: Siting) -> bool:
        return self._alternatives.score(siting).offset <= self._allowed

    def _replayed(self, siting: Siting) -> bool:
        """Replays it if need be. Says whether OpenDSS converges, with an offset that is allowed."""
        alternatives = self._alternatives
        if siting not in alternatives.replays:
            alternatives.replay([siting], thorough=self._sitings.settings.polish)
        return siting in alternatives.replays and self._is_within(siting)

    def _restore(self, siting: Siting) -> float:
        self.restored.append(siting)
        return self._alternatives.restore(siting)
