"""The keys with which a scenario names a file of meters."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from cosim.io.fields import Name, Section, TimeZone
from cosim.io.meters.units import known_unit

_NAMES = TypeAdapter(dict[Name, Name])


def _unit(written: str) -> str:
    if unit := known_unit(written):
        return unit
    raise ValueError(f'must be "kW", "W", "MW", "kWh", "Wh" or "MWh", not "{written}"')


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _table_or_path(value: Any) -> dict[str, str] | str:
    if isinstance(value, str):
        return value
    if isinstance(value, dict) and all(isinstance(load, str | int) for load in value.values()):
        return _NAMES.validate_python(value)
    raise ValueError('must be a load for each meter, as { "007" = "s1a" }, or the path of a table')


class MeterFile(Section):
    """The readings of many meters in a CSV, TSV, xlsx or Parquet file. See [meters](meters.md)."""

    file: str
    """Its path, relative to the scenario."""
    unit: Annotated[Name, AfterValidator(_unit)] | None = None
    """`"W"`, `"kW"` or `"MW"`; or `"Wh"`, `"kWh"` or `"MWh"` in each interval. Left out: what the header or a column of units says."""
    cumulative: bool | None = None
    """Whether the readings are those of a register, which counts energy up. Left out: no, and readings that look so are refused."""
    loads: Annotated[dict[str, str] | str, PlainValidator(_table_or_path)] | None = None
    """The load of each meter, as `{ "007" = "s1a" }`, or the path of a table with the columns `meter` and `load`. Meters on one load add up. Left out: a meter has its load's name."""
    load: Name | None = None
    """In place of `loads`, for a file with one meter: its load."""
    where: dict[Name, Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]] = {}
    """Keeps the rows with these cells, as `{ channel = "GC" }`. A meter's channels in a list add up."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a timestamp marks. Left out: the start, unless the header or a time of 24:00 says otherwise."""
    timezone: TimeZone | None = None
    """Of timestamps with no offset, if it is not the study's."""
    fill: Literal["interpolate"] | None = None
    """Bridges gaps of up to 4 hours with a straight line. Left out: a gap within the study is refused."""
    incomplete: Literal["skip"] | None = None
    """Leaves out the meters that still have a gap within the study. Their loads count as unmetered."""
    zeros: Literal["missing"] | None = None
    """Takes readings of exactly 0 for gaps. Left out: they stand, with a note."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    layout: Literal["wide", "long", "day"] | None = None
    """A column for each meter, a row for each reading, or a row for each day. Left out: found from the first rows."""
    column: Name | None = None
    """The column of readings, if several may be. With no header, columns are called `"column 1"`, `"column 2"` and so on."""
    meter_column: Name | None = None
    """The column that names the meter, if several may."""
    time_column: Name | None = None
    """The column of timestamps, if several may be."""
    step_minutes: Annotated[float, Field(ge=1, le=1440)] | None = None
    """The length of an interval, if no times tell it. Left out: the study's step."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the readings leave it open."""

    @model_validator(mode="after")
    def _names_loads_once(self) -> Self:
        if self.load is not None and self.loads is not None:
            raise ValueError("give either load or loads")
        return self
