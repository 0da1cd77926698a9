import pickle
from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from cosim import build_scenario
from cosim.errors import InputError
from cosim.tariff.urdb import read_urdb
from tests.tariff.rates import TEN_CENTS, TIME_OF_USE, afternoon_demand, bill, billing, energy, flat_demand

NEW_YORK = {"timezone": "America/New_York"}
DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
JULY_NOON = 24 * 190 + 12  # of 2018: Tuesday the 10th


def random_import(steps=8760, seed=0):
    """With exports, and a level that differs from month to month."""
    season = 1 + 0.6 * np.sin(np.arange(steps) * 2 * np.pi / 8760)
    return np.random.default_rng(seed).uniform(-40, 200, steps) * season


def with_spike(step, kw):
    import_kw = np.full(8760, 100.0)
    import_kw[step] = kw
    return import_kw


@pytest.mark.parametrize(
    ("file", "evening_kw", "expected"),
    [
        ("sce-gs2-tou-b", 100, (71_319.95, 25_204.00, 3_110.40)),
        ("sce-gs2-tou-b", 200, (84_623.93, 50_408.00, 3_110.40)),
        ("entergy", 100, (26_673.13, 27_052.80, 5_623.20)),
        ("entergy", 200, (31_260.88, 54_105.60, 5_623.20)),
        ("south-central-lp1", 100, (31_615.20, 17_320.00, 0)),
        ("south-central-lp1", 200, (41_084.40, 32_960.00, 0)),
    ],
)
@pytest.mark.parametrize("per_hour", [1, 4])
def test_public_rates_give_the_bills_of_sam(public_data, file, evening_kw, expected, per_hour):
    rate = read_urdb(public_data / "tariffs" / f"{file}.json")
    day = np.repeat([100] * 16 + [evening_kw] * 4 + [100] * 4, per_hour)
    found = bill(billing(8760 * per_hour, time={"step_minutes": 60 / per_hour}, urdb=rate), np.tile(day, 365))
    assert (found.energy, found.demand, found.fixed) == approx(expected, abs=0.005)


def test_energy_is_scaled_to_8760_hours():
    found = bill(billing(3, None, price=[0.1, 0.2, 0.4], export_price=0.05), [100, 50, -20])
    assert (found.energy, found.demand, found.fixed) == approx(((10 + 10 - 1) * 8760 / 3, 0, 0))


@pytest.mark.parametrize(
    ("start", "hours"), [(datetime(2024, 1, 1), 8784), (datetime(2023, 7, 15), 8784), (None, 8760)]
)
def test_only_a_whole_year_on_a_calendar_keeps_its_leap_day(start, hours):
    found = bill(billing(8784, start, NEW_YORK if start else {}, price=0.1, demand_per_kw=10), 100)
    assert (found.energy, found.demand) == approx((10 * hours, 12_000))


def test_short_study_without_a_calendar_pays_twelve_times_its_peak():
    across_months = billing(48, None, {"start_hour": 30 * 24}, demand_per_kw=10)
    assert bill(across_months, np.arange(48)).demand == approx(12 * 10 * 47)
    assert "twelve times" in across_months.notes[0]


def test_long_study_without_a_calendar_takes_its_months_from_the_clock():
    december_on = billing(24 * 62, None, {"start_hour": 24 * 334}, demand_per_kw=10)
    found = bill(december_on, np.repeat([300, 100], 24 * 31))
    assert found.months["month"].tolist() == ["December", "January of year 2"]
    assert found.demand == approx(6 * 3000 + 6 * 1000)


def test_months_are_weighted_by_how_much_of_them_is_studied():
    study = billing(
        24 * 46, datetime(2018, 6, 16), urdb=flat_demand({"rate": 10}) | {"fixedmonthlycharge": 50}
    )
    found = bill(study, np.repeat([400, 100], [24 * 15, 24 * 31]))
    assert found.months["share"].tolist() == [0.5, 1]
    assert (found.demand, found.fixed) == approx((4 * 4000 + 8 * 1000, 600))
    assert any("only part of 2018-06." in note for note in study.notes)


