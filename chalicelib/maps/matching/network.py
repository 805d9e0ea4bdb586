"""The roads that one vehicle may use, as a directed graph read from the road index piece by piece."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from chalicelib.geo.shape import Bounds, Line, Position
from chalicelib.maps.costing import COSTINGS, Access
from chalicelib.maps.road_index import Edge, Road, RoadIndex, node_at
from chalicelib.maps.roads import Vehicle

_CELL_DEGREES = 0.004


@dataclass(eq=False, slots=True)
class Link:
    """An edge that the vehicle may use. A network has one object for each."""

    edge: Edge
    road: Road
    cost: float  # in metres of a main road at 50 km/h
    back: "Link | None" = None
    onward: "list[Link] | None" = None  # kept by Network.onward

    def line(self) -> Line:
        return self.road.line(forward=self.edge.id == self.road.edge_id)


class Spot(NamedTuple):
    """A place on a link, and so also a direction of travel."""

    link: Link
    fraction: float
    position: Position

    def turned(self) -> "Spot | None":
        """The same place in the other direction, or None if the vehicle may not go that way."""
        return Spot(self.link.back, 1 - self.fraction, self.position) if self.link.back else None


class Drive(NamedTuple):
    """A way along links, from a spot on the first to a spot on the last."""

    start: Spot
    links: tuple[Link, ...]
    end: Spot

    def parts(self) -> list[tuple[Link, float, float]]:
        """Each link with the fractions between which it is driven, which may be equal at either end."""
        last = len(self.links) - 1
        return [
            (link, 0.0 if at else self.start.fraction, self.end.fraction if at == last else 1.0)
            for at, link in enumerate(self.links)
        ]

    def length_m(self) -> float:
        return sum(link.edge.length_m * (end - start) for link, start, end in self.parts())


class Network:
    """A vehicle's road graph. It knows one-way streets and access, but not turn bans, barriers or sizes."""

    def __init__(self, road_index: RoadIndex, vehicle: Vehicle) -> None:
        self._road_index = road_index
        self._access = COSTINGS[vehicle].access
        self._links: dict[int, Link] = {}
        self._leaving: dict[int, list[Link]] = {}
        self._roads_read: set[int] = set()
        self._cells_read: set[tuple[int, int]] = set()

    @property
    def roads_read(self) -> int:
        return len(self._roads_read)

    def usable_roads(self, boxes: Iterable[Bounds]) -> list[Road]:
        roads = self._road_index.roads_in(boxes)
        self._read(roads)
        return [road for road in roads if road.edge_id in self._links or road.back_edge_id in self._links]

    def link(self, edge_id: int) -> Link | None:
        """The link for an edge, if the vehicle may use it and its road has been read."""
        return self._links.get(edge_id)

    def onward(self, link: Link) -> list[Link]:
        """The links that leave this one's end, including the way back."""
        if link.onward is None:
            link.onward = self.leaving(link.edge.last_point)
        return link.onward

    def leaving(self, junction: Position) -> list[Link]:
        x, y = math.floor(junction.lon / _CELL_DEGREES), math.floor(junction.lat / _CELL_DEGREES)
        if (x, y) not in self._cells_read:
            self._cells_read.add((x, y))
            self.usable_roads([Bounds(*(side * _CELL_DEGREES for side in (x, y, x + 1, y + 1)))])
        return self._leaving.get(node_at(*junction), [])

    def _read(self, roads: list[Road]) -> None:
        roads = [road for road in roads if road.edge_id not in self._roads_read]
        self._roads_read.update(road.edge_id for road in roads)
        if self._access & Access.MOTOR:
            roads = [road for road in roads if road.motor]
        edges = self._road_index.edges([id_ for road in roads for id_ in (road.edge_id, road.back_edge_id)])
        for road in roads:
            forward = self._add(edges[road.edge_id], road, road.start_node)
            backward = self._add(edges[road.back_edge_id], road, road.end_node)
            if forward and backward:
                forward.back, backward.back = backward, forward

    def _add(self, edge: Edge, road: Road, start_node: int) -> Link | None:
        if not edge.access & self._access:
            return None
        per_metre = 1.0
        if self._access & Access.MOTOR:
            per_metre = 0.5 + 25 / max(edge.speed_kmh, 15) + (0 if edge.major else 0.2)
        link = self._links[edge.id] = Link(edge, road, edge.length_m * per_metre)
        self._leaving.setdefault(start_node, []).append(link)
        return link
