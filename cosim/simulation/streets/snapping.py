"""Puts buses on the nearest point of a road."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError, did_you_mean
from cosim.opendss.network import Network
from cosim.scenario.schema import Roads
from cosim.simulation.streets.layout import SegmentIndex, StreetLayout
from cosim.simulation.streets.projection import LOCAL_GRIDS, LONGITUDE_LATITUDE, Plane, check_crs
from cosim_controllers.arrays import Floats

DETOUR_M = (
    100.0  # a stop passes over an unconnected road for a connected one that is at most this much farther
)

_TO_SCALE = 2.0  # less than the 3.28 feet in a metre, and more than a line's bends add
_NOWHERE = np.full(2, np.inf)


class Snap(NamedTuple):
    position: float  # on the layout
    metres: float  # from the bus
    passes_a_road: bool  # whether an unconnected road is nearer


@dataclass(frozen=True)
class Snapping:
    snaps: dict[str, Snap]  # of the places within reach of a road
    causes: dict[str, str]  # why each of the others is on no road, with the remedy
    unconnected_m: float  # the length of the roads outside the main part
    unconnected_at: int  # a vertex of theirs
    notes: tuple[str, ...]


class _FeederCrs(NamedTuple):
    """A way to read the feeder's coordinates."""

    crs: str
    is_swapped: bool
    words: str

    def metres(self, xy: Floats, plane: Plane) -> Floats:
        return plane.metres(xy[:, ::-1] if self.is_swapped else xy, self.crs)


def snap(wanted: list[str], layout: StreetLayout, plane: Plane, roads: Roads, network: Network) -> Snapping:
    """Snap the buses and junctions `wanted`, which include the feeder's sites and `roads.places`.

    The main part of the roads is that which most sites are nearest to.
    """
    reach_m = 1000 * roads.snap_km
    segments = layout.segments
    index = SegmentIndex(layout, segments)
    points, notes, no_point = _points(wanted, index, plane, roads, network)
    names = list(points)
    xy = np.array(list(points.values())).reshape(-1, 2)
    nearest = index.nearest(xy)
    parts = layout.segment_parts()
    segment_m = np.diff(layout.along_m)[segments]
    is_voter = (nearest.metres <= reach_m) & np.isin(names, network.sites)
    nearest_segments = np.searchsorted(segments, nearest.position[is_voter], side="right") - 1
    is_main = parts == _main_part(parts, segment_m, parts[nearest_segments])
    connected = nearest if is_main.all() else SegmentIndex(layout, segments[is_main]).nearest(xy)
    snaps = {}
    causes = {name: no_point for name in wanted if name not in points}
    for k, name in enumerate(names):
        if connected.metres[k] <= min(reach_m, nearest.metres[k] + DETOUR_M):
            snaps[name] = Snap(
                connected.position[k], connected.metres[k], connected.metres[k] > nearest.metres[k] + 1
            )
        elif nearest.metres[k] <= reach_m:
            snaps[name] = Snap(nearest.position[k], nearest.metres[k], False)
        else:
            causes[name] = _too_far(nearest.metres[k], name in roads.places)
    unconnected_at = int(segments[is_main.argmin()])
    return Snapping(snaps, causes, float(segment_m[~is_main].sum()), unconnected_at, tuple(notes))


def _main_part(parts: np.ndarray, segment_m: Floats, votes: np.ndarray) -> int:
    """Of the parts with the most `votes`, the longest."""
    is_in_part = parts >= 0
    if not is_in_part.any():
        raise InputError(
            "every centre line is one-way, and no truck could come back. Check their directions."
        )
    metres = np.bincount(parts[is_in_part], segment_m[is_in_part])
    counts = np.bincount(votes[votes >= 0], minlength=len(metres))
    candidates = np.unique(parts[is_in_part])
    return int(candidates[np.lexsort((metres[candidates], counts[candidates]))[-1]])


def _too_far(metres: float, is_given: bool) -> str:
    distance = f"{metres / 1000:,.2f} km from the nearest road" if np.isfinite(metres) else "not on the map"
    if is_given:
        return (
            f"its point in roads.places is {distance}. "
            "Give it in the centre lines' coordinates, with the longitude or x first, or raise roads.snap_km"
        )
    return f"it is {distance}. Raise roads.snap_km, or give its point in roads.places"


