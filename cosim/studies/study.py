"""A scenario joined to its feeder: names checked, bands laid out, devices ready to place."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cosim.errors import InputError, did_you_mean
from cosim.opendss.circuit import Circuit
from cosim.opendss.network import Network
from cosim.opendss.survey.feeder import survey
from cosim.scenario.load import Scenario
from cosim.scenario.schema import Spec, Storage
from cosim.scenario.timeline import Timeline, cut_to, timeline_of
from cosim.studies.roadmap import RoadMap
from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.objective import voltage_offset


@dataclass(frozen=True)
class Band:
    """The monitored points of the network, and their limits."""

    points: Ints
    low: Floats
    high: Floats
    weight: Floats  # the step's hours over the bus's number of phases

    def offsets(self, voltage_pu: Floats) -> Floats:
        """Of each row of voltages at all the network's points."""
        return voltage_offset(voltage_pu[..., self.points], self.low, self.high, self.weight)


@dataclass(frozen=True)
class Study:
    label: str
    spec: Spec
    network: Network
    band: Band
    roads: RoadMap

    def fail(self, message: str) -> InputError:
        return InputError(f"{self.label}: {message}")

    @cached_property
    def timeline(self) -> Timeline:
        return timeline_of(self.spec)

    def but(self, **changes: Any) -> "Study":
        """The same study with some of the scenario's tables replaced."""
        return replace(self, spec=self.spec.model_copy(update=changes))

    def within(self, day: Timeline) -> "Study":
        return replace(self, spec=cut_to(self.spec, day))

    def circuit(self, timeline: Timeline | None = None, state: Sequence[str] = ()) -> Circuit:
        return Circuit(self.network, self.spec, timeline or self.timeline, tuple(state))

    def in_order(self, buses: Iterable[str]) -> list[str]:
        wanted = set(buses)
        return [bus for bus in self.network.buses if bus in wanted]

    def stops(self, unit: Storage) -> list[str]:
        """Where a unit may connect."""
        home = [unit.bus] if unit.bus else []
        if not unit.mobile:
            return home
        return self.in_order(
            [*home, *(unit.stops or [bus for bus in self.network.sites if bus in self.roads])]
        )

    def candidates(self, unit: Storage) -> list[str]:
        if isinstance(unit.candidates, list):
            return self.in_order(unit.candidates)
        if unit.bus and unit.candidates is None:
            return [unit.bus]
        return self.stops(unit) if unit.mobile else self.network.sites

    @property
    def spans(self) -> list[tuple[slice, float]]:
        """The stretches that each begin afresh, with their shares of the year."""
        weights, steps = self.spec.days.weights, self.spec.day_steps
        if weights is None:
            return [(slice(0, self.spec.steps), 1.0)]
        return [
            (slice(k * steps, (k + 1) * steps), weight / sum(weights)) for k, weight in enumerate(weights)
        ]

    @property
    def days(self) -> list[tuple[Timeline, float]]:
        return [(self.timeline[span], share) for span, share in self.spans]

    @property
    def is_rolling(self) -> bool:
        days = self.spec.days
        return days.weights is None and self.spec.steps > days.rolling_after * self.spec.day_steps

    def as_given(self) -> "Study":
        """With every unit at its own bus and size, whatever `plan` might choose from."""
        for unit in self.spec.storage:
            if unit.bus is None or unit.kw is None:
                missing = "bus" if unit.bus is None else "kw"
                raise self.fail(
                    f'storage "{unit.name}": {missing} is left open. Set it, or let `cosim plan` choose.'
                )
        return self.but(storage=[placed(unit) for unit in self.spec.storage])


def placed(unit: Storage, **choices: Any) -> Storage:
    """The unit with nothing left to choose."""
    return unit.model_copy(update={**choices, "candidates": None, "kw_range": None, "hours_range": None})


