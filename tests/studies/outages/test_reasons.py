"""What an event says of load that stays dark, on the textbook feeder. Its lateral "d" feeds 2,000 kW."""

import pytest

import cosim
from tests.outage_cases import textbook

QUICK = {"particles": 2, "iterations": 1, "polish": False}


def event(folder, variant, element, more="", **tables):
    outage = [{"elements": [element], "start_hour": 0, "hours": 1}]
    scenario = textbook(folder, variant, more, outage=outage, reliability=None, time={"steps": 1}, **tables)
    result = cosim.outage(scenario, **QUICK)
    return result.table("outages")["unserved_kwh"].item(), " ".join(result.summary["notes"])


def test_a_unit_that_is_too_weak_says_so_unless_a_generator_makes_up_for_it(tmp_path):
    storage = [{"name": "u", "bus": "d", "kw": 1200, "hours": 8, "grid_forming": True}]
    unserved_kwh, notes = event(tmp_path, "fuses", "line.d", storage=storage)
    assert unserved_kwh == pytest.approx(2000, rel=1e-4)
    assert '"u" cannot always carry the load block of bus "d" alone: it would need 2,000 kW' in notes

    generator = "new generator.g bus1=d kv=33 kw=1000 pf=1"
    unserved_kwh, notes = event(tmp_path, "fuses", "line.d", generator, storage=storage)
    assert unserved_kwh == 0
    assert "cannot" not in notes


def test_a_tie_that_is_too_weak_is_named(tmp_path):
    unserved_kwh, notes = event(tmp_path, "supply", "line.m3", "edit line.tie normamps=50")
    assert unserved_kwh == pytest.approx(3000, rel=1e-4)  # 50 A carry lateral "d", and not "c" too
    assert "The ties cannot always carry all that they reach: line.tie" in notes
