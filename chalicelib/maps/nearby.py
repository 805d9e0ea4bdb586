"""The roads around a shape, projected onto a local plane in metres."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from chalicelib.geo.measure import Floats, LocalPlane
from chalicelib.geo.shape import Bounds
from chalicelib.maps.road_index import Road
from chalicelib.maps.roads import Stretch

type Indices = NDArray[np.intp]

_SHORTEST_DEGREE_M = 110_000
_AT_THE_JUNCTION_M = 0.5


class Piece(NamedTuple):
    """Part of a nearby road, in metres along it. Against the road's shape, the end is the smaller."""

    road: int  # index into Nearby.roads
    start_m: float
    end_m: float

    @property
    def length_m(self) -> float:
        return abs(self.end_m - self.start_m)


class Nearby:
    """A set of roads on a local plane, with a spatial index."""

    def __init__(self, roads: list[Road], plane: LocalPlane) -> None:
        self.roads = roads
        self.plane = plane
        self.lines = shapely.transform(shapely.from_wkb([road.wkb for road in roads]), plane.to_metres)
        self.lengths_m: Floats = shapely.length(self.lines)
        self.motor = np.array([road.motor for road in roads], np.bool_)

    def within(self, places: Floats, reach_m: float) -> tuple[Indices, Indices, Floats, Floats]:
        """Each pair of a place and a road within reach of it, with how far apart and how far along."""
        points = np.asarray(shapely.points(places))
        place, road = self._tree.query(points, "dwithin", reach_m)
        apart_m = shapely.distance(points[place], self.lines[road])
        return place, road, apart_m, shapely.line_locate_point(self.lines[road], points[place])

    def places_at(self, roads: Indices, along_m: Floats) -> Floats:
        points = shapely.line_interpolate_point(self.lines[roads], np.maximum(along_m, 0))
        return shapely.get_coordinates(points)

    def stretches(self, pieces: Iterable[Piece], *, forward_only: bool = False) -> Iterator[Stretch]:
        """The pieces as stretches of edges: in both directions, unless `forward_only`."""
        for piece in pieces:
            road, length_m = self.roads[piece.road], float(self.lengths_m[piece.road])
            start, end = (_fraction(metres, length_m) for metres in sorted(piece[1:]))
            backward = piece.end_m < piece.start_m
            if not (forward_only and backward):
                yield Stretch(road.edge_id, start, end)
            if backward or not forward_only:
                yield Stretch(road.back_edge_id, 1 - end, 1 - start)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.lines)


def padded(box: Bounds, metres: float) -> Bounds:
    """The box, widened by at least that many metres on each side."""
    north = metres / _SHORTEST_DEGREE_M
    east = north / max(float(np.cos(np.radians(max(abs(box.south), abs(box.north))))), 0.01)
    return Bounds(box.west - east, box.south - north, box.east + east, box.north + north)


def best_of_each(groups: Indices, scores: Floats) -> Indices:
    """The index of the lowest score in each group, in the order of the groups."""
    order = np.lexsort((scores, groups))
    return order[np.flatnonzero(np.diff(groups[order], prepend=-1))]


def _fraction(metres: float, length_m: float) -> float:
    """A place as a fraction of its road. Coordinates are rounded, so one very near a junction is at it."""
    if min(metres, length_m - metres) > _AT_THE_JUNCTION_M:
        return metres / length_m
    return 0.0 if metres <= length_m / 2 else 1.0
