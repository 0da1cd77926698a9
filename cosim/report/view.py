"""One study's result as the words, figures and page read it: each file once, with its clock and its bands."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cosim.report import formats
from cosim.report.layout import Layout, lay_out
from cosim.report.voltages import Digest, digest
from cosim.results.folder import ResultFolder, voltage_blocks
from cosim_controllers.arrays import Floats, Ints

MAX_COLUMNS = 400  # of a figure over time
MAX_FRAMES, MAX_FRAME_VALUES = 400, 400_000  # of the map's slider


class View:
    def __init__(self, result: ResultFolder) -> None:
        self.result, self.summary, self.inputs = result, result.summary, result.inputs
        self.before: dict[str, Any] | None = self.summary["before"]
        self.currency: str = self.summary["currency"]
        self.steps: int = self.summary["steps"]
        self.step_hours: float = self.summary["step_minutes"] / 60
        self.day_steps = round(24 / self.step_hours)
        self.start_hour: float = self.inputs["time"]["start_hour"]
        self.day_weights: list[float] = self.inputs["days"].get("weights", [])
        self.units: list[dict[str, Any]] = self.summary["storage"]
        self.trucks = [unit for unit in self.units if unit["mobile"]]
        self.start_soc: list[float] = [unit["soc_start"] for unit in self.inputs.get("storage", [])]
        self._tables: dict[str, pd.DataFrame] = {}

    def __contains__(self, table: str) -> bool:
        return table in self.result.tables

    def __getitem__(self, table: str) -> pd.DataFrame:
        if table not in self._tables:
            self._tables[table] = self.result.table(table)
        return self._tables[table]

    def one_day(self, day: int) -> "View":
        """A day of a longer study, as far as the schedule's figure reads it."""
        part, first = View(self.result), day * self.day_steps
        part.steps, part.day_weights = min(self.day_steps, self.steps - first), []
        for name in filter(self.__contains__, ("steps", "steps_before", "steps_detail", "schedule")):
            step = (self[name]["hour"].astype(float) / self.step_hours).round()
            part._tables[name] = self[name][step // self.day_steps == day]
        if first and not self.day_weights:
            part.start_soc = [self.schedule_of(unit)["soc"].iloc[first - 1] for unit in self.units]
        return part

    def schedule_of(self, unit: dict[str, Any]) -> pd.DataFrame:
        return self["schedule"][self["schedule"]["unit"] == unit["name"]]

    @cached_property
    def bands(self) -> list[tuple[float, float]]:
        """The different bands of the monitored buses."""
        return sorted({tuple(bus["band"]) for bus in self.result.network["buses"] if bus["band"]})

    def pu(self, value: float) -> str:
        return formats.clear_of(value, [limit for band in self.bands for limit in band], 4)

    def when(self, hour: float) -> str:
        """An hour of the study, on the clock."""
        is_end = hour > (self.steps - 1e-6) * self.step_hours
        day = f"day {int((hour + 1e-6 - 1e-3 * is_end) // 24) + 1}, " if self.steps > self.day_steps else ""
        return day + formats.clock(self.start_hour + hour, is_end)

    def open_lines(self, day: int = 0) -> list[str]:
        """The switchable lines that are open on a day."""
        days = self.inputs.get("switches", {}).get("open") or [[]]
        return list(days[min(day, len(days) - 1)])

    @cached_property
    def layout(self) -> Layout:
        switchable = self.inputs.get("switches", {}).get("lines", []) if "switches" in self else []
        closed = {f"line.{name}".lower(): name not in self.open_lines() for name in switchable}
        return lay_out(self.result.network, closed)

    @cached_property
    def column_steps(self) -> int:
        """How many steps share a column in a figure over time: a divisor of a day, or whole days."""
        least = -(-self.steps // MAX_COLUMNS)
        if least == 1:
            return 1
        if self.steps > 7 * self.day_steps:
            return -(-least // self.day_steps) * self.day_steps
        return next(size for size in range(least, self.day_steps + 1) if self.day_steps % size == 0)

    @cached_property
    def column_starts(self) -> Ints:
        return np.arange(0, self.steps, self.column_steps)

    @property
    def column_edges(self) -> Floats:
        """In hours."""
        return np.append(self.column_starts, self.steps) * self.step_hours

    @cached_property
    def extreme_steps(self) -> list[int]:
        """Those with the lowest and the highest voltage, and the hardest."""
        steps = self["steps"]
        return [int(np.argmin(steps["v_min_pu"])), int(np.argmax(steps["v_max_pu"])), self.hardest_step]

    @cached_property
    def hardest_step(self) -> int:
        """The one with the largest offset; where the band holds, the one nearest to leaving it."""
        steps, (low, high) = self["steps"], self.bands[0]
        nearness = np.maximum(steps["v_max_pu"] - high, low - steps["v_min_pu"])
        return int(np.argmax(steps["offset"] if steps["offset"].any() else nearness))

    @cached_property
    def frames(self) -> Ints:
        """The steps that the slider shows: all, or else the days of the extremes, thinned if need be."""
        room = min(MAX_FRAMES, max(MAX_FRAME_VALUES // len(self.layout.names), 4))
        steps = np.arange(self.steps)
        if self.steps > room:
            steps = steps[np.isin(steps // self.day_steps, np.array(self.extreme_steps) // self.day_steps)]
        return np.union1d(steps[:: -(-len(steps) // room)], self.extreme_steps)

    @cached_property
    def voltages(self) -> Digest:
        return digest(voltage_blocks(self.result), self.layout, self.steps, self.column_steps, self.frames)
