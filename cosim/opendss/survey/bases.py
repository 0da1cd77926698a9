"""Gives every energised bus the right voltage base.

`calcvoltagebases` picks the nearest listed level however far off it is, and misses later buses. So each
base is held against the rated voltage of the source or winding that feeds its zone: the buses that are joined
by phase conductors and regulators.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations

from cosim.opendss.network import SQRT3
from cosim.opendss.survey.joining import joined_sets
from cosim.opendss.survey.wiring import NOISE_VOLTS, Connection, Wiring

ENGINE_LEVELS = (0.208, 0.48, 12.47, 24.9, 34.5, 115.0, 230.0)  # what OpenDSS lists if the script doesn't
LOW_VOLTAGE_KV = 1  # its upper limit
# Ratios between two voltages.
SAME_NUMBER = 1.0001  # but for rounding
SAME_LEVEL = 1.025  # 0.208 and 0.2078 kV are one level
MOST_BOOST = 1.105  # windings are rated above their system, by up to 11 kV on 10 kV
FAR_OFF = 1.25  # no tap explains this


@dataclass(frozen=True)
class _Zone:
    """Buses at one voltage level, joined by phase conductors and regulators."""

    buses: list[str]
    rated_kv: float  # line to line, of what feeds it
    measured_kv: float  # there, with no load and the source at 1 pu
    equipment_kv: set[float]  # what its other windings and its customers are rated for
    customers_kv: set[float]


def rounded_kv(kv: float) -> float:
    """`kv` to six digits, so that levels that are worked out in different ways compare equal."""
    return float(f"{kv:.6g}")


def corrected_bases(
    wiring: Wiring,
    references: dict[str, int | None],
    order: list[str],
    bases_kv: dict[str, float],
    listed_kv: list[float],
    source_pu: float,
) -> dict[str, float]:
    """The line-to-line kV of each energised bus whose base is missing or wrong.

    Args:
        wiring: The feeder, solved with no load.
        references: Each bus's neutral node; None where it is read line to line.
        order: The buses, as met on a walk from the sources.
        bases_kv: The bases as the script leaves them, line to line; 0 where there is none.
        listed_kv: The script's `voltagebases`.
        source_pu: The source's voltage in that solution.
    """
    zones = _zones(wiring, references, order, source_pu)
    levels_in_use = {zone.rated_kv for zone in zones}
    corrected: dict[str, float] = {}
    for zone in zones:
        found = Counter(bases_kv[bus] for bus in zone.buses if bases_kv[bus])
        right = [kv for kv, _ in found.most_common() if _suits(kv, zone, listed_kv, levels_in_use)]
        nearest = min(listed_kv, key=lambda kv: _ratio(kv, zone.rated_kv), default=zone.rated_kv)
        if right:
            level = right[0]
        elif _suits(nearest, zone, listed_kv, levels_in_use):
            level = nearest
        else:
            level = zone.rated_kv
        half_winding_kv = level * SQRT3 / 2
        for bus in zone.buses:
            if _is_on_half_winding(wiring.volts[bus], references[bus], zone.measured_kv * source_pu):
                if _ratio(bases_kv[bus], half_winding_kv) > SAME_LEVEL:
                    corrected[bus] = half_winding_kv
            elif bases_kv[bus] not in right:
                corrected[bus] = level
    return corrected


def _is_on_half_winding(volts: dict[int, complex], reference: int | None, line_kv: float) -> bool:
    """As a 120/240 V service is off a centre-tapped delta: half the line voltage to neutral, not 1 / √3."""
    return reference is not None and _ratio(_measured_kv(volts, reference), line_kv * SQRT3 / 2) < SAME_LEVEL


def _ratio(first: float, second: float) -> float:
    """The greater of two voltages over the less; infinite unless both are positive."""
    if first > 0 and second > 0:
        return max(first / second, second / first)
    return math.inf


def _is_among(kv: float, levels: list[float] | set[float], within: float = SAME_LEVEL) -> bool:
    return any(_ratio(kv, level) < within for level in levels)


def _suits(base_kv: float, zone: _Zone, listed_kv: list[float], levels_in_use: set[float]) -> bool:
    """Whether the script can mean `base_kv` for this zone."""
    off = _ratio(base_kv, zone.rated_kv)
    nothing_listed = [round(kv, 6) for kv in listed_kv] == list(ENGINE_LEVELS)
    set_by_hand = not _is_among(base_kv, listed_kv, within=SAME_NUMBER)
    if set_by_hand and off < FAR_OFF:
        return True
    if off > MOST_BOOST:  # unless a tap, or a winding that is run off its rating, makes it so
        return _ratio(base_kv, zone.measured_kv) < min(SAME_LEVEL, _ratio(zone.rated_kv, zone.measured_kv))
    if off < SAME_LEVEL or _is_among(base_kv, zone.equipment_kv):
        return True
    if _is_among(zone.rated_kv, zone.customers_kv):
        return False
    # Low-voltage windings of several ratings often share one statutory voltage.
    belongs_elsewhere = base_kv > LOW_VOLTAGE_KV and _is_among(base_kv, levels_in_use)
    return not (nothing_listed or belongs_elsewhere or _is_among(zone.rated_kv, listed_kv))


def _zones(
    wiring: Wiring, references: dict[str, int | None], order: list[str], source_pu: float
) -> list[_Zone]:
    """The energised zones, each rated by the first source or winding that a walk in `order` meets in it."""
    joined, feeds = _join_buses(wiring)
    zone_of = {bus: zone for zone, buses in enumerate(joined) for bus in buses}
    feeds_kv: dict[str, list[float]] = defaultdict(list)  # by bus
    equipment_kv = defaultdict(set)  # by zone, as is the next
    customers_kv = defaultdict(set)
    for feed in feeds:
        levels = _levels(wiring, feed, references[feed.bus])
        feeds_kv[feed.bus] += levels
        equipment_kv[zone_of[feed.bus]].update(levels)
    for customer in wiring.customers:
        levels = _levels(wiring, customer, references[customer.bus])
        zone = zone_of[customer.bus]
        equipment_kv[zone].update(levels)
        customers_kv[zone].update(levels)

    zones: dict[int, _Zone] = {}
    for bus in order:
        if bus not in feeds_kv or zone_of[bus] in zones:
            continue
        zone = zone_of[bus]
        measured_kv = _measured_kv(wiring.volts[bus], references[bus]) / source_pu
        rated_kv = min(feeds_kv[bus], key=lambda kv: _ratio(kv, measured_kv))
        if 1000 * measured_kv > NOISE_VOLTS:
            zones[zone] = _Zone(
                buses=sorted(joined[zone]),
                rated_kv=rounded_kv(rated_kv),
                measured_kv=measured_kv,
                equipment_kv=equipment_kv[zone],
                customers_kv=customers_kv[zone],
            )
    return list(zones.values())


def _join_buses(wiring: Wiring) -> tuple[list[set[str]], list[Connection]]:
    """The buses in sets by zone; and the sources and windings, but for regulators', that may feed a zone."""
    pairs = []
    for _, start, end in wiring.conductors:
        if start in wiring.hot and end in wiring.hot:  # a neutral may join the two sides of a transformer
            pairs.append((start.bus, end.bus))
    feeds = list(wiring.sources)
    for first, *others in wiring.windings:
        if len(others) == 1 and _is_regulator(wiring, first, others[0]):
            pairs.append((first.bus, others[0].bus))
        else:
            feeds += [first, *others]
    return joined_sets(wiring.volts, pairs), feeds


def _is_between_phases(wiring: Wiring, item: Connection) -> bool:
    return item.phases > 1 or len(wiring.hot_nodes(item)) > 1


def _is_regulator(wiring: Wiring, first: Connection, second: Connection) -> bool:
    """Its rating says little: regulators of 7.62 kV serve on 7.2 kV."""
    return first.kv == second.kv and _is_between_phases(wiring, first) == _is_between_phases(wiring, second)


def _levels(wiring: Wiring, item: Connection, reference: int | None) -> list[float]:
    """The line-to-line voltages of the systems that `item` may be rated for."""
    if _is_between_phases(wiring, item):
        return [item.kv]
    if reference is not None:
        return [item.kv * SQRT3]
    return [item.kv, 2 * item.kv]  # a delta's winding with an earthed corner, or half of one


def _measured_kv(volts: dict[int, complex], reference: int | None) -> float:
    """A bus's highest voltage, as line-to-line kV."""
    if reference is None:
        across = (abs(first - second) for first, second in combinations(volts.values(), 2))
        return max(across, default=0) / 1000
    reference_volts = volts.get(reference, 0)
    return SQRT3 * max(abs(value - reference_volts) for value in volts.values()) / 1000
