import json
from datetime import datetime
from functools import cache

import numpy as np
import pytest

import cosim
from cosim.report.figures import draw, figure_names
from cosim.report.formats import whole
from cosim.results import files
from tests.cases import fixed
from tests.report.test_page_cases import amended, day, said, simulated, text_of
from tests.tariff.rates import TIME_OF_USE, flat_demand

RATE = TIME_OF_USE | flat_demand({"rate": 10}) | {"fixedmonthlycharge": 250, "demandreactivepowercharge": 0.5}


def shave(seen):
    """Gives 100 kW at 18:00, and takes it back in the next hours."""
    return {"battery": 100.0 if seen.hour % 24 == 18 else -min(40.0, seen.units["battery"].max_charge_kw)}


@cache
def two_months():
    evening_peak = np.where(np.arange(24) == 18, 0.9, 0.5)
    data = {
        "feeder": {"master": "ieee33"},
        "time": {"start": datetime(2025, 1, 31)},
        "load": {"profile": np.concatenate([evening_peak, 0.8 * evening_peak])},
        "tariff": {"urdb": RATE},
        "storage": [fixed(2, 200, name="battery")],
    }
    return simulated(data, shave)


@cache
def without_a_bill():
    """As earlier releases wrote it."""
    result = amended(day())
    summary = json.loads(json.dumps(result.summary))
    del summary["bill"], summary["before"]["bill"]
    summary["files"] = [name for name in summary["files"] if not name.startswith("bills")]
    files.write_summary(result.folder, summary)
    return cosim.load_result(result.folder)


def test_answer_gives_the_demand_charges_that_storage_saves():
    summary = two_months().summary
    saved = summary["before"]["bill"]["demand"] - summary["bill"]["demand"]
    assert saved == pytest.approx(12 * 10 * 100, rel=0.02)
    assert f"USD a year, {whole(saved)} USD less than without storage." in said(two_months())


def test_page_has_the_charges_and_the_months_before_and_after():
    text = text_of(two_months)
    assert "Fixed charges 3,000 3,000 0" in text
    before = two_months().table("bills_before")["peak_kw"][1]
    after = two_months().table("bills")["peak_kw"][1]
    assert f"2025-02 6.3 {whole(before)} {whole(after)}" in text
    assert "scaled to its part of a year" in text
    assert "charge for reactive power" in text


def test_figure_has_a_bar_for_each_month_before_and_after():
    peaks = [bar.get_height() for bar in draw(two_months(), "bill").axes[1].patches]
    assert peaks == [*two_months().table("bills_before")["peak_kw"], *two_months().table("bills")["peak_kw"]]


def test_stored_scenario_gives_the_same_bill():
    again = cosim.simulate(two_months().scenario, controller=shave)
    assert again.summary["bill"] == pytest.approx(two_months().summary["bill"])
    assert again.summary["currency"] == "USD"


@pytest.mark.parametrize("case", [day, without_a_bill])
def test_bill_of_energy_alone_is_left_to_the_costs(case):
    assert "Energy bought" in text_of(case)
    assert "Electricity bill" not in text_of(case)
    assert "bill" not in figure_names(case())
