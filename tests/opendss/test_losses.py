"""A long run sums its loss from the branches' currents. That must give OpenDSS's own figure."""

import pytest

import cosim
from cosim.opendss import simulator
from cosim.opendss.simulator import simulating
from cosim.opendss.snapshots import values_of
from cosim.simulation.system import open_system
from tests.cases import DATA
from tests.opendss.small_feeders import scenario, script

LOAD = [0.2, 1.0, 0.4, 1.1]
SHUNTS_AND_SPARES = """
new capacitor.shunt bus1=b2 kv=12.47 kvar=300 r=[5]
new reactor.shunt bus1=b1 kv=12.47 kvar=100 r=50
new line.spare bus1=s bus2=b2 linecode=c length=5 units=km enabled=no
new reactor.series bus1=b2 bus2=b3 r=1 x=1
new load.beyond bus1=b3 kv=12.47 kw=500
"""
AUTOTRANSFORMER = """
new autotrans.a buses=[b2 b4] conns=[s w] kvs=[12.47 7.2] kvas=[2000 2000] xhx=5 %noloadloss=0.2
new load.far bus1=b4 kv=7.2 kw=500
"""
TWINS = """
set allowduplicates=yes
new line.twin bus1=b2 bus2=b5 linecode=c length=1 units=km normamps=100
new line.twin bus1=b5 bus2=b6 linecode=c length=1 units=km normamps=100
new load.between bus1=b5 kv=12.47 kw=4000
new load.last bus1=b6 kv=12.47 kw=100
"""


def assert_losses_are_the_engines(monkeypatch, master, **tables):
    monkeypatch.setattr(simulator, "STEADY_LOSSES", 1)
    data = {"feeder": {"master": master}, "time": {"steps": len(LOAD)}, "load": {"profile": LOAD}, **tables}
    system = open_system(cosim.build_scenario(data))
    assert system.network.ratings.conductors
    snapshots = []
    engines_kw = []
    with simulating(system.circuit(system.horizon)) as run:
        for _ in LOAD:
            run.advance()
            snapshots.append(run.snapshot())
            engines_kw.append(run.dss.Circuit.Losses()[0] / 1000)
    assert values_of(system.network, snapshots).loss_kw == pytest.approx(engines_kw, abs=1e-5)


@pytest.mark.parametrize("feeder", ["mixed", "delta", "small_feeders/neutral-shift"])
def test_the_loss_is_the_engines_as_taps_move(monkeypatch, feeder):
    assert_losses_are_the_engines(monkeypatch, DATA / feeder / "master.dss")


@pytest.mark.parametrize("more", [SHUNTS_AND_SPARES, AUTOTRANSFORMER, TWINS, "makeposseq"])
def test_the_loss_is_the_engines_with_shunts_an_autotransformer_and_in_positive_sequence(
    monkeypatch, tmp_path, more
):
    text = script(after=f"{more}\nset voltagebases=[12.47 7.2]\ncalcvoltagebases")
    (tmp_path / "master.dss").write_text(text)
    assert_losses_are_the_engines(monkeypatch, tmp_path / "master.dss")


def test_the_first_of_two_lines_with_one_name_is_rated_by_its_own_current_and_a_note_says_so(tmp_path):
    master = tmp_path / "master.dss"
    master.write_text(script(after=f"{TWINS}set voltagebases=[12.47]\ncalcvoltagebases"))
    result = cosim.simulate(cosim.build_scenario({"feeder": {"master": master}, "time": {"steps": 1}}))
    loading = result.table("overloads").set_index("element")["max_loading"]
    assert loading["line.twin"] > 4100 / (3**0.5 * 12.47) / 100
    assert "share a name, such as line.twin" in " ".join(result.summary["notes"])


def test_each_of_the_plants_and_units_that_share_a_name_counts_with_its_own_power(tmp_path):
    twins = ["set allowduplicates=yes", "new generator.off bus1=b1 kv=12.47 kw=900 enabled=no"]
    for bus, kw in (("b1", 100), ("b2", 250)):
        twins += [
            f"new pvsystem.twin bus1={bus} kv=12.47 pmpp={kw} kva={kw} irradiance=1",
            f"new generator.twin bus1={bus} kv=12.47 kw={2 * kw} pf=1",
            f"new storage.twin bus1={bus} kv=12.47 kwrated=500 kwhrated=5000 dispmode=external kw={kw / 2}",
        ]
    system = open_system(scenario(tmp_path, script("\n".join(twins))))
    with simulating(system.circuit(system.horizon)) as run:
        run.advance()
        flows = run.flows()
    assert (flows.pv_kw, flows.generator_kw, flows.storage_kw) == pytest.approx((350, 700, 175), abs=0.5)
    assert flows.load_kw == pytest.approx(3000, abs=1)
