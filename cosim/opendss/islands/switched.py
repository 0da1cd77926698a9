"""An engine that solves some parts of a feeder, in any step, and leaves the rest dead."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.io.dss.tokens import enclose
from cosim.opendss.circuit import Circuit, connection
from cosim.opendss.engine import Dss, ask
from cosim.opendss.inverters import RELAXATIONS, relaxed, sensing
from cosim.opendss.islands.configuration import Injection
from cosim.opendss.islands.formers import SourcePower, former_power, former_sources, phase_kva, total_power
from cosim.opendss.islands.layout import DEVICE_KINDS, SERIES_KINDS
from cosim.opendss.islands.normal import NormalState, NormalStates
from cosim.opendss.islands.parts import FedPart
from cosim.opendss.islands.readings import FlowReadings, node_places, read_solution
from cosim.opendss.simulator import PATIENT_CONTROL_ITERATIONS, Log, Simulator, fresh_admittances
from cosim.opendss.switch_states import positions
from cosim_controllers import effort
from cosim_controllers.arrays import Bools

PATIENT_ITERATIONS = 2000
# A capacitor control remembers when it last opened, and would wait for as long as the clock was put back.
NO_DEAD_TIME = "batchedit capcontrol..* deadtime=-1e12"
# They would answer flows in other parts. What they dispatch keeps its normal power instead.
DISPATCHERS = ("storagecontroller", "gendispatcher")
CONTROL_KINDS = ("regcontrol", "capcontrol", "invcontrol", "expcontrol", *DISPATCHERS)


class PartSetting(NamedTuple):
    """A part with one feed, and how it is run."""

    part: FedPart
    injections: tuple[Injection, ...] = ()
    pv_share: float = 1.0
    former_pu: float = 1.0


class SwitchedSimulator(Simulator):
    """Every solve starts from the normal taps and capacitors of its step, and from a fresh first guess.

    An edit makes OpenDSS rebuild its matrix, so only what differs from the engine's state is sent.
    """

    def __init__(
        self, dss: Dss, circuit: Circuit, log: Log | None, normal: NormalStates, trims: bool
    ) -> None:
        """With `trims`, what lies outside the parts is disabled, so that a small island is solved fast."""
        super().__init__(dss, circuit, log)
        self._normal = normal
        self._layout = layout = normal.layout
        self._controls = normal.controls
        self._trims = trims
        self._enabled = layout.is_enabled.copy()
        self._is_series = np.isin(layout.kinds, SERIES_KINDS)
        self._is_device = np.isin(layout.kinds, DEVICE_KINDS)
        self._is_control = np.isin(layout.kinds, CONTROL_KINDS)
        self._unit_element = {unit.name: element for element, unit in self._units.items()}
        self._as_built: dict[str, list[str]] = {}  # the positions of each element that was ever switched
        self._held: dict[str, tuple[str, ...]] = {}  # the commands last sent, by what they set
        self._formers: dict[str, list[str]] = {}  # the Vsources in use, by bus
        self._former_sources: list[str] = []  # all that are defined
        self._usual_limits = (dss.Solution.MaxIterations(), dss.Solution.MaxControlIterations())
        self._pv_limits = {
            name: (float(ask(dss, name, "pmpp")), float(ask(dss, name, "%pmpp")))
            for name in layout.names
            if name.startswith("pvsystem.")
        }
        self._uncontrolled = {
            member: f"edit {enclose(member)} pf={ask(dss, member, 'pf')}"
            for control in self._controls.inverters
            for member in control.members
            if member in self._pv_limits
        }
        self._fresh_admittances = fresh_admittances(dss)
        self._base_kv = _bases(dss) if trims else {}
        self._places = np.zeros((2, 0), np.int64)
        if self._controls.capacitors:
            self._write([NO_DEAD_TIME])

    def solve(self, step: int, settings: Sequence[PartSetting], usual: list[FedPart]) -> str:
        """Solve some parts together. `usual` are those with no outage. Gives the cause of a failure, or nothing."""
        effort.count(effort.SOLVES)
        state = self._normal.at(step)
        self._switch(settings, usual)
        self._place_formers(settings)
        failure = ""
        for solver in self._solvers(is_patient=not all(each.part.is_island for each in settings)):
            self._hold({"solver": solver, **dict(self._powers(step, state, settings))})
            self._start_from(state, settings)
            if self._is_rewired:
                self._after_rewiring()
            self._write([self.circuit.clock(step), self._fresh_admittances, "init"])
            failure = self._attempt()
            if not failure:
                break
            self.dss.Solution.Converged(True)
            self.dss.CtrlQueue.ClearQueue()
            self._write(["reset controls"])
        if failure:
            return failure
        if self._log:
            self._log(["solve"])
        self.step = step + 1
        self._currents = None
        if self._is_rewired:
            self._places = node_places(self.dss, self._layout)
            self._is_rewired = False
        return ""

    def readings(self) -> FlowReadings:
        """Of the last solve."""
        return read_solution(self, self._layout, self._places)

    def power(self, part: FedPart) -> SourcePower:
        """What the feed of `part` gave in the last solve."""
        feed = part.feeds[0]
        if feed.sources:
            return total_power(kva for source in feed.sources for kva in phase_kva(self.dss, source))
        power = former_power(self.dss, self._formers[feed.bus], self._layout.buses[feed.bus])
        return SourcePower(*(value / self._share for value in power))

    def _solvers(self, is_patient: bool) -> Iterator[tuple[str, ...]]:
        """The options of each attempt. An island that needs patience is far outside its limits."""
        iterations, control_iterations = self._usual_limits
        plants = self.circuit.controlled_plants
        usual = f"set algorithm=normal maxiterations={iterations} maxcontroliter={control_iterations}"
        for relaxation in RELAXATIONS if plants else ():
            yield (usual, *relaxed(plants, relaxation, control_iterations))
        if not plants:
            yield (usual,)
        if is_patient:
            limits = (
                f"maxiterations={max(iterations, PATIENT_ITERATIONS)} "
                f"maxcontroliter={max(self.dss.Solution.MaxControlIterations(), PATIENT_CONTROL_ITERATIONS)}"
            )
            yield (f"set algorithm=normal {limits}",)
            yield (f"set algorithm=newton {limits}",)

    def _hold(self, wanted: Mapping[str, tuple[str, ...]]) -> None:
        for key, commands in wanted.items():
            if self._held.get(key) != commands:
                self._held[key] = commands
                self._write(commands)

    def _switch(self, settings: Sequence[PartSetting], usual: list[FedPart]) -> None:
        """Lines are opened, since a disabled one can leave a piece with no path to ground, and so NaN."""
        layout = self._layout
        opened = {name for each in settings for name in each.part.positions.opened}
        closed = {name for each in settings for name in each.part.positions.closed}
        switched = {name for name in opened | closed if self._is_series[layout.number[name]]}
        for name in sorted(switched - self._as_built.keys()):
            self._as_built[name] = positions(self.dss, name)
            self._held[f"position of {name}"] = tuple(self._as_built[name])
        for name, commands in self._as_built.items():
            if name in switched:
                verb = "open" if name in opened else "close"
                terminals = range(1, len(layout.buses_of[name]) + 1)
                commands = [f"{verb} {enclose(name)} {terminal}" for terminal in terminals]
            self._hold({f"position of {name}": tuple(commands)})

        wanted = layout.is_enabled.copy()
        wanted[layout.numbers(list(closed))] = True
        touched = np.zeros_like(wanted)
        running = np.zeros_like(wanted)
        for setting in settings:
            touched |= setting.part.touched
            running |= self._running(setting, usual)
        if self._trims:
            wanted &= touched | ~self._is_series
        else:  # the script's loads do no harm in a dead zone, and there may be thousands
            running[layout.loads] |= ~touched[layout.loads]
        wanted[layout.numbers(list(self._units))] = True
        self._enable(wanted & (running | ~(self._is_device | self._is_control)))

    def _running(self, setting: PartSetting, usual: list[FedPart]) -> Bools:
        """By element: the devices and controls that are on in a part."""
        layout = self._layout
        part = setting.part
        running = part.fed.copy()
        running[layout.kinds == "vsource"] = False
        running[layout.numbers(part.feeds[0].sources)] = True
        if part.is_island:
            running[layout.kinds == "storage"] = False
        running[layout.numbers(list(self._units))] = False
        running[layout.numbers([self._unit_element[each.unit] for each in setting.injections])] = True
        running[layout.numbers(list(self._controls.acting(part, usual)))] = True
        for control in self._controls.inverters:
            running[layout.number[control.control]] = running[layout.numbers(control.members)].any()
        return running

    def _enable(self, wanted: Bools) -> None:
        changed = np.flatnonzero(wanted != self._enabled).tolist()
        self._enabled = wanted
        if not changed:
            return
        self._is_rewired = True
        names = self._layout.names
        for element in changed:
            switch = self.dss.Circuit.Enable if wanted[element] else self.dss.Circuit.Disable
            switch(names[element])
        if self._log:
            self._log([f"{'enable' if wanted[k] else 'disable'} {enclose(names[k])}" for k in changed])

    def _place_formers(self, settings: Sequence[PartSetting]) -> None:
        hertz = self.dss.Solution.Frequency()
        wanted = dict.fromkeys(self._former_sources, "enabled=no")
        formers: dict[str, list[str]] = {}
        islands = [setting for setting in settings if setting.part.is_island]
        for number, setting in enumerate(islands, 1):
            bus = self._layout.buses[setting.part.feeds[0].bus]
            sources = former_sources(
                bus, self._normal.finder.is_split_phase(bus.name), setting.former_pu, hertz
            )
            formers[bus.name] = [f"vsource.cosim_former{number}_{k + 1}" for k in range(len(sources))]
            for name, properties in zip(formers[bus.name], sources, strict=True):
                wanted[name] = f"{properties} enabled=yes"
                if name not in self._former_sources:
                    self._former_sources.append(name)
                    self._write([f"new {name} {properties}"])
        edits = {name: (f"edit {name} {properties}",) for name, properties in wanted.items()}
        if any(self._held.get(name) != edit for name, edit in edits.items()):
            self._is_rewired = True
        self._hold(edits)
        self._formers = formers

    def _powers(
        self, step: int, state: NormalState, settings: Sequence[PartSetting]
    ) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The commands that give the scenario's plants and stations their power, and hold back any PV."""
        number = self._layout.number
        for element, installed in self.circuit.devices.items():
            if self._enabled[number[element]] and element not in self._units:
                power = installed.device.dss_setpoint(self._own_kw[element].item(step), 0.0, 0.0, self._share)
                yield element, (f"edit {element} {power}",)
        for setting in settings:
            for element, (peak_kw, per_cent) in self._pv_limits.items():
                key = f"limit of {element}"
                is_held_back = setting.pv_share < 1 and peak_kw > 0
                if setting.part.fed[number[element]] and (is_held_back or key in self._held):
                    if (
                        is_held_back
                    ):  # less irradiance would miss a plant that clips, and trip one that cuts out
                        kw = setting.pv_share * max(-state.readings.drawn_kw[number[element]], 0.0)
                        per_cent = 100 * self._share * kw / peak_kw
                    yield key, (f"edit {enclose(element)} %pmpp={per_cent:.12g}",)

    def _start_from(self, state: NormalState, settings: Sequence[PartSetting]) -> None:
        """Set what a solve itself changes: taps, capacitors, charges and the inverters' reactive power."""
        number = self._layout.number
        controls = self._controls
        commands: list[str] = []
        for setting in settings:
            part = setting.part
            for regulator in controls.regulators:
                if part.touched[number[regulator.element]]:
                    is_backwards = controls.is_backwards(regulator, part)
                    tap = regulator.at(1.0) if is_backwards else state.settings[regulator.control]
                    commands += tap if tap != regulator.state(self.dss) else ()
            for switch in controls.capacitors:
                if part.touched[number[switch.element]] and switch.element not in part.positions.opened:
                    steps = state.settings[switch.control]
                    commands += steps if steps != switch.state(self.dss) else ()
            commands += map(self._following, setting.injections)
        commands += [edit for name, edit in state.dispatched.items() if self._enabled[number[name]]]
        for control in controls.inverters:
            if members := [member for member in control.members if self._enabled[number[member]]]:
                commands += [self._uncontrolled[member] for member in members if member in self._uncontrolled]
                commands.append(control.over(members))
        self._write(commands)

    def _following(self, injection: Injection) -> str:
        """The command that has a unit give just this. Its ratings and its charge are the caller's to keep."""
        element = self._unit_element[injection.unit]
        words = [f"edit {element}"]
        if self._unit_bus[element] != injection.bus:
            self._unit_bus[element] = injection.bus
            self._is_rewired = True
            words.append(connection(self._layout.buses[injection.bus]))
        kva = f"{self._share * math.hypot(injection.kw, injection.kvar):.12g}"
        half_full = 50 * (1 + self._units[element].soc_min)
        words.append(f"kwrated={kva} kva={kva} kvarmax={kva} kvarmaxabs={kva} %stored={half_full:.12g}")
        words.append(self._units[element].dss_setpoint(0.0, injection.kw, injection.kvar, self._share))
        return " ".join(words)

    def _after_rewiring(self) -> None:
        """A bus that was trimmed away comes back with no base, and a bus's nodes may come in a new order."""
        plants = [
            plant
            for plant in self.circuit.controlled_plants
            if not plant.is_to_ground and self._enabled[self._layout.number[plant.element]]
        ]
        if not (plants or self._trims):
            return
        self._write(["makebuslist"])
        if self._trims:
            present = _bases(self.dss)
            lost = [bus for bus, kv in present.items() if not kv and self._base_kv.get(bus)]
            self._write([f"setkvbase bus={enclose(bus)} kvln={self._base_kv[bus]!r}" for bus in lost])
        if plants:
            node_names = self.dss.Circuit.AllNodeNames()
            self._write([sensing(plant, node_names) for plant in plants])


def _bases(dss: Dss) -> dict[str, float]:
    """The kV to neutral of each bus that the engine has; 0 where it has none."""
    bases = {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        bases[name] = float(dss.Bus.kVBase())
    return bases
