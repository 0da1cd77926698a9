"""A PV plant's output from a weather file, by the PVWatts model (Dobos, 2014) as pvlib has it.

    P_dc = ratio (1 - losses) G / 1000 (1 + γ (T_cell - 25))
    P_ac = min(η(P_dc) P_dc, 1)

Powers are over the AC rating. G is the irradiance that reaches the cells, in W/m²: Perez's diffuse sky, the ground's
reflection, and the beam less what the glass reflects. T_cell is by Sandia's model of an open rack.
"""

import hashlib
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from cosim.errors import InputError
from cosim.io.fields import Section
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.text import read_bytes
from cosim.io.weather.formats import WeatherFormat, read_weather_text, weather_format
from cosim.io.weather.pvwatts import PvwattsResults, read_pvwatts
from cosim.io.weather.sky import Sky, read_sky
from cosim.io.weather.timeline import PlantOutput, as_readings

ALBEDO = 0.2
POWER_PER_KELVIN = -0.0037  # γ
INVERTER_EFFICIENCY = 0.96  # at its rating
_MOUNTING = "open_rack_glass_polymer"
_SOUTH = 180.0
_NORTH = 0.0
_FLAT_DEGREES = 5  # below this tilt the azimuth hardly matters
_TROPIC_DEGREES = 23.5
_POLEWARD_DEGREES = 60  # an azimuth this near to the pole's is likely counted from the south
_SAME_SETTING = 0.005  # PVWatts' losses of 14.08 % pass for 0.14
_FILES_KEPT = 8
_NO_CALENDAR = StudySteps(minutes=60)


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
    fill: Literal["interpolate"] | None = None
    """`"interpolate"` bridges short gaps in the irradiance. Left out: a gap by day within the study is an error."""


def read_pv_output(path: Path, named: WeatherFile, steps: StudySteps = _NO_CALENDAR) -> Readings:
    """The plant's AC output, as a share of its AC rating.

    Args:
        path: Where the file is.
        named: The scenario's table that names it.
        steps: The study's. They decide whether a real year is cut out by its dates or stands in as a typical one.
    """
    content = _read(path, hashlib.sha256(read_bytes(path)).digest())
    if isinstance(content, PvwattsResults):
        _check_same_array(named, content)
        return as_readings(content.output_for(steps), steps)
    record = content.record
    azimuth = named.azimuth
    if azimuth is None:
        azimuth = _toward_equator(record.station.latitude)
    output = PlantOutput(
        place=str(path),
        shares=_ac_shares(content, named, azimuth),
        timeline=content.timeline,
        clock_offset_hours=record.clock_offset_hours,
        standard_offset_hours=record.standard_offset_hours,
        is_offset_guessed=record.local_offset_hours is None,
        unit="W/m²",
        notes=(*_array_notes(content, named, azimuth), *content.notes),
    )
    return as_readings(output, steps)


def weather_remedy(path: Path, written: str) -> str | None:
    """What to say of a weather file that failed as a profile; None if it is another kind of file.

    Args:
        path: Where the file is.
        written: Its path as the scenario has it.
    """
    found = weather_format(path)
    if found is None:
        return None
    quoted = f"'{written}'" if "\\" in written else f'"{written}"'
    return (
        f"{quoted} is a file of {found}, not a plain profile. "
        f"For a PV plant, write weather = {{ file = {quoted} }} in place of its profile."
    )


@lru_cache(maxsize=_FILES_KEPT)
def _read(path: Path, digest: bytes) -> Sky | PvwattsResults:
    """Plants that share a file read it once. The `digest` of its bytes tells when it has changed."""
    text = read_weather_text(path)
    return read_pvwatts(text) if text.format is WeatherFormat.PVWATTS else read_sky(text)


def _toward_equator(latitude: float) -> float:
    return _SOUTH if latitude >= 0 else _NORTH


def _ac_shares(sky: Sky, array: WeatherFile, azimuth: float) -> NDArray[np.float64]:
    from pvlib import atmosphere, iam, inverter, irradiance, pvsystem, temperature

    weather = {name: column.to_numpy() for name, column in sky.table.items()}
    angles = (array.tilt, azimuth, weather["apparent_zenith"], weather["azimuth"])
    with np.errstate(invalid="ignore", divide="ignore"):
        plane = irradiance.get_total_irradiance(
            *angles,
            dni=weather["dni"],
            ghi=weather["ghi"],
            dhi=weather["dhi"],
            dni_extra=irradiance.get_extra_radiation(sky.table.index).to_numpy(),
            airmass=atmosphere.get_relative_airmass(weather["apparent_zenith"]),
            albedo=ALBEDO,
            model="perez",
        )
    beam = plane["poa_direct"]
    diffuse = np.nan_to_num(plane["poa_sky_diffuse"]) + plane["poa_ground_diffuse"]  # Perez divides by DHI
    mounting = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][_MOUNTING]
    cell = temperature.sapm_cell(beam + diffuse, weather["temp_air"], weather["wind_speed"], **mounting)
    reaching_cells = beam * iam.physical(irradiance.aoi(*angles)) + diffuse
    dc = pvsystem.pvwatts_dc(reaching_cells, cell, array.dc_ac_ratio, POWER_PER_KELVIN) * (1 - array.losses)
    return np.minimum(inverter.pvwatts(dc, 1 / INVERTER_EFFICIENCY, INVERTER_EFFICIENCY), 1.0)


def _array_notes(sky: Sky, array: WeatherFile, azimuth: float) -> list[str]:
    latitude, longitude, _ = sky.record.station
    notes = [
        f"The plant stands at latitude {latitude:g}, longitude {longitude:g}, with a tilt of {array.tilt:g}°, an "
        f"azimuth of {azimuth:g}°, a DC/AC ratio of {array.dc_ac_ratio:g} and losses of {100 * array.losses:g} %."
    ]
    equator = _toward_equator(latitude)
    from_pole = abs((azimuth - equator) % 360 - 180)
    if from_pole < _POLEWARD_DEGREES and array.tilt > _FLAT_DEGREES and abs(latitude) > _TROPIC_DEGREES:
        notes.append(f"The array faces away from the equator, which is at an azimuth of {equator:g}°.")
    return notes


def _check_same_array(named: WeatherFile, results: PvwattsResults) -> None:
    for key, stated in results.array.items():
        given = getattr(named, key)
        if key in named.model_fields_set and given is not None and abs(given - stated) > _SAME_SETTING:
            raise InputError(
                f"{results.output.place}: PVWatts worked this output out for {key} = {stated:g}, so {key} = "
                f"{given:g} can't apply. Leave it out, run PVWatts again, or use a weather file."
            )
