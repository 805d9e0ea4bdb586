"""Snaps points to the roads. Snapping ignores traffic, so that no closure can move a trip's ends.

An *ordinary* road is one that a person can walk onto: not a tunnel, a ferry, a motorway or the like. That is
told from the edges of Valhalla's verbose `locate`, so any bundle and any service will do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chalicelib.geo.measure import WGS84, cut, distance_m, offsets_m, to_array
from chalicelib.geo.shape import Line, Position
from chalicelib.maps.costing import COSTINGS
from chalicelib.maps.engine import Engine, Json, Refused
from chalicelib.maps.road_index import RoadIndex
from chalicelib.maps.roads import MAX_SNAP_M, OffTheMap, Vehicle

NODE_SNAP_M = 1
NETWORK_JUNCTIONS = 50  # fewer make an island, as by Valhalla's default
_HEADING_OVER_M = 15
_HEADING_TOLERANCE = 80  # degrees

# Valhalla lets a path leave a junction by any road, so a directed place keeps this far from one.
CLEAR_OF_JUNCTION_M = 1.5

_FAST_KMH = 70
# A point this near the centre line lies on the road. A tunnel has houses above it, so it gets less.
_ON_THE_ROAD_M, _IN_THE_TUNNEL_M = 10, 5
# An ordinary road is about as near if it is within twice the distance and this much more.
_PAST_MOTORWAY_M, _PAST_TUNNEL_OR_FERRY_M = 50, 100


@dataclass(frozen=True, slots=True)
class Snap:
    """A place on a road."""

    position: Position
    fractions: dict[int, float]  # by edge id: both directions of a road, or all the edges at a junction

    @property
    def at_junction(self) -> bool:
        return all(fraction in (0, 1) for fraction in self.fractions.values())

    def pinned(self) -> Json:
        """The place as a Valhalla location that cannot snap anywhere else."""
        return {
            "lon": self.position.lon,
            "lat": self.position.lat,
            "search_cutoff": 1,
            "minimum_reachability": 0,
            "node_snap_tolerance": NODE_SNAP_M if self.at_junction else 0,
        }


def facing(line: Line, along_m: float) -> Json:
    """The members of a Valhalla location that hold it to a line's direction at a place along it."""
    around = cut(line, along_m - _HEADING_OVER_M, along_m + _HEADING_OVER_M)
    heading = round(WGS84.inv(*around[0], *around[-1])[0]) % 360
    return {"heading": heading, "heading_tolerance": _HEADING_TOLERANCE}


def snaps(
    engine: Engine,
    road_index: RoadIndex,
    point: Position,
    vehicle: Vehicle,
    field: str,
    *,
    junction_m: int = NODE_SNAP_M,
) -> list[Snap]:
    """The nearest usable road; then, if that is cut off from the network, the nearest one that is not.

    A point within `junction_m` of a junction is taken to be at it.
    """
    located = edges_near(engine, point, vehicle, node_snap_tolerance=junction_m)
    return snaps_among(engine, road_index, located, point, vehicle, field, junction_m=junction_m)


def snaps_among(
    engine: Engine,
    road_index: RoadIndex,
    located: list[Json],
    point: Position,
    vehicle: Vehicle,
    field: str,
    *,
    junction_m: int = NODE_SNAP_M,
) -> list[Snap]:
    """The places on edges that `edges_near` gave, nearest first. Raises OffTheMap if none is in range."""
    if found := _places(located, point):
        return [_onto_junction(engine, road_index, snap, vehicle, junction_m) for snap in found]
    reason = (
        f"latitude {point.lat}, longitude {point.lon} is more than {MAX_SNAP_M} m "
        f"from any road on the map that a {vehicle} may use"
    )
    if _locate(engine, Position(lon=point.lat, lat=point.lon), vehicle, junction_m):
        reason += "; with latitude and longitude swapped it would be on the map"
    raise OffTheMap(field, reason)


def connected_edges(
    engine: Engine, point: Position, vehicle: Vehicle, *, leaving: bool
) -> dict[int, Position]:
    """The nearest place on each edge in range that leads to a network, or from one.

    Nearest first, but a tunnel, a motorway or a ferry comes after the ordinary roads that are about as near.
    """
    reach = "outbound_reach" if leaving else "inbound_reach"
    edges = edges_near(engine, point, vehicle, radius=MAX_SNAP_M, minimum_reachability=NETWORK_JUNCTIONS)
    ranked = sorted(
        (
            gives_way_within_m(edge, edges, metres, is_door=False),
            edge["edge_id"]["value"],
            place_of(edge),
        )
        for edge in edges
        if edge[reach] >= NETWORK_JUNCTIONS and (metres := distance_m(point, place_of(edge))) <= MAX_SNAP_M
    )
    return {edge_id: position for _, edge_id, position in ranked}


