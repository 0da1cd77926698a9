"""A PV plant's output from a weather file."""

from pathlib import Path

from cosim.io.fields import Section
from cosim.io.series.readings import Readings


class WeatherFile(Section):
    """A weather file, and the array that stands in that weather."""

    file: str
    """Its path, relative to the scenario."""


def read_pv_output(path: Path, named: WeatherFile) -> Readings:
    """The plant's AC output, as a share of its AC rating."""
    raise NotImplementedError
