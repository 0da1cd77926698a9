"""Restorations on a short feeder, each solved again as a whole, and some set against enumeration."""

from functools import cache

import numpy as np
import pytest

import cosim
from cosim.opendss.islands.configuration import Configuration, Former
from cosim.optimisation.outages.restorer import NO_FOLLOWING, restoring
from cosim.simulation.outages.failures import contingency_of
from cosim.simulation.outages.starts import UnitStart
from cosim.simulation.system import open_system

TICK = 0.5
START = 2
LOADS_KW = {"b": 100, "c": 60, "d": 150}
PROFILE = [1.0, 1.0, 1.0, 0.7, 0.9, 0.6] + [1.0] * 18
ROADS = {"speed_kmh": 30, "hookup_minutes": 10}
WEAK_TIE = "new line.tie bus1=a bus2=d linecode=c length=1 units=km normamps=11\nopen line.tie 1"


def system_of(folder, *units, more="", ohms=0.3, hours=3, warning_hours=0, **tables):
    """The buses s, a, b, c and d in a row, with switches between the last three. The line to b is out."""
    lines = [
        "new circuit.row basekv=12.47 bus1=s mvasc3=1e5 mvasc1=1e5",
        "new linecode.c r1=0.3 x1=0.3 r0=0.6 x0=0.9 c1=0 c0=0 units=km normamps=400",
        f"new line.a bus1=s bus2=a r1={ohms} x1=0.3 r0={ohms} x0=0.3 c1=0 c0=0 length=1 normamps=400",
        *(
            f"new line.{end} bus1={start} bus2={end} linecode=c length=6 units=km"
            for start, end in ("ab", "bc", "cd")
        ),
        *(f"new load.{bus} bus1={bus} kv=12.47 kw={kw} pf=1 vminpu=0.8" for bus, kw in LOADS_KW.items()),
        more,
        "set voltagebases=[12.47]",
        "calcvoltagebases",
    ]
    master = folder / "row.dss"
    master.write_text("\n".join(lines))
    outage = {"elements": ["line.b"], "start_hour": START, "hours": hours, "warning_hours": warning_hours}
    data = {
        "feeder": {"master": master},
        "load": {"profile": PROFILE},
        "reliability": {"switches": ["line.c", "line.d"], "switching_minutes": 0},
        "roads": ROADS,
        "storage": list(units),
        "outage": [outage],
    }
    return open_system(cosim.build_scenario(data | tables))


def former(bus, kw, hours=2, **more):
    return {"bus": bus, "kw": kw, "hours": hours, "grid_forming": True, **more}


def truck(kw, hours=2, **more):
    return former("a", kw, hours, **{"mobile": True, "stops": ["a", "b", "d"], "kwh_per_km": 0.5} | more)


def restored(system, tick_hours=TICK):
    """Its event's restoration, checked against a solve of each whole period and the units' limits."""
    starts = {
        unit.name: UnitStart(unit.bus, unit.soc_start * unit.capacity_kwh) for unit in system.spec.storage
    }
    with restoring(system) as restorer:
        restoration = restorer.restore(
            contingency_of(system, system.spec.outage[0]), START, starts, tick_hours
        )
        kwh = {name: start.kwh for name, start in starts.items()}
        unserved_kwh = 0.0
        for period in restoration.periods:
            flow = restorer.flows.measure(period.step, period.configuration).flow
            assert [part.objection for part in flow.parts if part.objection] == []
            unserved_kwh += restorer.flows.normal(period.step).load_kw[~flow.is_served].sum() * period.hours
            for unit in system.spec.storage:
                kwh[unit.name] = _checked_charge(unit, kwh[unit.name], period, flow, restoration.drives)
    assert restoration.unserved_kwh.sum() == pytest.approx(unserved_kwh)
    return restoration


def _checked_charge(unit, kwh, period, flow, drives):
    formed = [part for part in flow.parts if part.former == unit.name]
    following = [each for each in period.configuration.injections if each.unit == unit.name]
    kw = sum(each.kw for each in (*formed, *following))
    assert abs(kw) <= unit.kw * 1.0001
    assert all(part.kva_needed <= unit.kw * unit.kva_per_kw * 1.0001 for part in formed)
    km = sum(each.move.km for each in drives if (each.unit, each.hour) == (unit.name, period.hour))
    kwh *= (1 - unit.self_discharge) ** period.hours
    kwh -= period.hours * (kw / 0.95 if kw > 0 else kw * 0.95) + km * unit.kwh_per_km
    assert period.stored_kwh[unit.name] == pytest.approx(kwh, abs=0.05)
    assert unit.soc_min * unit.kwh - 1e-6 <= period.stored_kwh[unit.name] <= unit.soc_max * unit.kwh + 1e-6
    return kwh


