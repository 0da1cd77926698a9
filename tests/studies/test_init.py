import re
import shutil
import tomllib
from datetime import datetime
from pathlib import Path

import pytest

import cosim
from cosim.io.series.meters import MeterFile
from cosim.io.series.profile_file import ProfileFile
from cosim.io.weather.plant import WeatherFile
from cosim.scenario.loads import Load
from cosim.scenario.schema import Roads
from cosim.scenario.time import Time
from cosim.studies.init import draft
from cosim.tariff.section import Tariff
from tests.cases import as_drafted
from tests.opendss.small_feeders import script
from tests.opendss.test_any_feeder import MIXED


def test_init_drafts_a_scenario_for_every_study_and_leaves_the_feeder_alone(cli, tmp_path):
    folder = tmp_path / "Réseau nord"
    shutil.copytree(MIXED.parent, folder)
    (folder / "Run.dss").write_bytes(
        b"compile .\\MASTER.DSS\r\nsolve\r\nshow voltages\r\nexport powers ! \xe9\r\n"
    )
    before = {path: path.read_bytes() for path in folder.iterdir()}
    said = cli("init", folder / "Run.dss", "--out", "study/s.toml").stdout
    assert all(words in said for words in ("12.47 kV", "regulator controls: 3", "not energised", "Skipped"))
    assert "EXAMPLE" in (tmp_path / "study/s.toml").read_text(encoding="utf-8")
    quick = ["--particles", 4, "--iterations", 2, "--no-polish"]
    for command in (["simulate"], ["dispatch", *quick], ["plan", *quick], ["hosting", *quick]):
        assert cli(*command, "study/s.toml").exit_code == 0
    assert "never written to" in cli("simulate", "study/s.toml", "--out", folder / "out").stderr
    assert "exists already" in cli("init", folder / "Run.dss", "--out", "study/s.toml").stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    shutil.rmtree(folder)
    first = cosim.load_result("results/s-simulate")
    assert cosim.simulate(first.scenario).summary["import_kwh"] == first.summary["import_kwh"]


def test_the_drafts_keys_for_real_data_are_the_schemas():
    text = draft("ieee33", Path("scenario.toml")).scenario
    keys = "start|timezone|steps|measured|meters|loads|profile|demand_per_kw|weather|file"
    in_use = re.sub(r"(?m)^(profile|price) = \[.*\n", "", text)
    data = tomllib.loads(re.sub(rf"(?m)^# ((?:{keys}|price) = |\[\[load.group)", r"\1", in_use))
    assert Time.model_validate(data["time"]).start == datetime(2025, 7, 1)
    for profile in (data["load"]["measured"], data["load"]["group"][0]["profile"], data["tariff"]["price"]):
        assert ProfileFile.model_validate(profile).file.endswith(".csv")
    assert MeterFile.model_validate(data["load"]["meters"]).unit == "kW"
    assert WeatherFile.model_validate(data["pv"][0]["weather"]).tilt == 20
    assert data["load"].keys() <= Load.model_fields.keys()
    assert data["tariff"].keys() <= Tariff.model_fields.keys()
    assert Roads.model_validate(data["roads"]).file == "streets.geojson"


LOW_VOLTAGE = """
new circuit.t basekv=0.4 bus1=s
new line.a bus1=s bus2=b r1=0.6 x1=0.1 r0=1.2 x0=0.3 length=0.3 units=km
new load.l bus1=b kv=0.4 kw=60 pf=0.95
set voltagebases=[0.4]
calcvoltagebases
"""
CONTROLLED = """
new capacitor.c bus1=b2 kv=12.47 kvar=600
new capcontrol.c capacitor=c element=line.b terminal=2 type=voltage ptratio=60 on=117 off=125
"""
OVERLOADED = """
new transformer.t buses=[b2 low] kvs=[12.47 0.48] kvas=[300 300] xhl=3
new load.low bus1=low kv=0.48 kw=400
"""
USUAL = {"capacitor", "regulator", "reconductor", "volt_var", "curtail"}


def drafted_for(folder, text):
    (folder / "master.dss").write_text(text)
    return as_drafted(folder / "master.dss")


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        (script(), USUAL),
        (script(CONTROLLED), USUAL | {"settings"}),
        (script(CONTROLLED, "set controlmode=off"), USUAL),
        (script(OVERLOADED), USUAL | {"transformer"}),
        (LOW_VOLTAGE, USUAL - {"regulator"}),
    ],
    ids=["plain", "controls", "controls off", "overloaded", "low voltage"],
)
def test_draft_offers_the_upgrades_that_apply(tmp_path, text, kinds):
    data = drafted_for(tmp_path, text)
    assert {offer["kind"] for offer in data["upgrade"]} == kinds
    assert ("limits" in data) == ("transformer" in kinds)
    notes = " ".join(cosim.simulate(cosim.build_scenario(data)).summary["notes"])
    assert "CNY" not in notes
    assert "no price" not in notes


def test_draft_compares_and_buys_no_battery_that_the_feeder_does_not_need(tmp_path):
    scenario = cosim.build_scenario(drafted_for(tmp_path, LOW_VOLTAGE.replace("kw=60", "kw=20")))
    summary = cosim.compare(scenario, workers=1, particles=4, iterations=2, polish=False).summary
    assert (summary["currency"], summary["recommended"]) == ("USD", "nothing")
    assert not any(option["has_storage"] for option in summary["options"])


def test_draft_marks_each_price_and_life_as_an_assumption():
    lines = draft("ieee33", Path("scenario.toml")).scenario.splitlines()
    figures = [line for line in lines if re.match(r"\w*(price|life|_per_|maintenance)\w* = \d", line)]
    assert len(figures) > 20
    assert all("EXAMPLE" in line for line in figures)


@pytest.mark.parametrize(
    ("master", "terminals"),
    [("ieee13", {"650", "rg60"}), ("ieee37", {"799", "799r"}), ("ieee123", {"150r", "160", "160r"})],
    indirect=["master"],
)
def test_draft_puts_no_unit_at_a_regulator(master, terminals):
    at_bus, on_truck = as_drafted(master)["storage"]
    assert at_bus["bus"] in at_bus["candidates"]
    assert not terminals & {on_truck["bus"], *at_bus["candidates"]}