def _onto_junction(
    engine: Engine, road_index: RoadIndex, snap: Snap, vehicle: Vehicle, junction_m: int
) -> Snap:
    """Move a place that is almost at a junction onto it, to spare paths an end step of centimetres."""
    edge_id, fraction = next(iter(snap.fractions.items()))
    edge = road_index.edges([edge_id])[edge_id]
    junction = edge.last_point if fraction > 0.5 else edge.first_points[0]
    if snap.at_junction:  # Valhalla still reports the position beside it
        return Snap(junction, snap.fractions)
    if min(fraction, 1 - fraction) * edge.length_m < junction_m:
        there = _locate(engine, junction, vehicle, junction_m)
        return next((Snap(junction, at.fractions) for at in there if edge_id in at.fractions), snap)
    return snap


def _locate(engine: Engine, point: Position, vehicle: Vehicle, junction_m: int) -> list[Snap]:
    return _places(edges_near(engine, point, vehicle, node_snap_tolerance=junction_m), point)


def _places(located: list[Json], point: Position) -> list[Snap]:
    places: dict[Position, dict[int, float]] = {}
    for edge in located:
        places.setdefault(place_of(edge), {})[edge["edge_id"]["value"]] = edge["percent_along"]
    by_distance = sorted((distance_m(point, position), position) for position in places)
    return [Snap(position, places[position]) for metres, position in by_distance if metres <= MAX_SNAP_M]


def edges_near(engine: Engine, point: Position, vehicle: Vehicle, **options: int) -> list[Json]:
    """The edges of a verbose `locate`. `options` are members of its location."""
    if not (abs(point.lon) <= 180 and abs(point.lat) <= 90):
        return []
    location = {
        "lon": point.lon,
        "lat": point.lat,
        "search_cutoff": MAX_SNAP_M * 1.02,  # Valhalla measures on a sphere
        **options,
    }
    try:
        [answer] = engine.locate(COSTINGS[vehicle].request() | {"locations": [location], "verbose": True})
    except Refused:
        return []
    return answer["edges"] or []


def place_of(edge: Json) -> Position:
    """The nearest place on an edge that `edges_near` gave."""
    return Position(edge["correlated_lon"], edge["correlated_lat"])


@dataclass(frozen=True, slots=True)
class DirectedSnap(Snap):
    """A place between junctions that may be passed in one direction only."""

    direction: Json

    def pinned(self) -> Json:
        return Snap.pinned(self) | self.direction


def snap_along(edge_id: int, line: Line, fraction: float) -> DirectedSnap:
    """The place at that fraction of an edge, whose whole line is given, kept clear of its junctions."""
    marks_m = offsets_m(line)
    edge_m = float(marks_m[-1])
    clear_m = min(CLEAR_OF_JUNCTION_M, edge_m / 2)
    along_m = min(max(fraction * edge_m, clear_m), edge_m - clear_m)
    # Valhalla's roads are straight in degrees. On a long one, the geodesic lies metres to the side.
    position = Position(*(float(np.interp(along_m, marks_m, axis)) for axis in to_array(line).T))
    return DirectedSnap(position, {edge_id: along_m / edge_m if edge_m else 0.5}, facing(line, along_m))


def is_ferry(use: str) -> bool:
    return use in ("ferry", "rail-ferry", "rail_ferry")


def is_tunnel_or_ferry(edge: Json) -> bool:
    return bool(edge["edge"]["tunnel"]) or is_ferry(edge["edge"]["classification"]["use"])


def is_ordinary(edge: Json, located: Sequence[Json]) -> bool:
    """Whether a person can walk onto the edge. `located` is the whole answer that it came in."""
    return not is_tunnel_or_ferry(edge) and not _is_like_a_motorway(edge, located)


def gives_way_within_m(edge: Json, located: Sequence[Json], apart_m: float, *, is_door: bool) -> float:
    """How far from a point an ordinary road may be, and still make a better end than this edge.

    A door lies on no road, however near it is.
    """
    if is_ordinary(edge, located):
        return apart_m
    if not is_door:
        if edge["edge"]["tunnel"]:
            if apart_m <= _IN_THE_TUNNEL_M:
                return _IN_THE_TUNNEL_M  # the point may just as well lie on a street above
        elif apart_m <= _ON_THE_ROAD_M:
            return apart_m
    return 2 * apart_m + (_PAST_TUNNEL_OR_FERRY_M if is_tunnel_or_ferry(edge) else _PAST_MOTORWAY_M)


def _is_like_a_motorway(edge: Json, located: Sequence[Json]) -> bool:
    road = edge["edge"]
    rank, is_slip_road = road["classification"]["classification"], road["classification"]["link"]
    is_fast, bars_walkers = road["speeds"]["default"] >= _FAST_KMH, not road["access"]["pedestrian"]
    if rank == "trunk":
        return bool(is_slip_road or bars_walkers or (is_fast and _is_one_way(edge, located)))
    return bool(rank == "motorway" or (is_fast and bars_walkers))


def _is_one_way(edge: Json, located: Sequence[Json]) -> bool:
    way_id, forward = edge["edge_info"]["way_id"], edge["edge"]["forward"]
    return not any(
        other["edge_info"]["way_id"] == way_id and other["edge"]["forward"] != forward for other in located
    )
