"""Steps a feeder through time: write the setpoints and the trucks' buses, solve, read back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.io.dss.tokens import enclose
from cosim.opendss import devices
from cosim.opendss.circuit import Circuit
from cosim.opendss.engine import Dss, EngineError, ask, built, each, reason
from cosim.opendss.network import node_indices
from cosim.opendss.protection import Pickup, Sensors
from cosim.opendss.switch_states import capacitor_states, tap_positions
from cosim_controllers.arrays import Complexes, Floats

Log = Callable[[Sequence[str]], None]
ABSURD_VOLTS = 1e10  # OpenDSS can call a solve converged at 1e70 V, or at NaN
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
    generator_kw: float  # with the Isources and the islands' sources
    storage_kw: float  # the feeder's own units too


class Outputs(NamedTuple):
    """What OpenDSS says that the scenario's own devices gave in a step."""

    units: list[tuple[float, float, float]]  # kW, kvar, and the stored kWh afterwards
    plants_kw: list[float]
    stations_kw: list[float]  # drawn


@contextmanager
def cosimulate(circuit: Circuit, log: Log | None = None) -> Iterator["CoSimulation"]:
    with built(circuit.network.runnable) as dss:
        yield CoSimulation(dss, circuit, log)


class CoSimulation:
    """One run. `log` hears every command, so that stock OpenDSS can repeat it."""

    def __init__(self, dss: Dss, circuit: Circuit, log: Log | None) -> None:
        self.dss, self.circuit, self._log, self.step = dss, circuit, log, 0
        self._own_storage = [f"storage.{name}" for name in each(dss.Storages)]
        self._own_kwh = [self._stored_kwh(name) for name in self._own_storage]
        self._own_pv = [f"pvsystem.{name}" for name in each(dss.PVsystems)]
        self._generators = [f"generator.{name}" for name in each(dss.Generators)]
        self._phases_per_node = circuit.network.phases_per_node
        self._sensors: Sensors | None = None
        self._currents: Complexes | None = None
        self.send(circuit.additions())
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
            name: f"edit {name} kw={timeline.ev_kw[t, k] / self._phases_per_node:.12g}"
            for k, name in enumerate(circuit.stations)
        }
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
        self._currents = None
        self._kwh = [self._phases_per_node * self._stored_kwh(name) for name in self.circuit.units]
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
            words.append(self._charge(setpoint))
        return " ".join([*words, self._power(setpoint, derated=bool(self.retried))])

    def _charge(self, setpoint: Setpoint) -> str:
        return f"kwhstored={setpoint.stored_kwh / self._phases_per_node:.12g}"

    def _power(self, setpoint: Setpoint, derated: bool) -> str:
        kw = setpoint.kw / self._phases_per_node
        return devices.setpoint(kw, setpoint.kvar / self._phases_per_node, derated)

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
        solved = self.dss.Solution.Converged() and np.vdot(self.volts, self.volts).real < ABSURD_VOLTS**2
        return "" if solved else "the power flow found no solution"

    def _solve(self, setpoints: Sequence[Setpoint]) -> None:
        failure, undo = self._try(), []
        for retry in RETRIES:
            if failure:
                # The failed solve has moved the clock, the charges and perhaps the taps.
                charges = [
                    f"edit {name} {self._charge(point)} {self._power(point, derated=True)}"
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
        self._reordered = False

    def voltage_pu(self) -> Floats:
        """At each of the network's points."""
        ends = self.volts.take(self.nodes)
        return np.abs(ends[0] - ends[1]) / self.circuit.network.base_volts

    def import_kw(self) -> float:
        """What passes the feeder's own source. The engine's total has that of every source."""
        total_kw = -float(self.dss.Circuit.TotalPower()[0])
        return total_kw - self._output_kw(self.circuit.network.other_sources)

    def _output(self, name: str) -> tuple[float, float]:
        self.dss.Circuit.SetActiveElement(name)
        kw, kvar = self.dss.CktElement.TotalPowers()[:2].tolist()
        return 0.0 - kw, 0.0 - kvar

    def _output_kw(self, names: Sequence[str]) -> float:
        return sum(self._output(name)[0] for name in names) if names else 0.0

    def _stored_kwh(self, name: str) -> float:
        return float(ask(self.dss, name, "kwhstored"))

    def outputs(self) -> Outputs:
        circuit = self.circuit
        return Outputs(
            [(*self._output(name), kwh) for name, kwh in zip(circuit.units, self._kwh, strict=True)],
            [self._output(name)[0] for name in circuit.plants],
            [-self._output(name)[0] for name in circuit.stations],
        )

    def flows(self, outputs: Outputs | None = None) -> Flows:
        """`outputs` spares reading them again."""
        outputs = outputs or self.outputs()
        return Flows(
            import_kw=self.import_kw(),
            loss_kw=self.dss.Circuit.Losses()[0] / 1000,
            pv_kw=self._output_kw(self._own_pv) + sum(outputs.plants_kw),
            generator_kw=self._output_kw(self._generators)
            + self._output_kw(self.circuit.network.other_sources),
            storage_kw=self._output_kw(self._own_storage) + sum(kw for kw, _, _ in outputs.units),
        )

    def _branch_currents(self) -> Complexes:
        if self._currents is None:
            self._currents = self.dss.PDElements.AllCurrents().view(complex)
        return self._currents

    def season(self) -> int | None:
        """Of the ratings in the step that was solved last."""
        return self.circuit.network.ratings.season(self.dss, self.circuit.timeline.hour(self.step - 1))

    def loading(self) -> Floats:
        """Each rated branch's highest current over its rating, at any terminal or winding."""
        ratings = self.circuit.network.ratings
        return ratings.loading(self._branch_currents(), self.season()) if ratings.conductors else np.zeros(0)

    def pickups_reached(self) -> list[tuple[Pickup, float]]:
        """Where protection would have operated in this step, and on what reading."""
        pickups = self.circuit.network.protection.pickups
        if not pickups:
            return []
        self._sensors = self._sensors or Sensors(self.dss, pickups)
        return self._sensors.operating(self._branch_currents())

    def state(self) -> tuple[str, ...]:
        """Commands that give another run the present taps, capacitors and feeder's own charges."""
        charges = zip(self._own_storage, self._own_kwh, strict=True)
        return (
            *tap_positions(self.dss),
            *capacitor_states(self.dss),
            *(f"edit {enclose(name)} kwhstored={kwh:.12g}" for name, kwh in charges),
        )
