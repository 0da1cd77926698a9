import json
import tomllib
from datetime import datetime

import pytest
import tomli_w
from pydantic import ValidationError

import cosim
from cosim.errors import InputError
from cosim.tariff.section import Tariff
from cosim.tariff.urdb import MAX_RATE_BYTES, read_urdb
from tests.tariff.rates import (
    AFTERNOONS,
    ALL_DAY,
    TEN_CENTS,
    TIME_OF_USE,
    afternoon_demand,
    energy,
    flat_demand,
)

RATE = {
    "name": "General service",
    "enddate": 1451520000,
    **TIME_OF_USE,
    **afternoon_demand({"rate": 7}),
    **flat_demand({"rate": 3, "max": 100}, {"rate": 2}),
    "flatdemandunit": "kVA",
    "fixedchargefirstmeter": 2,
    "fixedchargeunits": "$/day",
    "demandreactivepowercharge": 0.5,
}
IN_BULK = {
    "_id": {"$oid": "0123"},
    "rateName": "General service",
    "endDate": {"$date": 1451520000000},
    "energyRateStrux": [{"energyRateTiers": tiers} for tiers in RATE["energyratestructure"]],
    "energyWeekdaySched": AFTERNOONS,
    "energyWeekendSched": ALL_DAY,
    "demandRateStrux": [{"demandRateTiers": tiers} for tiers in RATE["demandratestructure"]],
    "demandWeekdaySched": AFTERNOONS,
    "demandWeekendSched": ALL_DAY,
    "flatDemandStrux": [{"flatDemandTiers": [{"rate": "3", "max": 100}, {"rate": 2, "max": None}]}],
    "flatDemandMonths": [0] * 12,
    "flatDemandUnits": "kVA",
    "fixedChargeFirstMeter": 2,
    "fixedChargeUnits": "$/day",
    "demandReactPwrCharge": 0.5,
    "minCharge": None,
}


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        path = tmp_path / "rate.json"
        path.write_text(content if isinstance(content, str) else json.dumps(content), encoding=encoding)
        return read_urdb(path)

    return read


@pytest.mark.parametrize(
    "form",
    [
        {"items": [RATE]},
        [RATE],
        RATE | {"enddate": 1451520000000},
        IN_BULK,
        IN_BULK | {"endDate": {"$date": "2015-12-31T00:00:00Z"}},
        IN_BULK | {"endDate": {"$date": {"$numberLong": "1451520000000"}}},
    ],
)
def test_every_form_of_a_rate_reads_alike(read, form):
    assert read(form) == read(RATE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_rate_saved_by_windows_reads_alike(read, encoding):
    assert read(RATE, encoding) == read(RATE)


def test_rate_survives_toml(read):
    tariff = Tariff(
        urdb=read(RATE | {"riders": [{"storm": 0.01, "until": None}], "description": "\ud83d\x00"})
    )
    written = tomli_w.dumps(tariff.model_dump(exclude_none=True)).encode()
    assert Tariff(**tomllib.loads(written.decode())) == tariff


def test_rate_is_in_dollars_unless_the_scenario_says_otherwise():
    assert Tariff(urdb=RATE).currency == "USD"
    assert Tariff(urdb=RATE, currency="CAD").currency == "CAD"
    assert Tariff().currency == "CNY"


@pytest.mark.parametrize("other", [{"price": 0.1}, {"price": [0, 0.1]}, {"demand_per_kw": 5}])
def test_rate_beside_another_price_is_refused(other):
    with pytest.raises(ValidationError, match=f"urdb takes the place of {next(iter(other))}"):
        Tariff(urdb=RATE, **other)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("label,name\n1,a", "line 1: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"mincharge": 1, "mincharge": 2}', "mincharge is given twice"),
        (TEN_CENTS | {"mincharge": 1, "minCharge": 2}, "mincharge is given twice"),
        ({"items": []}, "no rate in it"),
        ({"items": [RATE, TEN_CENTS]}, '2 rates in it, starting with "General service" and "unnamed"'),
        ({"error": {"code": "API_KEY_MISSING"}}, "error from OpenEI.*API_KEY_MISSING"),
        ({"name": "Listed only", "fixedmonthlycharge": 9}, "prices no import.*detail=full"),
        (energy([{"rate": "0,1"}]), r"energyratestructure\[0\]\[0\].rate must be a valid number, not '0,1'"),
        (energy([{"rate": float("nan")}]), "rate must be a finite number"),
        (energy([{"price": 0.1}]), "price is unknown. A tier has rate, adj"),
        (energy([0.1]), "must be a tier"),
        (energy([{"rate": 90, "unit": "MWh"}]), 'unknown unit "MWh"'),
        (energy([{"rate": 0.1}, {"rate": 0.2}]), "a tier with no max, and another after it"),
        (
            energy([{"rate": 1, "max": 500}, {"rate": 2, "max": 300}, {"rate": 3}]),
            "max of 300 after one of 500",
        ),
        (energy([{"rate": 0.1}], []), "uses period 1, for which energyratestructure has no tiers"),
        (TEN_CENTS | {"energyweekdayschedule": AFTERNOONS}, "uses period 1.*count from 0"),
        (
            TEN_CENTS | {"energyweekdayschedule": ALL_DAY[1:]},
            "must have 12 entries, one for each month, not 11",
        ),
        (TEN_CENTS | {"energyweekdayschedule": [[0] * 48] * 12}, "must have 24 entries"),
        (TIME_OF_USE | {"energyweekendschedule": None}, "no energyweekendschedule says when"),
        (TEN_CENTS | {"lookbackpercent": 80}, "lookbackpercent must be less than or equal to 1"),
        (TEN_CENTS | {"mincharge": 5, "minchargeunits": "$/kW"}, "minchargeunits has the unknown unit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_fault_in_a_rate_is_named(read, content, message):
    with pytest.raises(InputError, match=f"rate.json.*{message}"):
        read(content)


def test_whole_database_is_refused(read):
    with pytest.raises(InputError, match="Save the one rate that you need"):
        read(" " * (MAX_RATE_BYTES + 1))


def test_scenario_reads_a_rate_by_its_path_and_keeps_it(read, tmp_path):
    rate = read(RATE)
    data = {
        "feeder": {"master": "ieee33"},
        "time": {"start": datetime(2025, 1, 1)},
        "tariff": {"urdb": "rate.json"},
    }
    written = cosim.build_scenario(data, tmp_path).to_dict()
    assert (written["tariff"]["urdb"], written["tariff"]["currency"]) == (rate, "USD")
    assert cosim.build_scenario(written).to_dict() == written
