"""Small feeders with upgrades on offer, and what stock OpenDSS makes of them."""

import cosim
from cosim.opendss.survey.feeder import survey
from cosim.simulation.system import open_system
from cosim.simulation.upgrading import works_on_offer
from tests.stock import stock

SOURCE = (
    "clear\nnew circuit.small bus1=a basekv=12.47 pu=1 r1=0 x1=1e-4 r0=0 x0=1e-4\n"
    "set tolerance=1e-8 maxiterations=100\n"
)
BASES = "set voltagebases=[12.47 0.48]\ncalcvoltagebases\n"
LINE = "new line.ab bus1=a bus2=b r1=0.6 x1=0.5 r0=1.2 x0=1.4 length=10 units=km\n"
LOAD = "new load.b bus1=b kv=12.47 kw=1500 kvar=700 vminpu=0.7 vmaxpu=1.3\n"


def written(folder, text, ending=BASES):
    master = folder / "master.dss"
    master.write_text(SOURCE + text + ending, encoding="utf-8")
    return master


def system_of(master, *upgrades, **tables):
    data = {"feeder": {"master": str(master)}, "time": {"steps": 1}, "upgrade": list(upgrades), **tables}
    return open_system(cosim.build_scenario(data))


def offered(system):
    return [work for offer in system.spec.upgrade for work in works_on_offer(system, offer)]


def check_survey(network):
    """An upgraded network is what a new survey of its script finds."""
    anew = survey(network.script)
    for key in ["buses", "branches", "ratings", "counts", "capacitor_states", "controls_act", "protection"]:
        assert getattr(network, key) == getattr(anew, key), key
    assert network.runnable.commands == anew.runnable.commands


def solved_with(master, *works):
    dss = stock(master)
    for work in works:
        dss.Text.Commands(list(work.commands))
    dss.Text.Command("solve")
    assert dss.Solution.Converged()
    return dss
