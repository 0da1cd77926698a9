"""A parked unit's best known schedule, with OpenDSS itself in the loop and no solver or model of ours.

It is forward dynamic programming over (charge on a grid, positions of the taps and capacitors). Each transition is
a solve in which the feeder's controls act from those positions. Each charge keeps its few best positions, so this is
a beam search, and proves nothing. Grids over all charges come first, and finer ones around the answer follow.
Every answer is scored by a plain run of the day in a new engine.
"""

from typing import NamedTuple

import numpy as np

from cosim.opendss.engine import EngineError, each
from cosim.opendss.simulator import Setpoint, simulating
from cosim.opendss.switch_states import capacitor_states
from cosim.simulation.system import open_system


class Grid(NamedTuple):
    levels: int  # in the unit's usable energy
    half_width: int  # the levels on each side of the best schedule so far
    beam: int  # the positions that each charge keeps


GRIDS = (
    Grid(14, 14, 32),
    Grid(28, 28, 5),
    Grid(42, 4, 5),
    Grid(70, 3, 4),
    *(Grid(levels, 2, 3) for levels in (112, 210, 420, 840, 1680, 3360)),
)


class Best(NamedTuple):
    offset: float
    kw: np.ndarray  # by step; positive discharges
    operations: int  # the steps in which a tap or a capacitor moved


class _Label(NamedTuple):
    offset: float  # so far
    charges: tuple  # kWh, from the start


def best_known(scenario, grids=GRIDS):
    """The best schedule found for the scenario's one unit, which has no self-discharge and no reactive power."""
    system = open_system(scenario).as_given()
    (unit,) = system.spec.storage
    best = plain_run(system, np.zeros(len(system.horizon)))
    for grid in grids:
        kw = _best_on_grid(system, _charges_around(unit, best.kw, system.spec.step_hours, grid), grid.beam)
        if kw is not None:
            best = min(best, plain_run(system, kw), key=lambda found: found.offset)
    return best


def plain_run(system, kw):
    """What OpenDSS gives for these powers of the system's one unit."""
    (unit,) = system.spec.storage
    offset = 0.0
    operations = 0
    with simulating(system.circuit(system.horizon)) as simulator:
        for power, charge in zip(kw, _charges(unit, kw, system.spec.step_hours), strict=False):
            before = _positions(simulator.dss)
            simulator.advance({unit.name: Setpoint(unit.bus, float(power), 0.0, float(charge))})
            offset += float(system.band.offsets(simulator.voltage_pu()))
            operations += _positions(simulator.dss) != before
    return Best(offset, kw, operations)


def _charges(unit, kw, hours):
    spent = np.where(kw > 0, kw / unit.discharge_efficiency, kw * unit.charge_efficiency) * hours
    return unit.soc_start * unit.capacity_kwh - np.concatenate([[0], np.cumsum(spent)])


def _power(unit, gain_kwh, hours):
    return -gain_kwh / hours * (1 / unit.charge_efficiency if gain_kwh > 0 else unit.discharge_efficiency)


def _charges_around(unit, kw, hours, grid):
    """The charges allowed before each step, and after the last."""
    lowest = unit.soc_floor * unit.capacity_kwh
    highest = unit.soc_max * unit.capacity_kwh
    shifts = np.arange(-grid.half_width, grid.half_width + 1) * (highest - lowest) / grid.levels
    start, *between, _ = _charges(unit, kw, hours).tolist()
    allowed = [np.unique(np.clip(charge + shifts, lowest, highest).round(9)).tolist() for charge in between]
    return [[start], *allowed, [start]]


def _best_on_grid(system, charges, beam):
    """The powers of the best path through `charges`; None if the beam holds none."""
    (unit,) = system.spec.storage
    hours = system.spec.step_hours
    with simulating(system.circuit(system.horizon)) as simulator:
        labels = [(_positions(simulator.dss), _Label(0.0, tuple(charges[0])))]
        for allowed in charges[1:]:
            step = _Step(system, simulator)
            reached = {charge: {} for charge in allowed}
            for positions, label in labels:
                for charge, rivals in reached.items():
                    kw = _power(unit, charge - label.charges[-1], hours)
                    if abs(kw) > unit.kw:
                        continue
                    after, offset = step.outcome(positions, round(kw, 6))
                    if label.offset + offset < (rivals[after].offset if after in rivals else np.inf):
                        rivals[after] = _Label(label.offset + offset, (*label.charges, charge))
            labels = [
                pair
                for rivals in reached.values()
                for pair in sorted(rivals.items(), key=lambda pair: pair[1].offset)[:beam]
            ]
    if not labels:
        return None
    _, best = labels[0]
    return np.array([_power(unit, gain_kwh, hours) for gain_kwh in np.diff(best.charges)])


class _Step:
    """The simulator's next step, solved again and again."""

    def __init__(self, system, simulator):
        (unit,) = system.spec.storage
        start_kwh = unit.soc_start * unit.capacity_kwh
        (element,) = (name for name, item in simulator.circuit.devices.items() if item.device == unit)
        self._simulator = simulator
        self._band = system.band
        self._clock = simulator.circuit.clock(simulator.step)
        self._edit = f"edit {element} kwhstored={(unit.soc_min + unit.soc_max) / 2 * unit.capacity_kwh}"
        self._known = {}
        simulator.advance({unit.name: Setpoint(unit.bus, 0.0, 0.0, start_kwh)})
        self._present = _positions(simulator.dss)

    def outcome(self, positions, kw):
        """Where the controls end from `positions` with the unit at `kw`, and the step's offset."""
        if (positions, kw) not in self._known:
            after, offset = self._solve(positions, kw)
            self._known[positions, kw] = after, offset
            if offset < np.inf:  # controls that have come to rest would not move from there
                self._known[after, kw] = after, offset
        return self._known[positions, kw]

    def _solve(self, positions, kw):
        dss = self._simulator.dss
        _move(dss, self._present, positions)
        dss.Text.Command(f"{self._edit} kw={kw} kvar=0")
        dss.Text.Command(self._clock)
        try:
            dss.Solution.Solve()
            is_solved = dss.Solution.Converged()
        except EngineError:
            is_solved = False
        self._present = _positions(dss)
        if not is_solved:
            dss.Solution.Converged(True)
            dss.Text.Command("init")
            return self._present, np.inf
        volts = np.concatenate([[0], np.asarray(dss.Circuit.YNodeVArray()).view(complex)])
        phase, other = volts[self._simulator.nodes]
        voltage_pu = np.abs(phase - other) / self._simulator.circuit.network.base_volts
        return self._present, float(self._band.offsets(voltage_pu))


def _positions(dss):
    """Each regulator's tap number, and the commands that restore the switched capacitors."""
    return tuple(dss.RegControls.TapNumber() for _ in each(dss.RegControls)), tuple(capacitor_states(dss))


def _move(dss, present, wanted):
    for _, old, new in zip(each(dss.RegControls), present[0], wanted[0], strict=True):
        if new != old:
            dss.RegControls.TapNumber(new)
    if wanted[1] != present[1]:
        for command in wanted[1]:
            dss.Text.Command(command)
