"""The stored form of locations, sites and tasks: one JSON object each, which is a record's `attributes`.

The service's own fields stand beside the client's attributes, under names that start with "$". A client's
name that starts with "$" is stored with a second one. No other module knows these names.
"""

from collections.abc import Callable, Iterable

from chalicelib.places.model import (
    AddressPlace,
    AddressReference,
    Json,
    Location,
    LocationPlace,
    LocationReference,
    OtherPlace,
    Place,
    Site,
    Task,
    Wrapper,
)

WGS84, STORED = "$wgs84", "$stored"
PLACES, FORMER_POINTS = "$places", "$formerPoints"
POINT, FOUND, NOT_FOUND = "$point", "$found", "$notFound"
INPUTS, NAMED, PARTS, RESULT = "$inputs", "$named", "$parts", "$result"
ADDRESS, LOCATION, OTHER = "address", "location", "other"  # the roles of places


def escape(attributes: Json) -> Json:
    """Returns a client's attributes under their stored names."""
    return {"$" + name if name.startswith("$") else name: member for name, member in attributes.items()}


def unescape(stored: Json) -> Json:
    """Returns the client's attributes alone, under the names that it gave them."""
    return {
        name.removeprefix("$"): member
        for name, member in stored.items()
        if not name.startswith("$") or name.startswith("$$")
    }


def encode_location(location: Location) -> Json:
    own = {WGS84: location.wgs84, STORED: _optional(_encode_reference, location.stored)}
    return escape(location.attributes) | _present(own)


def decode_location(stored: Json) -> Location:
    return Location(unescape(stored), stored.get(WGS84), _optional(_decode_reference, stored.get(STORED)))


def encode_site(site: Site) -> Json:
    own = {PLACES: list(map(_encode_place, site.places)), FORMER_POINTS: list(site.former_points) or None}
    return escape(site.attributes) | _present(own)


def decode_site(stored: Json) -> Site:
    places = tuple(map(_decode_place, stored[PLACES]))
    return Site(unescape(stored), places, tuple(stored.get(FORMER_POINTS, ())))


def encode_task(task: Task) -> Json:
    own = {
        INPUTS: _optional(_encode_locations, task.inputs),
        NAMED: None if task.inputs is None else task.has_named_inputs,
        PARTS: _optional(_encode_locations, task.intersection),
        RESULT: _optional(encode_location, task.result),
    }
    return escape(task.attributes) | _present(own)


def decode_task(stored: Json) -> Task:
    return Task(
        unescape(stored),
        inputs=_optional(_decode_locations, stored.get(INPUTS)),
        has_named_inputs=stored.get(NAMED, False),
        intersection=_optional(_decode_locations, stored.get(PARTS)),
        result=_optional(decode_location, stored.get(RESULT)),
    )


def _encode_place(place: Place) -> Json:
    wrapper = place.wrapper and {"name": place.wrapper.name, "outer": escape(place.wrapper.attributes)}
    if isinstance(place, LocationPlace):
        return _present({"role": LOCATION, "value": encode_location(place.location), "nested": wrapper})
    own: Json = {POINT: _optional(encode_location, place.point)}
    if isinstance(place, AddressPlace):
        role, number = ADDRESS, place.number or None
        own = {"geographicLocation": _optional(encode_location, place.location)} | own
        own |= {FOUND: _optional(encode_location, place.found), NOT_FOUND: place.not_found}
    else:
        role, number = OTHER, None
        own[STORED] = _optional(_encode_reference, place.stored)
    value = escape(place.attributes) | _present(own)
    reference = place.reference and {"id": place.reference.id, "isCopied": place.reference.is_copied}
    return _present(
        {"role": role, "value": value, "nested": wrapper, "reference": reference, "number": number}
    )


def _decode_place(stored: Json) -> Place:
    value, nested, named = stored["value"], stored.get("nested"), stored.get("reference")
    wrapper = Wrapper(nested["name"], unescape(nested["outer"])) if nested else None
    if stored["role"] == LOCATION:
        return LocationPlace(decode_location(value), wrapper)
    attributes, point = unescape(value), _optional(decode_location, value.get(POINT))
    reference = AddressReference(named["id"], named["isCopied"]) if named else None
    if stored["role"] == OTHER:
        return OtherPlace(
            attributes, point, _optional(_decode_reference, value.get(STORED)), reference, wrapper
        )
    has_location = isinstance(attributes.get("geographicLocation"), dict)
    location = decode_location(attributes.pop("geographicLocation")) if has_location else None
    found, number = _optional(decode_location, value.get(FOUND)), stored.get("number", 0)
    return AddressPlace(attributes, location, point, found, value.get(NOT_FOUND), reference, number, wrapper)


def _encode_reference(reference: LocationReference) -> Json:
    return {"id": reference.id, "field": reference.required_by}


def _decode_reference(stored: Json) -> LocationReference:
    return LocationReference(stored["id"], stored["field"])


def _encode_locations(locations: Iterable[Location]) -> list[Json]:
    return list(map(encode_location, locations))


def _decode_locations(stored: Iterable[Json]) -> tuple[Location, ...]:
    return tuple(map(decode_location, stored))


def _optional[A, B](convert: Callable[[A], B], value: A | None) -> B | None:
    return None if value is None else convert(value)


def _present(members: Json) -> Json:
    return {name: member for name, member in members.items() if member is not None}
