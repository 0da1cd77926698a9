"""Profile files in a scenario: their calendar, their units, and what is said of them."""

import re
import tomllib
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import tomli_w

import cosim
from cosim.errors import InputError, SolveError

NEW_YORK = "America/New_York"
JULY = {"start": "2025-07-01"}
DAY = [hour / 100 for hour in range(24)]


@pytest.fixture
def build(tmp_path):
    return lambda **tables: cosim.build_scenario({"feeder": {"master": "ieee33"}, **tables}, tmp_path)


@pytest.fixture
def file(tmp_path):
    def write(columns, name="f.csv", **keys):
        table = pd.DataFrame(columns)
        if name.endswith(".parquet"):
            table.to_parquet(tmp_path / name)
        else:
            table.to_csv(tmp_path / name, index=False)
        return {"file": name, **keys}

    return write


def hours(first, count, zone=None):
    return pd.date_range(first, periods=count, freq="h", tz=zone)


def plant(profile, kw=2000):
    return [{"bus": "18", "kw": kw, "profile": profile}]


def notes(scenario):
    return "\n".join(scenario._notes)


def prices(scenario):
    return scenario.to_dict()["tariff"]["price"]


@pytest.mark.parametrize(
    "start",
    [
        date(2025, 7, 1),
        datetime(2025, 7, 1),
        "2025-07-01 00:00",
        "2025-07-01T04:00:00Z",
        pd.Timestamp("2025-07-01"),
        np.datetime64("2025-07-01T00:00:00.000000000"),
    ],
)
def test_start_may_be_written_in_many_ways(build, start):
    steps = build(time={"start": start, "timezone": "america/new york"})._spec.study_steps
    assert steps.start.isoformat() == "2025-07-01T00:00:00-04:00"


def test_a_start_from_python_keeps_its_zone(build):
    start = datetime(2025, 7, 1, tzinfo=ZoneInfo(NEW_YORK))
    assert build(time={"start": start}).to_dict()["time"]["timezone"] == NEW_YORK


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"timezone": "New York"}, 'Did you mean "America/New_York"?'),
        ({"timezone": "Europe/Berln"}, 'Did you mean "Europe/Berlin"?'),
        ({"timezone": "PST"}, 'Did you mean "America/Los_Angeles"?'),
        ({"start": "1 July"}, "must be a date such as 2025-07-01"),
        ({"start": "2025-03-09T02:00", "timezone": NEW_YORK}, "skip"),
        ({"start": "2025-11-02T01:00", "timezone": NEW_YORK}, "or 2025-11-02T01:00:00-05:00"),
        ({"start": "2025-07-01T00:10"}, "a whole number of steps"),
    ],
)
def test_a_bad_calendar_is_refused(build, time, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build(time=time)


@pytest.mark.parametrize("name", ["f.csv", "f.parquet"])
def test_files_are_matched_by_their_times_and_the_shortest_ends_the_study(build, file, name):
    quarters = pd.date_range("2025-06-30", periods=4 * 96, freq="15min")
    scenario = build(
        time=JULY | {"timezone": NEW_YORK},
        load={"measured": file({"time": quarters, "P (MW)": np.arange(4 * 96) + 1.0}, name)},
        tariff={
            "price": file({"time": hours("2025-07-01", 40, "UTC"), "price": np.arange(40) / 100}, "p" + name)
        },
    )
    assert prices(scenario) == pytest.approx(np.arange(4, 40) / 100)
    assert scenario.to_dict()["load"]["measured"] == pytest.approx(1000 * (98.5 + 4 * np.arange(36)))
    assert "The study ends with tariff.price, after 36 steps" in notes(scenario)
    record = scenario._inputs[0]
    assert (record.first, record.last, record.file_unit) == ("2025-06-30 00:00", "2025-07-04 00:00", "MW")
    assert record.energy == pytest.approx(sum(scenario.to_dict()["load"]["measured"]))


def test_a_file_that_misses_the_study_is_refused_with_its_span(build, file):
    with pytest.raises(InputError, match="runs from 2024-07-01 00:00 to 2024-07-02 00:00, but the study"):
        build(time=JULY, load={"measured": file({"time": hours("2024-07-01", 24), "kW": 5})})


def test_without_a_timezone_the_study_keeps_the_offset_of_its_files_if_they_agree(build, file):
    year = hours("2025-01-01", 8760, NEW_YORK)
    local = file({"time": year, "price": year.hour / 100})
    scenario = build(time=JULY | {"steps": 24}, tariff={"price": local})
    assert prices(scenario) == DAY
    assert "UTC-04:00, which is taken as the study's clock" in notes(scenario)
    in_utc = file({"time": year.tz_convert("UTC"), "load": 1}, "utc.csv")
    with pytest.raises(InputError, match=r"Give .time. a `timezone`"):
        build(time=JULY, tariff={"price": local}, load={"profile": in_utc})


@pytest.mark.parametrize(
    ("heading", "keys"), [("time_utc", {}), ("time", {"timezone": "UTC"}), ("Time (UTC+1)", {"stamp": "end"})]
)
def test_a_file_may_have_a_zone_of_its_own(build, file, heading, keys):
    times = hours("2025-07-01", 48) + pd.Timedelta(hours=2 * ("stamp" in keys))
    price = file({heading: times, "price": np.arange(48) / 100}, **keys)
    assert prices(build(time=JULY | {"timezone": NEW_YORK}, tariff={"price": price}))[0] == 0.04


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        ("07/13/2025", range(1, 25)),
        ("03/09/2025", range(1, 24)),
        ("03/09/2025", [1, 2, *range(4, 25)]),
        ("03/09/2025", [1, *range(3, 25)]),
        ("11/02/2025", range(1, 26)),
        ("11/02/2025", [1, 2, *range(2, 25)]),
    ],
)
def test_hours_counted_from_one_end_their_intervals(build, file, day, numbers):
    values = (np.arange(len(numbers)) / 100).tolist()
    price = file({"Date": day, "Hour": numbers, "price": values})
    assert (
        prices(build(time={"start": pd.Timestamp(day), "timezone": NEW_YORK}, tariff={"price": price}))
        == values
    )


