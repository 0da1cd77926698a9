import numpy as np
import pytest

import cosim
from cosim.results import files
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from tests.cases import DATA, drafted


def test_many_voltages_go_to_parquet(monkeypatch):
    small = cosim.simulate("scene1")
    monkeypatch.setattr(files, "MAX_CSV_ROWS", 100)
    monkeypatch.setattr("cosim.simulation.replay.BLOCK_VALUES", 500)
    monkeypatch.setattr("cosim.simulation.replay.PIECE_VALUES", 200)
    large = cosim.simulate("scene1")
    assert [path.name for path in large.folder.glob("voltages.*")] == ["voltages.parquet"]
    assert large.voltages["pu"].tolist() == pytest.approx(small.voltages["pu"], abs=1e-8)
    assert (
        large.voltages[["hour", "bus", "phase"]].to_numpy().tolist()
        == small.voltages[["hour", "bus", "phase"]].to_numpy().tolist()
    )
    assert large.steps.equals(small.steps)


def test_the_figures_do_not_depend_on_how_the_steps_are_cut_into_pieces(monkeypatch):
    scenario = cosim.build_scenario(drafted(DATA / "mixed" / "master.dss", 3))
    system = open_system(scenario).base_case()
    heavy = system.horizon.with_load_times(np.full(24, 1.5))
    whole = replay(system, idle, case=heavy)
    monkeypatch.setattr("cosim.simulation.replay.PIECE_VALUES", 5 * len(system.network.points))
    cut = replay(system, idle, case=heavy)
    assert whole.voltages.offset.any() and whole.branch_peaks.steps_overloaded.any()
    assert np.array(cut.voltages) == pytest.approx(np.array(whole.voltages), rel=1e-12)
    assert np.array_equal(cut.branch_peaks, whole.branch_peaks)
    assert np.array_equal([cut.loss_kw, cut.max_loading], [whole.loss_kw, whole.max_loading])
