"""One made-up sky, written in each format as that format marks time, must give one output."""

import csv
import io
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cosim
from cosim.errors import InputError
from cosim.io.series.readings import StudySteps
from cosim.io.weather import plant
from cosim.io.weather.plant import WeatherFile, read_pv_output, weather_remedy

# On the meridians of their zones, where the sun is highest at 12:00 on average.
NORTH = (40.0, -105.0, -7)
SOUTH = (-35.0, 150.0, 10)
HOUR = pd.Timedelta(hours=1)
DENVER = ZoneInfo("America/Denver")
NO_CALENDAR = StudySteps(60)


def sky(times, site=NORTH, clock=None):
    """GHI, DNI and DHI at `times` on a clock so many hours from UTC, by the textbook's solar geometry."""
    latitude, longitude, zone = site
    day = 2 * np.pi * (times.day_of_year.to_numpy() - 81) / 365
    equation_minutes = 9.87 * np.sin(2 * day) - 7.53 * np.cos(day) - 1.5 * np.sin(day)
    hours = ((times - times.normalize()) / HOUR).to_numpy() - (zone if clock is None else clock)
    angle = np.radians(15 * (hours + equation_minutes / 60 - 12) + longitude)
    declination = np.radians(23.45) * np.sin(day)
    phi = np.radians(latitude)
    up = np.maximum(np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(angle), 0)
    dni = 850 * up**0.3
    dhi = 110 * up**0.5
    return np.column_stack([dni * up + dhi, dni, dhi]).round(1).tolist()


