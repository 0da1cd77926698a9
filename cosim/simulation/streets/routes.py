"""Quickest trips on centre lines, by Dijkstra's algorithm at free-flowing speeds.

One delay d(t) holds for all roads, so the quickest way is the same at every hour. A way that takes T in free flow,
begun at t0, ends at the t1 for which

    ∫ dt / d(t) from t0 to t1 = T
"""

from itertools import groupby, pairwise

import numpy as np
import scipy

from cosim.simulation.streets.layout import Edges
from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.models.roads import TripTable

_LEAST_HOURS = 1e-12  # a sparse matrix would take 0 for no edge
_DAY_HOURS = np.arange(25.0)


class StreetRoutes:
    """It remembers the free-flowing trips that it has worked out."""

    def __init__(
        self, edges: Edges, speed_kmh: Floats, streets: np.ndarray, stops: dict[str, int], delay: list[float]
    ) -> None:
        """
        Args:
            edges: The roads.
            speed_kmh: Of each edge, in free flow.
            streets: The name of each edge; empty where it has none.
            stops: The node of each bus that is on the roads.
            delay: Travel time over free-flowing time, for each hour of the day.
        """
        self.stops = stops
        self.changes_by_hour = len(set(delay)) > 1
        self._free_hours_by_hour = np.append(0, np.cumsum(1 / np.array(delay)))
        self._nodes = int(max(edges.tail.max(), edges.head.max())) + 1
        hours = np.maximum(edges.metres / 1000 / speed_kmh, _LEAST_HOURS)
        by_time = np.argsort(hours, kind="stable")
        # Of several edges between two nodes, the quickest.
        self._pairs, first = np.unique((edges.tail * self._nodes + edges.head)[by_time], return_index=True)
        kept = by_time[first]
        self._km = edges.metres[kept] / 1000
        self._streets = streets[kept]
        self._graph = scipy.sparse.csr_array(
            (hours[kept], (edges.tail[kept], edges.head[kept])), (self._nodes,) * 2
        )
        self._free_trips: dict[tuple[str, ...], TripTable] = {}

    def reached(self, bus: str, backward: bool) -> set[str]:
        """The buses to which a way leads from `bus`; if `backward`, those from which one leads to it."""
        hours = scipy.sparse.csgraph.dijkstra(
            self._graph.T if backward else self._graph, indices=self.stops[bus]
        )
        return {name for name, node in self.stops.items() if np.isfinite(hours[node])}

    def trips(self, buses: tuple[str, ...], hour: float) -> TripTable:
        """The quickest trip between each pair of `buses` that starts at `hour`."""
        if buses not in self._free_trips:
            nodes, order = np.unique([self.stops[bus] for bus in buses], return_inverse=True)
            hours, km = zip(*(self._from(int(origin), nodes) for origin in nodes), strict=True)
            among = np.ix_(order, order)
            self._free_trips[buses] = TripTable(np.array(hours)[among], np.array(km)[among])
        free = self._free_trips[buses]
        return TripTable(self._in_traffic(free.hours, hour), free.km)

    def trip(self, origin: str, destination: str, hour: float) -> tuple[float, float, list[str]]:
        """The hours and km of the quickest trip that starts at `hour`, and its ends with the streets between."""
        hours, previous = scipy.sparse.csgraph.dijkstra(
            self._graph, indices=self.stops[origin], return_predecessors=True
        )
        nodes = [self.stops[destination]]
        while previous[nodes[-1]] >= 0:
            nodes.append(int(previous[nodes[-1]]))
        way = np.searchsorted(
            self._pairs, [tail * self._nodes + head for tail, head in pairwise(nodes[::-1])]
        )
        streets = [name for name, _ in groupby(filter(None, self._streets[way]))]
        driven_hours = self._in_traffic(hours[nodes[:1]], hour)[0]
        return float(driven_hours), float(self._km[way].sum()), [origin, *streets, destination]

    def _from(self, origin: int, destinations: Ints) -> tuple[Floats, Floats]:
        """The free-flowing hours and the km from one node to each of `destinations`."""
        hours, previous = scipy.sparse.csgraph.dijkstra(self._graph, indices=origin, return_predecessors=True)
        km = np.where(np.isfinite(hours[destinations]), 0.0, np.inf)
        walker = np.arange(len(destinations))
        here = destinations
        while len(here):  # all walk back to the origin together
            before = previous[here].astype(np.int64)
            goes_on = before >= 0
            walker = walker[goes_on]
            km[walker] += self._km[np.searchsorted(self._pairs, (before * self._nodes + here)[goes_on])]
            here = before[goes_on]
        return hours[destinations], km

    def _in_traffic(self, free_hours: Floats, hour: float) -> Floats:
        progress = self._free_hours_by_hour
        is_way = np.isfinite(free_hours)
        goal = np.interp(hour % 24, _DAY_HOURS, progress) + np.where(is_way, free_hours, 0)
        days, rest = np.divmod(goal, progress[-1])
        arrival = 24 * days + np.interp(rest, progress, _DAY_HOURS)
        return np.where(is_way, np.maximum(arrival - hour % 24, 0), np.inf)
