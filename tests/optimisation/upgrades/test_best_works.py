"""The search among upgrades, against enumerations in stock OpenDSS on a small feeder of its own."""

from itertools import combinations

import numpy as np
import pytest

import cosim
from cosim.optimisation.upgrades import runs, scoring, search
from cosim.optimisation.upgrades.periods import planning_periods
from cosim.optimisation.upgrades.search import best_works
from cosim.optimisation.upgrades.trial import WorksTrial, ranked
from cosim.shipped import built_in_feeders
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.simulation.upgrading import upgraded, works_on_offer
from cosim.simulation.verdict import holds
from cosim.studies.runner import run_study
from cosim.studies.simulate import simulate
from cosim.upgrades.work import Work
from cosim.workers import open_workers
from tests.stock import stock

LOAD = [0.5, 0.8, 1.0, 0.7]
PRICE = 0.1
RECOVERY = 0.08 / (1 - 1.08**-20) + 0.02  # a year, of a price: the default interest, life and upkeep
KM = [1.0, 2.5, 0.6, 1.8, 1.2, 3.0, 0.8]
CAPACITOR = {"kind": "capacitor", "kvar": [300, 900, 1800], "price": 10_000, "price_per_kvar": 15}
CONDUCTOR = {
    "kind": "reconductor",
    "r_ohm_per_km": 0.1,
    "amps": 500,
    "price": 20_000,
    "price_per_km": 100_000,
}
REGULATOR = {"kind": "regulator", "price": 165_000}


@pytest.fixture
def chain(tmp_path):
    """Seven lines in a row, with a load behind each."""
    lines = ["new circuit.chain basekv=12.47 bus1=b0 pu=1 r1=0 x1=0.001 r0=0 x0=0.001"]
    for k, km in enumerate(KM, 1):
        ohms = f"r1={0.3 + 0.1 * (k % 3)} x1=0.4 r0=0.9 x0=1.2 c1=0 c0=0"
        lines.append(f"new line.l{k} bus1=b{k - 1} bus2=b{k} {ohms} length={km} units=km normamps=130")
        lines.append(f"new load.d{k} bus1=b{k} kv=12.47 kw=500 kvar=250 vminpu=0.6")
    lines += ["set voltagebases=[12.47]", "calcvoltagebases", "set tolerance=1e-8"]
    path = tmp_path / "chain.dss"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def system_of(master, *offers, v_min=0.95, **tables):
    data = {
        "feeder": {"master": str(master), "v_min": v_min},
        "time": {"steps": len(LOAD)},
        "load": {"profile": LOAD},
        "tariff": {"price": PRICE},
        "upgrade": list(offers),
    }
    return open_system(cosim.build_scenario(data | tables))


def searched(system, workers=1, **more):
    with open_workers(workers) as pool:
        return best_works(system, system.spec.upgrade, pool, **more)


def in_stock(master, commands, price, v_min, factor=1.0):
    """The offset, and the yearly cost with all the energy."""
    dss = stock(master)
    dss.Text.Commands("\n".join(commands))
    offset = import_kw = 0.0
    for load in LOAD:
        dss.Text.Commands(f"set loadmult={factor * load}\nsolve")
        pu = np.array(dss.Circuit.AllBusMagPu())
        offset += np.sum(((np.clip(pu, v_min, 1.05) - pu) / (1.05 - v_min)) ** 2) / 3
        import_kw -= dss.Circuit.TotalPower()[0] / len(LOAD)
    return offset, RECOVERY * price + 8760 * PRICE * import_kw


@pytest.mark.parametrize("v_min", [0.9, 0.95])
def test_one_capacitor_on_the_33_bus_feeder_is_the_best_of_the_list(v_min):
    master = built_in_feeders()["ieee33"]
    found = {
        (str(bus), kvar): in_stock(
            master, [f"new capacitor.c bus1={bus} kv=12.66 kvar={kvar}"], 10_000 + 15 * kvar, v_min
        )
        for bus in range(2, 34)
        for kvar in CAPACITOR["kvar"]
    }
    expected = min(found, key=found.get)
    best = searched(system_of("ieee33", CAPACITOR, v_min=v_min))[0]
    assert [(work.chosen["bus"], work.chosen["kvar"]) for work in best.works] == [expected]
    assert best.offset == pytest.approx(found[expected][0], rel=1e-3)
    assert best.yearly_cost == pytest.approx(found[expected][1] - in_stock(master, [], 0, v_min)[1], abs=20)


