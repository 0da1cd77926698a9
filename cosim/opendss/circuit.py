"""A feeder with a scenario's devices and one case, as the commands that set it up."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cosim.devices.device import NO_GROWTH, Installed, Site
from cosim.devices.pv import Pv
from cosim.opendss.inverters import Plant, new_control
from cosim.opendss.loads import (
    LoadAssignment,
    follow_groups,
    follow_meters,
    grow_fixed_loads,
    write_meter_files,
)
from cosim.opendss.network import SQRT3, Bus, Network
from cosim.opendss.shapes import Follower, follow_own_shapes, new_shape
from cosim.opendss.survey.no_load import REGULATING_CONTROLS
from cosim.scenario.case import Case
from cosim.scenario.schema import Spec

LONGEST_NAME = 30
_SWITCHING_CONTROLS = {"regcontrol", "capcontrol"}
# The classes whose admittances may change within a step, other than by a transformer's tap or a capacitor's switch.
_ADJUSTING = {*REGULATING_CONTROLS, "autotrans", "fault", "generator", "indmach012"} - _SWITCHING_CONTROLS


@dataclass(frozen=True)
class Circuit:
    network: Network
    spec: Spec
    case: Case
    assignment: LoadAssignment

    @cached_property
    def devices(self) -> dict[str, Installed]:
        """The scenario's devices, by the names of their elements."""
        return {_element(installed): installed for installed in self.spec.devices}

    @cached_property
    def plants(self) -> dict[str, Plant]:
        """The scenario's plants that have inverter settings, by the names of their elements."""
        plants = {}
        for element, installed in self.devices.items():
            device = installed.device
            if isinstance(device, Pv) and (inverter := device.inverter):
                peak_kw = device.peak_kw(self.case.own_kw(installed))
                plants[element] = Plant(element, self.network.buses[device.bus], inverter, peak_kw)
        return plants

    @cached_property
    def controlled_plants(self) -> list[Plant]:
        """Those of them that follow the voltage."""
        return [plant for plant in self.plants.values() if plant.inverter.follows_voltage]

    @cached_property
    def followers(self) -> list[Follower]:
        """The elements that follow shapes of their own. A meter, a group or a profile replaces a load's."""
        has_profile = self.spec.load.profile is not None
        return [
            follower
            for follower in self.network.followers
            if not (follower.is_load and (has_profile or follower.element in self.assignment.elements))
        ]

    @property
    def share(self) -> float:
        """Of each power that OpenDSS is to be told."""
        return 1 / self.network.phases_per_node

    @property
    def has_only_switching_controls(self) -> bool:
        """Whether taps or capacitors may change the admittance matrix within a step, and nothing else may."""
        kinds = set(self.network.counts)
        is_switched = self.network.controls_act and bool(kinds & _SWITCHING_CONTROLS)
        return is_switched and not (self.controlled_plants or kinds & _ADJUSTING)

    def opening(self, data_folder: str) -> list[str]:
        """The feeder's own commands, for a new engine that finds its data files in `data_folder`."""
        return ["clear", *self.network.runnable.commands_in(data_folder)]

    def additions(self) -> list[str]:
        """What follows them, up to the first step."""
        network = self.network
        return [
            *network.setup,
            f"new growthshape.{NO_GROWTH} npts=1 year=[0] mult=[1]",
            *self._shapes(),
            *self._devices(),
            *self._inverter_controls(),
            f"set mode=daily number=1 stepsize={self.case.step_hours * 3600:.10g}s",
            "set sampleenergymeters=no",  # even with no meter, a sample works out the loss of every branch
            f"set controlmode={'static' if network.controls_act or self.controlled_plants else 'off'}",
            self.clock(0),
            *network.capacitor_states,  # which the change of mode has reset
            *self.case.feeder_state,
        ]

    def write_files(self, folder: Path) -> None:
        """Write the data files that `additions` reads, for an engine whose data path is `folder`."""
        write_meter_files(self.assignment, self.case, folder)

    def clock(self, step: int) -> str:
        """Sets the time to the start of `step`. A solve then moves it to the step's end."""
        hour, seconds = divmod(round(self.case.hour(step) * 3600), 3600)
        return f"set hour={hour} sec={seconds}"

    def _shapes(self) -> Iterator[str]:
        """With no load profile, `case.load` is a drawn day's error. `loadmult` would miss some loads."""
        case = self.case
        is_scaled = (
            self.spec.load.profile is not None or case.loads.scale is not None or np.any(case.load != 1)
        )
        factor = case.loads.scaled(case.load) if is_scaled else None
        if factor is not None and "load" in self.network.counts:
            yield new_shape("cosim_load", case, factor[None])
            yield "batchedit load..* daily=cosim_load"
        yield from follow_own_shapes(self.followers, self.spec.preferred_shapes, case, factor)
        yield from follow_groups(self.assignment, case)
        yield from grow_fixed_loads(self.network.loads, case)
        yield from follow_meters(self.assignment, case, self.share)

    def _devices(self) -> Iterator[str]:
        for element, installed in self.devices.items():
            site = self._site(element, self.network.bus(installed.device.bus))
            yield from installed.device.dss_definition(site, self.case.own_kw(installed))
            if installed.device.bus in self.network.standby_buses:  # on a dead bus it would spoil the solve
                yield f"edit {element} enabled=no"

    def _inverter_controls(self) -> Iterator[str]:
        """They need a control mode, in which the feeder's own must stay still if its script has them off."""
        if self.controlled_plants and not self.network.controls_act:
            yield from (f"disable {kind}.*" for kind in REGULATING_CONTROLS if kind in self.network.counts)
        for plant in self.controlled_plants:
            yield from new_control(plant)

    def _site(self, element: str, bus: Bus) -> Site:
        shape = element.replace(".", "_")
        return Site(
            element,
            connection(bus),
            self.share,
            shape,
            lambda values: new_shape(shape, self.case, values[None]),
        )


def _element(installed: Installed) -> str:
    """No text of the user's gets into a command as it stands."""
    name = re.sub(r"[^a-z0-9]+", "_", installed.device.dss_name.lower())[:LONGEST_NAME]
    return f"{installed.device.dss_class}.cosim{installed.number + 1}_{name}".rstrip("_")


def connection(bus: Bus) -> str:
    """The properties with which a device takes the phases, connection and voltage of `bus`."""
    nodes = bus.nodes[:3]
    phases = len(nodes) if bus.has_neutral or len(nodes) == 3 else 1
    kv = bus.kv / SQRT3 if bus.has_neutral and phases == 1 else bus.kv
    neutral = [bus.neutral] if bus.neutral else []
    terminal = bus.terminal([*nodes, *neutral])
    return f"phases={phases} conn={'wye' if bus.has_neutral else 'delta'} bus1={terminal} kv={kv:.8g}"


def switching(lines: Sequence[str], opened: Sequence[str]) -> list[str]:
    """The commands that open those of the switchable `lines` that are in `opened`, and close the rest."""
    commands = []
    for line in lines:
        name = f'"line.{line}"'
        commands += [f"edit {name} enabled=yes", f"close {name} 1", f"close {name} 2"]
        if line in opened:
            commands.append(f"edit {name} enabled=no")
    return commands
