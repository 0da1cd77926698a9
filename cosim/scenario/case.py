"""A case: what the feeder goes through over one horizon, and the state that it starts from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.costs import OnPeak
from cosim.devices.device import Clock, Installed
from cosim.scenario.loads import Load
from cosim.scenario.schema import Days, Spec
from cosim.scenario.seasons import seasons_of
from cosim_controllers.arrays import Floats, Ints


class UnitState(NamedTuple):
    """A storage unit between two steps."""

    bus: str  # where it is, or where it is driving to
    kwh: float
    arrival: int = 0  # the first whole step at `bus`
    moves: tuple[int, ...] = ()  # the day of each departure on its latest day of driving
    kw: float = 0.0  # in the latest step
    arrival_share: float = 0.0  # of the step before `arrival`, in which it may deliver


@dataclass(frozen=True)
class LoadSeries:
    """The scenario's meters, groups and measured import, over some steps."""

    meter_kw: Floats  # (steps, meters), perhaps in single precision
    group_pu: Floats  # (steps, groups); no load follows the column of a group that has no profile
    measured_kw: Floats | None  # (steps,)
    scale: Floats | None = None  # (steps,): on every load without a meter, once `measured_kw` is matched
    fixed_growth: float = 1.0  # on the loads with status=fixed, which follow no shape

    def __getitem__(self, span: slice) -> "LoadSeries":
        return LoadSeries(
            meter_kw=self.meter_kw[span],
            group_pu=self.group_pu[span],
            measured_kw=None if self.measured_kw is None else self.measured_kw[span],
            scale=None if self.scale is None else self.scale[span],
            fixed_growth=self.fixed_growth,
        )

    def scaled(self, multipliers: Floats) -> Floats:
        """`multipliers`, one a step, times the scale."""
        return multipliers if self.scale is None else multipliers * self.scale


@dataclass(frozen=True)
class Case:
    """Every case ends with the units at home and at their starting charge."""

    start_hour: float  # on the clock of the feeder's shapes and of the traffic
    step_hours: float
    load: Floats  # (steps,): multiplies every load that has no meter or group
    loads: LoadSeries
    device_kw: Mapping[str, Floats]  # by table, (steps, devices): their own power
    price: Floats
    export_price: Floats
    # (steps,): a tuple of the open switches, or None to leave them as the scripts have them.
    opened: np.ndarray
    season: Ints  # (steps,): the number of each step's season in the study
    starts: pd.DatetimeIndex | None = None  # on a calendar: when each step starts, in the study's zone
    peaks: tuple[OnPeak, ...] = ()  # the demand charges, in money over the whole study
    feeder_state: tuple[str, ...] = ()  # commands that put taps and the like where this case finds them
    # By name, unless all are at home at their starting charge.
    unit_states: Mapping[str, UnitState] | None = None
    tolerance_share: float = 1.0  # of the study's offset tolerance

    def __len__(self) -> int:
        return len(self.load)

    def __getitem__(self, span: slice) -> "Case":
        """The profiles of some steps, as a case that starts afresh."""
        peaks = [peak.within(slice(*span.indices(len(self)))) for peak in self.peaks]
        return Case(
            start_hour=self.hour(span.start or 0),
            step_hours=self.step_hours,
            load=self.load[span],
            loads=self.loads[span],
            device_kw={table: kw[span] for table, kw in self.device_kw.items()},
            price=self.price[span],
            export_price=self.export_price[span],
            opened=self.opened[span],
            season=self.season[span],
            starts=None if self.starts is None else self.starts[span],
            peaks=tuple(peak for peak in peaks if len(peak.steps)),
        )

    def after(self, import_kw: Floats) -> "Case":
        """The steps that follow those which imported `import_kw`, with the peaks so far paid for."""
        so_far = slice(0, len(import_kw))
        peaks = [peak.paid_up_to(import_kw[peak.within(so_far).steps].max(initial=0)) for peak in self.peaks]
        return replace(self, peaks=tuple(peaks))[len(import_kw) :]

    def demand_charges(self, import_kw: Floats) -> float:
        """What its peaks come to, where its steps import `import_kw`."""
        return sum(peak.charge(import_kw) for peak in self.peaks)

    def own_kw(self, installed: Installed) -> Floats:
        """A device's own power, by step."""
        return self.device_kw[installed.table][:, installed.number]

    def with_load_times(self, factor: Floats) -> "Case":
        """The case with every load, metered or not, multiplied by `factor`, which has a value a step."""
        by_row = factor[:, None]
        loads = replace(
            self.loads, meter_kw=self.loads.meter_kw * by_row, group_pu=self.loads.group_pu * by_row
        )
        return replace(self, load=self.load * factor, loads=loads)

    def with_load_scale(self, scale: Floats) -> "Case":
        """The case with `scale`, which has a value a step, on the loads without a meter."""
        return replace(self, loads=replace(self.loads, scale=scale))

    def with_fixed_loads_times(self, factor: float) -> "Case":
        """The case with the loads that follow no shape multiplied by `factor`."""
        return replace(self, loads=replace(self.loads, fixed_growth=self.loads.fixed_growth * factor))

    def switched(self, lines: tuple[str, ...]) -> "Case":
        """The case with just these switchable lines open throughout."""
        return replace(self, opened=np.fromiter([lines] * len(self), object))

    def hour(self, step: int) -> float:
        """When `step` starts."""
        return self.start_hour + step * self.step_hours

    def day(self, step: int) -> int:
        """The day in which `step` starts, from 0 on the clock of `hour`."""
        return int(self.hour(step) / 24 + 1e-9)