def test_periods_within_a_date_follow_one_another_on_a_long_day_too(build, file):
    values = (np.arange(50) / 100).tolist()
    price = file({"Date": "2025-10-26", "Period": range(1, 51), "price": values}, step_minutes=30)
    time = {"start": "2025-10-26", "timezone": "Europe/London", "step_minutes": 30}
    assert prices(build(time=time, tariff={"price": price})) == values


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([f"2025-{month:02}-01" for month in range(1, 13)], "one fixed interval"),
        ([f"01.{month:02}.2025" for month in range(1, 13)], "one fixed interval"),
        ([*map(str, hours("2025-07-01", 5)), "2205-07-01 05:00:00"], "mistyped date"),
        (["2025-07-01 00:00"], "one row"),
    ],
)
def test_times_that_give_no_even_intervals_are_refused(build, file, times, message):
    with pytest.raises(InputError, match=message):
        build(time=JULY, tariff={"price": file({"date": times, "price": 0.1})})


def test_times_that_look_like_ends_are_pointed_out(build, file):
    price = {"time": hours("2025-07-01 01:00", 48), "price": np.arange(48) / 100}
    assert 'add `stamp = "end"`' in notes(build(time={"start": "2025-07-02"}, tariff={"price": file(price)}))
    with pytest.raises(InputError, match='add `stamp = "end"`'):
        build(time=JULY, tariff={"price": file(price)})
    assert prices(build(time=JULY, tariff={"price": file(price, stamp="end")}))[:24] == DAY


@pytest.mark.parametrize("form", ["list", "hours", "from 1", "from 06:00", "dated"])
def test_a_tariff_of_one_day_follows_the_clock_through_a_year(build, file, form):
    day = {
        "hours": {"hour": range(24), "price": DAY},
        "from 1": {"hour": range(1, 25), "price": DAY},
        "from 06:00": {"time": hours("2025-01-01 06:00", 24).strftime("%H:%M"), "price": np.roll(DAY, -6)},
        "dated": {"time": hours("2017-07-20", 24), "price": DAY},
    }
    year = hours("2024-01-01 09:00", 8784, NEW_YORK)
    scenario = build(
        time={"start": "2024-01-01T09:00", "timezone": NEW_YORK},
        load={"profile": pd.Series(1.0, year)},
        tariff={"price": file(day[form]) if form in day else DAY},
    )
    assert prices(scenario) == (year.hour / 100).tolist()


