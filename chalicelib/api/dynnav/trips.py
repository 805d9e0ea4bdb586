"""Trips (7.1 and 7.2), with the reading and writing of their origins, destinations and stops."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from chalicelib.access.callers import Caller
from chalicelib.access.scopes import DYNNAV
from chalicelib.api import oma
from chalicelib.api.dynnav import elements
from chalicelib.api.dynnav.links import Links, follow_to_street, place_links_in
from chalicelib.api.http import NO_CONTENT, Reply, Request
from chalicelib.api.oma import ServiceException
from chalicelib.api.routing import Api
from chalicelib.documents.oma import Content, Document, link
from chalicelib.errors import Invalid
from chalicelib.geo.shape import Position
from chalicelib.maps.current import current_map
from chalicelib.maps.geocoder.model import MAX_TEXT_CHARS, Address, Match, Precision, UnknownAddress
from chalicelib.navigation import trips
from chalicelib.navigation.region import Region
from chalicelib.navigation.trip import MAX_STOPS, Journey, Trip, TripPoint
from chalicelib.traffic import codes
from chalicelib.values import TEXT, Fields

MAX_ACCURACY_M = 100_000

api = Api(oma.write_error, (DYNNAV,))

_MOST_LISTED = 10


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
        *read_ends(trip, caller),
        starting_time=elements.read_time(trip, "startingTime"),
        vehicle_type=_read_vehicle_type(trip),
        calculate_route=trip.boolean("calculateRoute"),
        heading=_read_measure(trip, "heading", 360),
        accuracy_m=_read_measure(trip, "accuracy", MAX_ACCURACY_M),
        stops=read_stops(trip, caller),
    )


def write_trip(trip: Trip, links: Links) -> Document:
    journey = trip.journey
    content = {
        **write_place(journey.origin, "origin"),
        **write_place(journey.destination, "destination"),
        "waypoint": list(map(write_stop, journey.stops)) or None,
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
    """A heading or accuracy. None also for -1, which phones give when they do not know."""
    if not trip.has(name) or trip.text(name) in ("-1", "-1.0"):
        return None
    return trip.number(name, 0, most)


def _read_vehicle_type(trip: Fields) -> str:
    if not trip.has("vehicleType"):
        return "car"
    text = trip.wrapped_text("vehicleType", "vehicle_type")
    codes.routed_as(text)  # refuses those that do not use roads
    return codes.VEHICLE_TYPES.read(text, "vehicleType")


# RFC 5139's elements, in its order.
_CIVIC = {
    "country": "country",
    **{f"A{level}": f"a{level}" for level in range(1, 7)},
    "RD": "road",
    "HNO": "house_number",
    "PC": "postcode",
}


def read_ends(trip: Fields, caller: Caller) -> tuple[TripPoint, TripPoint]:
    """The origin and destination.

    The trip's links to sites and locations stand, in order, for missing ones.
    """
    spare = iter(place_links_in(trip))
    return _read_place(trip, "origin", spare, caller), _read_place(trip, "destination", spare, caller)


def _read_place(trip: Fields, end: str, spare_links: Iterator[Fields], caller: Caller) -> TripPoint:
    """One end of the trip. Coordinates win, so that a position can be put into a trip as it was read."""
    names = [name for name in (f"{end}WGS84", f"{end}Address", f"{end}Link", end) if trip.has(name)]
    holders = [_civic(trip, name) if name == f"{end}Address" else trip.child(name) for name in names]
    if placed := next((holder for holder in holders if holder.has("WGS84")), None):
        return TripPoint(elements.read_position(placed))
    links = [each for holder in holders for each in place_links_in(holder)]
    if given := next(iter(links) if holders else spare_links, None):
        return _linked(given, caller)
    if not trip.has(f"{end}Address"):
        raise Invalid(
            f"{end}WGS84" + ".WGS84" * trip.has(f"{end}WGS84"),
            f"is missing, and so are {end}Address and {end}Link",
        )
    return _addressed(trip, f"{end}Address", end, caller)


def read_stops(trip: Fields, caller: Caller) -> tuple[TripPoint, ...]:
    if trip.has("waypoint") and trip.has("waypoints"):
        raise Invalid("waypoints", "cannot be combined with waypoint")
    given = trip.children("waypoints" if trip.has("waypoints") else "waypoint", MAX_STOPS)
    if len(given) == 1 and given[0].has("waypoint"):  # as XML wraps a list
        given = given[0].children("waypoint", MAX_STOPS)
    return tuple(_read_stop(each, caller) for each in given)


def _read_stop(stop: Fields, caller: Caller) -> TripPoint:
    if stop.has("WGS84"):
        return TripPoint(elements.read_position(stop))
    if links := place_links_in(stop):
        return _linked(links[0], caller)
    if not stop.has("address"):
        raise Invalid(stop.name("WGS84"), "is missing, and so are address and a link to a site or location")
    return _addressed(stop, "address", stop.path, caller)


def _linked(given: Fields, caller: Caller) -> TripPoint:
    shape, followed, street_names = follow_to_street(given, caller)
    centre = Region(shape).centre
    return TripPoint(centre, link=followed, street=_street(street_names, centre))


def _civic(holder: Fields, name: str) -> Fields:
    """A civic address's members. An address that is only a line of text is read as its `text`."""
    is_line = isinstance(holder.raw(name), str)
    civic = Fields({"text": holder.raw(name)}, holder.name(name)) if is_line else holder.child(name)
    return _civic(civic, "civicAddress") if civic.has("civicAddress") else civic


