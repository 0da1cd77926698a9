"""A three-bus feeder to which a test adds the one thing that it is about."""

import cosim
from tests.stock import stock

TRUNK = """
new circuit.t basekv=12.47 pu=1.0 bus1=s
new linecode.c nphases=3 r1=0.3 x1=0.4 r0=0.6 x0=1.2 units=km normamps=300
new line.a bus1=s bus2=b1 linecode=c length=3 units=km
new line.b bus1=b1 bus2=b2 linecode=c length=3 units=km
"""
LOAD = "new load.l bus1=b2 kv=12.47 kw=3000 pf=0.95 vminpu=0.5 vmaxpu=1.5\n"
BASES = "\nset voltagebases=[12.47]\ncalcvoltagebases\n"


def script(before="", after=""):
    """The feeder, with lines before and after its `calcvoltagebases`."""
    return TRUNK + LOAD + before + BASES + after


def scenario(folder, text, steps=1, **tables):
    (folder / "master.dss").write_text(text)
    feeder = {"master": folder / "master.dss", **tables.pop("feeder", {})}
    return cosim.build_scenario({"time": {"steps": steps}, **tables, "feeder": feeder})


def simulated(folder, text, steps=1, **tables):
    return cosim.simulate(scenario(folder, text, steps, **tables))


def solved(text):
    """Stock OpenDSS after `text` and one more solve."""
    dss = stock()
    dss.Text.Commands(f"{text}\nsolve")
    assert dss.Solution.Converged()
    return dss


def notes_of(result):
    return " ".join(result.summary["notes"])
