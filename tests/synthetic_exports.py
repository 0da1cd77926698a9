"""Generates the files of the example own_data, in the layouts of real exports. No measured data went into them.

To write scenarios/own_data/ again: python -m tests.synthetic_exports
"""

import json

import numpy as np
import pandas as pd

from cosim.shipped import SCENARIOS
from cosim_controllers.days import correlated_normal

SEED = 2025
FOLDER = SCENARIOS / "own_data"
ZONE = "America/New_York"
LATITUDE = 35.8
LONGITUDE = -78.6
STANDARD_OFFSET_HOURS = -5


def instants(first, end, every):
    """Interval starts, in elapsed time. The clocks go back on 2 November."""
    return pd.date_range(first, end, freq=every, tz=ZONE, inclusive="left")


def bump(times, hour, width):
    """1 at `hour` on the local clock, and falling off over `width` hours."""
    return np.exp(-(((times.hour + times.minute / 60).to_numpy() - hour) ** 2) / (2 * width**2))


def scada(rng):
    """The feeder head in MW, every 15 minutes by the local clock. Two readings are missing."""
    times = instants("2025-10-30", "2025-11-04", "15min")
    shape = 1.45 + 0.95 * bump(times, 8, 1.5) + 0.5 * bump(times, 13, 3) + 1.5 * bump(times, 19, 2)
    mw = (
        shape
        * np.where(times.day_of_week < 5, 1, 0.92)
        * (1 + 0.02 * correlated_normal(len(times), 0.9, rng))
    )
    table = pd.DataFrame({"Timestamp": times.strftime("%Y-%m-%d %H:%M"), "P (MW)": mw, "Q (Mvar)": 0.62 * mw})
    table.loc[table["Timestamp"].isin(["2025-11-01 10:15", "2025-11-01 10:30"]), ["P (MW)", "Q (Mvar)"]] = (
        np.nan
    )
    return table.round(3).to_csv(index=False, lineterminator="\n")


def meters(rng):
    """Three large customers in long form: the kWh of each half hour, stamped at its end in UTC."""
    times = instants("2025-10-31", "2025-11-04", "30min")
    kw = {
        "24": 90 + 300 * bump(times, 12, 3) * (times.day_of_week < 5),  # a works
        "25": 140 + 220 * bump(times, 16, 4),  # a supermarket
        "32": 60 + 120 * bump(times, 20, 2),  # a hotel
    }
    ends = (times + pd.Timedelta(minutes=30)).tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    parts = [
        pd.DataFrame(
            {"meter": name, "time": ends, "kWh": own / 2 * (1 + 0.04 * rng.standard_normal(len(own)))}
        )
        for name, own in kw.items()
    ]
    return pd.concat(parts).round(1).to_csv(index=False, lineterminator="\n")


def weather():
    """NSRDB's layout, at the middle of each hour of local standard time: a clear sky, and one cloudy day."""
    times = pd.date_range("2025-10-30 00:30", "2025-11-04", freq="h")
    sun_fast_hours = 16.4 / 60  # the equation of time, in early November
    solar_hour = times.hour.to_numpy() + 0.5 + LONGITUDE / 15 - STANDARD_OFFSET_HOURS + sun_fast_hours
    declination = np.radians(23.44) * np.sin(2 * np.pi * (times.day_of_year.to_numpy() - 81) / 365)
    north = np.radians(LATITUDE)
    turn = np.cos(np.pi * (solar_hour - 12) / 12)
    height = np.maximum(np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * turn, 0)
    is_cloudy = times.day == 31
    beam = 1353 * 0.76 ** (np.maximum(height, 0.01) ** -0.678) * np.where(is_cloudy, 0.25, 1) * (height > 0)
    diffuse = np.where(is_cloudy, 330, 115) * height**0.7
    table = pd.DataFrame(
        {
            **{name: getattr(times, name.lower()) for name in ("Year", "Month", "Day", "Hour", "Minute")},
            "DNI": beam.round().astype(int),
            "DHI": diffuse.round().astype(int),
            "GHI": (beam * height + diffuse).round().astype(int),
            "Temperature": (13 + 6 * np.cos(np.pi * (solar_hour - 15) / 12)).round(1),
            "Wind Speed": 2.0,
        }
    )
    header = (
        "Source,Location ID,City,State,Country,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
        f"Synthetic,0,-,-,-,{LATITUDE},{LONGITUDE},{STANDARD_OFFSET_HOURS},100,{STANDARD_OFFSET_HOURS}\n"
    )
    return header + table.to_csv(index=False, lineterminator="\n")


def prices(rng):
    """A day-ahead market's long table: a row for each hour and zone, in $/MWh by the local clock."""
    times = instants("2025-10-31", "2025-11-04", "h")
    usual = 32 + 22 * bump(times, 7.5, 1.5) - 14 * bump(times, 12.5, 2) + 48 * bump(times, 18.5, 1.8)
    parts = [
        pd.DataFrame(
            {
                "Time Stamp": times.strftime("%m/%d/%Y %H:%M"),
                "Name": name,
                "LBMP ($/MWHr)": factor * usual + 2 * rng.standard_normal(len(times)),
            }
        )
        for name, factor in {"COAST": 1.2, "HILLS": 0.8, "VALLEY": 1.0}.items()
    ]
    table = pd.concat(parts).sort_index(kind="stable")
    return table.round(2).to_csv(index=False, lineterminator="\n")


def streets():
    """Centre lines in longitude and latitude, as OpenStreetMap has them. One is one-way."""
    lines = [
        ("Main Street", "35 mph", "no", [(-78.62, 35.8), (-78.6, 35.8), (-78.58, 35.8), (-78.56, 35.802)]),
        ("Mill Road", "25 mph", "no", [(-78.6, 35.8), (-78.601, 35.81), (-78.6, 35.82)]),
        ("Ridge Road", "35 mph", "no", [(-78.6, 35.82), (-78.58, 35.821), (-78.57, 35.82)]),
        ("Church Lane", "25 mph", "yes", [(-78.58, 35.821), (-78.58, 35.8)]),
    ]
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "maxspeed": speed, "oneway": one_way},
            "geometry": {"type": "LineString", "coordinates": points},
        }
        for name, speed, one_way, points in lines
    ]
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(map(json.dumps, features)) + "\n]}\n"


def exports():
    """The text of each file, by its name."""
    rng = np.random.default_rng(SEED)
    return {
        "scada.csv": scada(rng),
        "meters.csv": meters(rng),
        "weather.csv": weather(),
        "prices.csv": prices(rng),
        "streets.geojson": streets(),
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, text in exports().items():
        (FOLDER / name).write_bytes(text.encode())
