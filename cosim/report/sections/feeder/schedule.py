"""Power, charge and price over time, and their totals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import MISSING, is_missing, number, offset, percent, whole
from cosim.report.plotting.export import as_plain_text, to_svg
from cosim.report.plotting.schedule import schedule_figure
from cosim.report.section import ReportSection
from cosim.report.view import DayView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_READABLE_DAYS = 4  # a longer study also shows one day in detail


class ScheduleSection(ReportSection):
    name = "schedule"
    needs = ("steps",)

    @cached_property
    def heading(self) -> str:  # type: ignore[override]
        if self.view.is_event:
            return "Power"
        return "Power, charge and price" if self.view.units else "Power and price"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"schedule": lambda: schedule_figure(self.view)}

    def body(self) -> Iterator[Markup]:
        if self.view.is_event:
            if not self._is_brief:
                yield self.figure_html("schedule", "Power over time", self._caption())
            return
        yield self.figure_html("schedule", "Power, state of charge and price over time", self._caption())
        if self.view.steps > MAX_READABLE_DAYS * self.view.day_steps:
            yield self._hardest_day()
        yield self._totals()

    def _caption(self) -> Iterator[str]:
        view = self.view
        yield "Import below zero is export to the substation."
        if view.column_steps > 1:
            yield (
                f"Each band is the range, lowest to highest, within {view.column_length}; "
                "schedule.csv and steps.csv have every step."
            )
        if view.day_weights:
            yield "Each day begins afresh."

    def _hardest_day(self) -> Markup:
        day = self.view.hardest_step // self.view.day_steps
        figure = as_plain_text(schedule_figure(DayView(self.view, day)))
        name = f"The day from {self.view.when(24 * day)}" if self.view.dates else f"Day {day + 1}"
        caption = [f"{name} in detail, the day on which the band was hardest to hold."]
        return markup.figure(to_svg(figure), "Power, state of charge and price on one day", caption)

    def _totals(self) -> Markup:
        view = self.view
        period = (
            "Totals of the weighted mean day; peaks of all days" if view.day_weights else "Over the study"
        )
        headings = [markup.heading_cell(period)]
        for heading in ["Before", "After"] if view.before else ["Value"]:
            headings.append(markup.heading_cell(heading, is_number=True))
        return markup.table(headings, list(self._total_rows()))

    def _total_rows(self) -> Iterator[Markup]:
        limits = self.view.inputs["limits"]
        yield self._row("Voltage offset (h)", "voltage_offset", offset)
        yield self._row("Imported (kWh)", "import_kwh", whole)
        yield self._row("Exported (kWh)", "export_kwh", whole)
        yield self._row("Lost in the network (kWh)", "loss_kwh", number)
        if self.summary["pv_penetration"]:
            yield self._row("PV absorbed on the feeder", "pv_absorption", percent)
            yield self._row("Peak PV over peak load", "pv_penetration", percent)
        if self.view.may_curtail:
            yield self._row("PV curtailed (kWh)", "curtailed_kwh", number)
        limit = f", limit {number(limits['export_kw'])}" if "export_kw" in limits else ""
        yield self._row(f"Peak export (kW){limit}", "peak_export_kw", number)
        if self.summary["max_loading"] is not None:
            limit = ", limit 100%" if limits["overloads"] else ""
            yield self._row(f"Highest loading of a line or transformer{limit}", "max_loading", percent)
        if self.view.trucks:
            yield self._row("Driven (km)", "driven_km", number)

    def _row(self, name: str, key: str, show: Callable[[float], str]) -> Markup:
        cells = [markup.cell(name)]
        for figures in [self.view.before, self.summary] if self.view.before else [self.summary]:
            text = MISSING if is_missing(figures[key]) else show(figures[key])
            cells.append(markup.cell(text, is_number=True))
        return markup.row(cells)
