"""Chooses the roads on which a trip starts and ends, ignoring traffic.

`end_snaps` prefers an address's own street, and a road that a person can reach. `ends_to_try` goes on to
other roads when those do not join.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps import snapping
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.engine import Engine, Json, Refused
from chalicelib.maps.geocoder.spelling import keys_in
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import MAX_SNAP_M, NoPath, Vehicle
from chalicelib.maps.snapping import (
    NETWORK_JUNCTIONS,
    NODE_SNAP_M,
    Snap,
    connected_edges,
    edges_near,
    place_of,
    snaps,
    snaps_among,
)

# From a door to its street. The first is enough for most, and takes a fraction of the time in a town.
_STREET_REACHES_M = (60, 200)

type _Test = Callable[[Json, list[Json]], bool]  # of an edge, with the whole answer that it came in

_MOST_TRIES = 8  # for either end; each rules out a whole island, and costs an expansion and a search
_FAR_LARGER = 4  # times the edges: a wide network is an island only beside such a one
_EXPANSION_KM = 5
_WIDE_M = 3000  # short of the expansion's limit, as that leaves out the edges that cross it


@dataclass(frozen=True, slots=True)
class _LevelSnap(Snap):
    """A place between junctions that is not to be taken for a road that passes over or under it."""

    road_class: str

    def pinned(self) -> Json:
        classes = {"min_road_class": self.road_class, "max_road_class": self.road_class}
        return Snap.pinned(self) | {"search_filter": {"exclude_tunnel": True, **classes}}


def end_snaps(
    engine: Engine, road_index: RoadIndex, point: Position, vehicle: Vehicle, field: str, street: str | None
) -> list[Snap]:
    """The places for an end, best first. Each is for when those before it lead nowhere. Raises OffTheMap.

    `street` is that of the end's address. Where the nearest road will do, this asks the engine once.
    """
    located = edges_near(engine, point, vehicle, node_snap_tolerance=NODE_SNAP_M)
    nearest = snaps_among(engine, road_index, located, point, vehicle, field)
    places: dict[Position, Snap] = {}
    for snap in _Choice(engine, road_index, point, vehicle, field, street).in_order(nearest, located):
        places.setdefault(snap.position, snap)
    return list(places.values())


def nearest_roads(
    engine: Engine, road_index: RoadIndex, point: Position, vehicle: Vehicle, field: str, count: int
) -> list[tuple[Position, str]]:
    """The nearest place and the name of up to `count` roads, nearest first. Raises OffTheMap."""
    found = snaps(engine, road_index, point, vehicle, field, junction_m=0)[:1]
    places = {found[0].position: next(iter(found[0].fractions))}
    if count > 1:
        located = edges_near(engine, point, vehicle, radius=MAX_SNAP_M, node_snap_tolerance=0)
        places = {place_of(edge): edge["edge_id"]["value"] for edge in located} or places
    nearest = sorted(places, key=lambda place: distance_m(point, place))[:count]
    edges = road_index.edges([places[place] for place in nearest])
    return [(place, edges[places[place]].name) for place in nearest]


@dataclass(frozen=True, slots=True)
class _Choice:
    """Ranks the roads on which one end of a trip might lie."""

    engine: Engine
    road_index: RoadIndex
    point: Position
    vehicle: Vehicle
    field: str
    street: str | None

    def in_order(self, nearest: list[Snap], located: list[Json]) -> Iterator[Snap]:
        if self.street and not self._passes(self._is_own_street, nearest[0], located):
            found = (self._passing(self._is_own_street, reach_m) for reach_m in _STREET_REACHES_M)
            yield from next(filter(None, found), ())
        for snap in nearest:
            if not self._passes(snapping.is_ordinary, snap, located):
                apart_m = distance_m(self.point, snap.position)
                reach_m = max(
                    snapping.gives_way_within_m(edge, located, apart_m, is_door=bool(self.street))
                    for edge in _edges_at(snap, located)
                )
                if reach_m > apart_m:
                    yield from self._passing(snapping.is_ordinary, min(reach_m, MAX_SNAP_M))
            yield snap

    @staticmethod
    def _passes(test: _Test, snap: Snap, located: list[Json]) -> bool:
        """Whether the snap's edges pass the test. At a junction one is enough, as it leads to the others."""
        verdicts = [test(edge, located) for edge in _edges_at(snap, located)]
        return not verdicts or (any(verdicts) if snap.at_junction else all(verdicts))

    def _is_own_street(self, edge: Json, _located: list[Json]) -> bool:
        names = edge["edge_info"].get("names") or ()
        return not snapping.is_tunnel_or_ferry(edge) and not _keys(self.street or "").isdisjoint(
            key for name in names for key in _keys(name)
        )

    def _passing(self, test: _Test, reach_m: float) -> list[Snap]:
        """The nearest road that passes; then, if that is cut off from the network, the nearest joined one."""
        located = edges_near(
            self.engine, self.point, self.vehicle, radius=int(reach_m) + 1, node_snap_tolerance=NODE_SNAP_M
        )
        passing = [edge for edge in located if test(edge, located) and self._apart_m(edge) <= reach_m]
        passing.sort(key=self._apart_m)
        way = "outbound_reach" if self.field == "origin" else "inbound_reach"
        connected = [edge for edge in passing if edge[way] >= NETWORK_JUNCTIONS]
        places = {place_of(edge): edge for edge in (*passing[:1], *connected[:1])}
        return [self._on(edge, passing) for edge in places.values()]

    def _apart_m(self, edge: Json) -> float:
        return distance_m(self.point, place_of(edge))

    def _on(self, edge: Json, passing: list[Json]) -> Snap:
        there = [other for other in passing if place_of(other) == place_of(edge)]
        [snap] = snaps_among(self.engine, self.road_index, there, self.point, self.vehicle, self.field)
        if snap.at_junction:  # which needs all its edges, whether or not they pass
            return snaps(self.engine, self.road_index, snap.position, self.vehicle, self.field)[0]
        return _LevelSnap(snap.position, snap.fractions, edge["edge"]["classification"]["classification"])


