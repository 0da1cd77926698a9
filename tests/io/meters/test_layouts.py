import numpy as np
import pandas as pd
import pytest

from cosim.errors import InputError
from tests.io.meters.meter_files import assert_holds, by_day, long, notes, read, saved, wide

HALF_HOURS = pd.date_range("2025-01-01", periods=49, freq="30min")
DAY_HEADINGS = {
    "starts": list(HALF_HOURS[:-1].strftime("%H:%M")),
    "ends to 0:00": [f"{time.hour}:{time:%M}" for time in HALF_HOURS[1:]],
    "ends to 24:00": [*HALF_HOURS[1:-1].strftime("%H:%M:%S"), "24:00:00"],
    "spans": [f"{time:%H:%M}-{time + HALF_HOURS.freq:%H:%M}" for time in HALF_HOURS[:-1]],
    "twelve hours": list(HALF_HOURS[:-1].strftime("%I:%M %p")),
    "no colon": list(HALF_HOURS[:-1].strftime("t%H%M")),
    "hours": [str(half / 2) for half in range(48)],
    "from 1": [str(number) for number in range(1, 49)],
    "from 0": [f"hh_{number}" for number in range(48)],
}


def test_a_wide_file_keeps_its_ids_as_text(tmp_path):
    readings = read(saved(tmp_path, wide()), unit="kW")
    assert_holds(readings, wide())
    assert readings.notes == ()


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("order", ["meter time kW", "time kW meter", "kW meter time"])
@pytest.mark.parametrize("rows", ["meter", "time", "shuffled"])
def test_a_long_file_may_have_its_rows_and_columns_in_any_order(tmp_path, header, order, rows):
    table = long(wide())[order.split()]
    table = table.sample(frac=1, random_state=0) if rows == "shuffled" else table.sort_values(rows)
    assert_holds(read(saved(tmp_path, table, header=header), unit="kW"), wide())


@pytest.mark.parametrize("headings", DAY_HEADINGS)
def test_a_row_a_day_starts_at_midnight_however_its_columns_are_headed(tmp_path, headings):
    table = by_day(wide(), DAY_HEADINGS[headings]).assign(postcode=2076, total=99.5, quality="A")
    assert_holds(read(saved(tmp_path, table.iloc[::-1]), unit="kW"), wide())


@pytest.mark.parametrize("heading", ["Meter ID", "LCLid", "customer", "Load", "Anschluss"])
def test_a_column_of_numbered_meters_is_not_taken_for_readings(tmp_path, heading):
    table = long(wide()).rename(columns={"meter": heading})
    assert_holds(read(saved(tmp_path, table)), wide())


def test_whole_readings_under_a_word_such_as_house_are_not_taken_for_ids(tmp_path):
    frame = (wide() * 100).round().astype(int).set_axis(["house", "shop"], axis=1)
    assert_holds(read(saved(tmp_path, frame), unit="kW"), frame)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("kW", 1),
        ("Power (W)", 1e-3),
        ("p_mw", 1e3),
        ("KWH/hh (per half hour)", 2),
        ("Wh", 2e-3),
        ("Energy k Wh", 2),
        ("Usage kW-hr", 2),
        ("kilowatt hours", 2),
        ("usageKwh", 2),
        ("[MWh]", 2e3),
    ],
)
def test_the_header_gives_the_unit(tmp_path, heading, factor):
    assert_holds(read(saved(tmp_path, long(wide(), heading))), wide() * factor)


@pytest.mark.parametrize("pattern", ["{} (kWh)", "{}_kWh", "{} [kWh]", "{} （kWh）"])
def test_a_unit_is_no_part_of_a_meters_name(tmp_path, pattern):
    readings = read(saved(tmp_path, wide().rename(columns=pattern.format)))
    assert_holds(readings, wide() * 2)
    assert readings.unit == "kWh an interval"


def test_a_row_or_a_column_of_units_gives_each_meter_its_own(tmp_path):
    header, rows = wide().to_csv().split("\n", 1)
    assert_holds(read(saved(tmp_path, f"{header}\n,W,kWh\n{rows}")), wide() * [1e-3, 2])
    table = long(wide(), "value").assign(uom=np.repeat(["W", "KWH"], 96))
    assert_holds(read(saved(tmp_path, table)), wide() * [1e-3, 2])


def test_readings_with_no_unit_are_refused(tmp_path):
    with pytest.raises(InputError, match=r'nothing says what the readings are in. Add `unit = "kW"`'):
        read(saved(tmp_path, wide()))


def test_the_unit_key_overrules_the_header_with_a_note(tmp_path):
    readings = read(saved(tmp_path, long(wide(), "kWh")), unit="kw")
    assert_holds(readings, wide())
    assert "says kWh, but its readings are taken as kW" in notes(readings)


def test_reactive_power_is_never_taken_for_load(tmp_path):
    assert_holds(read(saved(tmp_path, long(wide()).assign(kvar=0.5, voltage=240.1))), wide())
    with pytest.raises(InputError, match='"kvarh" are not real power'):
        read(saved(tmp_path, long(wide(), "kvarh")), unit="kW")
    frame = wide().assign(**{"007 (kvar)": 0.5, "Total": 7.5, "status": "ok"})
    readings = read(saved(tmp_path, frame), unit="kW")
    assert_holds(readings, wide())
    assert '"007 (kvar)", "Total", "status" left out' in notes(readings)


def test_one_of_several_columns_of_readings_must_be_chosen(tmp_path):
    path = saved(tmp_path, long(wide(), "kWh delivered").assign(**{"kWh received": 0.5}))
    with pytest.raises(InputError, match=r'any of "kWh delivered", "kWh received". Choose one with `column`'):
        read(path)
    assert_holds(read(path, column="kWh delivered"), wide() * 2)


