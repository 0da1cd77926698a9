import pickle
from functools import partial

import numpy as np
import pytest

import cosim
from cosim import progress
from cosim.optimisation.outages import year as year_module
from cosim.simulation.fleet import Command
from cosim.workers import Workers
from tests.optimisation.outages.failing_feeders import (
    KV,
    device,
    line,
    load,
    random_radial,
    relcalc,
    scenario_of,
    textbook,
    written,
    year_of,
)

OTHER_SUPPLY = f"new vsource.other bus1=far basekv={KV} r1=0 x1=0.01 r0=0 x0=0.01"
AMPLE = {"bus": "far", "kw": 20_000, "hours": 20, "grid_forming": True}
ROWS = {
    "breaker": (textbook(), [], (2.2, 6.0, 84_000)),
    "fuses": (textbook(True), [], (1.1533, 3.9067, 54_800)),
    "switches": (textbook(True, True), [], (1.1533, 2.5767, 35_200)),
    "other supply": ([*textbook(True, True, True), OTHER_SUPPLY], [], (1.1533, 1.795, 25_050)),
    "battery": (textbook(True, True, True), [AMPLE], (1.1533, 1.795, 25_050)),
}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "grid_forming": True}


def sums(indices):
    return indices["saifi"], indices["saidi_hours"], indices["ens_kwh"]


def two_blocks(folder, repair_hours=4, customers=(30, 10)):
    """One line fails once a year. It feeds 50 kW at "near", and through a recloser 100 kW at "far"."""
    commands = [
        line("a", "m0", "near", per_km=1, repair_hours=repair_hours),
        line("b", "near", "far"),
        device("recloser", "b"),
        load("near", 50, customers[0]),
        load("far", 100, customers[1]),
    ]
    return written(folder, commands)


@pytest.mark.parametrize("row", ROWS)
def test_textbook_rows_are_matched(tmp_path, row):
    commands, storage, expected = ROWS[row]
    scenario = scenario_of(written(tmp_path, commands), storage=storage)
    result = cosim.outage(scenario, particles=2, iterations=1)
    found = result.summary["reliability"]
    assert sums(found) == pytest.approx(expected, rel=1e-4)
    assert found["caidi_hours"] == pytest.approx(expected[1] / expected[0], rel=1e-4)
    failures = result.table("failures")
    assert sums(failures[["saifi", "saidi_hours", "ens_kwh"]].sum()) == pytest.approx(expected, rel=1e-4)
    assert failures["per_year"].sum() == pytest.approx(2.2)
    if storage:
        assert sums(result.summary["before"]["reliability"]) == pytest.approx(ROWS["switches"][2], rel=1e-4)


@pytest.mark.parametrize(
    ("commands", "first_line"),
    [(textbook(), "main1"), (textbook(True), "main1"), *((random_radial(seed), "l1") for seed in range(4))],
)
def test_indices_equal_those_of_relcalc(tmp_path, commands, first_line):
    master = written(tmp_path, commands)
    # RelCalc knows no switching, so here it outlasts every repair.
    year = year_of(master, reliability={"switching_minutes": 1440})
    assert sums(year.indices)[:2] == pytest.approx(relcalc(master, first_line), rel=1e-9)


def test_fixed_unit_behind_a_recloser_lowers_saifi(tmp_path):
    year = year_of(two_blocks(tmp_path), storage=[AMPLE | {"kw": 200}])
    assert sums(year.before) == pytest.approx((1, 4, 600), rel=1e-4)
    assert sums(year.indices) == pytest.approx((0.75, 3, 200), rel=1e-4)
    assert year.ens_before_kwh - year.ens_kwh == pytest.approx([0, 400], abs=0.1)


@pytest.mark.parametrize("hookup_minutes", [0, 30])
def test_truck_never_lowers_saifi_even_where_it_stands(tmp_path, hookup_minutes):
    truck = AMPLE | {"kw": 200, "mobile": True}
    year = year_of(two_blocks(tmp_path), storage=[truck], roads={"hookup_minutes": hookup_minutes})
    dark_hours = max(hookup_minutes, 5) / 60
    assert sums(year.indices) == pytest.approx((1, 3 + dark_hours / 4, 200 + 100 * dark_hours), rel=5e-3)
    assert year.indices["saifi"] == year.before["saifi"]


