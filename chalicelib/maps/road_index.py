"""The bundle's roads and their edges, by id and by place."""

import json
import struct
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.conditions import Ban, Conditions
from chalicelib.maps.database import Database
from chalicelib.maps.roads import Vehicle

_CACHED_EDGES = 50_000
_WKB_HEADER = 9
_POINT = struct.Struct("<dd")


class Edge(NamedTuple):
    """One direction of a road."""

    id: int
    first_points: Line  # two, which tell it from the other edges that leave its junction
    last_point: Position
    point_count: int
    length_m: float
    speed_kmh: int  # of a car, without traffic
    access: int  # a mask of costing.Access
    name: str
    major: bool
    cross_streets: tuple[str, ...]


class Road(NamedTuple):
    """The way between two neighbouring junctions. Both its edges exist even if it is one-way."""

    edge_id: int  # along `wkb`
    back_edge_id: int
    start_node: int
    end_node: int
    name: str
    motor_forward: bool
    motor_backward: bool
    wkb: bytes

    @property
    def motor(self) -> bool:
        return self.motor_forward or self.motor_backward

    def line(self, *, forward: bool) -> Line:
        return tuple(map(Position._make, _POINT.iter_unpack(self.wkb[_WKB_HEADER:])))[:: 1 if forward else -1]


class RoadIndex(ABC):
    """Looks up a map's edges by id, and its roads by place. Thread-safe."""

    def __init__(self) -> None:
        self._edges: dict[int, Edge] = {}

    def edges(self, edge_ids: Collection[int]) -> dict[int, Edge]:
        """The edges by id, through a cache. Ids that the map does not have are left out."""
        if len(self._edges) > _CACHED_EDGES:
            self._edges = {}
        known = self._edges
        if missing := [edge_id for edge_id in edge_ids if edge_id not in known]:
            known.update({edge.id: edge for edge in self.read_edges(missing)})
        return {edge_id: known[edge_id] for edge_id in edge_ids if edge_id in known}

    @abstractmethod
    def read_edges(self, edge_ids: Collection[int]) -> Iterable[Edge]:
        """Reads the edges without the cache, in any order."""

    @abstractmethod
    def roads_in(self, boxes: Iterable[Bounds]) -> list[Road]:
        """The roads whose bounding boxes meet any of these."""

    def bans(self, edge_ids: Collection[int], vehicle: Vehicle) -> dict[int, tuple[Ban, ...]]:
        """The conditional restrictions on a vehicle, in force or not. Edges with none are left out."""
        return {}

    def bans_in(self, box: Bounds, vehicle: Vehicle) -> set[Ban]:
        """The vehicle's bans in the box, in force or not, and perhaps some outside it."""
        return set()

    def time_zone(self, position: Position) -> ZoneInfo:
        return ZoneInfo("UTC")

    def edges_from(self, junction: Position) -> list[Edge]:
        """The edges that leave the junction at this position."""
        node = node_at(*junction)
        roads = self.roads_in([Bounds(*junction, *junction)])
        edge_ids = [road.edge_id for road in roads if road.start_node == node]
        edge_ids += [road.back_edge_id for road in roads if road.end_node == node]
        return list(self.edges(edge_ids).values())

    def vertices_among(self, points: Collection[Position]) -> set[Position]:
        """Those of the points that are exactly a vertex of some road."""
        shapes = b"".join(road.wkb for road in self.roads_in(Bounds(*point, *point) for point in points))
        return {point for point in points if _POINT.pack(*point) in shapes}


class RoadIndexFile(RoadIndex):
    """A road index in one SQLite file."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._db = Database(path)
        self._conditions = Conditions(self._db)

    def bans(self, edge_ids: Collection[int], vehicle: Vehicle) -> dict[int, tuple[Ban, ...]]:
        return self._conditions.bans(edge_ids, vehicle)

    def bans_in(self, box: Bounds, vehicle: Vehicle) -> set[Ban]:
        return set(self._conditions.all_bans(vehicle))

    def time_zone(self, position: Position) -> ZoneInfo:
        return self._conditions.time_zone(position)

    def read_edges(self, edge_ids: Collection[int]) -> Iterable[Edge]:
        rows = self._db.rows(
            "SELECT edge.id, edge.id = road_id, shape, length_m, speed_kmh, access, name, major, "
            "  (SELECT group_concat(name, char(31)) FROM junction"
            "   WHERE node = edge.end_node AND junction.name != road.name) "
            "FROM edge JOIN road ON road.id = road_id WHERE edge.id IN (SELECT value FROM json_each(?))",
            json.dumps(list(edge_ids)),
        )
        return map(_edge, rows)

    def roads_in(self, boxes: Iterable[Bounds]) -> list[Road]:
        rows = self._db.rows(
            "SELECT id, back_id, start_node, end_node, name, motor_forward, motor_backward, shape FROM road "
            "WHERE id IN (SELECT road_box.id FROM json_each(?) CROSS JOIN road_box "
            "  WHERE east >= json_extract(value, '$[0]') AND north >= json_extract(value, '$[1]')"
            "    AND west <= json_extract(value, '$[2]') AND south <= json_extract(value, '$[3]'))",
            json.dumps(list(boxes)),
        )
        return list(map(Road._make, rows))


def node_at(lon: float, lat: float) -> int:
    """A junction's id, made from its position, as Valhalla gives it another id on each graph level."""
    return round((lon + 180) * 1e6) << 28 | round((lat + 90) * 1e6)


def _edge(row: tuple[Any, ...]) -> Edge:
    edge_id, forward, wkb, length_m, speed_kmh, access, name, major, others = row
    offsets = range(_WKB_HEADER, len(wkb), _POINT.size)[:: 1 if forward else -1]
    first, second, last = (Position._make(_POINT.unpack_from(wkb, offsets[index])) for index in (0, 1, -1))
    cross_streets = tuple(sorted(others.split("\x1f"))) if others else ()
    return Edge(
        edge_id,
        (first, second),
        last,
        len(offsets),
        length_m,
        speed_kmh,
        access,
        name,
        bool(major),
        cross_streets,
    )
