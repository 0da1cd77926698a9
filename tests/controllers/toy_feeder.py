"""A chain of buses in plain numpy, with no OpenDSS: a network model, and problems on it."""

import numpy as np

from cosim_controllers.controls import NO_CONTROL, ON_ROAD, STORE, UNLIMITED, Controls, TravelTable
from cosim_controllers.dispatch.particles import decoded, gene_count
from cosim_controllers.network import Measurements, MonitoredLimits, in_sequence
from cosim_controllers.objective import Objective
from cosim_controllers.peaks import no_peaks
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.plants import Plants
from cosim_controllers.surrogate.reduction import LinearisedStep, build_surrogate
from cosim_controllers.surrogate.sensitivity import REGULATOR, Sensitivities

BUSES = 4
RESISTANCE = 2e-5  # of each section, in pu for a kW
LOAD_KW = np.array([200.0, 100, -450, -500, 150, 480, 420, 200])  # at each bus, by step
STEPS = len(LOAD_KW)
SHARED = RESISTANCE * (np.minimum.outer(np.arange(BUSES), np.arange(BUSES)) + 1)
LIMITS = MonitoredLimits(*np.outer([0.95, 1.05, 10, 0], np.ones(BUSES)), np.ones(BUSES, bool))
NO_REGULATORS = np.zeros(0)


def flow(injected_kw):
    """The direct-current power flow, by fixed-point iteration."""
    voltage = np.ones(BUSES)
    for _ in range(60):
        voltage = 1 + SHARED @ (injected_kw / voltage)
    return Measurements(voltage, np.array(-np.sum(injected_kw / voltage)), NO_REGULATORS, NO_REGULATORS)


def network(schedule):
    steps = []
    for load_kw, power, point in zip(LOAD_KW, schedule.power, schedule.point, strict=True):
        is_connected = point != ON_ROAD
        steps.append(flow(np.bincount(point[is_connected], power[is_connected], BUSES) - load_kw))
    return in_sequence(steps)


def _linearised(load_kw):
    """By central differences of a kW."""
    base = flow(np.full(BUSES, -load_kw))
    up = in_sequence([flow(kw - load_kw) for kw in np.eye(BUSES)])
    down = in_sequence([flow(-kw - load_kw) for kw in np.eye(BUSES)])

    def of(name):
        above, below = (getattr(each, name).reshape(BUSES, -1) for each in (up, down))
        curvature = (above + below) / 2 - getattr(base, name)
        return Sensitivities((above - below) / 2, curvature, np.zeros((0, above.shape[1])))

    no_errors = Sensitivities(np.zeros((BUSES, 0)), np.zeros((BUSES, 0)), np.zeros((0, 0)))
    return LinearisedStep(
        base,
        of("monitored"),
        of("import_kw"),
        no_errors,
        SHARED / np.diag(SHARED)[:, None],
        no_errors,
        Plants(),
    )


def surrogate():
    return build_surrogate(map(_linearised, LOAD_KW), LIMITS, np.zeros(0, REGULATOR), NO_REGULATORS, 1500)


def controls(homes, kw=300.0, truck=None):
    """A store of two hours at each of `homes`. The one numbered `truck` reaches any bus in a step."""
    stores = np.zeros(len(homes), STORE)
    same = {"kw": kw, "kva": kw, "max_kwh": 2 * kw, "start_kwh": kw, "end_kwh": kw, "retention": 1}
    same |= {"charge_hours": 0.9, "discharge_hours": 1 / 0.9, "max_moves": UNLIMITED, "stop_count": 1}
    for field, value in same.items():
        stores[field] = value
    stores["control"] = range(len(homes))
    stores["reactive_control"] = NO_CONTROL
    stores["start_point"] = stores["end_point"] = homes
    stops = np.repeat(np.array(homes)[:, None], BUSES, axis=1)
    if truck is not None:
        stops[truck] = range(BUSES)
        stores["stop_count"][truck] = BUSES
        stores["can_move"][truck] = True
    apart = 1 - np.eye(BUSES, dtype=np.int32)[None]
    never = np.zeros(STEPS, np.int64)
    travel = TravelTable(
        never, apart, 5.0 * apart, np.full(BUSES, UNLIMITED), never, False, np.zeros(apart.shape)
    )
    high = np.full((STEPS, len(homes)), kw)
    no_points = np.zeros(0, np.int64)
    return Controls(-high, high, np.tile(homes, (STEPS, 1)), no_points, stores, stops, travel, no_points)


def objective(count):
    free = np.zeros((STEPS, count))
    return Objective(
        np.full(STEPS, 0.1),
        np.zeros(STEPS),
        free,
        free,
        False,
        1e-3,
        np.zeros(count),
        100.0,
        0.0,
        no_peaks(STEPS),
        NO_REGULATORS,
        False,
    )


def problem(homes, **more):
    return Problem(surrogate().model, controls(homes, **more), objective(len(homes)))


def random_schedule(table, seed):
    schedule, _ = decoded(table, np.random.default_rng(seed).random(gene_count(table), dtype=np.float32))
    return schedule
