"""A case: what the feeder goes through over one horizon, and the state that it starts from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.devices.device import Clock, Installed
from cosim.scenario.loads import Load
from cosim.scenario.schema import Days, Spec
from cosim_controllers.arrays import Floats


class UnitState(NamedTuple):
    """A storage unit between two steps."""

    bus: str  # where it is, or where it is driving to
    kwh: float
    arrival: int = 0  # the first step at `bus`
    moves: tuple[int, ...] = ()  # the day of each departure on its latest day of driving
    kw: float = 0.0  # in the latest step


@dataclass(frozen=True)
class Case:
    """Every case ends with the units at home and at their starting charge."""

    start_hour: float  # on the clock of the feeder's shapes and of the traffic
    step_hours: float
    load: Floats  # (steps,): multiplies every load
    device_kw: Mapping[str, Floats]  # by table, (steps, devices): their own power
    price: Floats
    export_price: Floats
    # (steps,): a tuple of the open switches, or None to leave them as the scripts have them.
    opened: np.ndarray
    starts: pd.DatetimeIndex | None = None  # on a calendar: when each step starts, in the study's zone
    feeder_state: tuple[str, ...] = ()  # commands that put taps and the like where this case finds them
    # By name, unless all are at home at their starting charge.
    unit_states: Mapping[str, UnitState] | None = None
    tolerance_share: float = 1.0  # of the study's offset tolerance

    def __len__(self) -> int:
        return len(self.load)

    def __getitem__(self, span: slice) -> "Case":
        """The profiles of some steps, as a case that starts afresh."""
        return Case(
            start_hour=self.hour(span.start or 0),
            step_hours=self.step_hours,
            load=self.load[span],
            device_kw={table: kw[span] for table, kw in self.device_kw.items()},
            price=self.price[span],
            export_price=self.export_price[span],
            opened=self.opened[span],
            starts=None if self.starts is None else self.starts[span],
        )

    def own_kw(self, installed: Installed) -> Floats:
        """A device's own power, by step."""
        return self.device_kw[installed.table][:, installed.number]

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


def case_of(spec: Spec) -> Case:
    """The scenario's whole horizon."""
    clock = clock_of(spec)
    opened = np.full(clock.steps, None)
    if spec.switches and spec.switches.open:
        by_day = [tuple(lines) for lines in spec.switches.open]
        opened = np.fromiter((by_day[t // spec.day_steps % len(by_day)] for t in range(clock.steps)), object)
    return Case(
        start_hour=clock.start_hour,
        step_hours=clock.step_hours,
        load=np.full(clock.steps, spec.load.profile or 1.0),
        device_kw=by_table(spec, lambda installed: installed.device.own_kw(clock, installed.number)),
        price=np.full(clock.steps, spec.tariff.price),
        export_price=np.full(clock.steps, spec.tariff.export_price),
        opened=opened,
        starts=spec.study_steps.starts() if spec.time.start else None,
    )


def cut_to(spec: Spec, case: Case) -> Spec:
    """The scenario of `case`, which is a part of the horizon of `spec`."""
    devices: dict[str, list[object]] = {table: [] for table in spec.device_tables()}
    for installed in spec.devices:
        devices[installed.table].append(installed.device.with_own_kw(case.own_kw(installed)))
    opened = None if case.opened[0] is None else [list(case.opened[0])]
    prices = {"price": case.price.tolist(), "export_price": case.export_price.tolist()}
    start = None if case.starts is None else case.starts[0].to_pydatetime()
    changes = {
        "feeder": spec.feeder.model_copy(update={"shapes": spec.preferred_shapes}),
        "time": spec.time.model_copy(
            update={"start": start, "steps": len(case), "start_hour": case.start_hour}
        ),
        "load": Load(profile=spec.load.profile and case.load.tolist()),
        "tariff": spec.tariff.model_copy(update=prices),
        "switches": spec.switches and spec.switches.model_copy(update={"open": opened}),
        "days": Days(),
        "uncertainty": None,
    }
    return spec.model_copy(update=changes | devices)
