"""Keeps trips up to date with the traffic: re-times their routes, and offers better ones.

The workers do this for *watched* trips, which are those with a subscriber. Any other trip is brought up to
date when it is read.
"""

import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import shapely
from shapely.geometry.base import BaseGeometry

from chalicelib import times
from chalicelib.geo.measure import cut, distance_m, length_m, to_line
from chalicelib.geo.shape import Position
from chalicelib.maps.nearby import padded
from chalicelib.maps.roads import NoPath, OffTheMap
from chalicelib.messaging.messages import RoutesChanged
from chalicelib.messaging.queues import Queue
from chalicelib.navigation import app_resources, arrivals, passing_times, subscriptions
from chalicelib.navigation.planning import Planner
from chalicelib.navigation.route import Route, best_first, without_missed_turnings
from chalicelib.navigation.subscriptions import Rel, Subscription
from chalicelib.navigation.trip import Disruption, Trip
from chalicelib.navigation.trip_store import LAYER, RECHECK, TRIP, may_have_watchers
from chalicelib.observability import count, logger
from chalicelib.store import items, spatial
from chalicelib.store.outbox import OutboxMessage
from chalicelib.traffic import events
from chalicelib.traffic.live import LiveTraffic, Traffic, refresh_all

MAX_OFFERED_ROUTES = 8

_NOTABLE_S = 30  # a change of time, with the same events, that is worth a write
_REVIEWS_APART = timedelta(minutes=2)
_LONGEST_BETTER_ROUTE = 1.5  # as a multiple of the present one's length
_FURTHEST_WAY_ROUND_M = (
    25_000  # from the middle of a short trip that has no open route, or from an obstruction
)
_MOST_CIRCLES = 6

_READ_AT_ONCE = 25


def trips_near(region: BaseGeometry) -> set[str]:
    """The keys of the trips that a change in this region may concern."""
    return spatial.search_all(lookup_near(region))[0]


def lookup_near(region: BaseGeometry) -> spatial.Lookup:
    """The spatial index query for `trips_near`."""
    return spatial.Lookup.of_bare(LAYER, region, events.regions_touching(region))


def refresh(keys: Sequence[str], change: Callable[[Trip], Trip] = lambda trip: trip) -> None:
    """Applies `change` to each trip, and brings the watched ones up to date with the traffic.

    A trip that comes out the same is not written, so no subscriber is called.
    """

    def refresh_one(item: items.Item[Trip], traffic: Traffic) -> items.Item[Trip]:
        trip = change(item.value)
        trip = refreshed(trip, traffic, times.now()) if trip.watched else trip
        if trip == item.value:
            return item
        count("TripsRetimed")
        return items.save(TRIP, item.key, trip, item, _for_subscribers(change_message(item.value, trip)))

    refresh_all(TRIP, keys, refresh_one)


def caught_up(item: items.Item[Trip], now: datetime) -> tuple[Trip, OutboxMessage | None]:
    """An unwatched trip brought up to date, and the message for any subscriber that it has just gained."""
    if (trip := item.value).watched or not trip.routes:
        return trip, None
    fresh = refreshed(trip, LiveTraffic(), now)
    message = _for_subscribers(change_message(trip, fresh))
    return fresh, message if message and may_have_watchers(item.key) else None


def depends_on_progress(trip: Trip, now: datetime) -> bool:
    """Whether a move along its routes can change which events the vehicle meets, or its best way."""
    if trip.reconsider or trip.unreviewed_s is not None or (trip.holdup and trip.holdup.late_at):
        return True
    departure = trip.journey.departure(now)
    return any(
        route.changes_at and route.changes_at <= departure + passing_times.with_margin(route.travel_s)
        for route in trip.routes
    )


def refreshed(trip: Trip, traffic: Traffic, now: datetime) -> Trip:
    """The trip with its routes timed under this traffic, and a better route added if there is one."""
    if not trip.routes:
        return trip
    planner = Planner.of(trip, now, traffic)
    circles = [shapely.get_coordinates(each) for each in trip.holdup.circles()] if trip.holdup else []
    planner.read_traffic([*(route.points for route in trip.routes), *map(to_line, circles)])
    timed = replace(trip, routes=tuple(_retimed(route, planner) for route in trip.routes))
    if trip.journey.calculate_route:
        if trip.track:
            timed = replace(timed, routes=without_missed_turnings(timed.routes))
        try:
            timed = _rerouted(timed, trip.routes[0], planner)
        except (NoPath, OffTheMap) as error:  # the map has changed under the trip
            logger.warning("Cannot re-route", trip_id=trip.id, reason=str(error))
    return _with_advice(trip, replace(timed.with_routes(timed.routes), reconsider=False))


def _advised(trip: Trip) -> Route:
    return next((route for route in trip.routes if route.advised), trip.routes[0])


def _has_live_speeds(*trips: Trip) -> bool:
    return any(not impact.stamp for trip in trips for route in trip.routes for impact in route.impacts)


