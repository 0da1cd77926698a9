"""The figures behind a decision: costs, the trade-off between plans, and the risk."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cosim.report.canvas import BLUE, GREY, INK, ORANGE, PALE, RED, legend, panels, short, tick
from cosim.report.formats import change, percent, whole
from cosim.report.view import View

COSTS = {
    "investment": "Investment",
    "operation": "Operation",
    "purchase": "Energy bought",
    "relocation": "Trucks",
    "total": "Total",
}


def numbered_x(axes: Axes, label: str) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(tick))
    axes.set_xlabel(label)


def bar_rows(names: Sequence[str], label: str, left: float = 1.3) -> tuple[Figure, Axes]:
    """A panel with one row for each name, from the top."""
    figure, (axes,) = panels([0.33 * len(names)], left=left, top=0.1)
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(False)
    axes.grid(axis="x", color=PALE)
    numbered_x(axes, label)
    return figure, axes


def costs(view: View) -> Figure:
    """Against the feeder as it is, where that is known: the energy bill would dwarf the rest."""
    values = np.array([view.summary["cost"][key] for key in COSTS])
    if view.before:
        values = values - [view.before["cost"][key] for key in COSTS]
    what = "Change in cost from before" if view.before else "Cost"
    figure, axes = bar_rows(list(COSTS.values()), f"{what} ({short(view.currency)} a year)")
    colours = [*(ORANGE if value > 0 and view.before else BLUE for value in values[:-1]), INK]
    bars = axes.barh(range(len(values)), values, 0.65, color=colours)
    axes.bar_label(bars, list(map(change if view.before else whole, values)), padding=4, fontsize=9)
    axes.axvline(0, color=GREY, lw=0.8)
    low, high = min(values.min(), 0), max(values.max(), 0)
    room = 0.16 * max(high - low, 10)
    axes.set_xlim(low - room * (low < 0), high + room)
    return figure


def cost_column(view: View) -> str:
    """Plans are ranked by the weighted cost. With equal weights the total ranks alike, and is real money."""
    return "cost_total" if len(set(view.inputs["costs"]["weights"])) == 1 else "cost_weighted"


def tradeoff(view: View) -> Figure:
    table, cost = view["tradeoff"], cost_column(view)
    figure, (axes,) = panels([2.8])
    front, others, chosen = (
        table[rows] for rows in (table["non_dominated"], ~table["non_dominated"], table["chosen"])
    )
    entries: list[tuple[Artist, str]] = []
    for rows, label, style in (
        (others, "Other plans replayed", {"ls": "", "color": GREY, "mfc": "none"}),
        (front, "Non-dominated plans", {"color": BLUE, "lw": 1, "drawstyle": "steps-pre"}),
        (chosen, "Chosen", {"ls": "", "color": RED, "mfc": "none", "ms": 14, "mew": 2}),
    ):
        if len(rows):
            entries.append((axes.plot(rows[cost], rows["voltage_offset"], marker="o", **style)[0], label))
    axes.margins(0.06, 0.12)
    spread, last = np.ptp(table[[cost, "voltage_offset"]].to_numpy(), axis=0), np.full(2, np.inf)
    for place, point in enumerate(front[[cost, "voltage_offset"]].to_numpy(), 1):
        if (np.abs(point - last) > spread * (0.025, 0.06)).any():
            axes.annotate(
                str(place), tuple(point), (7, 6), textcoords="offset points", fontsize=9, color=BLUE
            )
            last = point
    legend(axes, entries[::-1])
    numbered_x(
        axes, f"{'Total' if cost == 'cost_total' else 'Weighted'} cost ({short(view.currency)} a year)"
    )
    axes.set_ylabel("Voltage offset (h)")
    return figure


def risk(view: View) -> Figure:
    table = view["risk"]
    label = "Chance that a day leaves the band, with its 95% confidence interval (%)"
    figure, axes = bar_rows([name.capitalize() for name in table["strategy"]], label, left=1.8)
    chance, low, high = (100 * table[key].to_numpy() for key in ("chance", "chance_low", "chance_high"))
    axes.errorbar(
        chance, range(len(table)), xerr=np.abs([chance - low, high - chance]), fmt="o", color=BLUE, capsize=4
    )
    for row, share in enumerate(table["chance"]):
        x, side = (high[row] + 1.5, "left") if high[row] < 85 else (low[row] - 1.5, "right")
        axes.text(x, row, percent(share), ha=side, va="center", fontsize=9)
    axes.set_xlim(-2, 102)
    return figure
