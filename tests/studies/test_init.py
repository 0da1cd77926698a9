import shutil

import cosim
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