def _addressed(holder: Fields, name: str, end: str, caller: Caller) -> TripPoint:
    civic = _civic(holder, name)
    parts = {field: civic.optional_text(element, 200) for element, field in _CIVIC.items()}
    if parts["house_number"] and civic.has("HNS"):
        parts["house_number"] += civic.text("HNS", 20)
    lines = (civic.optional_text(member, MAX_TEXT_CHARS) for member in ("text", TEXT))
    text = None if any(parts.values()) else next(filter(None, lines), None)
    address = Address(**parts, text=text)
    try:
        match = (text and _site_named(text, caller)) or current_map().geocoder.resolve(text or address)
    except UnknownAddress as error:
        raise ServiceException("SVC001", f"Unknown journey parameter: journey {end}", str(error)) from None
    # Fields that were found as they stand need no comment, and so keep to the standard's schema.
    is_estimate = match.precision is Precision.INTERPOLATED or (address.house_number and not match.number)
    if text or is_estimate:
        address = replace(address, precision=match.precision.value)
    return TripPoint(
        match.position, address, street=_street([match.street] if match.street else [], match.position)
    )


def _site_named(text: str, caller: Caller) -> Match | None:
    from chalicelib.api.search import site_matches  # most trips have no line of text

    sites = site_matches(text, caller, _MOST_LISTED, is_prefix=False)
    if len(sites) > 1:
        raise UnknownAddress(
            f"several sites are named {text!r}: link one of {', '.join(str(s.id) for s in sites)}"
        )
    return next(iter(sites), None)


def _street(names: Sequence[str], position: Position) -> str | None:
    """The street's name on the map. A name that no road has is kept, as it still marks an entrance."""
    return (current_map().geocoder.street_near(names, position) or names[0]) if names else None


def write_place(place: TripPoint, end: str) -> Content:
    if place.address:
        return {f"{end}Address": _write_address(place.address)}
    return {
        f"{end}WGS84": elements.write_position(place.position),
        f"{end}Link": link(*place.link) if place.link else None,
    }


def write_stop(stop: TripPoint) -> Content:
    if stop.address:
        return {"address": _write_address(stop.address)}
    return elements.write_position(stop.position) | {"link": link(*stop.link) if stop.link else None}


def _write_address(address: Address) -> Content:
    civic = {element: getattr(address, field) for element, field in _CIVIC.items()}
    return civic | {"text": address.text, "precision": address.precision}
