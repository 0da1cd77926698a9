"""A utility's rate: its periods, tiers and charges, apart from any file or study."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

MONTHS_PER_YEAR = 12


class Tier(NamedTuple):
    """One block of a price. The last tier has no end."""

    price: float  # for a kWh, or for a kW a month
    up_to: float = math.inf  # counted from zero, not from the tier below
    is_per_kw: bool = False  # `up_to` is for each kW of billing demand
    is_per_day: bool = False  # `up_to` is for each day of the month
    block_kwh_per_kw: float = math.inf  # a tier in kWh ends here at the latest
    is_price_daily: bool = False  # `price` is for a kW a day


Tiers = tuple[Tier, ...]


class TieredCost(NamedTuple):
    """What a quantity costs, and how that cost moves."""

    cost: float
    price: float  # of one more unit
    per_kw: float  # of one more kW of billing demand, which moves the ends of kWh/kW tiers


def tiered_cost(tiers: Tiers, quantity: float, days: int, demand_kw: float = 0.0) -> TieredCost:
    """The cost of a month's `quantity` (kWh or kW), in a month of `days` with a billing demand of `demand_kw`."""
    cost = 0.0
    per_kw = 0.0
    begin = 0.0
    begin_per_kw = 0.0
    for number, tier in enumerate(tiers, 1):
        price = tier.price * days if tier.is_price_daily else tier.price
        end, end_per_kw = _end(tier, days, demand_kw)
        if quantity < end or number == len(tiers):
            break
        if end >= begin:  # tiers in different units can overtake each other
            cost += price * (end - begin)
            per_kw += price * (end_per_kw - begin_per_kw)
            begin = end
            begin_per_kw = end_per_kw
    return TieredCost(cost + price * (quantity - begin), price, per_kw - price * begin_per_kw)


def _end(tier: Tier, days: int, demand_kw: float) -> tuple[float, float]:
    """Where a tier ends, and how far one more kW of billing demand moves that."""
    size = tier.up_to * days if tier.is_per_day else tier.up_to
    if tier.is_per_kw and size < math.inf:
        return size * demand_kw, size
    if tier.block_kwh_per_kw < math.inf and tier.block_kwh_per_kw * demand_kw < size:
        return tier.block_kwh_per_kw * demand_kw, tier.block_kwh_per_kw
    return size, 0.0


def has_one_price(tiers: Tiers) -> bool:
    """Whether the tiers make no difference."""
    return len({(tier.price, tier.is_price_daily) for tier in tiers}) == 1


@dataclass(frozen=True)
class RatePeriods:
    """Periods of the week, each with its own tiers."""

    periods: tuple[Tiers, ...]
    weekday: list[list[int]]  # the period of each month (12) and hour of the local clock (24)
    weekend: list[list[int]]


class Ratchet(NamedTuple):
    """Billing demand is at least `share` of the highest peak in certain months."""

    share: float
    months_back: int  # so many months before the one that is billed
    months: tuple[int, ...]  # and these months of the year, from 1


class StandingCharge(NamedTuple):
    """An amount of money for a length of time."""

    amount: float
    per: Literal["day", "month", "year"]


@dataclass(frozen=True)
class Rate:
    """Everything that a bill is worked out from, but for prices that are given step by step."""

    energy: RatePeriods | None = None
    sell: tuple[float, ...] = ()  # for an exported kWh, in each period of `energy`
    flat_demand: tuple[Tiers, ...] = ()  # on the billing demand, for each month of the year
    timed_demand: RatePeriods | None = None  # on each period's peak in the month
    ratchet: Ratchet | None = None
    fixed: StandingCharge | None = None
    minimums: tuple[StandingCharge, ...] = ()
