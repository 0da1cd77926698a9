"""Reads TMY3, EPW, NSRDB and PVGIS files with pvlib, and says which instant each of their rows stands for.

pvlib's readers take a file only as it was downloaded, so each gets the tidied rows under a header in its own spelling.
"""

import csv
import io
import json
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from cosim.io.tables.cells import parse_date, parse_number, parse_stamp
from cosim.io.tables.headers import fold
from cosim.io.text import MAX_SHOWN_CELL, MAX_SHOWN_TEXT
from cosim.io.weather.formats import WeatherFormat, WeatherText

COMMON_YEAR = 2025  # any year of 365 days
QUANTITIES = ["ghi", "dni", "dhi", "temp_air", "wind_speed"]  # in W/m², °C and m/s
_HOUR = pd.Timedelta(hours=1)
_DEGREES_AN_HOUR = 15
_LARGEST_OFFSET_HOURS = 14
_HIGHEST_M = 9000
_EPW_HEADER_ROWS = 8
_EPW_COLUMNS = 35
_PVGIS_ROWS = 8760
_PVGIS_OFFSET = "irradiance time offset"
_TMY3_NAMES = ["GHI (W/m^2)", "DNI (W/m^2)", "DHI (W/m^2)", "Dry-bulb (C)", "Wspd (m/s)"]
_PVGIS_NAMES = ["G(h)", "Gb(n)", "Gd(h)", "T2m", "WS10m"]
_NSRDB_TIME = ["Year", "Month", "Day", "Hour", "Minute"]
_NSRDB_NAMES = {  # SAM's names for the same columns too
    "ghi": "GHI",
    "dni": "DNI",
    "dhi": "DHI",
    "temperature": "Temperature",
    "tdry": "Temperature",
    "wind speed": "Wind Speed",
    "wspd": "Wind Speed",
    **{name.lower(): name for name in _NSRDB_TIME},
}


class Station(NamedTuple):
    """Where the weather was taken. North and east are positive."""

    latitude: float
    longitude: float
    altitude_m: float


@dataclass(frozen=True)
class WeatherRecord:
    """A weather file's rows."""

    station: Station
    # `QUANTITIES`, with NaN for what is no number. Its index is the middle of each interval, on the file's clock.
    table: pd.DataFrame
    clock_offset_hours: float  # of that clock, from UTC
    local_offset_hours: float | None  # of the site's standard time; None if the file doesn't say
    is_typical: bool = False  # whether the format is one of typical years alone
    lacks_time_offset: bool = False  # whether the irradiance is that of an unstated time near the index

    @property
    def standard_offset_hours(self) -> float:
        """From UTC to the site's standard time: as stated, else by the longitude."""
        if self.local_offset_hours is None:
            return round(self.station.longitude / _DEGREES_AN_HOUR)
        return self.local_offset_hours


def read_record(text: WeatherText) -> WeatherRecord:
    """The weather in a file of any format but PVWatts."""
    readers: dict[WeatherFormat, Callable[[WeatherText], WeatherRecord]] = {
        WeatherFormat.TMY3: _tmy3,
        WeatherFormat.EPW: _epw,
        WeatherFormat.NSRDB: _nsrdb,
        WeatherFormat.PVGIS: _pvgis_csv,
        WeatherFormat.PVGIS_JSON: _pvgis_json,
    }
    try:
        with warnings.catch_warnings(action="ignore"):  # about mixed types, in columns that aren't used
            record = readers[text.format](text)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        cause = str(error).split("\n")[0][:MAX_SHOWN_TEXT]
        raise text.damaged(f"its rows can't be read ({cause})") from None
    if len(record.table) < 2 or record.table.index.hasnans:
        raise text.damaged("it has no rows with dates and times, or some without")
    return record


