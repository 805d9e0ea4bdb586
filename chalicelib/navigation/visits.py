"""Stops and arrivals in reports that are handled out of order.

A late report cannot move a trip, but it may be the only one from a stop or the destination. So the trip
keeps when its vehicle was at each. Those times come out the same in any order, and say what has been reached.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from chalicelib.geo.measure import distance_m, offsets_m, to_array
from chalicelib.geo.shape import Position
from chalicelib.navigation import editing, progress, stops
from chalicelib.navigation.following import COARSE_M
from chalicelib.navigation.trip import Trip, TripPoint, Visit


def with_report(trip: Trip, position: Position, accuracy_m: float | None, at: datetime) -> Trip:
    within_m = stops.REACHED_M - max((accuracy_m or 0) - COARSE_M, 0)
    near = {place for place, spot in _spots(trip) if distance_m(position, spot) <= within_m}
    return _with_visits(trip, near, at)


def with_stops_passed(before: Trip, after: Trip, at: datetime) -> Trip:
    """A stop that progress left behind was reached by then, even if no report came from it."""
    passed = before.journey.stops[: len(before.journey.stops) - len(after.journey.stops)]
    return _with_visits(after, set(stops.positions(passed)), at)


def caught_up(trip: Trip, replan: Callable[[Trip], Trip]) -> Trip:
    """Without the stops that were visited in their order, and at its end if the destination was next."""
    visits = {visit.place: visit for visit in trip.visits}
    since_s = int((trip.updated_at or trip.created_at).timestamp())

    def next_time_s(place: Position) -> int | None:
        known = (visits[place].first_s, visits[place].last_s) if place in visits else ()
        return next((time_s for time_s in known if time_s >= since_s), None)

    for place in trip.visited:
        since_s = next_time_s(place) or since_s
    reached = 0
    for place in _ahead(trip):
        if (time_s := next_time_s(place)) is None:
            break
        reached, since_s = reached + 1, time_s
    further = stops.without_next(trip, reached)
    if reached > len(trip.journey.stops):
        return _arrived(further, datetime.fromtimestamp(since_s, UTC))
    if not reached or not trip.journey.calculate_route:
        return further
    return progress.with_uploads_of(further, replan(further))


def _ahead(trip: Trip) -> tuple[Position, ...]:
    return (*stops.positions(trip.journey.stops), trip.journey.destination.position)


def _spots(trip: Trip) -> Iterator[tuple[Position, Position]]:
    """Each place with where a vehicle may be when it is there: at the place, or on the road beside it."""
    yield from ((place, place) for place in (*trip.visited, *_ahead(trip)))
    if not trip.routes:
        return
    route = trip.routes[0]
    yield trip.journey.destination.position, route.points[-1]
    if trip.journey.stops:
        marks_m, along_m = stops.marks_m(route), offsets_m(route.points)
        lons, lats = (np.interp(marks_m, along_m, axis).tolist() for axis in to_array(route.points).T)
        for stop, lon, lat in zip(trip.journey.stops[::-1], lons[::-1], lats[::-1], strict=False):
            yield stop.position, Position(lon, lat)


def _with_visits(trip: Trip, places: set[Position], at: datetime) -> Trip:
    if not places:
        return trip
    at_s, wanted = int(at.timestamp()), {*trip.visited, *_ahead(trip)}
    visits = {visit.place: visit for visit in trip.visits if visit.place in wanted}
    for place in places:
        known = visits.get(place, Visit(place, at_s, at_s))
        visits[place] = Visit(place, min(known.first_s, at_s), max(known.last_s, at_s))
    return replace(trip, visits=tuple(sorted(visits.values())))


def _arrived(trip: Trip, at: datetime) -> Trip:
    """As it would have stayed, had the later reports come later."""
    end = TripPoint(trip.journey.destination.position)
    trip = progress.started(replace(trip, journey=replace(trip.journey, origin=end, heading=None)), at)
    ended = (replace(editing.beyond(route, route.length_m), left=False) for route in trip.routes[:1])
    uploads = (replace(route, left=True) for route in trip.routes[1:] if route.uploaded)
    return replace(trip, holdup=None).with_routes((*ended, *uploads))
