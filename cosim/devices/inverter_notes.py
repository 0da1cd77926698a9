"""What a result must say of the plants' inverters: the direction of their reactive power, and what is assumed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from cosim.devices.pv import Pv

MOST_NAMED = 5  # of the plants in one note


def on_inverters(plants: Sequence[Pv]) -> list[str]:
    """A note for each set of plants whose inverters are set alike."""
    names = defaultdict(list)
    for plant in plants:
        if sentences := " ".join(_sentences(plant)):
            names[sentences].append(f'"{plant.name}"')
    notes = []
    for sentences, alike in names.items():
        more = f" and {len(alike) - MOST_NAMED:,} more" if len(alike) > MOST_NAMED else ""
        notes.append(f"PV {', '.join(alike[:MOST_NAMED])}{more}: {sentences}")
    return notes


def _sentences(plant: Pv) -> Iterator[str]:
    inverter = plant.inverter
    if inverter is None:
        return
    assumed = "" if plant.kva_per_kw else ", since kva_per_kw is left out"
    yield f"the inverter has {inverter.kva / plant.kw:.3g} kVA for each kW{assumed}."
    if inverter.kvar_per_kw:
        verb = "injects" if inverter.kvar_per_kw > 0 else "absorbs"
        yield f"It {verb} {abs(inverter.kvar_per_kw):.2f} kvar for each kW."
    if inverter.volt_var:
        yield "It follows its volt-var curve by day and by night, before real power."
    if inverter.volt_watt:
        yield "It follows its volt-watt curve."
    if max(plant.profile) * plant.kw > inverter.kva:
        yield f"The profile reaches {max(plant.profile):.3g}, which is more than the inverter can pass."
    if plant.may_hold_back:
        yield "Real power that it holds back counts as curtailed."
