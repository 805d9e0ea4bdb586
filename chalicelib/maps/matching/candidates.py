"""Finds the candidate places on the roads for each point that is to be matched."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import batched, pairwise
from statistics import fmean

import numpy as np

from chalicelib.geo.measure import LocalPlane, to_array, to_line
from chalicelib.geo.shape import Bounds, Position
from chalicelib.maps.matching.network import Link, Network, Spot
from chalicelib.maps.nearby import Nearby, padded
from chalicelib.maps.road_index import Road

# A point's road is within the first distance, or within a share of the way to its nearer neighbour,
# up to the second: points far apart are often placed by eye on a small-scale map.
REACH_M = 50
_WIDEST_REACH_M = 200
_REACH_SHARE = 0.1

_MOST_ROADS = 12
_POINTS_PER_PLANE = 50
_AT_THE_JUNCTION_M = 0.2
_NOISE_M = 20
_FULL_WEIGHT_SPACING_M = 80
_LEAST_WEIGHT = 0.3
_MOVING_AN_EXACT_POINT = 600


@dataclass(slots=True)
class Candidates:
    """A waypoint, and the nearest spot on each link around it, with how many metres away that is."""

    position: Position
    reach_m: float
    weight: float  # less in a dense track, where a few stray points in a row are to be expected
    spots: dict[Link, tuple[Spot, float]] = field(default_factory=dict)
    nearest_m: float = 0.0
    exact: bool = False  # taken from this very map, as the points of a calculated route are

    def doubt(self, apart_m: float) -> float:
        """The cost of matching the point to a spot this far off, as the detour worth making to avoid it."""
        # A point that is far from every road says less about which one it means.
        steepness = 0.2 * (_NOISE_M / max(self.nearest_m, _NOISE_M)) ** 2
        cost = 3 * (apart_m - self.nearest_m) + steepness * (apart_m**2 - self.nearest_m**2)
        return self.weight * cost + _MOVING_AN_EXACT_POINT * (self.exact and apart_m > 2 * _AT_THE_JUNCTION_M)


def find_candidates(
    network: Network, bounds: Bounds, waypoints: Sequence[Position], legs_m: Sequence[float]
) -> list[Candidates]:
    """The candidates for each waypoint. `legs_m` are the straight distances between waypoints."""
    observed = [
        Candidates(point, _reach_m(legs_m, at), _weight(legs_m, at)) for at, point in enumerate(waypoints)
    ]
    west, south, east, north = padded(bounds, _WIDEST_REACH_M)
    inside = (one for one in observed if west <= one.position.lon <= east)
    for batch in batched((one for one in inside if south <= one.position.lat <= north), _POINTS_PER_PLANE):
        find_spots(network, batch)

    # One point may fall on a junction by chance. Two in a row were taken from this map.
    # A route's own ends need only be on a road.
    fitting = list(map(_at_a_junction, observed))
    for at in (0, -1):
        fitting[at] = bool(observed[at].spots) and observed[at].nearest_m <= _AT_THE_JUNCTION_M
    for at, (first, second) in enumerate(pairwise(observed)):
        if fitting[at] and fitting[at + 1] and (_at_a_junction(first) or _at_a_junction(second)):
            first.exact = second.exact = True
    return observed


def _reach_m(legs_m: Sequence[float], at: int) -> float:
    return min(max(_REACH_SHARE * min(legs_m[max(at - 1, 0) : at + 1]), REACH_M), _WIDEST_REACH_M)


def _weight(legs_m: Sequence[float], at: int) -> float:
    return min(max(fmean(legs_m[max(at - 5, 0) : at + 5]) / _FULL_WEIGHT_SPACING_M, _LEAST_WEIGHT), 1)


def find_spots(network: Network, observed: Sequence[Candidates]) -> None:
    """Fills in the `spots` of each of these points."""
    roads = network.usable_roads(
        padded(Bounds(*one.position, *one.position), one.reach_m) for one in observed
    )
    if not roads:
        return
    nearby = Nearby(roads, LocalPlane(observed[0].position))
    places = nearby.plane.to_metres(to_array(tuple(one.position for one in observed)))
    reaches_m = np.array([one.reach_m for one in observed])
    point, road, apart_m, along_m = nearby.within(places, float(reaches_m.max()))

    order = np.lexsort((apart_m, point))
    rank = np.arange(len(order)) - np.searchsorted(point[order], point[order])
    kept = order[(rank < _MOST_ROADS) & (apart_m[order] <= reaches_m[point[order]])]
    positions = to_line(nearby.plane.to_degrees(nearby.places_at(road[kept], along_m[kept])))
    for at, position in zip(kept.tolist(), positions, strict=True):
        candidates, metres = observed[point[at]], float(apart_m[at])
        if not candidates.spots:
            candidates.nearest_m = metres
        length_m = float(nearby.lengths_m[road[at]])
        for spot in _both_ways(network, roads[road[at]], float(along_m[at]), length_m, position):
            candidates.spots[spot.link] = spot, metres


def _both_ways(
    network: Network, road: Road, along_m: float, length_m: float, position: Position
) -> Iterator[Spot]:
    between = min(along_m, length_m - along_m) > _AT_THE_JUNCTION_M
    forward = along_m / length_m if between else float(along_m > length_m / 2)
    for edge_id, fraction in ((road.edge_id, forward), (road.back_edge_id, 1 - forward)):
        if link := network.link(edge_id):
            junction = link.edge.last_point if fraction else link.edge.first_points[0]
            yield Spot(link, fraction, position if between else junction)


def _at_a_junction(candidates: Candidates) -> bool:
    spots = candidates.spots.values()
    return any(spot.fraction in (0, 1) and apart_m <= _AT_THE_JUNCTION_M for spot, apart_m in spots)
