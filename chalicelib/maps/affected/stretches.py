"""The parts of roads that a traffic event's points, lines and areas affect."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from chalicelib.geo.measure import Floats, LocalPlane, to_array
from chalicelib.geo.planar import flatten
from chalicelib.geo.shape import Bounds, Line, Polygon, Position, Shape
from chalicelib.maps.affected.lines import REACH_M, Follower, pieces_alongside
from chalicelib.maps.affected.points import SURROUNDINGS_M, headings_beside, pieces_at, spots_facing
from chalicelib.maps.nearby import Indices, Nearby, Piece, padded
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import POINT_EVENT_REACH_M, Stretch

_MOST_BOXES = 64
_MOST_BEND_M = 1_000  # how far a road may stray from a line with sparse vertices
_VERTEX_SPACING_M = 50
_MOST_VERTICES_FOLLOWED = 10_000
_MOST_AREA_SAMPLES = 200_000
_GRAZING_M = 0.5  # less of a road than this inside an area is rounding


def affected_stretches(
    road_index: RoadIndex, bounds: Bounds, shape: Shape, *, forward_only: bool, bearing: float | None = None
) -> tuple[Stretch, ...]:
    """The parts of edges that a shape affects, in order of edge and fraction, with no two overlapping."""
    extent = padded(bounds, POINT_EVENT_REACH_M)
    return _merged(
        chain(
            _at_points(road_index, extent, shape.points, bearing, shape.lines if forward_only else ()),
            _along_lines(road_index, extent, shape.lines, forward_only),
            _in_areas(road_index, extent, shape.polygons),
        )
    )


def _at_points(
    road_index: RoadIndex,
    extent: Bounds,
    points: tuple[Position, ...],
    bearing: float | None = None,
    directed_lines: tuple[Line, ...] = (),
) -> Iterator[Stretch]:
    """The stretches at points. A point with no bearing takes the direction of a directed line beside it."""
    degrees = to_array(points)
    degrees = degrees[np.all((degrees >= extent[:2]) & (degrees <= extent[2:]), axis=1)]
    if not len(degrees):
        return
    plane = LocalPlane(Position(*degrees[0]))
    if nearby := _around(road_index, plane, degrees, degrees, np.full(len(degrees), float(SURROUNDINGS_M))):
        places = plane.to_metres(degrees)
        headings = np.zeros_like(places)
        if bearing is not None:
            headings[:] = np.sin(np.radians(bearing)), np.cos(np.radians(bearing))
        elif directed_lines:
            headings = headings_beside([plane.to_metres(to_array(line)) for line in directed_lines], places)
        is_directed = np.any(headings, axis=1)
        if is_directed.any():
            yield from spots_facing(nearby, places[is_directed], headings[is_directed])
        if not is_directed.all():
            yield from nearby.stretches(pieces_at(nearby, places[~is_directed]))


def _along_lines(
    road_index: RoadIndex, extent: Bounds, lines: tuple[Line, ...], forward_only: bool
) -> Iterator[Stretch]:
    if not lines:
        return
    # A line that never moves is a point.
    yield from _at_points(road_index, extent, tuple(line[0] for line in lines if len(set(line)) == 1))
    on_the_map = shapely.get_parts(shapely.clip_by_rect(flatten(Shape(lines=lines)), *extent))
    degrees, line = shapely.get_coordinates(on_the_map, return_index=True)
    starts = np.flatnonzero(np.diff(line) == 0)
    if not len(starts):
        return
    plane = LocalPlane(Position(*degrees[0]))
    metres = plane.to_metres(degrees)
    legs_m = np.hypot(*(metres[starts + 1] - metres[starts]).T)
    margins_m = np.minimum(0.6 * legs_m, _MOST_BEND_M) + 2 * REACH_M
    if nearby := _around(road_index, plane, degrees[starts], degrees[starts + 1], margins_m):
        paths = np.split(metres, np.flatnonzero(np.diff(line)) + 1)
        yield from nearby.stretches(_followed(nearby, paths, forward_only), forward_only=forward_only)


def _followed(nearby: Nearby, paths: list[Floats], forward_only: bool) -> Iterator[Piece]:
    follower = Follower(nearby)
    unfollowed = []
    vertices_left = _MOST_VERTICES_FOLLOWED
    for path in paths:
        vertices = _significant_vertices(path) if vertices_left > 0 else path
        vertices_left -= len(vertices)
        if vertices_left < 0:
            unfollowed.append(np.stack([path[:-1], path[1:]], axis=1))
            continue
        pieces, lost = follower.follow(vertices)
        yield from pieces
        unfollowed.append(np.reshape(lost, (-1, 2, 2)))
        roads = (nearby.roads[piece.road] for piece in pieces)
        if not forward_only and any(road.motor_forward != road.motor_backward for road in roads):
            # A line down the middle of a dual carriageway follows the other one on its way back.
            yield from follower.follow(vertices[::-1])[0]
    if len(legs := np.concatenate(unfollowed)):
        yield from pieces_alongside(nearby, legs)


def _significant_vertices(path: Floats) -> Floats:
    """The corners, and a vertex now and then between them, which shows that no bend is being cut."""
    if len(path) <= 2:
        return path
    along_m = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(path, axis=0).T))])
    keep = np.diff(along_m // _VERTEX_SPACING_M, prepend=-1) != 0
    keep[-1] = True
    if np.count_nonzero(keep) > _MOST_VERTICES_FOLLOWED:
        return path
    # Simplifying takes quadratic time at worst, so it is done in short runs. Z carries each vertex's index.
    numbered = np.column_stack([path, np.arange(len(path))])
    runs = [shapely.LineString(numbered[first : first + 501]) for first in range(0, len(path) - 1, 500)]
    corners = shapely.get_coordinates(shapely.simplify(runs, 0.5, preserve_topology=False), include_z=True)
    keep[corners[:, 2].astype(np.intp)] = True
    return path[np.flatnonzero(keep)]


def _in_areas(road_index: RoadIndex, extent: Bounds, polygons: tuple[Polygon, ...]) -> Iterator[Stretch]:
    if not polygons:
        return
    area = flatten(Shape(polygons=polygons))
    shapely.prepare(area)
    if not area.intersects(shapely.box(*extent)):
        return
    roads = road_index.roads_in(map(Bounds._make, shapely.bounds(shapely.get_parts(area)).tolist()))
    lines = shapely.from_wkb([road.wkb for road in roads])
    met = np.flatnonzero(shapely.intersects(area, lines))
    inside = shapely.contains_properly(area, lines[met])
    for index in met[inside]:
        yield Stretch(roads[index].edge_id, 0.0, 1.0)
        yield Stretch(roads[index].back_edge_id, 0.0, 1.0)
    if len(crossing := met[~inside]):
        plane = LocalPlane(Position(*lines[crossing[0]].coords[0]))
        nearby = Nearby([roads[index] for index in crossing], plane)
        yield from nearby.stretches(_pieces_inside(nearby, area))


def _pieces_inside(nearby: Nearby, area: BaseGeometry) -> Iterator[Piece]:
    """The pieces of road inside the area, found by sampling and bisection.

    Clipping each road would cost as much as the area has vertices.
    """

    def inside(roads: Indices, along_m: Floats) -> NDArray[np.bool_]:
        degrees = nearby.plane.to_degrees(nearby.places_at(roads, along_m))
        return shapely.intersects_xy(area, degrees[:, 0], degrees[:, 1])

    step_m = max(1.0, float(nearby.lengths_m.sum()) / _MOST_AREA_SAMPLES)
    counts = (nearby.lengths_m // step_m).astype(np.intp) + 2
    road = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(road)) - np.repeat(np.cumsum(counts) - counts, counts)
    along_m = nearby.lengths_m[road] * rank / (counts[road] - 1)
    within = inside(road, along_m)

    same_road = np.diff(road) == 0
    changes = np.flatnonzero(same_road & np.diff(within))
    low_m, high_m = along_m[changes], along_m[changes + 1]
    for _ in range(6):
        middle_m = (low_m + high_m) / 2
        as_before = inside(road[changes], middle_m) == within[changes]
        low_m, high_m = np.where(as_before, middle_m, low_m), np.where(as_before, high_m, middle_m)
    starts_m, ends_m = along_m.copy(), along_m.copy()
    ends_m[changes] = starts_m[changes + 1] = (low_m + high_m) / 2

    joined = same_road & within[:-1] & within[1:]
    firsts, lasts = within & ~np.insert(joined, 0, False), within & ~np.append(joined, False)
    pieces = map(Piece, road[firsts].tolist(), starts_m[firsts].tolist(), ends_m[lasts].tolist())
    return (piece for piece in pieces if piece.length_m > _GRAZING_M)


def _around(
    road_index: RoadIndex, plane: LocalPlane, starts: Floats, ends: Floats, margins_m: Floats
) -> Nearby | None:
    """The roads within a margin of each leg, and some more. None if there are none."""
    groups = np.arange(0, len(starts), -(-len(starts) // _MOST_BOXES))
    lows = np.minimum.reduceat(np.minimum(starts, ends), groups).tolist()
    highs = np.maximum.reduceat(np.maximum(starts, ends), groups).tolist()
    margins = np.maximum.reduceat(margins_m, groups).tolist()
    roads = road_index.roads_in(
        padded(Bounds(*low, *high), margin) for low, high, margin in zip(lows, highs, margins, strict=True)
    )
    return Nearby(roads, plane) if roads else None


def _merged(stretches: Iterable[Stretch]) -> tuple[Stretch, ...]:
    merged: list[Stretch] = []
    for stretch in sorted(stretches):
        if merged and merged[-1].edge_id == stretch.edge_id and stretch.start <= merged[-1].end:
            merged[-1] = merged[-1]._replace(end=max(merged[-1].end, stretch.end))
        else:
            merged.append(stretch)
    return tuple(merged)
