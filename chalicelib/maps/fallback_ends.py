"""Other places for a trip to start and end, for when the nearest roads do not join. Blind to traffic."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.ends import end_snaps
from chalicelib.maps.engine import Engine, Refused
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import NoPath, Vehicle
from chalicelib.maps.snapping import Snap, connected_edges, snaps

_MOST_TRIES = 8  # for either end; each rules out a whole island, and costs a survey and a search
_FAR_LARGER = 4  # times the edges: a wide network is an island only beside such a one
_SURVEYED_KM = 5
_WIDE_M = 3000  # short of the survey's limit, as that leaves out the edges that cross it


class _Reach(NamedTuple):
    """The roads near a place that lead from it, or to it."""

    edge_ids: frozenset[int]
    wide: bool

    @property
    def size(self) -> tuple[bool, int]:
        return self.wide, len(self.edge_ids)


@dataclass
class _End:
    engine: Engine
    road_index: RoadIndex
    vehicle: Vehicle
    point: Position
    field: str
    street: str | None = None
    known: Snap | None = None

    def __post_init__(self) -> None:
        self.nearest = (
            [self.known]
            if self.known
            else end_snaps(self.engine, self.road_index, self.point, self.vehicle, self.field, self.street)
        )
        self.snap = self.nearest[0]
        self._reach: _Reach | None = None
        self._ruled_out: set[int] = set()
        self._tries_left = 0 if self.known else _MOST_TRIES

    def moved_m(self, snap: Snap) -> float:
        """How much further from the point this is than the first choice."""
        return distance_m(self.point, snap.position) - distance_m(self.point, self.nearest[0].position)

    def reach(self) -> _Reach:
        if self._reach is None:
            self._reach = self._survey(self.snap)
        return self._reach

    def move(self) -> bool:
        """Go to the next nearest road, if any. Those within reach of one that failed can do no better."""
        if not self._tries_left:
            return False
        here = self.reach()
        self._ruled_out.update(here.edge_ids, self.snap.fractions)
        for position, edge_ids in self._others:
            if self._tries_left and self._ruled_out.isdisjoint(edge_ids):
                self._tries_left -= 1
                snap = snaps(self.engine, self.road_index, position, self.vehicle, self.field)[0]
                there = self._survey(snap)
                self._ruled_out.update(edge_ids, there.edge_ids)
                if not here.wide or len(there.edge_ids) >= _FAR_LARGER * len(here.edge_ids):
                    self.snap, self._reach = snap, there
                    return True
        return False

    @cached_property
    def _others(self) -> list[tuple[Position, tuple[int, ...]]]:
        """Each with both edges of its road, as a survey against the traffic names the opposite one."""
        found = connected_edges(self.engine, self.point, self.vehicle, leaving=self.field == "origin")
        roads = self.road_index.roads_in(Bounds(*position, *position) for position in set(found.values()))
        both = {edge_id: road[:2] for road in roads for edge_id in (road.edge_id, road.back_edge_id)}
        return [(position, both.get(edge_id, (edge_id,))) for edge_id, position in found.items()]

    def _survey(self, snap: Snap) -> _Reach:
        request = COSTINGS[self.vehicle].request() | {
            "action": "isochrone",
            "locations": [snap.pinned()],
            "contours": [{"distance": _SURVEYED_KM}],
            "reverse": self.field == "destination",
            "expansion_properties": ["edge_id", "distance"],
            "dedupe": True,
        }
        try:
            edges = [feature["properties"] for feature in self.engine.expansion(request)["features"]]
        except Refused:
            edges = []
        wide = any(edge["distance"] >= _WIDE_M for edge in edges)
        return _Reach(frozenset(edge["edge_id"] for edge in edges), wide)


def ends_to_try(
    engine: Engine,
    road_index: RoadIndex,
    origin: Position,
    destination: Position,
    vehicle: Vehicle,
    *,
    streets: tuple[str | None, str | None] = (None, None),
    known_start: Snap | None = None,
    known_end: Snap | None = None,
) -> Iterator[tuple[Snap, Snap]]:
    """The best roads first. Ask for another pair only if the last does not join.

    `streets` are those of the ends' addresses, and `known_start` is where a moving vehicle was matched,
    which never moves; nor does `known_end`. Raises OffTheMap, or NoPath when there are no more.
    """
    start = _End(engine, road_index, vehicle, origin, "origin", streets[0], known_start)
    end = _End(engine, road_index, vehicle, destination, "destination", streets[1], known_end)

    def still_the_trip(first: Snap, last: Snap) -> bool:
        """Not so if the moves, and not the roads, would cover most of the way."""
        return start.moved_m(first) + end.moved_m(last) <= distance_m(first.position, last.position)

    yield start.snap, end.snap
    tried = list(product(start.nearest, end.nearest))
    yield from (pair for pair in tried[1:] if still_the_trip(*pair))

    while True:
        cut_off, other = sorted((end, start), key=lambda side: side.reach().size)
        if not cut_off.move():
            # Of two wide networks, the sparser may be the main one, out in the country.
            if not (cut_off.reach().wide and other.move()):
                break
            cut_off = other
        if not still_the_trip(start.snap, end.snap):
            break
        if (start.snap, end.snap) not in tried:
            yield start.snap, end.snap
    way = "from there to the destination" if cut_off is start else "there from the origin"
    raise NoPath(cut_off.field, f"no roads that a {vehicle} may use lead {way}")
