"""The plants whose output changes with a schedule: what each one senses and is offered, and its inverter's law.

They are the scenario's plants that follow the voltage, or are curtailed through an inverter with settings, and the
feeder's own PVSystems under an InvControl that follows volt-var or volt-watt curves and has no memory.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from cosim.devices.pv import Pv
from cosim.opendss.engine import Dss, ask, each, elements
from cosim.opendss.inverters import CURVE_ENDS_PU
from cosim.opendss.network import GROUND, SQRT3, node_indices
from cosim.opendss.simulator import Simulator
from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.surrogate.plants import PlantLaw

Pair = tuple[str, int, int]  # a bus, a node and the other node
Curve = tuple[Floats, Floats]  # voltages in pu, and shares
# With any other value of one of these properties, a control's output is no function of its plant's mean voltage.
PLAIN_CONTROL = {
    "voltage_curvex_ref": "rated",
    "hysteresis_offset": "0",
    "rateofchangemode": "inactive",
    "monvoltagecalc": "avg",
    "monbus": "",
}
NO_OUTPUT_SHARE = 0.01  # of the panels' power: a solve leaves less than this of a plant that is off


class SensedPlant(NamedTuple):
    element: str
    law: PlantLaw
    connected: list[Pair]  # they share its power equally
    sensed: list[Pair]  # it reads the mean of their voltages
    base_volts: float  # of those


@dataclass(frozen=True)
class FeederInverter:
    """A PVSystem of the feeder's own under its InvControl, as OpenDSS has it. Injection is positive."""

    kva: float
    kvar_per_kw: float  # with no volt-var curve; else 0
    most_kw: float
    most_injected_kvar: float
    most_absorbed_kvar: float
    volt_var: Curve | None
    is_of_spare_kva: bool  # whether that curve's shares are of what the kW leave, or else of the most kvar
    has_watt_priority: bool
    needs_sun: bool  # for reactive power
    volt_watt: Curve | None
    volt_watt_kw: float | None  # of which that curve gives shares. None: of the power on offer

    def output(self, offered_kw: Floats, voltage_pu: Floats) -> tuple[Floats, Floats]:
        """Its kW and kvar in the steady state, with `offered_kw` from the panels and at `voltage_pu`."""
        kw = np.minimum(offered_kw, self.most_kw) + np.zeros_like(voltage_pu)
        if self.volt_watt:
            whole_kw = offered_kw if self.volt_watt_kw is None else self.volt_watt_kw
            kw = np.clip(whole_kw * np.interp(voltage_pu, *self.volt_watt), 0, kw)
        if not self.volt_var:
            kw = np.minimum(kw, self.kva / np.hypot(1, self.kvar_per_kw))
            return kw, kw * self.kvar_per_kw
        share = np.interp(voltage_pu, *self.volt_var)
        most_kvar = np.where(share > 0, self.most_injected_kvar, self.most_absorbed_kvar)
        spare_kvar = self._spare(kw)
        kvar = np.clip(share * (spare_kvar if self.is_of_spare_kva else most_kvar), -most_kvar, most_kvar)
        room_kvar = spare_kvar if self.has_watt_priority else self.kva
        kvar = np.clip(kvar, -room_kvar, room_kvar)
        if self.needs_sun:
            kvar = kvar * (offered_kw > 0)
        return np.minimum(kw, self._spare(kvar)), kvar

    def _spare(self, used: Floats) -> Floats:
        return np.sqrt(np.maximum(self.kva**2 - used**2, 0))


