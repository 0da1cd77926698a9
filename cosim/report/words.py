"""The answer in plain sentences. It opens the page and is printed on the console, so it keeps to ASCII."""

from collections.abc import Iterator
from typing import Any

from cosim.report.formats import STORAGE_KINDS, count, listed, number, offset, percent, whole
from cosim.report.view import View
from cosim.results.folder import ResultFolder


def answer(result: ResultFolder) -> list[str]:
    if result.summary["study"] == "paper":
        return list(_paper(result))
    return [sentence for part in study_answer(View(result)) for sentence in part]


def study_answer(view: View) -> tuple[list[str], list[str], list[str]]:
    """Warnings that come before all else, the answer itself, and what qualifies it."""
    is_hosting = "hosting" in view.summary
    main = [_hosting, _equipment, _band] if is_hosting else [_equipment, _switches, _band, _cost]
    further = [_upper_limits, _ratings, _curtailment, _risk, _days, _search, _assumptions]
    return (
        list(_warnings(view)),
        [sentence for part in main for sentence in part(view)],
        [sentence for part in further for sentence in part(view)],
    )


def _warnings(view: View) -> Iterator[str]:
    if scope := view.summary.get("scope"):
        yield scope
    if not view.summary["finished"]:
        yield "Unfinished: the search was interrupted, and this is its best plan so far."
    if not view.summary["followed"]:
        problems = view["problems"]
        first = problems.iloc[0]
        yield (
            f"The schedule could not be followed in {count(problems['hour'].nunique(), 'step')}, first at "
            f'{view.when(first["hour"])}: "{first["unit"]}" {first["problem"]}. '
            "The figures are of what was really delivered."
        )


def _unit(unit: dict[str, Any]) -> str:
    kind, where = ("truck-mounted", "based at") if unit["mobile"] else ("fixed", "at")
    name = "" if unit["name"] in ("fixed", "truck") else f' "{unit["name"]}"'
    size = f"{number(unit['kw'])} kW / {number(unit['kwh'])} kWh"
    return f"a {kind} battery{name} of {size} {where} bus {unit['bus']}"


def _fleet(view: View) -> str:
    if len(view.units) <= 2:
        return listed(map(_unit, view.units))
    kw, kwh = (number(sum(unit[key] for unit in view.units)) for key in ("kw", "kwh"))
    where = []
    for mobile, kind in ((False, "fixed at"), (True, "on trucks based at")):
        own = [unit["bus"] for unit in view.units if unit["mobile"] == mobile]
        if buses := list(dict.fromkeys(own)):
            where.append(f"{len(own)} {kind} bus{'es' * (len(buses) > 1)} {listed(buses)}")
    return f"{len(view.units)} batteries of {kw} kW / {kwh} kWh in all ({'; '.join(where)})"


def _equipment(view: View) -> Iterator[str]:
    if not view.units:
        yield from ["The feeder has no added storage."] * ("hosting" not in view.summary)
        return
    summary, what = view.summary, _fleet(view)
    if summary["study"] != "plan":
        yield f"The storage is {what}."
        return
    has_pv = any(plant["price_per_kw"] for plant in view.inputs.get("pv", []))
    yield f"Buy {what}, for {whole(summary['capital'])} {view.currency}{' with the PV' * has_pv}."


def _switches(view: View) -> Iterator[str]:
    if "switches" not in view:
        return
    if view["switches"]["open"].nunique() > 1:
        yield "The open switches change from day to day."
    else:
        lines = view.open_lines()
        yield f"Of the switchable lines, open {listed(lines)}." if lines else "Close every switchable line."
    if view.before:
        before, after = (number(figures["loss_kwh"]) for figures in (view.before, view.summary))
        yield f"Losses go from {before} to {after} kWh."


