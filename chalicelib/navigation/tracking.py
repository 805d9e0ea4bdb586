"""Follows a vehicle through its location server or its own reports, as if the app sent each position.

Reports may be handled out of order. A late one cannot move a trip, but it may be the only one from a stop or
the destination. So the trip keeps a `Visit` with the times when its vehicle was at each. Those times come out
the same in any order, and say what has been reached.
"""

import random
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from chalicelib import settings, times
from chalicelib.access import keys, scopes
from chalicelib.fleet.things import PositionReport
from chalicelib.geo.measure import distance_m, offsets_m, to_array
from chalicelib.geo.shape import Position
from chalicelib.locating import servers
from chalicelib.locating.fix import Fix, NoFix
from chalicelib.maps.roads import NoPath, OffTheMap
from chalicelib.messaging.queues import Queue
from chalicelib.navigation import (
    app_resources,
    arrivals,
    editing,
    progress,
    rerouting,
    stops,
    subscriptions,
    trips,
)
from chalicelib.navigation.following import COARSE_M
from chalicelib.navigation.subscriptions import SUBSCRIPTION, Rel, Subscription, Target, Tracking, watching
from chalicelib.navigation.trip import Trip, TripPoint, Visit
from chalicelib.navigation.trip_store import RECHECK, TRIP
from chalicelib.net.client import Client
from chalicelib.notify import concurrency
from chalicelib.observability import count, logger
from chalicelib.store import items
from chalicelib.store.outbox import OutboxMessage

POLL_EVERY = timedelta(minutes=1)
WORST_ACCURACY_M = 2_000

_LEAST_WAIT_FOR_ROOM_S = 5
_LEAST_SPEED_FOR_HEADING_MS = 1.5  # a receiver that stands still gives 0, or noise


def poll(key: str, client: Client) -> None:
    """Polls the subscription's device, if that is due. The timer moves first, so a repeat does nothing."""
    item, now = items.get(SUBSCRIPTION, key), times.now()
    if item is None or item.value.tracking.poll_at is None or item.value.tracking.poll_at > now:
        return
    subscription = item.value
    open_trips = _open_trips(subscription)
    departures = [trip.journey.departure(now) for trip in open_trips]
    next_poll = max(min(departures), now + POLL_EVERY) if departures else None
    tracking = replace(subscription.tracking, poll_at=next_poll)
    try:
        items.save(SUBSCRIPTION, key, replace(subscription, tracking=tracking), item)
    except items.Stale:
        return
    if under_way := [trip for trip in open_trips if trip.journey.departure(now) == now]:
        _follow(subscription, tracking, under_way, client)


def follow_report(report: PositionReport) -> None:
    """Moves the trips that follow the thing. A late message counts only for a stop or the arrival."""
    seen, now = report.fix, times.now()
    fix = Fix(seen.position, seen.accuracy_m, min(seen.time, seen.received_at))
    is_moving = seen.speed_ms is None or seen.speed_ms >= _LEAST_SPEED_FOR_HEADING_MS
    outcomes: dict[str, str | None] = {}  # by trip, as several subscriptions may link one
    for subscription in subscriptions.following(report.thing):
        if not (error := _revoked(subscription) or _too_coarse(fix)):
            for trip in _open_trips(subscription):
                key = app_resources.key_of(trip.app_id, trip.id)
                if key not in outcomes and trip.journey.departure(now) == now:
                    outcomes[key] = _move(trip, fix, seen.heading if is_moving else None, is_pushed=True)
                error = error or outcomes.get(key)
        if error != subscription.tracking.error:
            _record(subscription, Tracking(error=error))


def follow_trip(trip_key: str, replaced_ids: Collection[str]) -> None:
    """Resumes polling for a changed trip, and moves subscriptions from its replaced routes to the trip."""
    trip_id = trip_key.partition("/")[2]

    def attempt(key: str) -> None:
        if (item := items.get(SUBSCRIPTION, key)) is None:
            return
        terms, tracking, now = item.value.terms, item.value.tracking, times.now()
        own = [target for target in terms.targets if target.id == trip_id and target.rel is not Rel.AREA]
        if own and all(target.route_id in replaced_ids for target in own):
            others = (target for target in terms.targets if target not in own)
            terms = replace(terms, targets=(*others, Target(Rel.TRIP, trip_id)))
        if terms.is_tracking and (tracking.poll_at is None or tracking.poll_at > now + POLL_EVERY):
            tracking = replace(tracking, poll_at=now)
        if (changed := replace(item.value, terms=terms, tracking=tracking)) != item.value:
            items.save(SUBSCRIPTION, key, changed, item)

    for subscription in watching(trip_key):
        items.retrying(partial(attempt, subscription.endpoint.key))


