import pytest

import cosim
from cosim import progress
from cosim.report.words import answer
from cosim.simulation.system import open_system
from cosim.studies.plan import plan
from cosim.workers import open_workers
from tests.cases import fixed, on_paper_day, scene1

QUICK = {"particles": 8, "iterations": 4, "workers": 1}
WIDE = scene1()["feeder"] | {"v_min": 0.9, "v_max": 1.1}
NEARLY_HELD = scene1()["feeder"] | {"v_min": 0.92, "v_max": 1.1}
DEAR = {"storage_per_kw": 30000}
LOAD = [0.5, 0.5, 0.7, 1.0, 0.7, 0.5]


def evening(*units, **tables):
    """Six hours on the 33-bus feeder with no PV. Its lowest voltage is 0.913 pu, at the peak."""
    own = {
        "feeder": WIDE,
        "time": {"steps": 6},
        "load": {"profile": LOAD},
        "pv": [],
        "ev_station": [],
        "tariff": {"price": [0.3, 0.3, 0.6, 1.0, 0.6, 0.3]},
    }
    return on_paper_day(*units, **own | tables)


def optional(bus, most_kw=1500, **more):
    return {"bus": bus, "kw_range": [0, most_kw], **more}


def test_a_feeder_that_holds_gets_no_storage_that_cannot_pay_and_no_search():
    truck = optional(18, mobile=True, stops=[18, 33])
    result = cosim.plan(evening(optional(16), truck, feeder=WIDE, costs=DEAR), **QUICK)
    summary = result.summary
    assert (summary["storage"], summary["capital"], summary["search"]["sitings"]) == ([], 0, 0)
    assert result.schedule.empty
    assert answer(result)[0].startswith("The feeder holds today without storage")
    as_it_is = cosim.simulate(result.folder / "scenario.toml").summary
    assert (as_it_is["storage"], as_it_is["cost"]) == ([], summary["cost"])


def test_a_unit_that_does_not_help_is_left_out_and_the_other_is_at_the_edge():
    units = [optional(17, name="far"), optional(2, name="near")]
    result = cosim.plan(evening(*units, feeder=NEARLY_HELD, costs=DEAR), **QUICK)
    (unit,) = result.summary["storage"]
    assert (unit["name"], result.summary["not_bought"]) == ("far", ["near"])
    assert result.summary["capital"] == pytest.approx(30000 * unit["kw"])
    assert answer(result)[0].endswith("and the feeder then holds.")
    assert not cosim.dispatch(evening(fixed(17, 0.97 * unit["kw"]), feeder=NEARLY_HELD)).summary["holds"]


def test_storage_is_not_bought_for_a_hair_of_offset():
    result = cosim.plan(evening(optional(19, 100), feeder=NEARLY_HELD, costs=DEAR), **QUICK)
    assert (result.summary["storage"], result.summary["holds"]) == ([], False)
    assert any("The closest, 100 kW at bus 19" in note for note in result.summary["notes"])
    assert "It is worst at bus 18, at 03:00, with 0.9131 pu." in answer(result)


def test_a_plan_that_does_not_cure_the_problem_says_so_first():
    result = cosim.plan(evening(optional(16, 50), feeder=NEARLY_HELD, costs=DEAR), **QUICK)
    assert result.summary["storage"][0]["kw"] > 45
    assert answer(result)[0].startswith("No plan that was found cures the problem.")


# The second day's peak is a little lower and much longer, so it limits what shaving the first one saves.
TWO_DAYS = {
    "time": {"steps": 48, "step_minutes": 60},
    "load": {"profile": [0.6] * 19 + [1.0] + [0.6] * 14 + [0.9] * 12 + [0.6] * 2},
    "days": {"weights": [0.5, 0.5]},
    "tariff": {"price": 0.5, "demand_per_kw": 40},
    "costs": {"storage_per_kw": 2500},
}


@pytest.mark.parametrize(
    "tables",
    [{"costs": {"storage_per_kw": 7000}}, TWO_DAYS],
    ids=["energy", "demand"],
)
def test_storage_that_pays_has_the_size_that_pays_best(tables):
    summary = cosim.plan(evening(optional(3, 9000), **tables), **QUICK).summary
    kw = summary["storage"][0]["kw"]
    before = summary["before"]["cost"]["total"]
    scan = [
        before - cosim.dispatch(evening(fixed(3, share * kw), **tables), **QUICK).summary["cost"]["total"]
        for share in (0.6, 0.9, 1.2)
    ]
    assert before - summary["cost"]["total"] >= 0.98 * max(scan) > 0


def test_rising_prices_make_a_unit_pay_as_the_npv_says():
    def planned(escalation):
        costs = {"storage_per_kw": 11000, "escalation": escalation}
        return cosim.plan(evening(optional(3, 500), feeder=WIDE, costs=costs), **QUICK).summary

    assert not planned(0.0)["storage"]
    assert planned(0.06)["finance"]["npv"] > 0


def test_a_plan_for_a_later_year_just_holds_in_that_year():
    load = {"profile": LOAD, "growth": 0.02}
    feeder = WIDE | {"v_min": 0.91}
    system = open_system(evening(optional(17), feeder=feeder, load=load, costs=DEAR), particles=8)
    with open_workers(1) as workers:
        assert not plan(system, workers).system.spec.storage
        (unit,) = plan(system, workers, hold_years=7).system.spec.storage
    grown = {"profile": [1.02**7 * value for value in load["profile"]]}
    for share, holds in [(1.01, True), (0.95, False)]:
        later = evening(fixed(17, share * unit.kw), feeder=feeder, load=grown)
        assert cosim.dispatch(later).summary["holds"] == holds


def test_an_interrupted_choice_of_units_resumes_to_the_same_plan(tmp_path):
    scenario = evening(optional(17), optional(2), feeder=NEARLY_HELD, costs=DEAR)
    started = []

    def interrupt_the_second_set(label, done, total):
        if (label, done) == ("Planning", 2):
            started.append(label)
            if len(started) == 2:
                raise KeyboardInterrupt

    options = QUICK | {"polish": False}
    with progress.heard_by(interrupt_the_second_set):
        assert not cosim.plan(scenario, out=tmp_path, **options).summary["finished"]
    resumed = cosim.plan(scenario, out=tmp_path, resume=True, **options).summary
    assert resumed["storage"] == cosim.plan(scenario, **options).summary["storage"]


@pytest.mark.parametrize("span", [[0, 0], [-1, 5], [5, 0]])
def test_a_range_with_no_size_in_it_is_refused(span):
    with pytest.raises(cosim.InputError, match="kw_range"):
        evening({"kw_range": span})
