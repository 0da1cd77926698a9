"""Shows one stretch of time on the feeder to the controllers: as arrays, and as replays in OpenDSS."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import repeat

import numpy as np

from cosim import progress
from cosim.errors import SolveError
from cosim.io.tables.schedule import ON_ROAD, Schedule
from cosim.opendss.cosimulation import cosimulate
from cosim.opendss.probe import Probe, Spread, Watch
from cosim.scenario.schema import Storage
from cosim.scenario.timeline import Timeline
from cosim.studies.operation import Operator, UnitState, following, unit_records
from cosim.studies.study import Study, placed
from cosim_controllers.dispatch import Dispatcher, Settings
from cosim_controllers.objective import voltage_offset
from cosim_controllers.problem import ROAD, Course, Fleet, Goal, Roads
from cosim_controllers.reduction import Limits, Model, Reading, Sensitivity, build_model

MARGIN_PU = 2e-5
# A limit ranks before the voltage band: 1 % beyond it for an hour weighs as an offset of 1.
LIMIT_SCALE, LIMIT_MARGIN = 100.0, 5e-4
NO_IMPORT_LIMIT_KW = 1e7
KM_TIE_BREAK = 3e-6  # of the cost scale, for each km: among routes that score the same, the shortest


def largest(unit: Storage) -> Storage:
    """The unit at the top of its ranges."""
    return placed(
        unit, kw=(unit.kw_range or [unit.kw or 0])[-1], hours=(unit.hours_range or [unit.hours])[-1]
    )


def settings_of(study: Study) -> Settings:
    return Settings(**study.spec.search.model_dump(exclude={"offset_tolerance"}))


@dataclass
class Grid:
    """`study` may leave buses and sizes open; the model then covers every choice."""

    study: Study
    timeline: Timeline
    state: Sequence[str] = ()  # see `Circuit.state`
    starts: Sequence[UnitState] | None = None  # if the fleet is not at home with its starting charge
    share: float = 1.0  # of the study's offset tolerance
    high_only: bool = False  # ignore low voltage and cost, as hosting capacity does
    solves: int = 0

    @cached_property
    def buses(self) -> list[str]:
        """The bus of each row."""
        study = self.study
        reach = [bus for unit in study.spec.storage for bus in study.candidates(unit) + study.stops(unit)]
        return study.in_order(reach + [plant.bus for plant in study.spec.pv if plant.curtail])

    @cached_property
    def row(self) -> dict[str, int]:
        return {bus: k for k, bus in enumerate(self.buses)}

    @cached_property
    def watch(self) -> Watch:
        limits = self.study.spec.limits
        rated = self.study.network.ratings.conductors if limits.overloads else ()
        conductors = tuple(conductor for conductor in rated if conductor.is_distinct)
        return Watch(self.study.band.points, conductors, limits.export_kw is not None)

    @cached_property
    def limits(self) -> Limits:
        band, weight = self.study.band, LIMIT_SCALE * np.sqrt(self.timeline.step_hours)
        scale = np.sqrt(band.weight) / (band.high - band.low)
        rows = list(zip(band.low * (not self.high_only), band.high, scale, repeat(MARGIN_PU)))
        rows += [(-1, 1, weight, LIMIT_MARGIN)] * len(self.conductors)
        if (export_kw := self.study.spec.limits.export_kw) is not None:
            size_kw = max(export_kw, self._reach_kw, 1.0)
            rows.append((-export_kw, NO_IMPORT_LIMIT_KW, weight / size_kw, LIMIT_MARGIN * size_kw))
        low, high, scale, margin = np.array(rows).T
        return Limits(low, high, scale, margin, len(band.points))

    @cached_property
    def conductors(self) -> list[str]:
        """The branch of each loading that is watched."""
        return [conductor.branch for conductor in self.watch.conductors]

    @cached_property
    def _reach_kw(self) -> float:
        units = [largest(unit) for unit in self.study.spec.storage]
        storage_kw = sum((unit.kw or 0) * (1.5 * unit.kva_per_kw if unit.reactive else 1) for unit in units)
        return storage_kw + float(self.timeline.pv_kw[:, self._curtailable].sum(axis=1).max())

    @cached_property
    def _curtailable(self) -> list[int]:
        return [k for k, plant in enumerate(self.study.spec.pv) if plant.curtail]

    @cached_property
    def model(self) -> Model:
        return self.measure(map)

    def measure(self, spread: Spread) -> Model:
        """The response model, along a run with no storage."""
        reactive = any(unit.reactive for unit in self.study.spec.storage)
        with cosimulate(self.study.but(storage=[]).circuit(self.timeline, self.state)) as run:
            probe = Probe(run, self.watch)

            def steps() -> Iterator[Sensitivity]:
                for _ in progress.track("Measuring the feeder", range(len(self.timeline))):
                    run.advance()
                    yield probe.sensitivity(self.buses, reactive, spread)

            self.solves += len(self.timeline)
            return build_model(steps(), self.limits, probe.rules, probe.start_taps, self._reach_kw)

    @cached_property
    def roads(self) -> Roads:
        study = self.study
        trucks = [unit for unit in study.spec.storage if unit.mobile]
        stops = {bus for unit in trucks for bus in study.candidates(unit) + study.stops(unit)}
        return study.roads.tables(self.buses, stops, self.timeline)

    @cached_property
    def goal(self) -> Goal:
        spec, timeline = self.study.spec, self.timeline
        _, operation, purchase, relocation = spec.costs.weights
        hours, purchase = timeline.step_hours, purchase * (not self.high_only)
        price, export_price = purchase * hours * timeline.price, purchase * hours * timeline.export_price
        curtail_price = operation * hours * spec.costs.curtailment_per_kwh if self._curtailable else 0.0
        dearest = max(np.abs(price).max(), np.abs(export_price).max(), curtail_price) / hours
        scale = (dearest or 1.0) * self._reach_kw * max(len(timeline) * hours / 12, 1) or 1.0
        km_price = relocation * spec.costs.per_km + KM_TIE_BREAK * scale / max(len(timeline) * hours / 24, 1)
        tolerance = spec.search.offset_tolerance * self.share * (not self.high_only)
        return Goal(
            price, export_price, float(curtail_price), float(km_price), float(scale), float(tolerance)
        )

    @cached_property
    def _stop_rows(self) -> list[set[int]]:
        """Where each unit may go besides its home, which a plan may put elsewhere than the scenario does."""
        homeless = [placed(unit, bus=None) for unit in self.study.spec.storage]
        return [{self.row[bus] for bus in self.study.stops(unit)} for unit in homeless]

    def fleet(self, units: Sequence[Storage]) -> Fleet:
        """`units` are the study's own, with their buses and sizes filled in."""
        records, homes = (
            unit_records(units, self.timeline.step_hours),
            [self.row[unit.bus or ""] for unit in units],
        )
        own_stops = [sorted(rows | {home}) for rows, home in zip(self._stop_rows, homes, strict=True)]
        stops = np.zeros((len(units), max(map(len, own_stops), default=1)), np.int64)
        for u, rows in enumerate(own_stops):
            stops[u, : len(rows)], records["stop_count"][u] = rows, len(rows)
        records["start_row"] = records["end_row"] = homes
        reactive = [u for u, unit in enumerate(units) if unit.reactive]
        records["reactive_lever"][reactive] = len(units) + np.arange(len(reactive))
        plants = [self.row[self.study.spec.pv[k].bus] for k in self._curtailable]
        levers = np.array([*homes, *(homes[u] + len(self.buses) for u in reactive), *plants], np.int64)
        rest, curtailable_kw = (
            np.tile(levers, (len(self.timeline), 1)),
            np.zeros((len(self.timeline), len(levers))),
        )
        curtailable_kw[:, len(levers) - len(plants) :] = self.timeline.pv_kw[:, self._curtailable]
        for record, state in zip(records, self.starts or [], strict=False):
            record["start_row"], record["start_kwh"] = self.row[state.bus], state.kwh
            record["arrives"], record["moves_made"] = state.arrival, len(state.moves)
        return Fleet(records, stops, self.roads, rest, curtailable_kw, len(self.buses))

    def schedule(self, course: Course) -> Schedule:
        units, steps = self.study.spec.storage, len(course.power)
        names = np.array([*self.buses, ON_ROAD], object)
        reactive = [u for u, unit in enumerate(units) if unit.reactive]
        kvar, curtail_kw = np.zeros((steps, len(units))), np.zeros((steps, len(self.study.spec.pv)))
        kvar[:, reactive] = course.power[:, len(units) : len(units) + len(reactive)]
        curtail_kw[:, self._curtailable] = -course.power[:, len(units) + len(reactive) :]
        rows = course.row[:, : len(units)]
        return Schedule(
            course.power[:, : len(units)].copy(), kvar, names[np.where(rows == ROAD, -1, rows)], curtail_kw
        )

    def replay(self, units: Sequence[Storage], course: Course) -> Reading | None:
        """The co-simulation of `course`, or None if OpenDSS does not converge on it."""
        study = self.study.but(storage=list(units))
        operator, orders = (
            Operator(study, self.timeline, self.starts),
            following(self.schedule(course), units),
        )
        values, taps = [], []
        with cosimulate(study.circuit(self.timeline, self.state)) as run:
            probe = Probe(run, self.watch)
            for t in range(len(self.timeline)):
                self.solves += 1
                try:
                    run.advance(*operator.carry_out(t, orders(t)))
                except SolveError:
                    return None
                values.append(probe.values())
                taps.append(probe.taps())
        quantities, signals = np.hsplit(np.array(values), [len(self.limits.low)])
        return Reading(quantities, signals.copy(), np.array(taps))

    def voltage_offset(self, reading: Reading) -> float:
        band = self.study.band
        return float(
            voltage_offset(reading.values[:, : len(band.points)], band.low, band.high, band.weight).sum()
        )

    def dispatcher(self, units: Sequence[Storage], settings: Settings) -> Dispatcher:
        return Dispatcher(self.model, self.fleet(units), self.goal, partial(self.replay, units), settings)