def _band(view: View) -> Iterator[str]:
    def state(figures: dict[str, Any]) -> str:
        span = f"voltages run from {view.pu(figures['v_min_pu'])} to {view.pu(figures['v_max_pu'])} pu"
        if not figures["steps_out_of_band"]:
            return span
        steps = f"{figures['steps_out_of_band']:,} of {count(view.steps, 'step')}"
        return f"{span} and are out of band in {steps} (offset {offset(figures['voltage_offset'])})"

    limits = "of {:g} to {:g} pu".format(*view.bands[0]) if len(view.bands) == 1 else "(set by level)"
    verdict = "does not hold" if view.summary["steps_out_of_band"] else "holds"
    sentence = f"voltage band {limits} {verdict}: {state(view.summary)}."
    if "hosting" in view.summary:
        is_only_low = view.summary["steps_out_of_band"] and view.summary["hosting_scale"]
        aside = " A hosting capacity does not heed the lower limit." if is_only_low else ""
        yield f"At {number(view.summary['hosting'][-1]['kw'])} kW the {sentence}{aside}"
        return
    yield f"{'On the forecast day the' if 'risk' in view else 'The'} {sentence}"
    if view.before:
        too = "" if view.before["steps_out_of_band"] else ", in band throughout"
        yield f"{without(view).capitalize()}, {state(view.before)}{too}."


def without(view: View) -> str:
    """What "before" means in this study."""
    measures = {
        "storage": view.units,
        "switching": "switches" in view.inputs,
        "curtailment": any(plant["curtail"] for plant in view.inputs.get("pv", [])),
    }
    return "without " + " or ".join(name for name, used in measures.items() if used)


def _cost(view: View) -> Iterator[str]:
    cost, currency = view.summary["cost"], view.currency
    extra = cost["total"] - view.before["cost"]["total"] if view.before else 0
    if not cost["total"] and not extra:
        return
    sentence = (
        f"The yearly cost{', energy included,' * bool(cost['purchase'])} is {whole(cost['total'])} {currency}"
    )
    if view.before:
        versus = f"{whole(abs(extra))} {currency} {'more' if extra > 0 else 'less'} than"
        sentence += f", {versus if round(extra) else 'the same as'} {without(view)}"
    yield f"{sentence}."


def _binding(view: View, row: dict[str, Any]) -> str:
    """What stops a hosting capacity from being larger."""
    place = row.get("binding_place")
    causes = {
        "voltage": f"the upper voltage limit at bus {place}",
        "overload": f"the rating of {place}",
        "export": "the export limit",
    }
    if row["limit"] in causes:
        return f"{causes[row['limit']]}, at {view.when(row['hour'])}"
    return (
        "OpenDSS failing to converge" if row["limit"] == "convergence" else "nothing within the sizes tried"
    )


def _hosting(view: View) -> Iterator[str]:
    for row in view.summary["hosting"]:
        yield (
            f"With {STORAGE_KINDS[row['storage']]} the feeder hosts {number(row['kw'])} kW of PV, "
            f"{row['scale']:.3f} times the scenario's, limited by {_binding(view, row)}."
        )


def _upper_limits(view: View) -> Iterator[str]:
    if names := view.summary.get("at_upper_limit"):
        who = listed(f'"{name}"' for name in names)
        who = f"All {len(names)} units" if len(names) == len(view.units) > 2 else who
        verb = "is at the top of its" if len(names) == 1 else "are at the top of their"
        yield f"{who} {verb} allowed power range, so a wider range may give a better plan."


def _ratings(view: View) -> Iterator[str]:
    summary = view.summary
    if summary["steps_overloaded"]:
        worst = view["overloads"].iloc[0]
        yield (
            f"Ratings are exceeded in {count(summary['steps_overloaded'], 'step')}; the worst is "
            f"{worst['element']}, at {percent(summary['max_loading'])} of its rating."
        )
    limit = view.inputs["limits"].get("export_kw")
    if limit is not None and summary["peak_export_kw"] > limit:
        excess = number(summary["peak_export_kw"] - limit)
        yield f"Export passes its limit of {number(limit)} kW by {excess} kW."


def _curtailment(view: View) -> Iterator[str]:
    if view.summary["curtailed_kwh"]:
        yield f"{number(view.summary['curtailed_kwh'])} kWh of PV is curtailed."


