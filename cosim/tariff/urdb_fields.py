"""The fields of a rate in OpenEI's Utility Rate Database (URDB), from any of its spellings."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cosim.io.fields import LARGEST
from cosim.io.text import plain_spaces
from cosim.tariff.rate import MONTHS_PER_YEAR

# The bulk download's names, where they differ from the API's by more than their case.
_API_NAMES = {
    "utilityname": "utility",
    "ratename": "name",
    "effectivedate": "startdate",
    "demandmin": "peakkwcapacitymin",
    "demandmax": "peakkwcapacitymax",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandstrux": "flatdemandstructure",
    "flatdemandunits": "flatdemandunit",
    "coincidentratestrux": "coincidentratestructure",
    "demandreactpwrcharge": "demandreactivepowercharge",
    "energykeyvals": "energyattrs",
    "demandkeyvals": "demandattrs",
    "fixedkeyvals": "fixedattrs",
}
# Fields that change no bill by themselves, as patterns of their names.
_DESCRIPTIVE = (
    "_id", "label", "uri", "approved", "is_default", "isdefault", "eiaid", "sector", "country", "phasewiring",
    "source*", "supersedes", "supercedes", "revisions", "latest_update", "*labels", "voltagecategory",
    "voltagemin*", "voltagemax*", "peakkw*", "energymin", "energymax", "*hist", "*history", "demandunits",
    "servicemax", "fixedchargeeaaddl", "coincident*sched*", "coincidentrateunit*",
)  # fmt: skip
_STRUCTURES = ("energyratestructure", "demandratestructure", "flatdemandstructure")
_DATES = ("startdate", "enddate")
_MOST_KEPT_CHARACTERS = 120  # of a field that is only named in a note
_LAST_DATE = 2.5e11  # in seconds from 1970: before the year 10,000

_Number = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]
_Period = Annotated[int, Field(ge=0)]
_Twelve = Field(min_length=MONTHS_PER_YEAR, max_length=MONTHS_PER_YEAR)
_Schedule = Annotated[list[Annotated[list[_Period], Field(min_length=24, max_length=24)]], _Twelve]
_Date = Annotated[float, Field(gt=-_LAST_DATE / 10, lt=_LAST_DATE)]


class UrdbTier(BaseModel):
    """One tier of one period."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    rate: _Number | None = None
    adj: _Number = 0.0  # riders, added to `rate`
    max: Annotated[float, Field(ge=0)] | None = None
    unit: str = ""
    sell: _Number = 0.0

    @property
    def price(self) -> float:
        return (self.rate or 0.0) + self.adj


