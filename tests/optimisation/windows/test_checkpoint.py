"""A rolling dispatch that is broken off, and resumed."""

import shutil

import pytest

import cosim
from cosim.optimisation import rolling
from cosim.results.store import DAYS_CHECKPOINT
from tests.cases import fixed, truck
from tests.studies.test_days import QUICK, stretch

DAYS = 2
OPTIONS = QUICK | {"workers": 1}


def two_days(*units):
    return stretch("year", 170, DAYS, storage=list(units), days={"rolling_after": 1, "representative": 2})


def count_searches(patch, most=None):
    """A list that grows by one with each window searched. The one after the `most` is met by Ctrl-C."""
    searches = []
    search = rolling.RollingHorizon._search

    def counted(*arguments):
        if len(searches) == most:
            raise KeyboardInterrupt
        searches.append(search(*arguments))
        return searches[-1]

    patch.setattr(rolling.RollingHorizon, "_search", counted)
    return searches


def break_off(study, scenario, out):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt, match="--resume goes on"):
        count_searches(patch, most=1)
        study(scenario, out=out, **OPTIONS)


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("cosim.report.page.write_page", lambda result: None)


@pytest.fixture(scope="module")
def broken_off(tmp_path_factory):
    scenario = two_days(truck(2, 900, stops=[14]))
    out = tmp_path_factory.mktemp("broken_off")
    break_off(cosim.dispatch, scenario, out)
    return scenario, out / DAYS_CHECKPOINT


def test_a_resumed_dispatch_searches_only_the_days_left_and_ends_as_an_unbroken_one(
    broken_off, tmp_path, monkeypatch
):
    scenario, checkpoint = broken_off
    shutil.copy(checkpoint, tmp_path)
    unbroken = cosim.dispatch(scenario, **OPTIONS)
    searches = count_searches(monkeypatch)
    resumed = cosim.dispatch(scenario, out=tmp_path, resume=True, **OPTIONS)
    assert len(searches) == 2 * DAYS - 1  # with the truck moving, and parked
    assert resumed.schedule.equals(unbroken.schedule)
    for key in ("cost", "voltage_offset", "mobility"):
        assert resumed.summary[key] == unbroken.summary[key]
    assert resumed.summary["search"]["model_error_pu"] == unbroken.summary["search"]["model_error_pu"]
    assert not (tmp_path / DAYS_CHECKPOINT).exists()


def test_a_plan_resumes_within_its_final_dispatch(tmp_path, monkeypatch):
    scenario = two_days(fixed(14, 2000))
    break_off(cosim.plan, scenario, tmp_path)
    searches = count_searches(monkeypatch)
    resumed = cosim.plan(scenario, out=tmp_path, resume=True, **OPTIONS)
    assert (len(searches), resumed.summary["finished"]) == (DAYS - 1, True)
    assert not list(tmp_path.glob("checkpoint*"))


def test_a_checkpoint_of_other_inputs_or_with_a_changed_number_is_refused(broken_off, tmp_path):
    scenario, checkpoint = broken_off
    shutil.copy(checkpoint, tmp_path)
    with pytest.raises(cosim.InputError, match="made from another scenario"):
        cosim.dispatch(scenario, out=tmp_path, resume=True, seed=5, **OPTIONS)
    (tmp_path / DAYS_CHECKPOINT).write_text(checkpoint.read_text().replace("[[[[", "[[[[1, ", 1))
    with pytest.raises(cosim.InputError, match="is damaged"):
        cosim.dispatch(scenario, out=tmp_path, resume=True, **OPTIONS)
    with pytest.raises(cosim.InputError, match="resume needs `out`"):
        cosim.dispatch(scenario, resume=True)
