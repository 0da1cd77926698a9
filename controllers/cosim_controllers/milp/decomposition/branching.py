"""Where to split a region whose best mixture is no schedule.

A mixture can put the truck in several places in one step, let a store charge and discharge at once, or blend powers
between which the value is not convex. A split parts the points of one step. Splits are ranked by their *spread*:
the worth of the energy by which a part differs from the whole. So steps in which energy is free are left alone.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Bools, Floats
from cosim_controllers.milp.decomposition.master import IN_USE, Mixture
from cosim_controllers.milp.decomposition.relaxation import SIDES, Region, Relaxation

# What a spread counts for, against that of a split by place. A truck's direction gains the most, since a mixture's
# chief trick is to absorb a surplus at one stop and shed it at another.
SIDE_WEIGHTS = (1.7, 0.4)  # of the truck, and of the fixed store
POWER_WEIGHT = 20.0  # a split of a power is ranked by its gain, which is far less than a spread
LEAST_PRICE_SHARE = 0.01  # of the highest price: energy that is free still counts a little
PLACE_HOURS = 0.02  # the energy that being elsewhere counts as, at the same power


class Kind(Enum):
    ROAD = auto()  # whether the truck is on the road
    STOPS = auto()  # among which of its stops it is
    SIDE = auto()  # whether a store charges or discharges
    POWER = auto()  # in which part of its range a store's power is


class Split(NamedTuple):
    merit: float
    kind: Kind
    step: int
    store: int = 0
    at: float = 0.0  # the last stop, or the highest power, of the first part
    road_discharges: bool = False  # which side of the truck the road goes with


def choose_split(relaxation: Relaxation, mixture: Mixture) -> Split | None:
    """The most promising, or None if the mixture is as good as a schedule."""
    points = mixture.points
    weight = mixture.weight
    road = relaxation.road
    price = np.abs(mixture.prices.energy)
    price += LEAST_PRICE_SHARE * max(price.max(), 1)
    worth = relaxation.gains(points.power) * price[points.step]
    in_step = points.step == np.arange(relaxation.steps)[:, None]
    share = in_step * weight
    apart = share[:, :, None] * (worth - (share @ worth)[:, None])

    def spreads(is_first: Bools, of_places: bool) -> Floats:
        """(steps, ways) for ways to part the points, (ways, points). 0 where a part is empty."""
        spread = np.abs(is_first @ apart).sum(axis=2)
        first = share @ is_first.T
        second = share @ ~is_first.T
        if of_places:
            spread += PLACE_HOURS * price[:, :1] * first * second
        return np.where(first * second > 0, spread, 0)

    drives = points.place == road
    splits = []
    by_road = spreads(drives[None], True)[:, 0]
    splits.append(Split(by_road.max(), Kind.ROAD, int(by_road.argmax())))

    by_stop = spreads(points.place <= np.arange(road)[:, None], True)
    last_used = (in_step * np.where(drives, 0, points.place)).max(axis=1)
    by_stop[np.arange(road) >= last_used[:, None]] = 0
    t = int(by_stop.max(axis=1).argmax())
    between = np.flatnonzero(np.isclose(by_stop[t], by_stop[t].max(), atol=0))
    splits.append(Split(by_stop.max(), Kind.STOPS, t, at=between[len(between) // 2]))

    for store, power in enumerate(points.power.T):
        both_ways = (share @ (power > 0)) * (share @ (power < 0)) > 0
        by_side = SIDE_WEIGHTS[store] * both_ways * spreads(power[None] > 0, False)[:, 0]
        t = int(by_side.argmax())
        # The road goes with the side that does not help in this step.
        is_surplus = store == 0 and bool(mixture.prices.energy[t, 0] > 0)
        splits.append(Split(by_side[t], Kind.SIDE, t, store, road_discharges=is_surplus))
    splits.append(_power_split(relaxation, mixture, share))
    best = max(splits, key=lambda split: split.merit)
    return best if best.merit > 0 else None


def _power_split(relaxation: Relaxation, mixture: Mixture, share: Floats) -> Split:
    """In the step whose heaviest option gains the most by blending powers. `share` is (steps, points)."""
    points = mixture.points
    heaviest = points.only(share.argmax(axis=1))
    share = (
        share * (points.place == heaviest.place[:, None]) * (points.quadrant == heaviest.quadrant[:, None])
    )
    total = share.sum(axis=1)
    mean = (share @ points.power / total[:, None]).clip(-1, 1)
    scatter = share @ np.abs(points.power - mean[points.step])
    gained = total * relaxation.values_at(heaviest.place, heaviest.quadrant, mean) - share @ points.value
    gained[scatter.max(axis=1) < IN_USE] = 0
    t = int(gained.argmax())
    store = int(scatter[t].argmax())
    return Split(POWER_WEIGHT * gained[t], Kind.POWER, t, store, at=mean[t, store])


def parts_of(region: Region, split: Split) -> list[Region]:
    """Regions that together hold every schedule of `region`."""
    t = split.step
    if split.kind is Kind.POWER:
        below = region.limits.copy()
        above = region.limits.copy()
        below[t, split.store, 1] = above[t, split.store, 0] = split.at
        return [region._replace(limits=below), region._replace(limits=above)]
    place, quadrant = np.indices(region.allowed.shape[1:])
    if split.kind is Kind.STOPS:
        is_first = place <= split.at
    elif split.kind is Kind.ROAD:
        is_first = place < place.max()
    else:
        is_first = (SIDES[quadrant, split.store] == 0) & ~(split.road_discharges & (place == place.max()))
    first = region.allowed.copy()
    second = region.allowed.copy()
    first[t] &= is_first
    second[t] &= ~is_first
    return [region._replace(allowed=first), region._replace(allowed=second)]
