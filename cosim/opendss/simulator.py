"""Steps a feeder through time: write the setpoints and the trucks' buses, solve, read back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.io.dss.tokens import enclose
from cosim.opendss.circuit import Circuit, connection, switching
from cosim.opendss.engine import Dss, EngineError, ask, built, each, reason, solve_in_place, version
from cosim.opendss.inverters import RELAXATIONS, relaxed, sensing
from cosim.opendss.network import VoltagePoint, node_indices
from cosim.opendss.protection import Pickup, Sensors
from cosim.opendss.ratings import series_nodes
from cosim.opendss.snapshots import NodePlaces, StepSnapshot, can_sum_loss, point_voltages_pu
from cosim.opendss.stepping.controls import SteppingControls
from cosim.opendss.switch_states import capacitor_states, tap_positions
from cosim.scenario.dates import hour_name
from cosim.scenario.plausibility import doubtful_profiles
from cosim_controllers import effort
from cosim_controllers.arrays import Complexes, Floats, Ints

Log = Callable[[Sequence[str]], None]

ABSURD_VOLTS = 1e10  # OpenDSS can call a solve converged at 1e70 V, or at NaN
SAME_CHARGE = 1e-7  # of a unit's capacity
# Tried in turn on a step that fails: more patience; then Newton's method from a fresh first guess.
RETRIES = (("set maxiterations=2000",), ("set algorithm=newton", "init"))
PATIENT_CONTROL_ITERATIONS = 1000
STEADY_LOSSES = 100  # reading the loss this often costs about as much as finding the nodes of all branches
# What running empty, or a controller, changes in a Storage. A rate sets the state too, so that comes last.
STORAGE_DISPATCH = ("%charge", "%discharge", "state")
IN_PLACE_POINTS = 1000  # from here on, a rebuild of the matrix costs far more than it takes to avoid one


class Setpoint(NamedTuple):
    """The controls of one device in one step."""

    bus: str  # empty on the road
    kw: float = 0.0
    kvar: float = 0.0
    stored_kwh: float = 0.0  # before this step's power, after self-discharge and driving


class Output(NamedTuple):
    """What OpenDSS says that one device injected in a step."""

    kw: float
    kvar: float
    stored_kwh: float  # afterwards; NaN if it stores nothing


class Supplies(NamedTuple):
    """The `Flows` but for the loss."""

    import_kw: float
    pv_kw: float
    generator_kw: float
    storage_kw: float


class Flows(NamedTuple):
    """The feeder's totals in one step. They count its own devices too."""

    import_kw: float
    loss_kw: float
    pv_kw: float
    generator_kw: float  # with the Isources and the islands' sources
    storage_kw: float

    @property
    def load_kw(self) -> float:
        """What the rest leaves over."""
        return self.import_kw - self.loss_kw + self.pv_kw + self.generator_kw + self.storage_kw


class Saved(NamedTuple):
    """A run between two steps."""

    step: int  # the next to be solved
    state: tuple[str, ...]  # as `feeder_state` gives it
    volts: Complexes
    node_order: list[str]


def engine_version() -> str:
    """That of OpenDSS."""
    return version()


def fresh_admittances(dss: Dss) -> str:
    """The command that renews the admittances of the loads and plants in the matrix.

    It keeps each from the step in which that was last edited, and the iteration then stops at a slightly different
    point. A change of load in the admittance model renews them all.
    """
    return f"set loadmodel=admittance loadmult={dss.Solution.LoadMult():.17g} loadmodel=powerflow"


@contextmanager
def simulating(circuit: Circuit, log: Log | None = None) -> Iterator["Simulator"]:
    """A run of `circuit` in an engine of its own. `log` hears every command, for stock OpenDSS to repeat."""
    with built(circuit.network.runnable) as dss:
        circuit.write_files(Path(dss.Basic.DataPath()))
        yield Simulator(dss, circuit, log)