def _edges_at(snap: Snap, located: list[Json]) -> list[Json]:
    return [edge for edge in located if edge["edge_id"]["value"] in snap.fractions]


def _keys(name: str) -> set[str]:
    return keys_in({"name": name})


class _Reach(NamedTuple):
    """The roads near a place that lead from it, or to it."""

    edge_ids: frozenset[int]
    wide: bool

    @property
    def size(self) -> tuple[bool, int]:
        return self.wide, len(self.edge_ids)


@dataclass
class _End:
    """One end of a trip, with the road that it is on now and those that it has ruled out."""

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
            self._reach = self._reach_of(self.snap)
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
                there = self._reach_of(snap)
                self._ruled_out.update(edge_ids, there.edge_ids)
                if not here.wide or len(there.edge_ids) >= _FAR_LARGER * len(here.edge_ids):
                    self.snap, self._reach = snap, there
                    return True
        return False

    @cached_property
    def _others(self) -> list[tuple[Position, tuple[int, ...]]]:
        """The other places in range, each with both edges of its road.

        Both are needed, as an expansion against the traffic names the opposite edge.
        """
        found = connected_edges(self.engine, self.point, self.vehicle, leaving=self.field == "origin")
        roads = self.road_index.roads_in(Bounds(*position, *position) for position in set(found.values()))
        both = {edge_id: road[:2] for road in roads for edge_id in (road.edge_id, road.back_edge_id)}
        return [(position, both.get(edge_id, (edge_id,))) for edge_id, position in found.items()]

    def _reach_of(self, snap: Snap) -> _Reach:
        request = COSTINGS[self.vehicle].request() | {
            "action": "isochrone",
            "locations": [snap.pinned()],
            "contours": [{"distance": _EXPANSION_KM}],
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
    """Yields pairs of start and end, the best first. Ask for another only if the last does not join.

    `streets` are those of the ends' addresses, and `known_start` is where a moving vehicle was matched,
    which never moves; nor does `known_end`. Raises OffTheMap, or NoPath when there are no more.
    """
    start = _End(engine, road_index, vehicle, origin, "origin", streets[0], known_start)
    end = _End(engine, road_index, vehicle, destination, "destination", streets[1], known_end)

    def still_the_trip(first: Snap, last: Snap) -> bool:
        """False if moving the ends, and not the roads between them, would cover most of the way."""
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