def open_study(scenario: Scenario, **search: Any) -> Study:
    """`search` overrides the scenario's [search] table."""
    spec, label = scenario._spec, scenario._label
    spec = spec.model_copy(update={"search": spec.search.model_copy(update=search)})
    network = survey(scenario._script)
    for key, bus in _named_buses(spec):
        if bus in network.dead_buses:
            raise InputError(
                f'{label}: {key}: bus "{bus}" is not energised. Choose one that the source reaches.'
            )
        if bus not in network.buses:
            hint = did_you_mean(bus, network.buses) if "." not in bus else " Leave out the phases."
            raise InputError(f'{label}: {key}: no bus "{bus}" on this feeder.{hint}')
    study = Study(label, spec, network, _band(spec, network, label), RoadMap(spec.roads, network))
    for unit in spec.storage:
        _check_unit(study, unit)
    return study


def _listed(buses: list[str] | str | None) -> list[str]:
    return buses if isinstance(buses, list) else []


def _named_buses(spec: Spec) -> list[tuple[str, str]]:
    named = [("feeder: monitor", bus) for bus in spec.feeder.monitor or []]
    named += [("hosting: buses", bus) for bus in _listed(spec.hosting.buses)]
    named += [("roads: depot", spec.roads.depot)] if spec.roads.depot else []
    named += [(f'pv "{plant.name}"', plant.bus) for plant in spec.pv]
    named += [(f"ev_station {k}", station.bus) for k, station in enumerate(spec.ev_station, 1)]
    for unit in spec.storage:
        buses = [unit.bus, *_listed(unit.candidates), *(unit.stops or [])]
        named += [(f'storage "{unit.name}"', bus) for bus in buses if bus]
    return named


def _band(spec: Spec, network: Network, label: str) -> Band:
    monitored = set(spec.feeder.monitor or network.buses)
    points = np.array([k for k, (bus, _, _) in enumerate(network.points) if bus in monitored])
    buses = [network.buses[network.points[k][0]] for k in points]
    low, high = np.full(len(points), spec.feeder.v_min), np.full(len(points), spec.feeder.v_max)
    levels = sorted({bus.kv for bus in network.buses.values()}, reverse=True)
    for level in spec.feeder.level:
        nearest = min(levels, key=lambda kv: abs(kv - level.kv))
        if abs(nearest / level.kv - 1) > 0.02:
            known = ", ".join(f"{kv:g}" for kv in levels)
            raise InputError(
                f"{label}: feeder: level: no bus has {level.kv:g} kV. The levels are {known} kV."
            )
        own = np.array([bus.kv == nearest for bus in buses])
        low[own], high[own] = level.v_min, level.v_max
    return Band(points, low, high, spec.step_hours / np.array([len(bus.pairs) for bus in buses]))


def _check_unit(study: Study, unit: Storage) -> None:
    lost = unit.self_discharge * unit.soc_start * (unit.hours_range or [unit.hours])[-1]
    if lost > unit.charge_efficiency / 2:
        raise study.fail(f'storage "{unit.name}": self_discharge is too high for its rated power to make up.')
    if not unit.mobile:
        return
    places = list(dict.fromkeys([*study.candidates(unit), *study.stops(unit)]))
    if not places:
        raise study.fail(f'storage "{unit.name}": no road reaches a three-phase primary bus. Name its stops.')
    if cut_off := study.roads.unreachable(places):
        raise study.fail(
            f'storage "{unit.name}": no road leads from bus "{cut_off[0]}" to bus "{cut_off[1]}". '
            "Add a road, check the one-way ones, or take that stop out."
        )
    room = study.spec.roads.trucks_per_stop
    sharing = [other for other in study.spec.storage if other.mobile and other.bus == unit.bus]
    if room and unit.bus not in (None, study.spec.roads.depot) and len(sharing) > room:
        raise study.fail(f'{len(sharing)} trucks start at bus "{unit.bus}", but trucks_per_stop is {room}.')
