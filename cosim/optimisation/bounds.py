"""What the exact method's bounds say about the real feeder, and under which assumptions.

The method bounds a model. A bound is reported only where that model covers every schedule of the study.
Elsewhere it is withheld: 0 takes its place, which no offset is below, and the reason is given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from cosim.devices.pv import Pv
from cosim.optimisation.dispatch import Dispatched, Solved
from cosim.simulation.system import System
from cosim_controllers.economics import HOURS_PER_YEAR

# The classes of OpenDSS that act on what they measure, and so act differently under another schedule.
CONTROLS = {
    "regcontrol": "regulator controls",
    "capcontrol": "capacitor controls",
    "invcontrol": "inverter controls",
    "expcontrol": "inverter controls",
    "storagecontroller": "storage controllers",
    "gendispatcher": "generator dispatchers",
    "upfc": "power flow controllers",
    "espvlcontrol": "storage and PV controllers",
}
MODEL_ASSUMPTION = (
    "The feeder answers as the response model does: of second order in power, and corrected by a replay in "
    "OpenDSS."
)
TANGENT_ASSUMPTION = "Overvoltage is taken along its tangent at that replay."
END_ASSUMPTION = "Every unit ends at its starting charge, and every truck at home."
TRUCK_ASSUMPTION = (
    "The tangent does not hide a better route. It overstates the overvoltage at a truck's other stops a "
    "little, so this figure is an estimate and no proof."
)
TOLERANCE_REASON = (
    "Each weighted day is held to its own share of the offset tolerance. Other shares may cost less."
)
LOSSES_REASON = (
    "A schedule can keep within [limits] by causing losses, which the convex model does not foresee."
)
TIERS_REASON = (
    "The tariff has tiers, a ratchet or a minimum charge. The search saw only its prices at the margin."
)
PEAKS_REASON = "The weighted days share their demand charges, but are dispatched one by one."
LIMITS_REASON = "The search ranks the offset plus a penalty for passing [limits], and bounds only that sum."


@dataclass(frozen=True)
class Bound:
    """A lower bound on what the search ranks: the voltage offset, plus the penalty for passing any limits."""

    subject: str  # "schedule" or "plan"
    value: float
    closed: bool  # whether the answer is as near to it as the method aims for
    assumptions: tuple[str, ...] = ()
    withheld: tuple[str, ...] = ()  # why `value` is only 0, if it is for want of a proof
    yearly_saving: float | None = None  # the most that a schedule which holds the band could save

    @property
    def is_estimate(self) -> bool:
        return TRUCK_ASSUMPTION in self.assumptions


def withheld(subject: str, reasons: Sequence[str]) -> Bound:
    """The bound of 0, which needs no proof, with the `reasons` why there is no better one."""
    return Bound(subject, 0.0, closed=False, withheld=tuple(dict.fromkeys(reasons)))


def beyond_the_model(system: System) -> list[str]:
    """What can change from one schedule to another in this study, but is held fixed in the model's proof."""
    reasons = []
    controls = dict.fromkeys(name for kind, name in CONTROLS.items() if system.network.counts.get(kind))
    if controls:
        reasons.append(
            f"The feeder has {' and '.join(controls)}. The exact method holds them as they act in one "
            "schedule, and another may do better by making them act otherwise."
        )
    plants = [f'"{plant.name}"' for plant in system.spec.pv if _is_not_linear(plant)]
    if plants:
        reasons.append(
            f"The inverters of {', '.join(plants)} change their power with the voltage or with curtailment. "
            "The exact method's program lacks the corners of their curves and ratings."
        )
    if system.stops_were_chosen:
        reasons.append("The trucks' stops were chosen beforehand, and other stops may do better.")
    if system.spec.switches:
        reasons.append("Other states of the switches are not bounded, and one of them may do better.")
    return reasons


def _is_not_linear(plant: Pv) -> bool:
    inverter = plant.inverter
    return inverter is not None and (inverter.follows_voltage or plant.curtail)


