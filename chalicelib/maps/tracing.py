"""Turns a line that follows the roads into a `RoadPath`, with its edges, lengths and free-flow times.

Valhalla's trace gives the times, but near either end it may drop or swap an edge of a few metres, and that
edge may be the closed one. So the edges come from walking the line through the road index.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from chalicelib.geo import polyline
from chalicelib.geo.measure import length_m, to_array
from chalicelib.geo.shape import Line
from chalicelib.maps.costing import COSTINGS, Costing
from chalicelib.maps.engine import Engine, Json, Refused
from chalicelib.maps.road_index import Edge, RoadIndex
from chalicelib.maps.roads import RoadPath, Step, Stretch, Vehicle
from chalicelib.maps.snapping import Snap, is_ferry

type Fractions = Mapping[int, float]  # where a place lies on each edge through it
type Passage = tuple[Stretch, Edge, float, int]  # with its length, and the index of its last point

_WANTED = ["shape", "edge.id", "edge.length", "edge.use", "edge.end_shape_index", "node.elapsed_time"]
_QUICKLY_MATCHED = 300  # points
_MOST_SKIPPED, _SKIPPED_M = 3, 25
_ROUNDING_M = 0.02
_LAST_DECIMAL = 1.5e-6  # degrees
_ONE_METRE = 9e-6  # degrees of latitude
_new = tuple.__new__  # makes a named tuple in half the time of its own constructor


def trace(
    engine: Engine, road_index: RoadIndex, points: Line, vehicle: Vehicle, origin: Snap, destination: Snap
) -> RoadPath | None:
    """The path along the points, which are moved onto this map's roads if need be. None if that fails."""
    costing, starts, ends = COSTINGS[vehicle], origin.fractions, destination.fractions
    end_edges = road_index.edges([*starts, *ends])
    points = _tidied(points, road_index, end_edges.values())
    request = {
        "directions_type": "none",
        "filters": {"action": "include", "attributes": _WANTED},
    }
    try:
        answer = follow(engine.trace_attributes, costing.request() | request, points)
    except Refused:
        answer = {"edges": []}
    traced = answer["edges"]
    edges = end_edges | road_index.edges([edge["id"] for edge in traced])
    passages = _Walk(road_index, costing, points, edges, starts, ends).passages()
    if not passages and traced and all(edge["id"] in edges for edge in traced):
        points = polyline.decode(answer["shape"])
        passages = list(_as_traced(traced, points, edges))
    return RoadPath(points, _timed(passages, traced, costing)) if passages else None


def follow(ask: Callable[[Json], Json], request: Json, points: Line) -> Json:
    """Valhalla's trace of a line that follows the roads. It may leave out the first few metres.

    One line in two hundred cannot be walked from its very start, and matching a long one takes far longer.
    """
    if len(points) > _QUICKLY_MATCHED:
        for skipped in range(_MOST_SKIPPED + 1):
            if skipped and length_m(points[: skipped + 1]) > _SKIPPED_M:
                break
            with suppress(Refused):
                line = polyline.encode(points[skipped:])
                return ask(request | {"encoded_polyline": line, "shape_match": "edge_walk"})
    return ask(request | {"encoded_polyline": polyline.encode(points), "shape_match": "walk_or_snap"})


def _tidied(points: Line, road_index: RoadIndex, end_edges: Iterable[Edge]) -> Line:
    """Undo two habits of Valhalla's shapes.

    An end can miss its junction by one unit of the last decimal, and an edge with a live speed gains
    a vertex within a metre of its end.
    """
    first, last = points[0], points[-1]
    for junction in {point for edge in end_edges for point in (edge.first_points[0], edge.last_point)}:
        first = junction if math.dist(junction, first) < _LAST_DECIMAL else first
        last = junction if math.dist(junction, last) < _LAST_DECIMAL else last
    points = (first, *points[1:-1], last)

    steps = np.diff(to_array(points), axis=0) * (math.cos(math.radians(first.lat)), 1)
    crowded = np.flatnonzero(np.hypot(*steps.T) < _ONE_METRE).tolist()
    if not crowded or len(points) == 2:
        return points
    real = road_index.vertices_among({points[at] for at in crowded}) | {first}
    kept = list(points)
    for at in reversed(crowded):
        if points[at] == points[at + 1] or points[at] not in real:
            del kept[at]
    return tuple(kept) if len(kept) > 1 else (first, last)


