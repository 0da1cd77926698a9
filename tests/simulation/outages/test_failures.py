"""Failure rates as scripts give them, and what each failure cuts off."""

import numpy as np
import pytest

import cosim
from cosim.errors import InputError
from cosim.optimisation.outages.restorer import restoring
from cosim.simulation.outages.blocks import block_graph, source_blocks, supplied_blocks
from cosim.simulation.outages.checks import check_outages, outage_notes, what_was_found
from cosim.simulation.outages.failures import contingency_of, failure_cases, failures
from cosim.simulation.outages.load_values import customers, values_per_kwh
from cosim.simulation.system import open_system
from cosim.simulation.upgrading.building import upgraded
from tests.cases import scene1
from tests.opendss.small_feeders import scenario, script, solved
from tests.outage_cases import TEXTBOOK, textbook, textbook_script
from tests.upgrading import offered

PER_KM = {"failures_per_km": 0.1, "repair_hours": 4}
TRANSFORMER = "new transformer.t buses=[b2 lv] kvs=[12.47 12.47] kvas=[500 500]"


def small(folder, more, **reliability):
    return open_system(scenario(folder, script(more + "\n"), reliability=reliability))


def buses_of(graph, blocks):
    return {bus for block in blocks for bus in graph.blocks[block].buses}


def by_element(system):
    """The buses that each element's failure faults, and those that it cuts off."""
    return {
        element: (buses_of(case.graph, case.faulted), buses_of(case.graph, case.cut_off))
        for case, _, elements in failure_cases(system)
        for element in elements
    }


def indices(system):
    """SAIFI, SAIDI and kWh, if whatever has a path to any source comes back after the switching."""
    people = customers(system)
    kw = np.array([load.kw for load in system.network.loads])
    times = np.zeros(len(kw))
    hours = np.zeros(len(kw))
    for case, per_year, _ in failure_cases(system):
        reached = set(source_blocks(case.graph))
        for switch in case.graph.switches * len(case.graph.blocks):
            if reached & set(switch.ends) and not case.faulted & set(switch.ends):
                reached |= set(switch.ends)
        for block in case.cut_off:
            loads = list(case.graph.blocks[block].loads)
            times[loads] += per_year
            hours[loads] += per_year * (case.switching_hours if block in reached else case.hours)
    return times @ people / people.sum(), hours @ people / people.sum(), hours @ kw


@pytest.mark.parametrize("variant", ["breaker", "fuses", "switches", "supply"])
def test_the_cases_of_the_textbook_feeder_give_its_indices(tmp_path, variant):
    assert indices(open_system(textbook(tmp_path, variant))) == pytest.approx(TEXTBOOK[variant])


def test_rates_in_any_unit_and_with_defaults_give_the_saifi_of_relcalc(tmp_path):
    more = "edit line.b length=9000 units=ft faultrate=0.0001 pctperm=35\nedit line.m3 pctperm=20"
    dss = solved(textbook_script("fuses", more) + "new relay.r line.m1 1\nnew energymeter.m line.m1 1")
    dss.Text.Command("relcalc")
    dss.Meters.First()
    assert indices(open_system(textbook(tmp_path, "fuses", more)))[0] == pytest.approx(dss.Meters.SAIFI())


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("", {}),
        ("edit line.a faultrate=0.1", {"line.a": (0.06, 3)}),
        ("Edit Line.A\n~ FaultR=0.5 pct=100 rep=7", {"line.a": (1.5, 7)}),
        ("line.b.faultrate=(1 2 /)", {"line.b": (0.3, 3)}),
        ("edit line.a emergamps=500 0.2 50 6", {"line.a": (0.3, 6)}),
        ("batchedit line..* faultrate=1 pctperm=10", {"line.a": (0.3, 3), "line.b": (0.3, 3)}),
        (
            "edit line.b faultrate=1 repair=5\nnew line.c like=b bus1=b2 bus2=b3 length=1",
            {"line.b": (0.6, 5), "line.c": (0.2, 5)},
        ),
        ("edit line.a pctperm=100 repair=9", {}),
        (f"{TRANSFORMER} faultrate=0.02 pctperm=100 repair=48", {"transformer.t": (0.02, 48)}),
        ("new reactor.r bus1=b2 bus2=b3 x=1 faultrate=0.3", {"reactor.r": (0.3, 3)}),
        ("new capacitor.k bus1=b2 kv=12.47 faultrate=0.3", {"capacitor.k": (0.3, 3)}),
        ("new line.c bus1=b2 bus2=b3 faultrate=1 enabled=no", {}),
    ],
)
def test_only_a_rate_that_the_script_gives_counts(tmp_path, lines, expected):
    found = {name: (round(rate, 9), hours) for name, rate, hours in failures(small(tmp_path, lines))}
    assert found == expected