def _with_advice(before: Trip, after: Trip) -> Trip:
    """Marks the driver's route as advised until another is clearly faster, as live speeds drift."""
    if not (_has_live_speeds(before, after) or _advised(before).advised):
        return after
    best, advised_id = after.routes[0], _advised(before).id

    def marked(route: Route) -> Route:
        is_close = route.id == advised_id != best.id and not _clearly_faster(best.cost_s, route.cost_s)
        return route if route.advised == is_close else replace(route, advised=is_close)

    return replace(after, routes=tuple(map(marked, after.routes)))


def change_message(before: Trip, after: Trip, replaced: Collection[str] = ()) -> OutboxMessage:
    """The message that tells subscribers of new or changed routes, or RECHECK if there are none."""
    known = {route.id: route.events for route in before.routes}
    changed = [route.id for route in after.routes if not route.left and known.get(route.id) != route.events]
    if (
        not changed
        and before.routes
        and after.routes
        and (_has_live_speeds(before, after) or _advised(before).advised)
    ):
        changed = [_advised(after).id] * (_advised(after).id != _advised(before).id)
    if not changed:
        return RECHECK
    audience = [Queue.ROUTES, Queue.NOTIFICATIONS, *([Queue.TRACKING] if replaced else [])]
    return RoutesChanged(changed, sorted(replaced)).outbox(audience)


def _for_subscribers(message: OutboxMessage) -> OutboxMessage | None:
    audience = [queue for queue in message.audience if queue != Queue.ROUTES]
    return message._replace(audience=audience) if audience else None


def _retimed(route: Route, planner: Planner) -> Route:
    timed = planner.timed(route)
    is_same = (
        _stable_timing(timed) == _stable_timing(route) and abs(timed.travel_s - route.travel_s) < _NOTABLE_S
    )
    is_overdue = (change := passing_times.next_change(route)) is not None and change <= planner.at
    return route if is_same and not is_overdue else timed


def _stable_timing(route: Route) -> object:
    """The parts of a route's timing that stay the same while its vehicle drives as expected."""
    ends = {impact.until for impact in route.impacts if impact.is_ban}
    return route.events, route.map_version, [each.start for each in route.upcoming], ends, route.changes_at


def _rerouted(trip: Trip, current_before: Route, planner: Planner) -> Trip:
    """The trip with a better route, if there is one.

    It searches only when something gives cause, so a route that the app deleted does not come back.
    """
    current = trip.routes[0]
    is_obstructed = (trip.reconsider or _has_worsened(current, current_before)) and (
        current.closed or _clearly_faster(current.free_flow_s, current.travel_s)
    )
    has_lifted = trip.holdup is not None and _has_lifted(trip.holdup, planner, current.travel_s)
    if not (is_obstructed or has_lifted or trip.unreviewed_s is not None):
        return trip

    free_flowing = planner.routes_on_empty_roads()
    if is_obstructed or has_lifted:
        best, to_beat_s = best_first(planner.routes() + free_flowing)[0], current.cost_s
    else:
        best, to_beat_s = free_flowing[0], min(current.cost_s, trip.unreviewed_s or 0.0)
    routes = trip.routes
    if (
        not best.closed
        and (current.closed or _clearly_faster(best.cost_s, to_beat_s))
        and all(best.rank < route.rank and not best.same_roads(route) for route in routes)
    ):
        offered = best_first(route for route in (best, *routes) if not route.uploaded)[:MAX_OFFERED_ROUTES]
        routes = (*offered, *(route for route in routes if route.uploaded))
        count("RoutesAdded")
    return replace(
        trip,
        routes=routes,
        holdup=_disruption(best_first(routes)[0], free_flowing, planner),
        unreviewed_s=None,
    )


def _has_worsened(route: Route, before: Route) -> bool:
    return route.events != before.events or route.travel_s > before.travel_s + _NOTABLE_S


def _has_lifted(disruption: Disruption, planner: Planner, travel_s: float) -> bool:
    """Whether any of the disruption has ended or changed, or may have by the time the vehicle is there."""
    return bool(
        (disruption.ends_at and disruption.ends_at <= planner.at)
        or (disruption.late_at and disruption.late_at <= (planner.since or planner.at))
        or disruption.events != _checksum(planner, disruption, travel_s)
    )


def _clearly_faster(new_s: float, old_s: float) -> bool:
    """Whether the saving is worth a new route: a tenth of the time, but from 30 s to five minutes."""
    return old_s - new_s >= min(max(30.0, old_s / 10), 300.0)


