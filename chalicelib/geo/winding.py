"""Which points lie inside rings of geodesics, by counting the edges between each and the North Pole."""

from dataclasses import dataclass

import numpy as np

from chalicelib.geo.capsules import ROUNDING, Capsules, angle_between, dot, to_vectors
from chalicelib.geo.geodesics import Geodesics
from chalicelib.geo.measure import WGS84, Flags, Floats, Ints, LocalPlane
from chalicelib.geo.network import Network, Role, respelled
from chalicelib.geo.shape import Position
from chalicelib.geo.wrap import equal_area_height

# Much closer to an edge than noding leaves any other, and much further than rounding reaches.
PROBE_M = 5e-5

_EARTH_M2 = 5.100656e14
_TINY_RING_M = 1_000.0
_IN_LINE_M = 1e-6
_SHORTEST_DEGREE_M = 110_000.0
_MOST_PAIRS_AT_ONCE = 20_000


def in_area(network: Network, owner: int, points: Floats) -> Flags:
    """Whether each point is in one shape's polygons. For a point on their boundary it may say either."""
    role, path, owned = network.tags["role"], network.tags["path"], network.tags["owner"] == owner

    def depths(edges: Ints, points: Floats) -> Ints:
        ends = network.ends.take(edges, axis=0)
        return np.abs(enclosing(network.degrees, network.vectors, ends, path[edges], points))

    outlines, holes = (np.flatnonzero(owned & (role == kind)) for kind in (Role.OUTLINE, Role.HOLE))
    in_outlines, in_holes = depths(outlines, points), depths(holes, points)
    # Holes of one polygon that overlap must count once, or they would also remove an island in them.
    if (doubtful := (in_holes >= in_outlines) & (in_outlines > 1)).any():
        for own in np.split(holes, np.flatnonzero(np.diff(holes) > 1) + 1):
            if path[own[0]] != path[own[-1]]:
                in_holes[doubtful] -= np.maximum(depths(own, points[doubtful]) - 1, 0)
    return in_outlines > in_holes


def area_beside(network: Network, owner: int) -> tuple[Flags, Flags]:
    """Whether one shape has area on the left, and on the right, of each edge of a noded network."""
    start, end = network.ends.T
    if not (network.in_ring & (network.tags["owner"] == owner)).any():
        return np.zeros(len(start), np.bool_), np.zeros(len(start), np.bool_)
    distinct = network.ends[np.unique(network.stretches(), return_index=True)[1]]
    branches = np.bincount(distinct.ravel())
    # The answer can change only where edges branch, so one edge speaks for those that follow it.
    follows = (start[1:] == end[:-1]) & (branches[start[1:]] == 2) & (end[1:] != start[:-1])
    leads = np.concatenate([[True], ~(follows & (start != end)[1:] & (start != end)[:-1])])
    leaders = network.geodesics(leads)
    probes = np.concatenate([leaders.beside_middle(PROBE_M), leaders.beside_middle(-PROBE_M)])
    left, right = in_area(network, owner, probes).reshape(2, -1)[:, np.cumsum(leads) - 1]
    return left, right


def orientations(degrees: Floats, vectors: Floats, ends: Ints, rings: Ints) -> tuple[Ints, Ints]:
    """For each ring: 1 if its smaller side is on its left, else -1; and its laps round the North Pole."""
    east = np.radians(_eastward(degrees, ends))
    height = equal_area_height(degrees[:, 1][ends.T])
    first, second = height / (1 + np.sqrt(1 - height**2))
    to_equator = 2 * np.arctan2(np.tan(east / 2) * (first + second), 1 + first * second)
    turns = np.rint(np.bincount(rings, east) / (2 * np.pi))
    # The signed share of the Earth on the side of the ring that is away from the North Pole.
    share = -np.bincount(rings, to_equator) / (4 * np.pi) - turns / 2
    # Of two equal halves, a ring encloses the northern.
    laps = -np.sign(share) * np.floor(np.abs(share) + 0.5 + 1e-12)
    area = (share + laps) * _EARTH_M2
    # The sphere misjudges areas by a thin lens along each edge, which can outweigh a sliver's own.
    chords = angle_between(*vectors.take(ends.T, axis=0))
    doubt_m2 = np.bincount(rings, WGS84.f * WGS84.a**2 * chords**2 * chords + 0.1)  # and rounding
    bounds = np.searchsorted(rings, np.arange(len(area) + 1))
    for ring in np.flatnonzero((np.abs(area) < doubt_m2) & (np.abs(area) < _EARTH_M2 / 4)).tolist():
        area[ring] = _sliver_area_m2(degrees[ends[bounds[ring] : bounds[ring + 1], 0]])
    return np.where(area >= 0, 1, -1), laps.astype(np.int64)