def _tmy3(text: WeatherText) -> WeatherRecord:
    """A timestamp marks the end of its hour, in local standard time."""
    from pvlib.iotools import read_tmy3

    header = text.row_of(r"date \(mm")
    sites = [row[-4:] for row in text.rows[:header] if len(row) > 4 and parse_number(row[-1])]
    if not sites:
        raise text.damaged("its first line, with the station's zone and place, is missing")
    zone, *place = sites[0]
    offset = _offset(text, zone)
    station = _station(text, *place)
    names = ["Date (MM/DD/YYYY)", "Time (HH:MM)", *_respelled(text.rows[header][2:], _TMY3_NAMES)]
    rows = [[*_tmy3_stamp(text, row), *row[2 : len(names)]] for row in _data_rows(text, header)]
    table, _ = read_tmy3(_as_csv([["0"] * 7, names, *rows]))
    return WeatherRecord(station, _quantities(table, -_HOUR / 2), offset, offset, is_typical=True)


def _tmy3_stamp(text: WeatherText, row: list[str]) -> tuple[str, str]:
    """A row's date and time as TMY3 spells them. In a leap year, pvlib would misplace the end of February."""
    day = parse_stamp(row[0])
    date = day and parse_date(day.date, "mdy")
    time = parse_stamp(row[1]) if len(row) > 1 else None
    if not date or not time or time.minutes is None or (date.month, date.day) == (2, 29):
        raise text.damaged(
            f'"{" ".join(row[:2])[:MAX_SHOWN_CELL]}" is no month/day/year and hour of a typical year'
        )
    hour = round(time.minutes / 60) or 24  # a spreadsheet shows 24:00 as 0:00
    return f"{date:%m/%d}/{COMMON_YEAR}", f"{hour:02}:00"


def _epw(text: WeatherText) -> WeatherRecord:
    """Hour 1 is from 00:00 to 01:00, in local standard time. PVGIS writes UTC, whatever zone it states."""
    from pvlib.iotools import read_epw

    location = text.rows[text.row_of("location,")]
    latitude, longitude, zone, altitude = location[-4:]
    station = _station(text, latitude, longitude, altitude)
    rows = _data_rows(text, text.row_of("data periods"))
    rows = [(row + [""] * _EPW_COLUMNS)[:_EPW_COLUMNS] for row in rows]
    table, _ = read_epw(_as_csv([*[["0"] * _EPW_COLUMNS] * _EPW_HEADER_ROWS, *rows]))
    stated_offset = text.stated(_PVGIS_OFFSET)
    if stated_offset is not None:  # from the hour's end
        shift = _HOUR * (1 + text.number(stated_offset, _PVGIS_OFFSET, 1))
        return WeatherRecord(station, _quantities(table, shift), 0, None, is_typical=True)
    if location[1] == "unknown" and "ECMWF/ERA" in location:
        return WeatherRecord(station, _quantities(table), 0, None, is_typical=True, lacks_time_offset=True)
    rows_an_hour = int(text.number(text.rows[text.row_of("data periods")][2], "records an hour", 60)) or 1
    within_hour = table.groupby(level=0).cumcount().to_numpy() % rows_an_hour
    table.index += pd.to_timedelta((within_hour + 0.5) / rows_an_hour, unit="h")
    offset = _offset(text, zone)
    return WeatherRecord(station, _quantities(table), offset, offset)


def _nsrdb(text: WeatherText) -> WeatherRecord:
    """A row holds the weather at its timestamp, in the header's zone. With no minutes, it is that hour's mean."""
    from pvlib.iotools import read_nsrdb_psm4

    top = text.row_of("source,")
    header = text.row_of("(.*,)?year,")
    facts = dict(zip(map(str.lower, text.rows[top]), text.rows[top + 1], strict=False))
    station = _station(text, facts.get("latitude"), facts.get("longitude"), facts.get("elevation"))
    offset = _offset(text, facts.get("time zone"))
    local_offset = _offset(text, facts["local time zone"]) if facts.get("local time zone") else offset or None
    names = [_NSRDB_NAMES.get(name.lower()) for name in text.rows[header]]
    cells = pd.DataFrame(_data_rows(text, header)).reindex(columns=range(len(names)))
    numbers = pd.DataFrame(
        {name: pd.to_numeric(cells[at], errors="coerce") for at, name in enumerate(names) if name}
    )
    if "Minute" not in numbers:
        numbers["Minute"] = 30
    for name in _NSRDB_TIME:
        if name not in numbers or numbers[name].hasnans:
            raise text.damaged(f'its column "{name}" is missing, or holds other things than numbers')
    # pvlib takes only whole hours for a zone, and whole metres.
    zeros = _as_csv([["Local Time Zone", "Time Zone", "Latitude", "Longitude", "Elevation"], ["0"] * 5])
    table, _ = read_nsrdb_psm4(
        io.StringIO(zeros.getvalue() + numbers.to_csv(index=False, lineterminator="\n"))
    )
    return WeatherRecord(station, _quantities(table), offset, local_offset)


