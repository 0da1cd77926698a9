"""Which lines and transformers to replace, where many are needed at once.

Overloads: each overloaded branch takes the cheapest work that relieves it.

Voltages and losses: a new conductor changes the drop and the loss in its own line, and hardly any current. So two
solves, with no line replaced and with all, give every line's effect, and a voltage changes by the sum of the effects
on its path from the source. Lines are then picked greedily on that linear model, by gain for the money.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cosim.opendss.network import Network
from cosim.opendss.upgrades.workbench import rerated
from cosim.optimisation.upgrades import runs
from cosim.optimisation.upgrades.pool import WorkPool
from cosim.optimisation.upgrades.runs import Choice, Snapshot
from cosim.optimisation.upgrades.scoring import Scorer
from cosim.upgrades.work import Work
from cosim_controllers.arrays import Floats

MOST_VIOLATIONS = 200  # of one step, in the linear model
BEYOND_BAND = (0.0, 0.5)  # the model's aims in turn, as shares of the excess: its last lines are a reserve
NO_PARENT = -1
LEAST_COST = 1e-6  # a year, so that a free line has a gain for its money


class LineOrder(NamedTuple):
    """Lines to replace, the most useful first."""

    works: list[Work]
    enough: int  # how many of them the model takes to be needed


def relieving(scorer: Scorer, pool: WorkPool, choice: Choice) -> list[Work]:
    """A work for each branch that `choice`, which was run, overloads; the worst overload first."""
    overloads = scorer.overloads(choice)
    if not overloads:
        return []
    sizes = defaultdict(list)
    for work in sorted(pool.that_fit(choice, pool.works), key=scorer.pricing.standing):
        for branch in overloads.keys() & rerated(work.commands):
            sizes[branch].append(work)
    best: dict[str, tuple[float, Work]] = {}
    waiting = sorted(sizes, key=lambda branch: (-overloads[branch], branch))
    order = list(waiting)
    while waiting:
        works = {branch: sizes[branch].pop(0) for branch in waiting}
        run = runs.tried(scorer.periods.members, pool.choice([*choice, *works.values()]))
        left = scorer.overloads_in(run) if run else overloads
        for branch, work in works.items():
            loading = left.get(branch, 0.0)
            if loading < (best[branch][0] if branch in best else overloads[branch]):
                best[branch] = (loading, work)
        waiting = [branch for branch in waiting if branch in left and sizes[branch]]
    return pool.in_turn(choice, [best[branch][1] for branch in order if branch in best])


def line_orders(scorer: Scorer, pool: WorkPool, choice: Choice, works: Sequence[Work]) -> list[LineOrder]:
    """Orders in which to add `works`, the new conductors of one offer, to `choice`, which was run.

    One has the lines that pay for themselves. The others aim at the band: with the regulators taking up whatever
    changes upstream of them, and with the regulators at the end of their range.
    """
    regulated = {work.chosen["line"]: work.buses[0] for work in choice if work.kind == "regulator"}
    works = [work for work in works if work.chosen["line"] not in regulated]
    focus = scorer.focus(choice)
    before = _snapshots(scorer, choice, choice)
    after = _snapshots(scorer, choice, (*choice, *works))
    if not (works and before and after):
        return []
    per_kw = np.bincount(focus.stand_in, scorer.pricing.per_kw_imported())
    lines = [f"line.{work.chosen['line']}" for work in works]
    saved_kw = [
        [old.loss_kw[line] - new.loss_kw[line] for line in lines]
        for old, new in zip(before, after, strict=True)
    ]
    costs = np.array([scorer.pricing.standing(work) for work in works]) - per_kw @ np.array(saved_kw)
    paying = [k for k in np.argsort(costs, kind="stable").tolist() if costs[k] < 0]
    orders = [(paying, len(paying))]

    network = scorer.periods.system.network
    tree = _PointTree(network, before[0].voltage_pu)
    for stops in (tree.behind_regulators | set(regulated.values()), set()):
        model = _linear_model(
            scorer, tree, works, list(zip(before, after, focus.offset_weights, strict=True)), stops
        )
        order = _greedy(*model, costs, paying)
        if order not in orders:
            orders.append(order)
    return [
        LineOrder(taken, min(enough, len(taken)))
        for numbers, enough in orders
        if (taken := pool.in_turn(choice, [works[k] for k in numbers]))
    ]


def _snapshots(scorer: Scorer, around: Choice, works: Choice) -> list[Snapshot]:
    """At the critical steps of `around`; none if one fails."""
    found = []
    for number, probes in scorer.focus(around).probes.items():
        own = runs.snapshots(scorer.periods.members[number], works, probes)
        if own is None:
            return []
        found += own
    return found


class _PointTree:
    """The feeder as a tree of points. Across a transformer, a point's parent is the one nearest in `voltage_pu`."""

    def __init__(self, network: Network, voltage_pu: Floats) -> None:
        self.buses = [point.bus for point in network.points]
        self.parents = [NO_PARENT] * len(network.points)
        self.behind_regulators: set[str] = set()
        points = defaultdict(list)
        for k, bus in enumerate(self.buses):
            points[bus].append(k)
        for near, far, branch in _walk(network):
            is_one_level = network.buses[near].kv == network.buses[far].kv
            if is_one_level and branch.startswith(("transformer.", "autotrans.")):
                self.behind_regulators.add(far)
            by_node = {network.points[k].node: k for k in points[near]} if is_one_level else {}
            for k in points[far]:
                nearest = points[near][int(np.abs(voltage_pu[points[near]] - voltage_pu[k]).argmin())]
                self.parents[k] = by_node.get(network.points[k].node, nearest)

    def path(self, point: int, stops: set[str]) -> Iterator[tuple[int, int]]:
        """Each point with its parent, from `point` towards the source, as far as a bus among `stops`."""
        while self.parents[point] != NO_PARENT and self.buses[point] not in stops:
            yield point, self.parents[point]
            point = self.parents[point]


