"""The units of meter readings, as headers and users write them."""

import re
import unicodedata

from cosim.io.series.units import Measure, parse_unit

_WORDS = {"kilo": "k", "mega": "m", "watt": "w", "hour": "h", "s": ""}
_AN_INTERVAL = re.compile(r"(/|per|an?)(interval|step|hh|halfhour|\d+min(utes)?)$")
# As in "k Wh", "kW-hr" and "kilowatt hours", of which one word alone would be another unit.
_SPLIT_UNIT = re.compile(
    r"(?<![a-z])((k|m|kilo|mega)[ _-]?)?w(atts?)?([ _·.*-]?h(ours?|rs?)?)?(?![a-z])", re.I
)
_BRACKETED = re.compile(r"(?P<name>.*?)\s?[(\[（](?P<unit>[^()\[\]（）]*)[)\]）]")
_SUFFIXED = re.compile(r"(?P<name>.*?[^\s_,.:/-])[\s_,.:/-]+(?P<unit>[km] ?wh?|wh|[km]?va(rh?|h)?)", re.I)
_OTHER_QUANTITY = re.compile(r"[km]?va(rh?|h)?|k?v|a|amps?|hz|pf|°[cf]|%|[$€£¥]|usd|eur|gbp", re.I)


def known_unit(written: str) -> str | None:
    """The symbol of the unit of real power or energy that a text such as "KWH" or "kWh/interval" means."""
    text = _AN_INTERVAL.sub("", re.sub(r"[\s_()\[\]·-]", "", written).lower())
    if "watt" in text:
        text = re.sub("|".join(_WORDS), lambda word: _WORDS[word[0]], text)
    unit = parse_unit(text) if "w" in text else None
    return unit.name.split()[0] if unit and unit.measure in (Measure.POWER, Measure.ENERGY) else None


def is_other_quantity(written: str) -> bool:
    """Whether a unit is of something that meters record beside real power, such as kvar or volts."""
    return bool(_OTHER_QUANTITY.fullmatch(written.strip("()[] ")))


def unit_among_words(heading: str) -> str:
    """The one unit of power or energy in a heading such as "KWH/hh (per half hour)" or "usageKwh"; else ""."""
    if re.search(r"/ ?[km]wh?\b|per[ _][km]wh?\b", heading, re.I):  # a price
        return ""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[KM][Ww][Hh]?$)", " ", unicodedata.normalize("NFKC", heading))
    words = re.findall(r"[^\W\d_]+", _SPLIT_UNIT.sub(lambda unit: re.sub(r"[\W_]", "", unit[0]), spaced))
    units = {unit for word in words if (unit := known_unit(word))}
    return units.pop() if len(units) == 1 else ""


def bracketed_unit(heading: str) -> tuple[str, str]:
    """The name and unit of "s1a (kW)". A heading that ends otherwise is all name."""
    match = _BRACKETED.fullmatch(heading) if heading.endswith((")", "]", "）")) else None
    if match and match["name"] and (known_unit(match["unit"]) or is_other_quantity(match["unit"])):
        return match["name"], match["unit"]
    return heading, ""


def suffixed_unit(heading: str) -> tuple[str, str]:
    """The name and unit of "s1a_kW". A heading that ends otherwise is all name."""
    match = _SUFFIXED.fullmatch(heading)
    return (match["name"], match["unit"]) if match else (heading, "")


def is_energy(unit: str) -> bool:
    """Whether a unit that `known_unit` gave is of energy."""
    return unit.endswith("h")


def to_kw(unit: str, minutes: float) -> float:
    """The mean kW over an interval of `minutes` that a reading of 1 in `unit` stands for."""
    parsed = parse_unit(unit)
    assert parsed is not None
    return parsed.factor * (60 / minutes if is_energy(unit) else 1)