def served_kwh(restoration):
    return float((restoration.demand_kwh - restoration.unserved_kwh).sum())


def most_by_enumeration(system, flows):
    """Every course of the one truck, with every setting of the two switches solved in OpenDSS."""
    (unit,) = system.spec.storage
    settings = [(), ("line.c",), ("line.d",), ("line.c", "line.d")]

    @cache
    def best(hour, bus, kwh):
        if kwh < unit.soc_min * unit.kwh:
            return -np.inf
        if hour >= START + system.spec.outage[0].hours:
            return 0.0
        charged = min(kwh + unit.kw * TICK * 0.95, unit.soc_max * unit.kwh)
        values = [best(hour + TICK, bus, charged if bus == "a" else kwh)]
        for opened in settings if bus != "a" else ():
            configuration = Configuration(frozenset({"line.b", *opened}), formers=(Former(unit.name, bus),))
            flow = flows.solve(int(hour), configuration)
            island = flow.parts[-1]
            if not island.objection and island.kva_needed <= unit.kw:
                served = flows.normal(int(hour)).load_kw[flow.is_served].sum() * TICK
                values.append(served + best(hour + TICK, bus, kwh - island.kw * TICK / 0.95))
        for other in set(unit.stops) - {bus}:
            move = system.roads.move(bus, other, hour, TICK)
            values.append(best(hour + move.steps * TICK, other, kwh - move.km * unit.kwh_per_km))
        return max(values)

    return best(START, unit.bus, unit.soc_start * unit.kwh)


@pytest.mark.parametrize(("kw", "hours"), [(120, 2), (220, 0.6), (330, 2)])
def test_a_truck_serves_as_much_as_the_best_course_found_by_enumeration(tmp_path, kw, hours):
    system = system_of(tmp_path, truck(kw, hours))
    restoration = restored(system)
    with restoring(system) as restorer:
        assert served_kwh(restoration) == pytest.approx(most_by_enumeration(system, restorer.flows))
    assert served_kwh(restoration) > 0
    assert restoration.gap == 0
    assert bool(restoration.notes) == (kw == 120)  # too weak for the 150 kW at "d"


def test_more_storage_or_more_warning_never_serves_less(tmp_path):
    def served(*units, **more):
        return served_kwh(restored(system_of(tmp_path, *units, **more)))

    small = served(truck(160, 1))
    assert 0 < small < served(truck(160, 3))
    assert small < served(truck(160, 1), warning_hours=0.5) <= served(truck(160, 1), warning_hours=2)
    assert small < served(truck(160, 1), former("c", 80))


def test_a_warned_truck_is_in_place_when_the_outage_starts(tmp_path):
    restoration = restored(system_of(tmp_path, truck(400, 5), warning_hours=2))
    assert restoration.periods[0].hour == START - 2
    assert not restoration.unserved_kwh.any()
    assert not restoration.is_interrupted.any()
    assert len(restoration.drives) == 1


def test_a_truck_shuttles_energy_from_the_live_part(tmp_path):
    restoration = restored(system_of(tmp_path, truck(200, 0.5, stops=["a", "b"]), hours=5))
    assert served_kwh(restoration) > 0.7 * 100
    assert [drive.move.via[-1] for drive in restoration.drives][:3] == ["b", "a", "b"]


def test_charging_is_lowered_where_full_power_would_sag_the_feeder(tmp_path):
    unit = truck(1500, 1, soc_start=0.2, stops=["a", "b"])
    restoration = restored(system_of(tmp_path, unit, ohms=15))
    taken_kw = [-each.kw for period in restoration.periods for each in period.configuration.injections]
    assert 400 < max(taken_kw) < 900
    assert served_kwh(restoration) > 0


def test_a_follower_lets_a_former_carry_more_than_its_rating(tmp_path):
    follower = {"bus": "d", "kw": 200, "hours": 10}
    assert served_kwh(restored(system_of(tmp_path, follower))) == 0
    assert not restored(system_of(tmp_path, former("b", 150, 10), follower)).unserved_kwh.any()


