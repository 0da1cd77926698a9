import numpy as np
import pytest
from scipy.stats import norm

import cosim
from cosim.errors import InputError
from cosim.optimisation.robust import rare_days, shares
from cosim.optimisation.robust.days import drawn_days
from cosim.optimisation.robust.model import without_taps
from cosim.optimisation.robust.schedule import robust_dispatch
from cosim.simulation.cases import stratified_days
from cosim.simulation.policies import following
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.workers import open_workers
from cosim_controllers.controls import idle_schedule
from cosim_controllers.surrogate.prediction import predict
from tests import ac_flow
from tests.cases import drafted, fixed, on_paper_day, scene1, truck


def dispatched(scenario):
    system = open_system(scenario).as_given()
    with open_workers(1) as workers:
        return system, robust_dispatch([system], workers)


def six_hours(**tables):
    """The paper's day from 10:00 to 16:00."""
    data = scene1(ev_station=[], **tables)
    for table, key in [(data["load"], "profile"), (data["tariff"], "price")]:
        table[key] = table[key][10:16]
    for plant in data["pv"]:
        plant["profile"] = plant["profile"][10:16]
    data["time"] = {"steps": 6}
    return data


def test_stratified_days_have_the_errors_mean_spread_and_correlation():
    system = open_system(on_paper_day(uncertainty={"load_deviation": 0.05, "correlation": 0.8}))
    errors = np.array([day.load for day in stratified_days(system, 50)]) / system.horizon.load - 1
    assert errors.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert errors.std(axis=0) == pytest.approx(0.05, rel=0.01)
    assert np.mean(errors[:, 1:] * errors[:, :-1]) / 0.05**2 == pytest.approx(0.8, abs=0.05)


def test_a_parked_unit_is_near_the_best_schedule_for_its_days_on_another_power_flow():
    system, found = dispatched(on_paper_day(fixed(16, 1000), uncertainty={"robust_draws": 8}))
    kw = found.solved[0].table.kw[:, 0]
    own = ac_flow.injected_kva(system.spec, stratified_days(system, 8))
    on_own_days = ac_flow.hourly_offsets(own, 16, kw).sum(axis=0).mean()
    assert found.summary["mean_offset"] == pytest.approx(on_own_days, rel=1e-3)
    best_kw = ac_flow.best_kw(own, system.spec.storage[0], levels=400)
    assert on_own_days == pytest.approx(ac_flow.hourly_offsets(own, 16, best_kw).sum(axis=0).mean(), rel=0.01)


def test_widened_days_have_the_normal_distributions_spread_and_tail():
    system = open_system(on_paper_day(uncertainty={"load_deviation": 0.05}))
    widened = rare_days.widened_days(system)
    errors = np.array([day.load[0] / system.horizon.load[0] - 1 for day in widened.members]) / 0.05
    assert widened.mean(errors**2) == pytest.approx(1, rel=0.01)
    edge = 2.5
    squared_excess = (1 + edge**2) * norm.sf(edge) - edge * norm.pdf(edge)
    assert widened.mean(np.maximum(errors - edge, 0) ** 2) == pytest.approx(squared_excess, rel=0.1)


def test_a_unit_that_nearly_cures_the_feeder_is_near_the_best_schedule_for_all_days(monkeypatch):
    monkeypatch.setattr(shares, "LEAST_DAYS", 12)
    monkeypatch.setattr(rare_days, "DAYS", 34)
    monkeypatch.setattr(rare_days, "STRIDE", 21)
    errors = {"pv_deviation": 0.15, "load_deviation": 0.04}
    data = six_hours(storage=[fixed(10, 2000, hours=8)], uncertainty=errors)
    system, found = dispatched(cosim.build_scenario(data))
    kw = found.solved[0].table.kw[:, 0]
    days, weights = ac_flow.weighted_days(system, 256, seed=0)
    best_kw = ac_flow.best_kw(days, system.spec.storage[0], levels=400, weights=weights)
    assert ac_flow.mean_offset(days, 10, kw, weights) < 1.03 * ac_flow.mean_offset(days, 10, best_kw, weights)
    own = ac_flow.injected_kva(system.spec, stratified_days(system, 12))
    assert found.summary["mean_offset"] == pytest.approx(ac_flow.mean_offset(own, 10, kw), rel=5e-3)
    assert found.solved[0].offset == pytest.approx(found.summary["mean_offset"])


def test_a_quantile_with_a_truck_reactive_power_and_curtailment_is_that_of_the_replays():
    units = [truck(9, 100, stops=["9", "14"], reactive=True)]
    data = six_hours(storage=units, uncertainty={"robust_draws": 8, "quantile": 0.75})
    data["pv"][0]["curtail"] = True
    system, found = dispatched(cosim.build_scenario(data))
    policy = following(system, [found.solved[0].table])
    runs = [replay(system, policy, case=day) for day in stratified_days(system, 8)]
    offsets = sorted(run.voltages.offset.sum() for run in runs)
    assert offsets[5] == found.summary["quantile_offset"] == 0 < found.summary["idle"]["quantile_offset"]
    assert offsets[-1] > 0  # it does not pay for the days beyond the quantile
    assert all(run.curtailed_kw.max() > 0 and run.pv_kw.min() >= 0 for run in runs)
    assert not replay(system, policy).violations


@pytest.mark.parametrize("master", ["ieee13"], indirect=True)
def test_stepless_regulators_foresee_a_large_injection_better_than_frozen_ones(master):
    data = drafted(master)
    data["storage"] = [fixed("675", 2500, hours=100, reactive=True)]
    system = open_system(cosim.build_scenario(data)).as_given()
    with open_workers(1) as workers:
        drawn = drawn_days(system, [system.horizon], None, workers)
    schedule = idle_schedule(drawn.formulation.table.controls(system.spec.storage))
    schedule.power[:, 1] = 800
    measured = drawn.replay(system.spec.storage, schedule)
    true = measured.offsets(drawn.formulation.limits).sum()
    frozen, stepless = (predict(without_taps(drawn.forecast, share).model, schedule) for share in (0, 1))
    assert abs(stepless.offsets.sum() - true) < abs(frozen.offsets.sum() - true)


def test_a_share_to_hold_on_is_refused_beside_an_offset_tolerance():
    with pytest.raises(InputError, match=r"hold_share.*offset_tolerance"):
        on_paper_day(uncertainty={"hold_share": 0.9}, search={"offset_tolerance": 0.1})
