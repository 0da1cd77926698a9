"""Steps a feeder through time: write the setpoints and the trucks' buses, solve, read back."""

import cmath
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.opendss import devices
from cosim.opendss.circuit import Circuit
from cosim.opendss.engine import Dss, EngineError, built, each, reason
from cosim.opendss.network import node_indices
from cosim_controllers.arrays import Complexes, Floats

Log = Callable[[Sequence[str]], None]
# Tried in turn on a step that fails: more patience; then Newton's method from a fresh first guess.
RETRIES = (("set maxiterations=2000", "set maxcontroliter=1000"), ("set algorithm=newton", "init"))


class Setpoint(NamedTuple):
    bus: str  # empty on the road
    kw: float
    kvar: float
    stored_kwh: float  # before this step's power, after self-discharge and driving


class Flows(NamedTuple):
    import_kw: float
    loss_kw: float
    pv_kw: float  # the feeder's own plants too
    generator_kw: float
    storage_kw: float  # the feeder's own units too


@contextmanager
def cosimulate(circuit: Circuit, log: Log | None = None) -> Iterator["CoSimulation"]:
    with built(circuit.network.script) as dss:
        yield CoSimulation(dss, circuit, log)


class CoSimulation:
    """One run. `log` hears every command, so that stock OpenDSS can repeat it."""

    def __init__(self, dss: Dss, circuit: Circuit, log: Log | None) -> None:
        self.dss, self.circuit, self._log, self.step = dss, circuit, log, 0
        self._own_storage = [f"storage.{name}" for name in each(dss.Storages)]
        self._own_kwh = [self._stored_kwh(name) for name in self._own_storage]
        self._producers = [
            [*(f"pvsystem.{name}" for name in each(dss.PVsystems)), *circuit.plants],
            [f"generator.{name}" for name in each(dss.Generators)],
            [*self._own_storage, *circuit.units],
        ]
        self.send(circuit.additions(controls_act=dss.Solution.ControlMode() >= 0))
        self._sent: dict[str, str] = {}
        self._at = [unit.bus for unit in circuit.spec.storage]
        self._kwh = [unit.kwh * unit.soc_start for unit in circuit.spec.storage]
        self._order: list[str] = []
        self._opened: Any = None
        self.retried: list[int] = []  # the steps that converged only on a retry
        self._reordered = True

    def send(self, commands: Sequence[str]) -> None:
        """Run commands that may change the circuit's wiring."""
        self._write(commands)
        self._reordered = True

    def advance(self, setpoints: Sequence[Setpoint] = (), curtail_kw: Sequence[float] = ()) -> None:
        """Solve the next step."""
        circuit, timeline, t = self.circuit, self.circuit.timeline, self.step
        if circuit.spec.switches and timeline.opened[t] != self._opened:
            self._opened = timeline.opened[t]
            self.send(devices.switching(circuit.spec.switches.lines, self._opened))
        wanted = {
            name: f"edit {name} kw={timeline.ev_kw[t, k]:.12g}" for k, name in enumerate(circuit.stations)
        }
        if circuit.spec.load.profile is None:  # a drawn day's error, on top of the feeder's own shapes
            wanted["load"] = f"set loadmult={timeline.load[t] * circuit.network.load_multiplier:.12g}"
        for k, name in enumerate(circuit.plants):
            held_back = curtail_kw[k] / timeline.pv_kw[t, k] if len(curtail_kw) and curtail_kw[k] else 0
            wanted[name] = f"edit {name} irradiance={1 - held_back:.12g}"
        for k, setpoint in enumerate(setpoints):
            wanted[self.circuit.units[k]] = self._storage_edit(k, setpoint)
        # An edit makes OpenDSS rebuild its matrix, so only changes are sent.
        self._write([command for key, command in wanted.items() if self._sent.get(key) != command])
        self._sent = wanted
        self._solve(setpoints)
        self.step += 1
        self._kwh = [self._stored_kwh(name) for name in self.circuit.units]
        self._own_kwh = [self._stored_kwh(name) for name in self._own_storage]
        if self._reordered:
            self._find_nodes()

    def _storage_edit(self, k: int, setpoint: Setpoint) -> str:
        words = [f"edit {self.circuit.units[k]}"]
        if setpoint.bus != self._at[k]:
            place = self.circuit.network.buses.get(setpoint.bus)
            words.append(f"{devices.connection(place)} enabled=yes" if place else "enabled=no")
            self._at[k], self._reordered = setpoint.bus, True
        # OpenDSS keeps the charge itself, but knows no self-discharge or driving.
        if abs(setpoint.stored_kwh - self._kwh[k]) > 1e-7 * self.circuit.spec.storage[k].kwh:
            words.append(f"kwhstored={setpoint.stored_kwh:.12g}")
        return " ".join([*words, devices.setpoint(setpoint.kw, setpoint.kvar, derated=bool(self.retried))])

    def _write(self, commands: Sequence[str]) -> None:
        for command in commands:
            self.dss.Text.Command(command)
        if self._log and commands:
            self._log(commands)

    def _try(self) -> str:
        """Solve; the cause of a failure, or nothing."""
        try:
            self.dss.Solution.Solve()
        except EngineError as error:
            return reason(error).replace("Warning ", "").split(". Tip")[0]
        size = 16 * (self.dss.Circuit.NumNodes() + 1)
        # The engine's own vector, ground first. It is valid until the next command.
        self.volts: Complexes = np.frombuffer(
            self.dss.dss_ffi.buffer(self.dss.YMatrix.VVector(), size), complex
        )
        solved = self.dss.Solution.Converged() and cmath.isfinite(self.volts @ self.volts)
        return "" if solved else "the power flow found no solution"

    def _solve(self, setpoints: Sequence[Setpoint]) -> None:
        failure, undo = self._try(), []
        for retry in RETRIES:
            if failure:
                # The failed solve has moved the clock, the charges and perhaps the taps.
                charges = [
                    f"edit {name} kwhstored={point.stored_kwh:.12g} {devices.setpoint(point.kw, point.kvar, True)}"
                    for name, point in zip(self.circuit.units, setpoints, strict=False)
                ]
                self.dss.Solution.Converged(True)
                self.send([*retry, self.circuit.clock(self.step), *self.state(), *charges])
                failure, undo = self._try(), ["set algorithm=normal"]
        if failure:
            hour = self.circuit.timeline.hour(self.step) - self.circuit.spec.time.start_hour
            dead = self.circuit.network.dead_buses
            raise SolveError(
                f"OpenDSS did not converge at hour {hour:g}, even with more iterations and Newton's method: "
                f"{failure}. Check that step's load, PV and storage, and the regulators' and capacitors' bands."
                + (f' Bus "{dead[0]}" is cut off: a line that floats can do this too.' if dead else "")
            )
        if self._log:
            self._log(["solve"])
        if undo:
            self.retried.append(self.step)
            self._write(undo)

    def _find_nodes(self) -> None:
        """Moving or enabling an element can reorder the nodes."""
        order = self.dss.Circuit.YNodeOrder()
        if order != self._order:
            self._order, self.nodes = order, node_indices(order, self.circuit.network.points)
            position = {name.lower(): k for k, name in enumerate(self.dss.PDElements.AllNames())}
            self._rated = np.array([position[name] for name in self.circuit.network.rated], np.int64)
        self._reordered = False

    def voltage_pu(self) -> Floats:
        """At each of the network's points."""
        ends = self.volts.take(self.nodes)
        return np.abs(ends[0] - ends[1]) / self.circuit.network.base_volts

    def import_kw(self) -> float:
        return -float(self.dss.Circuit.TotalPower()[0])

    def _output(self, name: str) -> tuple[float, float]:
        self.dss.Circuit.SetActiveElement(name)
        kw, kvar = self.dss.CktElement.TotalPowers()[:2].tolist()
        return 0.0 - kw, 0.0 - kvar

    def _stored_kwh(self, name: str) -> float:
        return float(self._ask(f"{name}.kwhstored"))

    def _ask(self, what: str) -> str:
        self.dss.Text.Command(f'? "{what}"')
        return str(self.dss.Text.Result())

    def flows(self) -> Flows:
        outputs = [
            sum(self._output(name)[0] for name in names) if names else 0.0 for names in self._producers
        ]
        return Flows(self.import_kw(), self.dss.Circuit.Losses()[0] / 1000, *outputs)

    def delivered(self) -> list[tuple[float, float, float]]:
        """Each unit's kW, kvar and stored kWh, as OpenDSS has them after the step."""
        return [(*self._output(name), kwh) for name, kwh in zip(self.circuit.units, self._kwh, strict=True)]

    def loading(self) -> Floats:
        """Each rated branch's highest current over its normal rating."""
        return self.dss.PDElements.AllPctNorm()[self._rated] / 100 if len(self._rated) else np.zeros(0)

    def state(self) -> tuple[str, ...]:
        """Commands that give another run the present taps, capacitors and feeder's own charges."""
        dss, commands = self.dss, []
        for _ in each(dss.RegControls):
            commands.append(
                f'edit "regcontrol.{dss.RegControls.Name()}" tapnum={dss.RegControls.TapNumber()}'
            )
        for name in each(dss.Capacitors) if dss.CapControls.Count() else ():
            commands.append(f'edit "capacitor.{name}" states=[{" ".join(map(str, dss.Capacitors.States()))}]')
        charges = zip(self._own_storage, self._own_kwh, strict=True)
        return (*commands, *(f'edit "{name}" kwhstored={kwh:.12g}' for name, kwh in charges))