class Simulator:
    """One run. What it reads is of the step that was solved last. `dss` and `volts` are for this package alone."""

    volts: Complexes  # the engine's own vector, ground first; valid until the next command
    nodes: Ints  # (2, points): where each point's two nodes stand in `volts`

    def __init__(self, dss: Dss, circuit: Circuit, log: Log | None) -> None:
        self.dss = dss
        self.circuit = circuit
        self.step = 0  # the next to be solved
        self.retried: list[int] = []  # the steps that converged only on a retry
        self._log = log
        self._share = circuit.share
        self._feeders_storage = [f"storage.{name}" for name in each(dss.Storages)]
        own = {"storage": dss.Storages, "pv": dss.PVsystems, "generator": dss.Generators}
        # By number, since several elements may share a name.
        self._feeders_own = [(kind, group, group.Idx()) for kind, group in own.items() for _ in each(group)]
        self._own_kw = {element: circuit.case.own_kw(item) for element, item in circuit.devices.items()}
        self._names = {element: item.name for element, item in circuit.devices.items() if item.has_name}
        self._units = {
            element: item.device
            for element, item in circuit.devices.items()
            if isinstance(item.device, Storage)
        }
        self._unit_bus = {element: unit.bus for element, unit in self._units.items()}
        self._sent: dict[str, str] = {}
        self._opened: tuple[str, ...] | None = None
        self.node_order: list[str] = []  # the names of the nodes in `volts`, after ground
        self._sensors: Sensors | None = None
        self._currents: Complexes | None = None
        self._node_places: NodePlaces
        self._snapshots_taken = 0  # since the circuit was last rewired
        self._taps: Floats | None = None  # as last read, unless they may have moved since
        self._relaxations = list(RELAXATIONS) if circuit.controlled_plants else []  # those yet to be tried
        self._is_derated = False  # the units' ratings, once a solve has failed
        self._sensing: list[str] = []
        self._first_points = {
            plant.bus.name: circuit.network.points.index(VoltagePoint(plant.bus.name, *plant.pairs[0]))
            for plant in circuit.plants.values()
        }
        self._rewire(circuit.additions())
        if self._relaxations:
            self._write(self._relax())
        is_large = len(circuit.network.points) >= IN_PLACE_POINTS
        self._is_solved_in_place = is_large and circuit.has_only_switching_controls
        self._rated_kwh = {
            element: float(ask(dss, element, "kwhrated"))
            for element in [*self._feeders_storage, *self._units]
        }
        self._read_charges()

    @cached_property
    def stepping(self) -> SteppingControls:
        """The regulators and capacitors that can act. Ask first before the first step."""
        return SteppingControls(self.dss)

    def advance(self, setpoints: Mapping[str, Setpoint] | None = None) -> None:
        """Solve the next step. `setpoints` are by name; a device that has none keeps its controls at 0."""
        effort.count(effort.SOLVES)
        switches = self.circuit.spec.switches
        opened = self.circuit.case.opened[self.step]
        if switches and opened != self._opened:
            self._opened = opened
            self._rewire(switching(switches.lines, opened))
        setpoints = setpoints or {}
        by_element = {element: setpoints[name] for element, name in self._names.items() if name in setpoints}
        edits = {element: self._edit(element, by_element.get(element)) for element in self.circuit.devices}
        # An edit makes OpenDSS rebuild its matrix, so only changes are sent.
        self._write([edit for element, edit in edits.items() if self._sent.get(element) != edit])
        self._sent = edits
        if self._is_rewired:
            self._aim_inverter_controls()
        self._solve(by_element)
        self.step += 1
        if self.circuit.network.stepping and self.dss.Solution.ControlIterations() > 1:
            self._taps = None
        self._currents = None
        self._read_charges()
        if self._is_rewired:
            self._find_nodes()

    def go_back(self, step: int, state: tuple[str, ...]) -> None:
        """Make ready to solve `step` again. `state` is what `feeder_state` gave before it."""
        if self.step == step:  # its solve failed, and has left no voltages to start from
            self.dss.Solution.Converged(True)
            self._rewire(["set algorithm=normal", *state, "init"])
        elif self.feeder_state() != state:  # an edit makes OpenDSS rebuild its matrix
            self._rewire(state)
        self._set_clock(step)

    def saved(self) -> Saved:
        """For `restore`. A step must have been solved."""
        return Saved(self.step, self.feeder_state(), self.volts.copy(), self.node_order)

    def restore(self, saved: Saved) -> None:
        """Go on from where this run once stood. The last solve must have succeeded.

        The iterations start from the same voltages, so the next step nearly always comes out as it would have then.
        Inverters' controls keep their memories, so it takes a run of its own to be sure.
        """
        if saved.node_order is self.node_order:
            self.volts[:] = saved.volts
        for _ in each(self.dss.CapControls):  # or a dead time would run from a switching that is undone
            self.dss.CapControls.Reset()
        self._write(saved.state)
        self._taps = None
        self._set_clock(saved.step)

    def _set_clock(self, step: int) -> None:
        self._write([self.circuit.clock(step)])
        self.step = step
        # The solve has moved the charges, so an edit that sets one must be sent again even if it is the same.
        self._sent = {element: edit for element, edit in self._sent.items() if "kwhstored=" not in edit}
        self._read_charges()

    def start_afresh(self, step: int) -> None:
        """Make ready to solve `step`, so that no earlier solve leaves a trace in it, not even by rounding.

        This needs a feeder with no acting controls and no storage of its own, and that no solve `has_failed`.
        """
        charges = [
            f"edit {element} %stored={100 * unit.soc_start:.12g}" for element, unit in self._units.items()
        ]
        self._rewire([*charges, self.circuit.clock(step), fresh_admittances(self.dss), "init"])
        self.step = step
        self._sent = {}
        self._read_charges()

    @property
    def has_failed(self) -> bool:
        """Whether any solve has, even if a retry then converged. That changes the settings of all later ones."""
        return self._is_derated

    @property
    def tolerance(self) -> float:
        """The change of voltage, in pu, below which the power flow stops iterating."""
        return float(self.dss.Solution.Convergence())

    def voltage_pu(self) -> Floats:
        """At each of the network's points."""
        return point_voltages_pu(self.circuit.network, self.volts, self.nodes)

    def plant_voltage_pu(self, element: str) -> float:
        """The mean over the phases of one of `circuit.plants`."""
        plant = self.circuit.plants[element]
        first = self._first_points[plant.bus.name]
        points = slice(first, first + len(plant.pairs))
        phase, other = self.volts.take(self.nodes[:, points])
        return float(np.mean(np.abs(phase - other) / self.circuit.network.base_volts[points]))

    def import_kw(self) -> float:
        """What passes the feeder's own source. The engine's total has that of every source."""
        total_kw, _ = self.dss.Circuit.TotalPower()
        return -float(total_kw) - self._injected_kw(self.circuit.network.other_sources)

    def outputs(self) -> dict[str, Output]:
        """Of the scenario's devices, by their elements, as in `circuit.devices`."""
        return {
            element: Output(*self._injected(element), self._stored_kwh.get(element, np.nan) / self._share)
            for element in self.circuit.devices
        }

    def supplies(self, outputs: Mapping[str, Output]) -> Supplies:
        """The totals, where the scenario's devices have these `outputs`."""
        totals = {"pv": 0.0, "generator": 0.0, "storage": 0.0}
        for kind, group, number in self._feeders_own:
            group.Idx(number)
            totals[kind] -= self.dss.CktElement.TotalPowers().item(0)
        for element, output in outputs.items():
            kind = self.circuit.devices[element].device.counts_as
            if kind in totals:
                totals[kind] += output.kw
        generator_kw = totals["generator"] + self._injected_kw(self.circuit.network.other_sources)
        return Supplies(self.import_kw(), totals["pv"], generator_kw, totals["storage"])

    def flows(self) -> Flows:
        """The totals with the loss."""
        return Flows(loss_kw=self._loss_w() / 1000, **self.supplies(self.outputs())._asdict())

    def snapshot(self) -> StepSnapshot:
        """What the voltages, the loadings and the loss follow from.

        OpenDSS would work out every current again for the loss. A long run sums it from those that it reads anyway.
        """
        network = self.circuit.network
        currents = self._branch_currents() if network.ratings.conductors else None
        if self._snapshots_taken == STEADY_LOSSES and can_sum_loss(network):
            self._node_places = NodePlaces(self.nodes, series_nodes(self.dss))
        self._snapshots_taken += 1
        loss_w = self._loss_w() if self._node_places.series is None else None
        return StepSnapshot(self._node_places, self.season(), self.volts.copy(), currents, loss_w)

    def season(self) -> int | None:
        """Of the ratings in force."""
        return self.circuit.network.ratings.season(self.dss, self.circuit.case.hour(self.step - 1))

    def loading(self) -> Floats:
        """Each rated branch's highest current over its rating, at any terminal or winding."""
        ratings = self.circuit.network.ratings
        return ratings.loading(self._branch_currents(), self.season()) if ratings.conductors else np.zeros(0)

    def taps(self) -> Floats:
        """Of the stepping controls, counted so that a higher tap raises the voltage."""
        if self._taps is None:
            self._taps = self.stepping.taps()
        return self._taps

    def pickups_reached(self) -> list[tuple[Pickup, float]]:
        """Where protection would have operated, and on what reading."""
        pickups = self.circuit.network.protection.pickups
        if not pickups:
            return []
        self._sensors = self._sensors or Sensors(self.dss, pickups)
        return self._sensors.operating(self._branch_currents())

    def feeder_state(self) -> tuple[str, ...]:
        """Commands that give another run the present taps and capacitors, and the state of the feeder's own storage."""
        charges = [
            f"edit {enclose(element)} kwhstored={self._stored_kwh[element]:.12g} "
            + " ".join(f"{name}={ask(self.dss, element, name)}" for name in STORAGE_DISPATCH)
            for element in self._feeders_storage
        ]
        return (*self.control_state(), *charges)

    def control_state(self) -> tuple[str, ...]:
        """Those of the taps and capacitors alone."""
        return (*tap_positions(self.dss), *capacitor_states(self.dss))

    def _edit(self, element: str, setpoint: Setpoint | None) -> str:
        """The command that gives a device its setpoint for the next step."""
        words = [f"edit {element}"]
        if setpoint and element in self._units:
            if setpoint.bus != self._unit_bus[element]:
                bus = self.circuit.network.buses.get(setpoint.bus)
                words.append(f"{connection(bus)} enabled=yes" if bus else "enabled=no")
                self._unit_bus[element] = setpoint.bus
                self._is_rewired = True
            # OpenDSS keeps the charge itself, but knows no self-discharge or driving.
            kept_kwh = self._stored_kwh[element] / self._share
            if abs(setpoint.stored_kwh - kept_kwh) > SAME_CHARGE * self._units[element].capacity_kwh:
                words.append(self._charge(setpoint))
        words.append(self._power(element, setpoint or Setpoint(""), derated=self._is_derated))
        return " ".join(words)

    def _charge(self, setpoint: Setpoint) -> str:
        """Rounding can leave an empty unit a hair below 0, which OpenDSS refuses."""
        return f"kwhstored={self._share * max(setpoint.stored_kwh, 0.0):.12g}"

    def _power(self, element: str, setpoint: Setpoint, derated: bool) -> str:
        """OpenDSS puts a Storage's whole rating into its matrix, and diverges if that is large for the bus.

        So after a failed solve the rating is `derated` to the setpoint, which delivers the same power.
        """
        device = self.circuit.devices[element].device
        power = device.dss_setpoint(
            self._own_kw[element].item(self.step), setpoint.kw, setpoint.kvar, self._share
        )
        if derated and setpoint.kw != 0 and element in self._units:
            return f"kwrated={self._share * abs(setpoint.kw):.12g} {power}"
        return power

    def _rewire(self, commands: Sequence[str]) -> None:
        """Run commands that may reorder the nodes, or set taps."""
        self._write(commands)
        self._taps = None
        self._is_rewired = True

    def _write(self, commands: Sequence[str]) -> None:
        for command in commands:
            self.dss.Text.Command(command)
        if self._log and commands:
            self._log(commands)

    def _solve(self, setpoints: Mapping[str, Setpoint]) -> None:
        """`setpoints` are by element."""
        failure = self._attempt()
        while failure and self._relaxations:
            failure = self._attempt_again(self._relax(), setpoints)
        is_retried = bool(failure)
        for retry in RETRIES:
            if not failure:
                break
            iterations = max(self.dss.Solution.MaxControlIterations(), PATIENT_CONTROL_ITERATIONS)
            failure = self._attempt_again([*retry, f"set maxcontroliter={iterations}"], setpoints)
        if failure:
            raise self._no_solution(failure)
        if self._log:
            self._log(["solve"])
        if is_retried:
            self.retried.append(self.step)
            self._write(["set algorithm=normal"])

    def _attempt_again(self, remedy: Sequence[str], setpoints: Mapping[str, Setpoint]) -> str:
        """The failed solve has moved the clock, the charges and perhaps the taps."""
        charges = [
            f"edit {element} {self._charge(setpoint)} {self._power(element, setpoint, derated=True)}"
            for element, setpoint in setpoints.items()
            if element in self._units
        ]
        self._is_derated = True
        self.dss.Solution.Converged(True)
        self._rewire([*remedy, self.circuit.clock(self.step), *self.feeder_state(), *charges])
        return self._attempt()

    def _relax(self) -> list[str]:
        """The commands that give the plants' controls the next shorter step."""
        iterations = self.dss.Solution.MaxControlIterations()
        return relaxed(self.circuit.controlled_plants, self._relaxations.pop(0), iterations)

    def _aim_inverter_controls(self) -> None:
        plants = [plant for plant in self.circuit.controlled_plants if not plant.is_to_ground]
        if not plants:
            return
        self._write(["makebuslist"])
        node_names = self.dss.Circuit.AllNodeNames()
        commands = [sensing(plant, node_names) for plant in plants]
        if commands != self._sensing:
            self._sensing = commands
            self._write(commands)

    def _attempt(self) -> str:
        """Solve. Gives the cause of a failure, or nothing."""
        try:
            if self._is_solved_in_place:
                solve_in_place(self.dss)
            else:
                self.dss.Solution.Solve()
        except EngineError as error:
            return reason(error).replace("Warning ", "").split(". Tip")[0]
        size = np.dtype(complex).itemsize * (self.dss.Circuit.NumNodes() + 1)
        self.volts = np.frombuffer(self.dss.dss_ffi.buffer(self.dss.YMatrix.VVector(), size), complex)
        is_solved = self.dss.Solution.Converged() and np.vdot(self.volts, self.volts).real < ABSURD_VOLTS**2
        return "" if is_solved else "the power flow found no solution"

    def _no_solution(self, failure: str) -> SolveError:
        hour = self.circuit.case.hour(self.step) - self.circuit.spec.time.clock_hour
        when = hour_name(self.circuit.spec.time, hour)
        return SolveError(
            f"OpenDSS did not converge at {when}, even with more iterations and Newton's method: "
            f"{failure}. Check that step's load, PV and storage, and the regulators' and capacitors' bands."
            + "".join(f" Likely cause: {doubt}" for doubt in doubtful_profiles(self.circuit.spec))
        )

    def _find_nodes(self) -> None:
        order = self.dss.Circuit.YNodeOrder()
        if order != self.node_order:
            self.node_order = order
            self.nodes = node_indices(order, self.circuit.network.points)
        self._is_rewired = False
        self._node_places = NodePlaces(self.nodes)
        self._snapshots_taken = 0

    def _read_charges(self) -> None:
        storages = self.dss.Storages
        self._stored_kwh = dict.fromkeys(self._rated_kwh, 0.0)
        for element, rated_kwh in self._rated_kwh.items():
            if rated_kwh:
                storages.Name(element.removeprefix("storage."))
                self._stored_kwh[element] = storages.puSOC() * rated_kwh

    def _injected(self, element: str) -> tuple[float, float]:
        """Its kW and kvar, never a negative zero."""
        self.dss.Circuit.SetActiveElement(element)
        drawn_kw, drawn_kvar = self.dss.CktElement.TotalPowers()[:2].tolist()
        return 0.0 - drawn_kw, 0.0 - drawn_kvar

    def _injected_kw(self, elements: Sequence[str]) -> float:
        total_kw = 0.0
        for element in elements:
            kw, _ = self._injected(element)
            total_kw += kw
        return total_kw

    def _loss_w(self) -> float:
        loss_w, _ = self.dss.Circuit.Losses()
        return float(loss_w)

    def _branch_currents(self) -> Complexes:
        if self._currents is None:
            self._currents = self.dss.PDElements.AllCurrents().view(complex)
        return self._currents
