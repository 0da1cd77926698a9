"""The 33-bus feeder on many days at once, and a parked unit's best schedule for them, with no OpenDSS and no solver
of ours: a fixed-point AC power flow, and dynamic programming over a fine grid of charges."""

import re
from pathlib import Path

import numpy as np
from scipy.interpolate import Akima1DInterpolator
from scipy.stats import norm, qmc

from cosim.simulation.cases import Draw, day_of

FEEDER = Path(__file__).parents[1] / "feeders" / "ieee33"
BUSES = 33
OHM_PER_UNIT = 12.66**2 * 1000  # on a base of 1 kVA
LOW_PU = 0.95
HIGH_PU = 1.05
SETTLED_PU = 1e-8
POWERS = 13  # at which each step's mean offset is solved; a spline joins them
WIDENING = 2  # of the errors of weighted days


def _impedance():
    """Between each two buses: that of the path to the source that they share."""
    on_path = np.zeros((BUSES, BUSES))
    series = np.zeros(BUSES, complex)
    lines = re.findall(r"bus1=(\d+) +bus2=(\d+) +r1=(\S+) +x1=(\S+)", (FEEDER / "lines.dss").read_text())
    for start, end, r, x in lines[: BUSES - 1]:  # the open ties come last
        bus = int(end) - 1
        on_path[bus] = on_path[int(start) - 1]
        on_path[bus, bus] = 1
        series[bus] = complex(float(r), float(x)) / OHM_PER_UNIT
    return on_path * series @ on_path.T


def injected_kva(spec, days):
    """(steps, days, buses): by the loads, plants and stations of the scenario `spec` on these cases."""
    peak = np.zeros(BUSES, complex)
    for bus, kw, kvar in re.findall(
        r"bus1=(\d+) +\S+ +kw=(\S+) +kvar=(\S+)", (FEEDER / "loads.dss").read_text()
    ):
        peak[int(bus) - 1] = complex(float(kw), float(kvar))
    injected = -np.array([day.load for day in days]).T[:, :, None] * peak
    for installed in spec.devices:
        injected[:, :, int(installed.device.bus) - 1] += np.array([day.own_kw(installed) for day in days]).T
    return injected


def weighted_days(system, count, seed):
    """What is injected on days that stand for all that may be drawn, however rare; and their weights.

    No step of this feeder depends on the one before, so a day may keep its two errors throughout. They are scrambled
    Sobol points of a wider normal distribution.
    """
    errors = norm.ppf(qmc.Sobol(2, rng=seed).random(count), scale=WIDENING)
    weights = np.prod(norm.pdf(errors) / norm.pdf(errors, scale=WIDENING), axis=1)
    rng = np.random.default_rng(seed)
    all_day = np.ones(system.spec.steps)
    days = [day_of(system, Draw(sky * all_day, demand * all_day, rng)) for sky, demand in errors]
    return injected_kva(system.spec, days), weights / weights.sum()


def mean_offset(injected, bus, kw, weights=None):
    """Of the days, with a unit at `bus` that gives `kw` in each step."""
    return np.average(hourly_offsets(injected, bus, kw).sum(axis=0), weights=weights)


def hourly_offsets(injected, bus, kw):
    """(steps, days): with a unit at `bus` that gives `kw`, a number or one for each step."""
    impedance = _impedance()
    power = injected.copy()
    power[:, :, int(bus) - 1] += np.reshape(kw, (-1, 1))
    offsets = []
    for step in power:
        volts = np.ones_like(step)
        before = 0
        while np.abs(volts - before).max() > SETTLED_PU:
            before = volts
            volts = 1 + np.conj(step / volts) @ impedance
        excess = np.maximum(np.maximum(np.abs(volts) - HIGH_PU, LOW_PU - np.abs(volts)), 0)
        offsets.append(np.sum((excess / (HIGH_PU - LOW_PU)) ** 2, axis=1))
    return np.array(offsets)


def best_kw(injected, unit, levels=1500, weights=None):
    """The hourly powers of `unit` with the least mean offset: the global optimum, on this many levels of charge.

    It is found over the whole range of power, and then again nearby, where the spline can be finer.
    """
    kw = np.zeros(len(injected))
    for reach_kw in (unit.kw, unit.kw / 8):
        shifts = np.linspace(-reach_kw, reach_kw, POWERS)
        means = [np.average(hourly_offsets(injected, unit.bus, kw + shift), 1, weights) for shift in shifts]
        roots = [
            Akima1DInterpolator(middle + shifts, step)
            for middle, step in zip(kw, np.sqrt(means).T, strict=True)
        ]
        kw = _least_path(roots, unit, levels)
    return kw


def _least_path(roots, unit, levels):
    """`roots` give the root of each step's offset at a power, or NaN beyond their range."""
    level_kwh = (unit.soc_max - unit.soc_floor) * unit.capacity_kwh / levels
    start = round((unit.soc_start - unit.soc_floor) * unit.capacity_kwh / level_kwh)
    rise_kwh = np.arange(-levels, levels + 1) * level_kwh
    kw = np.where(rise_kwh > 0, -rise_kwh / unit.charge_efficiency, -rise_kwh * unit.discharge_efficiency)
    stage = np.where(
        np.abs(kw) <= unit.kw, np.nan_to_num([root(kw) ** 2 for root in roots], nan=np.inf), np.inf
    )
    level = np.arange(levels + 1)
    rise = level[None, :] - level[:, None] + levels
    to_go = np.where(level == start, 0.0, np.inf)
    choices = []
    for step in stage[::-1]:
        total = step[rise] + to_go
        choices.insert(0, total.argmin(axis=1))
        to_go = total.min(axis=1)
    path = [start]
    for choice in choices:
        path.append(choice[path[-1]])
    return kw[np.diff(path) + levels]