@dataclass(frozen=True, slots=True)
class _Walk:
    """Finds a line's edges by comparing its points with the roads' vertices."""

    road_index: RoadIndex
    costing: Costing
    points: Line
    likely: Mapping[int, Edge]
    starts: Fractions
    ends: Fractions

    def passages(self) -> list[Passage]:
        """The edges along the line. Empty unless its points are exactly the vertices of a chain of edges."""
        if within_one := self._within_one_edge():
            return [within_one]
        leaving = {edge.first_points: edge for edge in self.likely.values()}
        last_edges = {self.likely[edge_id].first_points[0] for edge_id in self.ends}
        head = self._head()
        passages, at = ([head], head[3]) if head else ([], 0)
        points, end = self.points, len(self.points) - 1
        while at < end:
            passage = (
                (self._tail(at) if points[at] in last_edges else None)
                or self._whole(at, leaving.get(points[at : at + 2]))
                or self._looked_up(at)
            )
            if passage is None:
                return []
            passages.append(passage)
            at = passage[3]
        return passages

    def _within_one_edge(self) -> Passage | None:
        for edge_id in self.starts.keys() & self.ends.keys():
            edge, start, end = self.likely[edge_id], self.starts[edge_id], self.ends[edge_id]
            if start < end and len(self.points) <= edge.point_count + 2:
                metres = length_m(self.points)
                if _about(metres, (end - start) * edge.length_m):
                    share = _share(metres, edge)
                    start = 1 - share if end == 1 else min(start, 1 - share)
                    return (
                        Stretch(edge_id, start, 1.0 if end == 1 else start + share),
                        edge,
                        metres,
                        len(self.points) - 1,
                    )
        return None

    def _head(self) -> Passage | None:
        """The passage from a start between junctions to the first junction."""
        for edge_id, start in self.starts.items():
            edge = self.likely[edge_id]
            reach = self.points[: edge.point_count + 1]
            if 0 < start < 1 and reach[0] != edge.last_point and edge.last_point in reach:
                last = reach.index(edge.last_point)
                if _about(metres := length_m(reach[: last + 1]), (1 - start) * edge.length_m):
                    return Stretch(edge_id, 1 - _share(metres, edge), 1.0), edge, metres, last
        return None

    def _tail(self, at: int) -> Passage | None:
        """The passage from the last junction to an end between junctions."""
        rest = self.points[at:]
        for edge_id, end in self.ends.items():
            edge = self.likely[edge_id]
            if 0 < end < 1 and edge.first_points[0] == rest[0] and len(rest) <= edge.point_count + 1:
                metres = length_m(rest)
                if _about(metres, end * edge.length_m):
                    return Stretch(edge_id, 0.0, _share(metres, edge)), edge, metres, len(self.points) - 1
        return None

    def _whole(self, at: int, edge: Edge | None) -> Passage | None:
        if edge is None or not edge.access & self.costing.access:
            return None
        last = at + edge.point_count - 1
        if last >= len(self.points) or self.points[last] != edge.last_point:
            return None
        return _new(Stretch, (edge.id, 0.0, 1.0)), edge, edge.length_m, last

    def _looked_up(self, at: int) -> Passage | None:
        edges = self.road_index.edges_from(self.points[at])
        fitting = (self._whole(at, edge) for edge in edges if edge.first_points[1] == self.points[at + 1])
        return next(filter(None, fitting), None)


def _as_traced(traced: list[Json], points: Line, edges: Mapping[int, Edge]) -> Iterator[Passage]:
    first = 0
    for index, passage in enumerate(traced):
        edge, last = edges[passage["id"]], passage["end_shape_index"]
        metres = length_m(points[first : last + 1])
        share = _share(metres, edge)
        start = 0.0 if index else 1 - share
        if len(traced) == 1:
            start = min(passage.get("source_percent_along", 0.0), start)
        yield Stretch(edge.id, start, min(start + share, 1.0)), edge, metres, last
        first = last


def _timed(passages: list[Passage], traced: list[Json], costing: Costing) -> tuple[Step, ...]:
    taken, before_s = {}, 0.0
    for each in traced:
        arrival_s = each["end_node"]["elapsed_time"]
        taken[each["id"]], before_s = (arrival_s - before_s, each["length"] * 1000), arrival_s
    ferry_uses = set(filter(is_ferry, {each.get("use", "") for each in traced}))
    ferries = {each["id"] for each in traced if each.get("use") in ferry_uses} if ferry_uses else ()
    if traced and traced[0]["id"] != (first_edge := passages[0][1].id):
        taken.pop(first_edge, None)  # its time includes a turn that the path does not make
    steps = []
    for stretch, edge, metres, last_point in passages:
        edge_id, start, end = stretch
        seconds, traced_m = taken.get(edge_id, (0.0, 0.0))
        if seconds <= 0 or (end - start < 1 and abs(metres - traced_m) > 1):
            pace = 3.6 / min(max(edge.speed_kmh, 1), costing.top_speed_kmh)
            seconds = max(seconds + (metres - traced_m) * pace, metres * pace)
        crossing = edge.cross_streets if end == 1 else ()
        step = stretch, metres, seconds, last_point, edge.name, edge.major, crossing, edge_id in ferries
        steps.append(_new(Step, step))
    return tuple(steps)


def _share(metres: float, edge: Edge) -> float:
    return metres / edge.length_m if metres < edge.length_m - _ROUNDING_M else 1.0


def _about(metres: float, expected_m: float) -> bool:
    """Whether two lengths agree, given that Valhalla measures on a sphere and in whole metres."""
    return abs(metres - expected_m) <= 1.5 + 0.02 * expected_m
