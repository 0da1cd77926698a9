"""A result as the sections read it: each file once, with its clock, its bands and its map."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cosim.report import formats
from cosim.report.layout import Layout, lay_out
from cosim.report.voltages import VoltageExtremes, voltage_extremes
from cosim.results.folder import ResultFolder, voltage_blocks
from cosim.scenario.dates import StudyDates, dates_of
from cosim.scenario.time import Time
from cosim_controllers.arrays import Floats, Ints

MAX_COLUMNS = 400  # of a figure over time
MAX_DAYS_WITH_PARTS = 7  # in a longer study that needs columns, each holds whole days

# Of the map's slider. Its values, one for each frame and bus, set the size of the page.
MIN_FRAMES = 4
MAX_FRAMES = 400
MAX_FRAME_VALUES = 400_000

_ROUNDING = 1e-6  # of an hour or a step, as read from a table
_MOMENT_HOURS = 1e-3


class View:
    """`view["risk"]` is a table of the result, and `"risk" in view` says whether it has one.

    All but the tables and `summary` describes a replay, so it needs a result with the table "steps".
    """

    def __init__(self, result: ResultFolder) -> None:
        self.result = result
        self.summary = result.summary
        self._tables: dict[str, pd.DataFrame] = {}

    def __contains__(self, table: str) -> bool:
        return table in self.result.tables

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in self._tables:
            self._tables[table] = self._read(table)
        return self._tables[table]

    def _read(self, table: str) -> pd.DataFrame:
        return self.result.table(table)

    # What was studied

    @property
    def inputs(self) -> dict[str, Any]:
        """The scenario as it was run."""
        return self.result.inputs

    @property
    def currency(self) -> str:
        return self.summary["currency"]

    @property
    def before(self) -> dict[str, Any] | None:
        """The summary's figures for the base case, where the study changed something."""
        before = self.summary["before"]
        return before if before and before.keys() != {"reliability"} else None

    @property
    def without(self) -> str:
        """What the base case lacks, such as "without storage or switching"."""
        if "before_without" in self.summary:
            return "without " + " or ".join(self.summary["before_without"])
        measures = []
        if self.units:
            measures.append("storage")
        if "switches" in self.inputs:
            measures.append("switching")
        if self.may_curtail:
            measures.append("curtailment")
        return "without " + " or ".join(measures)

    @property
    def is_plan(self) -> bool:
        """Whether the study chose the equipment, rather than being given it."""
        return self.summary["study"] == "plan"

    @property
    def is_event(self) -> bool:
        """Whether it is the result of one named outage, in which nodes may be dead and nothing is priced."""
        return "outage" in self.summary

    @property
    def hosted_kw(self) -> float | None:
        """The hosting capacity at which the PV was replayed; None if it has the scenario's own size."""
        if "hosting" not in self.summary:
            return None
        return self.summary["hosting"][-1]["kw"]

    @property
    def may_curtail(self) -> bool:
        return any(plant["curtail"] for plant in self.inputs.get("pv", []))

    @property
    def units(self) -> list[dict[str, Any]]:
        """The storage units, as the summary lists them."""
        return self.summary["storage"]

    @property
    def trucks(self) -> list[dict[str, Any]]:
        return [unit for unit in self.units if unit["mobile"]]

    @property
    def has_roads(self) -> bool:
        """Whether the scenario gives roads. If not, trucks drive along the feeder."""
        roads = self.inputs["roads"]
        return any(roads.get(key) for key in ("link", "file", "geojson"))

    @property
    def start_soc(self) -> list[float]:
        """Each unit's state of charge before the first step, from 0 to 1."""
        return [unit["soc_start"] for unit in self.inputs.get("storage", [])]

    def schedule_of(self, unit: dict[str, Any]) -> pd.DataFrame:
        """The schedule's rows for one of `units`."""
        schedule = self["schedule"]
        return schedule[schedule["unit"] == unit["name"]]

    @property
    def open_lines(self) -> list[str]:
        """The switchable lines that are open on the first day."""
        by_day = self.inputs.get("switches", {}).get("open")
        return list(by_day[0]) if by_day else []

    # Time

    @cached_property
    def time(self) -> Time:
        return Time.model_validate(self.inputs["time"])

    @cached_property
    def dates(self) -> StudyDates | None:
        """None unless the study is on a calendar."""
        return dates_of(self.time)

    @property
    def steps(self) -> int:
        return self.summary["steps"]

    @property
    def step_hours(self) -> float:
        return self.summary["step_minutes"] / 60

    @property
    def day_steps(self) -> int:
        return round(24 / self.step_hours)

    @property
    def start_hour(self) -> float:
        """The time of day at which a study without a calendar starts."""
        return self.inputs["time"]["start_hour"]

    @property
    def first_hour(self) -> float:
        """That of its first step, counted from the start of the study."""
        return 0.0

    @property
    def day_weights(self) -> list[float]:
        """Empty unless the study is of separate, weighted days."""
        return self.inputs["days"].get("weights", [])

    @property
    def case_steps(self) -> int:
        """After how many steps the storage begins afresh."""
        return self.day_steps if self.day_weights else self.steps

    def when(self, hour: float) -> str:
        """An hour from the study's start, on the clock: with its date, or with its day if there are several."""
        if self.dates:
            return self.dates.when(hour)
        is_end = hour > (self.steps - _ROUNDING) * self.step_hours
        time = formats.clock(self.start_hour + hour, is_end)
        if self.steps <= self.day_steps:
            return time
        if is_end:
            hour -= _MOMENT_HOURS  # a midnight that ends the study belongs to the day before
        return f"day {int((hour + _ROUNDING) // 24) + 1}, {time}"

    def day_name(self, day: int) -> str:
        """Of a day counted from 0: "day 1", or on a calendar its date."""
        return self.dates.date_of(day).isoformat() if self.dates else f"day {day + 1}"

    @cached_property
    def column_steps(self) -> int:
        """How many steps share a column in a figure over time: a divisor of a day, or whole days."""
        least = math.ceil(self.steps / MAX_COLUMNS)
        if least == 1:
            return 1
        if self.steps > MAX_DAYS_WITH_PARTS * self.day_steps:
            return math.ceil(least / self.day_steps) * self.day_steps
        return next(size for size in range(least, self.day_steps + 1) if self.day_steps % size == 0)

    @cached_property
    def column_starts(self) -> Ints:
        """The first step of each column."""
        return np.arange(0, self.steps, self.column_steps)

    @property
    def column_edges(self) -> Floats:
        """In hours from the study's start."""
        return np.append(self.column_starts, self.steps) * self.step_hours

    @property
    def column_length(self) -> str:
        """In words, such as "24 hours"."""
        hours = self.column_steps * self.step_hours
        if hours > 1:
            return f"{formats.number(hours)} hours"
        return f"{formats.number(self.column_steps * self.summary['step_minutes'])} minutes"

    # Voltages

    @cached_property
    def bands(self) -> list[tuple[float, float]]:
        """The different bands of the monitored buses, each from low to high in pu."""
        return sorted({tuple(bus["band"]) for bus in self.result.network["buses"] if bus["band"]})

    def pu(self, value: float) -> str:
        """A voltage, with the digits that show on which side of each limit it lies."""
        limits = [limit for band in self.bands for limit in band]
        return formats.clear_of(value, limits, digits=4)

    @cached_property
    def layout(self) -> Layout:
        switchable = self.inputs.get("switches", {}).get("lines", []) if "switches" in self else []
        closed = {f"line.{name}".lower(): name not in self.open_lines for name in switchable}
        return lay_out(self.result.network, closed)

    @cached_property
    def hardest_step(self) -> int:
        """The one with the largest offset; where the band holds, the one nearest to leaving it."""
        steps = self["steps"]
        if steps["offset"].any():
            return int(np.argmax(steps["offset"]))
        low, high = self.bands[0]
        return int(np.argmax(np.maximum(steps["v_max_pu"] - high, low - steps["v_min_pu"])))

    @cached_property
    def frames(self) -> Ints:
        """The steps that the slider shows: all, or else the days of the extremes, thinned if need be."""
        lowest = np.argmin(self["steps"]["v_min_pu"])
        highest = np.argmax(self["steps"]["v_max_pu"])
        extremes = np.array([lowest, highest, self.hardest_step])
        room = min(MAX_FRAMES, max(MAX_FRAME_VALUES // len(self.layout.names), MIN_FRAMES))
        steps = np.arange(self.steps)
        if self.steps > room:
            steps = steps[np.isin(steps // self.day_steps, extremes // self.day_steps)]
        every = math.ceil(len(steps) / room)
        return np.union1d(steps[::every], extremes)

    @cached_property
    def voltages(self) -> VoltageExtremes:
        blocks = voltage_blocks(self.result)
        return voltage_extremes(blocks, self.layout, self.steps, self.column_steps, self.frames)


class DayView(View):
    """One `day` of a longer study, counted from 0, as far as the schedule's figure reads it."""

    def __init__(self, whole: View, day: int) -> None:
        super().__init__(whole.result)
        self._whole = whole
        self._day = day
        self._first_step = day * whole.day_steps

    def _read(self, table: str) -> pd.DataFrame:
        rows = self._whole[table]
        step = (rows["hour"].astype(float) / self.step_hours).round()
        return rows[step // self.day_steps == self._day]

    @cached_property
    def dates(self) -> StudyDates | None:
        dates = self._whole.dates
        return dates and replace(dates, start=dates.at([24 * self._day])[0])

    @property
    def steps(self) -> int:
        return min(self.day_steps, self._whole.steps - self._first_step)

    @property
    def day_weights(self) -> list[float]:
        return []

    @property
    def start_soc(self) -> list[float]:
        if self._day == 0 or self._whole.day_weights:
            return self._whole.start_soc
        return [self._whole.schedule_of(unit)["soc"].iloc[self._first_step - 1] for unit in self.units]
