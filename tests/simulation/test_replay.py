import pytest

import cosim
from cosim.results import files


def test_many_voltages_go_to_parquet(monkeypatch):
    small = cosim.simulate("scene1")
    monkeypatch.setattr(files, "MAX_CSV_ROWS", 100)
    monkeypatch.setattr("cosim.simulation.replay.BLOCK_VALUES", 500)
    large = cosim.simulate("scene1")
    assert [path.name for path in large.folder.glob("voltages.*")] == ["voltages.parquet"]
    assert large.voltages["pu"].tolist() == pytest.approx(small.voltages["pu"], abs=1e-8)
    assert (
        large.voltages[["hour", "bus", "phase"]].to_numpy().tolist()
        == small.voltages[["hour", "bus", "phase"]].to_numpy().tolist()
    )
    assert large.steps.equals(small.steps)
