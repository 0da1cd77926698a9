"""A result's tables as the page shows them: headed, with units, rounded, and cut to a readable length."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from cosim.report.formats import MISSING, STORAGE_KINDS, is_missing, number, offset, percent, whole
from cosim.report.view import View

MAX_ROWS = 40


class Column(NamedTuple):
    heading: str
    key: str
    show: Callable[[Any], str] = str  # text is set left, and all else right


@dataclass(frozen=True)
class Listing:
    columns: Sequence[Column]
    rows: list[list[str]]
    marked: list[bool]
    total: int
    file: str


def listing(
    table: pd.DataFrame, columns: Sequence[Column], file: str = "", marked: str = "", most: int = MAX_ROWS
) -> Listing:
    """`marked` names a column that is true in the rows to highlight. A column with no values is left out."""
    records = table.head(most).to_dict("records")
    shown = [column for column in columns if not all(is_missing(row.get(column.key)) for row in records)]
    rows = [
        [MISSING if is_missing(row[key]) else show(row[key]) for _, key, show in shown] for row in records
    ]
    return Listing(shown, rows, [bool(row.get(marked)) for row in records], len(table), file)


OFFSET = Column("Offset (h)", "voltage_offset", offset)


def _voltages(view: View) -> list[Column]:
    return [Column("Lowest (pu)", "v_min_pu", view.pu), Column("Highest (pu)", "v_max_pu", view.pu)]


def _yearly(view: View, heading: str, key: str) -> Column:
    return Column(f"{heading} ({view.currency} a year)", key, whole)


def storage(view: View) -> Listing:
    table = pd.DataFrame(view.inputs["storage"]).assign(kwh=[unit["kwh"] for unit in view.units])
    table["kind"] = table["mobile"].map({True: "on a truck", False: "fixed"})
    table["efficiency"] = table["charge_efficiency"] * table["discharge_efficiency"]
    table["kva"] = (table["kw"] * table["kva_per_kw"]).where(table["reactive"])
    columns = [
        Column("Unit", "name"),
        Column("Kind", "kind"),
        Column("Bus", "bus"),
        Column("Power (kW)", "kw", number),
    ]
    columns += [Column("Energy (kWh)", "kwh", number), Column("Inverter (kVA)", "kva", number)]
    columns += [Column("Round trip", "efficiency", percent), Column("Lowest charge", "soc_min", percent)]
    columns += [Column("Highest", "soc_max", percent), Column("At start", "soc_start", percent)]
    return listing(table, columns, most=len(table))


def baselines(view: View) -> Listing:
    table = view["baselines"].assign(ours=lambda rows: rows["strategy"] == "optimised")
    columns = [
        Column("Strategy", "strategy"),
        OFFSET,
        Column("Steps out of band", "steps_out_of_band", whole),
    ]
    columns += [
        *_voltages(view),
        Column("PV absorbed", "pv_absorption", percent),
        _yearly(view, "Total", "cost_total"),
    ]
    return listing(table, columns, marked="ours")


def _plans(view: View, table: pd.DataFrame, first: list[Column], file: str) -> Listing:
    def describe(row: dict[str, Any]) -> str:
        lines = []
        for name in (unit["name"] for unit in view.units):
            bus, kw, kwh = (row[f"{name}_{key}"] for key in ("bus", "kw", "kwh"))
            lines.append(f"{name}: bus {bus}, {number(kw)} kW / {number(kwh)} kWh")
        return "\n".join(lines)

    columns = [*first, Column("Plan", "plan"), OFFSET, _yearly(view, "Total", "cost_total")]
    if len(set(view.inputs["costs"]["weights"])) > 1:
        columns.append(_yearly(view, "Weighted", "cost_weighted"))
    columns.append(Column(f"Capital ({view.currency})", "capital", whole))
    return listing(table.assign(plan=list(map(describe, table.to_dict("records")))), columns, file, "chosen")


def tradeoff(view: View) -> Listing:
    table = view["tradeoff"]
    table = table.assign(place=table["non_dominated"].cumsum().where(table["non_dominated"]))
    return _plans(
        view, table[table["non_dominated"] | table["chosen"]], [Column("No.", "place", whole)], "tradeoff.csv"
    )


def runners_up(view: View) -> Listing:
    table = view["runners_up"]
    own = {key: [row[f"{row['unit']}_{key}"] for row in table.to_dict("records")] for key in ("kw", "kwh")}
    columns = [Column("Unit", "unit"), Column("Rank", "rank", whole), Column("Bus", "bus")]
    columns += [Column("Power (kW)", "kw", number), Column("Energy (kWh)", "kwh", number), OFFSET]
    return listing(
        table.assign(**own), [*columns, _yearly(view, "Total", "cost_total")], "runners_up.csv", "chosen"
    )


def itinerary(view: View) -> Listing:
    def via(places: str) -> str:
        """Roads are given whole. Along the feeder, the way is plain from its ends."""
        stops = places.split(" > ")
        if len(stops) > 5 and not view.inputs["roads"].get("link"):
            stops = [*stops[:2], "…", *stops[-2:]]
        return " › ".join(stops)

    table = view["itinerary"].sort_values(["leave_hour"], kind="stable")
    if view.steps <= view.day_steps:
        table = table.sort_values("unit", kind="stable")
    table["via"] = table["via"].map(via)
    columns = [Column("Truck", "unit"), Column("Leave", "leave_hour", view.when), Column("From bus", "from")]
    columns += [
        Column("To bus", "to"),
        Column("Via", "via"),
        Column("Distance (km)", "km", lambda km: f"{km:,.1f}"),
    ]
    columns += [Column("Arrive", "arrive_hour", view.when), Column("Connected by", "connect_hour", view.when)]
    return listing(table, columns, "itinerary.csv")


def days(view: View) -> Listing:
    columns = [
        Column("Day", "day", whole),
        Column("Stands for (days)", "stands_for_days", number),
        Column("Picked as", "reason"),
    ]
    columns += [
        column._replace(heading=column.heading.replace(" (", " before (")) for column in _voltages(view)
    ]
    return listing(view["days"], [*columns, OFFSET._replace(heading="Offset with the plan (h)")], "days.csv")


def weighted_days(view: View) -> Listing:
    steps = view["steps"].assign(out=lambda rows: rows["offset"] > 0)
    table = steps.groupby(steps.index // view.day_steps + 1).agg(
        v_min_pu=("v_min_pu", "min"),
        v_max_pu=("v_max_pu", "max"),
        voltage_offset=("offset", "sum"),
        out=("out", "sum"),
    )
    table = table.assign(
        day=table.index, share=[weight / sum(view.day_weights) for weight in view.day_weights]
    )
    columns = [Column("Day", "day", whole), Column("Share of the year", "share", percent), *_voltages(view)]
    return listing(table, [*columns, Column("Steps out of band", "out", whole), OFFSET], "steps.csv")


def risk(view: View) -> Listing:
    table = view["risk"].assign(
        not_converged=lambda rows: rows["not_converged"].where(rows["not_converged"] > 0)
    )
    table["interval"] = table["chance_low"].map(percent) + " to " + table["chance_high"].map(percent)
    columns = [Column("Strategy", "strategy"), Column("Days out of band", "days_out_of_band", whole)]
    columns += [Column("Not converged", "not_converged", whole), Column("Chance", "chance", percent)]
    columns += [Column("95% interval", "interval"), Column("Mean offset (h)", "mean_offset", offset)]
    columns += [
        Column("90th percentile (h)", "p90_offset", offset),
        _yearly(view, "Mean total", "mean_cost_total"),
    ]
    return listing(table, columns)


def switches(view: View) -> Listing:
    return listing(view["switches"], [Column("Day", "day"), Column("Open lines", "open")], "switches.csv")


def overloads(view: View) -> Listing:
    columns = [
        Column("Element", "element"),
        Column("Highest loading", "max_loading", percent),
        Column("At", "hour", view.when),
    ]
    return listing(
        view["overloads"],
        [*columns, Column("Steps overloaded", "steps_overloaded", whole)],
        "overloads.csv",
        most=15,
    )


def problems(view: View) -> Listing:
    table = view["problems"].assign(when=lambda rows: rows["hour"].map(view.when))
    columns = [
        Column("Time", "when"),
        Column("Hour in the schedule", "hour", "{:g}".format),
        Column("Unit", "unit"),
    ]
    return listing(table, [*columns, Column("Problem", "problem")], "problems.csv")


def hosting(view: View) -> Listing:
    table = view["hosting"].iloc[: len(view.summary["hosting"])]
    columns = [Column("Storage", "storage"), Column("All PV together (kW)", "kw", number)]
    columns += [Column("Times the scenario's", "scale", "{:.3f}".format), Column("Limit", "limit")]
    columns += [Column("Binding bus or element", "binding_place"), Column("At", "hour", view.when)]
    return listing(table, columns)


def hosting_alone(view: View) -> Listing:
    """A row for each bus, with two columns for each kind of storage."""

    def cause(row: Any) -> str:
        place = f"bus {row.binding_place}" if row.limit == "voltage" else row.binding_place
        return row.limit if is_missing(row.hour) else f"{row.limit}{gap}{place}, {view.when(row.hour)}"

    kinds = [row["storage"] for row in view.summary["hosting"]]
    gap = "\n" if len(kinds) > 1 else ": "
    table = view["hosting"].iloc[len(kinds) :].drop_duplicates(["site", "storage"])
    wide = table.assign(cause=list(map(cause, table.itertuples()))).pivot(index="site", columns="storage")
    wide.columns = [f"{kind} {key}" for key, kind in wide.columns]
    columns = [Column("Bus", "site")]
    for kind in kinds:
        columns.append(Column(f"{STORAGE_KINDS[kind].capitalize()} (kW)", f"{kind} kw", number))
        columns.append(Column("What binds", f"{kind} cause"))
    return listing(wide.sort_values(f"{kinds[0]} kw").reset_index(), columns, "hosting.csv")


OF_A_TABLE = (baselines, tradeoff, runners_up, itinerary, days, risk, switches, overloads, problems, hosting)


def listings(view: View) -> dict[str, Listing]:
    makers = [make for make in OF_A_TABLE if make.__name__ in view]
    makers += [storage] * bool(view.units) + [weighted_days] * bool(view.day_weights)
    if "hosting" in view and len(view["hosting"]) > len(view.summary["hosting"]):
        makers.append(hosting_alone)
    return {make.__name__: make(view) for make in makers}
