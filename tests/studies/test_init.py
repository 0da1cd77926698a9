import re
import shutil
import tomllib
from datetime import datetime
from pathlib import Path

import cosim
from cosim.io.series.meters import MeterFile
from cosim.io.series.profile_file import ProfileFile
from cosim.io.weather.plant import WeatherFile
from cosim.scenario.loads import Load
from cosim.scenario.schema import Roads
from cosim.scenario.time import Time
from cosim.studies.init import draft
from cosim.tariff.section import Tariff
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
    data = tomllib.loads(re.sub(rf"(?m)^# ((?:{keys}|price) = |\[\[load.group|\[roads)", r"\1", in_use))
    assert Time.model_validate(data["time"]).start == datetime(2025, 7, 1)
    for profile in (data["load"]["measured"], data["load"]["group"][0]["profile"], data["tariff"]["price"]):
        assert ProfileFile.model_validate(profile).file.endswith(".csv")
    assert MeterFile.model_validate(data["load"]["meters"]).unit == "kW"
    assert WeatherFile.model_validate(data["pv"][0]["weather"]).tilt == 20
    assert data["load"].keys() <= Load.model_fields.keys()
    assert data["tariff"].keys() <= Tariff.model_fields.keys()
    assert Roads.model_validate(data["roads"]).file == "streets.geojson"
