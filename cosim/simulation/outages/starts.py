"""Where the normal dispatch has each unit, and with what charge, when an outage becomes known."""

from typing import NamedTuple

from cosim.devices.storage import Storage
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries

SAME_STEP = 1e-9  # an hour that rounding has left a hair short of a step's start is in that step


class UnitStart(NamedTuple):
    """A unit at the moment that an outage becomes known."""

    bus: str  # where it is, or where it is driving to
    kwh: float  # a trip that has begun is paid for
    ready_hours: float = 0.0  # until it is connected there


def unit_starts(
    system: System, series: TimeSeries, hour: float, day: int | None = None
) -> dict[str, UnitStart]:
    """Each unit's state in the replay `series`, by name.

    Args:
        hour: Counted from the start of the study. The study repeats before and after itself.
        day: With weighted days, the one that repeats, where a warning may reach back before it.
    """
    spec = system.spec
    position = hour / spec.step_hours + SAME_STEP
    size = spec.steps if spec.days.weights is None else spec.day_steps
    if day is not None and spec.days.weights is not None:
        position = position % size + day * size
    step, share = divmod(position % spec.steps, 1)
    share = share if share > 2 * SAME_STEP else 0.0
    return {unit.name: _start_of(system, series, unit, int(step), share, size) for unit in spec.storage}


def _start_of(
    system: System, series: TimeSeries, unit: Storage, step: int, share: float, span_steps: int
) -> UnitStart:
    """When `share` of `step` has gone by. The units begin afresh every `span_steps`."""
    column = series.delivered.names.index(unit.name)
    first = step - step % span_steps
    before_kwh = unit.soc_start * unit.capacity_kwh
    if step > first:
        before_kwh = series.stored_kwh.item(step - 1, column)
    kwh = before_kwh + share * (series.stored_kwh.item(step, column) - before_kwh)

    begun = [
        departure
        for departure in series.departures
        if departure.unit == unit.name
        and not departure.is_seasonal
        and first <= departure.step < step + share
    ]
    if not begun:
        return UnitStart(unit.bus_in(series.case.season[step]), kwh)
    last = begun[-1]
    if last.step == step:
        kwh -= (1 - share) * last.move.km * unit.kwh_per_km
    trip_hours = last.move.hours + system.spec.roads.hookup_minutes / 60
    gone_hours = (step + share - last.step) * system.spec.step_hours
    return UnitStart(last.move.via[-1], kwh, max(trip_hours - gone_hours, 0.0))
