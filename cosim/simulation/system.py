"""The system under study: a scenario joined to its feeder, with its names checked and its band laid out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from cosim.devices.device import Device
from cosim.devices.storage import Storage
from cosim.errors import InputError, did_you_mean
from cosim.io.series.readings import InputRecord
from cosim.opendss.circuit import Circuit
from cosim.opendss.loads import LoadAssignment
from cosim.opendss.network import Network
from cosim.opendss.survey.feeder import survey
from cosim.opendss.upgrades.checks import check_upgrades
from cosim.scenario.case import Case, case_of, cut_to
from cosim.scenario.load import Scenario
from cosim.scenario.plausibility import check_magnitudes
from cosim.scenario.schema import Spec
from cosim.scenario.seasons import seasons_of
from cosim.simulation.loads.assignment import assign_loads
from cosim.simulation.loads.measured import match_measured
from cosim.simulation.road_map import RoadMap
from cosim.upgrades.work import PlantChange
from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.objective import voltage_offset

SAME_LEVEL = 0.02  # how far a level's kV may be from a base voltage
MOST_SELF_DISCHARGE = 0.5  # of what a unit can charge in the same time


@dataclass(frozen=True)
class VoltageBand:
    """The monitored points of the network, and their limits in pu."""

    points: Ints
    low: Floats
    high: Floats
    weight: Floats  # the step's hours over the bus's number of phases

    def offsets(self, voltage_pu: Floats) -> Floats:
        """Of each row of voltages at all the network's points."""
        return voltage_offset(voltage_pu.take(self.points, axis=-1), self.low, self.high, self.weight)


@dataclass(frozen=True)
class BeforeWorks:
    """What a system's works have replaced."""

    network: Network
    band: VoltageBand
    plant_keys: tuple[PlantChange, ...]  # the changes that put the plants back


