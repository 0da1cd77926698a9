"""Sentences on what a bill assumes, and on the parts of a rate that it leaves out."""

import calendar
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from cosim.io.fields import LARGEST
from cosim.io.series.readings import StudySteps
from cosim.tariff.months import ANY_MONTH, Month
from cosim.tariff.rate import MONTHS_PER_YEAR, Rate, RatePeriods
from cosim.tariff.section import URDB_CURRENCY, Tariff
from cosim.tariff.urdb import KW_PER_HP
from cosim.tariff.urdb_fields import UrdbRate, UrdbTier, shortened

_LEFT_OUT = {
    "demandreactivepowercharge": "charge for reactive power",
    "coincidentratestructure": "coincident demand charge",
    "demandratchetpercentage": "ratchet by month",
    "fueladjustmentsmonthly": "monthly fuel adjustments",
    "energyattrs": "other terms for energy",
    "demandattrs": "other terms for demand",
    "fixedattrs": "other fixed terms",
}
_COMMENTS = ("description", "basicinformationcomments", "energycomments", "demandcomments")
_SPEAKS_OF_MONEY = re.compile(
    r"[$%]|minimum|ratchet|discount|surcharge|not included|power factor", re.IGNORECASE
)
_MOST_QUOTED_CHARACTERS = 100
_USUAL_WINDOW_MINUTES = 15
_HIGHEST_LIKELY_PRICE = 5  # USD a kWh: well above critical-peak prices


def study_notes(rate: Rate, months: tuple[Month, ...]) -> Iterator[str]:
    """On how a study of less than a year is made into a year's bill."""
    has_demand = bool(rate.flat_demand or rate.timed_demand)
    if has_demand and months[0].name == ANY_MONTH:
        yield "The study is shorter than a month, so its own peak pays the demand charge twelve times."
    elif has_demand and any(month.share < 1 for month in months):
        partial = " and ".join(month.name for month in months if month.share < 1)
        yield (
            f"The study covers only part of {partial}. The demand charge is on the peak of that part; "
            "a whole month's may be higher."
        )
    numbers = {month.number for month in months}
    if len(numbers) < MONTHS_PER_YEAR and _is_seasonal(rate):
        first, last = (calendar.month_name[month.number] for month in (months[0], months[-1]))
        names = first if len(months) == 1 else f"{first} to {last}"
        yield f"The rate changes with the season, but the year's bill is scaled from the prices of {names} alone."
    if timed := rate.timed_demand:
        missed = [month.name for month in months if _misses_a_charge(month, timed)]
        if missed:
            yield f"In {' and '.join(missed)} the study misses some of the demand periods, so they cost nothing."
    if rate.ratchet and len(numbers) < MONTHS_PER_YEAR:
        yield "The rate's ratchet looks back only on the months that are studied."


def urdb_notes(fields: UrdbRate, rate: Rate, tariff: Tariff, steps: StudySteps) -> Iterator[str]:
    """On what is assumed about a URDB rate, and on each part of it that is not billed."""
    for name, text in (fields.model_extra or {}).items():
        if name in _LEFT_OUT:
            yield f"The bill leaves out the rate's {_LEFT_OUT[name]} ({name}: {text})."
        else:
            yield f'The bill leaves out the rate\'s field "{name}", which is unknown ({text}).'
    yield from _on_comments(fields)
    yield from _on_exports(fields, tariff)
    yield from _on_tiers(fields, rate)
    yield from _on_demand(fields, rate, steps)
    yield from _on_standing_charges(fields)
    yield from _on_applicability(fields, steps)
    yield from _on_money(fields, tariff)
    if _changes_within_a_month(rate.energy) or _changes_within_a_month(rate.timed_demand):
        clock = f"the clock of {steps.zone}" if steps.has_zone else "a clock with no daylight saving"
        yield f"The rate's periods follow {clock}, and holidays are billed as ordinary days."


def _by_month(timed: RatePeriods) -> list[tuple[list[int], list[int]]]:
    return list(zip(timed.weekday, timed.weekend, strict=True))


def _changes_within_a_month(timed: RatePeriods | None) -> bool:
    return timed is not None and any(len({*weekday, *weekend}) > 1 for weekday, weekend in _by_month(timed))


def _is_seasonal(rate: Rate) -> bool:
    schedules = [_by_month(timed) for timed in (rate.energy, rate.timed_demand) if timed]
    return len(set(rate.flat_demand)) > 1 or any(month != year[0] for year in schedules for month in year)


def _misses_a_charge(month: Month, timed: RatePeriods) -> bool:
    weekday, weekend = _by_month(timed)[month.number - 1]
    missed = {*weekday, *weekend} - set(month.periods(timed).tolist())
    return any(tier.price for period in missed for tier in timed.periods[period])


def _on_comments(fields: UrdbRate) -> Iterator[str]:
    names = [name for name in _COMMENTS if _SPEAKS_OF_MONEY.search(getattr(fields, name))]
    if names:
        quoted = shortened(getattr(fields, names[0]), _MOST_QUOTED_CHARACTERS)
        yield f'The bill leaves out any terms that the rate gives only in words ({", ".join(names)}): "{quoted}".'


def _on_exports(fields: UrdbRate, tariff: Tariff) -> Iterator[str]:
    has_sell = any(tier.sell for period in fields.energyratestructure for tier in period)
    if tariff.has_export_price:
        earned = "tariff.export_price"
    elif has_sell:
        earned = "the rate's sell price"
    else:
        earned = "nothing, unless you set tariff.export_price"
    if fields.dgrules or fields.usenetmetering:
        rule = (
            f"dgrules: {shortened(fields.dgrules, _MOST_QUOTED_CHARACTERS)}"
            if fields.dgrules
            else "usenetmetering"
        )
        yield (
            f"The bill leaves out the rate's rule on net metering ({rule}). "
            f"Each step is billed by itself, and an export earns {earned}."
        )
    if has_sell and tariff.has_export_price:
        yield "Exports earn tariff.export_price, in place of the rate's sell price."
    elif any(len({tier.sell for tier in period}) > 1 for period in fields.energyratestructure):
        yield "The rate's sell price differs by tier. Exports earn that of the first tier."