def test_month_of_exports_has_no_demand_charge():
    assert bill(billing(24, None, demand_per_kw=10), -50).demand == 0


def test_months_begin_on_the_local_clock():
    found = bill(billing(time=NEW_YORK, price=1.0), 1).months
    assert found["import_kwh"].tolist() == approx(24 * DAYS - np.eye(12)[2] + np.eye(12)[10])
    assert found["share"].tolist() == [1] * 12


def test_periods_follow_daylight_saving_and_the_weekend():
    friday = datetime(2018, 3, 9)  # the clocks go forward on the Sunday
    price = billing(95, friday, NEW_YORK, urdb=TIME_OF_USE).marginal().price
    assert np.flatnonzero(price > 0.2).tolist() == [*range(12, 18), *range(71 + 12, 71 + 18)]


def test_periods_follow_a_clock_that_is_half_an_hour_off_utc():
    price = billing(24, time={"timezone": "Asia/Kolkata"}, urdb=TIME_OF_USE).marginal().price
    assert price.tolist() == [0.1] * 12 + [0.3] * 6 + [0.1] * 6


def test_step_longer_than_a_period_takes_the_mean_price():
    study = billing(3, time={"step_minutes": 480}, urdb=TIME_OF_USE)
    assert study.marginal().price == approx([0.1, 0.2, 0.15])


def test_daily_steps_give_a_flat_load_the_bill_of_hourly_ones():
    rate = TIME_OF_USE | afternoon_demand({"rate": 7})
    daily = bill(billing(365, time=NEW_YORK | {"step_minutes": 1440}, urdb=rate), 100)
    assert daily.total == approx(bill(billing(time=NEW_YORK, urdb=rate), 100).total)


@pytest.mark.parametrize(
    ("unit", "up_to", "first_kwh"),
    [
        ("kWh", 1000, 12_000),
        ("kWh daily", 100, 36_500),
        ("kWh/kW", 200, 12 * 200 * 100),
        ("kWh/kW daily", 5, 365 * 5 * 100),
        ("kWh/hp", 74.57, 12 * 100 * 100),
    ],
)
def test_energy_tiers_end_in_their_own_unit(unit, up_to, first_kwh):
    rate = energy([{"rate": 0.2, "max": up_to, "unit": unit}, {"rate": 0.1}])
    assert bill(billing(urdb=rate), 100).energy == approx(87_600 + 0.1 * first_kwh)


def test_kwh_tiers_within_a_block_of_kwh_per_kw_end_with_the_block():
    tiers = [
        {"max": 200, "unit": "kWh/kW"},
        {"rate": 0.4, "max": 3000},
        {"rate": 0.3, "max": 50_000},
        {"rate": 0.25},
        {"rate": 0.2, "max": 400, "unit": "kWh/kW"},
        {"rate": 0.1, "unit": "kWh/kW"},
    ]
    january = bill(billing(urdb=energy(tiers)), 100).months["energy"][0]
    assert january == approx(0.4 * 3000 + 0.3 * 17_000 + 0.2 * 20_000 + 0.1 * 34_400)


def test_day_reaches_the_tiers_that_its_whole_month_would():
    rate = energy([{"rate": 0.2, "max": 37_200}, {"rate": 0.1}])  # half of January at 100 kW
    assert bill(billing(24, urdb=rate), 100).energy == approx(0.15 * 876_000)


def test_demand_period_sees_only_its_own_peak():
    study = billing(urdb=afternoon_demand({"rate": 10, "max": 150}, {"rate": 4}))
    assert bill(study, with_spike(JULY_NOON - 1, 300)).demand == approx(12_000)
    assert bill(study, with_spike(JULY_NOON, 300)).demand == approx(11_000 + 1500 + 600)


@pytest.mark.parametrize(("unit", "expected"), [("kVA", 1200), ("hp", 1200 / 0.7457), ("kW daily", 36_500)])
def test_demand_is_billed_in_its_unit(unit, expected):
    study = billing(urdb=flat_demand({"rate": 1}) | {"flatdemandunit": unit})
    assert bill(study, 100).demand == approx(expected)


