"""Creates, reads, changes and deletes an app's trips and their routes."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from chalicelib import times
from chalicelib.geo.measure import distance_m
from chalicelib.maps.roads import MAX_SNAP_M
from chalicelib.messaging.messages import TripChanged
from chalicelib.messaging.queues import Queue
from chalicelib.navigation import app_resources, progress, rerouting, stops, uploads
from chalicelib.navigation.planning import Planner
from chalicelib.navigation.route import Route
from chalicelib.navigation.trip import Journey, Trip
from chalicelib.navigation.trip_store import (
    RECHECK,
    TRIP,
    TRIP_OUTLINE,
    may_have_route_watchers,
    may_have_watchers,
)
from chalicelib.navigation.uploads import Drawing, PartialDrawing
from chalicelib.observability import count
from chalicelib.store import items
from chalicelib.store.outbox import OutboxMessage

KEPT_AFTER_ARRIVAL = timedelta(days=1)
_SAME_DEPARTURE = timedelta(minutes=5)  # apps put their own clock's "now" in each position update


def create(app_id: str, journey: Journey, correlator: str | None) -> Trip:
    # A trip that is made again with the same correlator has the same key, and may have subscribers already.
    watched = bool(correlator) and may_have_watchers(
        app_resources.key_of(app_id, app_resources.id_for(correlator))
    )

    def make(trip_id: str) -> Trip:
        now = times.now()
        trip = Trip(app_id, trip_id, correlator, now, now, journey, updated_at=now)
        trip = replace(trip, watched=watched, tracked=watched)
        return _renewed(planned(progress.started(trip, now), now), now)

    return app_resources.create(TRIP, app_id, correlator, make, RECHECK if watched else None)


def get(app_id: str, trip_id: str) -> Trip:
    """The trip under the present traffic."""
    return edit(app_id, trip_id, lambda trip: trip)


def page(app_id: str, after: str | None, limit: int) -> tuple[list[Trip], str | None]:
    """A page of the app's trips as they were last stored, with no geometry, and the next page's cursor."""
    return app_resources.page(TRIP_OUTLINE, app_id, after, limit)


def update(app_id: str, trip_id: str, journey: Journey) -> Trip:
    """Replaces the trip's journey. A new position moves it along its routes; other changes plan it again."""

    def change(trip: Trip) -> Trip:
        now = times.now()
        return _renewed(_with_journey(replace(trip, updated_at=now), journey, now), now)

    return edit(app_id, trip_id, change, _message_if_needed)


def edit(
    app_id: str,
    trip_id: str,
    change: Callable[[Trip], Trip],
    message_for: Callable[[Trip, Trip], OutboxMessage | None] = lambda before, after: None,
) -> Trip:
    """Applies a change, and brings a trip that no worker watches up to date, in one write."""

    def attempt() -> Trip:
        item = app_resources.load(TRIP, app_id, trip_id)
        changed = change(item.value)
        message = message_for(item.value, changed) if changed != item.value else None
        is_replanned = gone_route_ids(changed, item.value) and not any(
            each.uploaded for each in changed.routes
        )
        if not is_replanned:
            changed, for_subscribers = rerouting.caught_up(replace(item, value=changed), times.now())
            message = _both(message, for_subscribers)
        if changed != item.value:
            items.save(TRIP, item.key, changed, item, message)
        return changed

    return items.retrying(attempt)


def delete(app_id: str, trip_id: str) -> None:
    app_resources.delete(TRIP_OUTLINE, app_id, trip_id)


def add_route(
    app_id: str, trip_id: str, drawing: Drawing | PartialDrawing, correlator: str | None
) -> tuple[Trip, Route]:
    route_id = app_resources.id_for(correlator)

    def change(trip: Trip) -> Trip:
        if any(route.id == route_id for route in trip.routes):
            return trip
        now = times.now()
        return _renewed(uploads.added(trip, route_id, correlator, drawing, Planner.of(trip, now)), now)

    trip = edit(app_id, trip_id, change, _message_if_needed)
    return trip, trip.route(route_id)


def replace_route(app_id: str, trip_id: str, route_id: str, drawing: Drawing | PartialDrawing) -> Trip:
    def change(trip: Trip) -> Trip:
        now = times.now()
        return _renewed(uploads.replaced(trip, route_id, drawing, Planner.of(trip, now)), now)

    return edit(app_id, trip_id, change, _message_if_needed)


def delete_route(app_id: str, trip_id: str, route_id: str) -> None:
    def change(trip: Trip) -> Trip:
        gone = trip.route(route_id)
        return trip.with_routes(route for route in trip.routes if route is not gone)

    edit(app_id, trip_id, change)


