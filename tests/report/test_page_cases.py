"""Results for the report's tests, and the check that each makes a sound page.

They are simulations in OpenDSS. What only a search gives is made up and added, so that no test waits for one.
"""

import json
import re
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.control import Action
from cosim.report.page import write_page
from cosim.report.words import answer
from cosim.result import Result
from cosim.results import files
from tests.cases import fixed, scene1, truck

ODD_NAMES = ["</script><b>x", "$a^{$ & co", "_hidden", "储能一号"]
TWO_LEVELS = """
new circuit.small basekv=11 bus1=head
new line.a bus1=head bus2=mid length=2 units=km
new line.b bus1=mid bus2=spur length=1 units=km
new transformer.t buses=[mid low] kvs=[11 0.4] kvas=[100 100] xhl=4
new load.shop bus1=low kv=0.4 kw=190 pf=0.9
set voltagebases=[11 0.4]
calcvoltagebases
"""
_FOLDER = tempfile.TemporaryDirectory(prefix="cosim-report-")


def simulated(data, controller=None):
    return cosim.simulate(cosim.build_scenario(data), controller=controller)


def shuttle(seen):
    """Charges at noon and discharges in the evening. Trucks drive to bus 18 at 16:00 and home at 22:00."""
    hour = seen.hour % 24

    def action(unit):
        if len(unit.stops) > 1 and hour in (16, 22):
            return Action(move_to="18" if hour == 16 else unit.home)
        wanted = -0.3 if 11 <= hour < 14 else 0.3 if 19 <= hour < 21 else 0
        return float(np.clip(wanted * unit.rated_kw, -unit.max_charge_kw, unit.max_discharge_kw))

    return {name: action(unit) for name, unit in seen.units.items()}


def amended(result, tables=None, **summary):
    """A copy with more tables, and some of the summary replaced."""
    folder = Path(tempfile.mkdtemp(dir=_FOLDER.name))
    shutil.copytree(result.folder, folder, dirs_exist_ok=True)
    for name, rows in (tables or {}).items():
        files.write_table(folder / f"{name}.csv", pd.DataFrame(rows))
    files.write_summary(folder, json.loads(json.dumps(result.summary)) | summary)
    return Result(folder)


def stretched(days=1, per_hour=1, **changes):
    """The paper's day over again, with more load on each later day."""
    data = scene1(**changes)

    def series(values, growth=0.0):
        return np.concatenate(
            [np.repeat(values, per_hour) * (1 + growth * day / days) for day in range(days)]
        )

    return data | {
        "time": {"step_minutes": 60 / per_hour},
        "load": {"profile": series(data["load"]["profile"], 0.1)},
        "tariff": {**data["tariff"], "price": series(data["tariff"]["price"])},
        "pv": [{**plant, "profile": series(plant["profile"])} for plant in data["pv"]],
    }


@cache
def day():
    units = [fixed(29, 700, name="fixed"), truck(22, 600, name="truck")]
    return simulated(scene1(storage=units), shuttle)


@cache
def one_step():
    return simulated({"format": 1, "feeder": {"master": "ieee33"}, "load": {"profile": [1.0]}})


@cache
def odd_fleet():
    """Seven units with awkward names, on two weighted days of 15-minute steps."""
    names = [*ODD_NAMES, "e", "f", "a very long name for one small battery"]
    units = [(truck if k % 2 == 0 else fixed)(5 + 4 * k, 200, name=name) for k, name in enumerate(names)]
    data = stretched(days=2, per_hour=4, storage=units, tariff=scene1()["tariff"] | {"currency": "US$ <i>"})
    return simulated(data | {"days": {"weights": [100, 265]}}, shuttle)


@cache
def weeks():
    return simulated(stretched(days=20, storage=[truck(22, 600, name="truck")]), shuttle)


@cache
def two_levels():
    """No coordinates, a band for each level, a bus that is not monitored, and an overloaded transformer."""
    master = Path(_FOLDER.name, "small.dss")
    master.write_text(TWO_LEVELS)
    feeder = {"master": str(master), "monitor": ["head", "mid", "low"]}
    feeder["level"] = [{"kv": 0.4, "v_min": 0.9, "v_max": 1.1}]
    return simulated({"format": 1, "feeder": feeder, "load": {"profile": [0.3, 1.0, 0.5]}})


