"""Sites, and where each one is.

A site's attribute PLACES lists its addresses and locations, each as {"role": ..., "value": ...}, since one
release has a list of places and the other an attribute for each role.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count, product

from chalicelib import settings
from chalicelib.errors import Invalid, NotFound
from chalicelib.maps.geocoder.model import Address, Match, Precision, UnknownAddress
from chalicelib.messaging.messages import PlaceSite
from chalicelib.messaging.queues import Queue
from chalicelib.places import addresses, calendars, locations
from chalicelib.places.addresses import GeographicAddress
from chalicelib.places.locations import LOCATIONS, geojson_of
from chalicelib.places.records import Etags, Json, Record, Repository
from chalicelib.store import index, items

PLACES = "$places"
ADDRESS, LOCATION, OTHER = "address", "location", "other"
# In a reference that may be to a stored location: {"id": ..., "field": where it must exist, or None}.
STORED = "$stored"
# In an address: the location that the map has for it, with its precision, or else why it has none.
FOUND, NOT_FOUND = "$found", "$notFound"
# Beside the role of a place that may be one of our addresses: {"id": ..., "isCopied": whether it was found}.
REFERENCE = "reference"
# Beside the role of an address: the number in its id, if that is not its position among the site's addresses.
NUMBER = "number"
# In a place that has coordinates but is no location, such as MEF's point: those as a location.
POINT = "$point"
# In a site: the last points that the map gave its earlier addresses, as a client may still send them back.
_FORMER_POINTS = "$formerPoints"
_MOST_FORMER_POINTS = 10
_MOST_WITH_ONE_ID = 100
_GUESSES = {
    Precision.INTERPOLATED: "the map lacks the house number, so the site is placed by its neighbours",
    Precision.STREET: "the site is placed on its street, not at a door",
}


def type_of(site: Json) -> str | None:
    """The standard has only `@type`, but a client may keep a `type` of its own."""
    own = site.get("type")
    return own if isinstance(own, str) else site.get("@type")


def _terms(record: Record) -> list[tuple[str, object]]:
    site = record.attributes
    place_ids = [place["value"].get("id") for place in site[PLACES]]
    named = [(name, site.get(name)) for name in ("name", "status", "code", "@type")]
    references = _references_in(site)
    named += [("addressIn", found[0]) for found in map(addresses.site_and_number, references) if found]
    place_ids += [*record.uses, *references]
    return [*named, ("type", type_of(site)), *(("place", each) for each in place_ids)]


SITES = Repository("geographicSite", _terms, is_spatial=True, is_listed_by_name=True)


def create(site_id: str | None, attributes: Json) -> Record:
    site = Record(site_id or items.new_id(), _with_addresses_found(_with_copies(attributes)))
    return items.retrying(lambda: _write(site, SITES.create))


def update(site_id: str, change: Callable[[Record], Json], etags: Etags) -> Record:
    def attempt() -> Record:
        stored = SITES.load(site_id, etags)
        attributes = _with_addresses_found(_with_copies(change(stored.value)))
        present = map_points(attributes)
        if former := [each for each in map_points(stored.value.attributes) if each not in present]:
            attributes = attributes | {_FORMER_POINTS: former[:_MOST_FORMER_POINTS]}
        return _write(replace(stored.value, attributes=attributes), partial(_save, stored))

    return items.retrying(attempt)


def delete(site_id: str, etags: Etags) -> None:
    def attempt() -> None:
        stored = SITES.load(site_id, etags)
        SITES.remove(stored, PlaceSite.QUEUES if addresses_of(stored.value) else [])

    items.retrying(attempt)


def numbered(places: list[Json]) -> list[Json]:
    """The places, with the NUMBER of each address."""
    positions = count(1)
    return [{NUMBER: next(positions)} | place if place["role"] == ADDRESS else place for place in places]


def is_own_address(place: Json) -> bool:
    """Whether the site holds this address itself, and does not just refer to it."""
    return place["role"] == ADDRESS and REFERENCE not in place and bool(addresses.parts_of(place["value"]))


def addresses_of(site: Record) -> list[GeographicAddress]:
    """Those that it holds itself."""
    return [_as_address(site, place) for place in numbered(site.attributes[PLACES]) if is_own_address(place)]


def find_address(address_id: str) -> GeographicAddress | None:
    """In a site or on the map."""
    if not (named := addresses.site_and_number(address_id)):
        return addresses.on_map(address_id)
    site = SITES.find(named[0])
    return next((each for each in addresses_of(site) if each.id == address_id), None) if site else None


def address_with_own_id(own_id: str) -> GeographicAddress | None:
    """The address that a client gave this id, in the oldest site that has one."""
    site_ids, _ = index.page(SITES.list_name("place", own_id), None, _MOST_WITH_ONE_ID)
    found = (
        _as_address(item.value, place)
        for item in items.get_many(SITES.kind, site_ids)
        for place in numbered(item.value.attributes[PLACES])
        if is_own_address(place) and place["value"].get("id", "").strip() == own_id
    )
    return next(found, None)


def referrer_ids(site_id: str) -> Iterator[str]:
    """Of the sites that may refer to an address in this one."""
    return (key for _, key in index.walk(SITES.list_name("addressIn", site_id.strip()), None))


def follow_addresses(site_id: str) -> None:
    """Renews the site's copies of other sites' addresses."""
    site = SITES.find(site_id)
    if site and _refers_to_a_site(site.attributes) and _with_copies(site.attributes) != site.attributes:
        with suppress(NotFound):
            update(site_id, lambda stored: stored.attributes, None)


def location_of(site: Record) -> Json | None:
    """The location that places the site, with a stored one as it is now."""
    return _first_location(site, {item.key: item.value for item in items.get_many(LOCATIONS.kind, site.uses)})


def street_names_at(site: Record, location: Json) -> list[str]:
    """The names that a site's street may have, if this location is the one found for its address."""
    held = _addresses_in(site.attributes)
    return next((_street_names(address) for address in held if address.get(FOUND) == location), [])


