"""Rates from OpenEI's Utility Rate Database (URDB)."""

import json
import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.io.limits import MEGABYTE
from cosim.io.text import decode, plain_spaces, read_bytes
from cosim.tariff.rate import MONTHS_PER_YEAR, Ratchet, Rate, RatePeriods, StandingCharge, Tier, Tiers
from cosim.tariff.urdb_fields import UrdbRate, UrdbTier, fields_of, shortened

MAX_RATE_BYTES = 16 * MEGABYTE  # one rate takes about 20 kB
KW_PER_HP = 0.7457
_ENERGY_UNITS = (
    "kWh",
    "kWh daily",
    "kWh/kW",
    "kWh/kW daily",
    "kWh/kVA",
    "kWh/kVA daily",
    "kWh/hp",
    "kWh/hp daily",
)
_DEMAND_UNITS = ("kW", "kW daily", "kVA", "kVA daily", "hp", "hp daily")
_CHARGE_UNITS = ("$/month", "$/day", "$/year")


def read_urdb(path: Path) -> dict[str, Any]:
    """The rate in a JSON file, in the form that `tariff.urdb` holds."""
    content = read_bytes(path)
    if len(content) > MAX_RATE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {MAX_RATE_BYTES // MEGABYTE} MB for a rate. "
            "Save the one rate that you need in a file of its own."
        )
    try:
        return checked_rate(json.loads(plain_spaces(decode(content)), object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). "
            "Download the rate from OpenEI's Utility Rate Database as JSON."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a rate. Download the rate again.") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None


def checked_rate(data: Any) -> dict[str, Any]:
    """A rate in any of URDB's forms, as the API's fields in TOML's types. Raises `ValueError` for the user."""
    fields = fields_of(data)
    rate_of(fields)
    return fields.model_dump(exclude_defaults=True)


def rate_of(fields: UrdbRate) -> Rate:
    """What the fields charge. Raises `ValueError`, for the user, where they contradict each other."""
    energy = [
        _energy_tiers(period, f"energyratestructure[{number}]")
        for number, period in enumerate(fields.energyratestructure)
    ]
    rate = Rate(
        energy=_time_of_use(fields, "energy", energy),
        sell=tuple(period[0].sell if period else 0.0 for period in fields.energyratestructure),
        flat_demand=_flat_demand(fields),
        timed_demand=_time_of_use(fields, "demand", _demand_periods(fields, "demandrate")),
        ratchet=_ratchet(fields),
        fixed=_fixed(fields),
        minimums=tuple(_minimums(fields)),
    )
    if not (rate.energy or rate.flat_demand or rate.timed_demand):
        raise ValueError(
            "it has no energyratestructure, demandratestructure or flatdemandstructure, so it prices no import. "
            "Download a rate from OpenEI's Utility Rate Database as JSON, with detail=full"
        )
    return rate


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table and table[key] != value:
            raise ValueError(f"{shortened(key, 60)} is given twice, with different values. Keep one")
        table[key] = value
    return table


def _unit(written: str, known: tuple[str, ...], place: str) -> str:
    """The one of `known` that is `written`; the first if nothing is."""
    for unit in known:
        if unit.lower().replace(" ", "") == written.lower().replace(" ", "") or not written:
            return unit
    raise ValueError(
        f'{place} has the unknown unit "{shortened(written, 60)}". Use one of {", ".join(known)}'
    )


def _energy_tiers(period: list[UrdbTier], place: str) -> Tiers:
    """A kWh/kW tier with no price is a block that holds the kWh tiers after it."""
    units = [_unit(tier.unit, _ENERGY_UNITS, place) for tier in period]
    tiers = []
    block = math.inf
    for number, (given, unit) in enumerate(zip(period, units, strict=True)):
        up_to = math.inf if given.max is None else given.max
        if "hp" in unit:
            up_to /= KW_PER_HP
        is_per_kw = "/" in unit
        is_per_day = "daily" in unit
        # A free first block before one open tier holds nothing.
        holds_next = number + 2 < len(units) and "/" not in units[number + 1]
        if is_per_kw and not is_per_day and not given.price and holds_next:
            block = up_to
            continue
        if is_per_kw:
            block = math.inf
        tiers.append(Tier(given.price, up_to, is_per_kw, is_per_day, block))
    return _rising(tiers, place)


def _demand_periods(fields: UrdbRate, kind: str) -> list[Tiers]:
    """The tiers of each period, for a `kind` of "demandrate" or "flatdemand"."""
    periods = []
    for number, period in enumerate(getattr(fields, f"{kind}structure")):
        place = f"{kind}structure[{number}]"
        tiers = []
        for given in period:
            unit = _unit(given.unit or getattr(fields, f"{kind}unit"), _DEMAND_UNITS, place)
            kw = KW_PER_HP if "hp" in unit else 1.0
            up_to = math.inf if given.max is None else given.max * kw
            tiers.append(Tier(given.price / kw, up_to, is_price_daily="daily" in unit))
        periods.append(_rising(tiers, place))
    return periods


def _rising(tiers: list[Tier], place: str) -> Tiers:
    for lower, upper in pairwise(tiers):
        if lower.block_kwh_per_kw != upper.block_kwh_per_kw or lower.price == upper.price:
            continue
        if lower.up_to == math.inf:
            raise ValueError(f"{place} has a tier with no max, and another after it. Give it a max")
        is_same_unit = (lower.is_per_kw, lower.is_per_day) == (upper.is_per_kw, upper.is_per_day)
        if is_same_unit and upper.up_to <= lower.up_to and upper is not tiers[-1]:
            raise ValueError(
                f"{place} has a max of {upper.up_to:g} after one of {lower.up_to:g}. "
                "Each max counts from zero, so make them rise"
            )
    return tuple(tiers)


def _time_of_use(fields: UrdbRate, kind: str, periods: list[Tiers]) -> RatePeriods | None:
    """The periods of a `kind` of "energy" or "demand", with their schedules."""
    if not any(periods):
        return None
    schedules = []
    for days in ("weekday", "weekend"):
        name = f"{kind}{days}schedule"
        schedule = getattr(fields, name)
        used = schedule and {period for month in schedule for period in month}
        _check_periods(used, periods, name, f"{kind}ratestructure")
        schedules.append(schedule or [[0] * 24] * MONTHS_PER_YEAR)
    return RatePeriods(tuple(tiers or (Tier(0.0),) for tiers in periods), *schedules)


def _flat_demand(fields: UrdbRate) -> tuple[Tiers, ...]:
    periods = _demand_periods(fields, "flatdemand")
    if not any(periods):
        return ()
    months = fields.flatdemandmonths
    _check_periods(set(months or ()), periods, "flatdemandmonths", "flatdemandstructure")
    return tuple(periods[period] for period in months or [0] * MONTHS_PER_YEAR)


def _check_periods(used: set[int] | None, periods: list[Tiers], schedule: str, structure: str) -> None:
    if not used and len(periods) > 1:
        raise ValueError(
            f"{structure} has {len(periods)} periods, but no {schedule} says when each applies. Add it"
        )
    for period in sorted(used or ()):
        if period >= len(periods) or not periods[period]:
            raise ValueError(
                f"{schedule} uses period {period}, for which {structure} has no tiers. Periods count from 0"
            )


def _ratchet(fields: UrdbRate) -> Ratchet | None:
    months = tuple(number for number, counts in enumerate(fields.lookbackmonths or (), 1) if counts)
    if not fields.lookbackpercent:
        return None
    months_back = fields.lookbackrange or (0 if months else MONTHS_PER_YEAR - 1)
    return Ratchet(fields.lookbackpercent, months_back, months)


def _standing(amount: float, unit: str, place: str) -> StandingCharge:
    match _unit(unit, _CHARGE_UNITS, place):
        case "$/day":
            return StandingCharge(amount, "day")
        case "$/year":
            return StandingCharge(amount, "year")
        case _:
            return StandingCharge(amount, "month")


def _fixed(fields: UrdbRate) -> StandingCharge:
    if fields.fixedchargefirstmeter:
        return _standing(fields.fixedchargefirstmeter, fields.fixedchargeunits, "fixedchargeunits")
    return StandingCharge(fields.fixedmonthlycharge, "month")


def _minimums(fields: UrdbRate) -> Iterator[StandingCharge]:
    if fields.mincharge:
        yield _standing(fields.mincharge, fields.minchargeunits, "minchargeunits")
    if fields.minmonthlycharge:
        yield StandingCharge(fields.minmonthlycharge, "month")
    if fields.annualmincharge:
        yield StandingCharge(fields.annualmincharge, "year")