class PlantSensors:
    """Make it before the simulator's first step."""

    def __init__(self, simulator: Simulator) -> None:
        circuit = simulator.circuit
        self._simulator = simulator
        ours = list(_scenarios_plants(simulator))
        self._theirs = list(_feeders_plants(simulator))
        self.plants = ours + self._theirs
        self._own_kw = [circuit.case.own_kw(circuit.devices[plant.element]) for plant in ours]
        counts = [len(plant.sensed) for plant in self.plants]
        self._plant = np.repeat(np.arange(len(counts)), counts)  # of each sensed pair
        self._pu_per_volt = np.array([1 / len(each.sensed) / each.base_volts for each in self.plants])
        self._nodes: Ints | None = None
        self._found_for: Ints | None = None

    def nodes(self) -> Ints:
        """(2, sensed pairs): where their nodes stand in the simulator's `volts`."""
        simulator = self._simulator
        if self._nodes is None or self._found_for is not simulator.nodes:
            pairs = [pair for plant in self.plants for pair in plant.sensed]
            self._nodes = node_indices(simulator.dss.Circuit.YNodeOrder() if pairs else [], pairs)
            self._found_for = simulator.nodes
        return self._nodes

    def in_pu(self, volts: Floats) -> Floats:
        """(plants, causes), from the magnitudes across the sensed pairs or their changes, (pairs, causes)."""
        total = np.zeros((len(self.plants), volts.shape[1]))
        np.add.at(total, self._plant, volts)
        return total * self._pu_per_volt[:, None]

    def voltage_pu(self) -> Floats:
        """What each plant senses in the step that was solved last."""
        if not self.plants:
            return np.zeros(0)
        phase, other = self._simulator.volts.take(self.nodes())
        return self.in_pu(np.abs(phase - other)[:, None]).ravel()

    def offered_kw(self) -> Floats:
        """What each plant's panels offer in that step, before any curtailment."""
        simulator = self._simulator
        ours = [own_kw[simulator.step - 1] for own_kw in self._own_kw]
        theirs = [_panel_kw(simulator.dss, plant.element) / simulator.circuit.share for plant in self._theirs]
        return np.array(ours + theirs, float)


def _scenarios_plants(simulator: Simulator) -> Iterator[SensedPlant]:
    circuit = simulator.circuit
    for element, plant in circuit.plants.items():
        device = circuit.devices[element].device
        if plant.inverter.follows_voltage or (isinstance(device, Pv) and device.curtail):
            pairs = [(plant.bus.name, *pair) for pair in plant.pairs]
            yield SensedPlant(element, plant.inverter, pairs, pairs, plant.bus.base_volts(plant.pairs[0][1]))


def _feeders_plants(simulator: Simulator) -> Iterator[SensedPlant]:
    """A plant under several controls is left out, as is one on a dead bus."""
    dss = simulator.dss
    circuit = simulator.circuit
    network = circuit.network
    if not (network.controls_act and network.counts.get("invcontrol")):
        return
    controls: dict[str, list[str]] = {
        f"pvsystem.{name}".lower(): []
        for name in each(dss.PVsystems)
        if f"pvsystem.{name}" not in circuit.devices
    }
    for control in list(elements(dss, "invcontrol")):
        for member in ask(dss, control, "derlist").strip("[] ").lower().split(","):
            controls.get(member.strip(), []).append(control)
    setting = cache(lambda control, name: ask(dss, control, name).lower())
    for element, own in controls.items():
        if len(own) != 1 or any(setting(own[0], name) != value for name, value in PLAIN_CONTROL.items()):
            continue
        names = ("mode", "combimode", "vvc_curve1", "voltwatt_curve", "refreactivepower", "voltwattyaxis")
        law = _law(dss, element, {name: setting(own[0], name) for name in names}, network.phases_per_node)
        if law:
            plant = _connected(dss, element, law)
            if plant.sensed[0][0] in network.buses:
                yield plant


