"""A trip's stops: they are visited in order, and each drops out when it is reached."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from chalicelib.geo.measure import distance_m
from chalicelib.geo.shape import Position
from chalicelib.navigation.route import Route
from chalicelib.navigation.trip import MAX_STOPS, Journey, Trip, TripPoint

REACHED_M = 50


def positions(stops: Sequence[TripPoint]) -> tuple[Position, ...]:
    return tuple(stop.position for stop in stops)


def marks_m(route: Route) -> list[float]:
    """How far along the route each of its stops lies."""
    ends_m = accumulate(segment.length_m for segment in route.segments)
    return [end_m for segment, end_m in zip(route.segments, ends_m, strict=True) if segment.stops]


def without_visited(journey: Journey, trip: Trip) -> Journey:
    """The journey without the stops already reached, which an app may go on sending."""
    asked, visited = positions(journey.stops), trip.visited
    if asked == positions(trip.journey.stops):
        return journey
    repeated = next((count for count in range(len(visited), 0, -1) if asked[:count] == visited[-count:]), 0)
    return replace(journey, stops=journey.stops[repeated:])


def after_arrival(trip: Trip) -> Trip:
    """The trip without its next stop, if the vehicle is there. It serves when no route is calculated."""
    stops = trip.journey.stops
    is_there = stops and distance_m(trip.journey.origin.position, stops[0].position) <= REACHED_M
    return after_arrival(without_next(trip, 1)) if is_there else trip


def after_progress(trip: Trip) -> Trip:
    """The trip without the stops that are behind the vehicle on its route, or within REACHED_M."""
    ahead = sum(mark_m > REACHED_M for mark_m in marks_m(trip.routes[0]))
    return without_next(trip, max(len(trip.journey.stops) - ahead, 0))


def without_next(trip: Trip, count: int) -> Trip:
    """The trip with its next `count` stops marked as visited."""
    reached, rest = trip.journey.stops[:count], trip.journey.stops[count:]
    visited = (*trip.visited, *positions(reached))[-MAX_STOPS:]
    return replace(trip, journey=replace(trip.journey, stops=rest), visited=visited)
