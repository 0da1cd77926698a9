"""The scenario's files as they were read, so that a wrong unit, clock or column is seen at a glance."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import MISSING, count, listed, number, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.plotting.inputs import InputSeries, has_mean_day, inputs_figure
from cosim.report.section import ReportSection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_PLOTS = 10
MAX_NAMED = 3  # keys or columns in a cell
_ENERGY_UNITS = {"kW": "kWh", "pu": "full-load h"}

Record = dict[str, Any]  # one of the summary's "inputs"


class InputsSection(ReportSection):
    name = "inputs"
    heading = "Inputs as they were read"
    needs = ("steps",)

    def applies(self) -> bool:
        return super().applies() and bool(self.summary.get("inputs"))

    def footnotes(self) -> Iterator[str]:
        yield Markup(
            'The answer rests on the <a href="#inputs">inputs as they were read</a>: check them first.'
        )

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"inputs": self._draw} if self._plotted else {}

    def body(self) -> Iterator[Markup]:
        yield self._table()
        notes = dict.fromkeys(note for record in self.summary["inputs"] for note in record["notes"])
        if notes:
            yield markup.bullets(notes)
        if self._plotted:
            yield self.figure_html("inputs", "Each file's series over the study", self._caption())

    @cached_property
    def _records(self) -> list[Record]:
        """Keys that took the same series from the same file are joined in one record."""
        alike: dict[str, list[Record]] = {}
        for record in self.summary["inputs"]:
            alike.setdefault(record["series"] or record["key"], []).append(record)
        return [
            {**records[0], "key": listed([record["key"] for record in records], MAX_NAMED)}
            for records in alike.values()
        ]

    @property
    def _plotted(self) -> list[Record]:
        return [record for record in self._records if record["series"]]

    def _unit(self, record: Record) -> str:
        return f"{self.view.currency}/kWh" if record["unit"] == "a kWh" else record["unit"]

    def _table(self) -> Markup:
        columns = [
            ListedColumn("Key, file and columns", "source"),
            ListedColumn("The file covers", "span"),
            ListedColumn("Read as", "read_as"),
            ListedColumn("In the study", "range"),
            ListedColumn("Energy", "energy", str),
            ListedColumn("Filled (readings)", "filled", whole),
        ]
        return listing(pd.DataFrame(map(self._row, self._records)), columns, "summary.json")

    def _row(self, record: Record) -> dict[str, Any]:
        unit = self._unit(record)
        energy = record["energy"]
        return {
            "source": f"{record['key']}\n{record['file']}\n{_columns(record['columns'])}",
            "span": _span(record),
            "read_as": f"{record['file_unit'] or unit}\nevery {number(record['interval_minutes'])} min",
            "range": (
                f"peak {_figure(record['peak'])} {unit}\n"
                f"mean {_figure(record['mean'])}\nlowest {_figure(record['lowest'])}"
            ),
            "energy": "" if energy is None else f"{number(energy)} {_ENERGY_UNITS.get(record['unit'], '')}",
            "filled": record["filled"],
        }

    def _draw(self) -> Figure:
        table = self.view["steps_inputs"]
        series = [
            InputSeries(record["key"], self._unit(record), table[record["series"]].to_numpy(float))
            for record in self._plotted[:MAX_PLOTS]
        ]
        return inputs_figure(self.view, series)

    def _caption(self) -> Iterator[str]:
        view = self.view
        yield "Each input on the study's steps, as in steps_inputs.csv."
        if len(self._plotted) > MAX_PLOTS:
            yield f"These are the first {MAX_PLOTS} of {len(self._plotted)}."
        if any(len(record["columns"]) > 1 and record["unit"] == "kW" for record in self._plotted):
            yield "Meters are summed."
        if view.column_steps > 1:
            yield f"Each band is the range, lowest to highest, within {view.column_length}."
        if has_mean_day(view):
            yield "A mean day that peaks at an unlikely hour points to a wrong time zone."


def _figure(value: float | None) -> str:
    return MISSING if value is None else number(value)


def _columns(names: list[str]) -> str:
    if len(names) <= MAX_NAMED:
        return ", ".join(names)
    return f"{count(len(names), 'column')}: {names[0]} to {names[-1]}"


def _span(record: Record) -> str:
    if record["kind"] == "typical":
        return "a typical year"
    if record["kind"] == "day":
        return "one day, repeated"
    return f"{record['first']} to\n{record['last']}" if record["first"] else "no dates"
