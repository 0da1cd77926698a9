"""What one cell's text means: a number in any country's spelling, a date, a clock time."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

SAMPLE_ROWS = 200  # how far down a file its delimiter, header and decimal mark are looked for
UNIT = r"(?:[km]?(?:wh?|var|va)|p\.?u\.?|%|h|hrs?|min|s|km|km/h|-|\S{1,4}/[km]whr?)"
CENTURY = 2000  # of a year that is written with two digits


class StoredNumber(str):
    """A workbook's number as text. Unlike a typed 1.234, its point is known to be the decimal mark."""


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None where it can't be."""

    point: float | None
    comma: float | None
    percent: bool = False

    @property
    def values(self) -> list[float]:
        """Each value that it may have."""
        return [value for value in (self.point, self.comma) if value is not None]

    @property
    def is_ambiguous(self) -> bool:
        """Whether each decimal mark gives it another value, as with 1.234."""
        return self.point is not None and self.comma is not None and self.point != self.comma

    def value(self, mark: str | None) -> float | None:
        """Its one value. If it is ambiguous, the one with the decimal `mark`, or None if that is unknown."""
        if self.comma is None or self.point == self.comma:
            return self.point
        if self.point is None or mark == ",":
            return self.comma
        return self.point if mark == "." else None


class Stamp(NamedTuple):
    """A date, a clock time, or both."""

    date: str  # as written; empty if there is none
    minutes: float | None  # since midnight
    utc_offset: float | None  # in minutes


DATE_ORDERS = ("dmy", "mdy", "ymd")

_BODY = r"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|(?={mark}\d))(?:{mark}\d*)?(?:e[+-]?\d+)?"
_POINT = re.compile("[+-]?" + _BODY.format(group=",", mark=r"\."), re.I)
_COMMA = re.compile("[+-]?" + _BODY.format(group=".", mark=","), re.I)
_GROUPING = str.maketrans("", "", " '’")
_MONEY = re.compile(r" ?(?:(?:US|R|A|C)?[$€£¥₹元]|USD|EUR|GBP|CHF|CNY|RMB) ?")
_NEGATIVE = re.compile(r"\((?P<bracketed>[^()]+)\)|(?P<before_minus>[^-]+)-")  # as accountants write it
_MISSING = re.compile(r"#+|#[\w/]+[!?]|#?n[/.]?[adv]\.?|[+-]?(nan|inf\w*)|null|none|missing|no data|[-–—?]+")

_STAMP = re.compile(
    r"(?P<date>.{0,40}?)[ T_,]*(?<![\d:])(?P<h>\d{1,4})"
    r"(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?"
    r"(?:(?P<utc>Z|UTC|GMT)? ?(?:(?P<sign>[+-])(?P<oh>0?\d|1[0-4]):?(?P<om>00|30|45)?)?|[a-z]{1,5})",
    re.I,
)
_COMPACT = re.compile(
    r"(?P<date>(?:19|20)\d{6})[T_ :]?(?P<h>[0-2]\d)(?P<m>[0-5]\d)(?P<s>[0-5]\d)?(?P<zone>Z|[+-][\d:]+)?"
)
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_SPAN = re.compile(r"(?P<start>.*?\d:\d\d.*?) (?:-|–|to) .*\d:\d\d.*|(?P<clock>\d\d?:\d\d)[-–]\d\d?:\d\d")
_LONGEST_STAMP = 80  # characters; the patterns are slow on long text
_MONTH_STARTS = (
    "jan|ene feb|fév mar|mär|mrz apr|avr|abr may|mai jun|juin jul|juil aug|aoû|ago sep oct|okt nov "
    "dec|dez|déc|dic"
)
_MONTHS = [re.compile(rf"(?<![^\W\d])(?:{starts})", re.I) for starts in _MONTH_STARTS.split()]
_DATE_CHARACTERS = re.compile(r"(?:[^\W\d]+\.?,? )?\w+(?:(?:[-/.]|[.,]? )\w+){0,2}\.?(?: [^\W\d]+)?")