def map_points(site: Json) -> list[str]:
    """The points that the map has given the site's addresses, as geo URIs, newest first."""
    present = (geo_uri(address.get(FOUND, {})) for address in _addresses_in(site))
    return [*filter(None, present), *site.get(_FORMER_POINTS, ())]


def geo_uri(location: Json) -> str | None:
    """RFC 5870's name for a location, if it is a point."""
    match geojson_of(location):
        case {"type": "Point", "coordinates": [lon, lat]}:
            return f"geo:{lat:.7f},{lon:.7f}"
    return None


def warnings(site: Record, before: Record | None = None) -> list[str]:
    """What a write stored but cannot use, or had to guess."""
    found = calendars.warnings(site.attributes.get("calendar", ()), "calendar")
    held = _addresses_in(site.attributes)
    placing = next((each for each in held if geojson_of(each.get(FOUND, {})) == site.geojson), {})
    references = (place[REFERENCE] for place in site.attributes[PLACES] if REFERENCE in place)
    found += [f"address: there is none with id {each['id']!r}" for each in references if not each["isCopied"]]
    if not site.geojson and site.attributes[PLACES]:
        reasons = (address[NOT_FOUND] for address in held if NOT_FOUND in address)
        reason = next(reasons, "none of its places has coordinates or a street")
        return [f"place: the site could not be placed: {reason}", *found]
    if site.geojson and (guess := _GUESSES.get(placing.get(FOUND, {}).get("precision"))):
        return [f"address: {guess} (precision: {placing[FOUND]['precision']})", *found]
    if before and site.geojson and site.geojson == before.geojson and not placing:
        old, new = (list(map(address_queries, _addresses_in(each.attributes))) for each in (before, site))
        if any(old) and any(new) and old != new:
            return ["address: it changed, but the site stays at the location that it was given", *found]
    return found


