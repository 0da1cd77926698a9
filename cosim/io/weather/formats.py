"""Tells the format of a weather file from its content, and undoes what a spreadsheet did to it."""

import re
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from pathlib import Path

from cosim.errors import InputError
from cosim.io.tables.cells import parse_number
from cosim.io.tables.sheets import Sheet, read_sheets
from cosim.io.text import MAX_SHOWN_CELL, decode, read_bytes

_HEAD_ROWS = 60  # the longest header, that of PVWatts, has 32
_HEAD_BYTES = 16_384
_XLSX_START = b"PK"
# What sets a number apart from Python's spelling, by the file's decimal mark.
_LOCAL_SPELLING = {".": re.compile(r"[^\w.:/?*+|-]"), ",": re.compile(r"[^\w:/?*+|-]")}
_KNOWN = "TMY3, EPW, NSRDB, a PVGIS typical year (CSV, JSON or EPW), and the hourly results of PVWatts"


class WeatherFormat(StrEnum):
    TMY3 = "TMY3"
    EPW = "EPW"
    NSRDB = "NSRDB"
    PVGIS = "PVGIS"
    PVGIS_JSON = "PVGIS JSON"
    PVWATTS = "PVWatts"


# What a line of each format's header starts with, whatever the delimiter and the quotes.
_SIGNS = {
    WeatherFormat.TMY3: r"date \(mm/dd/yyyy\)\W+time \(hh:mm\)",
    WeatherFormat.EPW: r"data periods\W+\d",
    WeatherFormat.NSRDB: r"source\W.*\blatitude\W.*\btime zone",
    WeatherFormat.PVGIS: r"time ?\(utc\)\W.*\bgb?\([hn]\)",
    WeatherFormat.PVGIS_JSON: r'.*"(?:months_selected|tmy_hourly)"\s*:',
    WeatherFormat.PVWATTS: r"month\W+day\W+hour\W.*\bac system output",
}


@dataclass(frozen=True)
class WeatherText:
    """A weather file's filled rows, with a point as the decimal mark and no empty cells at their ends."""

    place: str  # the file, as messages name it
    format: WeatherFormat
    rows: list[list[str]]  # a JSON file is one cell

    def row_of(self, start: str) -> int:
        """The position of the first row of the header that matches the pattern `start`."""
        for position, row in enumerate(self.rows[:_HEAD_ROWS]):
            if re.match(start, ",".join(row), re.I):
                return position
        raise self.damaged("a line of its header is missing")

    def stated(self, name: str) -> str | None:
        """The value in a line of the header such as `Elevation (m): 250`. `name` is a pattern."""
        for row in self.rows[:_HEAD_ROWS]:
            if found := re.search(rf"(?:^|\t){name}[^:\t]*[:\t]+ *([^\t]*)", "\t".join(row), re.I):
                return found[1]
        return None

    def number(self, cell: str | None, name: str, limit: float) -> float:
        """The number in a `cell` of the header, which must be within `limit` of 0. Messages call it `name`."""
        if not cell:
            raise self.damaged(f"its header gives no {name}")
        number = parse_number(cell)
        value = number.value(".") if number else None
        if value is None or abs(value) > limit:
            raise self.damaged(f'its header gives the {name} as "{cell[:MAX_SHOWN_CELL]}"')
        return value

    def damaged(self, cause: str) -> InputError:
        """An error to raise about a file that is not as its format has it."""
        return InputError(
            f"{self.place}: this looks like a file of {self.format}, but {cause}. "
            "Mend it, or use the file as it was downloaded."
        )


def weather_format(path: Path) -> WeatherFormat | None:
    """The format of the file at `path`; None if it is no weather file, or can't be read."""
    try:
        data = read_bytes(path)
        if data.startswith(_XLSX_START):
            return next(filter(None, map(_sheet_format, read_sheets(path))), None)
    except InputError:
        return None
    return _format_of(decode(data[:_HEAD_BYTES]))


def read_weather_text(path: Path) -> WeatherText:
    """The rows of the weather file at `path`, as it was downloaded or as a spreadsheet saved it again."""
    found = weather_format(path)
    if found is WeatherFormat.PVGIS_JSON:
        return WeatherText(str(path), found, [[decode(read_bytes(path))]])
    if found is None:
        read_bytes(path)  # for its own error, if the file can't be read
        raise InputError(
            f"{path}: not a weather file of a known format. Those are {_KNOWN}. Unpack a zip file first. "
            "A column of PV output goes in `profile`, not in `weather`."
        )
    for sheet in read_sheets(path):
        if _sheet_format(sheet) is found:
            return WeatherText(sheet.place, found, _plain_rows(sheet))
    raise WeatherText(str(path), found, []).damaged("its columns can't be told apart")


def _format_of(head: str) -> WeatherFormat | None:
    for name, sign in _SIGNS.items():
        if re.search(rf"^[^\w\n]*{sign}", head, re.I | re.M):
            return name
    return None


def _sheet_format(sheet: Sheet) -> WeatherFormat | None:
    filled = [row for row in sheet.rows[: 2 * _HEAD_ROWS] if any(row)]
    return _format_of("\n".join(map(",".join, filled)))


def _plain_rows(sheet: Sheet) -> list[list[str]]:
    filled = [row for row in sheet.rows if any(row)]
    margin = 0
    while not any(row[margin] for row in filled):
        margin += 1
    usual = "," if sheet.delimiter == ";" else "."
    file_mark = _decimal_mark(filled[: 2 * _HEAD_ROWS], usual) if sheet.delimiter else "."
    rows = []
    for position, row in enumerate(filled):
        cells = row[margin:]
        while not cells[-1]:
            cells.pop()
        # A spreadsheet may have left the header as text, with the mark that it came with.
        mark = _decimal_mark([cells], file_mark) if position < _HEAD_ROWS else file_mark
        if _LOCAL_SPELLING[mark].search("|".join(cells)):
            cells = [_plain_number(cell, mark) for cell in cells]
        rows.append(cells)
    return rows


def _decimal_mark(rows: list[list[str]], in_a_tie: str) -> str:
    """The mark that most of the numbers in `rows` show."""
    numbers = [number for row in rows for cell in row if (number := parse_number(cell))]
    commas = sum(number.point is None for number in numbers)
    points = sum(number.comma is None for number in numbers)
    if commas == points:
        return in_a_tie
    return "," if commas > points else "."


@lru_cache(maxsize=2**16, typed=True)
def _plain_number(cell: str, mark: str) -> str:
    """`cell` as Python spells it, if it is a number with the decimal `mark`."""
    number = parse_number(cell) if _LOCAL_SPELLING[mark].search(cell) else None
    value = number.value(mark) if number and not number.percent else None
    return cell if value is None else repr(value).removesuffix(".0")