def starts(year=2021, days=365, minutes=60):
    return pd.date_range(f"{year}-01-01", periods=days * 1440 // minutes, freq=f"{minutes}min")


def tmy3(days=365, site=NORTH):
    rows = [[1, "HIGH, DRY", "CO", site[2], site[0], site[1], 100]]
    rows += [
        [
            "Date (MM/DD/YYYY)",
            "Time (HH:MM)",
            "GHI (W/m^2)",
            "DNI (W/m^2)",
            "DHI (W/m^2)",
            "Dry-bulb (C)",
            "Wspd (m/s)",
        ]
    ]
    for start, light in zip(starts(days=days), sky(starts(days=days) + HOUR / 2, site), strict=True):
        rows.append([f"{start:%m/%d}/{1994 + start.month}", f"{start.hour + 1:02}:00", *light, 15.5, 2])
    return rows  # its February is of a leap year


def epw(days=365, site=NORTH, year=2021, minutes=60, pvgis_comment=None):
    source = ["Town", "-", "X", "TMYx"] if pvgis_comment is None else ["unknown", "-", "unknown", "ECMWF/ERA"]
    rows = [
        ["LOCATION", *source, 1, *site, 100],
        ["DESIGN CONDITIONS", 0],
        ["COMMENTS 2", pvgis_comment or ""],
    ]
    rows += [["DATA PERIODS", 1, 60 // minutes, "Data", "Sunday", "1/1", "12/31"]]
    times = starts(year, days, minutes)
    if pvgis_comment is None:
        lights = sky(times + HOUR * minutes / 120, site)
    else:
        lights = sky(times + 0.2 * HOUR, site, clock=0)
    for at, light in zip(times, lights, strict=True):
        stamp = [at.year, at.month, at.day, at.hour + 1, (at.minute + minutes) % 60]
        rows.append([*stamp, "?9", 15.5, 0, 50, 99000, 0, 0, 0, *light, 0, 0, 0, 0, 180, 2])
    return rows


def nsrdb(days=365, site=NORTH, year=2021, minutes=60, clock=None, leap_day=True):
    rows = [["Source", "Location ID", "Latitude", "Longitude", "Time Zone", "Elevation", "Local Time Zone"]]
    rows += [["NSRDB", 1, site[0], site[1], site[2] if clock is None else clock, 100, site[2]]]
    rows += [["Year", "Month", "Day", "Hour", "Minute", "GHI", "DNI", "DHI", "Temperature", "Wind Speed"]]
    times = starts(year, days, minutes) + pd.Timedelta(minutes=30 if minutes == 60 else 0)
    for at, light in zip(times, sky(times, site, clock), strict=True):
        if leap_day or (at.month, at.day) != (2, 29):
            rows.append([at.year, at.month, at.day, at.hour, at.minute, *light, 15.5, 2])
    return rows


def pvgis(site=NORTH):
    rows = [[f"Latitude (decimal degrees): {site[0]}"], [f"Longitude (decimal degrees): {site[1]}"]]
    rows += [["Elevation (m): 100.0"], ["Irradiance Time Offset (h): 0.2"], ["month", "year"], [1, 2021]]
    rows += [["time(UTC)", "G(h)", "Gb(n)", "Gd(h)", "T2m", "WS10m"]]
    lights = sky(starts() + 0.2 * HOUR, site, clock=0)
    rows += [
        [stamp, *light, 15.5, 2]
        for stamp, light in zip(starts().strftime("%Y%m%d:%H%M"), lights, strict=True)
    ]
    return [*rows, [], ["T2m: 2-m air temperature (degree Celsius)"]]


def pvgis_json():
    names, *rows = pvgis()[6:-2]
    location = {"latitude": NORTH[0], "longitude": NORTH[1], "elevation": 100, "irradiance_time_offset": 0.2}
    hours = [dict(zip(names, row, strict=True)) for row in rows]
    return json.dumps(
        {"inputs": {"location": location}, "outputs": {"months_selected": [], "tmy_hourly": hours}}
    )


def pvwatts(colon=""):
    """Of 6 kW DC and 4 kW AC: 3 kW from 10:00 to 11:00 each day."""
    facts = {
        "DC System Size (kW)": 6,
        "Array Tilt (deg)": 30,
        "System Losses (%)": 14.08,
        "DC to AC Size Ratio": 1.5,
    }
    rows = [
        [f"PVWatts{colon} Hourly PV Performance Data"],
        *([key + colon, value] for key, value in facts.items()),
    ]
    rows += [["", "Jan", 0], [], ["Month", "Day", "Hour", "DC Array Output (W)", "AC System Output (W)"]]
    rows += [[at.month, at.day, at.hour, 0, 3000 if at.hour == 10 else -1] for at in starts()]
    return [*rows, ["Totals", " ", " ", 0, 1_095_000]]


def as_text(rows, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **dialect).writerows(rows)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(content, steps=NO_CALENDAR, **array):
        path = tmp_path / "site.dat"
        if not isinstance(content, bytes):
            content = (content if isinstance(content, str) else as_text(content)).encode()
        path.write_bytes(content)
        return read_pv_output(path, WeatherFile(file=path.name, **array), steps)

    return run


def full_load_hours(readings):
    return readings.values.sum() * readings.minutes / 60


def centroid(readings):
    shares = readings.values[:, 0]
    hours = (readings.first_minute + (np.arange(len(shares)) + 0.5) * readings.minutes) / 60 % 24
    return hours @ shares / shares.sum()


def said(readings):
    return " ".join(readings.notes)


@cache
def pvlib_hours(site):
    """The year's full-load hours by pvlib's own model chain."""
    from pvlib import location, modelchain, pvsystem, temperature

    times = starts() + HOUR / 2
    index = (times - site[2] * HOUR).tz_localize("UTC")
    weather = pd.DataFrame(sky(times, site), index, ["ghi", "dni", "dhi"]).assign(temp_air=15.5, wind_speed=2)
    system = pvsystem.PVSystem(
        surface_tilt=20,
        surface_azimuth=180 if site[0] > 0 else 0,
        albedo=0.2,
        module_parameters={"pdc0": 1.2 * 0.86, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 1 / 0.96},
        temperature_model_parameters=temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"][
            "open_rack_glass_polymer"
        ],
    )
    place = location.Location(site[0], site[1], altitude=100)
    chain = modelchain.ModelChain(
        system, place, transposition_model="perez", aoi_model="physical", spectral_model="no_loss"
    )
    return chain.run_model(weather).results.ac.sum()


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (tmy3, {}),
        (epw, {}),
        (epw, {"site": SOUTH}),
        (epw, {"pvgis_comment": "Irradiance Time Offset (h):-0.8"}),
        (epw, {"pvgis_comment": "", "site": SOUTH}),
        (nsrdb, {}),
        (nsrdb, {"minutes": 30, "clock": 0}),
        (nsrdb, {"site": (20.0, 82.5, 5.5), "clock": 0}),
        (nsrdb, {"year": 2020, "days": 366, "leap_day": False}),
        (pvgis, {"site": SOUTH}),
        (pvgis_json, {}),
    ],
)
def test_each_format_gives_the_model_chains_energy_around_noon(read, write, options):
    readings = read(write(**options))
    assert (readings.kind, readings.first_minute) == ("typical", 0)
    assert len(readings.values) * readings.minutes == 8760 * 60
    assert full_load_hours(readings) == pytest.approx(pvlib_hours(options.get("site", NORTH)), rel=0.003)
    assert centroid(readings) == pytest.approx(12, abs=0.02)
    assert "solar noon" not in said(readings)