@pytest.mark.parametrize("v_min", [0.935, 0.95])
def test_the_local_search_finds_the_cheapest_lines_that_hold(chain, monkeypatch, v_min):
    monkeypatch.setattr(search, "MOST_LISTED", 1)
    system = system_of(chain, CONDUCTOR, v_min=v_min)
    works = works_on_offer(system, system.spec.upgrade[0])
    found = {
        choice: in_stock(chain, [w.commands[0] for w in choice], sum(w.price for w in choice), v_min)
        for count in range(len(works) + 1)
        for choice in combinations(works, count)
    }
    expected = min(found, key=found.get)
    assert expected
    assert found[expected][0] == 0
    best, *front = searched(system)
    assert best.works == expected
    assert all(trial.offset > 0 and trial.yearly_cost < best.yearly_cost for trial in front)


def test_every_overloaded_line_is_replaced_at_once_and_no_other(chain, monkeypatch):
    monkeypatch.setattr(search, "MOST_LISTED", 1)
    dss = stock(chain)
    dss.Text.Command("solve")
    overloaded = {line.Name() for line in dss.Lines if max(dss.CktElement.CurrentsMagAng()[::2]) > 130}
    dear = CONDUCTOR | {"price_per_km": 1e6, "r_ohm_per_km": 0.29}
    best = searched(system_of(chain, dear, v_min=0.8, limits={"overloads": True}))[0]
    assert len(overloaded) > 2
    assert best.holds
    assert {work.chosen["line"] for work in best.works} == overloaded


def test_nothing_is_built_on_a_feeder_that_holds_but_the_best_work_comes_second(chain):
    nothing, second = searched(system_of(chain, CAPACITOR | {"price": 1e7}, v_min=0.8))
    assert nothing == WorksTrial((), 0.0, 0.0)
    assert second.holds
    assert second.yearly_cost > 0


def test_a_choice_must_hold_in_the_later_year_too(chain):
    dear = CONDUCTOR | {"lines": ["l1", "l2", "l4", "l5"], "price": 1e6}
    system = system_of(chain, dear, v_min=0.9, load={"profile": LOAD, "growth": 0.03})
    assert searched(system)[0].works == ()
    best = searched(system, hold_years=10)[0]
    commands = [work.commands[0] for work in best.works]
    assert in_stock(chain, [], 0, 0.9, 1.03**10)[0] > 0
    assert in_stock(chain, commands, 0, 0.9, 1.03**10)[0] == best.offset == 0


def test_the_yearly_cost_is_minus_the_results_npv_in_level_payments(chain, tmp_path):
    tables = {"costs": {"escalation": 0.02}, "tariff": {"price": PRICE, "demand_per_kw": 12}}
    system = system_of(chain, CAPACITOR | {"life_years": 12}, **tables)
    best = searched(system)[0]
    (tmp_path / "out").mkdir()
    with open_workers(1) as workers:
        run_study("simulate", simulate, upgraded(system, best.works), workers, tmp_path / "out")
    summary = cosim.load_result(tmp_path / "out").summary
    assert best.offset == pytest.approx(summary["voltage_offset"], rel=1e-9)
    assert best.yearly_cost == pytest.approx(-summary["finance"]["npv"] * (RECOVERY - 0.02), rel=1e-6)


