"""Tells, without a search, that a unit cannot pay on a feeder that does not need it.

A unit saves most when it is alone, since a second one finds the peaks lower and the losses less. So a unit that is
far from paying alone, at every size, pays in no plan.
"""

from itertools import product

import numpy as np

from cosim.optimisation.planning.sitings import Sitings
from cosim.workers import Workers
from cosim_controllers.economics import YearlyCost
from cosim_controllers.planning.choices import Score, Siting
from cosim_controllers.planning.sizing import Design, Size

SCREENED_BUSES = 12  # spread over the candidates
SIZE_RATIO = 2.5  # between one power tried and the next
SCREENED_HOURS = 3
# Of its standing cost. The rest allows for better buses, sizes and schedules than those that are tried.
NEARLY_PAYS = 0.7


def may_pay(sitings: Sitings, cost_without: float, workers: Workers) -> bool:
    """Whether the one unit of `sitings` saves nearly what it costs, at some bus and size.

    Args:
        cost_without: The weighted yearly cost with no storage, from OpenDSS.
    """
    (lowest,), (highest,) = sitings.size_ranges()
    steps = int(np.ceil(np.log(highest[0] / lowest[0]) / np.log(SIZE_RATIO))) + 1
    powers = np.geomspace(lowest[0], highest[0], steps).tolist()
    hours = dict.fromkeys(np.geomspace(lowest[1], highest[1], SCREENED_HOURS).round(6).tolist())
    sizes = [Size(*size) for size in product(powers, hours)]
    count = sitings.space.choices[sitings.space.sites[0]].options
    sites = np.unique(np.linspace(0, count - 1, SCREENED_BUSES).round().astype(int)).tolist()

    def at(site: int, size: Size) -> Siting:
        return sitings.siting(Design((site,), (size,)))

    # Where PV is curtailed the model and OpenDSS differ in the cost of that, which must not hide a saving.
    smallest = at(sites[0], sizes[0])
    without = max(cost_without, sitings.careful(smallest).cost - sitings.units_cost(smallest))
    costs = sitings.system.spec.costs
    repairs = YearlyCost(*costs.weights).operation * costs.repairs

    def share_repaid(siting: Siting, score: Score) -> float:
        saving = without - score.cost + sitings.units_cost(siting)
        own_cost = sitings.units_cost(siting) - repairs  # other units would share the repairs
        return saving / own_cost if own_cost > 0 else np.inf

    def best_of(batch: list[Siting]) -> Siting:
        scores = dict(zip(batch, workers.threads(sitings.quick, batch), strict=True))
        return max(batch, key=lambda siting: share_repaid(siting, scores[siting]))

    best = best_of([at(site, sizes[len(sizes) // 2]) for site in sites])
    best = best_of([at(sitings.space.sites_of(best)[0], size) for size in sizes])
    best = best_of([at(site, sitings.design(best).sizes[0]) for site in sites])
    return share_repaid(best, sitings.careful(best)) >= NEARLY_PAYS
