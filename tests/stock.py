"""Stock OpenDSS, with none of cosim's code: the truth that results are held against."""

import json
from functools import cache

import numpy as np
import opendssdirect


@cache
def _engine():
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


def stock(master=None):
    dss = _engine()
    dss.Text.Commands("clear\nset defaultbasefrequency=60")
    if master:
        dss.Text.Command(f'redirect "{master}"')
    return dss


def voltages_of(dss, points, neutrals=None):
    """The pu voltage at each (bus, phase): to the bus's node in `neutrals`, or else to ground.

    A phase such as "1-2" is line to line.
    """
    names = dss.Circuit.AllNodeNames()
    volts = dict(zip(names, np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))
    pu = dict(zip(names, dss.Circuit.AllBusMagPu(), strict=True))

    def read(bus, phase):
        first, _, second = phase.partition("-")
        if second == "0":  # half of a centre-tapped winding
            return pu[f"{bus}.{first}"] * 2 / 3**0.5
        other = second or (neutrals or {}).get(bus)
        if not other:
            return pu[f"{bus}.{first}"]
        dss.Circuit.SetActiveBus(bus)
        base_volts = 1000 * dss.Bus.kVBase() * (3**0.5 if second else 1)
        return abs(volts[f"{bus}.{first}"] - volts[f"{bus}.{other}"]) / base_volts

    return np.array([read(*point) for point in points])


def neutrals_of(result):
    network = json.loads((result.folder / "network.json").read_text(encoding="utf-8"))
    return {bus["name"]: bus["neutral"] for bus in network["buses"]}


def replay_error(result):
    """The worst difference between a result's voltages and what its replay.dss gives."""
    dss, worst = stock(), 0.0
    dss.Basic.DataPath(str(result.folder))
    head, *blocks = (result.folder / "replay.dss").read_text(encoding="utf-8").split("\n! hour ")
    dss.Text.Commands(head)
    for block, (hour, rows) in zip(blocks, result.voltages.groupby("hour"), strict=True):
        stamp, commands = block.split("\n", 1)
        assert float(stamp) == hour
        dss.Text.Commands(commands)
        found = voltages_of(dss, zip(rows["bus"], rows["phase"], strict=True), neutrals_of(result))
        worst = max(worst, np.abs(found - rows["pu"]).max())
    return worst
