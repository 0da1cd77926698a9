"""Says why a restoration leaves load dark, where the cause is not simply that the charge runs out."""

from collections.abc import Iterator, Mapping, Sequence

from cosim.opendss.islands.configuration import Former
from cosim.optimisation.outages.restoring.confirmation import SuppliedPeriod
from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.pickups import is_overloaded
from cosim.optimisation.outages.restoring.ties import TieSearch
from cosim.optimisation.outages.restoring.units import Responder


def reasons_for_dark(
    feeder: OutageFeeder,
    ties: Mapping[bool, TieSearch],
    served: Sequence[SuppliedPeriod],
    start_hour: float,
    units: Sequence[Responder],
) -> list[str]:
    """The first objection to the ties, and to each unit's smallest island, once the crews have switched."""
    reasons: dict[str | None, str] = {}
    for period, blocks in served:
        if period.hour + period.hours / 2 < start_hour + feeder.contingency.switching_hours:
            continue
        dark = (feeder.stages[True].zones.keys() & feeder.loaded) - blocks
        whole = ties[True].whole
        needs_reason = None not in reasons and not dark.isdisjoint(whole.blocks)
        if needs_reason and (objection := feeder.grid_objection(period.step, whole)):
            reasons[None] = f"The ties cannot always carry all that they reach: {objection}."
        forming = {former.unit for former in period.configuration.formers}
        for unit in units:
            needs_reason = unit.storage.grid_forming and unit.name not in reasons.keys() | forming
            if needs_reason and (reason := next(_refused_islands(feeder, period.step, unit, dark), "")):
                reasons[unit.name] = reason
    return list(reasons.values())


def _refused_islands(feeder: OutageFeeder, step: int, unit: Responder, dark: set[int]) -> Iterator[str]:
    """At its first stop in each of the `dark` blocks, with as much PV as the load takes."""
    stops = feeder.system.stops(unit.storage)
    first_stops = {feeder.graph.block_of[bus]: bus for bus in reversed(stops)}
    for block in sorted(dark & first_stops.keys()):
        bus = first_stops[block]
        part = feeder.stages[True].zones[block]
        load_kw, sun_kw = feeder.load_and_sun_kw(step, part.blocks)
        pv_share = min(max(load_kw, 0.0) / sun_kw, 1.0) if sun_kw else 1.0
        flow = feeder.island(step, part, Former(unit.name, bus, pv_share))
        cause = flow.objection
        if not cause and is_overloaded(unit, flow):
            cause = (
                f"it would need {abs(flow.kw):,.0f} kW, and {flow.kva_needed:,.0f} kVA for its worst phase, "
                f"and has {unit.kw:,.0f} kW and {unit.kva:,.0f} kVA"
            )
        if cause:
            yield f'"{unit.name}" cannot always carry the load block of bus "{bus}" alone: {cause}.'
