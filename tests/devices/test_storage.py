import pytest

import cosim
from cosim.devices.storage import Storage
from cosim_controllers.models.battery import deliverable_kw, next_energy
from tests.cases import fixed, on_paper_day, truck


def test_battery_loses_energy_both_ways_and_by_standing():
    unit = Storage(kw=100, charge_efficiency=0.9, discharge_efficiency=0.8, self_discharge=0.01).physics(0.5)
    kept = 100 * 0.99**0.5
    assert next_energy(unit, 100, 40) == pytest.approx(kept - 40 * 0.5 / 0.8)
    assert next_energy(unit, 100, -40) == pytest.approx(kept + 40 * 0.5 * 0.9)
    assert next_energy(unit, 50, deliverable_kw(unit, 50, 100)) == pytest.approx(0.2 * 200)


def test_a_unit_starts_with_its_reserve_unless_told_less_which_is_refused():
    assert Storage(kw=100, reserve=0.5).soc_start == pytest.approx(0.55)
    assert Storage(kw=100, reserve=0.2).soc_start == 0.5
    with pytest.raises(ValueError, match=r"keeps the charge at 0\.55 or more, but soc_start is 0\.3"):
        Storage(kw=100, reserve=0.5, soc_start=0.3)


@pytest.mark.parametrize(("reserve", "lowest"), [(0.25, 0.375), (1.0, 0.9)])
def test_a_dispatch_goes_down_to_the_reserve_and_no_further(reserve, lowest):
    units = [
        fixed(16, 1000, reserve=reserve),
        truck(22, 300, reserve=reserve, stops=[22, 31], kwh_per_km=0.5),
    ]
    result = cosim.dispatch(on_paper_day(*units), particles=5, iterations=3)
    assert result.summary["followed"]
    assert result.schedule["soc"].min() == pytest.approx(lowest, abs=1e-4)
