"""The trips that follow things, across apps. It loads the planner's types, so a report never imports it."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from chalicelib import times
from chalicelib.access.scopes import DYNNAV
from chalicelib.api.http import Request
from chalicelib.documents.wire import url_of
from chalicelib.fleet.things import Thing
from chalicelib.navigation import app_resources, subscriptions
from chalicelib.navigation.route import Route
from chalicelib.navigation.subscriptions import Arrival, Terms
from chalicelib.navigation.trip import Trip, TripPoint
from chalicelib.navigation.trip_store import TRIP
from chalicelib.store import items
from chalicelib.store.aws import in_parallel

MOST_TRIPS = 5  # of one thing


def write_trips(request: Request, things: Sequence[Thing]) -> list[dict[str, Any]]:
    """Each thing's trips, newest subscription first, in the apps that the caller may use."""

    def followed(thing: Thing) -> list[tuple[Thing, str, Terms]]:
        newest = sorted(subscriptions.following(thing), key=lambda each: each.created_at, reverse=True)
        terms: dict[str, Terms] = {}
        for each in newest:
            if request.caller.may(DYNNAV.format(app_id=each.app_id)):
                for trip_id in each.terms.trip_ids:
                    terms.setdefault(app_resources.key_of(each.app_id, trip_id), each.terms)
        return [(thing, *each) for each in terms.items()][:MOST_TRIPS]

    wanted = list(chain.from_iterable(in_parallel(followed, things)))
    trips = {item.key: item.value for item in items.get_many(TRIP, (key for _, key, _ in wanted))}
    return [_write(request, thing, trips[key], terms) for thing, key, terms in wanted if key in trips]


def _write(request: Request, thing: Thing, trip: Trip, terms: Terms) -> dict[str, Any]:
    arrival = Arrival.of(trip, terms)
    route = trip.route(arrival.route_id) if arrival.route_id else None
    document = {
        "thing": {"type": thing.type, "uri": thing.uri},
        "app": trip.app_id,
        "trip": trip.id,
        "href": url_of(request.base_url, "1", "dynnav", trip.app_id, "trips", trip.id),
        "destination": _write_place(trip.journey.destination, route),
        "stops": len(trip.journey.stops),
        "arrived": arrival.has_arrived,
    }
    if arrival.time:
        document["arrivalTime"] = times.write_time(arrival.time)
    if route:
        document |= {"route": route.id, "metres": round(route.length_m), "closed": route.closed}
    return document


def _write_place(place: TripPoint, route: Route | None) -> dict[str, Any]:
    written: dict[str, Any] = {"latitude": place.position.lat, "longitude": place.position.lon}
    if place.link:
        written["link"] = place.link._asdict()
    last_road = route.segments[-1].name if route and route.segments else None
    if street := place.street or (place.address and place.address.road) or last_road:
        written["street"] = street
    return written
