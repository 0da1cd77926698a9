"""A short feeder with a regulator and one capacitor, for each kind of capacitor control."""

import cosim
from tests.cases import fixed

FEEDER = """
Clear
New Circuit.short bus1=grid basekv=12.47 pu=1.0 mvasc3=200 mvasc1=200
New Transformer.reg buses=[grid head] kvs=[12.47 12.47] kvas=[8000 8000] xhl=0.1 %loadloss=0.01
New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 ctprim=200 r=2 x=1 delay=30
New Line.l1 bus1=head bus2=a r1=1.2 x1=1.3 r0=2.2 x0=3.5 length=1
New Line.l2 bus1=a bus2=b r1=2.0 x1=1.7 r0=3.2 x0=4.5 length=1
New Loadshape.homes npts=12 interval=1 mult=[.3 .35 .5 .7 .9 1 .95 .75 .55 .4 .3 .6]
New Load.a bus1=a kv=12.47 kw=900 pf=0.85 daily=homes vminpu=0.8
New Load.b bus1=b kv=12.47 kw=1100 pf=0.85 daily=homes vminpu=0.8
New Load.single bus1=b.2 phases=1 kv=7.2 kw=150 pf=0.9 daily=homes vminpu=0.8
New Capacitor.bank bus1=b kv=12.47 kvar=400 {capacitor}
Set voltagebases=[12.47]
CalcVoltageBases
New CapControl.bank capacitor=bank element=line.l2 {control}
Solve
"""
VOLTAGE = "type=voltage terminal=2 onsetting=118.5 offsetting=121"


def short_feeder(folder, control=VOLTAGE, capacitor=""):
    master = folder / "master.dss"
    master.write_text(FEEDER.format(control=control, capacitor=capacitor))
    return master


def half_day(master, unit_kw=600, reactive=True, **more):
    """Twelve hours, with a unit at the far end."""
    storage = [fixed("b", unit_kw, reactive=reactive)] if unit_kw else []
    return cosim.build_scenario(
        {"feeder": {"master": master}, "time": {"steps": 12}, "storage": storage} | more
    )