def _revoked(subscription: Subscription) -> str | None:
    if (key_id := subscription.terms.locating_key_id) is None:
        return None
    if (key := keys.find_cached(key_id)) and scopes.covers(key.scopes, scopes.LOCATE):
        return None
    return "The key that named this thing has been revoked; PUT the subscription with one that may locate"


def _too_coarse(fix: Fix) -> str | None:
    if (fix.accuracy_m or 0) <= WORST_ACCURACY_M:
        return None
    return f"The position is accurate to {fix.accuracy_m:,.0f} m; {WORST_ACCURACY_M:,} m is needed"


def _open_trips(subscription: Subscription) -> list[Trip]:
    found = items.get_many(
        TRIP, (app_resources.key_of(subscription.app_id, id) for id in subscription.terms.trip_ids)
    )
    return [item.value for item in found if not progress.has_arrived(item.value)]


def _follow(subscription: Subscription, tracking: Tracking, under_way: list[Trip], client: Client) -> None:
    try:
        if (fix := _ask(subscription.terms.device_location_uri or "", client)) is None:
            _put_off(subscription, tracking)
            return
        if reason := _too_coarse(fix):
            raise NoFix(reason)
    except NoFix as error:
        logger.warning("No position", subscription_id=subscription.id, reason=str(error))
        stopped = None if error.permanent else tracking.poll_at
        _record(subscription, replace(tracking, poll_at=stopped, error=str(error)))
        return
    if fix.time and tracking.fixed_at and fix.time < tracking.fixed_at:
        return
    errors = list(filter(None, (_move(trip, fix) for trip in under_way)))
    _record(subscription, replace(tracking, fixed_at=_not_ahead(fix.time), error=next(iter(errors), None)))


