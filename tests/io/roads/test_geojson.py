import json

import numpy as np
import pytest

from cosim.errors import InputError
from cosim.io.roads.geojson import read_centre_lines
from cosim.io.roads.properties import BACKWARD, BOTH_WAYS, FORWARD
from cosim.scenario.road_table import read_road_file

LINE = {"type": "LineString", "coordinates": [[0, 0], [0, 1]]}


def feature(geometry=LINE, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def read(*features):
    return read_centre_lines(json.dumps({"type": "FeatureCollection", "features": features}))


def test_each_part_of_a_multiline_is_a_line_and_heights_are_dropped():
    parts = {"type": "MultiLineString", "coordinates": [[[1, 2, 90], [3, 4, 95]], [[5, 6], [7, 8]]]}
    lines = read(feature({"type": "Point", "coordinates": [0, 0]}), feature(None), feature(parts, name="Elm"))
    assert lines.xy.tolist() == [[1, 2], [3, 4], [5, 6], [7, 8]]
    assert lines.line.tolist() == [0, 0, 1, 1]
    assert lines.properties.name.tolist() == ["Elm", "Elm"]
    assert lines.notes == ("Left out, as they hold no line: 2 of 3 features.",)


@pytest.mark.parametrize(
    "text", [json.dumps(LINE), json.dumps(feature()), f"\x1e{json.dumps(feature())}\n" * 2]
)
def test_a_bare_geometry_a_feature_and_a_sequence_are_read(text):
    assert read_centre_lines(text).xy[:2].tolist() == LINE["coordinates"]


@pytest.mark.parametrize(
    ("properties", "speed", "unit"),
    [
        ({"maxspeed": "50"}, 50, "km/h"),
        ({"maxspeed": "25 mph"}, 25, "mph"),
        ({"maxspeed": ["35 mph", "25 mph"]}, 25, "mph"),
        ({"maxspeed": "50", "speed_kph": 42.5}, 42.5, "km/h"),
        ({"SPEED_MPH": 30}, 30, "mph"),
        ({"SPEEDLIMIT": 30}, 30, ""),
        ({"maxspeed": "signals"}, np.nan, ""),
        ({"speed": -1}, np.nan, ""),
        ({"speed_bumps": 3}, np.nan, ""),
    ],
)
def test_a_speed_is_read_with_its_unit(properties, speed, unit):
    found = read(feature(**properties)).properties
    np.testing.assert_equal([found.speed[0], found.speed_unit[0]], [speed, unit])


@pytest.mark.parametrize(
    "words",
    [("yes", "-1", "no"), ("F", "T", "B"), ("FT", "TF", None), (True, "reverse", False), (1.0, -1, 0)],
)
def test_directions_are_read_in_each_agencys_words(words):
    lines = read(*(feature(ONE_WAY=word) for word in words))
    assert lines.properties.direction.tolist() == [FORWARD, BACKWARD, BOTH_WAYS]
    assert lines.notes == ()


def test_a_roundabout_is_one_way_and_an_unknown_word_is_noted():
    lines = read(feature(junction="roundabout"), feature(oneway="reversible"))
    assert lines.properties.direction.tolist() == [FORWARD, BOTH_WAYS]
    assert '"oneway" of "reversible"' in lines.notes[0]


def test_footways_and_rivers_are_left_out_with_a_note():
    lines = read(feature(highway="footway"), feature(waterway="river"), feature(highway="primary", name="A1"))
    assert lines.properties.name.tolist() == ["A1"]
    assert "2 of 3 lines" in lines.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"features": [', "not valid JSON"),
        ({"features": []}, "no LineString"),
        ({"features": 3}, "not a list"),
        ({"geometryType": "esriGeometryPolyline", "features": []}, "Esri JSON"),
        (
            {"features": [feature(), feature({**LINE, "coordinates": [[0, 0], [1]]})]},
            "feature 2: its coordinates",
        ),
        ({"features": [feature({**LINE, "coordinates": [[0, 0], [1, None]]})]}, "feature 1: its coordinates"),
        ({"features": [feature(oneway="T"), feature(oneway="F")]}, "only T or F"),
    ],
)
def test_a_wrong_file_is_refused_by_its_name(tmp_path, content, message):
    path = tmp_path / "r.geojson"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=rf"r\.geojson: .*{message}"):
        read_road_file(path, [])
