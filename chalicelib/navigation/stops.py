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
    """An app may go on sending the stops that it began with."""
    asked, visited = positions(journey.stops), trip.visited
    if asked == positions(trip.journey.stops):
        return journey
    repeated = next((count for count in range(len(visited), 0, -1) if asked[:count] == visited[-count:]), 0)
    return replace(journey, stops=journey.stops[repeated:])


def after_arrival(trip: Trip) -> Trip:
    """Without its next stop, if the vehicle is there. For when no calculated route says how far that is."""
    stops = trip.journey.stops
    is_there = stops and distance_m(trip.journey.origin.position, stops[0].position) <= REACHED_M
    return after_arrival(without_next(trip, 1)) if is_there else trip


def after_progress(trip: Trip) -> Trip:
    """Without the stops that are behind the vehicle on its route, or as good as."""
    ahead = sum(mark_m > REACHED_M for mark_m in marks_m(trip.routes[0]))
    return without_next(trip, max(len(trip.journey.stops) - ahead, 0))


def without_next(trip: Trip, count: int) -> Trip:
    reached, rest = trip.journey.stops[:count], trip.journey.stops[count:]
    visited = (*trip.visited, *positions(reached))[-MAX_STOPS:]
    return replace(trip, journey=replace(trip.journey, stops=rest), visited=visited)