def _ask(uri: str, client: Client) -> Fix | None:
    """Polls the server. Returns None if it already holds its share of the workers, which is a quarter."""
    with concurrency.permit(
        uri.strip(), "tracking#", max(1, settings.tracking_concurrency() // 4)
    ) as has_room:
        count("PositionsPolled" if has_room else "PollsPutOff")
        return servers.poll(uri, client) if has_room else None


def _put_off(subscription: Subscription, tracking: Tracking) -> None:
    """Postpones a poll to a random time, so that polls that fell due together spread over the minute."""
    wait = timedelta(seconds=random.uniform(_LEAST_WAIT_FOR_ROOM_S, POLL_EVERY.total_seconds()))
    error = "The location server has not yet answered earlier requests, so this one was put off"
    _record(subscription, replace(tracking, poll_at=times.now() + wait, error=error))


def _not_ahead(moment: datetime | None) -> datetime | None:
    """The time, but no later than now, as one from a wrong clock would make every later fix look old."""
    return min(moment, times.now()) if moment else None


def _move(trip: Trip, fix: Fix, heading: float | None = None, *, is_pushed: bool = False) -> str | None:
    """Moves the trip to the fix, or returns why it cannot. `trip` is as it was before the poll."""
    key = app_resources.key_of(trip.app_id, trip.id)

    def attempt() -> OutboxMessage | None:
        item, now = items.get(TRIP, key), times.now()
        if item is None:
            return None
        before = item.value
        if _is_older(fix, before.updated_at) or (before.updated_at != trip.updated_at and not is_pushed):
            return None  # the app knows better
        after = (
            _after_report(before, fix, heading, now) if is_pushed else _after_fix(before, fix, heading, now)
        )
        if after is before:
            return None
        message = _message_for_move(before, after)
        items.save(TRIP, item.key, after, item, message)
        return message

    try:
        sent = items.retrying(attempt)
    except (NoPath, OffTheMap) as error:
        return str(error)
    if trip.tracked and not _leads_to_a_review(sent):
        arrivals.review(key)
    return None


def _after_fix(trip: Trip, fix: Fix, heading: float | None, now: datetime) -> Trip:
    if trip.journey.origin.position == fix.position:
        return trip
    journey = replace(
        trip.journey, origin=TripPoint(fix.position), heading=heading, accuracy_m=fix.accuracy_m
    )
    replan = partial(trips.planned, now=now)
    return progress.moved(replace(trip, journey=journey), replan, at=_time_of(fix, trip, now))


def _after_report(trip: Trip, fix: Fix, heading: float | None, now: datetime) -> Trip:
    """The trip after a thing's report, which unlike a poll's answer may be handled after a newer one."""
    if progress.has_arrived(trip):
        return trip
    seen, at = (
        _with_visit_noted(trip, fix.position, fix.accuracy_m, fix.time or now),
        _time_of(fix, trip, now),
    )
    if _is_overtaken(fix, trip):
        return (
            trip
            if seen.visits == trip.visits
            else _with_visits_applied(seen, partial(trips.planned, now=now))
        )
    if trip.journey.origin.position == fix.position:
        return trip if at == trip.located_at else replace(seen, located_at=at)
    return _with_stops_passed(trip, _after_fix(seen, fix, heading, now), at)


def _time_of(fix: Fix, trip: Trip, now: datetime) -> datetime:
    return max(_not_ahead(fix.time) or now, trip.located_at or trip.created_at)


def _message_for_move(before: Trip, after: Trip) -> OutboxMessage | None:
    gone = trips.gone_route_ids(before, after)
    if trips.gone_route_ids(after, before):
        return rerouting.change_message(before, after, gone)
    if gone or (after.tracked and progress.has_arrived(after)):  # no later position would tell of that
        return trips.message_for_edit(before, after)
    return RECHECK if trips.needs_recheck(before, after) else None


def _leads_to_a_review(message: OutboxMessage | None) -> bool:
    return message is not None and not {Queue.TRACKING, Queue.NOTIFICATIONS}.isdisjoint(message.audience)


def _is_overtaken(fix: Fix, trip: Trip) -> bool:
    """Whether the trip has already taken a report that is at least as new."""
    return bool(fix.time and trip.located_at and fix.time <= trip.located_at != trip.updated_at)


def _is_older(fix: Fix, written_at: datetime | None) -> bool:
    """Whether the fix was taken before that time, given that servers may give whole seconds."""
    return bool(fix.time and written_at and fix.time < written_at.replace(microsecond=0))


def _record(polled: Subscription, tracking: Tracking) -> None:
    def attempt() -> None:
        item = items.get(SUBSCRIPTION, polled.endpoint.key)
        is_same_device = item and item.value.terms.device_location_uri == polled.terms.device_location_uri
        is_followed = item and (item.value.terms.thing if polled.terms.thing else item.value.tracking.poll_at)
        if item and is_same_device and is_followed and item.value.tracking != tracking:
            items.save(SUBSCRIPTION, item.key, replace(item.value, tracking=tracking), item)

    items.retrying(attempt)


def _with_visit_noted(trip: Trip, position: Position, accuracy_m: float | None, at: datetime) -> Trip:
    """The trip with a visit to each stop, or the destination, that the position is at."""
    within_m = stops.REACHED_M - max((accuracy_m or 0) - COARSE_M, 0)
    near = {place for place, spot in _spots(trip) if distance_m(position, spot) <= within_m}
    return _with_visits(trip, near, at)


def _with_stops_passed(before: Trip, after: Trip, at: datetime) -> Trip:
    """The trip with a visit to each stop that it has left behind, even if no report came from there."""
    passed = before.journey.stops[: len(before.journey.stops) - len(after.journey.stops)]
    return _with_visits(after, set(stops.positions(passed)), at)


def _with_visits_applied(trip: Trip, replan: Callable[[Trip], Trip]) -> Trip:
    """The trip without the stops visited in their order, and at its end if the destination was next."""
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
    """The trip at its destination, as it would have stayed had the reports been handled in order."""
    end = TripPoint(trip.journey.destination.position)
    trip = progress.started(replace(trip, journey=replace(trip.journey, origin=end, heading=None)), at)
    ended = (replace(editing.beyond(route, route.length_m), left=False) for route in trip.routes[:1])
    uploads = (replace(route, left=True) for route in trip.routes[1:] if route.uploaded)
    return replace(trip, holdup=None).with_routes((*ended, *uploads))