def test_a_day_repeats_without_a_calendar_too_unless_the_other_looks_like_a_miscount(build, file):
    for price in (DAY, file({"price": DAY})):
        assert prices(build(load={"profile": [1] * 8760}, tariff={"price": price})) == DAY * 365
        with pytest.raises(InputError, match="differ in length"):
            build(load={"profile": [1] * 25}, tariff={"price": price})


@pytest.mark.parametrize("time", [{}, JULY, JULY | {"steps": 192}])
def test_24_prices_are_hours_in_a_study_of_quarter_hours(build, file, time):
    load = {"profile": file({"time": pd.date_range("2025-07-01", periods=192, freq="15min"), "load": 1})}
    for price in (DAY, file({"price": DAY}, "p.csv")):
        scenario = build(time=time | {"step_minutes": 15}, load=load, tariff={"price": price})
        assert prices(scenario) == np.repeat(DAY * 2, 4).tolist()
        assert "taken as hours" in notes(scenario)


def test_8760_values_are_hours_unless_they_are_the_studys_steps(build, file):
    year = np.arange(8760) / 10_000
    scenario = build(time=JULY | {"step_minutes": 30, "steps": 4}, tariff={"price": file({"price": year})})
    assert prices(scenario) == [0.4344, 0.4344, 0.4345, 0.4345]
    assert prices(build(time={"step_minutes": 30}, tariff={"price": year})) == year.tolist()
    assert prices(build(time=JULY | {"step_minutes": 30, "steps": 24}, tariff={"price": DAY})) == DAY


@pytest.mark.parametrize("has_months", [False, True])
def test_a_year_without_dates_is_a_typical_one(build, file, has_months):
    year = hours("2025-01-01", 8760)
    columns = {"month": year.month, "day": year.day, "hour": year.hour} if has_months else {}
    price = file(columns | {"price": np.arange(8760) / 1e4})
    found = prices(build(time=JULY, tariff={"price": price}))
    assert found == np.roll(np.arange(8760) / 1e4, -181 * 24).tolist()


def test_a_file_of_another_year_may_stand_in_as_a_typical_one(build, file):
    year = hours("2023-07-01", 8784 + 100, "Etc/GMT+5")
    table = {"time": year, "price": year.month / 100 + year.day / 1e4 + year.hour / 1e6}
    time = {"start": "2025-01-01", "timezone": NEW_YORK}
    with pytest.raises(InputError, match="add `typical = true`"):
        build(time=time, tariff={"price": file(table)})
    study = hours("2025-01-01", 8760)
    found = prices(build(time=time, tariff={"price": file(table, typical=True)}))
    assert found == pytest.approx((study.month / 100 + study.day / 1e4 + study.hour / 1e6).tolist())


def test_another_year_is_offered_only_if_the_file_has_the_season(build, file):
    load = {"profile": file({"time": hours("2017-03-01", 72), "load": 0.5})}
    for start, is_offered in [("2025-03-01", True), ("2025-07-01", False)]:
        with pytest.raises(InputError) as refusal:
            build(time={"start": start, "steps": 24}, load=load)
        assert ("typical = true" in str(refusal.value)) == is_offered


def test_ev_stations_get_a_note_where_the_clocks_change(build):
    time = {"start": "2025-03-08", "timezone": NEW_YORK}
    stations = [{"bus": "18"}]
    said = notes(build(time=time | {"steps": 72}, ev_station=stations))
    assert re.search("2025-03-09 03:00.*EV stations.* 1 h later", said)
    assert not notes(build(time=time | {"steps": 24}, ev_station=stations))


def test_a_zones_name_that_is_not_the_studys_is_pointed_out(build, file):
    for name, is_noted in (("EDT", False), ("EST", True)):
        price = file({"time": hours("2025-07-01", 24).strftime(f"%Y-%m-%d %H:%M {name}"), "price": DAY})
        said = notes(build(time=JULY | {"timezone": NEW_YORK}, tariff={"price": price}))
        assert ("is read by the study's clock, EDT" in said) == is_noted


