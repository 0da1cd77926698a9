from datetime import datetime

import pytest

from cosim import build_scenario, simulate
from cosim.tariff.urdb import read_urdb
from tests.tariff.rates import TEN_CENTS, TIME_OF_USE, afternoon_demand, billing, energy, flat_demand

DEMAND = flat_demand({"rate": 5})


def notes(fields, **keys):
    return " ".join(billing(**{"steps": 24} | keys, urdb=TEN_CENTS | fields).notes)


def test_rate_that_is_billed_in_full_has_no_notes():
    harmless = {"label": "0123", "eiaid": 5, "demandratchetpercentage": [0] * 12, "demandwindow": 60}
    assert notes(DEMAND | harmless | {"coincidentratestructure": [[{"rate": 0}]]}, steps=8760) == ""


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"demandreactivepowercharge": 0.5}, "charge for reactive power (demandreactivepowercharge: 0.5)"),
        ({"coincidentratestructure": [[{"rate": 4}]]}, "coincident demand charge"),
        ({"demandratchetpercentage": [0.8] * 12}, "ratchet by month"),
        ({"fueladjustmentsmonthly": [0.02] * 12}, "fuel adjustments"),
        ({"energyattrs": [{"Credit": "$-0.001/kWh"}]}, "$-0.001/kWh"),
        ({"stormRider": 12.5}, '"stormrider", which is unknown (12.5)'),
        ({"description": "Minimum bill: $900."}, "Minimum bill: $900"),
        ({"usenetmetering": True}, "an export earns nothing"),
        ({"dgrules": "Buy All Sell All"}, "Buy All Sell All"),
        (DEMAND | {"demandwindow": 30}, "window is 30 minutes. The bill takes peaks over steps of 60"),
        (DEMAND | {"flatdemandunit": "kVA"}, "power factor of 1"),
        (DEMAND | {"flatdemandunit": "hp daily"}, "0.7457 kW for each hp"),
        (DEMAND | {"lookbackpercent": 0.5}, "names no months"),
        (afternoon_demand({"rate": 5}) | {"lookbackpercent": 0.5}, "not applied to its time-of-use"),
        (energy([{"rate": 0.1, "max": 900}]), "go on beyond that"),
        (energy([{"rate": None, "max": 9}, {"rate": 0.1}]), "has no rate"),
        (energy([{"max": 200, "unit": "kWh/kW"}, {"rate": 2, "max": 9}, {"rate": 1}]), "taken as a block"),
        (energy([{"rate": 0.1, "max": 9, "sell": 0.1}, {"rate": 0.2}]), "sell price differs by tier"),
        (energy([{"rate": 11.5}]), "11.5 USD for a kWh"),
        (TIME_OF_USE, "no daylight saving, and holidays are billed as ordinary days"),
        ({"fixedchargefirstmeter": 9}, "taken to be for a month"),
        ({"enddate": 1451520000}, "ended on 2015-12-31"),
        ({"peakkwcapacitymax": 200}, "up to 200 kW"),
        ({"servicetype": "Delivery"}, "delivery only"),
        (
            {"flatdemandstructure": [[{"rate": 1}], [{"rate": 2}]], "flatdemandmonths": [0, 1] * 6},
            "January alone",
        ),
    ],
)
def test_what_is_left_out_or_assumed_is_named(fields, said):
    assert said in notes(fields)


def test_weekend_study_says_that_it_misses_a_demand_period():
    rate = afternoon_demand({"rate": 5})
    assert "misses some of the demand periods" in notes(rate, start=datetime(2018, 1, 6))
    assert "misses" not in notes(rate)


def test_rate_under_another_currency_is_not_converted():
    assert "taken to be in CNY" in notes({}, currency="CNY")


@pytest.mark.parametrize(
    ("file", "said"),
    [("sce-gs2-tou-b", "demandattrs"), ("entergy", "net metering"), ("south-central-lp1", "$1000.00")],
)
def test_public_rate_has_its_other_terms_named_and_no_unknown_field(public_data, file, said):
    text = " ".join(billing(24, urdb=read_urdb(public_data / "tariffs" / f"{file}.json")).notes)
    assert said in text
    assert "unknown" not in text


def test_demand_charge_on_long_steps_says_that_peaks_are_smoothed():
    assert "means over 6 hours" in billing(1460, time={"step_minutes": 360}, demand_per_kw=9).notes[0]
    assert billing(demand_per_kw=9).notes == ()


def test_default_costs_are_named_where_the_money_is_not_theirs():
    def said(tariff, **costs):
        data = {
            "feeder": {"master": "ieee33"},
            "time": {"start": datetime(2025, 1, 1), "steps": 1},
            "tariff": tariff,
            "storage": [{"bus": "5", "kw": 100}],
            "costs": costs,
        }
        return [note for note in simulate(build_scenario(data)).summary["notes"] if "[costs]" in note]

    (note,) = said({"urdb": TEN_CENTS})
    assert "count as USD: storage_per_kw = 1000. Set" in note
    assert said({"urdb": TEN_CENTS}, storage_per_kw=300) == said({"price": 0.5}) == []