def test_a_joint_search_is_no_worse_than_its_starts_and_needs_no_given_number_of_workers(chain, monkeypatch):
    monkeypatch.setattr(search, "MOST_LISTED", 50)
    system = system_of(chain, CAPACITOR, REGULATOR, CONDUCTOR | {"lines": ["l1", "l2", "l4"]}, v_min=0.96)
    with open_workers(1) as workers:
        alone = [best_works(system, [offer], workers)[0] for offer in system.spec.upgrade]
    starts = [trial.works for trial in alone]
    joint = searched(system, starts=starts)
    assert joint[0].holds
    assert joint[0][1:] <= min(trial[1:] for trial in alone)

    class Backwards:
        def map(self, task, items, label, fewest):
            return [task(item) for item in items[::-1]][::-1]

    monkeypatch.setattr(scoring, "WORTH_SPREADING", 0)
    assert best_works(system, system.spec.upgrade, Backwards(), starts=starts) == joint


def test_a_long_study_adds_the_days_on_which_the_best_choice_fails(chain):
    """The second day has the lowest voltage, but only the fifth, with its PV far out, overloads the last line."""
    load = np.full((10, 24), 0.4)
    load[1, 18] = 0.6
    sun = np.zeros((10, 24, 2))
    sun[4, 12, 0] = 1
    sun[7, 12, 1] = 1
    tables = {
        "time": {"steps": 240},
        "load": {"profile": load.ravel()},
        "pv": [
            {"bus": "b7", "kw": 3200, "profile": sun[..., 0].ravel()},
            {"bus": "b1", "kw": 5000, "profile": sun[..., 1].ravel()},
        ],
        "days": {"rolling_after": 2, "representative": 2},
        "limits": {"overloads": True},
        "feeder": {"master": str(chain), "v_min": 0.8, "v_max": 1.2},
    }
    system = system_of(chain, CONDUCTOR | {"lines": ["l1", "l4", "l6", "l7"], "price": 1e6}, **tables)
    picked = [day.steps.start // 24 for day in planning_periods(system, 0).days]
    assert 7 not in picked
    best = searched(system)[0]
    assert [work.chosen["line"] for work in best.works] == ["l1", "l7"]
    assert holds(system.spec, replay(upgraded(system, best.works), idle))


@pytest.mark.parametrize("master", ["ieee13"], indirect=True)
def test_a_work_that_is_taken_back_leaves_the_feeder_as_it_was(master):
    system = system_of(master, CAPACITOR | {"switched": True}, REGULATOR, {"kind": "settings"}, CONDUCTOR)
    works = [work for offer in system.spec.upgrade for work in works_on_offer(system, offer)[:3]]
    (period,) = planning_periods(system, 0).members
    probes = runs.probes_of(period, (), [0, 2])
    extras = [extra for work in works for extra in (work, None)]
    found = runs.screened(runs.Screening(period, probes, (), extras))
    nothing = runs.run_through([period], ()).readings[[0, 2]]
    for readings in found[1::2]:
        assert readings[:, runs.BELOW_BAND] == pytest.approx(nothing[:, runs.BELOW_BAND], abs=2e-4)
        assert readings[:, runs.IMPORT_KW] == pytest.approx(nothing[:, runs.IMPORT_KW], rel=5e-4)


def test_a_choice_that_does_not_converge_is_never_scored(chain, monkeypatch):
    system = system_of(chain, CAPACITOR)
    best = searched(system)[0]
    run_through = runs.run_through

    def failing(periods, works):
        if works == best.works:
            raise cosim.SolveError("no solution")
        return run_through(periods, works)

    monkeypatch.setattr(runs, "run_through", failing)
    assert best.works not in [trial.works for trial in searched(system)]


def test_a_great_deal_is_not_bought_for_a_hair_of_offset_unless_it_then_holds():
    def trial(price, offset):
        work = Work("line", "reconductor", str(price), {}, "", (), price, 20, 0)
        return WorksTrial((work,), offset, price / 10)

    nothing = WorksTrial((), 2.0, 0.0)
    cheap = trial(1e4, 1.0)
    assert ranked([nothing, cheap, trial(1e6, 0.995)]) == [cheap, nothing]
    assert ranked([nothing, cheap, trial(1e6, 0.9)])[0].offset == 0.9
    assert ranked([nothing, trial(1e4, 1e-9), trial(1e6, 0.0)])[0].holds
    assert ranked([nothing, cheap, trial(1e6, 0.995)], most_offset=0.995)[0].offset == 0.995