def test_battery_gives_what_the_normal_dispatch_has_left_in_it(tmp_path):
    """Above its floor it has 201, 101, 101 and 201 kWh at the four start hours: on average 1.5 h of 100 kW."""
    unit = {"name": "unit", "bus": "far", "kw": 250, "soc_min": 0.2, "soc_start": 0.602, **LOSSLESS}

    def cycle(moment):
        return {"unit": Command("far", [100, 0, -100, 0][moment.step])}

    year = year_of(two_blocks(tmp_path), cycle, storage=[unit], time={"steps": 4})
    assert sums(year.indices) == pytest.approx((1, (30 * 4 + 10 * 2.5) / 40, 600 - 150), rel=3e-3)
    assert any("lasts 4 h" in note for note in year.notes)


@pytest.mark.parametrize(
    ("tables", "repair_hours", "mean_load"),
    [
        ({"time": {}, "load": {"profile": [0.5] * 18 + [1.0] * 6}}, 3.7, 0.625),
        ({"time": {"step_minutes": 15}, "load": {"profile": [1, 0.5, 0.5, 0.5] * 2}}, 2, 0.625),
        ({"time": {"step_minutes": 720}, "load": {"profile": [1, 0.5]}}, 60, 0.75),
        ({"time": {"step_minutes": 1440}, "load": {"profile": [1, 0.5]}}, 4, 0.75),
        (
            {
                "time": {"step_minutes": 1440},
                "load": {"profile": [1, 0.5]},
                "days": {"weights": [0.25, 0.75]},
            },
            4,
            0.625,
        ),
    ],
    ids=["a day", "quarter hours", "a repair of days", "two days", "weighted days"],
)
def test_energy_not_served_is_the_mean_load_times_the_repair(tmp_path, tables, repair_hours, mean_load):
    year = year_of(two_blocks(tmp_path, repair_hours), **tables)
    assert sums(year.indices) == pytest.approx((1, repair_hours, 150 * mean_load * repair_hours), rel=1e-4)


def test_long_study_is_sampled_by_days_that_stand_for_their_like(tmp_path):
    profile = np.tile([1, 1, 1, 1, 1, 0.3, 0.3], 4).tolist()
    tables = {"time": {"step_minutes": 1440}, "load": {"profile": profile}, "days": {"representative": 2}}
    year = year_of(two_blocks(tmp_path), **tables)
    assert year.indices["ens_kwh"] == pytest.approx(600 * np.mean(profile), rel=1e-4)
    (note,) = year.notes
    assert "28 days" in note
    assert " for 20" in note
    assert " for 8" in note


@pytest.mark.parametrize(
    ("feeder", "ens_kwh"), [({"customers": (0, 0)}, 600), ({"repair_hours": 0.05}, 150 * 0.05)]
)
def test_caidi_is_null_with_no_customers_or_no_interruption(tmp_path, feeder, ens_kwh):
    year = year_of(two_blocks(tmp_path, **feeder))
    assert year.indices == {
        "saifi": 0,
        "saidi_hours": 0,
        "caidi_hours": None,
        "ens_kwh": pytest.approx(ens_kwh, rel=1e-4),
    }


def test_year_is_the_same_in_batches_as_in_one_and_shows_progress(tmp_path, monkeypatch):
    master = written(tmp_path, textbook(True, True))
    tables = {"storage": [{"bus": "p4", "kw": 2500, "grid_forming": True}], "time": {"steps": 2}}
    reports = []
    with progress.heard_by(lambda *report: reports.append(report)):
        alone = year_of(master, **tables)
    monkeypatch.setattr(year_module, "FEWEST_FOR_PROCESSES", 0)
    batches = []

    def in_reverse(workers, function, items, label, fewest):
        """As processes would, without the time that they take to start."""
        batches.extend(items)
        return [pickle.loads(pickle.dumps(partial(function, item)))() for item in items[::-1]][::-1]

    monkeypatch.setattr(Workers, "map", in_reverse)
    spread = year_of(master, workers=2, **tables)
    assert alone.indices["ens_kwh"] < alone.before["ens_kwh"]
    assert len(batches) > 1
    assert spread.cases.equals(alone.cases)
    assert (year_module.LABEL, len(alone.cases), len(alone.cases)) in reports