def test_failures_per_km_is_for_lines_with_a_length_and_no_rate_of_their_own(tmp_path):
    lines = """edit line.a faultrate=0
    new line.c bus1=b2 bus2=b3 length=1 units=mi repair=9
    new line.d bus1=b3 bus2=b4 switch=yes
    new line.e bus1=b4 bus2=b5 length=0.5"""
    system = small(tmp_path, lines, **PER_KM)
    assert failures(system) == [("line.b", pytest.approx(0.3), 4), ("line.c", pytest.approx(0.1609344), 9)]
    assert 'whose length has no unit: "line.e"' in " ".join(outage_notes(system))


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        ("edit line.a faultrate=0.1", "20 % of their faults last"),
        ("edit line.a faultrate=0.1", "it takes 3 h"),
        ("edit linecode.c faultrate=0.1", '"linecode.c"'),
        (f"{TRANSFORMER} faultrate=0.02", "Give them pctperm=100"),
        ("new line.c bus1=b2 bus2=b3 switch=yes faultrate=1", "hardly ever fail"),
    ],
)
def test_what_is_assumed_of_a_rate_is_a_note(tmp_path, lines, note):
    assert note in " ".join(outage_notes(small(tmp_path, lines)))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "nothing can fail.*never used"),
        ("edit linecode.c faultrate=0.1", "nothing can fail.*line code"),
        ("edit line.a faultrate=-1", "must be 0 or more"),
        (f"{TRANSFORMER} faultrate=0.02 pctperm=100", "no repair time"),
        ("edit line.a faultrate=1\nedit load.l numcust=0", "numcust=0"),
        ("edit line.a faultrate=1\nnew line.c bus1=s bus2=b2 switch=yes", "line.c is closed.*meshed"),
        (
            "edit line.a faultrate=1\nnew fuse.f line.b\nnew vsource.v bus1=b2 basekv=12.47",
            "line.b is closed.*two sources",
        ),
    ],
)
def test_failures_that_cannot_be_studied_are_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        check_outages(small(tmp_path, lines))


ALL = {"s", "b1", "b2"}


@pytest.mark.parametrize(
    ("lines", "faulted", "cut_off"),
    [
        ("new fuse.f line.b 1", {"b2"}, {"b2"}),
        ("new fuse.f line.b 2", {"s", "b1"}, ALL),
        ("edit line.b bus1=b2 bus2=b1\nnew fuse.f line.b 2", {"b2"}, {"b2"}),
        ("new fuse.f line.b 1 enabled=no", ALL, ALL),
        ("new relay.r monitoredobj=line.a switchedobj=line.b", {"b2"}, {"b2"}),
        ("new swtcontrol.s switchedobj=line.b", {"b2"}, ALL),
        ("new line.c bus1=s bus2=b2", ALL, ALL),
        ("new line.c like=b bus1=b1 bus2=b2\nnew fuse.f line.b\nnew fuse.g line.c", {"b2"}, {"b2"}),
        ("new line.c like=b bus1=b1 bus2=b2\nnew fuse.f line.b", ALL, ALL),
    ],
)
def test_the_nearest_device_upstream_clears_a_fault(tmp_path, lines, faulted, cut_off):
    assert by_element(small(tmp_path, lines, **PER_KM))["line.b"] == (faulted, cut_off)


def test_a_fuse_on_a_transformer_clears_faults_behind_it(tmp_path):
    lines = f"{TRANSFORMER}\nnew fuse.f transformer.t\nnew line.c bus1=lv bus2=end length=1 units=km"
    assert by_element(small(tmp_path, lines, **PER_KM))["line.c"] == ({"lv", "end"}, {"lv", "end"})


def test_a_capacitor_with_its_own_fuse_interrupts_nobody(tmp_path):
    lines = "new capacitor.k bus1=b2 kv=12.47 faultrate=1\nnew fuse.f capacitor.k"
    assert failure_cases(small(tmp_path, lines)) == []


def test_a_bank_of_one_phase_reclosers_is_one_automatic_switch(tmp_path):
    lines = [
        f"new line.r{k} phases=1 bus1=b2.{k} bus2=x{k}.{k} switch=yes\nnew recloser.r{k} line.r{k}\n"
        f"new line.j{k} phases=1 bus1=x{k}.{k} bus2=b3.{k}"
        for k in (1, 2, 3)
    ]
    system = small(tmp_path, "\n".join(lines), **PER_KM)
    check_outages(system)
    assert block_graph(system).switches[1:] == ((("line.r1", "line.r2", "line.r3"), (1, 2), True, True),)


def test_the_scenario_s_open_lines_are_the_ties(tmp_path):
    switches = {"lines": ["b", "c"], "open": [["b"]]}
    text = script("new line.c bus1=s bus2=b2 length=1 units=km enabled=no\n")
    system = open_system(scenario(tmp_path, text, reliability=PER_KM, switches=switches))
    assert what_was_found(system)["ties"] == ["line.b"]
    assert by_element(system) == {"line.a": ({"s", "b1"}, ALL), "line.c": ({"b2"}, ALL)}


def test_a_group_s_value_comes_before_the_general_one(tmp_path):
    load = {"group": [{"loads": ["b"], "lost_load_per_kwh": 200}]}
    system = open_system(textbook(tmp_path, "breaker", load=load, reliability={"lost_load_per_kwh": 2}))
    assert values_per_kwh(system).tolist() == [2, 200, 2, 2]
    assert values_per_kwh(open_system(textbook(tmp_path, "breaker"))) is None


