"""Reads `roads.file`: centre lines, or a table with its lengths and speeds in the units that its headings state."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from cosim.errors import InputError
from cosim.io.roads.geojson import is_json, read_centre_lines
from cosim.io.roads.properties import KM_PER_MILE
from cosim.io.tables.headers import split_unit
from cosim.io.tables.table import Table, listed, read_table
from cosim.io.text import read_text
from cosim.scenario.explain import explain
from cosim.scenario.schema import Link

_YES = {"yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai"}
_NO = {"no", "n", "false", "0", "", "nein", "falsch", "non", "faux"}
_OTHER_GIS_FILES = (".shp", ".gpkg", ".gdb", ".kml", ".kmz", ".osm", ".pbf")
_KM_PER_FOOT = 0.0003048
_KM_PER_METRE = 0.001
_KMH_PER_METRE_A_SECOND = 3.6


class _Quantity(NamedTuple):
    """How a column of lengths or speeds is headed. Headings are folded: no case, spaces or underscores."""

    name: str
    heading: str  # a pattern for what comes before the unit
    factors: Mapping[str, float]  # to km or km/h, by a pattern for the unit
    examples: str


_LENGTH = _Quantity(
    "length",
    r"(?:road)?(?:length|distance|dist|len)",
    {
        "km|kilomet(er|re)s?": 1,
        "mi|miles?": KM_PER_MILE,
        "m|met(er|re)s?": _KM_PER_METRE,
        "ft|feet": _KM_PER_FOOT,
    },
    '"km", "miles", "length (m)" or "length (ft)"',
)
_SPEED = _Quantity(
    "speed",
    r"(?:max|avg|average|mean|freeflow|posted)?(?:speed|velocity)(?:limit)?",
    {
        "km(/|p|per)?(h|hr|hour)|kph": 1,
        "mph|(mi|miles)(/|per)?(h|hr|hour)": KM_PER_MILE,
        "m[/p]?s": _KMH_PER_METRE_A_SECOND,
    },
    '"speed_kmh", "speed_mph" or "speed (m/s)"',
)


class _UnitColumn(NamedTuple):
    heading: str
    factor: float | None  # to km or km/h; None if no unit is stated


def read_road_file(path: Path, links: list[Any]) -> dict[str, Any]:
    """The keys of `[roads]` that stand for the file at `path`, where the scenario has `links` of its own."""
    if path.suffix.lower() in _OTHER_GIS_FILES:
        raise InputError(
            f"{path}: of a GIS's formats, only GeoJSON is read. Export the centre lines as that."
        )
    text = read_text(path)
    if not is_json(text) and path.suffix.lower() not in (".geojson", ".json"):
        return {"link": links + read_roads(path)}
    try:
        read_centre_lines(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {"geojson": text}


def read_roads(path: Path) -> list[dict[str, Any]]:
    """The rows of the road table at `path`, with the keys of `[[roads.link]]`: in km and km/h.

    A row leaves out each key whose cell is empty.
    """
    table = read_table(path, ["from", "to"])
    columns = _link_columns(table, path)
    links = []
    for row in range(len(table)):
        link = {key: cells[row] for key, cells in columns.items() if cells[row] is not None}
        try:
            Link.model_validate(link)
        except ValidationError as error:
            raise InputError(f"{table.where(row)}: {explain(error, Link, link)}") from None
        links.append(link)
    return links


def _link_columns(table: Table, path: Path) -> dict[str, list[Any]]:
    """The table's values by the key of a link, with None where the key is to be left out."""
    length = _find(table, _LENGTH)
    if length is None:
        raise InputError(
            f'{table.place}: no column "km" among {listed(table.columns)}. '
            f"Head the lengths {_LENGTH.examples}."
        )
    if not len(table):
        raise InputError(f"{path}: the road table has no roads. Add some, or leave roads.file out.")
    if length.factor is None:
        raise _no_unit(table, length.heading, _LENGTH)
    columns: dict[str, list[Any]] = {"from": table.text("from"), "to": table.text("to")}
    columns["km"] = (table.numbers(length.heading) * length.factor).tolist()
    if speed := _find(table, _SPEED):
        if speed.factor is None and length.factor in (KM_PER_MILE, _KM_PER_FOOT):
            raise _no_unit(table, speed.heading, _SPEED)
        speeds = table.numbers(speed.heading, blank=0) * (speed.factor or 1)
        cells = zip(table.text(speed.heading), speeds.tolist(), strict=True)
        columns["speed_kmh"] = [value if cell else None for cell, value in cells]
    if table.has("traffic"):
        columns["traffic"] = [cell or None for cell in table.text("traffic")]
    if table.has("one_way"):
        columns["one_way"] = [_yes_or_no(cell.lower()) for cell in table.text("one_way")]
    return columns


def _yes_or_no(word: str) -> bool | str:
    """Any other word is left for the schema to refuse."""
    if word in _YES:
        return True
    if word in _NO:
        return False
    return word


def _find(table: Table, quantity: _Quantity) -> _UnitColumn | None:
    """The column that holds a quantity. Among several, the one in km or km/h."""
    found = []
    unknown = []
    for heading in table.columns:
        stem = split_unit(heading).name
        named = re.match(quantity.heading, stem)
        if not named and _factor(stem, quantity) is None:
            continue
        suffix = re.sub(r"^(in|/)", "", stem[named.end() :]) if named else stem
        factors = {_factor(unit, quantity) for unit in (suffix, table.unit(heading)) if unit not in ("", "-")}
        if None in factors or len(factors) > 1:
            unknown.append(heading)
        else:
            found.append(_UnitColumn(heading, factors.pop() if factors else None))
    if unknown and not found:
        raise _no_unit(table, unknown[0], quantity)
    found = [column for column in found if column.factor == 1] or found
    if len(found) > 1 and quantity is _LENGTH:
        found = [column for column in found if split_unit(column.heading).name == "km"] or found
    if len(found) > 1:
        raise InputError(
            f"{table.place}: the {quantity.name} may be any of {listed(column.heading for column in found)}. "
            "Rename all but one."
        )
    return found[0] if found else None


def _factor(unit: str, quantity: _Quantity) -> float | None:
    return next((factor for known, factor in quantity.factors.items() if re.fullmatch(known, unit)), None)


def _no_unit(table: Table, heading: str, quantity: _Quantity) -> InputError:
    return InputError(
        f'{table.place}: the unit of the column "{heading}" is not clear. Head it {quantity.examples}.'
    )