@pytest.mark.parametrize(
    ("name", "kwh_per_kw_dc", "hour"),
    [
        ("723170TYA.CSV", 1365.9, 12.33),
        ("USA_CO_Denver.Intl.AP.725650_TMY3.epw", 1507.3, 11.89),
        ("phoenix_az_psmv3_60_tmy.csv", 1758.0, 12.46),
        ("tmy_45.000_8.000_2005_2023.csv", 1295.1, 12.48),
        ("pvwatts_8760_rackmount.csv", 1505.9, 11.83),
    ],
)
def test_public_files_give_the_reference_energy_and_centroid(public_data, name, kwh_per_kw_dc, hour):
    readings = read_pv_output(public_data / "weather" / name, WeatherFile(file=name))
    assert full_load_hours(readings) / 1.2 == pytest.approx(kwh_per_kw_dc, rel=0.002)
    assert centroid(readings) == pytest.approx(hour, abs=0.03)


def test_an_epw_may_have_several_rows_an_hour(read):
    quarters = read(epw(days=7, minutes=15))
    assert quarters.minutes == 15
    assert centroid(quarters) == pytest.approx(centroid(read(epw(days=7))), abs=0.02)


def test_the_arrays_keys_act_as_physics_says(read):
    january = epw(days=7)
    usual = read(january)
    assert centroid(read(january, azimuth=270)) > centroid(usual) + 0.5
    assert full_load_hours(read(january, tilt=60)) > 1.2 * full_load_hours(usual)
    assert full_load_hours(read(january, losses=0.57)) == pytest.approx(full_load_hours(usual) / 2, rel=0.02)
    assert read(january, dc_ac_ratio=3).values.max() == pytest.approx(1)
    assert "faces away from the equator" in said(read(january, azimuth=0))


@pytest.mark.parametrize("colon", [":", ""])
def test_pvwatts_output_is_a_share_of_its_own_ac_rating(read, colon):
    readings = read(as_text(pvwatts(colon), quoting=csv.QUOTE_ALL), tilt=30, losses=0.14)
    assert readings.values.reshape(365, 24).tolist() == [[0] * 10 + [0.75] + [0] * 13] * 365


@pytest.mark.parametrize(("watts", "losses", "delimiter"), [("3,000", 14.08, ","), ("3.000", "14,08", ";")])
def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(read, watts, losses, delimiter):
    spelled = {3000: watts, 14.08: losses, 1.5: str(losses).replace("14", "1").replace("08", "5")}
    rows = [[spelled.get(cell, cell) for cell in row] for row in pvwatts()[:100]]
    assert read(as_text(rows, delimiter=delimiter)).values.max() == 0.75


def test_pvwatts_output_refuses_another_array(read):
    with pytest.raises(InputError, match="for tilt = 30, so tilt = 20 can't apply"):
        read(pvwatts(), tilt=20)


def test_a_real_year_is_dated_where_it_holds_the_study_and_else_is_typical(read):
    leap_year = nsrdb(days=366, year=2020, clock=0)
    inside = read(leap_year, StudySteps(60, 8784, datetime(2020, 1, 1, tzinfo=DENVER), DENVER, True))
    assert (inside.kind, inside.first, len(inside.values)) == (
        "dated",
        datetime(2020, 1, 1, 7, tzinfo=UTC),
        8784,
    )
    outside = read(leap_year, StudySteps(60, 24, datetime(2025, 7, 1, tzinfo=DENVER), DENVER, True))
    assert (outside.kind, outside.utc_offset_hours) == ("typical", -7)
    np.testing.assert_array_equal(outside.values, np.delete(inside.values, np.s_[59 * 24 : 60 * 24], axis=0))
    assert "dated 2020, and the study is not within them" in said(outside)


