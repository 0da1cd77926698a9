"""Two days of two meters, in each layout, and a short way to read them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.io.series.meters import MeterFile, read_meters
from cosim.io.series.readings import StudySteps

HOURLY = StudySteps(60)
NEW_YORK = ZoneInfo("America/New_York")
IN_NEW_YORK = StudySteps(60, zone=NEW_YORK, has_zone=True)


def wide(start="2025-01-13", periods=96, freq="30min", tz=None):
    times = pd.date_range(start, periods=periods, freq=freq, tz=tz, name="time")
    kw = np.random.default_rng(1).uniform(0.1, 9, (periods, 2)).round(2)
    return pd.DataFrame(kw, times, ["007", "12"])


def long(frame, value="kW"):
    return frame.reset_index().melt("time", var_name="meter", value_name=value)[["meter", "time", value]]


def by_day(frame, headings):
    days = frame.index.normalize().unique()
    rows = [
        [meter, f"{day:%Y-%m-%d}", *values]
        for meter in frame
        for day, values in zip(days, frame[meter].to_numpy().reshape(len(days), -1), strict=True)
    ]
    return pd.DataFrame(rows, columns=["meter", "date", *headings])


def study(day, count):
    return StudySteps(60, count, datetime.fromisoformat(f"{day}T00:00Z"))


def read(path, steps=HOURLY, **keys):
    return read_meters(path, MeterFile(file=path.name, **keys), steps)


def saved(folder, content, **options):
    """Text, or a frame as CSV, in a file."""
    path = folder / "meters.csv"
    if isinstance(content, str):
        path.write_text(content, **options)
    else:
        content.to_csv(path, index=content.index.name is not None, **options)
    return path


def assert_holds(readings, frame):
    """The readings have the frame's meters, values and times."""
    assert sorted(readings.names) == sorted(frame)
    np.testing.assert_allclose(readings.values, frame[list(readings.names)], rtol=1e-12)
    first = frame.index[0]
    assert readings.first.timestamp() == (first if first.tz else first.tz_localize("UTC")).timestamp()
    assert readings.minutes == (frame.index[1] - first) / pd.Timedelta(minutes=1)


def notes(readings):
    return " ".join(readings.notes)
