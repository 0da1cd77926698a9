"""A feeder with a scenario's devices and a stretch of time, as the commands that set it up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.opendss import devices
from cosim.opendss.engine import RESET
from cosim.opendss.network import Network
from cosim.scenario.schema import Spec
from cosim.scenario.timeline import Timeline
from cosim_controllers.arrays import Floats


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
        return [*RESET, *self.network.script.commands_in(data_folder)]

    def additions(self, controls_act: bool) -> list[str]:
        """What follows them. Profiles become shapes: an edit in each step would rebuild the matrix."""
        spec, buses, commands = self.spec, self.network.buses, list(self.network.setup)
        if spec.load.profile is not None and "load" in self.network.counts:
            commands += [self._shape("cosim_load", self.timeline.load)]
            commands += ["batchedit load..* daily=cosim_load yearly=cosim_load"]
        for name, plant, available_kw in zip(self.plants, spec.pv, self.timeline.pv_kw.T, strict=True):
            shape, peak_kw = name.split(".")[1], max(available_kw.max(), plant.kw)
            commands += [
                self._shape(shape, available_kw / peak_kw),
                devices.new_pv(name, buses[plant.bus], peak_kw, shape),
            ]
        for name, station in zip(self.stations, spec.ev_station, strict=True):
            commands.append(devices.new_station(name, buses[station.bus]))
        for name, unit in zip(self.units, spec.storage, strict=True):
            commands.append(devices.new_storage(name, buses[unit.bus or ""], unit))
        return [
            *commands,
            f"set mode={self._mode()} number=1 stepsize={self.timeline.step_hours * 3600:.10g}s",
            f"set controlmode={'static' if controls_act else 'off'}",
            self.clock(0),
            *self.state,
        ]

    def clock(self, step: int) -> str:
        """Sets the time to the start of `step`. A solve then moves it to the step's end."""
        hour, seconds = divmod(round(self.timeline.hour(step) * 3600), 3600)
        return f"set hour={hour} sec={seconds}"

    def _shape(self, name: str, values: Floats) -> str:
        """A shape repeats from hour 0, so it is turned to begin where this stretch does."""
        hours = self.timeline.step_hours
        points = " ".join(
            f"{value:.12g}" for value in np.roll(values, round(self.timeline.start_hour / hours))
        )
        return f"new loadshape.{name} npts={len(values)} sinterval={hours * 3600:.10g} mult=[{points}]"

    def _mode(self) -> str:
        spec, shapes = self.spec, self.network.shapes
        if spec.feeder.shapes != "auto":
            return spec.feeder.shapes
        long = spec.time.start_hour + spec.steps * spec.step_hours > 24
        return "yearly" if "yearly" in shapes and (long or "daily" not in shapes) else "daily"
