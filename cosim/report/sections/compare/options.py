"""The options side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import (
    MISSING,
    capitalised,
    change,
    is_missing,
    number,
    offset,
    percent,
    short,
    whole,
)
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, INK, PALE, RED
from cosim.report.section import ConsoleTable
from cosim.report.sections.compare.base import CompareSection, ShownOption

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROLES = {"recommended": "recommended", "runner_up": "runner-up", "closest": "closest"}
_CONSOLE_KEYS = ("share_held", "steps_out_of_band", "capital", "npv", "buy_year", "holds_until_year")

_ROW_INCHES = 0.3
_ROOM_FOR_VALUES = 0.4  # beside the bars, as a share of their span
_HOLDS: dict[str, Any] = {"facecolor": BLUE, "edgecolor": BLUE}
_FAILS: dict[str, Any] = {"facecolor": "white", "edgecolor": RED, "hatch": "////"}  # apart in grey print too


class CompareOptionsSection(CompareSection):
    name = "options"
    heading = "The options side by side"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"options": self._draw}

    def body(self) -> Iterator[Markup]:
        yield markup.paragraph(
            "The best that was found of each kind. Those that hold come first, by their NPV, and then the closest.",
            self._what_holding_takes(),
            Markup('<span class="screen">Each name leads to the option\'s own report.</span>'),
            css="lead",
        )
        yield self._table()
        yield markup.paragraph(markup.OFFSET_MEANING, css="aside")
        caption = ["Only an option that holds can be recommended, however much another saves."]
        yield self.figure_html("options", "Each option's net present value, and how well it holds", caption)

    def console_tables(self) -> Iterator[ConsoleTable]:
        columns = [column for column in self._columns() if column[0] in _CONSOLE_KEYS]
        rows = [
            [option.name, "yes" if option["holds"] else "no"]
            + [_shown(option[key], show) for key, _, show in columns]
            for option in self._ranked()
        ]
        headings = ["Option", "Holds", *(heading for _, heading, _ in columns)]
        yield ConsoleTable(
            "The options", self._what_holding_takes(), headings, rows, text_columns=("Option", "Holds")
        )

    def _what_holding_takes(self) -> str:
        years = self.summary["hold_years"]
        terms = []
        if test := self.summary.get("hold_share"):
            terms.append(
                f"An option must hold on the forecast day, and on {percent(test['asked'])} of fresh days."
            )
        if years:
            terms.append(f"An option must hold to year {years}. The steps out of band are today's.")
        return " ".join(terms)

    def _ranked(self) -> list[ShownOption]:
        def rank(option: ShownOption) -> tuple[float, ...]:
            if option["holds"]:
                return option.name != self.leading.name, 0, -option["npv"]
            last_year = -1 if option["holds_until_year"] is None else option["holds_until_year"]
            share = option.row.get("share_held", 0.0)
            return option.name != self.leading.name, 1, -last_year, -share, option["voltage_offset"]

        return sorted(self.options.values(), key=rank)

    def _columns(self) -> list[tuple[str, str, Callable[[Any], str]]]:
        """The key, heading and format of each figure that some option has."""
        currency = self.view.currency
        columns: list[tuple[str, str, Callable[[Any], str]]] = [
            ("steps_out_of_band", "Steps\nout of\nband", whole),
            ("voltage_offset", "Offset\n(h)", offset),
            ("max_loading", "Highest\nloading", percent),
            ("capital", f"Capital\n({currency})", whole),
            ("npv", f"NPV\n({currency})", change),
            ("payback_years", "Payback\n(years)", number),
        ]
        if "hold_share" in self.summary:
            columns.insert(0, ("share_held", "Fresh\ndays\nheld", percent))
        if "years" in self.today:
            columns += [("buy_year", "Buy in\nyear", whole), ("holds_until_year", "Holds\nto year", whole)]
        rows = self.summary["options"]
        return [column for column in columns if not all(is_missing(row[column[0]]) for row in rows)]

    def _table(self) -> Markup:
        columns = self._columns()
        roles = {self.summary.get(key): role for key, role in reversed(_ROLES.items())}
        rows = []
        for option in self._ranked():
            name = option.link() + (f" ({roles[option.name]})" if option.name in roles else "")
            what = markup.element("span", capitalised(option["what"]), css="aside")
            verdict, css = ("✓ Yes", "held") if option["holds"] else ("✗ No", "failed")
            cells = [markup.cell(name + what), markup.element("td", verdict, css)]
            cells += [markup.cell(_shown(option[key], show), is_number=True) for key, _, show in columns]
            rows.append(markup.row(cells, is_marked=option.name == self.summary["recommended"]))
        headings = [markup.heading_cell("Option"), markup.heading_cell("Holds")]
        headings += [markup.heading_cell(heading, is_number=True) for _, heading, _ in columns]
        return markup.table(headings, rows, may_break=True)

    def _draw(self) -> Figure:
        from matplotlib.patches import Patch

        options = [option for option in self._ranked() if option.view]
        figure, (worth, holding) = canvas.panels(
            [_ROW_INCHES * len(options)], columns=2, left=1.6, between=0.4
        )
        canvas.named_rows(worth, [short(option.name) for option in options])
        canvas.named_rows(holding, [""] * len(options))
        _draw_bars(worth, options, "npv", change)
        canvas.numbered_x(worth, f"Net present value ({self.view.currency})")
        if "years" in self.today:
            _draw_bars(holding, options, "holds_until_year", whole)
            canvas.numbered_x(holding, "Holds to year")
        else:
            _draw_bars(holding, options, "steps_out_of_band", whole)
            canvas.numbered_x(holding, f"Steps out of band (of {whole(self.today.steps)})")
        worth.xaxis.set_major_locator(canvas.round_ticks(most=3))
        holding.xaxis.set_major_locator(canvas.round_ticks(most=5, integer=True))
        canvas.legend(holding, [(Patch(**_HOLDS), "Holds"), (Patch(**_FAILS), "Does not hold")])
        return figure


def _shown(value: Any, show: Callable[[Any], str]) -> str:
    return MISSING if is_missing(value) else show(value)


def _draw_bars(axes: Axes, options: list[ShownOption], key: str, show: Callable[[float], str]) -> None:
    values = [option[key] or 0 for option in options]
    for row, (option, value) in enumerate(zip(options, values, strict=True)):
        bar = axes.barh(row, value, height=0.62, **(_HOLDS if option["holds"] else _FAILS))
        axes.bar_label(bar, ["fails today" if option[key] is None else show(value)], padding=3, fontsize=8)
    low = min(0, *values)
    high = max(0, *values)
    room = _ROOM_FOR_VALUES * (high - low) or 1
    axes.set_xlim(low - room if low else 0, high + room)
    axes.axvline(0, color=INK, lw=0.8)
    axes.grid(axis="x", color=PALE)
