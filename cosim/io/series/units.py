"""The unit of a profile's values, from its `unit` key or its heading, and the factor to the scenario's own."""

import re
import unicodedata
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from cosim.errors import InputError
from cosim.io.series.gaps import without_longer_intervals
from cosim.io.series.readings import Readings

LARGEST_SHARE = 2  # a share of a rating stays within this, even under the edge of a cloud
# A column of prices that stays within these has been turned into money a kWh under its old heading.
_LEAST_PEAK_A_MWH = 2
_LEAST_PEAK_CENTS = 1
_FULL_SUN = 1000  # W/m², at which a plant gives its rating


class Measure(Enum):
    """What a unit measures."""

    SHARE = "a share"
    POWER = "power"
    ENERGY = "energy"  # in each interval
    IRRADIANCE = "irradiance"
    PRICE = "a price"
    OTHER = "neither real power nor energy"


class TakenFor(Enum):
    """What a key holds. The value lists the units that a message offers."""

    MULTIPLIER = '"pu" or "%"'
    PV_SHARE = '"pu", "%", "W/m2", "kW", "MW" or "kWh"'
    POWER = '"kW", "MW", "W", "kWh" or "MWh"'
    PRICE = '"/kWh", "/MWh", "$/MWh" or "ct/kWh"'


@dataclass(frozen=True)
class Unit:
    name: str  # as messages and records show it
    measure: Measure
    factor: float  # to pu, kW, kWh, a share of full sun, or money a kWh
    currency: str = ""  # of a price that names one