@pytest.mark.parametrize("steps", [24, 30])
def test_a_scenario_on_a_calendar_means_the_same_when_it_is_stored(build, file, steps):
    time = {"start": "2025-11-01T18:00", "timezone": NEW_YORK, "steps": steps}
    first = build(time=time, tariff={"price": file({"price": DAY})}).to_dict()
    assert cosim.build_scenario(tomllib.loads(tomli_w.dumps(first))).to_dict() == first


def test_without_start_series_that_begin_apart_get_a_note(build, file):
    july = file({"time": hours("2025-07-01", 8760), "load": 1.0})
    january = file({"time": hours("2025-01-01", 8760), "pv": 0.5}, "pv.csv")
    apart = notes(build(load={"profile": july}, pv=plant(january)))
    assert "load.profile at 2025-07-01 00:00; pv 1: profile at 2025-01-01 00:00" in apart
    assert "a year that begins on 1 January" in notes(build(load={"profile": july}, pv=plant([0.5] * 8760)))
    assert not notes(build(load={"profile": january}, pv=plant([0.5] * 8760), tariff={"price": DAY}))


def test_a_dated_series_is_matched_on_a_calendar_and_taken_as_it_stands_without(build):
    series = pd.Series(np.arange(96) / 100, pd.date_range("2025-06-30", periods=96, freq="30min"))
    assert prices(build(time=JULY, tariff={"price": series}))[:2] == pytest.approx([0.485, 0.505])
    plain = build(tariff={"price": series})
    assert prices(plain) == series.tolist()
    assert "a value every 30 minutes" in notes(plain)


@pytest.mark.parametrize(
    ("key", "heading", "unit", "value", "expected"),
    [
        ("measured", "demand_MW", None, 2, 2000),
        ("measured", "FDR12.MW.AVG (hourly)", None, 2, 2000),
        ("pv", "roof 500 kW", None, 0.5, 0.5),
        ("measured", "P [W]", None, 2000, 2),
        ("measured", "TotalMW", None, 2, 2000),
        ("measured", "P/MW", None, 2, 2000),
        ("measured", "Load (megawatts)", None, 2, 2000),
        ("measured", "Kilowatt-hours", None, 500, 1000),
        ("measured", "P", "megawatts", 2, 2000),
        ("price", "price (mills/kWh)", None, 50, 0.05),
        ("price", "prix (c€/kWh)", None, 30, 0.3),
        ("price", "price ($/MWh)", None, 0.05, 0.05),
        ("price", "price (ct/kWh)", None, 0.3, 0.3),
        ("price", "price ($/MWh)", "$/MWh", 0.5, 0.0005),
        ("measured", "Energy (kWh)", None, 500, 1000),
        ("measured", "P", "MWh", 1, 2000),
        ("price", "LBMP ($/MWHr)", None, 50, 0.05),
        ("price", "Day-ahead Price [EUR/MWh]", None, -20, -0.02),
        ("price", "price_usd_per_mwh", None, 50, 0.05),
        ("price", "Preis (ct/kWh)", None, 30, 0.3),
        ("price", "rate (p/kWh)", None, 30, 0.3),
        ("price", "price ($/kWh)", None, 0.3, 0.3),
        ("price", "price", "$/MWh", 50, 0.05),
        ("price", "price ($/MWh)", "/kWh", 0.3, 0.3),
        ("pv", "GHI (W/m²)", None, 800, 0.8),
        ("pv", "ghi", "W/m2", 800, 0.8),
        ("pv", "output (kW)", None, 500, 0.25),
        ("pv", "output (kW)", None, 0.5, 0.5),
        ("pv", "output", "MW", 0.5, 0.25),
        ("pv", "output", "%", 50, 0.5),
        ("pv", "output (%)", "%", 50, 0.5),
        ("profile", "load (MW)", None, 1.2, 1.2),
    ],
)
def test_a_unit_comes_from_the_key_else_from_the_heading(build, file, key, heading, unit, value, expected):
    named = file({"time": ["00:00", "00:30"], heading: value}, unit=unit)
    tables = {"pv": {"pv": plant(named)}, "price": {"tariff": {key: named}}}.get(key, {"load": {key: named}})
    assert build(**tables)._inputs[0].peak == pytest.approx(expected)


