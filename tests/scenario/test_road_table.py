import re

import pytest

from cosim.errors import InputError
from cosim.scenario.road_table import read_roads

MILE_KM = 1.609344


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "r.csv").write_text(content, encoding="utf-8")
        return read_roads(tmp_path / "r.csv")

    return run


@pytest.mark.parametrize(
    ("heading", "kmh"),
    [
        ("speed", 30),
        ("speed_kmh", 30),
        ("Speed (km/h)", 30),
        ("speed_kph", 30),
        ("speed (mph)", 30 * MILE_KM),
        ("speed_mph", 30 * MILE_KM),
        ("Speed limit [mi/h]", 30 * MILE_KM),
        ("MPH", 30 * MILE_KM),
        ("velocity (m/s)", 108),
    ],
)
def test_a_speed_is_read_in_the_unit_of_its_heading(read, heading, kmh):
    assert read(f"from,to,km,{heading}\n1,2,4,30")[0]["speed_kmh"] == pytest.approx(kmh)


@pytest.mark.parametrize(
    ("heading", "km"),
    [
        ("km", 50),
        ("length_km", 50),
        ("Miles", 50 * MILE_KM),
        ("distance (m)", 0.05),
        ("length in ft", 0.01524),
    ],
)
def test_a_length_is_read_in_the_unit_of_its_heading(read, heading, km):
    assert read(f"from,to,{heading}\n1,2,50")[0]["km"] == pytest.approx(km)


def test_units_may_stand_in_a_row_below_the_header(read):
    (road,) = read("from,to,length,speed\n,,mi,mph\n1,2,2,30")
    assert (road["km"], road["speed_kmh"]) == pytest.approx((2 * MILE_KM, 30 * MILE_KM))


def test_of_columns_in_several_units_the_metric_one_is_read(read):
    assert read("from,to,district,miles,km,speed_mph,speed_kmh\n1,2,north,3,5,30,50") == [
        {"from": "1", "to": "2", "km": 5, "speed_kmh": 50}
    ]


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ("km,speed (knots)", 'the unit of the column "speed (knots)" is not clear'),
        ("km,speed_kmh (mph)", 'the unit of the column "speed_kmh (mph)" is not clear'),
        ("miles,speed", 'the unit of the column "speed" is not clear'),
        ("length,speed", 'the unit of the column "length" is not clear'),
        ("miles,feet", 'the length may be any of "miles", "feet"'),
        ("minutes,speed", 'no column "km"'),
    ],
)
def test_a_length_or_speed_of_doubtful_unit_is_refused(read, headings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(f"from,to,{headings}\n1,2,4,30")
