"""The chance of leaving the band on days unlike the forecast."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from markupsafe import Markup

from cosim.report.formats import count, listed, offset, percent, short, whole
from cosim.report.listing import ListedColumn, listing, yearly_column
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE
from cosim.report.section import ReportSection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In the order shown: from the one that knows the least to the one that knows the most.
_STRATEGIES = {
    "idle": "with the storage idle",
    "day-ahead schedule": "on the day-ahead schedule",
    "robust schedule": "on the robust schedule",
    "schedule with droop": "with droop",
    "re-planned each hour": "when re-planned each hour",
    "perfect foresight": "with perfect foresight",
}

_IDLE = "idle"
_DROOP = "schedule with droop"
_SIMPLER_THAN_DROOP = (_IDLE, "day-ahead schedule", "robust schedule")
_SAME_OFFSET = 1.01  # a mean offset within this ratio of another is not called higher

_SLOPE_PU = 0.01  # a slope is shown as the power for this much voltage

# In per cent, along the figure's axis.
_LABEL_GAP = 1.5
_LAST_ROOM_FOR_A_LABEL = 85


def shortfalls(risk: pd.DataFrame, strategy: str, rivals: Sequence[str]) -> list[str]:
    """How `strategy` does worse in the `risk` table than any of `rivals`, as clauses. Empty if it does not."""
    rows = risk.set_index("strategy")
    if strategy not in rows.index:
        return []
    own = rows.loc[strategy]
    others = rows[rows.index.isin(rivals)]
    beaten_by = {
        "more days leave the band": others["days_out_of_band"] < own["days_out_of_band"],
        "the mean offset is higher": _SAME_OFFSET * others["mean_offset"] < own["mean_offset"],
    }
    return [
        f"{measure} than {listed([_STRATEGIES[name] for name in others.index[is_better]])}"
        for measure, is_better in beaten_by.items()
        if is_better.any()
    ]


class RiskSection(ReportSection):
    name = "risk"
    heading = "Risk on days unlike the forecast"
    needs = ("steps", "risk")
    keep_together = True

    def _random_days(self) -> str:
        return count(self.view["risk"]["draws"].iloc[0], "random day")

    def _risk(self) -> pd.DataFrame:
        places = {name: place for place, name in enumerate(_STRATEGIES)}
        return self.view["risk"].sort_values("strategy", key=lambda names: names.map(places))

    def caveats(self) -> Iterator[str]:
        chances = []
        for row in self._risk().itertuples():
            strategy = _STRATEGIES.get(str(row.strategy), f"when {row.strategy}")
            chances.append(
                f"{percent(row.chance)} ({percent(row.chance_low)} to {percent(row.chance_high)}) {strategy}"
            )
        yield f"On {self._random_days()}, the chance of leaving the band, with its 95% interval, is {listed(chances)}."
        worse: dict[str, list[str]] = {}
        for name, words in _STRATEGIES.items():
            if clauses := shortfalls(self.view["risk"], name, [_IDLE]):
                worse.setdefault(", and ".join(clauses), []).append(words)
        for how, strategies in worse.items():
            yield f"{listed(strategies).capitalize()}, {how}."

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"risk": self._draw}

    def body(self) -> Iterator[Markup]:
        caption = [
            f"From {self._random_days()} that the plan has not seen, each run in OpenDSS.",
            "A day counts if any bus leaves the band in any step, however slightly.",
        ]
        if "perfect foresight" in set(self.view["risk"]["strategy"]):
            caption.append(
                "Perfect foresight knows each day beforehand: it is a floor, not a way to operate."
            )
        yield self.figure_html("risk", "The chance of leaving the band", caption)
        yield self._table()

    def _table(self) -> Markup:
        table = self._risk()
        table["not_converged"] = table["not_converged"].where(table["not_converged"] > 0)
        table["interval"] = table["chance_low"].map(percent) + " to " + table["chance_high"].map(percent)
        if "mean_offset_low" in table:  # results of earlier releases lack it
            low = table["mean_offset_low"].dropna()
            high = table["mean_offset_high"].dropna()
            table["offset_interval"] = [
                f"{offset(low[row])} to {offset(high[row])}" if row in low else None for row in table.index
            ]
        columns = [
            ListedColumn("Strategy", "strategy"),
            ListedColumn("Days out of band", "days_out_of_band", whole),
            ListedColumn("Not converged", "not_converged", whole),
            ListedColumn("Chance", "chance", percent),
            ListedColumn("95% interval", "interval"),
            ListedColumn("Mean offset (h)", "mean_offset", offset),
            ListedColumn("95% interval (h)", "offset_interval"),
            ListedColumn("90th percentile (h)", "p90_offset", offset),
            yearly_column(self.view, "Mean total", "mean_cost_total"),
        ]
        return listing(table, columns)

    def _draw(self) -> Figure:
        table = self._risk()
        label = "Chance that a day leaves the band, with its 95% confidence interval (%)"
        figure, axes = canvas.bar_rows([name.capitalize() for name in table["strategy"]], label, left=1.8)
        chance = 100 * table["chance"].to_numpy()
        low = 100 * table["chance_low"].to_numpy()
        high = 100 * table["chance_high"].to_numpy()
        whiskers = np.abs([chance - low, high - chance])
        axes.errorbar(chance, range(len(table)), xerr=whiskers, fmt="o", color=BLUE, capsize=4)
        for row, share in enumerate(table["chance"]):
            if high[row] < _LAST_ROOM_FOR_A_LABEL:
                axes.text(high[row] + _LABEL_GAP, row, percent(share), ha="left", va="center", fontsize=9)
            else:
                axes.text(low[row] - _LABEL_GAP, row, percent(share), ha="right", va="center", fontsize=9)
        axes.set_xlim(-2, 102)
        return figure


class DroopSection(ReportSection):
    name = "droop"
    heading = "Settings of the droop"
    needs = ("steps", "droop", "droop_schedule")
    follows = "risk"

    def introduction(self) -> Iterator[str]:
        if "risk" in self.view and (clauses := shortfalls(self.view["risk"], _DROOP, _SIMPLER_THAN_DROOP)):
            yield f"Read the risk table before you enter these: with droop, {', and '.join(clauses)}."
        yield "Each unit follows a schedule, and adds to it what its curves give at its own terminal voltage."
        yield "Inside the dead band they give nothing. Injection is positive."
        yield "The recovery adds power for each kWh by which the charge is above the schedule's."
        yield "Every day ends at its starting charge."
        yield "The curves' points are in droop.csv, and the schedule with its limits of charge in droop_schedule.csv."

    def tables(self) -> Iterator[Markup]:
        yield self._curves()
        yield self._schedule()

    def _curves(self) -> Markup:
        recovery = self.view["droop_schedule"].groupby("unit")["recovery_kw_per_kwh"].first()
        rows = []
        for (unit, bus, curve), points in self.view["droop"].groupby(["unit", "bus", "curve"], sort=False):
            voltage_pu = points["voltage_pu"].to_numpy()
            power = points["kw"].fillna(points["kvar"]).to_numpy()
            rows.append(
                {
                    "unit": unit,
                    "bus": bus,
                    "curve": curve,
                    "low_pu": voltage_pu[1],
                    "high_pu": voltage_pu[2],
                    "low_slope": _SLOPE_PU * power[0] / (voltage_pu[1] - voltage_pu[0]),
                    "high_slope": _SLOPE_PU * power[3] / (voltage_pu[3] - voltage_pu[2]),
                    "recovery": recovery[str(unit)] if curve == "volt-watt" else None,
                }
            )
        columns = [
            ListedColumn("Unit", "unit"),
            ListedColumn("Bus", "bus"),
            ListedColumn("Curve", "curve"),
            ListedColumn("Dead band from (pu)", "low_pu", "{:.4f}".format),
            ListedColumn("To (pu)", "high_pu", "{:.4f}".format),
            ListedColumn(f"Each {_SLOPE_PU} pu below (kW or kvar)", "low_slope", whole),
            ListedColumn(f"Each {_SLOPE_PU} pu above (kW or kvar)", "high_slope", whole),
            ListedColumn("Recovery (kW per kWh)", "recovery", "{:.2f}".format),
        ]
        return listing(pd.DataFrame(rows), columns, "droop.csv")

    def _schedule(self) -> Markup:
        """A row for each step, with the units side by side."""
        table = pd.DataFrame()
        columns = [ListedColumn("Hour", "hour", "{:g}".format)]
        for number, (unit, own) in enumerate(self.view["droop_schedule"].groupby("unit", sort=False)):
            table["hour"] = own["hour"].to_numpy()
            name = short(str(unit))
            shown = {
                "bus": ListedColumn(f"{name} (bus)", f"bus{number}"),
                "kw": ListedColumn(f"{name} (kW)", f"kw{number}", whole),
                "kvar": ListedColumn(f"{name} (kvar)", f"kvar{number}", whole),
                "soc": ListedColumn(f"{name} (charge at the end)", f"soc{number}", percent),
            }
            if own["bus"].nunique(dropna=False) == 1:
                del shown["bus"]
            if not own["kvar"].any():
                del shown["kvar"]
            for key, column in shown.items():
                table[column.key] = own[key].to_numpy()
            columns += shown.values()
        return listing(table, columns, "droop_schedule.csv")