def _walk(network: Network) -> Iterator[tuple[str, str, str]]:
    """The near bus, the far bus and the name of each branch by which a bus is first reached from the source."""
    links = defaultdict(list)
    for branch in network.branches:
        if branch.closed and branch.start in network.buses and branch.end in network.buses:
            links[branch.start].append((branch.end, branch.name))
            links[branch.end].append((branch.start, branch.name))
    reached = {network.source}
    waiting = deque(reached)
    while waiting:
        near = waiting.popleft()
        for far, name in links[near]:
            if far not in reached:
                reached.add(far)
                waiting.append(far)
                yield near, far, name


def _linear_model(
    scorer: Scorer,
    tree: _PointTree,
    works: Sequence[Work],
    steps: Sequence[tuple[Snapshot, Snapshot, float]],
    stops: set[str],
) -> tuple[Floats, Floats]:
    """How far some voltages are out of band, and (works, voltages) how much of that each work takes away.

    `steps` has each step without the works and with them, and its weight. Both results are scaled so that their
    squares are offsets.
    """
    band = scorer.periods.system.band
    by_ends = {frozenset(work.buses): k for k, work in enumerate(works)}
    excesses = []
    columns = []
    for before, after, weight in steps:
        monitored = before.voltage_pu[band.points]
        needed = np.clip(monitored, band.low, band.high) - monitored
        failing = np.flatnonzero(needed * weight)
        failing = failing[np.argsort(-np.abs(needed[failing]), kind="stable")]
        stride = len(failing) // MOST_VIOLATIONS + 1
        change = (after.voltage_pu - before.voltage_pu).tolist()
        for k in failing[::stride].tolist():
            column = np.zeros(len(works))
            for point, parent in tree.path(int(band.points[k]), stops):
                number = by_ends.get(frozenset((tree.buses[point], tree.buses[parent])))
                if number is not None:
                    column[number] = change[point] - change[parent]
            scale = (
                np.sign(needed[k]) * np.sqrt(stride * weight * band.weight[k]) / (band.high[k] - band.low[k])
            )
            excesses.append(scale * needed[k])
            columns.append(scale * column)
    return np.array(excesses), np.array(columns).reshape(-1, len(works)).T


def _greedy(excess: Floats, effects: Floats, costs: Floats, first: list[int]) -> tuple[list[int], int]:
    """Rows of `effects` in the order of their gain for their `costs`, after `first`; and how many are enough."""
    order = list(first)
    useful = np.setdiff1d(np.flatnonzero((effects > 0).any(axis=1)), first)
    enough = []
    for beyond in BEYOND_BAND:
        left = (1 + beyond) * excess - effects[order].sum(axis=0)
        while len(useful):
            gains = np.sum(np.maximum(left, 0) ** 2 - np.maximum(left - effects[useful], 0) ** 2, axis=1)
            best = int((gains / np.maximum(costs[useful], LEAST_COST)).argmax())
            if gains[best] <= 0:
                break
            order.append(int(useful[best]))
            left -= effects[useful[best]]
            useful = np.delete(useful, best)
        enough.append(len(order))
    return order, enough[0]