def test_a_week_of_another_year_keeps_its_place_in_the_year(read):
    readings = read(nsrdb(days=7, clock=0), StudySteps(60, 24, datetime(2025, 1, 2, tzinfo=UTC)))
    assert (readings.kind, readings.first_minute) == ("typical", -7 * 60)


def test_a_study_with_no_zone_keeps_the_sites_clock(read):
    readings = read(nsrdb(days=7, clock=0), StudySteps(60, 24, datetime(2021, 1, 2, tzinfo=UTC)))
    assert (readings.first + timedelta(hours=int(readings.values[:24].argmax()))).hour in (11, 12)
    assert "taken as UTC-7, from the site's longitude" in said(read(pvgis_json()))


@pytest.mark.parametrize(
    ("write", "first", "ghi", "code"), [(epw, 4, 13, 9999), (tmy3, 2, 2, -9900), (nsrdb, 3, 5, "")]
)
def test_missing_irradiance_is_a_gap_only_by_day_and_where_the_others_do_not_give_it(
    read, write, first, ghi, code
):
    rows = write(days=7)
    whole = read(rows).values[:, 0]
    rows[first + 2][ghi : ghi + 3] = [code] * 3
    rows[first + 12][ghi : ghi + 3] = [code] * 3
    rows[first + 13][ghi + 1] = code
    del rows[first + 36]
    readings = read(rows)
    is_gap = np.isnan(readings.values[:, 0])
    assert np.flatnonzero(is_gap).tolist() == [12, 36]
    np.testing.assert_allclose(readings.values[~is_gap, 0], whole[~is_gap], rtol=0.02)
    assert "In 1 of its rows, one of GHI, DNI and DHI" in said(readings)


def test_a_missing_temperature_is_interpolated_with_a_note(read):
    rows = epw(days=7)
    whole = read(rows)
    rows[16][6] = 99.9
    np.testing.assert_array_equal(read(rows).values, whole.values)
    assert "air temperature is missing in 1 of its rows" in said(read(rows))


def test_a_file_with_only_ghi_is_split_with_a_note(read):
    rows = nsrdb(days=7)
    readings = read(rows[:2] + [row[:6] for row in rows[2:]], tilt=0)
    assert full_load_hours(readings) == pytest.approx(full_load_hours(read(rows, tilt=0)), rel=0.05)
    assert "Erbs" in said(readings)
    assert "no wind speed, which is taken as 1 m/s" in said(readings)


def test_a_header_that_does_not_fit_the_daylight_is_named(read):
    rows = epw(days=7)
    rows[0][8] = -6
    assert "1.0 hours before solar noon" in said(read(rows))
    rows[0][7] = 105
    with pytest.raises(InputError, match=r"solar noon at longitude 105 and UTC-6.*west is negative"):
        read(rows)


