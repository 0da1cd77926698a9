"""A named outage as the report reads it from the event's own result."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cosim.report.formats import clock
from cosim.report.view import MAX_FRAMES, View
from cosim.scenario.dates import StudyDates, dates_of
from cosim_controllers.arrays import Floats, Ints

EVENT_STUDY = "outage_event"
STATES = ("grid", "tie", "island", "dark")  # of a block, as in blocks.csv
GRID, TIE, ISLAND, DARK = range(len(STATES))
NO_ENERGY_KWH = 1e-6
_HOUR_COLUMNS = ("hour", "leave_hour", "arrive_hour", "connect_hour")
_HOUR_DECIMALS = 6  # of those that a table's ten digits still give


class EventView(View):
    """An event's result. Its files count hours from the study's start; here they count from its own first step."""

    def _read(self, table: str) -> pd.DataFrame:
        rows = self.result.table(table)
        hours = [column for column in _HOUR_COLUMNS if column in rows]
        return rows.assign(**{column: rows[column].astype(float) - self.first_hour for column in hours})

    @property
    def first_hour(self) -> float:
        return self.summary["first_hour"]

    @cached_property
    def dates(self) -> StudyDates | None:
        dates = dates_of(self.time)
        return dates and replace(dates, start=dates.at([self.first_hour])[0])

    @property
    def day_weights(self) -> list[float]:
        return []

    @property
    def start_soc(self) -> list[float]:
        return [unit["start_soc"] for unit in self.units]

    @cached_property
    def frames(self) -> Ints:
        """None: its slider shows what feeds each bus, and no voltages."""
        return np.zeros(0, int)

    def when(self, hour: float) -> str:
        """With the study's day, unless all of the event lies in the first. Day 0 is the one before the study."""
        if self.dates:
            return self.dates.when(hour)
        in_study = round(self.first_hour + hour, _HOUR_DECIMALS)
        end = round(self.first_hour + self.steps * self.step_hours, _HOUR_DECIMALS)
        if self.first_hour >= 0 and end <= 24:
            return clock(self.start_hour + in_study, is_end=in_study == end)
        return f"day {in_study // 24 + 1:.0f}, {clock(self.start_hour + in_study)}"


@dataclass(frozen=True)
class BlockSupply:
    """What feeds each block in one step. Both are by the blocks' numbers."""

    states: tuple[int, ...]  # each an index of `STATES`
    formers: tuple[str, ...]  # the unit that forms its island; empty for a block in no island


class ShownEvent:
    """`event[key]` is from the event's entry in the summary's `outages`, and `view` is its own result."""

    def __init__(self, view: View) -> None:
        self.view = view
        self._row = view.summary["outage"]

    def __getitem__(self, key: str) -> Any:
        return self._row[key]

    @property
    def name(self) -> str:
        return self._row["outage"]

    @property
    def hours(self) -> Floats:
        """When each step starts."""
        return self.view["supply"]["hour"].to_numpy(float)

    @property
    def start_hour(self) -> float:
        """When the elements go out of service, counted from the first step, which is earlier with a warning."""
        steps = round((self["start_hour"] - self.view.first_hour) / self.view.step_hours, _HOUR_DECIMALS)
        return math.floor(steps) * self.view.step_hours

    def step_at(self, hour: float) -> int:
        """The step that starts nearest to `hour`."""
        return round(hour / self.view.step_hours)

    @cached_property
    def supplies(self) -> list[BlockSupply]:
        """One for each step."""
        table = self.view["blocks"]
        table = table.assign(state=table["state"].map(STATES.index), former=table["former"].fillna(""))
        states = table.pivot(index="hour", columns="block", values="state").to_numpy(int).tolist()
        formers = table.pivot(index="hour", columns="block", values="former").to_numpy().tolist()
        return [
            BlockSupply(tuple(state), tuple(former)) for state, former in zip(states, formers, strict=True)
        ]

    @cached_property
    def block_of_bus(self) -> Ints:
        """For each bus of the layout, its block's place in a `BlockSupply`."""
        place = {block: k for k, block in enumerate(np.unique(self.view["blocks"]["block"]))}
        members = self.view["block_buses"]
        block_of = dict(zip(members["bus"], members["block"], strict=True))
        return np.array([place[block_of[bus]] for bus in self.view.layout.names])

    def bus_states(self, step: int) -> Ints:
        """For each bus of the layout, an index of `STATES`."""
        return np.array(self.supplies[step].states)[self.block_of_bus]

    @cached_property
    def formers(self) -> list[str]:
        """The units that form an island at some time, the earliest first."""
        return list(dict.fromkeys(name for supply in self.supplies for name in supply.formers if name))

    @cached_property
    def has_tie(self) -> bool:
        """Whether something is fed through a tie at some time."""
        return any(TIE in supply.states for supply in self.supplies)

    @cached_property
    def switching(self) -> pd.DataFrame:
        """That of `switching.csv`, in the order of time."""
        if "switching" not in self.view:
            return pd.DataFrame(columns=["hour", "element", "action"])
        return self.view["switching"].sort_values("hour", kind="stable")

    @cached_property
    def telling_step(self) -> int:
        """The first step of the outage in which the most buses are in islands; failing that, fed through ties."""
        first = min(self.step_at(self.start_hour), self.view.steps - 1)
        sizes = np.bincount(self.block_of_bus, minlength=len(self.supplies[0].states))
        states = np.array([supply.states for supply in self.supplies])
        in_islands = (states == ISLAND) @ sizes
        through_ties = (states == TIE) @ sizes
        return max(range(first, self.view.steps), key=lambda step: (in_islands[step], through_ties[step]))

    @cached_property
    def frames(self) -> Ints:
        """The steps that the slider shows: all, or else evenly spaced ones."""
        every = math.ceil(self.view.steps / MAX_FRAMES)
        return np.union1d(np.arange(0, self.view.steps, every), [self.telling_step])
