import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import cosim
from cosim.shipped import FEEDERS, SCENARIOS, copy_examples


def test_the_wheel_runs_outside_the_checkout_on_a_legacy_console(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    wheel = next(
        WheelBuilder(str(Path(__file__).parents[1])).build(directory=str(tmp_path), versions=["standard"])
    )
    site, work = tmp_path / "site", tmp_path / "études 研究"
    zipfile.ZipFile(wheel).extractall(site)
    work.mkdir()
    (work / "controllers.py").write_text("raise SystemExit('a file of the user\\'s was imported')")
    installed = sorted(site.rglob("*"))
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "PYTHONIOENCODING": "cp437",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    for words in (["examples", "copy"], ["simulate", "copy/scenarios/truck.toml", "--out", work / "out"]):
        subprocess.run([sys.executable, "-m", "cosim", *words], cwd=work, env=environment, check=True)
    assert cosim.load_result(work / "out").summary["voltage_offset"] == pytest.approx(0.394661, rel=1e-5)
    assert sorted(site.rglob("*")) == installed
    assert {site / "cosim" / name for name in ("py.typed", "data/feeders/ieee33/master.dss")} <= set(
        installed
    )


@pytest.mark.parametrize("imports", ["controllers, cosim", "cosim, controllers"])
def test_a_users_own_controllers_module_works_beside_ours(tmp_path, imports):
    (tmp_path / "controllers.py").write_text("def steady(seen):\n    return {'truck': 10.0}\n")
    study = "cosim.simulate('truck', controller=controllers.steady)"
    (tmp_path / "study.py").write_text(f"import {imports}\nprint({study}.schedule['kw'].max())\n")
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert float(done.stdout) == pytest.approx(10, abs=0.01)


def test_copying_the_examples_overwrites_nothing(tmp_path):
    assert len(copy_examples(tmp_path)) == sum(
        path.is_file() for root in (FEEDERS, SCENARIOS) for path in root.rglob("*")
    )
    (tmp_path / "scenarios" / "truck.toml").write_text("mine")
    with pytest.raises(cosim.InputError, match="differs"):
        copy_examples(tmp_path)
    assert (tmp_path / "scenarios" / "truck.toml").read_text() == "mine"