def channels(heading):
    days = [by_day(wide() * share, DAY_HEADINGS["ends to 0:00"]) for share in (1, 0.5, 0.25)]
    return pd.concat(
        [own.assign(**{heading: name}) for own, name in zip(days, ["GC", "CL", "GG"], strict=True)]
    )


def test_channels_are_neither_added_nor_picked_unless_the_scenario_says_so(tmp_path):
    path = saved(tmp_path, "Solar home data, 2025\n" + channels("Consumption Category").to_csv(index=False))
    with pytest.raises(InputError, match='several channels under "Consumption Category": "CL", "GC", "GG"'):
        read(path, unit="kW")
    assert_holds(read(path, unit="kW", where={"Consumption Category": "GC"}), wide())
    both = read(path, unit="kW", where={"consumption category": ["GC", "CL"]})
    assert_holds(both, wide() * 1.5)
    assert '"CL", "GC" are added up' in notes(both)
    with pytest.raises(InputError, match=r'no row has "CG" .* Did you mean "GC"'):
        read(path, unit="kW", where={"Consumption Category": "CG"})


def test_channels_under_an_unknown_heading_show_by_their_repeats(tmp_path):
    with pytest.raises(InputError, match=r'same meter and time.*`where`. The columns not used are "Art"'):
        read(saved(tmp_path, channels("Art")), unit="kW")


def test_a_wide_file_may_have_channels_too(tmp_path):
    path = saved(tmp_path, pd.concat([wide().assign(channel="E1"), (wide() / 2).assign(channel="E2")]))
    assert_holds(read(path, unit="kW", where={"channel": "E2"}), wide() / 2)
    assert_holds(read(path, unit="kW", where={"channel": ["E1", "E2"]}), wide() * 1.5)


def test_one_meters_download_goes_to_the_load_that_is_named(tmp_path):
    kwh = wide()["12"]
    rows = [
        f"Electric usage,{time:%Y-%m-%d,%H:%M},{time + pd.Timedelta(minutes=29):%H:%M},{value},kWh,$0.10,"
        for time, value in kwh.items()
    ]
    top = "Name,A Customer\nAccount Number,123\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
    assert_holds(read(saved(tmp_path, top + "\n".join(rows)), load="s1a"), 2 * kwh.to_frame("s1a"))


def test_meters_on_one_load_add_up(tmp_path):
    frame = wide().assign(s2b=1.5)
    path = saved(tmp_path, frame)
    expected = pd.DataFrame({"s1a": frame["007"] + frame["12"], "s2b": 1.5})
    assert_holds(read(path, unit="kW", loads={"007": "s1a", "12": "S1A"}), expected)
    (tmp_path / "map.csv").write_text("Load;Meter\ns1a;007\ns1a;12\ns3;99\n")
    readings = read(path, unit="kW", loads="map.csv")
    assert_holds(readings, expected)
    assert 'lacks 1 of the meters of `loads`, which so add nothing: "99"' in notes(readings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loads": {"7": "s1a"}}, 'Ids are text: "7" is not "007"'),
        ({"loads": "nowhere.csv"}, 'no file "nowhere.csv"'),
        ({"load": "s1a"}, "`load` is for a file with one meter"),
        ({"column": "070"}, 'no column "070" for `column`.*Did you mean "007"'),
        ({"layout": "day"}, "needs a column of dates"),
        ({"sheet": "a"}, "only a workbook has a sheet"),
        ({"step_minutes": 15}, "30 minutes apart, but `step_minutes` is 15"),
    ],
)
def test_a_key_that_does_not_fit_the_file_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, wide()), unit="kW", **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,a,b\n", "no rows of readings"),
        (wide().to_csv(header=False), "`meter_column`"),
        (wide().to_csv().replace("007", "12", 1), 'several columns are called "12"'),
        (long(wide()).assign(kW=None).to_csv(index=False), "every reading is missing"),
        (wide().T.to_csv(), "give each time a row"),
        (long(wide()).drop(columns="time").to_csv(index=False), "no column has the time"),
        (long(wide()).to_csv(index=False).replace("\n007,", "\n,", 1), "a row names no meter"),
    ],
    ids=range(8),
)
def test_a_table_in_no_known_layout_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, text), unit="kW")


def test_ausgrids_columns_are_what_pandas_reads(public_data):
    path = public_data / "meters" / "ausgrid_customer12_2011-2012.csv"
    frame = pd.read_csv(path, index_col=0, parse_dates=True)
    assert_holds(read(path, unit="kW"), frame)
    assert_holds(read(path, unit="kW", column="GC", load="s1a"), frame[["GC"]].set_axis(["s1a"], axis=1))


def test_ausgrids_days_are_what_pandas_reads_and_agree_with_its_columns(public_data):
    path = public_data / "meters" / "ausgrid_customer12_day_by_48.csv"
    kw = pd.read_csv(path, index_col=0).to_numpy().ravel()
    readings = read(path, unit="kW", load="home")
    assert_holds(
        readings, pd.DataFrame({"home": kw}, pd.date_range("2011-07-01", periods=len(kw), freq="30min"))
    )
    columns = read(path.with_name("ausgrid_customer12_2011-2012.csv"), unit="kW", column="GC")
    np.testing.assert_allclose(readings.values[: len(columns.values)], columns.values)


def test_the_public_long_file_is_what_pandas_pivots(public_data):
    path = public_data / "meters" / "item-demand-time_long.csv"
    rows = pd.read_csv(path, names=["time", "kw", "meter"], parse_dates=["time"])
    readings = read(path, unit="kW")
    assert_holds(readings, rows.pivot(index="time", columns="meter", values="kw"))
    assert 'dropouts to zero in "client_111"' in notes(readings)
