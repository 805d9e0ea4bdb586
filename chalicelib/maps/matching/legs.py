"""Matches the points of an uploaded route, or of a feed's event, to the roads.

A search of our own decides where on the roads each point is, and which way the vehicle faces there.
Valhalla then chooses the way between spots that are far enough apart to leave a choice, as it knows the
banned turns and the barriers, and would have chosen the same way for a calculated route.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from chalicelib.errors import Unavailable
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.matching.candidates import REACH_M, find_candidates
from chalicelib.maps.matching.network import Drive, Network, Spot
from chalicelib.maps.matching.travel_times import PathBuilder
from chalicelib.maps.matching.viterbi import Effort, Leg, LegSearch, begin, cheapest
from chalicelib.maps.roads import NoPath, OffTheMap, RoadPath, Vehicle
from chalicelib.maps.router import Router
from chalicelib.maps.search import Search
from chalicelib.maps.snapping import DirectedSnap, Snap, facing

_NEIGHBOURS = 2  # legs on each side that show how far apart the points are
_NO_CHOICE_M = 150  # the points of a shorter drive leave only one way
_FAR_M = 5_000  # a longer leg is searched only along Valhalla's route

# Ceilings on the work for one route, in links visited. Other work is counted at what it costs in those.
_SEARCH_WORK = 700_000
_ROUTING_WORK = 300_000
_WORK_PER_ROAD_READ = 4
_WORK_PER_ROUTE = 400
_WORK_PER_ROUTE_METRE = 0.04
_THOROUGH_WORK_PER_METRE = 0.5


def match_legs(router: Router, waypoints: Sequence[Position], vehicle: Vehicle) -> list[RoadPath | None]:
    """The path along the roads from each waypoint to the next, ignoring traffic.

    A leg is None if an end has no usable road near it, or if no road but an absurd detour joins its ends.
    Of two matched legs in a row, the second starts exactly where the first ends.
    """
    if len(waypoints) < 2:
        return []
    network = Network(router.road_index, vehicle)
    legs_m = [distance_m(*pair) for pair in pairwise(waypoints)]
    observed = find_candidates(network, router.bounds, waypoints, legs_m)
    legs = [
        Leg(start, end, legs_m[at], max(legs_m[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1]))
        for at, (start, end) in enumerate(pairwise(observed))
    ]
    likeliest = _likeliest_drives(router, network, vehicle, legs)
    drives = _as_valhalla_drives(router, network, vehicle, legs, likeliest)

    builder = PathBuilder(router, vehicle)
    paths: list[RoadPath | None] = []
    for _, group in groupby(drives, bool):
        run = list(group)
        driven = [drive for drive in run if drive]
        if driven and not _only_crosses(driven, waypoints[len(paths)], waypoints[len(paths) + len(run)]):
            paths += builder.paths(driven)
        else:
            paths += [None] * len(run)
    return paths


def _only_crosses(drives: list[Drive], first: Position, last: Position) -> bool:
    """Whether the points merely pass a road, as a track across country does, and get nowhere along it."""
    straight_m = distance_m(first, last)
    return straight_m > REACH_M / 2 and sum(drive.length_m() for drive in drives) < straight_m / 2


def _likeliest_drives(
    router: Router, network: Network, vehicle: Vehicle, legs: list[Leg]
) -> list[Drive | None]:
    """The likeliest drive for each leg. Work is shared by length, so a long route is searched less fully."""
    claims_m = [leg.straight_m + REACH_M if leg.start.spots and leg.end.spots else 0.0 for leg in legs]
    claimed_m, work = sum(claims_m), 0.0
    hypotheses = begin(legs[0].start)
    for leg, claim_m in zip(legs, claims_m, strict=True):
        work_left = _SEARCH_WORK - work - _WORK_PER_ROAD_READ * network.roads_read if claim_m else 0
        per_metre = work_left / max(claimed_m, 1)
        claimed_m -= claim_m
        thorough = per_metre >= _THOROUGH_WORK_PER_METRE
        enough = per_metre * claim_m
        effort = Effort(enough, min(work_left, enough + _SEARCH_WORK / 20), 0.9 if thorough else 1.8)
        if leg.straight_m > _FAR_M and thorough:
            leg = replace(leg, corridor=_corridor(router, vehicle, leg.start.position, leg.end.position))
            work += _routing_work(leg.straight_m)
        search = LegSearch(network, leg, effort)
        hypotheses = search.extend(hypotheses)
        work += search.visited
    return cheapest(hypotheses).drives()


def _corridor(router: Router, vehicle: Vehicle, start: Position, end: Position) -> set[int] | None:
    try:
        [path] = router.routes(start, end, vehicle, {}, count=1)
    except (NoPath, OffTheMap, Unavailable):
        return None
    return {step.stretch.edge_id for step in path.steps}


def _routing_work(metres: float) -> float:
    return _WORK_PER_ROUTE + _WORK_PER_ROUTE_METRE * metres


def _as_valhalla_drives(
    router: Router, network: Network, vehicle: Vehicle, legs: list[Leg], drives: list[Drive | None]
) -> Iterator[Drive | None]:
    work = 0.0
    for leg, drive in zip(legs, drives, strict=True):
        if drive and len(drive.links) > 1 and work < _ROUTING_WORK and drive.length_m() > _NO_CHOICE_M:
            work += _routing_work(drive.length_m())
            drive = _routed(router, network, vehicle, drive)
        yield drive if drive and drive.length_m() <= leg.longest_m else None


def _routed(router: Router, network: Network, vehicle: Vehicle, drive: Drive) -> Drive | None:
    """Valhalla's way between the same spots, or None if it has none."""
    origin, destination = _snap(drive.start), _snap(drive.end)
    try:
        paths = Search(router.engine, router.road_index, origin, destination, vehicle, {}).best(1)
    except (NoPath, Unavailable):
        return drive
    return (_along(network, paths[0], drive.start, drive.end) or drive) if paths else None


def _along(network: Network, path: RoadPath, start: Spot, end: Spot) -> Drive | None:
    """The path as a drive, or None if it does not join these very spots."""
    links = []
    choices = [start.link] if 0 < start.fraction < 1 else network.leaving(start.position)
    for step in path.steps:
        link = next((link for link in choices if link.edge.id == step.stretch.edge_id), None)
        if link is None:
            return None
        links.append(link)
        choices = network.onward(link)
    if start.fraction in (0, 1):
        start = Spot(links[0], 0.0, start.position)
    if end.fraction in (0, 1) and links[-1].edge.last_point == end.position:
        end = Spot(links[-1], 1.0, end.position)
    onwards = len(links) > 1 or start.fraction < end.fraction
    return Drive(start, tuple(links), end) if links[-1] is end.link and onwards else None


def _snap(spot: Spot) -> Snap:
    edge = spot.link.edge
    if spot.fraction in (0, 1):
        return Snap(spot.position, {edge.id: spot.fraction})
    direction = facing(spot.link.line(), spot.fraction * edge.length_m)
    return DirectedSnap(spot.position, {edge.id: spot.fraction}, direction)