def _points(
    wanted: list[str], index: SegmentIndex, plane: Plane, roads: Roads, network: Network
) -> tuple[dict[str, Floats], list[str], str]:
    """Those of `wanted` that have a place, in metres on the plane; notes; and why the others have none."""
    _check_places(roads, network)
    given = np.array(list(roads.places.values())).reshape(-1, 2)
    points = dict(zip(roads.places, plane.metres(given, plane.crs), strict=True))
    own = {name: bus.xy for name, bus in network.buses.items() if bus.xy and name not in points}
    remedy = "Give each stop's point in the centre lines' coordinates, as in roads.places = { 18 = [x, y] }"
    if not own:
        return points, [], f"the feeder has no coordinates for it. {remedy}, or add Buscoords to the feeder"
    xy = np.array(list(own.values()))
    systems = _systems(plane, roads)
    near = [
        (index.rough_metres(system.metres(xy, plane)) <= 1000 * roads.snap_km).sum() for system in systems
    ]
    if not max(near):
        name, (x, y) = next(iter(own.items()))
        cause = (
            f"by its own coordinates no bus is within {roads.snap_km:g} km of a road: "
            f'bus "{name}" is at [{x:.8g}, {y:.8g}]. '
            'If the feeder is in another system than the roads, name it, as in roads.feeder_crs = "EPSG:2227". '
            f"If its coordinates are only a sketch: {remedy[0].lower()}{remedy[1:]}"
        )
        return points, [], cause
    system = systems[int(np.argmax(near))]
    on_plane = dict(zip(own, system.metres(xy, plane), strict=True))
    points |= {name: on_plane[name] for name in wanted if name in on_plane}
    notes = _scale_notes(on_plane, network)
    if system.words:
        notes.append(f"The feeder's coordinates are taken as {system.words}: so they lie on the roads.")
    return points, notes, f"the feeder has no coordinates for it. {remedy}"


def _scale_notes(points: dict[str, Floats], network: Network) -> list[str]:
    """A sketch, or feet taken for metres, shows as buses that are not as far apart as their lines are long."""
    ratios = [
        np.hypot(*(points[branch.start] - points[branch.end])) / (1000 * branch.km)
        for branch in network.branches
        if branch.km and np.isfinite([points.get(bus, _NOWHERE) for bus in (branch.start, branch.end)]).all()
    ]
    if not ratios or 1 / _TO_SCALE <= np.median(ratios) <= _TO_SCALE:
        return []
    return [
        f"By their coordinates, buses are typically {np.median(ratios):.2g} times as far apart as the lines between "
        "them are long. If the coordinates are in another unit, set roads.feeder_crs; if a sketch, roads.places."
    ]


def _systems(plane: Plane, roads: Roads) -> list[_FeederCrs]:
    """What the feeder's coordinates may be, the likeliest first."""
    if roads.feeder_crs is not None:
        check_crs(roads.feeder_crs, "feeder_crs")
        if (roads.feeder_crs in LOCAL_GRIDS) != (plane.crs in LOCAL_GRIDS):
            raise InputError(
                "feeder_crs: a local grid can't be laid on a map of the earth. "
                "Give both a code, or give the stops' points in roads.places."
            )
        return [_FeederCrs(roads.feeder_crs, False, "")]
    if plane.crs in LOCAL_GRIDS:
        return [_FeederCrs(plane.crs, False, "")]
    return [
        _FeederCrs(plane.crs, False, ""),
        _FeederCrs(LONGITUDE_LATITUDE, False, "longitude and latitude"),
        _FeederCrs(LONGITUDE_LATITUDE, True, "latitude and longitude, in that order"),
    ]


def _check_places(roads: Roads, network: Network) -> None:
    ends = {end for link in roads.link for end in (link.start, link.to)}
    for name in roads.places:
        if name not in network.buses and name not in ends:
            raise InputError(
                f'places: "{name}" is no energised bus, nor the end of a link.{did_you_mean(name, network.buses)}'
            )