@dataclass(frozen=True)
class System:
    label: str  # what messages call the scenario
    spec: Spec
    network: Network
    band: VoltageBand
    roads: RoadMap
    inputs: tuple[InputRecord, ...] = ()  # how each of the scenario's files was read
    input_notes: tuple[str, ...] = ()
    assignment: LoadAssignment = field(default_factory=LoadAssignment)
    load_scale: Floats | None = None  # (steps,): on the loads without a meter, to match `load.measured`
    tiers_import_kw: Floats | None = None  # by step: the import that decides a tiered tariff's prices
    fixed_growth: float = 1.0  # on the loads with status=fixed, in a later year
    season: Ints | None = None  # by step, where the horizon is a part of a longer study
    stops_were_chosen: bool = False  # whether a search has narrowed the trucks' stops
    before_works: BeforeWorks | None = None  # None unless `spec.works` are built

    def input_error(self, message: str) -> InputError:
        """An error to raise about the scenario."""
        return InputError(f"{self.label}: {message}")

    @cached_property
    def horizon(self) -> Case:
        """All of the scenario's steps, as one case."""
        case = case_of(self.spec, self.load_scale, self.tiers_import_kw)
        case = case.with_fixed_loads_times(self.fixed_growth)
        return case if self.season is None else replace(case, season=self.season)

    @property
    def is_rolling(self) -> bool:
        """Whether the horizon is too long to dispatch at once."""
        days = self.spec.days
        return days.weights is None and self.spec.steps > days.rolling_after * self.spec.day_steps

    def but(self, **tables: Any) -> "System":
        """The same system with some of the scenario's tables replaced."""
        return replace(self, spec=self.spec.model_copy(update=tables))

    def within(self, case: Case) -> "System":
        """The system over just `case`, which is a part of its horizon."""
        return replace(
            self,
            spec=cut_to(self.spec, case),
            load_scale=case.loads.scale,
            tiers_import_kw=None,
            season=case.season,
        )

    def in_year(self, year: float) -> "System":
        """After `year` years of growth in the loads and the PV plants. Year 0 is the data as given."""
        spec = self.spec
        if not (year and spec.has_growth):
            return self
        plants = [plant.model_copy(update={"kw": plant.kw * (1 + plant.growth) ** year}) for plant in spec.pv]
        factor = (1 + spec.load.growth) ** year
        meters = None if spec.load.meters is None else spec.load.meters * factor
        scale = np.ones(spec.steps) if self.load_scale is None else self.load_scale
        later = self.but(pv=plants, load=spec.load.model_copy(update={"meters": meters}))
        return replace(later, load_scale=scale * factor, fixed_growth=self.fixed_growth * factor)

    def base_case(self) -> "System":
        """Without what is bought in order to help the feeder, such as storage."""
        bought = [table for table, kind in self.spec.device_tables().items() if not kind.is_in_base_case]
        return self.but(**{table: [] for table in bought})

    def today(self) -> "System":
        """Without its works; itself if it has none. Its storage stays."""
        before = self.before_works
        if before is None:
            return self
        system = self.with_plant_changes(before.plant_keys).but(works=())
        return replace(system, network=before.network, band=before.band, before_works=None)

    def with_plant_changes(self, changes: Sequence[PlantChange]) -> "System":
        """The same system with some keys of its PV plants replaced."""
        plants = []
        for plant in self.spec.pv:
            keys = {change.key: change.value for change in changes if change.plant == plant.name}
            plants.append(plant.model_copy(update=keys))
        return self.but(pv=plants)

    def as_given(self) -> "System":
        """With every unit at its own bus and size, whatever `plan` might choose from."""
        for unit in self.spec.storage:
            if unit.bus is None or unit.kw is None:
                missing = "bus" if unit.bus is None else "kw"
                raise self.input_error(
                    f'storage "{unit.name}": {missing} is left open. Set it, or let `cosim plan` choose.'
                )
        return self.but(storage=[unit.placed() for unit in self.spec.storage])

    def circuit(self, case: Case) -> Circuit:
        """What OpenDSS is to build for `case`."""
        return Circuit(self.network, self.spec, case, self.assignment)

    def in_order(self, buses: Iterable[str]) -> list[str]:
        """`buses`, each once, as met on a walk from the source."""
        wanted = set(buses)
        return [bus for bus in (*self.network.buses, *self.network.standby_buses) if bus in wanted]

    def is_on_standby(self, unit: Storage) -> bool:
        """Whether `unit` stands on a bus that is dead behind an open tie, where it idles until an outage."""
        return unit.bus in self.network.standby_buses

    def stops(self, unit: Storage) -> list[str]:
        """The buses where `unit` may connect."""
        home = [unit.bus] if unit.bus else []
        if not unit.mobile:
            return home
        others = unit.stops or [bus for bus in self.network.sites if bus in self.roads]
        return self.in_order([*home, *others, *(unit.season_stops or [])])

    def stops_on_offer(self, unit: Storage) -> list[str]:
        """Those of its stops that a search may use: all but the equipment's terminals, unless it names them."""
        stops = self.stops(unit)
        shunned = self.network.terminals - set(unit.connection_points)
        return [bus for bus in stops if bus not in shunned] or stops

    def may_be_home(self, truck: Storage, bus: str) -> bool:
        """Whether `plan` may base `truck` at `bus`, which is one of its candidates."""
        is_named = isinstance(truck.candidates, list)
        return is_named or bus not in self.network.terminals or bus in self.stops_on_offer(truck)

    def candidates(self, unit: Storage) -> list[str]:
        """The buses among which `plan` chooses the home of `unit`."""
        if isinstance(unit.candidates, list):
            return self.in_order(unit.candidates)
        if unit.bus and unit.candidates is None:
            return [unit.bus]
        return self.stops(unit) if unit.mobile else self.network.sites


def open_system(scenario: Scenario, **search: Any) -> System:
    """Survey the scenario's feeder, and check the scenario against it. `search` overrides its [search] table."""
    label = scenario._label
    spec = scenario._spec.model_copy(update={"search": scenario._spec.search.model_copy(update=search)})
    network = survey(scenario._script)
    for key, buses in _named_buses(spec, network).items():
        for bus in buses:
            _check_bus(bus, network, f"{label}: {key}")
    nominal_kw = [network.load_multiplier * load.kw for load in network.loads if not load.is_fixed]
    check_magnitudes(spec, nominal_kw, label)
    roads = RoadMap(spec, network, label)
    notes = (*scenario._notes, *roads.notes, *check_upgrades(spec, network, label))
    notes += tuple(
        f'"{unit.name}" stands behind an open tie. Outside an outage it idles, and keeps its starting charge.'
        for unit in spec.storage
        if unit.bus in network.standby_buses
    )
    system = System(label, spec, network, voltage_band(spec, network, label), roads, scenario._inputs, notes)
    for unit in spec.storage:
        _check_unit(system, unit)
    return _with_load_data(system)


def _with_load_data(system: System) -> System:
    """With the meters and groups joined to their loads, and the measured import matched, once for all cases."""
    spec = system.spec
    assignment, notes = assign_loads(spec.load, system.network, system.label)
    system = replace(system, assignment=assignment, input_notes=(*system.input_notes, *notes))
    if spec.load.measured is None:
        return system
    today = system.but(switches=None, **{table: [] for table in spec.device_tables()})
    size = spec.steps if spec.days.weights is None else spec.day_steps  # weighted days begin afresh
    spans = [slice(first, first + size) for first in range(0, spec.steps, size)]
    scale, notes = match_measured(today.circuit(today.horizon), spans, system.label)
    return replace(system, load_scale=scale, input_notes=(*system.input_notes, *notes))