def _pvgis_csv(text: WeatherText) -> WeatherRecord:
    """The irradiance is that at the timestamp, in UTC, plus the header's offset."""
    from pvlib.iotools import read_pvgis_tmy

    station = _station(text, text.stated("latitude"), text.stated("longitude"), text.stated("elevation"))
    header = text.row_of(r"time ?\(utc\)")
    names = ["time(UTC)", *_respelled(text.rows[header][1:], _PVGIS_NAMES)]
    rows = _data_rows(text, header)
    if len(rows) != _PVGIS_ROWS:
        raise text.damaged(f"it has {len(rows):,} hours, not {_PVGIS_ROWS:,}")
    cells = pd.DataFrame(rows).reindex(columns=range(len(names))).set_axis(names, axis=1).set_index(names[0])
    numbers = cells.apply(pd.to_numeric, errors="coerce").to_csv(na_rep="nan", lineterminator="\n")
    zeros = "Latitude: 0\nLongitude: 0\nElevation: 0\nmonth,year\n" + "0,0\n" * 12
    table, _ = read_pvgis_tmy(io.BytesIO((zeros + numbers).encode()), pvgis_format="csv")
    return _pvgis_record(text, station, table, text.stated(_PVGIS_OFFSET))


def _pvgis_json(text: WeatherText) -> WeatherRecord:
    from pvlib.iotools import read_pvgis_tmy

    content = json.loads(text.rows[0][0])
    location = {key: str(value) for key, value in content["inputs"]["location"].items() if value is not None}
    station = _station(text, location.get("latitude"), location.get("longitude"), location.get("elevation"))
    content["meta"] = {"inputs": {}}  # descriptions, which pvlib asks for
    content["outputs"].setdefault("months_selected", [])
    table, _ = read_pvgis_tmy(io.StringIO(json.dumps(content)), pvgis_format="json")
    return _pvgis_record(text, station, table, location.get("irradiance_time_offset"))


def _pvgis_record(
    text: WeatherText, station: Station, table: pd.DataFrame, offset: str | None
) -> WeatherRecord:
    shift = _HOUR * (0 if offset is None else text.number(offset, _PVGIS_OFFSET, 1))
    quantities = _quantities(table, shift)
    return WeatherRecord(station, quantities, 0, None, is_typical=True, lacks_time_offset=offset is None)


def _station(text: WeatherText, latitude: str | None, longitude: str | None, altitude: str | None) -> Station:
    return Station(
        text.number(latitude, "latitude", 90),
        text.number(longitude, "longitude", 180),
        text.number(altitude, "elevation", _HIGHEST_M),
    )


def _offset(text: WeatherText, cell: str | None) -> float:
    return text.number(cell, "time zone", _LARGEST_OFFSET_HOURS)


def _respelled(headings: list[str], known: list[str]) -> list[str]:
    """`headings`, with each that is a `known` one but for its case and spaces spelled as that."""
    spellings = {fold(name): name for name in known}
    return [spellings.get(fold(heading), heading) for heading in headings]


def _data_rows(text: WeatherText, header: int) -> list[list[str]]:
    """The rows below the position `header` that start with a digit, as no legend or total does."""
    rows = [row for row in text.rows[header + 1 :] if re.match(r"\d", row[0])]
    if not rows:
        raise text.damaged("it has no rows below its header")
    return rows


def _as_csv(rows: Sequence[Sequence[str]]) -> io.StringIO:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    buffer.seek(0)
    return buffer


def _quantities(table: pd.DataFrame, shift: pd.Timedelta = 0 * _HOUR) -> pd.DataFrame:
    """The columns that the PV model needs, with the timestamps moved by `shift` and rid of their zone."""
    numbers = table.reindex(columns=QUANTITIES).apply(pd.to_numeric, errors="coerce").astype(float)
    return numbers.set_axis(table.index.tz_localize(None).as_unit("ns") + shift.round("s"))
