"""The paper's closed-form models, against hand sums and the distributions' own moments."""

import numpy as np
import pytest
from scipy import stats

from cosim_controllers import economics
from cosim_controllers.days import correlated_normal, representative
from cosim_controllers.models import ev, pv
from cosim_controllers.objective import rank, voltage_offset


def test_offset_is_the_squared_share_of_the_band_width():
    voltages, band = np.array([[0.94, 1.0, 1.07]]), (np.full(3, 0.95), np.full(3, 1.05))
    assert voltage_offset(voltages, *band, np.full(3, 0.5)) == pytest.approx([0.5 * (0.1**2 + 0.2**2)])


def test_holding_the_band_outranks_any_saving():
    assert rank(0.0, 1e3, 0.0, 1e3) < rank(1e-12, 0.0, 0.0, 1e3)
    assert rank(0.009, 10.0, 0.01, 1e3) < rank(0.0, 20.0, 0.01, 1e3)


def test_instalments_repay_the_price():
    factor = economics.capital_recovery_factor(0.08, 20)
    assert factor == pytest.approx(0.101852, abs=1e-6)
    assert sum(factor / 1.08**year for year in range(1, 21)) == pytest.approx(1)
    assert economics.capital_recovery_factor(0, 20) == 0.05


def test_absorption_counts_load_and_charging_but_not_curtailment():
    output, available, load, storage = np.array([[80.0, 100], [100, 100], [90, 40], [0, -25]])
    assert pv.absorption(output, available, load, storage, np.ones(2)) == pytest.approx((80 + 65) / 200)
    assert pv.penetration(available, load) == pytest.approx(100 / 90)


def test_irradiance_is_beta_distributed_around_its_profile():
    normal = np.random.default_rng(0).standard_normal(20_000)
    drawn = pv.draw_irradiance(np.full(len(normal), 0.6), 0.25, normal)
    assert (drawn.mean(), drawn.std()) == pytest.approx((0.6, 0.15), rel=0.02)
    assert stats.kstest(drawn, stats.beta(5.8, 3.8667).cdf).pvalue > 0.01
    assert pv.draw_irradiance(np.array([0.0, 1.0]), 0.25, normal[:2]).tolist() == [0, 1]


def test_trips_have_the_stated_distributions():
    km, start = ev.draw_trips(50_000, np.random.default_rng(0))
    assert (np.log(km).mean(), np.log(km).std()) == pytest.approx((3.2, 0.88), rel=0.01)
    assert stats.circmean(start, 24) == pytest.approx(17.6, abs=0.05)
    assert np.mean(start < 5.6) == pytest.approx(stats.norm.sf(24, 17.6, 3.4), rel=0.1)


def test_charging_runs_over_midnight_and_delivers_every_kwh():
    edges = np.arange(25.0)
    one = ev.charging_kw(np.array([22.5]), np.array([21.0]), 7.0, edges)
    assert one == pytest.approx([7, 3.5, *[0] * 20, 3.5, 7])
    km, start = ev.draw_trips(500, np.random.default_rng(1))
    assert ev.charging_kw(start, km, 7.0, np.arange(97) / 4 + 5).sum() / 4 == pytest.approx(km.sum())


def test_errors_are_correlated_from_step_to_step():
    values = correlated_normal(50_000, 0.8, np.random.default_rng(0))
    assert (values.std(), np.corrcoef(values[1:], values[:-1])[0, 1]) == pytest.approx((1, 0.8), abs=0.02)


def test_representative_days_keep_the_extremes_and_stand_for_all():
    features = np.array([[0.0], [0.1], [0.2], [5.0], [5.1], [5.2], [5.3], [9.0]])
    days, weights = representative(features, [7, 3], 4)
    assert (days.tolist(), weights.tolist()) == ([1, 3, 5, 7], [3, 1, 3, 1])