def _named_buses(spec: Spec, network: Network) -> dict[str, list[str]]:
    """Those that must be energised, by how a message refers to the key."""
    return {
        "feeder: monitor": spec.feeder.monitor or [],
        "hosting: buses": spec.hosting.buses if isinstance(spec.hosting.buses, list) else [],
        "roads: depot": [spec.roads.depot] if spec.roads.depot else [],
        **{
            f"{offer.label}: candidates": offer.candidates
            for offer in spec.upgrade
            if isinstance(offer.candidates, list)
        },
        **{
            installed.label: installed.device.named_buses()
            for installed in spec.devices
            if not _may_stand_by(installed.device, network)
        },
    }


def _may_stand_by(device: Device, network: Network) -> bool:
    """Whether it is a fixed grid-forming unit whose one place is a standby bus."""
    if not (isinstance(device, Storage) and device.bus in network.standby_buses):
        return False
    return device.grid_forming and not device.mobile and device.candidates in (None, [device.bus])


def _check_bus(bus: str, network: Network, where: str) -> None:
    if bus in network.standby_buses:
        raise InputError(
            f'{where}: bus "{bus}" is not energised. Choose one that the source reaches. Only a fixed unit '
            "with grid_forming = true, and no candidates, may stand behind an open tie."
        )
    if bus in network.dead_buses:
        raise InputError(f'{where}: bus "{bus}" is not energised. Choose one that the source reaches.')
    if bus not in network.buses:
        hint = " Leave out the phases." if "." in bus else did_you_mean(bus, network.buses)
        raise InputError(f'{where}: no bus "{bus}" on this feeder.{hint}')


def voltage_band(spec: Spec, network: Network, label: str) -> VoltageBand:
    """The band of the scenario `spec`, which messages call `label`, laid on the points of `network`."""
    monitored = set(
        spec.feeder.monitor or (bus.name for bus in network.buses.values() if not bus.is_internal)
    )
    points = [k for k, point in enumerate(network.points) if point.bus in monitored]
    buses = [network.buses[network.points[k].bus] for k in points]
    low = np.full(len(points), spec.feeder.v_min)
    high = np.full(len(points), spec.feeder.v_max)
    levels = sorted({bus.kv for bus in network.buses.values()}, reverse=True)
    for level in spec.feeder.level:
        nearest = min(levels, key=lambda kv: abs(kv - level.kv))
        if abs(nearest / level.kv - 1) > SAME_LEVEL:
            known = ", ".join(f"{kv:g}" for kv in levels)
            raise InputError(
                f"{label}: feeder: level: no bus has {level.kv:g} kV. The levels are {known} kV."
            )
        is_on_level = np.array([bus.kv == nearest for bus in buses])
        low[is_on_level] = level.v_min
        high[is_on_level] = level.v_max
    phases = np.array([len(bus.pairs) for bus in buses])
    return VoltageBand(np.array(points), low, high, spec.step_hours / phases)


def _check_unit(system: System, unit: Storage) -> None:
    lost = unit.self_discharge * unit.soc_start * unit.largest().hours  # in an hour, over the rated power
    if lost > MOST_SELF_DISCHARGE * unit.charge_efficiency:
        raise system.input_error(
            f'storage "{unit.name}": self_discharge is too high for its rated power to make up.'
        )
    if not unit.mobile:
        return
    seasons = int(seasons_of(system.spec).max()) + 1
    if unit.season_stops is not None and len(unit.season_stops) != seasons:
        raise system.input_error(
            f'storage "{unit.name}": season_stops needs a bus for each of the study\'s {seasons} seasons, '
            f"but has {len(unit.season_stops)}. Leave it out to have them chosen."
        )
    places = list(dict.fromkeys([*system.candidates(unit), *system.stops(unit)]))
    if not places:
        raise system.input_error(
            f'storage "{unit.name}": no road reaches a three-phase primary bus. Name its stops.'
        )
    if cut_off := system.roads.unreachable(places):
        origin, destination = cut_off
        raise system.input_error(
            f'storage "{unit.name}": no road leads from bus "{origin}" to bus "{destination}". '
            "Add a road, check the one-way ones, or take that stop out."
        )
    room = system.spec.roads.trucks_per_stop
    sharing = [other for other in system.spec.storage if other.mobile and other.bus == unit.bus]
    if room and unit.bus not in (None, system.spec.roads.depot) and len(sharing) > room:
        raise system.input_error(
            f'{len(sharing)} trucks start at bus "{unit.bus}", but trucks_per_stop is {room}.'
        )
