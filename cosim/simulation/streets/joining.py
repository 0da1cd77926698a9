"""Joins a scenario's centre lines to its feeder, and says how."""

from collections import Counter

import numpy as np

from cosim.devices.storage import Storage
from cosim.errors import InputError
from cosim.io.roads.geojson import CentreLines, read_centre_lines
from cosim.io.roads.properties import BOTH_WAYS, KM_PER_MILE
from cosim.io.tables.table import listed
from cosim.opendss.network import Network
from cosim.scenario.schema import Roads
from cosim.simulation.streets.layout import NO_LINE, Edges, StreetLayout, joined, lay_out_streets
from cosim.simulation.streets.projection import check_crs, plane_of
from cosim.simulation.streets.routes import StreetRoutes
from cosim.simulation.streets.snapping import Snapping, snap
from cosim_controllers.arrays import Floats

_UNCONNECTED = (
    "its nearest road is not connected to the others both ways. "
    "Join the lines at a shared vertex, add a link, or give another point in roads.places"
)


def street_routes(roads: Roads, network: Network, trucks: list[Storage]) -> tuple[StreetRoutes, list[str]]:
    """The ways on the centre lines in `roads.geojson` between the buses where `trucks` may stop, and notes.

    The message of an `InputError` is for the caller to give a place.
    """
    assert roads.geojson is not None
    lines = read_centre_lines(roads.geojson)
    crs = roads.crs or lines.crs
    if crs is not None:
        check_crs(crs, "crs")
    plane = plane_of(lines.xy, np.diff(lines.line) == 0, crs)
    layout = lay_out_streets(lines, plane)
    named = list(dict.fromkeys(bus for truck in trucks for bus in truck.named_buses()))
    ends = [end for link in roads.link for end in (link.start, link.to)]
    snapping = snap(list(dict.fromkeys([*network.sites, *named, *ends])), layout, plane, roads, network)

    edges, snapped_nodes = layout.edges(np.array([each.position for each in snapping.snaps.values()]))
    nodes = dict(zip(snapping.snaps, snapped_nodes.tolist(), strict=True))
    count = max([layout.nodes, *(node + 1 for node in nodes.values())])
    off_road = [end for end in dict.fromkeys(ends) if end not in nodes]
    nodes |= {end: count + k for k, end in enumerate(off_road)}
    link_edges, link_kmh = _link_edges(roads, nodes)
    line_kmh, speed_notes = _line_speeds(lines, roads)
    speed_kmh = np.append(np.append(line_kmh, roads.speed_kmh)[edges.line], link_kmh)  # `NO_LINE` is the last
    edges = joined(edges, link_edges)

    part = edges.parts(count + len(off_road))
    main = Counter(part[nodes[bus]] for bus in network.sites if bus in nodes).most_common(1)
    sites = [bus for bus in network.sites if bus in nodes and part[nodes[bus]] == main[0][0]]
    usable = set(sites)
    causes = {bus: snapping.causes.get(bus, _UNCONNECTED) for bus in network.sites if bus not in usable}
    for bus in named:
        if bus not in nodes:
            raise InputError(f'a truck stops at bus "{bus}", but {snapping.causes[bus]}.')
    roaming = [truck for truck in trucks if not truck.stops]
    for truck in roaming:
        if causes and set(sites) <= {truck.bus}:
            bus, cause = next(iter(causes.items()))
            raise InputError(
                f'storage "{truck.name}" has no bus to drive to. Bus "{bus}" is not a stop, as {cause}.'
            )

    stops = list(dict.fromkeys([*named, *(sites if roaming else [])]))
    notes = [_summary(layout), *lines.notes, *speed_notes, *_part_notes(layout, snapping), *snapping.notes]
    notes += _stop_notes(stops, snapping)
    if roaming and (left_out := [bus for bus in causes if bus not in named]):
        notes.append(
            f"No truck stops at {len(left_out):,} of the feeder's {len(network.sites):,} sites for storage. "
            f'As for bus "{left_out[0]}", {causes[left_out[0]]}.'
        )
    streets = np.append(lines.properties.name, "")[edges.line]
    on_roads = {bus: nodes[bus] for bus in [*named, *sites]}
    return StreetRoutes(edges, speed_kmh, streets, on_roads, roads.congestion or [1.0] * 24), notes


def _link_edges(roads: Roads, nodes: dict[str, int]) -> tuple[Edges, Floats]:
    """The scenario's own links, and their speeds in km/h."""
    rows = []
    for link in roads.link:
        if link.traffic is not None:
            raise InputError(
                f'the link from "{link.start}" to "{link.to}" has its own traffic, which centre lines rule out. '
                "Use roads.congestion for all roads."
            )
        ways = [(link.start, link.to)] if link.one_way else [(link.start, link.to), (link.to, link.start)]
        rows += [
            (nodes[tail], nodes[head], link.km, link.speed_kmh or roads.speed_kmh) for tail, head in ways
        ]
    tail, head, km, speed_kmh = np.array(rows).reshape(-1, 4).T
    return Edges(
        tail.astype(np.int64), head.astype(np.int64), 1000 * km, np.full(len(rows), NO_LINE)
    ), speed_kmh


def _line_speeds(lines: CentreLines, roads: Roads) -> tuple[Floats, list[str]]:
    """In km/h, and notes."""
    speed = lines.properties.speed
    stated_unit = lines.properties.speed_unit
    has_speed = ~np.isnan(speed)
    is_mph = (stated_unit == "mph") | ((stated_unit == "") & (roads.speed_unit == "mph"))
    notes = []
    if roads.speed_unit is None and (has_speed & (stated_unit == "")).any():
        notes.append('Speeds with no unit are taken as km/h. If they are not, set roads.speed_unit = "mph".')
    if not has_speed.all():
        notes.append(
            f"{(~has_speed).sum():,} of the {len(speed):,} lines give no speed, and are driven at "
            f"{roads.speed_kmh:g} km/h."
        )
    return np.where(has_speed, np.where(is_mph, KM_PER_MILE, 1) * speed, roads.speed_kmh), notes


def _summary(layout: StreetLayout) -> str:
    direction = layout.lines.properties.direction
    junctions = len(np.unique(layout.node[layout.is_junction]))
    return (
        f"{len(direction):,} centre lines, {(direction != BOTH_WAYS).sum():,} of them one-way, make "
        f"{layout.along_m[-1] / 1000:,.3f} km with {junctions:,} junctions and ends."
    )


def _part_notes(layout: StreetLayout, snapping: Snapping) -> list[str]:
    if not snapping.unconnected_m:
        return []
    x, y = layout.lines.xy[snapping.unconnected_at]
    return [
        f"{snapping.unconnected_m / 1000:,.3f} km are not connected to the main part both ways, as at "
        f"[{x:.8g}, {y:.8g}]. Lines meet only at a vertex that they share."
    ]


def _stop_notes(stops: list[str], snapping: Snapping) -> list[str]:
    snaps = {bus: snapping.snaps[bus] for bus in stops if bus in snapping.snaps}
    if not snaps:
        return []
    farthest = max(snaps, key=lambda bus: snaps[bus].metres)
    median_m = np.median([each.metres for each in snaps.values()])
    notes = [
        f"The stops are snapped to the nearest point on a road, which is {median_m:,.0f} m away at the median and "
        f'{snaps[farthest].metres:,.0f} m at most, at bus "{farthest}". That distance is not driven.'
    ]
    if passing := [bus for bus, each in snaps.items() if each.passes_a_road]:
        notes.append(f"These stops pass over a nearer road that is not connected: {listed(passing)}.")
    return notes