def tidy(cell: str) -> str:
    """A cell without padding, invisible characters, or the ="..." that keeps it text in Excel."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\u200e\u200f]", "", cell))
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell.removeprefix('="').removesuffix('"')
    return cell


def parse_number(cell: str) -> Number | None:
    """Both readings of a number such as 1.234,5 or 12% or ($3.50); None if the cell holds no number."""
    if isinstance(cell, StoredNumber):
        if cell.endswith("%"):
            value = float(cell.removesuffix("%")) / 100
            return Number(value, value, percent=True)
        return Number(float(cell), float(cell))
    if number := _bare_number(cell):
        return number
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").removeprefix("'")
    text = _MONEY.sub("", text, count=1).strip()
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative["bracketed"] or negative["before_minus"]).strip()
    if not text.endswith("%"):
        return _bare_number(text)
    if number := _bare_number(text[:-1].rstrip()):
        point = None if number.point is None else number.point / 100
        comma = None if number.comma is None else number.comma / 100
        return Number(point, comma, percent=True)
    return None


def _bare_number(text: str) -> Number | None:
    point = None
    comma = None
    if _POINT.fullmatch(text):
        point = float(text.translate(_GROUPING).replace(",", ""))
    if _COMMA.fullmatch(text):
        comma = float(text.translate(_GROUPING).replace(".", "").replace(",", "."))
    if point is None and comma is None:
        return None
    return Number(point, comma)


@lru_cache(maxsize=2**16)  # a year of quarter hours, which is read once for each column
def parse_stamp(cell: str) -> Stamp | None:
    """The parts of a date or time; of a span such as 00:00 - 00:15, those of its start."""
    if len(cell) > _LONGEST_STAMP:
        return None
    if cell.count(":") > 1 and (span := _SPAN.fullmatch(cell)):
        cell = span["start"] or span["clock"]
    elif compact := _COMPACT.fullmatch(cell):
        cell = (
            f"{compact['date']} {compact['h']}:{compact['m']}:{compact['s'] or '00'}{compact['zone'] or ''}"
        )
    match = _STAMP.fullmatch(cell if cell.isascii() else " ".join(cell.split()))
    if not match:
        return Stamp(cell, None, None) if _is_date(cell) else None
    if match["date"] and not _is_date(match["date"]):
        return None
    return Stamp(match["date"], _minutes_since_midnight(match), _utc_offset_minutes(match))


def _minutes_since_midnight(stamp: re.Match[str]) -> float:
    hours = int(stamp["h"])
    if stamp["half"]:
        hours %= 12
    if stamp["half"] in ("p", "P"):
        hours += 12
    seconds = float(stamp["s"].replace(",", ".")) if stamp["s"] else 0.0
    return hours * 60 + int(stamp["m"] or 0) + seconds / 60


def _utc_offset_minutes(stamp: re.Match[str]) -> int | None:
    if not stamp["sign"]:
        return 0 if stamp["utc"] else None
    minutes = int(stamp["oh"]) * 60 + int(stamp["om"] or 0)
    return -minutes if stamp["sign"] == "-" else minutes


def _is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in DATE_ORDERS)


@lru_cache(maxsize=4096)
def parse_date(text: str, order: str) -> date | None:
    """The date in `text`, or None. `order`, one of `DATE_ORDERS`, settles what 01/02/24 leaves open."""
    if not _DATE_CHARACTERS.fullmatch(text):
        return None
    parts = re.findall(r"\d+", text)
    if len(parts) == 1 and (compact := _COMPACT_DATE.fullmatch(parts[0])):
        parts = list(compact.groups())
    if len(parts) == 2 and (month := month_in(text)):
        parts.insert(1, str(month))
        order = "dmy"
    if len(parts) != len(order):
        return None
    if len(parts[0]) == len("yyyy"):
        order = "ymd"
    digits = dict(zip(order, parts, strict=True))
    if (
        len(digits["y"]) not in (len("yy"), len("yyyy"))
        or len(digits["m"]) > len("mm")
        or len(digits["d"]) > len("dd")
    ):
        return None
    year = int(digits["y"])
    if len(digits["y"]) == len("yy"):
        year += CENTURY
    try:
        return date(year, int(digits["m"]), int(digits["d"]))
    except ValueError:
        return None


def month_in(text: str) -> int | None:
    """The number of the month that `text` names, in English, German, French or Spanish."""
    by_position = {
        match.start(): number for number, month in enumerate(_MONTHS, 1) if (match := month.search(text))
    }
    if not by_position:
        return None
    return by_position[max(by_position)]  # the last, since "mardi" and "martes" are weekdays


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark for a missing value such as NaN or #N/A."""
    return not cell or bool(_MISSING.fullmatch(cell.lower()))


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a time or a mark for a missing value, rather than a name."""
    return bool(cell and (parse_number(cell) or _MISSING.fullmatch(cell.lower()) or parse_stamp(cell)))
