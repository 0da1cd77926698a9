"""Centre lines as a graph: where they meet, and the nearest point on them.

A *position* is a vertex's number, plus the share of the way to the next vertex of its line.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from cosim.io.roads.geojson import CentreLines
from cosim.io.roads.properties import BACKWARD, FORWARD
from cosim.simulation.streets.projection import Plane
from cosim_controllers.arrays import Floats, Ints

NO_LINE = -1
GAP_M = 0.5  # a line's end this near to a vertex is joined to it: such a gap is a slip of the drawing
_NEIGHBOURS = 5  # the vertices that one end may be joined to, its own included
_SAMPLE_M = 50.0  # the spacing of the points that stand for the segments in a search
_MOST_SAMPLES = 1_000_000


class Edges(NamedTuple):
    """One-way stretches of road between numbered nodes."""

    tail: Ints
    head: Ints
    metres: Floats
    line: Ints  # `NO_LINE` for what is no part of a centre line

    def parts(self, nodes: int) -> Ints:
        """A label for each node, shared by those between which one can drive there and back."""
        graph = scipy.sparse.csr_array(
            (np.ones(len(self.tail)), (self.tail, self.head)), shape=(nodes, nodes)
        )
        return scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]


class Nearest(NamedTuple):
    """For each of some points, the nearest point on a road."""

    position: Floats
    metres: Floats


@dataclass(frozen=True)
class StreetLayout:
    lines: CentreLines
    points: Floats  # (vertices, 2), in metres on the plane
    along_m: Floats  # of each vertex, summed over the lines before it too
    node: Ints  # of each vertex; vertices at one place share it
    is_junction: np.ndarray  # of each vertex; a line's end counts as one
    gaps: Edges

    @property
    def nodes(self) -> int:
        return int(self.node.max()) + 1

    @property
    def segments(self) -> Ints:
        """The vertices that have a next one on their line."""
        return np.flatnonzero(np.diff(self.lines.line) == 0)

    def edges(self, cuts: Floats) -> tuple[Edges, Ints]:
        """The stretches between the junctions and the positions `cuts`, and the node of each cut."""
        positions, order = np.unique(np.append(cuts, np.flatnonzero(self.is_junction)), return_inverse=True)
        vertex = positions.astype(np.int64)
        is_between = positions > vertex
        node = np.where(is_between, self.nodes + np.cumsum(is_between) - 1, self.node[vertex])
        line = self.lines.line[vertex]
        metres = np.diff(np.interp(positions.astype(float), np.arange(len(self.along_m)), self.along_m))
        direction = self.lines.properties.direction[line[:-1]]
        forward = np.flatnonzero((np.diff(line) == 0) & (direction != BACKWARD))
        backward = np.flatnonzero((np.diff(line) == 0) & (direction != FORWARD))
        edges = joined(
            Edges(node[forward], node[forward + 1], metres[forward], line[forward]),
            Edges(node[backward + 1], node[backward], metres[backward], line[backward]),
            self.gaps,
        )
        return edges, node[order[: len(cuts)]]

    def segment_parts(self) -> Ints:
        """A label for each of `segments`, as `Edges.parts` gives; -1 for a one-way road from one part to another."""
        edges, node = self.edges(np.arange(len(self.node), dtype=float))
        part = edges.parts(self.nodes)[node]
        start = part[self.segments]
        return np.where(start == part[self.segments + 1], start, -1)


class SegmentIndex:
    """Finds the nearest point on some segments of a layout."""

    def __init__(self, layout: StreetLayout, segments: Ints) -> None:
        self._start = layout.points[segments]
        self._span = layout.points[segments + 1] - self._start
        self._segments = segments
        metres = np.hypot(*self._span.T)
        self._spacing_m = max(_SAMPLE_M, metres.sum() / _MOST_SAMPLES)
        counts = (metres // self._spacing_m).astype(np.int64) + 1
        self._owner = np.repeat(np.arange(len(segments)), counts)
        rank = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[self._owner]
        share = (rank + 0.5) / counts[self._owner]
        self._tree = scipy.spatial.KDTree(self._start[self._owner] + share[:, None] * self._span[self._owner])

    def rough_metres(self, points: Floats) -> Floats:
        """How far each of `points` is from a road, at least; by at most half the samples' spacing."""
        metres = np.full(len(points), np.inf)
        is_finite = np.isfinite(points).all(axis=1)
        metres[is_finite] = self._tree.query(points[is_finite])[0] - self._spacing_m / 2
        return metres

    def nearest(self, points: Floats) -> Nearest:
        """For `points` in metres on the plane. The distance of one that is not finite is infinite."""
        found = Nearest(np.zeros(len(points)), np.full(len(points), np.inf))
        rough_m = self.rough_metres(points)
        for k in np.flatnonzero(np.isfinite(rough_m)):
            near = np.unique(
                self._owner[self._tree.query_ball_point(points[k], rough_m[k] + 2 * self._spacing_m)]
            )
            span = self._span[near]
            offset = points[k] - self._start[near]
            squares = (span * span).sum(axis=1)
            share = ((offset * span).sum(axis=1) / np.where(squares > 0, squares, 1)).clip(0, 1)
            metres = np.hypot(*(offset - share[:, None] * span).T)
            best = metres.argmin()
            found.position[k] = self._segments[near[best]] + share[best]
            found.metres[k] = metres[best]
        return found


def lay_out_streets(lines: CentreLines, plane: Plane) -> StreetLayout:
    """Find where `lines` meet: at each vertex that they share, at their ends or not."""
    is_segment = np.diff(lines.line) == 0
    along_m = np.append(0, np.cumsum(plane.segment_metres(lines.xy) * is_segment))
    as_one_number = lines.xy[:, 0] + 1j * lines.xy[:, 1]
    _, first, node, count = np.unique(
        as_one_number, return_index=True, return_inverse=True, return_counts=True
    )
    points = plane.metres(lines.xy[first], plane.crs)
    is_end = np.append(True, ~is_segment) | np.append(~is_segment, True)
    gaps = _gaps(points, np.unique(node[is_end]), node, is_segment)
    is_junction = is_end | (count[node] > 1) | np.isin(node, gaps.tail)
    return StreetLayout(lines, points[node], along_m, node, is_junction, gaps)


def joined(*groups: Edges) -> Edges:
    return Edges(*map(np.concatenate, zip(*groups, strict=True)))


def _gaps(points: Floats, ends: Ints, node: Ints, is_segment: np.ndarray) -> Edges:
    """Both ways between each of the nodes `ends` and the nodes within `GAP_M`, unless a segment joins them."""
    metres, other = scipy.spatial.KDTree(points).query(points[ends], _NEIGHBOURS, distance_upper_bound=GAP_M)
    end = np.broadcast_to(ends[:, None], other.shape)
    is_gap = np.isfinite(metres) & (other != end)
    end = end[is_gap]
    other = other[is_gap]
    metres = metres[is_gap]

    def pairs(one: Ints, another: Ints) -> Ints:
        return np.minimum(one, another) * len(points) + np.maximum(one, another)

    is_new = ~np.isin(pairs(end, other), pairs(node[:-1], node[1:])[is_segment])
    outward = Edges(end[is_new], other[is_new], metres[is_new], np.full(is_new.sum(), NO_LINE))
    return joined(outward, outward._replace(tail=outward.head, head=outward.tail))