def follow_location(site_id: str) -> None:
    """Renews the site's copy of the shape of a location that it refers to."""

    def attempt() -> None:
        if stored := items.get(SITES.kind, site_id):
            placed = replace(stored.value, geojson=geojson_of(location_of(stored.value) or {}))
            SITES.save(stored, placed, PlaceSite.QUEUES)

    items.retrying(attempt)


def _write(site: Record, save: Callable[[Record, Sequence[Queue]], Record]) -> Record:
    references = [location[STORED] for location in _locations_in(site.attributes) if STORED in location]
    with locations.pinned({each["id"] for each in references}, site.id) as found:
        for each in references:
            if each["field"] and each["id"] not in found:
                raise Invalid(each["field"], f"there is no location with id {each['id']!r}")
        placed = replace(site, uses=sorted(found), geojson=geojson_of(_first_location(site, found) or {}))
        # The worker looks again, in case the location moved before this write could be found.
        return save(placed, PlaceSite.QUEUES if found or _refers_to_a_site(site.attributes) else [])


def _save(stored: items.Item[Record], site: Record, also_for: Sequence[Queue]) -> Record:
    """The worker passes a change of address on to the sites that refer to it."""
    before, after = ([(a.id, a.parts, a.location) for a in addresses_of(s)] for s in (stored.value, site))
    return SITES.save(stored, site, PlaceSite.QUEUES if before and before != after else also_for)


def _as_address(site: Record, place: Json) -> GeographicAddress:
    value = place["value"]
    left_out = ("id", "href", "geographicLocation", FOUND, NOT_FOUND)
    address = GeographicAddress(
        addresses.id_in_site(site.id, place[NUMBER]), {n: v for n, v in value.items() if n not in left_out}
    )
    given = value.get("geographicLocation")
    if FOUND in value and not geojson_of(given or {}):
        return replace(address, location=value[FOUND], is_located_by_map=True)
    is_at_the_site = len(_addresses_in(site.attributes)) == 1 and site.geojson
    if is_at_the_site and not geojson_of(given or {}):
        return replace(address, location={"geoJson": site.geojson})
    return replace(address, location=given)


def _references_in(site: Json) -> list[str]:
    return [place[REFERENCE]["id"] for place in site[PLACES] if REFERENCE in place]


def _refers_to_a_site(site: Json) -> bool:
    return any(map(addresses.site_and_number, _references_in(site)))


def _with_copies(site: Json) -> Json:
    """Each reference to one of our addresses gains that address's parts and point."""
    return site | {PLACES: [_with_copy(place) if REFERENCE in place else place for place in site[PLACES]]}


def _with_copy(place: Json) -> Json:
    address_id, is_copied = place[REFERENCE]["id"], place[REFERENCE]["isCopied"]
    value, given = place["value"], addresses.parts_of(place["value"])
    if is_copied and addresses.is_map_id(address_id) and FOUND in value:
        return place
    target = find_address(address_id) or (None if given else address_with_own_id(address_id))
    plain = {name: member for name, member in place.items() if name != REFERENCE}
    if target is None and not is_copied:
        return place if place["role"] == ADDRESS and not given else plain
    # An address that has gone, or that the client has reworded, becomes the site's own.
    if target is None or (not is_copied and address_queries(given) and given.items() - target.parts.items()):
        kept = {name: member for name, member in value.items() if name not in ("id", "href")}
        point = {"geographicLocation": kept.pop(POINT)} if POINT in kept else {}
        return plain | {"value": point | kept}
    replaced = (*addresses.PARTS, FOUND, NOT_FOUND, POINT, STORED)
    copy = {name: member for name, member in value.items() if name not in replaced} | target.parts
    if target.location and (geojson := geojson_of(target.location)):
        copy |= {FOUND: target.location} if target.is_located_by_map else {POINT: {"geoJson": geojson}}
    return place | {"role": ADDRESS, "value": copy, REFERENCE: {"id": target.id, "isCopied": True}}


