"""The kinds of value that a scenario's keys take."""

import math
import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
)

from cosim.errors import did_you_mean
from cosim.io.limits import MAX_STEPS
from cosim.io.text import plain_spaces

LARGEST = 1e12
FASTEST_RISE = 0.5  # a year; anything more is a percentage
_ZONE_NICKNAMES = {
    "America/New_York": "et edt ept eastern",
    "America/Chicago": "ct cst cdt cpt central",
    "America/Denver": "mt mdt mpt mountain",
    "America/Los_Angeles": "pt pst pdt ppt pacific",
    "Europe/London": "bst",
    "Europe/Berlin": "cest",
    "Australia/Sydney": "aest aedt",
}
_UTC_OFFSET = re.compile(
    r"(?:UTC|GMT)? ?(?P<sign>[+-])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?", re.I
)


class Section(BaseModel):
    # Only `tests/scenario_page.py` reads the keys' docstrings: pydantic would parse the source at every start.
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )


def is_number(value: Any) -> bool:
    """Whether a key's raw `value` is one. True and false are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _name(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        return value
    name = plain_spaces(value)
    if not (name.strip() and name.isprintable() and len(name) <= 200):
        raise ValueError("must be 1 to 200 printable characters on one line")
    return name.strip()


def _series(value: Any) -> list[float]:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError('must be a list of numbers, or { file = "day.csv", column = "name" }')
    if len(value) > MAX_STEPS:
        raise ValueError(f"has {len(value):,} values; the limit is {MAX_STEPS:,} steps")
    for position, item in enumerate(value, 1):
        if not is_number(item) or not abs(item) < LARGEST:
            shown = "NaN" if isinstance(item, float) and math.isnan(item) else repr(item)
            raise ValueError(f"value {position} is {shown}; each must be a finite number")
    return [float(item) for item in value]


def _never_negative(values: list[float]) -> list[float]:
    if min(values) < 0:
        raise ValueError(
            f"value {values.index(min(values)) + 1} is negative ({min(values):g}); use 0 or more"
        )
    return values


def _price(value: Any) -> float | list[float]:
    return _series([value])[0] if is_number(value) else _series(value)


def _range(value: list[float]) -> list[float]:
    if len(value) != 2 or not 0 < value[0] <= value[1]:
        raise ValueError(f"must be [lowest, highest], both above 0, not {value}")
    return value


def _yearly_rise(value: float) -> float:
    if abs(value) > FASTEST_RISE:
        raise ValueError(
            f"is a share a year, so {value:g} means {100 * value:g} %. For {value:g} %, write {value / 100:g}"
        )
    return value


def _range_from_zero(value: list[float]) -> list[float]:
    if len(value) != 2 or value[0] > value[1] or value[1] == 0:
        raise ValueError(f"must be [lowest, highest], with the highest above 0, not {value}")
    return value


def _hourly(values: list[float]) -> list[float]:
    if len(values) != 24 or not 0.1 <= min(values) <= max(values) <= 1000:
        raise ValueError("must be 24 factors from 0.1 to 1,000, one for each hour of the day")
    return values


def time_zone(name: str) -> tzinfo:
    """The zone with an IANA name such as "Europe/Berlin", or a fixed offset such as "UTC-5"."""
    if offset := _UTC_OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return timezone(-ahead if offset["sign"] == "-" else ahead)
    return ZoneInfo(name)


def _zone_name(name: str) -> str:
    if _UTC_OFFSET.fullmatch(name):
        return name
    known = {zone.casefold(): zone for zone in sorted(available_timezones())}
    key = name.casefold().replace(" ", "_")
    if key in known:
        return known[key]
    of_place = [zone for folded, zone in known.items() if folded.endswith(f"/{key}")]
    meant = [zone for zone, names in _ZONE_NICKNAMES.items() if key in names.split()] or of_place
    regions = [zone for zone in known.values() if "/" in zone]  # a like abbreviation is another place's
    hint = f' Did you mean "{meant[0]}"?' if meant else did_you_mean(name, regions)
    raise ValueError(
        f'"{name}" is not a time zone.{hint} Use a name such as "America/New_York", or an offset such as "UTC-5"'
    )


Name = Annotated[str, BeforeValidator(_name)]
TimeZone = Annotated[Name, AfterValidator(_zone_name)]
Bus = Annotated[Name, AfterValidator(str.lower)]  # OpenDSS names ignore case
Buses = Annotated[list[Bus], Field(min_length=1)]
ALL = "all"
Candidates = Annotated[
    list[Bus] | str, PlainValidator(lambda value: value if value == ALL else _BUSES(value))
]
_BUSES = TypeAdapter(Buses, config=ConfigDict(strict=True)).validate_python
Positive = Annotated[float, Field(gt=0, lt=LARGEST)]
Amount = Annotated[float, Field(ge=0, lt=LARGEST)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
YearlyRise = Annotated[float, AfterValidator(_yearly_rise)]
PerUnit = Annotated[float, Field(gt=0, le=2)]
Seed = Annotated[int, Field(ge=0)]
Range = Annotated[list[Positive], AfterValidator(_range)]
RangeFromZero = Annotated[list[Amount], AfterValidator(_range_from_zero)]
Series = Annotated[list[float], PlainValidator(_series)]
Profile = Annotated[list[float], PlainValidator(_series), AfterValidator(_never_negative)]
Hourly = Annotated[list[float], PlainValidator(_series), AfterValidator(_hourly)]
Price = Annotated[float | list[float], PlainValidator(_price)]
