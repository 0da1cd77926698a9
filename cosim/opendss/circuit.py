"""A feeder with a scenario's devices and a stretch of time, as the commands that set it up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.opendss import devices
from cosim.opendss.network import Network
from cosim.opendss.shapes import Follower, follow_own_shapes, new_shape
from cosim.scenario.schema import Spec
from cosim.scenario.timeline import Timeline


@dataclass(frozen=True)
class Circuit:
    network: Network
    spec: Spec
    timeline: Timeline
    state: tuple[str, ...] = ()  # commands that put taps and the like where this stretch finds them

    @cached_property
    def plants(self) -> list[str]:
        return [devices.element("pvsystem", k, plant.name) for k, plant in enumerate(self.spec.pv)]

    @cached_property
    def stations(self) -> list[str]:
        return [devices.element("load", k, "ev") for k in range(len(self.spec.ev_station))]

    @cached_property
    def units(self) -> list[str]:
        return [devices.element("storage", k, unit.name) for k, unit in enumerate(self.spec.storage)]

    def opening(self, data_folder: str) -> list[str]:
        """The feeder's own commands, for a new engine."""
        return ["clear", *self.network.runnable.commands_in(data_folder)]

    @cached_property
    def followers(self) -> list[Follower]:
        """The elements that follow shapes of their own. A load profile takes the place of the loads'."""
        has_profile = self.spec.load.profile is not None
        return [follower for follower in self.network.followers if not (has_profile and follower.is_load)]

    def additions(self) -> list[str]:
        """What follows them. Profiles become shapes: an edit in each step would rebuild the matrix."""
        network = self.network
        return [
            *network.setup,
            *self._shapes(),
            *self._devices(),
            f"set mode=daily number=1 stepsize={self.timeline.step_hours * 3600:.10g}s",
            f"set controlmode={'static' if network.controls_act else 'off'}",
            self.clock(0),
            *network.capacitor_states,  # which the change of mode has reset
            *self.state,
        ]

    def _shapes(self) -> Iterator[str]:
        """With no load profile, `timeline.load` is a drawn day's error. `loadmult` would miss some loads."""
        timeline = self.timeline
        if "load" in self.network.counts and (
            self.spec.load.profile is not None or np.any(timeline.load != 1)
        ):
            yield new_shape("cosim_load", timeline, timeline.load[None])
            yield "batchedit load..* daily=cosim_load"
        yield from follow_own_shapes(self.followers, self.spec.preferred_shapes, timeline)

    def _devices(self) -> Iterator[str]:
        spec = self.spec
        buses = self.network.buses
        share = 1 / self.network.phases_per_node
        for name, plant, available_kw in zip(self.plants, spec.pv, self.timeline.pv_kw.T, strict=True):
            shape = name.split(".")[1]
            peak_kw = max(available_kw.max(), plant.kw)
            yield new_shape(shape, self.timeline, available_kw[None] / peak_kw)
            yield devices.new_pv(name, buses[plant.bus], share * peak_kw, shape)
        if self.stations:
            yield devices.NO_GROWTH
        for name, station in zip(self.stations, spec.ev_station, strict=True):
            yield devices.new_station(name, buses[station.bus])
        for name, unit in zip(self.units, spec.storage, strict=True):
            yield devices.new_storage(name, buses[unit.bus or ""], unit, share)

    def clock(self, step: int) -> str:
        """Sets the time to the start of `step`. A solve then moves it to the step's end."""
        hour, seconds = divmod(round(self.timeline.hour(step) * 3600), 3600)
        return f"set hour={hour} sec={seconds}"