@pytest.mark.parametrize(
    ("key", "heading", "keys", "message"),
    [
        ("measured", "P", {"unit": "horses"}, 'the unit "horses" is not known. Use "kW"'),
        ("measured", "S (MVA)", {}, "neither real power nor energy"),
        ("measured", "P", {"unit": "$/MWh"}, "is a price"),
        ("measured", "P", {"scale": "peak"}, "takes `scale`"),
        ("profile", "P", {"unit": "MW"}, '`scale = "peak"`'),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(build, file, key, heading, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build(load={key: file({heading: [1, 2]}, **keys)})


def test_scale_divides_by_the_peak_of_the_whole_file(build, file):
    load = file({"time": hours("2025-07-01", 3), "kW": [100, 200, 400]}, scale="peak")
    assert build(time=JULY | {"steps": 2}, load={"profile": load}).to_dict()["load"]["profile"] == [0.25, 0.5]


def test_a_spike_that_would_flatten_a_scaled_profile_is_named(build, file):
    load = file({"time": hours("2025-07-01", 48), "kW": [100] * 5 + [99_999] + [200] * 42}, scale="peak")
    assert re.search("500 times.*2025-07-01 05:00", notes(build(load={"profile": load})))


def test_energy_whose_interval_changes_is_not_filled(build, file):
    times = pd.date_range("2025-07-01", periods=96, freq="15min").append(hours("2025-07-02", 24))
    load = {"measured": file({"time": times, "kWh": [250] * 96 + [1000] * 24}, fill="interpolate")}
    with pytest.raises(InputError, match="rows are 60 minutes apart, not 15"):
        build(time=JULY | {"steps": 30}, load=load)
    assert build(time=JULY | {"steps": 24}, load=load).to_dict()["load"]["measured"] == [1000] * 24


def test_a_price_that_is_too_high_for_its_money_gets_a_note(build):
    assert "about 50 USD a kWh" in notes(build(tariff={"price": 50, "currency": "USD"}))
    for currency in ("dollars", "US Dollars", "euros", "A$", "SEK"):
        assert f"about 50 {currency} a kWh" in notes(build(tariff={"price": 50, "currency": currency}))
    assert not notes(build(tariff={"price": 50, "currency": "JPY"}))
    assert not notes(build(tariff={"price": [0.03] * 20 + [9] * 4, "currency": "USD"}))


@pytest.mark.parametrize(
    ("tables", "error", "message"),
    [
        ({"load": {"profile": [3000]}}, InputError, 'load.profile reaches 3,000.*scale = "peak"'),
        ({"pv": plant([900])}, InputError, 'reaches 900.*unit = "W/m2"'),
        ({"load": {"profile": [7]}}, SolveError, "Likely cause: load.profile reaches 7"),
    ],
)
def test_a_profile_in_the_wrong_unit_is_named(build, tmp_path, tables, error, message):
    with pytest.raises(error, match=message):
        cosim.simulate(build(**tables), out=tmp_path / "out")


def test_a_profile_in_kw_still_runs_on_loads_and_plants_of_one_kw(build, tmp_path):
    (tmp_path / "m.dss").write_text(
        "new circuit.c basekv=12.47\nnew line.l bus1=sourcebus bus2=18 length=1\n"
        "new load.a bus1=18 kv=12.47 kw=1\nset voltagebases=[12.47]\ncalcvoltagebases\n"
    )
    scenario = build(feeder={"master": "m.dss"}, load={"profile": [3000]}, pv=plant([900], kw=1))
    cosim.simulate(scenario, out=tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/steps.csv")["import_kw"][0] == pytest.approx(2100, rel=0.01)


def test_dropouts_are_reported_and_may_be_filled(build, file):
    head = {"time": hours("2025-07-01", 8), "kW": [1, 2, 0, 4, 5, -9999, 7, 8]}
    with pytest.raises(InputError, match="1 reading missing, from 2025-07-01 05:00"):
        build(load={"measured": file(head)})
    assert "dropouts to zero" in notes(build(load={"measured": file(head, fill="interpolate")}))
    mended = build(load={"measured": file(head, fill="interpolate", zeros="missing")})
    assert mended.to_dict()["load"]["measured"] == list(range(1, 9))
    assert mended._inputs[0].filled == 2


@pytest.mark.parametrize(("name", "days"), [("f.csv", 2), ("f.csv", 200), ("f.parquet", 2)])
def test_where_picks_one_series_of_a_long_table(build, file, name, days):
    times = hours("2025-07-01", 24 * days, NEW_YORK).strftime("%m/%d/%Y %H:%M")
    zones = [f"Zone {number}" for number in range(10)]
    values = np.arange(len(times) * 10) % 97
    long = {"Time": np.repeat(times, 10), "Name": zones * len(times), "LBMP ($/MWHr)": values}
    time = JULY | {"timezone": NEW_YORK}
    picked = build(time=time, tariff={"price": file(long, name, column="LBMP", where={"name": "zone 3"})})
    assert prices(picked) == pytest.approx(values[3::10] / 1000)
    with pytest.raises(InputError, match=r'no row has "Zoen 3".*Did you mean "Zone 3"'):
        build(tariff={"price": {"file": name, "column": "LBMP", "where": {"Name": "Zoen 3"}}})


def test_a_long_table_without_where_offers_it(build, file):
    long = {"Time": np.repeat(hours("2025-07-01", 24), 2), "Name": ["A", "B"] * 24, "price": 0.1}
    with pytest.raises(InputError, match=r'where = { "Name" = "A" }'):
        build(tariff={"price": file(long)})


def test_files_of_a_day_each_are_joined(build, file):
    for day in (3, 1, 2):
        file(
            {"Time": hours(f"2025-07-0{day}", 24).strftime("%m/%d/%Y %H:%M"), "price": day / 10},
            f"d{day}.csv",
        )
    assert (
        prices(build(time=JULY, tariff={"price": {"file": "d*.csv"}})) == [0.1] * 24 + [0.2] * 24 + [0.3] * 24
    )


@pytest.mark.parametrize(("day", "count"), [("2017-03-12", 23), ("2017-07-20", 24), ("2017-11-05", 25)])
@pytest.mark.parametrize("has_start", [True, False])
def test_nyisos_days_have_their_own_length(build, public_data, day, count, has_start):
    path = public_data / f"prices/{day.replace('-', '')}damlbmp_zone.csv"
    price = {"file": path, "column": "LBMP", "where": {"Name": "N.Y.C."}}
    found = prices(
        build(time={"start": day, "timezone": NEW_YORK} if has_start else {}, tariff={"price": price})
    )
    assert len(found) == count
    assert found == pytest.approx(
        pd.read_csv(path).query("Name == 'N.Y.C.'")["LBMP ($/MWHr)"].to_numpy() / 1000
    )


def test_new_yorks_load_keeps_its_local_hours_through_a_leap_year(build, public_data):
    path = public_data / "load/nyc-energy-2012.csv"
    time = {"start": "2012-01-01", "timezone": NEW_YORK, "steps": 8784}
    scenario = build(time=time, load={"measured": {"file": path, "column": "demand", "unit": "kW"}})
    by_clock = pd.read_csv(path, index_col=0, parse_dates=True)["demand"]
    expected = by_clock[hours("2012-01-01", 8784, NEW_YORK).tz_localize(None)]
    assert scenario.to_dict()["load"]["measured"] == expected.tolist()


def test_a_british_substation_is_read_in_gmt_with_its_dropouts_named(build, public_data):
    path = public_data / "load/wpd_demand_train_set0.csv"
    scenario = build(
        time={"start": "2017-11-03", "timezone": "Europe/London"}, load={"measured": {"file": path}}
    )
    megawatts = pd.read_csv(path)["demand_MW"].to_numpy()
    assert scenario.to_dict()["load"]["measured"] == pytest.approx(
        1000 * megawatts.reshape(-1, 2).mean(axis=1)
    )
    assert f"{np.sum(megawatts == 0)} readings of exactly 0" in notes(scenario)
