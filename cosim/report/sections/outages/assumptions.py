"""The inputs and rules on which the outages' figures rest."""

from cosim.report.formats import number
from cosim.report.view import View

RESTORATION_RULES = (
    "Load comes back in whole blocks between switches, the most valuable first. What a tie or an island feeds "
    "must be within ratings and ANSI range B (0.917 to 1.058 pu), in OpenDSS."
)


def outage_terms(view: View) -> dict[str, str]:
    """Each in words under its name; none if the scenario has no outages."""
    reliability = view.inputs.get("reliability")
    if reliability is None and not view.inputs.get("outage"):
        return {}
    terms = {}
    if reliability is not None:
        terms["Failures"] = _failures(reliability)
    terms["Restoration"] = RESTORATION_RULES
    if view.inputs.get("storage"):
        terms["Restoration"] += " A unit starts at the charge and place that its normal dispatch gives it."
    terms["Lost load"] = _lost_load(view)
    return terms


def _failures(reliability: dict[str, float]) -> str:
    text = "One at a time. Elements fail at the faultrate that the script gives them"
    if rate := reliability.get("failures_per_km"):
        text += f", and other lines {rate:g} times a km and year, for {reliability['repair_hours']:g} h."
    else:
        text += ", and the others never."
    return f"{text} Switching by a crew takes {number(reliability['switching_minutes'])} minutes."


def _lost_load(view: View) -> str:
    unit = f"{view.currency}/kWh"
    general = view.inputs.get("reliability", {}).get("lost_load_per_kwh")
    groups = view.inputs.get("load", {}).get("group", [])
    own = sorted({group["lost_load_per_kwh"] for group in groups if "lost_load_per_kwh" in group})
    if not own:
        return "It has no value in money." if general is None else f"Worth {general:g} {unit}."
    span = f"{own[0]:g}" if len(own) == 1 else f"{own[0]:g} to {own[-1]:g}"
    rest = "" if general is None else f", and {general:g} {unit} elsewhere"
    return f"Worth {span} {unit} in the groups of loads that have a value of their own{rest}."
