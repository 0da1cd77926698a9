"""Branch and price: best-first branch and bound, with each region bounded by column generation.

Only the Lagrangian relaxation gives bounds, and it takes the response model as it is, with no tangent. So the
result is a proof on that model, also under overvoltage.
"""

import heapq
import itertools
import time

import numpy as np

from cosim_controllers.controls import Schedule, copy_of
from cosim_controllers.milp.branch_and_bound import Branched, Gap
from cosim_controllers.milp.decomposition.branching import Kind, choose_split, parts_of
from cosim_controllers.milp.decomposition.column_generation import SETTLED_SHARE, Node, bound_node
from cosim_controllers.milp.decomposition.master import Mixture
from cosim_controllers.milp.decomposition.relaxation import SIDES, Region, Relaxation, Weights
from cosim_controllers.problem import Problem, evaluate

NODES_A_DIVE = 10  # a dive looks for a better schedule, and takes about as long as a node
# The relaxation works to a part of the first gap. Once the gap has shrunk to this, it has to be made anew.
LEAST_GAP = 0.5


def branch_and_price(
    problem: Problem, reference: Schedule, weights: Weights, gap: Gap, deadline: float, enough: float = np.inf
) -> Branched:
    """The best schedule on the model, and a bound that lies at least the gap below its value.

    Args:
        problem: One that `relaxation.can_relax`.
        weights: They define the value, in whose units `gap`, `enough` and the bound are.
        deadline: On `time.monotonic`.
        enough: The search is also done once it has shown that no value is below this.

    Returns:
        No schedule if none is better than `reference`. The search ends unfinished at one that is far better.
    """
    found = None
    best = min(_value(problem, copy_of(reference), weights), enough)
    unit = gap.at(best)
    relaxation = Relaxation(problem, Weights(weights.offset / unit, weights.cost / unit))
    order = itertools.count()
    root = Node(relaxation.everything(), -np.inf if weights.cost else 0.0, relaxation.no_prices())
    queue = [(root.bound, next(order), root)]
    unsplit = np.inf  # the least bound of the regions that were neither closed nor split
    for count in itertools.count():
        cutoff = (best - gap.at(best)) / unit
        if (
            not queue
            or queue[0][0] >= cutoff
            or time.monotonic() > deadline
            or gap.at(best) < LEAST_GAP * unit
        ):
            break
        node = bound_node(relaxation, heapq.heappop(queue)[-1], cutoff, deadline, SETTLED_SHARE)
        split = None
        if node.mixture is not None:
            split = choose_split(relaxation, node.mixture)
            if split is None or split.kind is Kind.POWER or count % NODES_A_DIVE == 0:
                schedule = _dive(relaxation, node, node.mixture, best / unit, deadline)
                if schedule is not None and (value := _value(problem, schedule, weights)) < best:
                    found = schedule
                    best = value
        if split is None:
            unsplit = min(unsplit, node.bound)
            continue
        for region in parts_of(node.region, split):
            heapq.heappush(queue, (node.bound, next(order), node._replace(region=region)))
    least = min(unsplit, queue[0][0] if queue else np.inf)
    return Branched(found, min(least, cutoff) * unit, finished=least >= cutoff)


def compile_kernels(problem: Problem) -> None:
    """Run each kernel on an empty region, so that the first search does not spend its time limit compiling."""
    relaxation = Relaxation(problem, Weights(1.0, 0.0))
    nothing = relaxation.everything()
    nothing.allowed[:] = False
    relaxation.estimate(nothing, relaxation.no_prices())


def _value(problem: Problem, schedule: Schedule, weights: Weights) -> float:
    """Of `schedule`, which is made feasible in place."""
    scored = evaluate(problem, schedule)
    return weights.offset * scored.offset + weights.cost * scored.cost if scored.value < np.inf else np.inf


def _dive(
    relaxation: Relaxation, node: Node, mixture: Mixture, best: float, deadline: float
) -> Schedule | None:
    """The best powers on the mixture's heaviest route and in its mean directions, unless they cannot beat `best`."""
    places = relaxation.heaviest_route(mixture.points, mixture.weight)
    discharges = mixture.points.mean_power(mixture.weight) > 0
    discharges[places == relaxation.road, 0] = False
    whole = relaxation.everything()
    allowed = np.zeros_like(whole.allowed)
    allowed[np.arange(len(places)), places] = np.all(discharges[:, None] == SIDES, axis=2)
    region = Region(allowed, node.region.limits)
    held = bound_node(relaxation, node._replace(region=region, bound=-np.inf), best, deadline, 0.0)
    if held.mixture is None:
        return None
    return relaxation.schedule(places, held.mixture.points.mean_power(held.mixture.weight))
