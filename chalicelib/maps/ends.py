"""Chooses the roads for a trip's end: an address's own street, and a road that a person can reach."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps import no_stopping
from chalicelib.maps.engine import Engine, Json
from chalicelib.maps.geocoder.spelling import keys_in
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import MAX_SNAP_M, Vehicle
from chalicelib.maps.snapping import (
    NETWORK_JUNCTIONS,
    NODE_SNAP_M,
    Snap,
    edges_near,
    place_of,
    snaps,
    snaps_among,
)

# From a door to its street. The first is enough for most, and takes a fraction of the time in a town.
_STREET_REACHES_M = (60, 200)

type _Test = Callable[[Json, list[Json]], bool]  # of an edge, with the whole answer that it came in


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
    """The nearest place on each, and its name. Raises OffTheMap."""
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
            if not self._passes(no_stopping.is_ordinary, snap, located):
                apart_m = distance_m(self.point, snap.position)
                reach_m = max(
                    no_stopping.gives_way_within_m(edge, located, apart_m, is_door=bool(self.street))
                    for edge in _edges_at(snap, located)
                )
                if reach_m > apart_m:
                    yield from self._passing(no_stopping.is_ordinary, min(reach_m, MAX_SNAP_M))
            yield snap

    @staticmethod
    def _passes(test: _Test, snap: Snap, located: list[Json]) -> bool:
        """At a junction one road is enough, as the others can be reached from it."""
        verdicts = [test(edge, located) for edge in _edges_at(snap, located)]
        return not verdicts or (any(verdicts) if snap.at_junction else all(verdicts))

    def _is_own_street(self, edge: Json, _located: list[Json]) -> bool:
        names = edge["edge_info"].get("names") or ()
        return not no_stopping.is_tunnel_or_ferry(edge) and not _keys(self.street or "").isdisjoint(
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
