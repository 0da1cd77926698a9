"""On a heavy model a plan shortens the lower swarm, and leans on the polish."""

import pytest

import cosim
from cosim.optimisation import network_models
from cosim.studies.plan import SHORT_SWARMS
from tests.cases import drafted


@pytest.mark.parametrize("master", ["ieee13"], indirect=True)
def test_shorter_swarms_are_noted_and_find_as_good_a_plan(master, monkeypatch):
    data = drafted(master, 4)
    data["load"], data["tariff"] = {"profile": [1.0, 0.4, 0.4, 1.1]}, {"price": 0.3}
    data["pv"][0]["profile"] = [0, 1, 0.9, 0]
    data["storage"] = data["storage"][:1]
    scenario = cosim.build_scenario(data)
    full = cosim.plan(scenario, particles=20, iterations=20, workers=1).summary
    monkeypatch.setattr(network_models, "HEAVY_MODEL", 0)
    short = cosim.plan(scenario, particles=20, iterations=20, workers=1).summary
    assert SHORT_SWARMS in short["notes"]
    assert SHORT_SWARMS not in full["notes"]
    assert short["search"]["evaluations"] < full["search"]["evaluations"] / 2
    assert short["voltage_offset"] <= 1.01 * full["voltage_offset"]
    assert short["voltage_offset"] < short["before"]["voltage_offset"]
