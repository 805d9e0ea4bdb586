"""Puts the bundle's edge ids in place of the service's, which may come from another build.

Builds share the positions of OpenStreetMap's nodes and nothing else. So an id of the service's is only
a guess, kept when the bundle's edge of that id has the same geometry; otherwise the edge is found by place.
"""

import math
from itertools import pairwise

import shapely

from chalicelib.geo import polyline
from chalicelib.geo.measure import LocalPlane, to_array
from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.engine import Json
from chalicelib.maps.road_index import Edge, RoadIndex

UNKNOWN = -1

_ON_THE_ROAD = 2e-6  # degrees; positions are rounded to half of this


def located(road_index: RoadIndex, found: list[Json], access: int) -> list[Json]:
    """The edges of a verbose `locate`, without those that the bundle lacks."""
    guesses = road_index.edges([each["edge_id"]["value"] for each in found])
    known = []
    for each in found:
        line = polyline.decode(each["edge_info"]["shape"])[:: 1 if each["edge"]["forward"] else -1]
        if _is_all_of(guesses.get(each["edge_id"]["value"]), line):
            known.append(each)
            continue
        place = Position(each["correlated_lon"], each["correlated_lat"])
        spot = shapely.Point(place)
        segments = [pair for pair in pairwise(line) if pair[0] != pair[1]]
        nearest = min(segments, key=lambda pair: shapely.LineString(pair).distance(spot), default=None)
        if nearest and (match := _edge_along(road_index, *nearest, line, access)):
            edge, ours = match
            fraction = each["percent_along"] if _is_all_of(edge, line) else _fraction(ours, place)
            known.append(each | {"edge_id": {"value": edge.id}, "percent_along": fraction})
    return known


def traced(road_index: RoadIndex, answer: Json, access: int) -> list[Json]:
    """The edges of a trace. One that the bundle lacks, or cuts at other junctions, is UNKNOWN."""
    points, edges = polyline.decode(answer["shape"]), answer["edges"]
    guesses = road_index.edges([each["id"] for each in edges])
    renamed, first = [], 0
    for number, each in enumerate(edges):
        line = points[first : each["end_shape_index"] + 1]
        first = each["end_shape_index"]
        edge = guesses.get(each["id"])
        if not _is_all_of(edge, line):
            longest = max(pairwise(line), key=lambda pair: math.dist(*pair), default=None)
            match = _edge_along(road_index, *longest, line, access) if longest else None
            edge = match[0] if match else None
        fits = (
            edge is not None
            and (number == 0 or math.dist(edge.first_points[0], line[0]) < _ON_THE_ROAD)
            and (number == len(edges) - 1 or math.dist(edge.last_point, line[-1]) < _ON_THE_ROAD)
        )
        renamed.append(each | {"id": edge.id if edge and fits else UNKNOWN})
    return renamed


def _is_all_of(edge: Edge | None, line: Line) -> bool:
    """Whether the line is the whole of that edge."""
    return (
        edge is not None
        and edge.point_count == len(line)
        and (edge.first_points, edge.last_point) == (line[:2], line[-1])
    )


def _edge_along(
    road_index: RoadIndex, start: Position, end: Position, line: Line, access: int
) -> tuple[Edge, Line] | None:
    """The edge that runs along one segment of a line, in its direction, and that edge's own line."""
    # Away from the segment's ends, where other roads meet it.
    near, far = shapely.line_interpolate_point(shapely.LineString([start, end]), [0.3, 0.7], normalized=True)
    box = Bounds(near.x - _ON_THE_ROAD, near.y - _ON_THE_ROAD, near.x + _ON_THE_ROAD, near.y + _ON_THE_ROAD)
    candidates: dict[int, tuple[float, Line]] = {}
    for road in road_index.roads_in([box]):
        shape = shapely.from_wkb(road.wkb)
        if (apart := max(shape.distance(near), shape.distance(far))) < _ON_THE_ROAD:
            forward = shape.project(near) < shape.project(far)
            candidates[road.edge_id if forward else road.back_edge_id] = apart, road.line(forward=forward)

    def misfit(edge: Edge) -> tuple[bool, bool, float]:  # ways can be drawn on top of each other
        return not edge.access & access, not _is_all_of(edge, line), candidates[edge.id][0]

    best = min(road_index.edges(candidates).values(), key=misfit, default=None)
    return (best, candidates[best.id][1]) if best else None


def _fraction(line: Line, place: Position) -> float:
    metres = shapely.LineString(LocalPlane(place).to_metres(to_array(line)))
    return round(metres.project(shapely.Point(0, 0), normalized=True), 5)