@pytest.mark.parametrize(
    ("look_back", "raised"),
    [
        ({"lookbackrange": 2}, [8, 9]),
        ({"lookbackrange": 7}, [1, 2, 8, 9, 10, 11, 12]),
        ({"lookbackmonths": [month == 7 for month in range(1, 13)]}, [1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12]),
        ({"lookbackmonths": [month == 1 for month in range(1, 13)]}, []),
    ],
)
def test_ratchet_carries_a_peak_into_other_months(look_back, raised):
    study = billing(urdb=flat_demand({"rate": 1}) | {"lookbackpercent": 0.8} | look_back)
    expected = [500 if month == 7 else 400 if month in raised else 100 for month in range(1, 13)]
    assert bill(study, with_spike(JULY_NOON, 500)).months["demand"].tolist() == approx(expected)


@pytest.mark.parametrize(("unit", "expected"), [("$/day", 730), ("$/month", 24), ("$/year", 2)])
@pytest.mark.parametrize("steps", [24, 8760])
def test_fixed_charge_comes_to_a_year(unit, expected, steps):
    rate = TEN_CENTS | {"fixedchargefirstmeter": 2, "fixedchargeunits": unit}
    assert bill(billing(steps, datetime(2018, 2, 1), urdb=rate), 100).fixed == approx(expected)


@pytest.mark.parametrize(
    ("minimum", "total"),
    [
        ({"minmonthlycharge": 7300}, 7 * 7440 + 5 * 7300),
        ({"mincharge": 250, "minchargeunits": "$/day"}, 250 * 365),
        ({"mincharge": 90_000, "minchargeunits": "$/year"}, 90_000),
        ({"annualmincharge": 87_000}, 87_600),
    ],
)
def test_minimum_charge_tops_up_the_fixed_charge(minimum, total):
    found = bill(billing(urdb=TEN_CENTS | minimum), 100)
    assert (found.energy, found.total) == approx((87_600, total))


def test_exports_earn_the_sell_price_unless_the_scenario_gives_one():
    rate = energy([{"rate": 0.1, "sell": 0.03}])
    assert bill(billing(urdb=rate), -100).energy == approx(-0.03 * 876_000)
    assert bill(billing(urdb=rate, export_price=0.01), -100).energy == approx(-0.01 * 876_000)


def test_days_that_were_not_run_take_the_nearest_that_was():
    rate = TEN_CENTS | afternoon_demand({"rate": 10}) | flat_demand({"rate": 1}) | {"minmonthlycharge": 5000}
    import_kw = np.full((365, 24), np.nan)
    hours = np.zeros((365, 24))
    for day, kw, weight in [(13, 100, 90), (167, 200, 275)]:  # Sundays, which have no afternoon period
        import_kw[day] = kw
        import_kw[day, 3] = 2 * kw
        hours[day] = weight
    study = billing(urdb=rate)
    found = study.bill(import_kw.ravel(), hours.ravel())
    assert found.energy == approx(0.1 * 25 * (100 * 90 + 200 * 275))
    assert found.months["demand"].tolist() == approx([1200] * 3 + [2400] * 9)
    assert found.fixed == 0
    peaks = study.marginal(import_kw.ravel(), hours.ravel()).peaks
    assert sum(peak.per_kw_year * import_kw.ravel()[peak.steps].max() for peak in peaks) == approx(
        found.demand
    )


LINEAR = TIME_OF_USE | afternoon_demand({"rate": 7}) | flat_demand({"rate": 3}) | {"fixedmonthlycharge": 40}
TIERED = {
    "energy": energy(
        [{"rate": 0.1, "max": 50_000}, {"rate": 0.2}], [{"rate": 0.4, "max": 30_000}, {"rate": 0.3}]
    ),
    "kWh/kW": energy([{"rate": 0.2, "max": 200, "unit": "kWh/kW"}, {"rate": 0.1}]),
    "demand": flat_demand({"rate": 9, "max": 200}, {"rate": 5})
    | afternoon_demand({"rate": 2, "max": 150}, {"rate": 6}),
    "ratchet": energy([{"rate": 0.2, "max": 200, "unit": "kWh/kW"}, {"rate": 0.1}])
    | flat_demand({"rate": 9})
    | {"lookbackpercent": 0.7, "lookbackrange": 11},
}


