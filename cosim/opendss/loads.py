"""The feeder's loads, and the commands that make them follow meters and groups."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.devices.device import NO_GROWTH
from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, each
from cosim.opendss.shapes import new_shape, turned
from cosim.scenario.case import Case
from cosim_controllers.arrays import Floats

METER_FOLDER = "replay_meters"  # beside replay.dss, and in an engine's own folder
MOST_INLINE_HOURS = 48  # a longer case has its meters in binary files, which load far faster than text

# The engine's codes.
_FIXED = 1  # of a load's status
_CONSTANT_POWER = 1  # of its model
_FIXED_KVAR = (6, 7)  # the models whose kW is constant, and whose kvar follows no shape


@dataclass(frozen=True)
class FeederLoad:
    """An enabled load, as the scripts leave it."""

    name: str  # in lower case, without its class
    bus: str
    kw: float  # nominal, after any allocation, and before `loadmult` and growth
    kvar_per_kw: float
    load_class: int
    model: int
    is_fixed: bool  # whether it ignores shapes
    customers: int = 1  # its `numcust`

    @property
    def element(self) -> str:
        return f"load.{self.name}"

    @property
    def kw_follows_voltage(self) -> bool:
        return self.model not in (_CONSTANT_POWER, 3, *_FIXED_KVAR)


@dataclass(frozen=True)
class LoadAssignment:
    """Which loads follow the scenario's meters and groups. No load is in two places."""

    metered: Mapping[int, FeederLoad] = field(default_factory=dict)  # by the meter's column
    groups: tuple[tuple[FeederLoad, ...], ...] = ()  # for each [[load.group]]

    @cached_property
    def elements(self) -> frozenset[str]:
        """The full names of all these loads."""
        grouped = [load for group in self.groups for load in group]
        return frozenset(load.element for load in (*self.metered.values(), *grouped))

    def metered_kw(self, meter_kw: Floats) -> Floats:
        """By step, the sum of those of `meter_kw`, (steps, meters), that a load follows."""
        is_followed = np.isin(np.arange(meter_kw.shape[1]), list(self.metered))
        return np.asarray(meter_kw.sum(axis=1, where=is_followed, dtype=float))


def read_loads(dss: Dss) -> tuple[FeederLoad, ...]:
    """The enabled loads of the circuit in `dss`."""
    loads = dss.Loads
    return tuple(
        FeederLoad(
            name=name.lower(),
            bus=dss.CktElement.BusNames()[0].partition(".")[0].lower(),
            kw=loads.kW(),
            kvar_per_kw=_kvar_per_kw(loads.kW(), loads.kvar(), loads.PF()),
            load_class=loads.Class(),
            model=int(loads.Model()),
            is_fixed=loads.Status() == _FIXED,
            customers=loads.NumCust(),
        )
        for name in each(loads)
    )


def _kvar_per_kw(kw: float, kvar: float, power_factor: float) -> float:
    """A load of 0 kW has only its `pf` to go by, and one of kvar alone has nothing."""
    if kw:
        return kvar / kw
    if not 0 < abs(power_factor) <= 1:
        return 0.0
    return math.copysign(math.sqrt(1 / power_factor**2 - 1), power_factor)


def follow_groups(assignment: LoadAssignment, case: Case) -> Iterator[str]:
    """The commands that give each group's loads its profile."""
    for column, members in enumerate(assignment.groups):
        shape = f"cosim_group{column + 1}"
        yield new_shape(shape, case, case.loads.scaled(case.loads.group_pu[:, column])[None])
        yield from (f"edit {enclose(load.element)} daily={shape}" for load in members)


def grow_fixed_loads(loads: Iterable[FeederLoad], case: Case) -> Iterator[str]:
    """The commands that give the loads which ignore shapes their size in a later year."""
    factor = case.loads.fixed_growth
    for load in loads:
        if factor != 1 and load.is_fixed and load.kw:
            kw = factor * load.kw
            yield f"edit {enclose(load.element)} kw={kw:.12g} kvar={kw * load.kvar_per_kw:.12g}"


def follow_meters(assignment: LoadAssignment, case: Case, share: float) -> Iterator[str]:
    """The commands that make each metered load one of 1 kW, whose shape is its meter.

    As `exempt`, and with no growth, it takes no other factor. `share` is of each power that OpenDSS is told.
    """
    for column, load in assignment.metered.items():
        shape = f"cosim_meter{column + 1}"
        if _has_files(case):
            yield (
                f"new loadshape.{shape} npts={len(case)} sinterval={case.step_hours * 3600:.10g} "
                f'sngfile="{_meter_file(column)}"'
            )
        else:
            yield new_shape(shape, case, _readings_kw(case, column)[None].astype(float))
        model = f" model={_CONSTANT_POWER}" if load.model in _FIXED_KVAR else ""
        yield (
            f"edit {enclose(load.element)} kw={share:.12g} kvar={share * load.kvar_per_kw:.12g} "
            f"status=exempt growth={NO_GROWTH} daily={shape}{model}"
        )


def write_meter_files(assignment: LoadAssignment, case: Case, folder: Path) -> None:
    """Write into `folder` the files, if any, that the commands of `follow_meters` read."""
    if not (assignment.metered and _has_files(case)):
        return
    (folder / METER_FOLDER).mkdir()
    for column in assignment.metered:
        (folder / _meter_file(column)).write_bytes(turned(_readings_kw(case, column), case).tobytes())


def _has_files(case: Case) -> bool:
    return len(case) * case.step_hours > MOST_INLINE_HOURS


def _meter_file(column: int) -> str:
    return f"{METER_FOLDER}/{column + 1}.sng"


def _readings_kw(case: Case, column: int) -> NDArray[np.float32]:
    """In single precision, as in the files, so that a day has the same loads alone as within its year."""
    return case.loads.meter_kw[:, column].astype("<f4")
