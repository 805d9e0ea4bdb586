"""Gives the map's roads by web tile, for drawing, and the street at a position.

It reads only the road index, which every kind of bundle has.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from enum import StrEnum
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import shapely

from chalicelib.geo.measure import LocalPlane
from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.geocoder.boxes import boxes_round
from chalicelib.maps.road_index import Road, RoadIndex

MAX_ZOOM = 15
MAX_ROADS = 60_000  # reading stops at the end of the cell that passes this
MAX_POINTS = 150_000  # in one tile, which keeps it within a reply

_CELL_DEGREES = 0.05
_MAX_CELLS = 400
_TILE_PIXELS = 512
_MARGIN_PIXELS = 16  # so that a wide road just outside a tile is still drawn on it
_LEVEL_MASK = 7  # of an edge id: Valhalla's hierarchy, with motorways and primary roads on level 0
_BLOCK_REACH_M = 400
_LONG_DEGREES = 0.008  # of latitude: under a kilometre


class RoadClass(StrEnum):
    PRIMARY = "primary"
    SECONDARY = "secondary"
    FERRY = "ferry"
    STREET = "street"
    LANE = "lane"
    PATH = "path"


FIRST_ZOOM = {
    RoadClass.PRIMARY: 0,
    RoadClass.SECONDARY: 8,
    RoadClass.FERRY: 8,
    RoadClass.STREET: 10,
    RoadClass.LANE: 13,
    RoadClass.PATH: 13,
}


class Tile(NamedTuple):
    """A Web Mercator tile, counted from the north-west."""

    zoom: int
    x: int
    y: int

    def box(self, margin: float = 0) -> Bounds:
        """The tile's bounds, widened by `margin`, which is a share of its side."""
        count = 2**self.zoom
        west, east = (360 * x / count - 180 for x in (self.x - margin, self.x + 1 + margin))
        north, south = (
            math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * y / count))))
            for y in (self.y - margin, self.y + 1 + margin)
        )
        return Bounds(west, south, east, north)


class Stroke(NamedTuple):
    """Everything of one class and name on a tile."""

    road_class: RoadClass
    name: str
    lines: list[list[list[float]]]  # longitude, latitude


class Block(NamedTuple):
    """A street between two junctions with other named streets."""

    road_class: RoadClass
    name: str
    line: Line


def draw_tile(road_index: RoadIndex, bounds: Bounds, tile: Tile) -> tuple[list[Stroke], bool]:
    """The tile's strokes, most important first, and whether they are all that its zoom should show."""
    box = tile.box(_MARGIN_PIXELS / _TILE_PIXELS)
    roads, complete = _read(road_index, box.overlap(bounds))
    if not (roads := [road for road in roads if FIRST_ZOOM[_class_of(road)] <= tile.zoom]):
        return [], complete
    groups = _grouped(road_index, roads)
    pixel = (box.north - box.south) / _TILE_PIXELS
    tolerance, decimals = (0, 6) if tile.zoom == MAX_ZOOM else (pixel / 2, math.ceil(-math.log10(pixel / 4)))
    joined = shapely.line_merge(
        shapely.multilinestrings(
            [line for lines in groups.values() for line in lines],
            indices=[number for number, lines in enumerate(groups.values()) for _ in lines],
        )
    )
    shown = shapely.clip_by_rect(shapely.simplify(joined, tolerance, preserve_topology=False), *box)
    parts, owners = shapely.get_parts(shown, return_index=True)
    points = shapely.get_coordinates(parts).round(decimals).tolist()
    ends = np.cumsum(shapely.get_num_coordinates(parts)).tolist()
    strokes = [Stroke(road_class, name, []) for road_class, name in groups]
    for owner, (start, end) in zip(owners.tolist(), pairwise([0, *ends]), strict=True):
        if start + 1 < end <= MAX_POINTS:
            strokes[owner].lines.append(points[start:end])
    return [stroke for stroke in strokes if stroke.lines], complete and len(points) <= MAX_POINTS


def first_view(road_index: RoadIndex, bounds: Bounds) -> Bounds:
    """The box to show first: where most streets are, or the middle of a large map.

    The map's own bounds would not do, as one ferry can stretch them far.
    """
    if not _cells(bounds):
        lon, lat = (bounds.west + bounds.east) / 2, (bounds.south + bounds.north) / 2
        return Bounds(lon - 0.2, lat - 0.1, lon + 0.2, lat + 0.1).overlap(bounds)
    roads, complete = _read(road_index, bounds)
    streets = [road.wkb for road in roads if road.motor and road.name]
    if not complete or len(streets) < 500:
        return bounds
    boxes = shapely.bounds(shapely.from_wkb(streets))
    return Bounds(*np.percentile(boxes[:, :2], 15, axis=0), *np.percentile(boxes[:, 2:], 85, axis=0))


