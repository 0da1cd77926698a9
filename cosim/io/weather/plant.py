"""A PV plant's output from a weather file."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from cosim.io.fields import Section
from cosim.io.series.readings import Readings


class WeatherFile(Section):
    """A weather file, and the fixed array that stands in that weather. See [weather](weather.md)."""

    file: str
    """Its path, relative to the scenario: TMY3, EPW, NSRDB, PVGIS, or the hourly output of PVWatts."""
    tilt: Annotated[float, Field(ge=0, le=90)] = 20.0
    """Degrees from the horizontal."""
    azimuth: Annotated[float, Field(ge=0, le=360)] | None = None
    """Where the array faces, in degrees clockwise from north: 180 is south. Left out: toward the equator."""
    dc_ac_ratio: Annotated[float, Field(ge=0.5, le=3)] = 1.2
    """The modules' DC rating over the plant's `kw`."""
    losses: Annotated[float, Field(ge=0, lt=1)] = 0.14
    """The share of the DC output that is lost to soiling, shading, wiring and the like."""


def read_pv_output(path: Path, named: WeatherFile) -> Readings:
    """The plant's AC output, as a share of its AC rating."""
    raise NotImplementedError