def clock_of(spec: Spec) -> Clock:
    """The scenario's steps, as its devices see them."""
    return Clock(spec.time.clock_hour, spec.step_hours, spec.steps)


def by_table(spec: Spec, own_kw: Callable[[Installed], Floats]) -> dict[str, Floats]:
    """Every device's `own_kw`, as a `Case` holds them."""
    tables = {table: np.zeros((spec.steps, len(getattr(spec, table)))) for table in spec.device_tables()}
    for installed in spec.devices:
        tables[installed.table][:, installed.number] = own_kw(installed)
    return tables


def _load_series(spec: Spec, scale: Floats | None) -> LoadSeries:
    load = spec.load
    profiles = [group.profile or [1.0] * spec.steps for group in load.group]
    return LoadSeries(
        meter_kw=np.zeros((spec.steps, 0)) if load.meters is None else load.meters.to_numpy(),
        group_pu=np.array(profiles).reshape(-1, spec.steps).T,
        measured_kw=None if load.measured is None else np.array(load.measured),
        scale=scale,
    )


def _load_table(load: Load, case: Case) -> Load:
    """`load` with the values of `case`."""
    series = case.loads
    changes = {
        "profile": load.profile and case.load.tolist(),
        "measured": None if series.measured_kw is None else series.measured_kw.tolist(),
        "meters": None if load.meters is None else pd.DataFrame(series.meter_kw, columns=load.meters.columns),
        "group": [
            group.model_copy(update={"profile": group.profile and profile.tolist()})
            for group, profile in zip(load.group, series.group_pu.T, strict=True)
        ],
    }
    return load.model_copy(update=changes)


def counted_hours(spec: Spec) -> Floats:
    """How long each step counts for: its length, times its day's share of the year if the days have weights."""
    hours = np.full(spec.steps, spec.step_hours)
    weights = spec.days.weights
    return hours if weights is None else hours * np.repeat(weights, spec.day_steps) / sum(weights)


def case_of(spec: Spec, load_scale: Floats | None = None, tiers_import_kw: Floats | None = None) -> Case:
    """The scenario's whole horizon.

    Args:
        load_scale: What matches `load.measured`.
        tiers_import_kw: The import in whose tiers the tariff is priced. None: the first tiers.
    """
    hours = counted_hours(spec)
    billing = spec.billing()
    prices = billing.marginal(tiers_import_kw, hours)
    years = float(hours.sum()) / billing.year_hours
    clock = clock_of(spec)
    opened = np.full(clock.steps, None)
    if spec.switches and spec.switches.open:
        by_day = [tuple(lines) for lines in spec.switches.open]
        opened = np.fromiter((by_day[t // spec.day_steps % len(by_day)] for t in range(clock.steps)), object)
    return Case(
        start_hour=clock.start_hour,
        step_hours=clock.step_hours,
        load=np.full(clock.steps, spec.load.profile or 1.0),
        loads=_load_series(spec, load_scale),
        device_kw=by_table(spec, lambda installed: installed.device.own_kw(clock, installed.number)),
        price=prices.price,
        export_price=prices.export_price,
        peaks=tuple(OnPeak(peak.steps, peak.per_kw_year * years, peak.above_kw) for peak in prices.peaks),
        opened=opened,
        season=seasons_of(spec),
        starts=spec.study_steps.starts() if spec.time.start else None,
    )


def grown(spec: Spec, case: Case, year: float) -> Case:
    """`case`, which is one of `spec` today, after `year` years of growth in the loads and the PV plants."""
    plant_factors = np.array([(1 + plant.growth) ** year for plant in spec.pv])
    factor = (1 + spec.load.growth) ** year
    case = case.with_load_times(np.full(len(case), factor)).with_fixed_loads_times(factor)
    return replace(case, device_kw={**case.device_kw, "pv": case.device_kw["pv"] * plant_factors})


def cut_to(spec: Spec, case: Case) -> Spec:
    """The scenario of `case`, which is a part of the horizon of `spec`."""
    devices: dict[str, list[object]] = {table: [] for table in spec.device_tables()}
    for installed in spec.devices:
        devices[installed.table].append(installed.device.with_own_kw(case.own_kw(installed)))
    opened = None if case.opened[0] is None else [list(case.opened[0])]
    profiled = [key for key in ("price", "export_price") if isinstance(getattr(spec.tariff, key), list)]
    prices = {key: getattr(case, key).tolist() for key in profiled}
    start = None if case.starts is None else case.starts[0].to_pydatetime()
    changes = {
        "feeder": spec.feeder.model_copy(update={"shapes": spec.preferred_shapes}),
        "time": spec.time.model_copy(
            update={"start": start, "steps": len(case), "start_hour": case.start_hour}
        ),
        "load": _load_table(spec.load, case),
        "tariff": spec.tariff.model_copy(update=prices),
        "switches": spec.switches and spec.switches.model_copy(update={"open": opened}),
        "days": Days(),
        "uncertainty": None,
    }
    return spec.model_copy(update=changes | devices)