def test_a_reactive_follower_takes_over_what_the_former_has_no_kva_for(tmp_path):
    more = "new capacitor.c bus1=b kv=12.47 kvar=300"
    units = [former("b", 200, 20), {"bus": "b", "kw": 400, "hours": 20}]
    assert served_kwh(restored(system_of(tmp_path, *units, more=more))) == 0
    units[1]["reactive"] = True
    assert not restored(system_of(tmp_path, *units, more=more)).unserved_kwh.any()


def test_the_sun_carries_an_island_and_is_curtailed_once_the_unit_is_full(tmp_path):
    plant = {"bus": "c", "kw": 900, "profile": [1.0] * 24}
    restoration = restored(system_of(tmp_path, former("b", 100, 1), pv=[plant]))
    assert not restoration.unserved_kwh.any()
    assert restoration.periods[-1].stored_kwh["storage1"] == pytest.approx(90, abs=0.1)
    assert 0.2 < restoration.periods[-1].configuration.formers[0].pv_share < 0.4


def test_with_unequal_periods_an_island_lasts_until_the_charge_is_spent(tmp_path):
    restoration = restored(system_of(tmp_path, former("b", 110, 1)), tick_hours=None)
    assert served_kwh(restoration) == pytest.approx(0.3 * 110 * 0.95, rel=1e-3)


def test_a_weak_tie_takes_what_it_can_and_more_with_a_follower_behind_it(tmp_path):
    alone = restored(system_of(tmp_path, more=WEAK_TIE, hours=1))
    assert alone.unserved_kwh == pytest.approx([100, 0, 0], abs=0.01)
    helped = restored(system_of(tmp_path, {"bus": "c", "kw": 100, "hours": 5}, more=WEAK_TIE, hours=1))
    assert not helped.unserved_kwh.any()


def test_max_stops_and_the_room_at_a_stop_hold(tmp_path):
    assert served_kwh(restored(system_of(tmp_path, truck(200, max_stops=1)))) == 0
    trucks = [truck(90, 10, stops=["a", "b"]), truck(90, 10, stops=["a", "b"])]
    roads = ROADS | {"depot": "a", "trucks_per_stop": 1}
    one = restored(system_of(tmp_path, *trucks, roads=roads, hours=1))
    both = restored(system_of(tmp_path, *trucks, roads=roads | {"trucks_per_stop": 2}, hours=1))
    assert (served_kwh(one), served_kwh(both)) == pytest.approx((0, 80), abs=0.01)


def test_a_unit_keeps_enough_charge_for_its_self_discharge(tmp_path):
    assert served_kwh(restored(system_of(tmp_path, former("b", 200, 3, self_discharge=0.05)))) > 0


@pytest.mark.parametrize("seed", range(3))
def test_no_more_power_energy_warning_or_units_serve_less_in_random_cases(tmp_path, seed):
    rng = np.random.default_rng(seed)
    kw, other_kw = rng.uniform(70, 250, 2)
    hours = rng.uniform(0.5, 2)
    other = former(str(rng.choice(["b", "c", "d"])), other_kw, 1, grid_forming=bool(seed))
    more = f"new load.motor bus1=c kv=12.47 kw=20 kvar={rng.uniform(0, 150)}"

    def served(*units, **keys):
        return served_kwh(restored(system_of(tmp_path, *units, more=more, hours=2, **keys)))

    least = served(truck(kw, hours)) - 1e-6
    assert served(truck(1.2 * kw, hours / 1.2)) >= least
    assert served(truck(kw, 1.2 * hours)) >= least
    assert served(truck(kw, hours), warning_hours=1) >= least
    assert served(truck(kw, hours), other) >= max(least, served(other) - 1e-6)


def test_a_unit_with_no_reactive_power_does_not_keep_the_former_from_a_smaller_island(tmp_path):
    more = "new load.motor bus1=d kv=12.47 kw=1 kvar=900"
    restoration = restored(
        system_of(tmp_path, former("b", 400, 10), {"bus": "c", "kw": 50, "hours": 1}, more=more)
    )
    assert restoration.unserved_kwh[:2] == pytest.approx([0, 0])
    assert restoration.gap == 0


def test_a_year_s_search_that_leaves_out_following_says_so(tmp_path):
    system = system_of(tmp_path, truck(150, 1), former("c", 120, 1), hours=10)
    restoration = restored(system, tick_hours=None)
    assert restoration.gap > 0
    assert NO_FOLLOWING in restoration.notes
