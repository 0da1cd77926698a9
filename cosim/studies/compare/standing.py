"""How a finished option stands: whether it holds, what it is worth, and its rank among the others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cosim.results.folder import ResultFolder
from cosim.scenario.schema import Spec
from cosim.studies.compare.options import MIX, NOTHING, Option

SAME_NPV = 0.5  # in the currency: options this near are level
LIMIT_DECIMALS = 3
MOST_NAMED_WORKS = 3  # of one upgrade; more are counted


@dataclass(frozen=True)
class Standing:
    """An option and its result, in a comparison of the scenario `spec`."""

    option: Option
    result: ResultFolder
    spec: Spec

    @property
    def summary(self) -> dict[str, Any]:
        return self.result.summary

    @property
    def works(self) -> list[dict[str, Any]]:
        """As the summary lists them."""
        return list(self.summary.get("upgrades", []))

    @property
    def has_storage(self) -> bool:
        return bool(self.summary["storage"])

    @property
    def pieces(self) -> int:
        """How many things it buys."""
        return len(self.works) + len(self.summary["storage"])

    @property
    def share_missing(self) -> float:
        """How far the share of fresh days on which it holds today is below a `hold_share`; 0 if that is met."""
        test = self.summary.get("hold_share")
        return float(test["asked"] - test["found"]) if test and not test["met"] else 0.0

    @property
    def holds_until_year(self) -> int | None:
        """The last year of growth up to which it holds; None if it fails today."""
        if not self.summary["holds"] or self.share_missing:
            return None
        return int(self.summary.get("holds_until_year", math.floor(self.spec.costs.years)))

    @property
    def holds(self) -> bool:
        """Today, and with growth for as long as the scenario asks."""
        until = self.holds_until_year
        return until is not None and until >= self.spec.hold_years

    @property
    def failure(self) -> dict[str, Any] | None:
        """Today's, or else that of the first year in which it should hold and does not."""
        return None if self.holds else self.summary["failure"] or self.summary.get("later_failure")

    @property
    def finance(self) -> dict[str, Any]:
        """The measures of its cash flow. Buying nothing is worth 0."""
        nothing = {"npv": 0.0, "irr": None, "payback_years": None, "benefit_cost": None}
        return dict(self.summary.get("finance") or nothing)

    @property
    def npv(self) -> float:
        return float(self.finance["npv"])

    @property
    def buy_year(self) -> int | None:
        """None if it buys nothing, or if it is never needed and does not pay."""
        return self.summary.get("buy_year", 0) if self.pieces else None

    @property
    def capital(self) -> float:
        """At today's prices, and without the plants and stations that doing nothing has too."""
        there_anyway = [item.device for item in self.spec.devices if item.device.is_in_base_case]
        own = self.summary["capital"] - sum(device.capital(self.spec.costs) for device in there_anyway)
        return float(own) if self.pieces else 0.0

    @cached_property
    def shortfall(self) -> tuple[float, ...]:
        """A sort key for how far it is from holding: the years, the share of days, the limits, and then the band."""
        if self.holds:
            return (0, 0, 0, 0, 0)
        summary = self.summary
        limits = self.spec.limits
        until = self.holds_until_year
        years_short = self.spec.hold_years - (-1 if until is None else until)
        overload = max((summary["max_loading"] or 0) - 1, 0) if limits.overloads else 0
        export_kw = 0 if limits.export_kw is None else max(summary["peak_export_kw"] - limits.export_kw, 0)
        beyond_limits = (round(overload, LIMIT_DECIMALS), round(export_kw))
        return (years_short, self.share_missing, *beyond_limits, summary["voltage_offset"])

    @property
    def what(self) -> str:
        """What it buys, in words."""
        phrases = [_unit_phrase(unit) for unit in self.summary["storage"]]
        for name in dict.fromkeys(work["name"] for work in self.works):
            own = [work["what"] for work in self.works if work["name"] == name]
            if len(own) > MOST_NAMED_WORKS + 1:
                own = [*own[:MOST_NAMED_WORKS], f"{len(own) - MOST_NAMED_WORKS} more of that kind"]
            phrases += own
        if phrases:
            return "; ".join(phrases)
        if self.option.name == NOTHING:
            return "the feeder as it is"
        if self.option.name == MIX:
            return "nothing: no mix does better than the feeder as it is"
        return (
            "nothing: no unit is worth buying"
            if self.option.units
            else "nothing: it has no use on this feeder"
        )


def _unit_phrase(unit: dict[str, Any]) -> str:
    size = f"{unit['kw']:,.0f} kW / {unit['kwh']:,.0f} kWh"
    if unit["mobile"]:
        return f"a truck-mounted battery of {size} based at bus {unit['bus']}"
    return f"a fixed battery of {size} at bus {unit['bus']}"


def best_of(standings: Sequence[Standing]) -> Standing:
    """The nearest to holding; of those the highest NPV; and on a tie the least capital, then the fewest pieces."""
    least = min(standing.shortfall for standing in standings)
    nearest = [standing for standing in standings if standing.shortfall == least]
    highest = max(standing.npv for standing in nearest)
    level = [standing for standing in nearest if standing.npv > highest - SAME_NPV]
    return min(level, key=lambda standing: (round(standing.capital), standing.pieces))


def runner_up(best: Standing, standings: Sequence[Standing]) -> Standing | None:
    """The best of those that hold and buy something else than `best` does."""
    others = [
        standing
        for standing in standings
        if standing.holds
        and standing.what != best.what
        and (standing.pieces or standing.option.name == NOTHING)
    ]
    return best_of(others) if others else None
