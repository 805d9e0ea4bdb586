"""Derives road speeds from a finished trip, or from a vehicle's timed positions."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from chalicelib.errors import Invalid
from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.maps.current import RoadMap
from chalicelib.maps.matching.legs import match_legs
from chalicelib.maps.roads import RoadPath, Vehicle
from chalicelib.traffic.speeds import roads
from chalicelib.traffic.speeds.roads import Road
from chalicelib.traffic.speeds.typical import Observation

APART = timedelta(seconds=28)  # nearer positions differ by little more than their noise, in a jam
LONGEST_GAP = timedelta(minutes=3)

_MOVED_M, _SLOWEST_MS, _FASTEST_MS = 25, 0.6, 60
_SLOWEST_TRIP_KMH, _FASTEST_KMH = 1, 3.6 * _FASTEST_MS
_LONGEST_TRIP_S = 86_400
_STEADY = 0.3  # of a stretch's speed: a neighbour that is slower than this may hold part of a stop
_FACTORS = 0.4, 30
_TRIP_FACTORS = 0.4, 12
_FULL_TRIP_S = 120  # of driving; a shorter trip is mostly setting off and stopping
_LEAST_WEIGHT = 0.001


class TimedPosition(NamedTuple):
    position: Position
    at: datetime


class FinishedTrip(NamedTuple):
    start: datetime
    origin: Position
    destination: Position
    seconds: float


class Passage(NamedTuple):
    """One vehicle's speed over one road."""

    road: Road
    at: datetime
    speed_kmh: float
    log_factor: float
    share: float  # of the road's length

    def observation(self, bucket: int) -> Observation:
        return Observation(self.road, self.at, self.log_factor, self.share, bucket)


def thinned(points: Sequence[TimedPosition]) -> list[TimedPosition]:
    """The positions in order of time, without those that follow another too closely."""
    kept: list[TimedPosition] = []
    for point in sorted(points, key=lambda each: each.at):
        if not kept or point.at - kept[-1].at >= APART:
            kept.append(point)
    return kept


def of_track(road_map: RoadMap, points: Sequence[TimedPosition]) -> Iterator[Passage]:
    """The passages between thinned positions.

    A stretch counts only if the vehicle kept moving before, in and after it.
    """
    speeds_ms = [_speed_ms(*pair) for pair in pairwise(points)]
    steady = [
        number
        for number in range(1, len(speeds_ms) - 1)
        if min(speeds_ms[number - 1 : number + 2]) > _STEADY * speeds_ms[number]
    ]
    paths = match_legs(road_map.router, [each.position for each in points], Vehicle.CAR) if steady else []
    for number in steady:
        (_, start), (_, end) = points[number : number + 2]
        if (path := paths[number]) and sum(moving_s := _moving_s(road_map, path)):
            seconds, at = (end - start).total_seconds(), start + (end - start) / 2
            speed_ms = sum(step.length_m for step in path.steps) / seconds
            log_factor = _log_factor(path, sum(moving_s), seconds, _FACTORS)
            for road, step in zip(roads.of_path(path), path.steps, strict=True):
                if (
                    share := step.stretch.end - step.stretch.start
                ) > _LEAST_WEIGHT and speed_ms < _FASTEST_MS:
                    yield Passage(road, at, 3.6 * speed_ms, log_factor, share)


def jumps(points: Sequence[TimedPosition]) -> Iterator[tuple[TimedPosition, float]]:
    """The thinned positions that no road vehicle could have reached in time, each with the km/h it took."""
    for start, end in pairwise(points):
        if (speed_ms := _speed_ms(start, end)) >= _FASTEST_MS:
            yield end, 3.6 * speed_ms


def of_trip(road_map: RoadMap, trip: FinishedTrip) -> list[Observation]:
    """The observations from a finished trip. Raises Invalid if its time cannot be true.

    The trip is taken to have followed our route, and to have been equally slow all along.
    """
    path = road_map.router.routes(trip.origin, trip.destination, Vehicle.CAR, {}, count=1)[0]
    if (total_s := sum(moving_s := _moving_s(road_map, path))) < 1:
        raise Invalid("destination", "is where the trip starts")
    _check_believable(sum(step.length_m for step in path.steps), trip.seconds)
    log_factor, elapsed_s, found = _log_factor(path, total_s, trip.seconds, _TRIP_FACTORS), 0.0, []
    for road, own_s in zip(roads.of_path(path), moving_s, strict=True):
        at = trip.start + timedelta(seconds=elapsed_s * trip.seconds / total_s)
        found.append(
            Observation(road, at, log_factor, max(own_s / max(total_s, _FULL_TRIP_S), _LEAST_WEIGHT))
        )
        elapsed_s += own_s
    return found


def _check_believable(length_m: float, seconds: float) -> None:
    speed_kmh = 3.6 * length_m / seconds
    claim = f"{seconds:,.10g} s for a route of {length_m / 1000:,.2f} km"
    if speed_kmh >= _FASTEST_KMH:
        raise Invalid("seconds", f"{claim} is {speed_kmh:,.0f} km/h, too fast for a road vehicle")
    if speed_kmh < _SLOWEST_TRIP_KMH:
        raise Invalid("seconds", f"{claim} is under {_SLOWEST_TRIP_KMH} km/h, too slow for one drive")
    if seconds > _LONGEST_TRIP_S:
        raise Invalid("seconds", f"{claim} is more than a day, too long for one drive")


def _speed_ms(start: TimedPosition, end: TimedPosition) -> float:
    """The speed between two positions. Zero if the vehicle may have stood still, or the gap is too long."""
    metres, taken = distance_m(start.position, end.position), end.at - start.at
    is_moving = taken <= LONGEST_GAP and metres >= max(_MOVED_M, _SLOWEST_MS * taken.total_seconds())
    return metres / taken.total_seconds() if is_moving else 0


def _moving_s(road_map: RoadMap, path: RoadPath) -> list[float]:
    """Each step's time at the map's speed, without its turn: the part that a factor applies to."""
    edges = road_map.router.road_index.edges([step.stretch.edge_id for step in path.steps])
    return [3.6 * step.length_m / max(edges[step.stretch.edge_id].speed_kmh, 1) for step in path.steps]


def _log_factor(path: RoadPath, moving_s: float, actual_s: float, limits: tuple[float, float]) -> float:
    factor = 1 + (actual_s - sum(step.free_flow_s for step in path.steps)) / moving_s
    return math.log(min(max(factor, limits[0]), limits[1]))