@pytest.mark.parametrize("tariff", [{"urdb": LINEAR}, {"price": 0.1, "demand_per_kw": 12}])
@pytest.mark.parametrize("steps", [30, 2000, 8760])
def test_linear_bill_is_its_marginal_prices_and_the_fixed_charge(tariff, steps):
    study = billing(steps, datetime(2018, 1, 31), NEW_YORK, export_price=0.02, **tariff)
    import_kw = random_import(steps)
    prices = study.marginal()
    energy = (prices.price @ import_kw.clip(0) + prices.export_price @ import_kw.clip(None, 0)) * 8760 / steps
    demand = sum(peak.per_kw_year * max(0, import_kw[peak.steps].max()) for peak in prices.peaks)
    found = bill(study, import_kw)
    assert study.is_linear
    assert found.total == approx(found.fixed + energy + demand, rel=1e-12)


@pytest.mark.parametrize("name", TIERED)
@pytest.mark.parametrize("steps", [1000, 8760])
def test_marginal_prices_are_the_slopes_of_the_bill(name, steps):
    study = billing(steps, urdb=TIERED[name])
    import_kw = random_import(steps)
    prices = study.marginal(import_kw)
    slopes = np.where(import_kw > 0, prices.price, prices.export_price) * 8760 / steps
    for peak in prices.peaks:
        if import_kw[peak.steps].max() > peak.above_kw:
            slopes[peak.steps[import_kw[peak.steps].argmax()]] += peak.per_kw_year
    assert not study.is_linear
    for seed in (1, 2):
        nudge = 1e-4 * np.random.default_rng(seed).normal(size=steps)
        rise = bill(study, import_kw + nudge).total - bill(study, import_kw - nudge).total
        assert rise == approx(2 * slopes @ nudge, rel=1e-4)


def test_without_an_import_the_prices_are_the_first_tiers():
    prices = billing(24, urdb=TIERED["kWh/kW"] | flat_demand({"rate": 9, "max": 200}, {"rate": 5})).marginal()
    assert set(prices.price) == {0.2}
    assert [(len(peak.steps), peak.per_kw_year) for peak in prices.peaks] == [(24, approx(108))]


def test_months_add_up_to_the_year():
    study = billing(3000, urdb=TIERED["energy"] | TIERED["demand"] | {"minmonthlycharge": 18_000})
    found = bill(pickle.loads(pickle.dumps(study)), random_import(3000))
    assert found.fixed > 0
    for part in ("energy", "demand", "fixed", "total"):
        assert found.months[part].sum() == approx(getattr(found, part))


def test_urdb_rate_needs_a_calendar():
    with pytest.raises(InputError, match="urdb needs a calendar"):
        billing(24, None, urdb=TEN_CENTS)


def test_scenario_with_a_urdb_rate_and_no_calendar_is_refused_as_it_is_read():
    with pytest.raises(InputError, match="scenario: tariff: urdb needs a calendar"):
        build_scenario({"feeder": {"master": "ieee33"}, "tariff": {"urdb": TEN_CENTS}})


@pytest.mark.parametrize("top_kw", [(1000, 990), (700, 690), (1200, 1300)])
def test_ratchet_is_priced_on_whichever_month_comes_to_set_it(top_kw):
    study = billing(urdb=flat_demand({"rate": 9}) | {"lookbackpercent": 0.8, "lookbackrange": 11})
    base_kw = np.full(8760, 300.0)
    base_kw[[4000, 5000]] = 1000, 990
    moved_kw = base_kw.copy()
    moved_kw[[4000, 5000]] = top_kw[::-1]
    peaks = study.marginal(base_kw).peaks
    charged = sum(peak.per_kw_year * max(moved_kw[peak.steps].max() - peak.above_kw, 0) for peak in peaks)
    assert charged == approx(9 * (sum(top_kw) + 10 * 0.8 * max(top_kw)))
    assert charged == approx(bill(study, moved_kw).demand)
