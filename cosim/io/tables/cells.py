"""What one cell's text means: a number in any country's spelling, a date, a clock time."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple


class Stored(str):
    """A workbook's number as text. Unlike a typed 1.234, its point is known to be the decimal mark."""


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None where it can't be."""

    point: float | None
    comma: float | None
    percent: bool = False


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
_NEGATIVE = re.compile(r"\(([^()]+)\)|([^-]+)-")  # as accountants write it
_MISSING = re.compile(r"#+|#[\w/]+[!?]|#?n[/.]?[adv]\.?|[+-]?(nan|inf\w*)|null|none|missing|no data|[-–—?]+")

_STAMP = re.compile(
    r"(?P<date>.{0,40}?)[ T_,]*(?<![\d:])(?P<h>\d{1,4})"
    r"(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?"
    r"(?:(?P<utc>Z|UTC|GMT)? ?(?:(?P<sign>[+-])(?P<oh>0?\d|1[0-4]):?(?P<om>00|30|45)?)?|[a-z]{1,5})",
    re.I,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T_ :]?([0-2]\d)([0-5]\d)([0-5]\d)?(Z|[+-][\d:]+)?")
_SPAN = re.compile(r"(.*?\d:\d\d.*?) (?:-|–|to) .*\d:\d\d.*|(\d\d?:\d\d)[-–]\d\d?:\d\d")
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
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def parse_number(cell: str) -> Number | None:
    """Both readings of a number such as 1.234,5 or 12% or ($3.50); None if the cell holds no number."""
    if isinstance(cell, Stored):
        value = float(cell.removesuffix("%")) / (100 if cell.endswith("%") else 1)
        return Number(value, value, cell.endswith("%"))
    if number := _bare_number(cell):
        return number
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").removeprefix("'")
    text = _MONEY.sub("", text, count=1).strip()
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2]).strip()
    if not text.endswith("%"):
        return _bare_number(text)
    if number := _bare_number(text[:-1].rstrip()):
        point, comma = (None if value is None else value / 100 for value in number[:2])
        return Number(point, comma, percent=True)
    return None


def _bare_number(text: str) -> Number | None:
    point = comma = None
    if _POINT.fullmatch(text):
        point = float(text.translate(_GROUPING).replace(",", ""))
    if _COMMA.fullmatch(text):
        comma = float(text.translate(_GROUPING).replace(".", "").replace(",", "."))
    return None if point is None and comma is None else Number(point, comma)


@lru_cache(maxsize=2**16)  # a year of quarter hours, which is read once for each column
def parse_stamp(cell: str) -> Stamp | None:
    """The parts of a date or time; of a span such as 00:00 - 00:15, those of its start."""
    if len(cell) > 80:
        return None
    if cell.count(":") > 1 and (span := _SPAN.fullmatch(cell)):
        cell = span[1] or span[2]
    elif compact := _COMPACT.fullmatch(cell):
        cell = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5] or ''}"
    match = _STAMP.fullmatch(cell if cell.isascii() else " ".join(cell.split()))
    if not match:
        return Stamp(cell, None, None) if _is_date(cell) else None
    if match["date"] and not _is_date(match["date"]):
        return None
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] in "pP" else 0)
    minutes = hours * 60 + int(match["m"] or 0) + float((match["s"] or "0").replace(",", ".")) / 60
    offset = 0 if match["utc"] else None
    if match["sign"]:
        offset = int(match["sign"] + "1") * (int(match["oh"]) * 60 + int(match["om"] or 0))
    return Stamp(match["date"], minutes, offset)


def _is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in DATE_ORDERS)


@lru_cache(maxsize=4096)
def parse_date(text: str, order: str) -> date | None:
    """A date. `order` settles what its own spelling leaves open, as in 01/02/24."""
    if not _DATE_CHARACTERS.fullmatch(text):
        return None
    parts = re.findall(r"\d+", text)
    if len(parts) == 1 and re.fullmatch(r"(19|20)\d{6}", parts[0]):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) == 2 and (month := month_in(text)):
        parts.insert(1, str(month))
        order = "dmy"
    if len(parts) != 3:
        return None
    named = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    if len(named["y"]) not in (2, 4) or max(len(named["m"]), len(named["d"])) > 2:
        return None
    try:
        return date(int(named["y"]) + (2000 if len(named["y"]) == 2 else 0), int(named["m"]), int(named["d"]))
    except ValueError:
        return None


def month_in(text: str) -> int | None:
    """The number of the month that `text` names, in English, German, French or Spanish."""
    found = [(match.start(), n) for n, month in enumerate(_MONTHS, 1) if (match := month.search(text))]
    return max(found)[1] if found else None  # the last, since "mardi" and "martes" are weekdays


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a time or a mark for a missing value, rather than a name."""
    return bool(cell and (parse_number(cell) or _MISSING.fullmatch(cell.lower()) or parse_stamp(cell)))
