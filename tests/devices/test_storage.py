import pytest

from cosim.devices.storage import Storage
from cosim_controllers.models.battery import deliverable_kw, next_energy


def test_battery_loses_energy_both_ways_and_by_standing():
    unit = Storage(kw=100, charge_efficiency=0.9, discharge_efficiency=0.8, self_discharge=0.01).physics(0.5)
    kept = 100 * 0.99**0.5
    assert next_energy(unit, 100, 40) == pytest.approx(kept - 40 * 0.5 / 0.8)
    assert next_energy(unit, 100, -40) == pytest.approx(kept + 40 * 0.5 * 0.9)
    assert next_energy(unit, 50, deliverable_kw(unit, 50, 100)) == pytest.approx(0.2 * 200)