def _law(dss: Dss, element: str, control: dict[str, str], phases_per_node: int) -> FeederInverter | None:
    """None unless the `control`, given by its properties, is in a mode of these curves."""
    mode = control["combimode"] or control["mode"]
    volt_var = _curve(dss, control["vvc_curve1"]) if mode in ("voltvar", "vv_vw") else None
    volt_watt = _curve(dss, control["voltwatt_curve"]) if mode in ("voltwatt", "vv_vw") else None
    if not (volt_var or volt_watt):
        return None
    kva, peak_kw, injected_kvar, absorbed_kvar = (
        phases_per_node * float(ask(dss, element, name)) for name in ("kva", "pmpp", "kvarmax", "kvarmaxabs")
    )
    most_kw = peak_kw * float(ask(dss, element, "%pmpp")) / 100
    power_factor = float(ask(dss, element, "pf"))
    whole_kw = {"pmpppu": peak_kw, "pctpmpppu": most_kw, "kvaratingpu": kva}
    return FeederInverter(
        kva=kva,
        kvar_per_kw=0.0 if volt_var or not power_factor else float(np.tan(np.arccos(power_factor))),
        most_kw=most_kw,
        most_injected_kvar=injected_kvar,
        most_absorbed_kvar=absorbed_kvar,
        volt_var=volt_var,
        is_of_spare_kva=control["refreactivepower"] == "varaval",
        has_watt_priority=ask(dss, element, "wattpriority").lower() == "yes",
        needs_sun=ask(dss, element, "varfollowinverter").lower() == "yes",
        volt_watt=volt_watt,
        volt_watt_kw=whole_kw.get(control["voltwattyaxis"]),
    )


def _curve(dss: Dss, name: str) -> Curve | None:
    """OpenDSS extends a curve along its last slopes, and so it gets a point at each far end."""
    if not name:
        return None
    dss.XYCurves.Name(name)
    pu = np.array(dss.XYCurves.XArray(), float)
    share = np.array(dss.XYCurves.YArray(), float)
    if len(pu) < 2 or np.any(np.diff(pu) <= 0):  # a jump has no steady state
        return None
    lowest_pu = min(CURVE_ENDS_PU[0], pu[0] - 1)
    highest_pu = max(CURVE_ENDS_PU[1], pu[-1] + 1)
    slopes = np.diff(share) / np.diff(pu)
    first = share[0] + slopes[0] * (lowest_pu - pu[0])
    last = share[-1] + slopes[-1] * (highest_pu - pu[-1])
    return np.array([lowest_pu, *pu, highest_pu]), np.array([first, *share, last])


def _connected(dss: Dss, element: str, law: PlantLaw) -> SensedPlant:
    """However it is connected, its control reads its phases against ground."""
    is_delta = ask(dss, element, "conn").lower() == "delta"
    kv = float(ask(dss, element, "kv"))
    dss.Circuit.SetActiveElement(element)
    bus, *named = dss.CktElement.BusNames()[0].lower().split(".")
    phases = dss.CktElement.NumPhases()
    # The engine has no nodes yet for a plant that is defined after the voltage bases.
    usual = [*range(1, phases + 1), GROUND]
    nodes = [*map(int, named), *usual[len(named) :]][: dss.CktElement.NumConductors()]
    others = [*nodes[1:], nodes[0]] if is_delta else [nodes[-1]] * phases
    connected = [(bus, node, other) for node, other in zip(nodes[:phases], others, strict=False)]
    sensed = [(bus, node, GROUND) for node in nodes[:phases]]
    return SensedPlant(element, law, connected, sensed, 1000 * kv / (SQRT3 if phases > 1 else 1))


def _panel_kw(dss: Dss, element: str) -> float:
    """After the inverter's losses, and 0 while it has cut out."""
    dss.Circuit.SetActiveElement(element)
    state = dict(zip(dss.CktElement.AllVariableNames(), dss.CktElement.AllVariableValues(), strict=True))
    panel_kw = float(state["PanelkW"])
    gives_nothing = abs(dss.CktElement.Powers()[::2].sum()) < NO_OUTPUT_SHARE * panel_kw
    if gives_nothing:  # it has cut out, or volt-watt holds it back
        kva, cut_in, cut_out = (float(ask(dss, element, name)) for name in ("kva", "%cutin", "%cutout"))
        if panel_kw < kva * max(cut_in, cut_out) / 100:
            return 0.0
    return panel_kw * float(state["Efficiency"])
