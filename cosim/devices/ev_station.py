"""An EV charging station: an OpenDSS Load whose power comes from a Monte Carlo day."""

from typing import Annotated

import numpy as np
from pydantic import Field

from cosim.devices.device import CONSTANT_POWER, NO_GROWTH, Clock, DayErrors, Device, Site
from cosim.io import limits
from cosim.io.fields import Bus, Efficiency, Positive, Seed
from cosim_controllers.arrays import Floats
from cosim_controllers.models import ev


class EvStation(Device):
    """A charging station, simulated vehicle by vehicle."""

    bus: Bus
    """Where it stands."""
    vehicles: Annotated[int, Field(ge=1, le=limits.MAX_VEHICLES)] = 2000
    """How many charge there each day."""
    peak_kw: Positive | None = None
    """Scales the curve to this peak."""
    kwh_per_km: Annotated[float, Field(gt=0, le=100)] = 0.15
    """A vehicle's energy use."""
    charger_kw: Annotated[float, Field(ge=0.1, le=1e4)] = 7.0
    """One charger's draw from the grid."""
    efficiency: Efficiency = 0.9
    """Of charging."""
    seed: Seed = 0
    """Of the Monte Carlo draws."""

    dss_class = "load"
    counts_as = "load"

    @property
    def size_kw(self) -> float:
        return self.charger_kw

    @property
    def dss_name(self) -> str:
        return "ev"

    def own_kw(self, clock: Clock, number: int) -> Floats:
        day_kw = self.charging_kw(clock, self.rng(number))
        return -self._scale(day_kw) * np.resize(day_kw, clock.steps)

    def drawn_kw(self, clock: Clock, number: int, errors: DayErrors) -> Floats:
        """The vehicles are drawn afresh, at the scale of the scenario's own draw."""
        scale = self._scale(self.charging_kw(clock, self.rng(number)))
        return -scale * np.resize(self.charging_kw(clock, errors.rng), clock.steps)

    def rng(self, number: int) -> np.random.Generator:
        """The source of the scenario's own draw, for the station with this number."""
        return np.random.default_rng([self.seed, number])

    def charging_kw(self, clock: Clock, rng: np.random.Generator) -> Floats:
        """What the vehicles of one day draw in each of its steps, before any scaling to `peak_kw`."""
        edges_hour = clock.start_hour + np.arange(round(24 / clock.step_hours) + 1) * clock.step_hours
        km, start_hour = ev.draw_trips(self.vehicles, rng)
        energy_kwh = km * self.kwh_per_km / self.efficiency
        return np.maximum(ev.charging_kw(start_hour, energy_kwh, self.charger_kw, edges_hour), 0)

    def _scale(self, day_kw: Floats) -> float:
        return self.peak_kw / day_kw.max() if self.peak_kw else 1.0

    def dss_definition(self, site: Site, own_kw: Floats) -> list[str]:
        """`status=fixed` keeps the load multiplier off it, but not the feeder's growth."""
        return [
            f"new {site.element} {site.connection} kw=0 pf=1 status=fixed growth={NO_GROWTH} {CONSTANT_POWER}"
        ]

    def dss_setpoint(self, own_kw: float, kw: float, kvar: float, share: float) -> str:
        return f"kw={0.0 - share * own_kw:.12g}"
