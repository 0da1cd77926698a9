"""Names with spaces that only look plain, as text pasted from a web page or a report has them."""

import json

import pytest

import cosim
from cosim.io.dss.script import read_script
from tests.stock import replay_error

FEEDER = """New Circuit.c basekv=12.47
New Line.Main\xa0St bus1=sourcebus bus2=Town\xa0Hall length=5
New Load.a bus1=Town\xa0Hall.1.2.3 kw=900
Set VoltageBases=[12.47]
CalcVoltageBases
BusCoords xy.csv
"""


@pytest.mark.parametrize(
    "name", ["big\xa0truck", "big\u202ftruck", "big\u2009truck\u200b", "\ufeffbig truck"]
)
def test_a_name_in_a_scenario_is_read_as_it_looks(name):
    data = {"feeder": {"master": "ieee33"}, "storage": [{"name": name, "bus": 22, "kw": 5}]}
    assert cosim.build_scenario(data).to_dict()["storage"][0]["name"] == "big truck"


def test_a_file_is_found_by_the_look_of_its_name(tmp_path):
    (tmp_path / "June\xa0load.csv").write_text("0.5\n0.25\n")
    for written in ("June load.csv", "June\xa0load.csv"):
        data = {"feeder": {"master": "ieee33"}, "load": {"profile": {"file": written}}}
        assert cosim.build_scenario(data, tmp_path).to_dict()["load"]["profile"] == [0.5, 0.25]


def test_a_bus_with_a_no_break_space_takes_storage_and_coordinates(tmp_path):
    (tmp_path / "m.dss").write_text(FEEDER, encoding="utf-8")
    (tmp_path / "xy.csv").write_text("sourcebus,1,2\nTown\xa0Hall,30,40\n", encoding="utf-8")
    data = {
        "feeder": {"master": "m.dss"},
        "time": {"steps": 2},
        "storage": [{"name": "b", "bus": "Town\xa0Hall", "kw": 300}],
    }
    scenario = cosim.build_scenario(data, tmp_path)
    result = cosim.simulate(scenario, controller=lambda seen: {"b": 200 * seen.step})
    assert set(result.schedule["bus"]) == {"town hall"}
    assert result.steps["v_min_pu"][1] > result.steps["v_min_pu"][0]
    assert replay_error(result) < 1e-7
    buses = json.loads((result.folder / "network.json").read_text())["buses"]
    assert {bus["name"]: bus["xy"] for bus in buses} == {"sourcebus": [1, 2], "town hall": [30, 40]}


@pytest.mark.parametrize(
    "line",
    [
        "New\xa0Load.a\xa0bus1=b\xa0kw=5",
        "New Load.a\xa0bus1=b\xa0kw = 5",
        "New Load.a kw=5 bus1=b\xa0//shop",
        "  New\xa0Load.a bus1=b kw=5",
    ],
)
def test_a_no_break_space_between_a_scripts_words_is_a_space(tmp_path, line):
    commands = []
    for text in (line, line.replace("\xa0", " ")):
        (tmp_path / "m.dss").write_text(f"New Circuit.c\n{text}\n", encoding="utf-8")
        commands.append(read_script(tmp_path / "m.dss").commands)
    assert commands[0] == commands[1]
