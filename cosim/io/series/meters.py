"""Meter readings for single loads, in wide, long and row-a-day layouts."""

from pathlib import Path
from typing import Literal

from cosim.io.fields import Name, Section
from cosim.io.series.readings import Readings, StudySteps


class MeterFile(Section):
    """The readings of many meters in a CSV, TSV, xlsx or Parquet file."""

    file: str
    """Its path, relative to the scenario."""
    unit: Name | None = None
    """Of the readings."""
    fill: Literal["interpolate"] | None = None
    """Fills short gaps."""


def read_meters(path: Path, named: MeterFile, steps: StudySteps) -> Readings:
    """Each meter's mean power in kW, under the meter's name."""
    raise NotImplementedError
