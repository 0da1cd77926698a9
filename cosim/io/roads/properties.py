"""A centre line's speed, direction and name, from the properties that OpenStreetMap and road agencies give it."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.tables.table import listed
from cosim.io.text import MAX_SHOWN_CELL

KM_PER_MILE = 1.609344
BOTH_WAYS = 0
FORWARD = 1  # as the line is drawn
BACKWARD = -1

# Patterns for a property's name in lower case and letters only, the preferred first.
_KMH = "km(?:per)?hr?|kph"
_SPEED = "(?:max|avg|average|mean|freeflow|posted)?(?:speed|spd)(?:lim|limi|limit|lmt)?"
_SPEED_NAMES = [f"(?:{_SPEED})?(?:{_KMH})", f"(?:{_SPEED})?mph", _SPEED]
_ONE_WAY_NAMES = ["(?:is)?oneway(?:dir|code)?"]
_STREET_NAMES = ["name", "(?:full|street|road|st)name|fullstreetname", "street"]
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")
_SLOWEST = 1  # a speed of 0 or -1 stands for an unknown one
_FASTEST = 300
_DIRECTIONS = {
    **dict.fromkeys(["", "no", "n", "false", "0", "b", "both", "twoway", "none", "null"], BOTH_WAYS),
    **dict.fromkeys(["yes", "y", "true", "1", "f", "ft", "forward", "oneway"], FORWARD),
    **dict.fromkeys(["-1", "t", "tf", "reverse", "backward"], BACKWARD),
}
_CIRCLES = {"roundabout", "circular"}  # OpenStreetMap's junctions that are one-way without saying so
_NOT_FOR_TRUCKS = {  # of OpenStreetMap's "highway"
    "abandoned",
    "bridleway",
    "construction",
    "corridor",
    "cycleway",
    "elevator",
    "footway",
    "path",
    "pedestrian",
    "platform",
    "proposed",
    "steps",
}
_OTHER_LINES = ("railway", "waterway", "power", "barrier", "boundary", "natural", "aerialway")


class RoadProperties(NamedTuple):
    """One value for each line."""

    is_road: NDArray[np.bool_]
    speed: NDArray[np.float64]  # in `speed_unit`; NaN where the line has none
    speed_unit: NDArray[np.str_]  # "km/h", "mph", or empty where the file doesn't say
    direction: NDArray[np.int64]
    name: NDArray[np.object_]  # empty where the line has none


def read_properties(lines: list[dict[str, Any]]) -> tuple[RoadProperties, list[str]]:
    """What the GeoJSON properties of each of `lines` say, and notes on how they were read."""
    keys = {key: re.sub("[^a-z]", "", key.lower()) for key in sorted(set().union(*lines))}
    notes: list[str] = []
    is_road = np.array(list(map(_is_road, lines)))
    if not is_road.all():
        notes.append(
            f"Left out, as footways, railways and the like: {(~is_road).sum():,} of {len(lines):,} lines."
        )
    speed, unit = _speeds(lines, _named(keys, _SPEED_NAMES), keys, notes)
    direction = _directions(lines, _named(keys, _ONE_WAY_NAMES), notes)
    name_keys = _named(keys, _STREET_NAMES)
    names = np.array([_street(_first(line, name_keys)[1]) for line in lines], object)
    return RoadProperties(is_road, speed, unit, direction, names), notes


def _named(keys: dict[str, str], patterns: list[str]) -> list[str]:
    return [key for pattern in patterns for key, folded in keys.items() if re.fullmatch(pattern, folded)]


def _first(line: dict[str, Any], keys: list[str]) -> tuple[str, str]:
    """The first of `keys` that has a value, and that value as text."""
    for key in keys:
        value = line.get(key)
        if value is not None and (text := str(value).strip()):
            return key, text
    return "", ""


def _is_road(line: dict[str, Any]) -> bool:
    if highway := line.get("highway"):
        return str(highway) not in _NOT_FOR_TRUCKS
    return not any(isinstance(line.get(key), str) and line[key].islower() for key in _OTHER_LINES)


def _street(name: str) -> str:
    return name[:MAX_SHOWN_CELL] if name.isprintable() else ""


def _speeds(
    lines: list[dict[str, Any]], speed_keys: list[str], folded: dict[str, str], notes: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    stated = [_first(line, speed_keys) for line in lines]
    read = {(key, text): _speed(folded.get(key, ""), text) for key, text in set(stated)}
    unread = [text for key, text in stated if text and np.isnan(read[key, text][0])]
    if unread:
        notes.append(f"Taken as no speed, on {len(unread):,} of the lines: {_commonest(unread)}.")
    speeds, units = zip(*(read[each] for each in stated), strict=True)
    return np.array(speeds), np.array(units)


def _speed(key: str, text: str) -> tuple[float, str]:
    """A speed and its unit. Of several, as in "50;30", the lowest."""
    speed = min((float(number.replace(",", ".")) for number in _NUMBER.findall(text)), default=0)
    if not _SLOWEST <= speed <= _FASTEST:
        return np.nan, ""
    for words in (re.sub("[^a-z]", "", text.lower()), key):
        if "mph" in words:
            return speed, "mph"
        if re.search(_KMH, words):
            return speed, "km/h"
    return speed, "km/h" if key == "maxspeed" else ""  # as OpenStreetMap defines it


def _directions(lines: list[dict[str, Any]], keys: list[str], notes: list[str]) -> NDArray[np.int64]:
    words = [_direction_word(line, keys) for line in lines]
    used = set(words)
    if used - {""} in ({"t", "f"}, {"t"}, {"f"}):
        raise InputError(
            f'its property "{keys[0]}" has only T or F, which may be true and false, or the way to and from. '
            'Write "yes" and "no", or "FT" and "TF".'
        )
    known = dict(_DIRECTIONS)
    if used & {"ft", "tf"}:
        del known["n"]  # beside these, Esri means a closed road by it
    if unknown := [word for word in words if word not in known]:
        notes.append(
            f'Taken as two-way, on {len(unknown):,} of the lines: "{keys[0]}" of {_commonest(unknown)}.'
        )
    return np.array([known.get(word, BOTH_WAYS) for word in words])


def _direction_word(line: dict[str, Any], keys: list[str]) -> str:
    word = _first(line, keys)[1].lower().removesuffix(".0")
    if not word and str(line.get("junction")) in _CIRCLES:
        return "yes"
    return word if word.startswith("-") else word.replace("-", "").replace(" ", "")


def _commonest(words: Iterable[str]) -> str:
    return listed(word if word.isprintable() else "?" for word, _ in Counter(words).most_common())
