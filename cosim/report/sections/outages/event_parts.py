"""What is said of one event, both on the study's page and on its own."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from markupsafe import Markup

from cosim.report.event import NO_ENERGY_KWH, ShownEvent
from cosim.report.formats import capitalised, listed, number, percent
from cosim.report.listing import ListedColumn, listing

SUPPLY_DESCRIPTION = "Served against demanded power over time, and the units' charge"
_GAP_WORTH_SAYING = 0.005  # of the demand's value
_MOST_NAMED_SWITCHES = 12  # in one row of the sequence


def _elements(names: list[str]) -> str:
    return listed(("the supply" if name == "source" else name for name in names), most=4)


def outcome(row: Mapping[str, Any], start: str, has_storage: bool) -> str:
    """What an event leaves unserved, from its `row` in the summary. `start` is its time in words."""
    subject = (
        f'"{row["outage"]}" ({_elements(row["elements"])} out for {number(row["hours"])} h from {start})'
    )
    demand = row["demand_kwh"]
    unserved = row["unserved_kwh"]
    before = row["unserved_before_kwh"]
    if demand <= NO_ENERGY_KWH:
        return f"{subject} cuts off no load."
    opening = f"{subject} cuts off {number(demand)} kWh of demand."
    if not has_storage:
        return f"{opening} {capitalised(_part(unserved, demand))} goes unserved."
    if abs(before - unserved) <= NO_ENERGY_KWH:
        return f"{opening} {capitalised(_part(unserved, demand))} goes unserved, with or without the storage."
    return f"{opening} With the storage, {_part(unserved, demand)} goes unserved; without, {_part(before, demand)}."


def _part(kwh: float, demand_kwh: float) -> str:
    if kwh <= NO_ENERGY_KWH:
        return "none of it"
    return "all of it" if demand_kwh - kwh <= NO_ENERGY_KWH else f"{number(kwh)} kWh"


def gap_caveat(row: Mapping[str, Any]) -> Iterator[str]:
    """A sentence if the restoration of the event in `row` may fall well short of the best."""
    if (row.get("gap") or 0) >= _GAP_WORTH_SAYING:
        yield (
            f'The restoration of "{row["outage"]}" is not proven to be the best: another might serve up to '
            f"{percent(row['gap'])} more of the demand."
        )


def what_is_done(event: ShownEvent) -> Iterator[str]:
    """Sentences on its warning, its ties and its islands."""
    if event["warning_hours"]:
        yield f"It is known {number(event['warning_hours'])} h ahead."
    if event["demand_kwh"] <= NO_ENERGY_KWH:
        return
    if event.has_tie:
        yield "Load is fed through a tie."
    if event.formers:
        names = listed(f'"{name}"' for name in event.formers)
        yield f"{names} {'forms an island' if len(event.formers) == 1 else 'form islands'}."
    elif event.view.units and event["unserved_kwh"] > NO_ENERGY_KWH:
        if any(unit.get("grid_forming") for unit in event.view.inputs["storage"]):
            yield (
                "No island is formed. That takes a grid-forming unit that is in the dark part, or can drive there, "
                "and can carry a whole block."
            )
        else:
            yield "No island is formed, as no unit has grid_forming = true."


def supply_caption(event: ShownEvent) -> Iterator[str]:
    """The sentences under the figure of served power."""
    yield "Load comes back in whole blocks between switches. What keeps its supply throughout is not shown."
    if event.start_hour:
        yield f"The upright line is the start of the outage, at {event.view.when(event.start_hour)}."


def sequence_table(event: ShownEvent, folder: str = "") -> Markup:
    """The switching and the trucks' moves in the order of time. `folder` leads to the event's own files."""
    view = event.view
    moves = view["itinerary"].to_dict("records") if "itinerary" in view else []
    rows = [(move["connect_hour"], f"“{move['unit']}” is connected at bus {move['to']}") for move in moves]
    rows.append((event.start_hour, f"Out of service: {_elements(event['elements'])}"))
    switching = event.switching[~event.switching["element"].isin(event["elements"])]
    for (hour, action), group in switching.groupby(["hour", "action"], sort=False):
        rows.append((hour, f"{capitalised(action)} {listed(group['element'], _MOST_NAMED_SWITCHES)}"))
    rows += _island_changes(event)
    for move in moves:
        way = f"leaves bus {move['from']} for bus {move['to']}, {move['km']:,.1f} km away"
        rows.append((move["leave_hour"], f"“{move['unit']}” {way}"))
    rows.append((view.steps * view.step_hours, "Back in service"))
    table = pd.DataFrame(rows, columns=["hour", "what"])
    table["step"] = table["hour"].map(event.step_at)
    table = table.sort_values("step", kind="stable")
    table["when"] = table["hour"].map(view.when)
    table["when"] = table["when"].mask(table["when"] == table["when"].shift(), " ")
    columns = [ListedColumn("Time", "when"), ListedColumn("Switching, and the trucks' itinerary", "what")]
    return listing(table, columns, f"{folder}switching.csv and itinerary.csv")


def _island_changes(event: ShownEvent) -> Iterator[tuple[float, str]]:
    forming: set[str] = set()
    for hour, supply in zip(event.hours, event.supplies, strict=True):
        now = set(supply.formers) - {""}
        yield from ((hour, f"“{name}” stops forming its island") for name in sorted(forming - now))
        yield from ((hour, f"“{name}” energises an island") for name in sorted(now - forming))
        forming = now