def _sliver_area_m2(ring: Floats) -> float:
    """A ring's signed area. PROJ can be out by 0.1 square metres, so a small ring is measured on a plane."""
    area_m2, perimeter_m = WGS84.polygon_area_perimeter(ring[:, 0], ring[:, 1])
    if perimeter_m > _TINY_RING_M:
        return area_m2
    east, north = LocalPlane(Position(*ring[0])).to_metres(ring).T
    return float(east[:-1] @ north[1:] - east[1:] @ north[:-1]) / 2


def enclosing(
    degrees: Floats, vectors: Floats, ends: Ints, rings: Ints, points: Floats, weights: Ints | None = None
) -> Ints:
    """For each point, how many rings have it on their smaller side, or the sum of those rings' weights."""
    if not len(ends):
        return np.zeros(len(points), np.int64)
    sense, laps = orientations(degrees, vectors, ends, rings)
    if weights is not None:
        sense = sense * weights[: len(sense)]
    east = np.sign(_eastward(degrees, ends)).astype(np.int64)
    points = respelled(points)
    # Drawn from west to east, an edge and its reverse give the same answer and cancel exactly.
    spans = np.where(east[:, None] > 0, ends, ends[:, ::-1])
    counter = _Counter(degrees, vectors, spans, -east * sense[rings], points, to_vectors(points))
    totals = np.full(len(points), laps @ sense)
    counter.add_to(totals, np.argsort(points[:, 0]), np.flatnonzero(east))
    return totals


def _eastward(degrees: Floats, ends: Ints) -> Floats:
    start, end = degrees[:, 0][ends.T]
    step = end - start
    eastward: Floats = step - 360 * np.rint(step / 360)
    return eastward


@dataclass(frozen=True, slots=True)
class _Counter:
    """Sums, for each point, the weights of the edges due north of it."""

    degrees: Floats
    vectors: Floats
    spans: Ints  # each edge's western and eastern vertex
    weights: Ints
    points: Floats
    point_vectors: Floats

    def add_to(self, totals: Ints, group: Ints, edges: Ints) -> None:
        """Adds the edges' weights to the totals of the points in `group`, which runs from west to east."""
        west, east = self.degrees[:, 0][self.spans.take(edges, axis=0).T]
        lons = self.points[group, 0]
        # An edge spans a run of the group, which may go past its end and start again.
        first, stop = np.searchsorted(lons, west), np.searchsorted(lons, east) + len(group) * (west > east)
        spanning = stop > first
        edges, first, stop = edges[spanning], first[spanning], stop[spanning]
        if not len(edges):
            return
        arcs = Capsules.of_edges(self.vectors, self.spans[edges])
        doubt = arcs.width + ROUNDING / np.maximum(arcs.half, ROUNDING)
        counts = stop - first
        if counts.sum() <= _MOST_PAIRS_AT_ONCE or len(group) <= 4:
            rows = np.repeat(np.arange(len(edges)), counts)
            points = group[(np.arange(len(rows)) + (stop - np.cumsum(counts))[rows]) % len(group)]
            left = dot(arcs.left[rows], self.point_vectors[points])
            south, unsure = left < 0, np.abs(left) <= doubt[rows]
            if unsure.any():
                south[unsure] = self._is_south(points[unsure], edges[rows[unsure]])
            np.add.at(totals, points[south], self.weights[edges[rows[south]]])
            return
        # An edge that passes clear of the whole group is counted for its run at once.
        vectors = self.point_vectors[group]
        low, high = vectors.min(axis=0), vectors.max(axis=0)
        left, spread = arcs.left @ (low + high) / 2, np.abs(arcs.left) @ (high - low) / 2 + doubt
        steps, north = np.zeros(2 * len(group) + 1, np.int64), left < -spread
        np.add.at(steps, first[north], self.weights[edges[north]])
        np.subtract.at(steps, stop[north], self.weights[edges[north]])
        totals[group] += np.cumsum(steps[:-1]).reshape(2, -1).sum(axis=0)
        order = np.argsort(vectors[:, (high - low).argmax()])
        for half in np.array_split(order, 2):
            self.add_to(totals, group[np.sort(half)], edges[np.abs(left) <= spread])

    def _is_south(self, points: Ints, edges: Ints) -> Flags:
        lines = Geodesics.between(self.degrees[self.spans[edges, 0]], self.degrees[self.spans[edges, 1]])
        left_m = lines.offsets_m(self.points[points])[1]
        north_m = (self.points[points, 1] - lines.start[:, 1]) * _SHORTEST_DEGREE_M
        # Beyond the end of an edge that runs north or south, left and right say nothing.
        by_latitude = (np.abs(north_m) > lines.length_m) | (np.abs(left_m) < _IN_LINE_M)
        return np.where(by_latitude, north_m < 0, left_m < 0)