_PREFIXES = {"": ("", 1e-3), "k": ("k", 1.0), "m": ("M", 1e3), "g": ("G", 1e6)}
_POWER = re.compile(r"(?P<prefix>[kmg]?)w(?P<hours>h(?:rs?)?)?(?P<area>/?m\^?2|m\^?-2)?(?:/interval)?")
_PRICE = re.compile(r"(?P<money>[^/\d]{0,9}?)(?:/|per)(?P<prefix>[km])wh(?:rs?)?")
_CENTS = re.compile(
    r"(?:usd?|aud?|nzd?|cad|eur|euro|€)?(?:c|cts?|cents?|¢)(?:€|eur|usd|\$)?|p|pence|gbp?x|rp\.?|[öø]re|paise|fen|分"
)
_MILLS = ("mill", "mills")  # thousandths of a dollar
_SPELLED_OUT = re.compile(r"(?P<prefix>kilo|mega|giga|[kmg])[ _-]?watts?(?P<hours>[ _-]?h(?:ou)?rs?)?", re.I)
# Where a unit is joined to a name, as in "LoadMW", or to the symbol of what it measures, as in "P/MW".
_BEFORE_JOINED_UNIT = re.compile(
    r"(?<=[a-z]{2})(?=(?:[KMG]W|[KM]VA)(?:[hH]|[rR])?(?![a-z]))|(?<=^[PQS]) ?/ ?"
)
_CURRENCIES = {"$": "$", "us$": "USD", "€": "EUR", "euro": "EUR", "£": "GBP", "rmb": "CNY", "元": "CNY"}
_CURRENCY_CODES = "usd|eur|gbp|chf|cad|aud|nzd|cny|rmb|jpy|inr|sek|nok|dkk|pln|brl|zar"
# Among a heading's words, as in "demand_MW" or "price eur per mwh". A bare W may be a compass point or a phase.
_UNIT_WORDS = re.compile(
    rf"(?<![^\W_])(?:(?P<money>{_CURRENCY_CODES}|cents?|ct|[cp](?=/)|[$€£¢])[\s_]*(?:/|per)?|per)"
    r"[\s_]*(?P<of>[km]whr?)(?![^\W_])"
    r"|(?<![^\W_])(?<![/\d])(?<!\d )(?P<plain>k?wh?[/_]?m2|[kmg]wh?|wh|[km]va(?:rh?)?|amps)(?![^\W_]|/)"
)


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` spells, in any case; None if it is none that is known."""
    folded = re.sub(
        r"[\s_]", "", _SPELLED_OUT.sub(_as_symbol, unicodedata.normalize("NFKC", text)).casefold()
    )
    if folded in ("pu", "p.u.", "p.u", "perunit"):
        return Unit("pu", Measure.SHARE, 1)
    if folded in ("%", "percent"):
        return Unit("%", Measure.SHARE, 0.01)
    if power := _POWER.fullmatch(folded):
        prefix, factor = _PREFIXES[power["prefix"]]
        if power["area"]:
            name = f"{prefix}W{'h' if power['hours'] else ''}/m²"
            return Unit(name, Measure.IRRADIANCE, factor * 1e3 / _FULL_SUN)
        if power["hours"]:
            return Unit(f"{prefix}Wh an interval", Measure.ENERGY, factor)
        return Unit(f"{prefix}W", Measure.POWER, factor)
    if price := _PRICE.fullmatch(folded):
        return _price_unit(price["money"], *_PREFIXES[price["prefix"]])
    if _CENTS.fullmatch(folded) and len(folded) > 1:
        return _price_unit(folded, "k", 1)
    if re.fullmatch(r"[km]?va(?:rh?|h)?|k?a|amps?|k?v", folded):
        return Unit(text, Measure.OTHER, 1)
    return None


def _price_unit(money: str, prefix: str, kwh: float) -> Unit:
    if _CENTS.fullmatch(money):
        return Unit(f"cents/{prefix}Wh", Measure.PRICE, 0.01 / kwh)
    if money in _MILLS:
        return Unit(f"mills/{prefix}Wh", Measure.PRICE, 0.001 / kwh, "$")
    currency = _CURRENCIES.get(money, money.upper())
    return Unit(f"{currency}/{prefix}Wh", Measure.PRICE, 1 / kwh, currency)


def heading_unit(heading: str, stated: str) -> Unit | None:
    """A column's unit: the one `stated` in brackets or in a row of units, else the one among its heading's words."""
    if unit := parse_unit(stated):
        return unit
    words = _BEFORE_JOINED_UNIT.sub(" ", _SPELLED_OUT.sub(_as_symbol, unicodedata.normalize("NFKC", heading)))
    found = list(_UNIT_WORDS.finditer(words.casefold()))
    if len(found) != 1:
        return None
    return parse_unit(found[0]["plain"] or f"{found[0]['money'] or ''}/{found[0]['of']}")


def _as_symbol(spelled: re.Match[str]) -> str:
    return f"{spelled['prefix'][0].upper()}W{'h' if spelled['hours'] else ''}"


_MEASURES = {
    TakenFor.MULTIPLIER: (Measure.SHARE,),
    TakenFor.PV_SHARE: (Measure.SHARE, Measure.IRRADIANCE, Measure.POWER, Measure.ENERGY),
    TakenFor.POWER: (Measure.POWER, Measure.ENERGY),
    TakenFor.PRICE: (Measure.PRICE,),
}
LOAD_REMEDY = (
    'Give its file `scale = "peak"` to divide it by its largest value, or name it as `measured` if it is the '
    "import at the feeder head."
)


def given_unit(text: str, taken_for: TakenFor, is_scaled: bool) -> Unit:
    """The unit of a `unit` key. A `ValueError` if it is unknown, or can't be that of `taken_for`."""
    unit = parse_unit(text)
    if unit is None:
        raise ValueError(f'the unit "{text}" is not known. Use {taken_for.value}.')
    if taken_for is TakenFor.PRICE:
        unit = _as_price(unit)
    if unit.measure in _MEASURES[taken_for] or is_scaled:
        return unit
    if taken_for is TakenFor.MULTIPLIER and unit.measure in _MEASURES[TakenFor.POWER]:
        raise ValueError(f"it multiplies the loads' nominal power, so it can't be in {text}. {LOAD_REMEDY}")
    raise ValueError(f'"{text}" is {unit.measure.value}. Use {taken_for.value}.')


def _as_price(unit: Unit) -> Unit:
    """Of a price, a bare "MWh" can only mean for each MWh."""
    if unit.measure is not Measure.ENERGY:
        return unit
    return Unit(f"/{unit.name.split()[0]}", Measure.PRICE, 1 / unit.factor)


def converted(
    readings: Readings, taken_for: TakenFor, given: Unit | None, headed: Unit | None, rating_kw: float
) -> Readings:
    """One column's `readings` in the unit that the scenario holds `taken_for` in.

    Args:
        readings: As the file has them.
        taken_for: What they are taken for.
        given: The unit that the scenario states. It comes before `headed`.
        headed: The unit that the file states.
        rating_kw: Of a PV plant, of which its output becomes a share.
    """
    if headed and taken_for is TakenFor.PRICE:
        headed = _as_price(headed)
    column = f'{readings.place}: "{readings.names[0]}"'
    unit = given
    note = ""
    if given and headed and (given.measure, given.factor) != (headed.measure, headed.factor):
        note = f"{column} is headed {headed.name}, but is read in {given.name}, as `unit` says."
    elif given is None:
        unit, note = _by_heading(readings, taken_for, headed, column)
    notes = (*readings.notes, note) if note else readings.notes
    if unit is None:
        return replace(readings, notes=notes)
    is_energy = unit.measure is Measure.ENERGY or unit.name.endswith("h/m²")
    if is_energy:
        readings = without_longer_intervals(readings)
    values = readings.values * unit.factor if unit.factor >= 1 else readings.values / round(1 / unit.factor)
    if is_energy:
        values = values * (60 / readings.minutes)
    if taken_for is TakenFor.PV_SHARE and unit.measure in _MEASURES[TakenFor.POWER]:
        values = values / rating_kw
    return replace(readings, values=values, unit=unit.name, notes=notes)


def _by_heading(
    readings: Readings, taken_for: TakenFor, headed: Unit | None, column: str
) -> tuple[Unit | None, str]:
    """The unit to convert from, if any, where the scenario states none; and a note."""
    if taken_for is TakenFor.POWER:
        if headed is None:
            return parse_unit(
                "kW"
            ), f'{column} states no unit, and is taken as kW. If not, add `unit = "MW"`.'
        if headed.measure not in _MEASURES[taken_for]:
            raise InputError(
                f"{column} is in {headed.name}, which is {headed.measure.value}. Choose the column of real "
                f"power, or give `unit`: {taken_for.value}."
            )
        return headed, ""
    if headed is None or headed.measure is Measure.SHARE:  # a table has turned percent into fractions already
        return None, ""
    if taken_for is TakenFor.PRICE and headed.measure is Measure.PRICE:
        if headed.factor < 1 and _is_converted_already(readings, headed):
            return None, (
                f"{column} is headed {headed.name}, but is so small that it is taken as the price of a kWh as it "
                f'stands. If its heading is right, add `unit = "{headed.name}"`.'
            )
        note = f"{column} is in {headed.name}, so it is divided by {1 / headed.factor:,.0f} for the price of a kWh."
        return headed, note if headed.factor < 1 else ""
    if taken_for is TakenFor.PV_SHARE and headed.measure in _MEASURES[taken_for]:
        if np.nanmax(readings.values) > LARGEST_SHARE:
            whole = f"{_FULL_SUN:,} W/m²" if headed.measure is Measure.IRRADIANCE else "the plant's `kw`"
            return headed, f"{column} is in {headed.name}, and is taken as a share of {whole}."
        if headed.measure is Measure.IRRADIANCE:
            return None, ""
        return None, (
            f"{column} is headed {headed.name}, but is so small that it is taken as a share of the plant's `kw`. "
            f'If it is the plant\'s output, add `unit = "{headed.name.split()[0]}"`.'
        )
    remedy = LOAD_REMEDY if taken_for is TakenFor.MULTIPLIER else "Check `column`."
    use = "a multiplier of the loads' nominal power" if taken_for is TakenFor.MULTIPLIER else "it stands"
    return None, f"{column} is headed {headed.name}, but is taken as {use}. {remedy}"


def _is_converted_already(readings: Readings, headed: Unit) -> bool:
    least = _LEAST_PEAK_A_MWH if headed.name.endswith("/MWh") else _LEAST_PEAK_CENTS
    return bool(0 < np.nanmax(np.abs(readings.values)) < least)