def _addresses_in(site: Json) -> list[Json]:
    return [place["value"] for place in site[PLACES] if place["role"] == ADDRESS]


def _locations_in(site: Json) -> Iterator[Json]:
    """In order of authority."""
    held = _addresses_in(site)
    others = [place["value"] for place in site[PLACES] if place["role"] == OTHER]
    yield from (place["value"] for place in site[PLACES] if place["role"] == LOCATION)
    yield from (other.get(POINT, other) for other in others if POINT in other or STORED in other)
    yield from (address["geographicLocation"] for address in held if "geographicLocation" in address)
    yield from (address[POINT] for address in held if POINT in address)
    yield from (address[FOUND] for address in held if FOUND in address)


def _first_location(site: Record, stored: Mapping[str, Record]) -> Json | None:
    for location in _locations_in(site.attributes):
        if STORED not in location and geojson_of(location):
            return location
        if found := stored.get(location.get(STORED, {}).get("id")):
            return found.attributes | {"id": found.id, STORED: location[STORED]}
    return None


def _with_addresses_found(site: Json) -> Json:
    """Unless the site has coordinates of its own, the first address that the map has gains its location."""
    places = [place | {"value": _without_look_up(place["value"])} for place in site[PLACES]]
    if any(map(geojson_of, _locations_in(site | {PLACES: places}))) or not settings.map_key():
        return site
    for place, given in zip(places, site[PLACES], strict=True):
        if place["role"] == ADDRESS:
            place["value"] |= _look_up(given["value"])
            if FOUND in place["value"]:
                break
    return site | {PLACES: places}


def _without_look_up(place: Json) -> Json:
    return {name: member for name, member in place.items() if name not in (FOUND, NOT_FOUND)}


def _look_up(address: Json) -> Json:
    """FOUND or NOT_FOUND for an address. An unchanged address keeps the point that it has."""
    known = {FOUND: address[FOUND]} if FOUND in address else {}
    if "precision" in address.get(FOUND, {}):  # format 1 did not record it
        return known
    try:
        match = place_address(address)
    except UnknownAddress as error:
        return known or {NOT_FOUND: str(error)}
    return {FOUND: addresses.location_of(match)}


def place_address(address: Json) -> Match:
    """Where a site with this TM Forum address is. Raises UnknownAddress, also for a town alone."""
    matches: list[Match] = []
    reasons = []
    for query in address_queries(address):
        if matches and isinstance(query, str):
            break  # "Floor 4" on the next line must not outdo the street that was found
        try:
            match = addresses.directory().resolve(query)
        except UnknownAddress as error:
            reasons.append(str(error))
            continue
        if match.precision is Precision.DOOR:
            return match
        if match.precision in _GUESSES:
            matches.append(match)
        else:
            reasons.append(f"the map has {match.label!r}, but not the street")
    if matches:
        return min(matches, key=lambda match: list(_GUESSES).index(match.precision))
    raise UnknownAddress(reasons[0] if reasons else "its address names no street")


def address_queries(address: Json) -> list[Address | str]:
    """The ways to read an address, likeliest first."""
    towns = list(dict.fromkeys(filter(None, (address.get("city"), address.get("locality"))))) or [None]
    number = addresses.house_number(address) or None
    known = Address(country=address.get("country"), house_number=number, postcode=address.get("postcode"))
    queries: list[Address | str] = [
        replace(known, road=road, a3=town) for road, town in product(_street_names(address), towns)
    ]
    # Either of MEF's lines may be the street, and the other a building or a floor.
    lines = [str(address.get(name) or "").strip() for name in ("addrLine1", "addrLine2")]
    for line, town in product(filter(None, lines), towns):
        parts = (line, " ".join(filter(None, (known.postcode, town))), known.country)
        queries.append(", ".join(filter(None, parts)))
    return queries


def _street_names(address: Json) -> list[str]:
    name, kind = address.get("streetName"), address.get("streetType")
    if not name:
        return []
    return [f"{name} {kind}", f"{kind} {name}", name] if kind else [name]
