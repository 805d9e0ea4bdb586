"""Finds the roads that an event's points affect.

A point affects the nearest road, or all the roads of the junction where it lies. With a bearing, it affects
one direction of one road. Roads meet only where they share a node, so a bridge or a tunnel is no part of a
junction that it passes.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import shapely

from chalicelib.geo.measure import Floats
from chalicelib.maps.nearby import Nearby, Piece, best_of_each
from chalicelib.maps.roads import POINT_EVENT_REACH_M, Stretch

SURROUNDINGS_M = 50  # holds the far side of a roundabout whose near side is within a point's reach
BESIDE_M = 15  # a point means a footway only if that is this much nearer than any motor road

_AT_JUNCTION_M = 5  # along the road; up to twice this for a point beside the road, which is less exact
_JUNCTION_FIRST_M = 2  # a road that only passes a junction must be this much nearer than those that meet
_WIDEST_MEDIAN_M = 30
_LONGEST_RING_M = 200

_ACROSS = math.cos(math.radians(75))  # a road at a wider angle has no direction that is clearly meant
_ACROSS_M = 12  # a road square to the bearing must be this much nearer than one along it
_TANGENT_M = 5
_BESIDE_A_LINE_M = 500


class _Ring(NamedTuple):
    nodes: tuple[int, ...]
    centre: tuple[float, float]


def pieces_at(nearby: Nearby, places: Floats) -> set[Piece]:
    """The pieces of road, each of zero length, that points affect. `places` are in metres."""
    network = _Network(nearby)
    place, road, apart_m, along_m = nearby.within(places, POINT_EVENT_REACH_M)
    reach_m = _AT_JUNCTION_M + np.minimum(apart_m, _AT_JUNCTION_M)
    to_ends_m = np.column_stack([along_m, nearby.lengths_m[road] - along_m])
    at_junction = np.any(network.ends_at_junction[road] & (to_ends_m <= reach_m[:, None]), axis=1)
    best = best_of_each(place, apart_m + BESIDE_M * ~nearby.motor[road] - _JUNCTION_FIRST_M * at_junction)

    pieces: set[Piece] = set()
    junctions: set[int] = set()
    columns = (places[place[best]], road[best], apart_m[best], along_m[best], reach_m[best])
    for position, index, off_m, at_m, within_m in zip(*(column.tolist() for column in columns), strict=True):
        ring = network.ring(index) if off_m > _JUNCTION_FIRST_M else None
        if ring and math.dist(position, ring.centre) < off_m:
            junctions.update(ring.nodes)
        elif found := network.across_median(index, at_m) or network.junctions_near(index, at_m, within_m):
            junctions.update(found)
        else:
            pieces.add(Piece(index, at_m, at_m))
    return pieces.union(*map(network.arms, junctions))


class _Network:
    """How the nearby roads join. A road is known by its index."""

    def __init__(self, nearby: Nearby) -> None:
        self._lines, self._roads = nearby.lines, nearby.roads
        self._lengths_m: list[float] = nearby.lengths_m.tolist()
        self._ends = [(road.start_node, road.end_node) for road in nearby.roads]
        self._meeting: dict[int, list[tuple[int, int]]] = defaultdict(list)  # each road, and which end
        for index, ends in enumerate(self._ends):
            for end, node in enumerate(ends):
                self._meeting[node].append((index, end))
        self.ends_at_junction = np.array([list(map(self._is_junction, ends)) for ends in self._ends])
        self.ring = cache(self._ring)

    def arms(self, node: int) -> Iterator[Piece]:
        """A piece of zero length at this junction on each road that meets there."""
        for index, end in self._meeting[node]:
            yield Piece(index, end * self._lengths_m[index], end * self._lengths_m[index])

    def junctions_near(self, index: int, along_m: float, reach_m: float) -> list[int]:
        """The junctions within `reach_m` of a place on a road, measured along the roads."""
        queue = sorted(zip((along_m, self._lengths_m[index] - along_m), self._ends[index], strict=True))
        reached = set()
        while queue and queue[0][0] <= reach_m:
            metres, node = heapq.heappop(queue)
            if node not in reached:
                reached.add(node)
                for onward, end in self._meeting[node]:
                    heapq.heappush(queue, (metres + self._lengths_m[onward], self._ends[onward][1 - end]))
        return list(filter(self._is_junction, reached))

    def across_median(self, index: int, along_m: float) -> tuple[int, ...]:
        """Both ends of a short road between two carriageways, for a place in its middle half."""
        length_m = self._lengths_m[index]
        if length_m > _WIDEST_MEDIAN_M or abs(along_m - length_m / 2) > length_m / 4:
            return ()
        is_between = self._roads[index].motor and all(
            sum(other != index and self._entry(other) is not None for other, _ in self._meeting[node]) >= 2
            for node in self._ends[index]
        )
        return self._ends[index] if is_between else ()

    def _ring(self, index: int) -> _Ring | None:
        """The shortest circuit of one-way roads through this one, if it is small.

        That is a roundabout, or the square where two dual carriageways cross.
        """
        if (entry := self._entry(index)) is None:
            return None
        queue: list[tuple[float, int, tuple[int, ...]]]
        queue = [(self._lengths_m[index], self._ends[index][1 - entry], (index,))]
        reached = set()
        while queue and queue[0][0] <= _LONGEST_RING_M:
            metres, node, roads = heapq.heappop(queue)
            if node == self._ends[index][entry]:
                centre = shapely.MultiLineString(self._lines[list(roads)].tolist()).centroid
                return _Ring(tuple(end for road in roads for end in self._ends[road]), (centre.x, centre.y))
            if node not in reached:
                reached.add(node)
                for onward, end in self._meeting[node]:
                    if self._entry(onward) == end:
                        further_m = metres + self._lengths_m[onward]
                        heapq.heappush(queue, (further_m, self._ends[onward][1 - end], (*roads, onward)))
        return None

    def _entry(self, index: int) -> int | None:
        """The end at which motor vehicles enter a one-way road."""
        road = self._roads[index]
        return None if road.motor_forward == road.motor_backward else int(road.motor_backward)

    def _is_junction(self, node: int) -> bool:
        return len(self._meeting[node]) > 2


def spots_facing(nearby: Nearby, places: Floats, headings: Floats) -> Iterator[Stretch]:
    """The spot on a directed edge that each place affects, given its heading as a unit vector.

    Places are in metres. Of two carriageways, the one that runs in that direction is chosen.
    """
    place, road, apart_m, along_m = nearby.within(places, POINT_EVENT_REACH_M)
    if not len(place):
        return
    tangents = nearby.places_at(road, along_m + _TANGENT_M) - nearby.places_at(road, along_m - _TANGENT_M)
    cosines = np.sum(tangents * headings[place], axis=1) / np.maximum(np.hypot(*tangents.T), 1e-9)
    # 1 or -1 for a one-way road, by whether it runs along its shape.
    one_way = np.array([each.motor_forward - each.motor_backward for each in nearby.roads])[road]
    scores = (
        apart_m
        + BESIDE_M * ~nearby.motor[road]
        + _ACROSS_M * (1 - np.abs(cosines))
        + 2 * POINT_EVENT_REACH_M * (one_way * cosines < -_ACROSS)
    )
    for best in best_of_each(place, scores):
        at_m = float(along_m[best])
        along, against = nearby.stretches([Piece(int(road[best]), at_m, at_m)])
        if cosines[best] > -_ACROSS:
            yield along
        if cosines[best] < _ACROSS:
            yield against


def headings_beside(lines: list[Floats], places: Floats) -> Floats:
    """The unit vector of the nearest part of the lines to each place, or zero if none is near. In metres."""
    legs = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    legs = legs[np.any(legs[:, 0] != legs[:, 1], axis=1)]
    headings = np.zeros_like(places)
    if len(legs):
        tree = shapely.STRtree(np.asarray(shapely.linestrings(legs)))
        place, leg = tree.query_nearest(shapely.points(places), _BESIDE_A_LINE_M, all_matches=False)
        spans = legs[leg, 1] - legs[leg, 0]
        headings[place] = spans / np.hypot(*spans.T)[:, None]
    return headings