def _structures(fields: UrdbRate) -> dict[str, list[list[UrdbTier]]]:
    names = ("energyratestructure", "demandratestructure", "flatdemandstructure")
    return {name: getattr(fields, name) for name in names}


def _on_tiers(fields: UrdbRate, rate: Rate) -> Iterator[str]:
    for name, periods in _structures(fields).items():
        last_tiers = [period[-1] for period in periods if period]
        if any(tier.max is not None and tier.max < LARGEST for tier in last_tiers):
            yield f"A last tier of the rate's {name} has a max. Its price is taken to go on beyond that."
        if any(tier.rate is None for period in periods for tier in period):
            yield f"A tier of the rate's {name} has no rate, so it charges only its adj, if it has one."
        if name != "energyratestructure" and any(tier.sell for period in periods for tier in period):
            yield f"The bill leaves out the sell price in the rate's {name}."
    energy = rate.energy.periods if rate.energy else ()
    if any(tier.block_kwh_per_kw < math.inf for tiers in energy for tier in tiers):
        yield "The rate has a kWh/kW tier with no price. It is taken as a block that holds the kWh tiers after it."
    elif any(len({(tier.is_per_kw, tier.is_per_day) for tier in tiers[:-1]}) > 1 for tiers in energy):
        yield "The rate's energy tiers mix units. Each max is taken to count from zero, in its own unit."
    if any(len(tiers) > 1 for tiers in energy) and _changes_within_a_month(rate.energy):
        yield "The rate's energy tiers are taken to count the month's import in all periods together."


def _on_demand(fields: UrdbRate, rate: Rate, steps: StudySteps) -> Iterator[str]:
    energy_units = {tier.unit.lower() for period in fields.energyratestructure for tier in period}
    demand_units = {
        (tier.unit or unit).lower()
        for periods, unit in [
            (fields.demandratestructure, fields.demandrateunit),
            (fields.flatdemandstructure, fields.flatdemandunit),
        ]
        for period in periods
        for tier in period
    }
    if any("kva" in unit for unit in energy_units | demand_units):
        yield "The rate measures demand in kVA. It is billed on kW, as at a power factor of 1, which is too little."
    if any("hp" in unit for unit in energy_units | demand_units):
        yield f"The rate measures demand in hp. It is billed on the peak import, at {KW_PER_HP} kW for each hp."
    if any("daily" in unit for unit in demand_units):
        yield "The rate's daily demand charge is billed on the month's peak, for each day of the month."
    has_kw_tiers = any("/" in unit for unit in energy_units)
    window = fields.demandwindow or _USUAL_WINDOW_MINUTES
    if (demand_units or has_kw_tiers) and window != steps.minutes:
        measured = (
            f"The rate's demand window is {window:g} minutes"
            if fields.demandwindow
            else f"The rate states no demand window; {window:g} minutes is usual"
        )
        side = "higher" if window < steps.minutes else "lower"
        yield f"{measured}. The bill takes peaks over steps of {steps.minutes:g} minutes, so a real one may be {side}."
    if rate.ratchet and rate.timed_demand:
        yield "The rate's ratchet (lookbackpercent) is not applied to its time-of-use demand charges."
    if rate.ratchet and not (fields.lookbackrange or rate.ratchet.months):
        yield "The rate's ratchet (lookbackpercent) names no months. It is taken to look back on the last 11."


def _on_standing_charges(fields: UrdbRate) -> Iterator[str]:
    if fields.fixedchargefirstmeter and not fields.fixedchargeunits:
        yield "The rate's fixedchargefirstmeter has no unit, and is taken to be for a month."
    if fields.mincharge and not fields.minchargeunits:
        yield "The rate's mincharge has no unit, and is taken to be for a month."
    if fields.fixedchargefirstmeter and fields.fixedmonthlycharge not in (0, fields.fixedchargefirstmeter):
        yield "The bill takes the rate's fixedchargefirstmeter, and leaves out its fixedmonthlycharge."


def _on_applicability(fields: UrdbRate, steps: StudySteps) -> Iterator[str]:
    assert steps.start is not None
    start = steps.start.timestamp()
    if fields.enddate and fields.enddate < start:
        yield f"The rate ended on {_day(fields.enddate)}, before the study starts. Its prices are used as they are."
    if fields.peakkwcapacitymax:
        yield f"The rate is for demands of up to {fields.peakkwcapacitymax:,g} kW. It is applied whatever the import."
    if fields.servicetype.lower() in ("energy", "delivery"):
        yield f"The rate is for {fields.servicetype.lower()} only, so the bill is not the whole cost of supply."
    if not any(fields.energyratestructure):
        yield "The rate has no energyratestructure, so energy costs nothing."


def _on_money(fields: UrdbRate, tariff: Tariff) -> Iterator[str]:
    highest = max((tier.price for period in fields.energyratestructure for tier in period), default=0.0)
    if tariff.currency != URDB_CURRENCY:
        yield f"The rate's prices are taken to be in {tariff.currency}, with no conversion from dollars."
    elif highest > _HIGHEST_LIKELY_PRICE:
        yield f"The rate charges {highest:g} USD for a kWh. If that is in cents or for a MWh, correct the file."


def _day(seconds: float) -> str:
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds):%Y-%m-%d}"
