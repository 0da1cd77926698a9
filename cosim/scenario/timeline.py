"""Everything that changes from step to step but is not the storage's choice."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.scenario.schema import Days, EvStation, Load, Spec
from cosim_controllers import ev
from cosim_controllers.arrays import Floats
from cosim_controllers.pv import draw_irradiance


@dataclass(frozen=True)
class Timeline:
    start_hour: float  # on the clock of the feeder's shapes and of the traffic
    step_hours: float
    load: Floats  # (steps,): multiplies every load
    pv_kw: Floats  # (steps, plants): available
    ev_kw: Floats  # (steps, stations)
    price: Floats
    export_price: Floats
    opened: (
        np.ndarray
    )  # (steps,): a tuple of the open switches, or None to leave them as the scripts have them

    def __len__(self) -> int:
        return len(self.load)

    def __getitem__(self, span: slice) -> "Timeline":
        arrays: dict[str, Any] = {
            key: value[span] for key, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, start_hour=self.hour(span.start or 0), **arrays)

    def switched(self, lines: tuple[str, ...]) -> "Timeline":
        return replace(self, opened=np.fromiter([lines] * len(self), object))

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


def with_days_repeated(spec: Spec) -> Spec:
    """Where `time.steps` is more than a day, each profile of exactly one day is repeated to fill it."""
    steps = spec.time.steps or 0

    def filled(profile: Any) -> Any:
        is_one_day = isinstance(profile, list) and len(profile) == spec.day_steps < steps
        return np.resize(profile, steps).tolist() if is_one_day else profile

    def with_filled(table: Any, *keys: str) -> Any:
        return table.model_copy(update={key: filled(getattr(table, key)) for key in keys})

    changes = {
        "load": with_filled(spec.load, "profile"),
        "tariff": with_filled(spec.tariff, "price", "export_price"),
        "pv": [with_filled(plant, "profile") for plant in spec.pv],
    }
    return spec.model_copy(update=changes)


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
    opened = np.full(steps, None)
    if spec.switches and spec.switches.open:
        by_day = [tuple(lines) for lines in spec.switches.open]
        opened = np.fromiter((by_day[t // spec.day_steps % len(by_day)] for t in range(steps)), object)
    ev_kw = stations_kw(spec)
    return Timeline(spec.time.start_hour, spec.step_hours, load, pv_kw, ev_kw, price, export_price, opened)


def cut_to(spec: Spec, day: Timeline) -> Spec:
    """The scenario of one stretch of a longer study."""
    plants = zip(spec.pv, day.pv_kw.T, strict=True)
    opened = None if day.opened[0] is None else [list(day.opened[0])]
    changes = {
        "feeder": spec.feeder.model_copy(update={"shapes": spec.preferred_shapes}),
        "time": spec.time.model_copy(update={"steps": len(day), "start_hour": day.start_hour}),
        "load": Load(profile=spec.load.profile and day.load.tolist()),
        "tariff": spec.tariff.model_copy(
            update={"price": day.price.tolist(), "export_price": day.export_price.tolist()}
        ),
        "pv": [
            plant.model_copy(update={"profile": (kw / plant.kw).tolist(), "deviation": 0.0})
            for plant, kw in plants
        ],
        "switches": spec.switches and spec.switches.model_copy(update={"open": opened}),
        "days": Days(),
        "uncertainty": None,
    }
    return spec.model_copy(update=changes)
