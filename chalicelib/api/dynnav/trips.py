"""Trips (7.1 and 7.2)."""

from functools import partial

from chalicelib.access.callers import Caller
from chalicelib.access.scopes import DYNNAV
from chalicelib.api import oma
from chalicelib.api.dynnav import elements, ends
from chalicelib.api.dynnav.links import Links
from chalicelib.api.http import NO_CONTENT, Reply, Request
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Document, link
from chalicelib.navigation import trips
from chalicelib.navigation.trip import Journey, Trip
from chalicelib.traffic import codes
from chalicelib.values import Fields

MAX_ACCURACY_M = 100_000

api = Api(oma.write_error, (DYNNAV,))


@api.get("/{app_id}/trips", gives="tripList", parameters="after limit")
def list_trips(request: Request, app_id: str) -> Reply:
    """List the app's trips, oldest first."""
    members, cursor = elements.read_page(request, partial(trips.page, app_id), write_trip)
    return elements.list_reply(request, "tripList", {"trip": members}, cursor)


@api.post("/{app_id}/trips", takes="trip", gives="trip")
def create_trip(request: Request, app_id: str) -> Reply:
    """Create a trip, with routes if `calculateRoute` is true."""
    document = oma.read(request, "trip")
    trip = trips.create(app_id, read_journey(document, request.caller), elements.read_correlator(document))
    return oma.created(request, write_trip(trip, Links.of(request)))


@api.get("/{app_id}/trips/{trip_id}", gives="trip")
def read_trip(request: Request, app_id: str, trip_id: str) -> Reply:
    """Read a trip. Its routes are linked best first."""
    return oma.reply(request, write_trip(trips.get(app_id, trip_id), Links.of(request)))


@api.put("/{app_id}/trips/{trip_id}", takes="trip", gives="trip")
def update_trip(request: Request, app_id: str, trip_id: str) -> Reply:
    """Change a trip, or report the vehicle's position as its new origin."""
    trip = trips.update(app_id, trip_id, read_journey(oma.read(request, "trip"), request.caller))
    return oma.reply(request, write_trip(trip, Links.of(request)))


@api.delete("/{app_id}/trips/{trip_id}")
def delete_trip(request: Request, app_id: str, trip_id: str) -> Reply:
    """Delete a trip and all that it holds."""
    trips.delete(app_id, trip_id)
    return NO_CONTENT


def read_journey(trip: Fields, caller: Caller) -> Journey:
    return Journey(
        *ends.read_ends(trip, caller),
        starting_time=elements.read_time(trip, "startingTime"),
        vehicle_type=_read_vehicle_type(trip),
        calculate_route=trip.boolean("calculateRoute"),
        heading=_read_measure(trip, "heading", 360),
        accuracy_m=_read_measure(trip, "accuracy", MAX_ACCURACY_M),
        stops=ends.read_stops(trip, caller),
    )


def write_trip(trip: Trip, links: Links) -> Document:
    journey = trip.journey
    content = {
        **ends.write_place(journey.origin, "origin"),
        **ends.write_place(journey.destination, "destination"),
        "waypoint": list(map(ends.write_stop, journey.stops)) or None,
        "heading": journey.heading,
        "accuracy": journey.accuracy_m,
        "startingTime": elements.write_time(journey.starting_time),
        "vehicleType": {"@vehicle_type": journey.vehicle_type},
        "calculateRoute": journey.calculate_route,
        "clientCorrelator": trip.correlator,
        "link": [link("Route", links.route(trip.id, route.id)) for route in trip.routes],
        "resourceURL": links.to("trips", trip.id),
    }
    return Document("trip", content)


def _read_measure(trip: Fields, name: str, most: float) -> float | None:
    """Phones give -1 for a heading or accuracy that they do not know."""
    if not trip.has(name) or trip.text(name) in ("-1", "-1.0"):
        return None
    return trip.number(name, 0, most)


def _read_vehicle_type(trip: Fields) -> str:
    if not trip.has("vehicleType"):
        return "car"
    text = trip.wrapped_text("vehicleType", "vehicle_type")
    codes.routed_as(text)  # refuses those that do not use roads
    return codes.VEHICLE_TYPES.read(text, "vehicleType")
