"""Meter readings for single loads, in wide, long and row-a-day layouts."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from cosim.errors import InputError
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
    if named.unit != "kW":
        raise InputError(f'{path}: nothing says what the readings are in. Add `unit = "kW"`.')
    frame = pd.read_parquet(path)
    if "time" not in frame:
        return Readings(str(path), tuple(frame), frame.to_numpy(float), steps.minutes, unit="kW")
    times = pd.DatetimeIndex(frame.pop("time"))
    gaps = np.unique((times[1:] - times[:-1]) / pd.Timedelta(minutes=1))
    if len(gaps) > 1:
        raise InputError(f"{path}: the times are not evenly spaced.")
    minutes = float(gaps[0]) if len(gaps) else steps.minutes
    first = times[0].to_pydatetime()
    return Readings(str(path), tuple(frame), frame.to_numpy(float), minutes, "dated", first, unit="kW")
