"""The textbook feeder of Billinton and Allan, in its variants, for the tests of outages.

The main line runs from "s" through "n1" to "n4" (line.m1 to line.m4). The laterals line.a to line.d lead from
those buses to the loads, at buses of the same letters. A tie, line.tie, leads from "n4" to "far".
"""

import cosim

MAIN_KM = (2, 1, 3, 2)
LATERALS = {"a": (1, 1000, 5000), "b": (3, 800, 4000), "c": (2, 700, 3000), "d": (1, 500, 2000)}  # km, n, kW
VARIANTS = ("breaker", "fuses", "switches", "supply", "battery")
# SAIFI, SAIDI in hours, and energy not served in kWh.
TEXTBOOK = {
    "breaker": (2.2, 6.0, 84_000),
    "fuses": (3460 / 3000, 11720 / 3000, 54_800),
    "switches": (3460 / 3000, 7730 / 3000, 35_200),
    "supply": (3460 / 3000, 1.795, 25_050),
    "battery": (3460 / 3000, 1.795, 25_050),
}
AMPLE_BATTERY = {"name": "battery", "bus": "far", "kw": 20_000, "hours": 20, "grid_forming": True}


def textbook_script(variant, more=""):
    """One of `VARIANTS`, each of which adds to those before it; but "battery" has no second source."""
    level = VARIANTS.index(variant)
    lines = [
        "new circuit.textbook basekv=33 pu=1 bus1=s mvasc3=1e6 mvasc1=1e6",
        "new linecode.c nphases=3 r1=0.01 x1=0.01 r0=0.03 x0=0.03 c1=0 c0=0 units=km normamps=2000",
    ]
    for k, (km, (name, lateral)) in enumerate(zip(MAIN_KM, LATERALS.items(), strict=True), 1):
        lateral_km, customers, kw = lateral
        start = f"n{k - 1}" if k > 1 else "s"
        if level >= 2 and k > 1:
            lines.append(f"new line.sw{k} bus1={start} bus2=h{k} switch=yes normamps=2000")
            start = f"h{k}"
        lines += [
            f"new line.m{k} bus1={start} bus2=n{k} linecode=c length={km} units=km "
            "faultrate=0.1 pctperm=100 repair=4",
            f"new line.{name} bus1=n{k} bus2={name} linecode=c length={lateral_km} units=km "
            "faultrate=0.2 pctperm=100 repair=2",
            f"new load.{name} bus1={name} kv=33 kw={kw} pf=1 numcust={customers}",
        ]
        if level >= 1:
            lines.append(f"new fuse.{name} monitoredobj=line.{name} ratedcurrent=1000")
    if level >= 3:
        lines.append("new line.tie bus1=n4 bus2=far switch=yes normamps=2000")
    if variant == "supply":
        lines.append("new vsource.other bus1=far basekv=33 pu=1 mvasc3=1e6 mvasc1=1e6")
    lines += ["set voltagebases=[33]", "calcvoltagebases"]
    if level >= 3:
        lines.append("open line.tie 1")
    return "\n".join([*lines, more, ""])


def textbook(folder, variant, more="", **tables):
    """The scenario of a variant, over a day of constant load. `more` ends its script; a table of None is left out."""
    master = folder / f"{variant}.dss"
    master.write_text(textbook_script(variant, more))
    data = {"feeder": {"master": master}, "time": {"steps": 24}, "reliability": {"switching_minutes": 30}}
    if variant == "battery":
        data["storage"] = [AMPLE_BATTERY]
    return cosim.build_scenario({key: table for key, table in (data | tables).items() if table is not None})
