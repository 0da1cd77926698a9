"""The sun and the weather in each interval, checked against each other and with what is missing made good."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.io.weather.formats import WeatherText
from cosim.io.weather.records import WeatherRecord, read_record
from cosim.io.weather.timeline import Timeline, evenly_spaced

_IRRADIANCES = ["ghi", "dni", "dhi"]
# Outside these lie the formats' codes for a missing value, such as 9999, -9900, and 99.9 for a temperature.
_POSSIBLE = {
    "ghi": (-50, 2000),
    "dni": (-50, 1500),
    "dhi": (-50, 1500),
    "temp_air": (-90, 70),
    "wind_speed": (0, 90),
}
_USUAL = {"temp_air": ("air temperature", 20.0, "°C"), "wind_speed": ("wind speed", 1.0, "m/s")}
_HORIZON_DEGREES = 90
_DARK_DEGREES = 97.5  # the zenith angle beyond which no part of an hour sees the sun
_NOTED_HOURS = (
    0.6  # between the daylight's middle and the sun's; clouds that keep to one half of the day give less
)
_REFUSED_HOURS = 2.0
_LEAST_DAYS = 7  # over which the clouds average out
_DARKEST_PEAK = 5.0  # W/m²; below it a file is in kW/m² or MJ/m², or holds no daylight
_DEGREES_AN_HOUR = 15


@dataclass(frozen=True)
class Sky:
    """A weather file, ready for any array."""

    record: WeatherRecord
    timeline: Timeline
    # The record's quantities with the sun's apparent_zenith and azimuth, by the middle of each interval in UTC.
    table: pd.DataFrame
    notes: tuple[str, ...]


def read_sky(text: WeatherText) -> Sky:
    """The weather in a file of any format but PVWatts. Only irradiance by day may be left as NaN."""
    from pvlib.solarposition import get_solarposition

    record = read_record(text)
    table, timeline = evenly_spaced(record.table, record.is_typical, text.place)
    for name, (low, high) in _POSSIBLE.items():
        table[name] = table[name].where(table[name].between(low, high))
    table[_IRRADIANCES] = table[_IRRADIANCES].clip(lower=0)
    if not table["ghi"].fillna(table["dni"] + table["dhi"]).max() > _DARKEST_PEAK:
        raise text.damaged("it has no irradiance in W/m²: GHI, or both DNI and DHI")
    table.index = (table.index - pd.Timedelta(hours=record.clock_offset_hours)).tz_localize("UTC")
    notes = []
    if record.lacks_time_offset:
        late = _time_offset(table, record)
        table.index += late
        timeline = replace(timeline, middles=timeline.middles + late)
        notes.append(
            "It does not state its irradiance time offset. The irradiance fits the sun best "
            f"{late.total_seconds() / 60:g} minutes after each full hour of UTC, and is taken as of then."
        )
    notes += _check_clock(table, record, text.place)
    sun = get_solarposition(table.index, *record.station)
    table = table.join(sun[["apparent_zenith", "azimuth"]])
    notes += _complete_irradiance(table)
    notes += _complete_air(table)
    return Sky(record, timeline, table, tuple(notes))


def _hour_angle(times: pd.DatetimeIndex, longitude: float) -> np.ndarray:
    """In radians, 0 at solar noon."""
    from pvlib.solarposition import equation_of_time_spencer71, hour_angle

    return np.radians(np.asarray(hour_angle(times, longitude, equation_of_time_spencer71(times.day_of_year))))


def _time_offset(table: pd.DataFrame, record: WeatherRecord) -> pd.Timedelta:
    """The minute of the hour at which  GHI = DNI cos(zenith) + DHI  holds best."""
    from pvlib.solarposition import declination_spencer71, solar_zenith_analytical

    latitude = np.radians(record.station.latitude)
    angle = _hour_angle(table.index, record.station.longitude)
    declination = declination_spencer71(table.index.day_of_year.to_numpy())

    def misfit(minute: int) -> float:
        zenith = solar_zenith_analytical(
            latitude, angle + np.radians(_DEGREES_AN_HOUR * minute / 60), declination
        )
        return float((table["ghi"] - table["dhi"] - table["dni"] * np.cos(zenith)).abs().sum())

    return pd.Timedelta(minutes=min(range(60), key=misfit))


def _check_clock(table: pd.DataFrame, record: WeatherRecord, place: str) -> list[str]:
    """A wrong zone or longitude shows as daylight that is not centred on solar noon."""
    if table.index[-1] - table.index[0] < pd.Timedelta(days=_LEAST_DAYS - 1):
        return []
    light = table["ghi"].fillna(table["dni"] + table["dhi"]).fillna(0).to_numpy()
    centre = np.angle(light @ np.exp(1j * _hour_angle(table.index, record.station.longitude)))
    late_hours = np.degrees(centre) / _DEGREES_AN_HOUR
    finding = (
        f"daylight is centred {abs(late_hours):.1f} hours {'after' if late_hours > 0 else 'before'} solar noon at "
        f"longitude {record.station.longitude:g} and UTC{record.clock_offset_hours:+g}. "
        "Check the time zone and the longitude in its header: west is negative."
    )
    if abs(late_hours) > _REFUSED_HOURS:
        raise InputError(f"{place}: its {finding}")
    return [f"Its {finding}"] if abs(late_hours) > _NOTED_HOURS else []


def _complete_irradiance(table: pd.DataFrame) -> list[str]:
    """Work out in `table` each missing irradiance that the night or the other irradiances give."""
    from pvlib.irradiance import dni, erbs

    zenith = table["apparent_zenith"]
    lacks_all = table["ghi"].isna() & (table["dni"] + table["dhi"]).isna()
    is_dark = (zenith > _DARK_DEGREES) | ((zenith > _HORIZON_DEGREES) & lacks_all)
    table.loc[is_dark, _IRRADIANCES] = table.loc[is_dark, _IRRADIANCES].fillna(0)
    known = table[_IRRADIANCES].notna().sum(axis=1)
    only_global = (known == 1) & table["ghi"].notna()
    if only_global.any():
        split = erbs(table["ghi"], zenith, table.index)
        table.loc[only_global, "dhi"] = split["dhi"]
    beam = table["dni"] * np.cos(np.radians(zenith)).clip(lower=0)
    table["ghi"] = table["ghi"].fillna(beam + table["dhi"])
    table["dhi"] = table["dhi"].fillna((table["ghi"] - beam).clip(lower=0))
    normal = dni(table["ghi"], table["dhi"], zenith).fillna(0).clip(upper=_POSSIBLE["dni"][1])
    table["dni"] = table["dni"].fillna(normal.where(table["ghi"].notna()))
    notes = []
    if only_global.any():
        notes.append(
            f"In {only_global.sum():,} of its rows, Erbs's model splits GHI into the DNI and DHI that they lack."
        )
    if lacks_one := (known == len(_IRRADIANCES) - 1).sum():
        notes.append(
            f"In {lacks_one:,} of its rows, one of GHI, DNI and DHI is worked out from the other two."
        )
    return notes


def _complete_air(table: pd.DataFrame) -> list[str]:
    """Fill in the temperature and the wind in `table`. An error of 5 °C is only 2 % of the output."""
    notes = []
    for name, (words, usual, unit) in _USUAL.items():
        missing = table[name].isna()
        if missing.all():
            table[name] = usual
            notes.append(f"It has no {words}, which is taken as {usual:g} {unit}.")
        elif missing.any():
            table[name] = table[name].interpolate(limit_direction="both")
            notes.append(
                f"The {words} is missing in {missing.sum():,} of its rows, and is interpolated there."
            )
    return notes