def _risk(view: View) -> Iterator[str]:
    if "risk" not in view:
        return
    rows = view["risk"].to_dict("records")
    names = {"idle": "with the storage idle", "day-ahead schedule": "on the day-ahead schedule"}
    chances = [
        f"{percent(row['chance'])} ({percent(row['chance_low'])} to {percent(row['chance_high'])}) "
        + names.get(row["strategy"], f"when {row['strategy']}")
        for row in rows
    ]
    yield (
        f"On {count(rows[0]['draws'], 'random day')}, the chance of leaving the band, with its 95% interval, "
        f"is {listed(chances)}."
    )


def _days(view: View) -> Iterator[str]:
    summary = view.summary
    if estimate := summary.get("estimate"):
        yield (
            f"The plan was made on {count(len(view['days']), 'representative day')}, which gave an "
            f"estimated offset of {offset(estimate['voltage_offset'])} and "
            f"{whole(estimate['cost_total'])} {view.currency} a year; "
            f"all {number(view.steps / view.day_steps)} days gave {offset(summary['voltage_offset'])} and "
            f"{whole(summary['cost']['total'])}."
        )
    if len(view.day_weights) > 1:
        yield f"The offset and the energies are those of the mean of {len(view.day_weights)} weighted days."


def _search(view: View) -> Iterator[str]:
    search = view.summary["search"]
    if "lower_bound" in search:
        yield " ".join(_bound(view))
    elif "swarm_offset" in search and search["polish"]:
        own, final = offset(search["swarm_offset"]), offset(view.summary["voltage_offset"])
        if own != final:
            yield f"The swarm alone reached an offset of {own}; the polish took it to {final}."


def _bound(view: View) -> Iterator[str]:
    search = view.summary["search"]
    subject = "plan" if view.summary["study"] == "plan" else "schedule"
    reasons = search.get("bound_withheld", [])
    if search["lower_bound"] == search["gap"] == 0:
        yield f"No {subject} can have a lower offset: the bound and the gap are both 0."
        if "weighted_cost_gap" in search and search["weighted_cost_gap"] is None:
            yield "No bound on the cost is proven."
    elif reasons:
        yield "No bound above 0 is proven for the offset."
    else:
        yield _least(f"the least offset of any {subject}", search)
    yield from reasons
    if ranked := search.get("with_limits"):
        yield f"It is {offset(ranked['offset'])} here. {_least('its least value', ranked)}"
    if (saving := search.get("weighted_cost_gap")) is not None:
        yield (
            f"With these units, a schedule as good could lower the weighted cost by at most {whole(saving)} "
            f"{view.currency} a year."
        )


def _least(quantity: str, figures: dict[str, Any]) -> str:
    bound = f"{offset(figures['lower_bound'])} or more, a gap of {offset(figures['gap'])}"
    if figures.get("bound_is_estimate"):
        return f"On the response model {quantity} is estimated, not proven, to be {bound}."
    closed = "" if figures["proven"] else " The proof is not complete."
    return f"On the response model {quantity} is {bound}.{closed}"


def _assumptions(view: View) -> Iterator[str]:
    if assumptions := view.summary["search"].get("bound_assumptions"):
        yield f"The bound assumes the following. {' '.join(assumptions)}"


def _paper(result: ResultFolder) -> Iterator[str]:
    for name in result.summary["scenes"]:
        summary = result.part(name).summary
        out = summary["steps_out_of_band"]
        band = f"out of band in {count(out, 'step')} (offset {offset(summary['voltage_offset'])})"
        equipment = [
            f"{number(unit['kw'])} kW {'on a truck based' if unit['mobile'] else 'fixed'} "
            f"at bus {unit['bus']}"
            for unit in summary["storage"]
        ] + ["the EV station"] * ("ev_station" in result.part(name).inputs)
        yield (
            f"{scene_title(name)}, with {listed(equipment) or 'no storage'}: "
            f"{band if out else 'the band holds'}, "
            f"for {whole(summary['cost']['total'])} {summary['currency']} a year."
        )
    held = result.table("claims")["held"]
    yield f"{held.sum()} of the {len(held)} claims tested held on our assumptions."


def scene_title(name: str) -> str:
    return name.replace("scene", "Scene ")