def model_assumptions(solved: Sequence[Solved]) -> tuple[str, ...]:
    """The sentences under which the bounds of `solved` hold."""
    miss_pu = max(each.largest_model_error_pu for each in solved)
    model = [MODEL_ASSUMPTION, f"The model missed the schedules replayed by at most {miss_pu:.2g} pu."]
    if any(each.bound and each.bound.takes_tangent for each in solved):
        model.insert(1, TANGENT_ASSUMPTION)
    assumptions = [" ".join(model), END_ASSUMPTION]
    if any(each.bound and each.bound.is_estimate for each in solved):
        assumptions.append(TRUCK_ASSUMPTION)
    return tuple(assumptions)


def dispatch_bound(dispatched: Dispatched, offset: float) -> Bound | None:
    """The bound over every schedule of the given units; None unless the exact method solved each case.

    `offset` is the answer's, with any penalty for passing limits.
    """
    spec = dispatched.system.spec
    cases = dispatched.cases
    bounds = [each.bound for each in dispatched.solved if each.bound]
    if len(bounds) < len(dispatched.solved):
        return None
    if not dispatched.solved[0].schedule.power.size and not spec.switches:  # there is no other schedule
        return Bound("schedule", offset, closed=True)
    reasons = [*beyond_the_model(dispatched.system), *(each.doubt for each in bounds if each.doubt)]
    if reasons:
        return withheld("schedule", reasons)
    bound = Bound(
        "schedule",
        cases.mean([each.offset for each in bounds]),
        closed=all(each.finished for each in bounds),
        assumptions=model_assumptions(dispatched.solved),
    )
    savings = [each.saving for each in bounds if each.saving is not None]
    if len(savings) < len(bounds):
        return bound
    if len(bounds) > 1 and spec.search.offset_tolerance:
        return replace(bound, withheld=(TOLERANCE_REASON,))
    if spec.limits.overloads or spec.limits.export_kw is not None:
        return replace(bound, withheld=(LOSSES_REASON,))
    if not spec.billing().is_linear:
        return replace(bound, withheld=(TIERS_REASON,))
    if len(bounds) > 1 and dispatched.system.horizon.peaks:
        return replace(bound, withheld=(PEAKS_REASON,))
    cases_a_year = HOURS_PER_YEAR / (len(cases.members[0]) * spec.step_hours)
    return replace(bound, yearly_saving=cases.mean(savings) * cases_a_year)


def bound_summary(system: System, bound: Bound, voltage_offset: float, penalty: float) -> dict[str, Any]:
    """The summary's keys. `voltage_offset` is the final replay's, and `penalty` its price for passing limits."""
    ranked_offset = voltage_offset + penalty
    if bound.value > ranked_offset:
        reason = f"The final replay's {ranked_offset:.6g} is below the model's bound of {bound.value:.6g}."
        bound = withheld(bound.subject, [reason])
    summary: dict[str, Any] = {}
    if ranked_offset <= system.spec.search.offset_tolerance:
        summary["weighted_cost_gap"] = bound.yearly_saving
    limits = system.spec.limits
    if bound.value > 0 and (limits.overloads or limits.export_kw is not None):
        summary["with_limits"] = {"offset": ranked_offset, **_figures(bound, ranked_offset)}
        bound = replace(bound, value=0.0, closed=False, withheld=(LIMITS_REASON,))
    claim = f"No {bound.subject} has a voltage offset below the bound, under these assumptions."
    return {
        **_figures(bound, voltage_offset),
        "bound_meaning": " ".join(bound.withheld or [claim, *bound.assumptions]),
        "bound_assumptions": list(bound.assumptions),
        "bound_withheld": list(bound.withheld),
        **summary,
    }


def _figures(bound: Bound, offset: float) -> dict[str, Any]:
    is_estimate = bound.is_estimate and bound.value > 0
    return {
        "lower_bound": bound.value,
        "gap": offset - bound.value,
        "proven": bound.closed and not is_estimate,
        "bound_is_estimate": is_estimate,
    }