@pytest.mark.parametrize("seed", range(8))
def test_random_feeders_agree_with_a_walk_along_their_lines(tmp_path, seed):
    rng = np.random.default_rng(seed)
    parents = [None, *(int(rng.integers(max(k - 3, 0), k)) for k in range(1, 14))]
    kinds = ["", *rng.choice(["", "", "switch", "fuse", "recloser"], 13)]
    lines = ["new circuit.r basekv=12.47 bus1=n0"]
    for k in rng.permutation(range(1, 14)):
        ends, terminal = ((parents[k], k), 1) if rng.random() < 0.5 else ((k, parents[k]), 2)
        lines.append(f"new line.l{k} bus1=n{ends[0]} bus2=n{ends[1]} length=1 units=km")
        lines.append(f"new load.p{k} bus1=n{k} kv=12.47 kw=10")
        if kinds[k] in ("fuse", "recloser"):
            lines.append(f"new {kinds[k]}.d{k} line.l{k} {terminal}")
    switches = [f"l{k}" for k in range(14) if kinds[k] == "switch"]
    out = {int(k) for k in rng.integers(1, 14, 2)}
    event = {"elements": [f"line.l{k}" for k in out], "start_hour": 0, "hours": 1}
    tables = {"reliability": PER_KM | {"switches": switches}, "outage": [event]}
    system = open_system(scenario(tmp_path, "\n".join(lines), **tables))

    def upstream(k):
        return [0] if k == 0 else [k, *upstream(parents[k])]

    def first(k, wanted):
        return next(other for other in upstream(k) if other == 0 or kinds[other] in wanted)

    parting = ("switch", "fuse", "recloser")
    assert by_element(system) == {
        f"line.l{k}": (
            {f"n{bus}" for bus in range(14) if first(bus, parting) == first(k, parting)},
            {f"n{bus}" for bus in range(14) if first(k, parting[1:]) in upstream(bus)},
        )
        for k in range(1, 14)
    }
    named = contingency_of(system, system.spec.outage[0])
    assert buses_of(named.graph, named.cut_off) == {f"n{k}" for k in range(14) if out & set(upstream(k))}
    assert supplied_blocks(named.graph, [0]) == set(range(len(named.graph.blocks))) - named.cut_off


def test_a_feeder_with_no_lengths_counts_a_km_a_line_and_says_so():
    system = open_system(cosim.build_scenario(scene1(reliability=PER_KM)))
    found = what_was_found(system)
    assert (found["failures_per_year"], len(found["ties"])) == (pytest.approx(3.2), 5)
    assert "counts each of these as 1 km" in " ".join(outage_notes(system))


@pytest.mark.parametrize("master", ["ieee123"], indirect=True)
def test_ieee_123_has_eight_switches_and_its_published_length(master):
    system = open_system(cosim.build_scenario({"feeder": {"master": master}, "reliability": PER_KM}))
    found = what_was_found(system)
    assert (len(found["switches"]), found["ties"], found["blocks"]) == (8, [], 9)
    assert found["failures_per_year"] == pytest.approx(0.1 * 38.975 * 0.3048)
    assert 'no ties: "line.sw7", "line.sw8"' in " ".join(outage_notes(system))


@pytest.mark.parametrize(
    "offer",
    [
        {"kind": "regulator", "price": 1},
        {"kind": "reconductor", "price_per_km": 1, "r_ohm_per_km": 0.001, "x_ohm_per_km": 0.001},
    ],
)
def test_an_upgrade_on_a_line_leaves_the_indices_as_they_were(tmp_path, offer):
    system = open_system(textbook(tmp_path, "supply", upgrade=[offer]))
    works = {work.place: work for work in offered(system)}
    assert works
    assert indices(upgraded(system, works.values())) == pytest.approx(TEXTBOOK["supply"])


SECOND_FEEDER = """new load.near bus1=far kv=33 kw=10
new line.x bus1=far bus2=x switch=yes
new line.y bus1=x bus2=y faultrate=1 pctperm=100 repair=5
new load.y bus1=y kv=33 kw=10"""


@pytest.mark.parametrize(
    ("variant", "more", "element", "dark_hours"),
    [
        ("supply", SECOND_FEEDER, "line.y", [0, 0, 0, 0, 0.5, 5]),
        ("switches", "new line.t bus1=n1 bus2=n4 linecode=c enabled=no", "line.m2", [0.5, 4, 0.5, 0.5]),
        ("switches", "new line.t phases=1 bus1=n1.1 bus2=n4.1 enabled=no", "line.m2", [0.5, 4, 4, 4]),
    ],
    ids=["behind a second source", "disabled tie", "one-phase tie"],
)
def test_a_case_is_restored_as_its_sources_and_ties_allow(tmp_path, variant, more, element, dark_hours):
    system = open_system(textbook(tmp_path, variant, more))
    case = next(case for case in failure_cases(system) if element in case.elements)
    with restoring(system) as restorer:
        assert restorer.restore(case.contingency, 1, {}).dark_hours == pytest.approx(dark_hours)