def _disruption(best: Route, free_flowing: Sequence[Route], planner: Planner) -> Disruption | None:
    """What keeps the trip from a clearly better route, or None if nothing does."""
    ideal = min(free_flowing, key=lambda route: route.free_flow_s)
    if not any(impact.obstructs for impact in ideal.impacts):
        return None
    if not (best.closed or _clearly_faster(ideal.free_flow_s, best.travel_s)):
        return None
    ends = best.points[0], best.points[-1]
    centre = cut(ends, 0, length_m(ends) / 2)[-1]
    radius_m = best.length_m * _LONGEST_BETTER_ROUTE / 2
    radius_m = max(2 * radius_m, _FURTHEST_WAY_ROUND_M) if best.closed else radius_m
    centres = [centre]
    if radius_m > _FURTHEST_WAY_ROUND_M:
        centres, radius_m = _worst_places(ideal), _FURTHEST_WAY_ROUND_M
    centres = [Position(round(lon, 5), round(lat, 5)) for lon, lat in centres]
    disruption = Disruption(
        centres[0], round(radius_m), (), since=times.now(), further_centres=tuple(centres[1:])
    )
    disruption = replace(disruption, events=_checksum(planner, disruption, best.travel_s))
    ending = [(each.until, each.start_m) for each in ideal.impacts if each.until and each.obstructs]
    if not ending:
        return disruption
    timeline = passing_times.Timeline(ideal, ideal.impacts)
    late_at = min(until - timeline.soonest(start_m) for until, start_m in ending)
    return replace(disruption, ends_at=min(ending)[0], late_at=max(late_at, planner.at + _REVIEWS_APART))


def _worst_places(route: Route) -> list[Position]:
    """The places of the route's worst closures and slow-downs, with none close to another."""
    obstructions = (each for each in route.impacts if each.obstructs)
    places: list[Position] = []
    for each in sorted(obstructions, key=lambda i: (i.speed_cap_kmh or 0) / max(i.end_m - i.start_m, 1)):
        place = cut(route.points, 0, (each.start_m + each.end_m) / 2)[-1]
        if all(distance_m(place, other) > _FURTHEST_WAY_ROUND_M / 4 for other in places):
            places.append(place)
        if len(places) == _MOST_CIRCLES:
            break
    return places


def _checksum(planner: Planner, disruption: Disruption, travel_s: float) -> tuple[int, ...]:
    """A checksum of the disruption's closures and slow-downs that are in force during a trip this long."""
    vehicle, until = planner.journey.vehicle, planner.at + passing_times.with_margin(travel_s)
    bounds = padded(planner.traffic.road_map.bounds, events.REACH_M)
    checksums = {
        zlib.crc32(f"{event.id} {event.stamp}".encode())
        for circle in disruption.circles()
        for event, _ in planner.traffic.meeting(shapely.clip_by_rect(circle, *bounds), with_speeds=True)
        if event.report.hinders(vehicle)
        and (disruption.since is None or event.updated_at <= disruption.since)
        and event.report.validity.holds_between(planner.at, until)
    }
    return (sum(checksums),)


def refresh_with_arrivals(keys: Sequence[str], change: Callable[[Trip], Trip] = lambda trip: trip) -> None:
    """Runs `refresh`, and then calls the subscribers whose arrival time it has moved."""
    tracked: dict[str, Trip] = {}

    def noted(trip: Trip) -> Trip:
        if (changed := change(trip)).tracked:
            tracked.setdefault(app_resources.key_of(trip.app_id, trip.id), trip)
        return changed

    try:
        refresh(keys, noted)
    finally:  # one trip may fail after others were written
        for item in items.readable(TRIP, items.read_rows(TRIP, tracked).values()):
            before, after = tracked[item.key], item.value
            # A change to its routes brings a callback anyway, which gives the arrival too.
            if after != before and Queue.NOTIFICATIONS not in change_message(before, after).audience:
                arrivals.review(item.key)


def start_watching(keys: Sequence[str], *, tracked: bool) -> None:
    """Marks the trips as having a subscriber, and brings them up to date."""
    refresh_with_arrivals(keys, lambda trip: replace(trip, watched=True, tracked=trip.tracked or tracked))


def stop_watching(keys: Sequence[str]) -> None:
    """Marks as unwatched those of the trips that have no subscriber left."""

    def unless_subscribed(trip: Trip) -> Trip:
        # Asked again after the write, in case a new subscriber's message found the trip still watched.
        if next(_subscribers(trip), None) is None:
            return replace(trip, watched=False, tracked=False)
        if trip.watched:
            return trip
        return replace(
            trip, watched=True, tracked=any(each.terms.follows_progress for each in _subscribers(trip))
        )

    refresh(keys, unless_subscribed)


def _subscribers(trip: Trip) -> Iterator[Subscription]:
    keys, cursor = subscriptions.watchers_page(f"{trip.app_id}/{trip.id}", None, _READ_AT_ONCE)
    while True:
        for subscription in subscriptions.enabled(keys):
            if any(each.id == trip.id and each.rel is not Rel.AREA for each in subscription.terms.targets):
                yield subscription
        if cursor is None:
            return
        keys, cursor = subscriptions.watchers_page(f"{trip.app_id}/{trip.id}", cursor, _READ_AT_ONCE)
