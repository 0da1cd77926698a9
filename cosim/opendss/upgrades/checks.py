"""Checks a scenario's upgrades against its feeder, and says what they assume."""

from collections.abc import Iterator

from cosim.errors import InputError
from cosim.opendss.network import Network
from cosim.opendss.upgrades.capacitor import usual_kvar
from cosim.opendss.upgrades.lines import line_faults, line_name, offered_lines
from cosim.opendss.upgrades.reconductor import USUAL_AMPS, USUAL_OHM_PER_KM
from cosim.scenario.schema import Spec
from cosim.upgrades.offer import Upgrade


def check_upgrades(spec: Spec, network: Network, label: str) -> list[str]:
    """The notes on the upgrades of the scenario `spec`, which messages call `label`.

    Raises:
        InputError: An upgrade names a line that `network` lacks, or that cannot take it.
    """
    notes = []
    for offer in spec.upgrade:
        if fault := next(line_faults(network, offer), None):
            raise InputError(f"{label}: {offer.label}: lines: {fault}")
        notes += [f'The upgrade "{offer.name}" {note}' for note in _notes(spec, network, offer)]
    return notes


def _notes(spec: Spec, network: Network, offer: Upgrade) -> Iterator[str]:
    is_paid_by_kwh = offer.kind == "curtail" and spec.costs.curtailment_per_kwh > 0
    if not (offer.has_price or is_paid_by_kwh):
        yield "has no price, so it counts as free. Give it one, or price = 0 if it is."
    if offer.kind == "capacitor" and not offer.kvar:
        yield f"names no sizes, so these are on offer: {', '.join(map('{:g}'.format, usual_kvar(network)))} kvar."
    if offer.kind == "reconductor":
        yield from _reconductor_notes(spec, network, offer)
    if offer.kind == "transformer" and not spec.limits.overloads:
        yield "relieves overloads, which count against an option only with overloads = true under [limits]."
    if offer.kind == "settings" and not network.controls_act:
        yield "has nothing to set, since the script turns the feeder's controls off."
    if offer.kind == "curtail" and "pvsystem" in network.counts:
        yield (
            f"cannot curtail the PVSystems of the feeder's own script ({network.counts['pvsystem']:,}). "
            "To curtail one, move it to the scenario as a [[pv]]."
        )


def _reconductor_notes(spec: Spec, network: Network, offer: Upgrade) -> Iterator[str]:
    if not offer.r_ohm_per_km:
        yield (
            f"names no r_ohm_per_km, so it takes {USUAL_OHM_PER_KM:g}, as of 336 kcmil ACSR"
            + ("." if offer.amps else f", and at least {USUAL_AMPS:g} A on lines that have a rating.")
        )
    if unknown := [line for line in offered_lines(spec, network, offer) if line.is_km_assumed]:
        yield (
            f'takes lines whose length has no unit as 1 km each: {len(unknown):,}, such as "{line_name(unknown[0])}". '
            "Their price and new impedance rest on that. Give them length= and units= in the script."
        )