@cache
def planned():
    search = {"optimizer": "exact", "evaluator": "fast", "seed": 0, "evaluations": 9, "opendss_solves": 9}
    search |= {"seconds": 1.0, "particles": 5, "iterations": 5, "polish": True, "model_error_pu": 2e-5}
    search |= {"lower_bound": 0.0125, "gap": 0.0035, "proven": False, "bound_meaning": "On the model only."}
    sizes = {"fixed_kw": 700, "fixed_kwh": 1400, "truck_bus": "22", "truck_kw": 600, "truck_kwh": 1200}
    plans = [
        {"non_dominated": k < 2, "chosen": k == 0, "voltage_offset": 0.1 * (k + 1), "fixed_bus": bus, **sizes}
        | {"cost_total": cost, "cost_weighted": cost / 4, "capital": 1.3e6}
        for k, (bus, cost) in enumerate([("29", 5.6e6), ("30", 5.5e6), ("31", 5.7e6)])
    ]
    means = {
        "draws": 50,
        "not_converged": 0,
        "mean_offset": np.nan,
        "p90_offset": 0.1,
        "mean_cost_total": 5e6,
    }
    risk = [
        {"strategy": name, "days_out_of_band": 50 * chance, "chance": chance, **means}
        | {"chance_low": low, "chance_high": high}
        for name, chance, low, high in [("idle", 1.0, 0.929, 1.0), ("day-ahead schedule", 0.4, 0.264, 0.548)]
    ]
    tables = {
        "tradeoff": plans,
        "runners_up": [{"unit": "fixed", "rank": 1, "bus": "29", **plans[0]}],
        "baselines": [{"strategy": "voltage droop"}, {"strategy": "optimised", "voltage_offset": 0.1}],
        "days": [{"day": 3, "stands_for_days": 365, "reason": "typical", "v_min_pu": 0.9, "v_max_pu": 1.1}],
        "risk": risk,
    }
    estimate = {"voltage_offset": 0.25, "cost_total": 5.4e6}
    return amended(day(), tables, study="plan", search=search, estimate=estimate, at_upper_limit=["truck"])


@cache
def hosted():
    columns = ["site", "storage", "scale", "kw", "limit", "binding_place", "hour"]
    rows = [
        ("all PV", "none", 0.9, 5220.0, "voltage", "9", 13.0),
        ("all PV", "fixed and mobile", 1.0, 5800.0, "export", "1", 12.0),
        ("18", "none", 0.6, 1791.0, "overload", "line.17-18", 12.0),
        ("18", "fixed and mobile", 1e4, 2.9e7, "none found", None, None),
    ]
    table = [dict(zip(columns, row, strict=True)) for row in rows]
    return amended(day(), {"hosting": table}, study="hosting", hosting=table[:2], hosting_scale=1.0)


@cache
def paper():
    folder, names = Path(tempfile.mkdtemp(dir=_FOLDER.name)), [f"scene{k}" for k in range(1, 5)]
    scenes = [one_step(), one_step(), amended(day(), at_upper_limit=["truck"]), one_step()]
    for name, scene in zip(names, scenes, strict=True):
        shutil.copytree(scene.folder, folder / name)
    row = {"scene": "scene3", "fixed_bus": "29", "fixed_kw": 700, "truck_bus": None, "truck_kw": None}
    row |= {"cost": 5e6, "voltage_offset": 0.0064, "pv_absorption": 0.7}
    runs = [{"optimizer": method, "seed": seed} for method in ("pso", "gsa", "psogsa") for seed in range(3)]
    tables = {
        "comparison": [
            row | {"source": "ours", "v_min_pu": 0.94, "v_max_pu": 1.06},
            row | {"source": "paper"},
        ],
        "claims": [
            {"claim": claim, "held": held, "evidence": "Seen."}
            for claim, held in [("A.", False), ("B.", True)]
        ],
        "hosting": [{"scene": "scene1", "kw_each": 2610.0, **hosted().summary["hosting"][0]}],
        "convergence": [
            run | {"iteration": k, "model_merit": (1 + run["seed"]) / k} for run in runs for k in (1, 2)
        ],
        "convergence_final": [run | {"voltage_offset": run["seed"] or np.nan} for run in runs],
        "ev": [{"hour": k, "vehicles_starting": k, "fleet_kw": 2 * k, "station_kw": k} for k in range(24)],
    }
    for name, rows in tables.items():
        files.write_table(folder / f"{name}.csv", pd.DataFrame(rows))
    summary = {
        "study": "paper",
        "scenes": names,
        "assumptions": ["A made-up day."],
        "versions": {"cosim": "0"},
    }
    files.write_summary(folder, summary | {"search": planned().summary["search"]})
    return Result(folder)


@cache
def page_of(case):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        write_page(case())
    return case().folder / "report.html"


def text_of(case):
    """What a reader sees, outside the figures."""
    html = re.sub(r"<(script|style|svg)\b.*?</\1>", "", page_of(case).read_text(encoding="utf-8"), flags=re.S)
    return " ".join(re.sub(r"<[^>]+>", " ", html).split())


def said(result):
    return " ".join(answer(result))


def tree(parents, located=0):
    """A network whose bus k + 1 hangs from `parents[k]`, with coordinates for the first `located` buses."""
    buses = [
        {"name": str(k), "xy": [k, k * k] if k < located else None, "band": [0.95, 1.05]}
        for k in range(len(parents) + 1)
    ]
    branches = [
        {"name": f"line.{k}", "from": str(parent), "to": str(k), "closed": True}
        for k, parent in enumerate(parents, 1)
    ]
    return {"source": "0", "buses": buses, "branches": branches}


@pytest.mark.parametrize("case", [one_step, odd_fleet, weeks, two_levels, planned, hosted, paper])
def test_page_is_written_without_a_warning_or_a_missing_value(case):
    assert not re.findall(r"\b(?:nan|None|inf|Undefined)\b", text_of(case))
    assert page_of(case).stat().st_size < 1_000_000
