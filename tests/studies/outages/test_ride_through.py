"""How long a unit lasts, against hours worked out by hand on the textbook feeder, whose losses are slight."""

import numpy as np
import pytest

from cosim.simulation.fleet import Command
from cosim.simulation.outages.starts import unit_starts
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.studies.outages.ride_through import ride_through_findings
from tests.outage_cases import textbook

# 6,000 kWh above soc_min, at the bus whose load is 2,000 kW.
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
UNIT = {"name": "u", "bus": "d", "kw": 2500, "hours": 8, "grid_forming": True, **LOSSLESS}


def findings(folder, variant="switches", policy=idle, **tables):
    system = open_system(textbook(folder, variant, **({"storage": [UNIT]} | tables)))
    return ride_through_findings(system, replay(system, policy))


def lasts(found):
    return found.tables["ride_through_starts"]["lasts_hours"].to_numpy()


def test_a_unit_lasts_longer_where_light_hours_follow(tmp_path):
    found = findings(tmp_path, load={"profile": [0.25] * 12 + [1] * 12})
    assert lasts(found)[[0, 8, 12, 22, 23]] == pytest.approx([12, 6, 3, 6, 9], rel=1e-3)
    chance = found.tables["ride_through"].set_index("hours")["chance"]
    assert chance[2] == 1
    assert chance[7] == pytest.approx(8 / 24)  # from hours 23 to 6
    assert chance.iloc[-1] == 0


def test_it_fails_in_the_first_hour_that_passes_its_rating(tmp_path):
    found = findings(tmp_path, load={"profile": [0.1] * 5 + [1.5] + [0.1] * 18})
    assert lasts(found)[[0, 4, 5, 6]] == pytest.approx([5, 1, 0, 23])
    assert "it would need 3,000 kW, and has 2,500" in found.notes[0]


def test_the_islands_pv_charges_it_no_faster_than_its_rating(tmp_path):
    found = findings(tmp_path, pv=[{"bus": "d", "kw": 9000, "profile": [1] + [0] * 23}])
    assert 1 + 8300 / 2000 < lasts(found)[0] <= 1 + 8500 / 2000
    assert lasts(found)[1] == pytest.approx(3, rel=1e-3)


def test_behind_a_tie_its_island_is_the_nearest_block_with_load(tmp_path):
    found = findings(tmp_path, "battery", storage=[UNIT | {"bus": "far"}])
    assert lasts(found) == pytest.approx(np.full(24, 3), rel=2e-3)


def test_a_truck_starts_where_its_dispatch_has_it_and_lasts_no_time_away(tmp_path):
    def policy(moment):
        if moment.step == 0:
            return {"u": Command("d", 1000)}
        return {"u": Command("a", connect=moment.step > 2)} if moment.step >= 2 else {}

    truck = UNIT | {"mobile": True, "stops": ["a", "d"]}
    system = open_system(textbook(tmp_path, "switches", storage=[truck], roads={"speed_kmh": 16}))
    series = replay(system, policy)
    assert unit_starts(system, series, 0.5)["u"] == pytest.approx(("d", 9500, 0))
    assert unit_starts(system, series, 2.0)["u"] == pytest.approx(("d", 9000, 0))
    assert unit_starts(system, series, 2.25)["u"] == pytest.approx(("a", 9000, 0.5))  # 8 km, and the hook-up
    assert unit_starts(system, series, -1)["u"] == pytest.approx(("a", 9000, 0))
    assert lasts(ride_through_findings(system, series))[:4] == pytest.approx([3, 2.5, 2.5, 0], rel=1e-3)
