import re

import pytest

from cosim.errors import InputError
from cosim.io.tables.schedule import NO_BUS
from cosim.io.tables.schedule_file import read_schedule

HOMES = {"fixed": "18", "truck": "22"}
NO_PLANTS = {}
ROOF = {"roof": "9"}


@pytest.fixture
def read(tmp_path):
    def run(content, homes=HOMES, buses=("18", "22", "33", "007", "n1"), step_hours=1.0, plants=NO_PLANTS):
        (tmp_path / "s.csv").write_text(content, encoding="utf-8")
        return read_schedule(tmp_path / "s.csv", homes | plants, homes, plants, buses, 4, step_hours)

    return run


def test_rows_in_any_order_give_power_buses_and_curtailment(read):
    schedule = read(
        "hour,unit,bus,kw,kvar,soc\n1,truck,,0,,x\n2,truck,33,5,2,\n0,fixed,18,-7,1,\n3,roof,7,-4,,",
        plants=ROOF,
    )
    assert schedule.names == ("fixed", "truck", "roof")
    assert schedule.kw.tolist() == [[-7, 0, 0], [0, 0, 0], [0, 5, 0], [0, 0, -4]]
    assert schedule.kvar.tolist() == [[1, 0, 0], [0, 0, 0], [0, 2, 0], [0, 0, 0]]
    assert schedule.bus.T.tolist() == [["18"] * 4, ["22", NO_BUS, "33", "33"], ["9"] * 4]


def test_without_a_bus_column_every_unit_is_at_home(read):
    assert read("hour,unit,kw\n1,truck,5").bus.tolist() == [["18", "22"]] * 4


def test_a_truck_stays_on_the_road_until_its_next_row(read):
    schedule = read("hour,unit,bus,kw\n0,truck,,0\n3,truck,33,5")
    assert schedule.bus[:, 1].tolist() == [NO_BUS, NO_BUS, NO_BUS, "33"]


@pytest.mark.parametrize("homes", [HOMES, {}])
def test_a_header_alone_leaves_everything_idle(read, homes):
    schedule = read("hour,unit,bus,kw,kvar,soc\n", homes)
    assert schedule.kw.tolist() == [[0] * len(homes)] * 4
    assert schedule.bus.tolist() == [list(homes.values())] * 4


@pytest.mark.parametrize("hour", ["0.667", "0,67", "00:40", "12:40:00 AM"])
def test_an_hour_may_be_rounded_or_a_clock_time(read, hour):
    assert read(f"Hour;Unit;kW\n{hour};fixed;1,5", step_hours=1 / 3).kw[:, 0].tolist() == [0, 0, 1.5, 0]


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("007", "7"),
        ("1e5", "1,00E+05"),
        ("1e5", "100000"),
        ("1.10", "1,1"),
        ("1.10", "01. Okt"),
        ("123456789012", "1.23457E+11"),
        ("true", "TRUE"),
        ("true", "WAHR"),
        ("1-2", "2-Jan"),
        ("3/4", "04/03/2025"),
        ("mar1", "1-Mar"),
        ("1:30", "01:30:00"),
        ("=a", "'=a"),
        ("=a", "=a"),
        ("'a", "'a"),
        ("#1", "#1"),
        ("Süd", "SÜD"),
    ],
)
def test_a_name_that_excel_changed_is_matched_back(read, name, saved):
    schedule = read(f"hour;unit;bus;kw\n0;{saved};7;2,5\n1;{saved};N1;0", {"8": "18", name: "22"})
    assert schedule.kw[0].tolist() == [0, 2.5]
    assert schedule.bus[:2, 1].tolist() == ["007", "n1"]


def test_a_changed_name_that_fits_two_is_refused(read):
    with pytest.raises(InputError, match='unit "7" may be any of "007", "07"'):
        read("hour,unit,kw\n0,7,1", {"007": "18", "07": "22"})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,fixed,18,1\n0.0,FIXED,18,2", 's.csv, row 3: "FIXED" already has a row for hour 0.0, row 2'),
        ("0.5,fixed,18,1", "row 2: no step starts at hour 0.5"),
        ("4,fixed,18,1", "hour 4 is outside the study. An hour is the start of a step, from 0 to 3"),
        ("-1,fixed,18,1", "hour -1 is outside"),
        ("0,truk,18,1", 'no unit "truk" in the scenario. Did you mean "truck"?'),
        ("0,truck,81,1", 'no bus "81" on this feeder. Did you mean "18"?'),
        ("0,,18,1", 'column "unit": the cell is empty'),
        ("0,fixed,18,", 'column "kw": the cell is empty'),
        ("0,roof,,5", "negative kw"),
    ],
)
def test_a_wrong_row_is_named(read, rows, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read("hour,unit,bus,kw\n" + rows, plants=ROOF)


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("hour,unit,kw (MW)\n1,truck,5", "mw"),
        ("hour,unit,kw\nmin,-,kW\n1,truck,5", "min"),
        ("hour,unit,kw,Mvar\n1,truck,5,1", "mvar"),
    ],
)
def test_values_in_another_unit_are_refused(read, content, unit):
    with pytest.raises(InputError, match=f'values in "{unit}" are not converted'):
        read(content)


@pytest.mark.parametrize("name", ["big\xa0truck", "big\u202ftruck", "\u200bbig truck"])
def test_a_name_is_matched_as_it_looks(read, name):
    assert read(f"hour,unit,kw\n0,{name},5", {"big truck": "22"}).kw[0].tolist() == [5]