class UrdbRate(BaseModel):
    """A rate under the API's names. Other fields that hold anything are kept as text, to be named in notes."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    name: str = ""
    utility: str = ""
    servicetype: str = ""
    startdate: _Date | None = None  # in seconds from 1970
    enddate: _Date | None = None
    peakkwcapacitymin: float = 0.0
    peakkwcapacitymax: float = 0.0
    description: str = ""
    basicinformationcomments: str = ""
    energycomments: str = ""
    demandcomments: str = ""

    energyratestructure: list[list[UrdbTier]] = []
    energyweekdayschedule: _Schedule | None = None
    energyweekendschedule: _Schedule | None = None
    usenetmetering: bool = False
    dgrules: str = ""

    demandratestructure: list[list[UrdbTier]] = []
    demandweekdayschedule: _Schedule | None = None
    demandweekendschedule: _Schedule | None = None
    demandrateunit: str = ""
    flatdemandstructure: list[list[UrdbTier]] = []
    flatdemandmonths: Annotated[list[_Period], _Twelve] | None = None
    flatdemandunit: str = ""
    demandwindow: float = 0.0  # minutes
    lookbackpercent: Annotated[float, Field(ge=0, le=1)] = 0.0  # a share, despite its name
    lookbackrange: Annotated[int, Field(ge=0, le=10 * MONTHS_PER_YEAR)] = 0
    lookbackmonths: Annotated[list[bool], _Twelve] | None = None

    fixedchargefirstmeter: _Number | None = None
    fixedchargeunits: str = ""
    mincharge: _Number = 0.0
    minchargeunits: str = ""
    # The API's names for these before its version 7.
    fixedmonthlycharge: _Number = 0.0
    minmonthlycharge: _Number = 0.0
    annualmincharge: _Number = 0.0


def fields_of(data: Any) -> UrdbRate:
    """The one rate in `data`: a rate, a list of one, or an API response. Raises `ValueError` for the user."""
    fields: dict[str, Any] = {}
    for name, value in _named(_only_rate(data)).items():
        if name in _STRUCTURES and isinstance(value, list):
            fields[name] = [_tiers(period) for period in value]
        elif name in _DATES:
            fields[name] = _seconds(value)
        elif name in UrdbRate.model_fields:
            fields[name] = value
        elif not any(fnmatchcase(name, pattern) for pattern in _DESCRIPTIVE) and _holds_anything(value):
            text = value if isinstance(value, str) else json.dumps(value, default=str)
            fields[name] = shortened(text, _MOST_KEPT_CHARACTERS)
    try:
        return UrdbRate.model_validate(fields)
    except ValidationError as error:
        raise ValueError(_fault(error.errors()[0])) from None


def shortened(text: str, most: int) -> str:
    """`text` on one line, in at most `most` characters."""
    line = " ".join(_printable(text).replace("\\r", " ").replace("\\n", " ").split())
    return line if len(line) <= most else f"{line[: most - 3]}..."


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in plain_spaces(text))


def _only_rate(data: Any) -> dict[str, Any]:
    if isinstance(data, dict) and "error" in data:
        said = shortened(str(data["error"]), _MOST_KEPT_CHARACTERS)
        raise ValueError(f"this is an error from OpenEI, not a rate: {said}. Download the rate again")
    rates = data.get("items", data) if isinstance(data, dict) else data
    if not isinstance(rates, list):
        rates = [rates]
    if not rates or not all(isinstance(rate, dict) for rate in rates):
        raise ValueError("there is no rate in it. Download one from OpenEI's Utility Rate Database as JSON")
    if len(rates) > 1:
        names = [shortened(str(_named(rate).get("name", "unnamed")), 60) for rate in rates[:2]]
        raise ValueError(
            f'there are {len(rates):,} rates in it, starting with "{names[0]}" and "{names[1]}". '
            "Keep only one, or ask OpenEI for one with getpage=<its label>"
        )
    return rates[0]


def _named(table: dict[str, Any]) -> dict[str, Any]:
    """The fields that are not blank, under the API's names."""
    fields: dict[str, Any] = {}
    for key, given in table.items():
        name = shortened(str(key), _MOST_KEPT_CHARACTERS).lower()
        name = _API_NAMES.get(name, name)
        value = _printable(given).strip() if isinstance(given, str) else given
        if value in (None, "", []):
            continue
        if name in fields and fields[name] != value:
            raise ValueError(f"{name} is given twice, with different values. Keep one")
        fields[name] = value
    return fields


def _tiers(period: Any) -> Any:
    """A period's tiers. The bulk download wraps them, as in {"energyRateTiers": [...]}."""
    if (
        isinstance(period, dict)
        and len(period) <= 1
        and all(str(key).lower().endswith("tiers") for key in period)
    ):
        period = next(iter(period.values()), [])
    if not isinstance(period, list):
        return period
    return [_named(tier) if isinstance(tier, dict) else tier for tier in period]


def _seconds(date: Any) -> Any:
    """A date in seconds from 1970. The bulk download has {"$date": ...}, in milliseconds or as text."""
    if isinstance(date, dict) and "$date" in date:
        date = date["$date"]
        if isinstance(date, dict) and str(date.get("$numberLong")).lstrip("-").isdecimal():
            date = int(date["$numberLong"])
        if isinstance(date, int | float) and abs(date) < 1000 * _LAST_DATE:
            return date / 1000
    if (
        isinstance(date, int | float) and _LAST_DATE < date < 1000 * _LAST_DATE
    ):  # only milliseconds are so many
        return date / 1000
    if isinstance(date, str) and not date.isdecimal():
        with suppress(ValueError):
            moment = datetime.fromisoformat(date)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return date


def _holds_anything(value: Any) -> bool:
    """Whether there is more to `value` than zeros and blanks."""
    if isinstance(value, dict):
        return any(_holds_anything(item) for key, item in value.items() if key != "unit")
    if isinstance(value, list):
        return any(map(_holds_anything, value))
    return bool(value)


def _fault(fault: Any) -> str:
    name, *within = fault["loc"]
    place = name + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in within)
    if fault["type"] == "extra_forbidden":
        return f"{place} is unknown. A tier has {', '.join(UrdbTier.model_fields)}"
    if fault["type"] in ("too_short", "too_long"):
        needed = "24 entries, one for each hour" if within else "12 entries, one for each month"
        return f"{place} must have {needed}, not {len(fault['input'])}"
    if fault["type"] == "model_type":
        return f'{place} must be a tier, such as {{"rate": 0.1}}'
    rule = fault["msg"].replace("Input should", "must").partition(",")[0]
    return f"{place} {rule}, not {shortened(repr(fault['input']), 60)}"
