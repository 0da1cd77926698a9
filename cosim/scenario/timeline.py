"""Everything that changes from step to step but is not the storage's choice."""

from dataclasses import dataclass, replace

import numpy as np

from controllers import ev
from controllers.arrays import Floats
from controllers.pv import draw_irradiance
from cosim.scenario.schema import EvStation, Spec


@dataclass(frozen=True)
class Timeline:
    start_hour: float  # on the clock of the feeder's shapes and of the traffic
    step_hours: float
    load: Floats  # (steps,): multiplies every load
    pv_kw: Floats  # (steps, plants): available
    ev_kw: Floats  # (steps, stations)
    price: Floats
    export_price: Floats

    def __len__(self) -> int:
        return len(self.load)

    def __getitem__(self, span: slice) -> "Timeline":
        arrays = {key: value[span] for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, start_hour=self.hour(span.start or 0), **arrays)

    def hour(self, step: int) -> float:
        return self.start_hour + step * self.step_hours


def station_kw(station: EvStation, edges_hour: Floats, rng: np.random.Generator) -> Floats:
    """One Monte Carlo day of a station between `edges_hour`, before any scaling to its peak."""
    km, start_hour = ev.draw_trips(station.vehicles, rng)
    energy_kwh = km * station.kwh_per_km / station.efficiency
    return np.maximum(ev.charging_kw(start_hour, energy_kwh, station.charger_kw, edges_hour), 0)


def stations_kw(spec: Spec, rng: np.random.Generator | None = None) -> Floats:
    """(steps, stations). With `rng` the vehicles are drawn afresh, at the scale of the scenario's own draw."""
    edges = spec.time.start_hour + np.arange(spec.day_steps + 1) * spec.step_hours
    power = np.zeros((spec.steps, len(spec.ev_station)))
    for k, station in enumerate(spec.ev_station):
        day = station_kw(station, edges, np.random.default_rng([station.seed, k]))
        scale = station.peak_kw / day.max() if station.peak_kw else 1.0
        power[:, k] = scale * np.resize(day if rng is None else station_kw(station, edges, rng), spec.steps)
    return power


def timeline_of(spec: Spec) -> Timeline:
    steps = spec.steps
    pv_kw = np.zeros((steps, len(spec.pv)))
    for k, plant in enumerate(spec.pv):
        normal = np.random.default_rng([plant.seed, k]).standard_normal(steps)
        profile = np.array(plant.profile)
        pv_kw[:, k] = plant.kw * (
            draw_irradiance(profile, plant.deviation, normal) if plant.deviation else profile
        )
    load, price, export_price = (
        np.zeros(steps) + values
        for values in (spec.load.profile or 1.0, spec.tariff.price, spec.tariff.export_price)
    )
    return Timeline(
        spec.time.start_hour, spec.step_hours, load, pv_kw, stations_kw(spec), price, export_price
    )
