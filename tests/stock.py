"""Stock OpenDSS, with none of cosim's code: the truth that results are held against."""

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


def voltages_of(dss, points):
    """The pu voltage at each (bus, phase), where a phase such as "1-2" is line to line."""
    names = dss.Circuit.AllNodeNames()
    volts = dict(zip(names, np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))
    pu = dict(zip(names, dss.Circuit.AllBusMagPu(), strict=True))

    def read(bus, phase):
        first, *second = (f"{bus}.{node}" for node in phase.split("-"))
        if not second:
            return pu[first]
        dss.Circuit.SetActiveBus(bus)
        return abs(volts[first] - volts[second[0]]) / (1000 * dss.Bus.kVBase() * 3**0.5)

    return np.array([read(*point) for point in points])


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
        found = voltages_of(dss, zip(rows["bus"], rows["phase"], strict=True))
        worst = max(worst, np.abs(found - rows["pu"]).max())
    return worst