def block_near(road_index: RoadIndex, position: Position, radius_m: float) -> Block | None:
    """The block of the nearest road within the radius. A path counts only where there is no motor road."""
    roads = road_index.roads_in(boxes_round(position, radius_m + _BLOCK_REACH_M))
    if not roads:
        return None
    lines = shapely.transform(shapely.from_wkb([road.wkb for road in roads]), LocalPlane(position).to_metres)
    distances_m = shapely.distance(lines, shapely.Point(0, 0)).tolist()
    near = [(not road.motor, m, road) for road, m in zip(roads, distances_m, strict=True) if m <= radius_m]
    if not near:
        return None
    nearest = min(near)[-1]
    at_node: dict[int, list[Road]] = defaultdict(list)
    for road, distance_m in zip(roads, distances_m, strict=True):
        if road.name and road.motor == nearest.motor and distance_m <= radius_m + _BLOCK_REACH_M:
            at_node[road.start_node].append(road)
            at_node[road.end_node].append(road)
    taken = {nearest}
    before, after = (
        _onward(nearest, node, at_node, taken) for node in (nearest.start_node, nearest.end_node)
    )
    ((road_class, name),) = _grouped(road_index, [nearest])
    return Block(road_class, name, (*reversed(before), *nearest.line(forward=True), *after))


def _onward(road: Road, node: int, at_node: dict[int, list[Road]], taken: set[Road]) -> list[Position]:
    """The points past a road's end, for as long as its street goes on and meets no other."""
    points: list[Position] = []
    while True:
        others = [other for other in at_node[node] if other != road]
        if len(others) != 1 or others[0].name != road.name or others[0] in taken:
            return points
        taken.add(road := others[0])
        forward = road.start_node == node
        points += road.line(forward=forward)[1:]
        node = road.end_node if forward else road.start_node


def _class_of(road: Road) -> RoadClass:
    if not road.motor:
        return RoadClass.PATH
    level = road.edge_id & _LEVEL_MASK
    if level < 2:
        return RoadClass.SECONDARY if level else RoadClass.PRIMARY
    return RoadClass.STREET if road.name else RoadClass.LANE


def _grouped(
    road_index: RoadIndex, roads: Sequence[Road]
) -> dict[tuple[RoadClass, str], list[shapely.LineString]]:
    lines = shapely.from_wkb([road.wkb for road in roads])
    classes = list(map(_class_of, roads))
    sizes = zip(roads, classes, shapely.length(lines).tolist(), strict=True)
    long = [road.edge_id for road, kind, size in sizes if kind is RoadClass.PRIMARY and size > _LONG_DEGREES]
    ferries = _ferries(road_index, long)
    groups = defaultdict(list)
    for road, road_class, line in zip(roads, classes, lines, strict=True):
        groups[RoadClass.FERRY if road.edge_id in ferries else road_class, road.name].append(line)
    ranks = {road_class: rank for rank, road_class in enumerate(RoadClass)}
    return {key: groups[key] for key in sorted(groups, key=lambda key: (ranks[key[0]], key[1]))}


def _ferries(road_index: RoadIndex, primary_edge_ids: list[int]) -> set[int]:
    """Guesses which of these edges are ferries, as the road index does not mark them.

    Valhalla ranks ferries with primary roads, which are seldom so slow.
    """
    return {
        edge.id
        for edge in road_index.edges(primary_edge_ids).values()
        if (edge.length_m > 1_000 and edge.speed_kmh <= 30)
        or (edge.length_m > 20_000 and edge.speed_kmh < 60)
    }


def _read(road_index: RoadIndex, box: Bounds) -> tuple[list[Road], bool]:
    """The roads in a box, and whether that is all. Going cell by cell is what bounds the work."""
    if box.west > box.east or box.south > box.north:
        return [], True
    cells = _cells(box)
    roads: dict[int, Road] = {}
    for cell in cells:
        if len(roads) > MAX_ROADS:
            return list(roads.values()), False
        roads.update((road.edge_id, road) for road in road_index.roads_in([cell]))
    return list(roads.values()), bool(cells)


def _cells(box: Bounds) -> list[Bounds]:
    """Divides a box into cells. The list is empty if that would take too many."""
    columns, rows = (
        max(1, math.ceil(side / _CELL_DEGREES)) for side in (box.east - box.west, box.north - box.south)
    )
    if columns * rows > _MAX_CELLS:
        return []
    spans = product(_spans(box.west, box.east, columns), _spans(box.south, box.north, rows))
    return [Bounds(west, south, east, north) for (west, east), (south, north) in spans]


def _spans(low: float, high: float, count: int) -> Iterable[tuple[float, float]]:
    return pairwise(np.linspace(low, high, count + 1).tolist())