def planned(trip: Trip, now: datetime) -> Trip:
    """The trip with a fresh set of routes, or with none if it does not ask for them."""
    earlier = [route for route in trip.routes if not route.uploaded]
    trip = replace(trip, routes=(), holdup=None, unreviewed_s=None, reconsider=False)
    if not trip.journey.calculate_route:
        return trip
    found, is_affected = Planner.of(trip, now).plan()
    routes = tuple(_as_successor(route, earlier) for route in found)
    count("TripsPlanned")
    return replace(trip, routes=routes, unreviewed_s=routes[0].cost_s if is_affected else None)


def gone_route_ids(before: Trip, after: Trip) -> set[str]:
    return {route.id for route in before.routes} - {route.id for route in after.routes}


def message_for_edit(before: Trip, after: Trip) -> OutboxMessage:
    """The message on which subscriptions resume tracking, or let go of routes that were replaced."""
    return TripChanged(sorted(gone_route_ids(before, after))).outbox()


def _message_if_needed(before: Trip, after: Trip) -> OutboxMessage | None:
    """The message for only those workers that have something to do. Plain progress usually needs none."""
    message, gone = message_for_edit(before, after), gone_route_ids(before, after)
    is_needed: dict[str, object] = {
        Queue.ROUTES: after.watched and needs_recheck(before, after),
        Queue.TRACKING: after.tracked
        or (gone and may_have_route_watchers(app_resources.key_of(after.app_id, after.id))),
    }
    audience = [queue for queue in message.audience if is_needed[queue]]
    return message._replace(audience=audience) if audience else None


def needs_recheck(before: Trip, after: Trip) -> bool:
    """Whether the route worker must check the trip: not if it has only moved along up-to-date routes."""
    now, old, new = times.now(), before.journey, after.journey
    return (
        (old.vehicle, old.departure(now)) != (new.vehicle, new.departure(now))
        or not all(route.is_from_source for route in after.routes)
        # It may now pass before a change that its timing foresaw.
        or rerouting.depends_on_progress(before, now)
        or rerouting.depends_on_progress(after, now)
    )


def _both(first: OutboxMessage | None, second: OutboxMessage | None) -> OutboxMessage | None:
    if first is None or second is None:
        return first or second
    return OutboxMessage([*{*first.audience, *second.audience}], {**second.detail, **first.detail})


def _as_successor(route: Route, earlier: list[Route]) -> Route:
    """The route with the id and POI lists of an earlier one on the same roads, so subscribers keep it."""
    same = next(filter(route.same_roads, earlier), None)
    return replace(route, id=same.id, poi_lists=same.poi_lists) if same else route


def _with_journey(trip: Trip, journey: Journey, now: datetime) -> Trip:
    journey = stops.without_visited(journey, trip)
    old, trip = trip.journey, replace(trip, journey=journey)
    same_plan = (
        (old.destination.position, old.vehicle) == (journey.destination.position, journey.vehicle)
        and stops.positions(old.stops) == stops.positions(journey.stops)
        and abs(old.departure(now) - journey.departure(now)) <= _SAME_DEPARTURE
        and (old.calculate_route or not journey.calculate_route)
    )
    has_moved = (old.origin.position, old.heading) != (journey.origin.position, journey.heading)
    is_fix = not (journey.origin.address or journey.origin.link) and (
        journey.departure(now) - now <= _SAME_DEPARTURE
    )
    if not has_moved:
        trip = replace(trip, located_at=now)
    elif not (is_fix and trip.routes and old.vehicle == journey.vehicle):
        trip = progress.restarted(trip, now)
        same_plan = same_plan and not journey.calculate_route
    elif same_plan:
        return progress.moved(trip, lambda lost: planned(lost, now), at=now)
    else:
        # The routes are those of the old stops, so they say nothing of which of the new ones are behind.
        bare = replace(trip, journey=replace(journey, stops=()))
        trip = progress.moved(bare, lambda lost: replace(lost, routes=()), at=now)
        trip = stops.after_arrival(replace(trip, journey=journey))
        if trip.track and not trip.track.points[-1].believed:
            trip = progress.restarted(trip, now)
    return trip if same_plan and trip.routes else _for_a_new_plan(trip, old, now)


def _for_a_new_plan(trip: Trip, old: Journey, now: datetime) -> Trip:
    """Fresh routes if it asks for them, and those of the app's own that still reach the destination."""
    journey = trip.journey
    kept = [
        route
        for route in trip.routes
        if route.uploaded and distance_m(route.points[-1], journey.destination.position) <= MAX_SNAP_M
    ]
    if kept:
        planner = Planner.of(trip, now)
        kept = [
            planner.timed(r) if old.vehicle == journey.vehicle else uploads.rematched(r, planner)
            for r in kept
        ]
    trip = planned(trip, now)
    return trip.with_routes((*trip.routes, *kept))


def _renewed(trip: Trip, now: datetime) -> Trip:
    travel = timedelta(seconds=max((route.travel_s for route in trip.routes), default=0))
    return replace(trip, expires_at=trip.journey.departure(now) + travel + KEPT_AFTER_ARRIVAL)
