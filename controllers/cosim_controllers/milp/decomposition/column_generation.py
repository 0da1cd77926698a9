"""Bounds one region by column generation: the master proposes prices, and the relaxation answers with points."""

import time
from typing import NamedTuple

import numpy as np

from cosim_controllers.milp.decomposition.master import Columns, Master, Mixture
from cosim_controllers.milp.decomposition.relaxation import Prices, Region, Relaxation

MAX_ROUNDS = 200
# The prices are settled once the bound could rise by no more than a share of what it lacks, or a part of the gap.
SETTLED_SHARE = 0.3
SETTLED_GAP = 0.1
# The box around the best prices so far: as a share of the highest, at least, and its growth while it binds.
BOX_SHARE = 0.1
LEAST_BOX = 100.0
BOX_GROWTH = 2.0


class Node(NamedTuple):
    """A region, and what is known of it or of a region that holds it."""

    region: Region
    bound: float
    prices: Prices
    columns: Columns | None = None
    mixture: Mixture | None = None


def bound_node(
    relaxation: Relaxation, node: Node, cutoff: float, deadline: float, settled_share: float
) -> Node:
    """`node` with its own bound and mixture, and without the options that only values above `cutoff` take.

    It has no mixture if the bound reaches `cutoff`, if HiGHS fails, or if `deadline` comes first.
    """
    region = node.region
    prices = centre = node.prices
    best = -np.inf
    width = max(BOX_SHARE * np.abs(centre.energy).max(), LEAST_BOX)
    master: Master | None = None
    mixture: Mixture | None = None
    for _ in range(MAX_ROUNDS):
        value = relaxation.estimate(region, prices)
        if value >= cutoff:
            bound = relaxation.prove(region, prices).value
            if bound >= cutoff:
                return Node(region, bound, prices)
            value = relaxation.estimate(region, prices)  # from the lower points that the proof came upon
        if value > best:
            best = value
            centre = prices
        if mixture and not mixture.is_balanced:
            width *= BOX_GROWTH
        elif mixture and mixture.value - best <= max(settled_share * (cutoff - mixture.value), SETTLED_GAP):
            break
        if time.monotonic() > deadline:
            break

        if master is None:
            master = Master(relaxation)
            if node.columns is not None:
                master.add(node.columns._replace(points=node.columns.points.within(region)))
        master.add(_new_columns(relaxation, prices, mixture or node.mixture))
        master.box_prices(centre, width)
        mixture = master.solve()
        if mixture is None:
            break
        prices = mixture.prices
    proven = relaxation.prove(region, centre)
    region = region._replace(allowed=region.allowed & (proven.through < cutoff))
    bound = max(node.bound, proven.value)
    if master is None or mixture is None or bound >= cutoff:
        return Node(region, bound, centre)
    return Node(region, bound, centre, master.most_useful(), mixture)


def _new_columns(relaxation: Relaxation, prices: Prices, mixture: Mixture | None) -> Columns:
    """At the latest `prices`: the cheapest route, and the lowest points on it and wherever `mixture` goes."""
    places, moves = relaxation.route()
    wanted = np.zeros((relaxation.steps, relaxation.road + 1), bool)
    wanted[np.arange(len(places)), places] = True
    if mixture is not None:
        wanted[mixture.points.step, mixture.points.place] = True
    return Columns(relaxation.lowest_points(wanted, prices), moves)