@pytest.mark.parametrize("write", [tmy3, epw, nsrdb])
def test_a_file_that_excel_saved_again_reads_the_same(read, write):
    rows = write(days=7)
    expected = read(rows).values
    width = max(map(len, rows))
    spelled = [
        [str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows
    ]
    padded = as_text([row + [""] * (width - len(row)) for row in [*spelled, []]], delimiter=";")
    padded = padded.replace("01/0", "1/").replace(";24:00", ";24:00:00").replace(";01:00", ";1:00")
    np.testing.assert_array_equal(read(padded.encode("utf-16")).values, expected)
    book = openpyxl.Workbook()
    for row in rows:
        if write is tmy3 and "/1995" in str(row[0]):
            row = [datetime.strptime(row[0], "%m/%d/%Y"), timedelta(hours=int(row[1][:2])), *row[2:]]
        book.active.append(row)
    book.save(saved := io.BytesIO())
    np.testing.assert_array_equal(read(saved.getvalue()).values, expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: [["hour", "pv"], [0, 0.5]], "not a weather file of a known format"),
        (lambda rows: rows[:4], "no rows below its header"),
        (lambda rows: rows[1:], "a line of its header is missing"),
        (lambda rows: [*rows, rows[10]], "two rows hold 01 January 06:30"),
        (lambda rows: [[*rows[0][:6], 140, *rows[0][7:]], *rows[1:]], 'latitude as "140"'),
        (lambda rows: [*rows, [2021, 13, 1, *rows[10][3:]]], "its rows can't be read"),
        (lambda rows: rows[:4] + rows[4::24], "a row for every hour"),
        (lambda rows: rows[:4] + [row[:13] for row in rows[4:]], "no irradiance in W/m²"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(read, spoil, message):
    with pytest.raises(InputError, match=f"site.dat: .*{message}"):
        read(spoil(epw(days=7)))


def test_plants_on_one_file_read_it_once_until_it_changes(read, monkeypatch):
    calls = []
    original = plant.read_sky
    monkeypatch.setattr(plant, "read_sky", lambda text: calls.append(text) or original(text))
    read(epw(days=7), tilt=10)
    read(epw(days=7), tilt=30)
    assert len(calls) == 1
    assert len(read(epw(days=8)).values) == 8 * 24


def test_only_a_weather_file_gets_the_remedy(tmp_path):
    (tmp_path / "a.csv").write_text(as_text(epw(days=1)))
    (tmp_path / "b.epw").write_text("hour,pv\n0,0.5\n")
    assert 'weather = { file = "a.csv" }' in weather_remedy(tmp_path / "a.csv", "a.csv")
    assert weather_remedy(tmp_path / "b.epw", "b.epw") is None


def test_a_scenario_follows_the_sun_through_daylight_saving_and_fills_gaps_if_asked(tmp_path):
    rows = tmy3()
    rows[2 + 181 * 24 + 12][2:5] = [-9900] * 3
    (tmp_path / "site.csv").write_text(as_text(rows))

    def profile(**pv):
        time = {"start": datetime(2024, 7, 1), "steps": 96, "step_minutes": 15, "timezone": "America/Denver"}
        data = {"feeder": {"master": "ieee33"}, "time": time, "pv": [{"bus": 9, "kw": 100, **pv}]}
        return np.array(cosim.build_scenario(data, tmp_path).to_dict()["pv"][0]["profile"])

    with pytest.raises(InputError, match=r"1 July 12:00.*interpolate"):
        profile(weather={"file": "site.csv"})
    with pytest.raises(InputError, match=r'write weather = \{ file = "site.csv" \}'):
        profile(profile={"file": "site.csv"})
    shares = profile(weather={"file": "site.csv", "fill": "interpolate"})
    assert np.average(np.arange(0.125, 24, 0.25), weights=shares) == pytest.approx(
        13.06, abs=0.03
    )  # solar noon


def test_pvlib_and_pyproj_are_imported_only_when_they_are_used(tmp_path):
    (tmp_path / "a.csv").write_text(as_text(pvwatts()))
    program = f"""
import pathlib, sys
from cosim.io.weather.plant import WeatherFile, read_pv_output
import cosim.simulation.road_map
from cosim.scenario.load import load_scenario
load_scenario("roads")
read_pv_output(pathlib.Path({str(tmp_path / "a.csv")!r}), WeatherFile(file="a.csv"))
print(*sys.modules)"""
    run = subprocess.run(
        [sys.executable, "-c", program],
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(__file__).parents[3],
    )
    assert not {"pvlib", "pyproj"} & set(run.stdout.split())


@pytest.mark.parametrize("longitude", [["Long (deg W):", 105.2], ["Longitude (DD)", -105.2]])
@pytest.mark.parametrize(("zone", "hour"), [("UTC", 17), ("America/Denver", 10), ("America/Chicago", 10)])
def test_pvwatts_output_keeps_to_the_sun_in_a_study_far_from_the_sites_clock(tmp_path, longitude, zone, hour):
    title, *rows = pvwatts()
    (tmp_path / "site.csv").write_text(as_text([title, longitude, *rows]))
    data = {
        "feeder": {"master": "ieee33"},
        "time": {"start": "2025-01-10", "steps": 24, "timezone": zone},
        "pv": [{"bus": "18", "kw": 100, "weather": {"file": "site.csv"}}],
    }
    assert np.argmax(cosim.build_scenario(data, tmp_path).to_dict()["pv"][0]["profile"]) == hour
