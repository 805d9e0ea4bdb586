"""Stored sites: writing them, finding where each one is, and the addresses that they hold."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count, product

from chalicelib import settings
from chalicelib.errors import Invalid, NotFound
from chalicelib.maps.geocoder.model import Address, Match, Precision, UnknownAddress
from chalicelib.messaging.messages import PlaceSite
from chalicelib.messaging.queues import Queue
from chalicelib.places import addresses, calendars, codec, locations
from chalicelib.places.addresses import GeographicAddress
from chalicelib.places.locations import LOCATIONS
from chalicelib.places.model import (
    AddressPlace,
    AddressReference,
    Json,
    Location,
    LocationPlace,
    OtherPlace,
    Place,
    Site,
)
from chalicelib.places.records import Etags, Record, Repository
from chalicelib.store import index, items

_MOST_FORMER_POINTS = 10
_MOST_WITH_ONE_ID = 100
_GUESSES = {
    Precision.INTERPOLATED: "the map lacks the house number, so the site is placed by its neighbours",
    Precision.STREET: "the site is placed on its street, not at a door",
}


def type_of(site: Json) -> str | None:
    """Returns a site's type, from its attributes: a `type` of the client's own, or else `@type`."""
    own = site.get("type")
    return own if isinstance(own, str) else site.get("@type")


def _terms(record: Record) -> list[tuple[str, object]]:
    site = record.site
    place_ids = [place.attributes.get("id") for place in site.places]
    named = [(name, site.attributes.get(name)) for name in ("name", "status", "code", "@type")]
    references = [reference.id for reference in site.address_references]
    named += [("addressIn", found[0]) for found in map(addresses.site_and_number, references) if found]
    place_ids += [*record.uses, *references]
    return [*named, ("type", type_of(site.attributes)), *(("place", each) for each in place_ids)]


SITES = Repository("geographicSite", _terms, is_spatial=True, is_listed_by_name=True)


def add(site_id: str | None, site: Site) -> Record:
    record = Record(site_id or items.new_id(), codec.encode_site(_geocoded(_with_copies(site))))
    return items.retrying(lambda: _write(record, SITES.create))


def edit(site_id: str, change: Callable[[Record], Site], etags: Etags) -> Record:
    def attempt() -> Record:
        stored = SITES.load(site_id, etags)
        site = _geocoded(_with_copies(change(stored.value)))
        present = map_points(site)
        if former := [each for each in map_points(stored.value.site) if each not in present]:
            site = replace(site, former_points=tuple(former[:_MOST_FORMER_POINTS]))
        return _write(replace(stored.value, attributes=codec.encode_site(site)), partial(_save, stored))

    return items.retrying(attempt)


def delete(site_id: str, etags: Etags) -> None:
    def attempt() -> None:
        stored = SITES.load(site_id, etags)
        SITES.remove(stored, PlaceSite.QUEUES if addresses_of(stored.value) else [])

    items.retrying(attempt)


def numbered(places: Iterable[Place]) -> list[Place]:
    """Returns the places with the `number` of each address filled in."""
    result, positions = list(places), count(1)
    for at, place in enumerate(result):
        if isinstance(place, AddressPlace):
            position = next(positions)
            result[at] = replace(place, number=place.number or position)
    return result


def is_own_address(address: AddressPlace) -> bool:
    """Whether the site holds this address itself, and does not just refer to it."""
    return address.reference is None and bool(addresses.parts_of(address.attributes))


def addresses_of(record: Record) -> list[GeographicAddress]:
    """Returns the addresses that a site holds itself."""
    return [_as_address(record, address) for address in _own_addresses(record.site)]


def find_address(address_id: str) -> GeographicAddress | None:
    """Returns the address with this id, from a site or from the map."""
    if not (named := addresses.site_and_number(address_id)):
        return addresses.on_map(address_id)
    site = SITES.find(named[0])
    return next((each for each in addresses_of(site) if each.id == address_id), None) if site else None


def address_with_own_id(own_id: str) -> GeographicAddress | None:
    """Returns the address that a client gave this id, from the oldest site that has one."""
    site_ids, _ = index.page(SITES.list_name("place", own_id), None, _MOST_WITH_ONE_ID)
    found = (
        _as_address(item.value, address)
        for item in items.get_many(SITES.kind, site_ids)
        for address in _own_addresses(item.value.site)
        if address.attributes.get("id", "").strip() == own_id
    )
    return next(found, None)


def referrer_ids(site_id: str) -> Iterator[str]:
    """Yields the ids of the sites that may refer to an address in this one."""
    return (key for _, key in index.walk(SITES.list_name("addressIn", site_id.strip()), None))


def follow_addresses(site_id: str) -> None:
    """Renews the site's copies of other sites' addresses."""
    record = SITES.find(site_id)
    if record and _refers_to_a_site(record.site) and _with_copies(record.site) != record.site:
        with suppress(NotFound):
            edit(site_id, lambda stored: stored.site, None)


def current_location(record: Record) -> Location | None:
    """Returns the location that places a site. A stored location is read as it is now."""
    used = {item.key: item.value for item in items.get_many(LOCATIONS.kind, record.uses)}
    return _first_location(record.site, used)


def street_names_at(site: Site, location: Location) -> list[str]:
    """Returns the names that a site's street may have, if this location is the one found for its address."""
    return next((_street_names(each.attributes) for each in site.addresses if each.found == location), [])


def map_points(site: Site) -> list[str]:
    """Returns the points that the map has given the site's addresses, as geo URIs, newest first."""
    present = (geo_uri(address.found) for address in site.addresses if address.found)
    return [*filter(None, present), *site.former_points]


def geo_uri(location: Location) -> str | None:
    """Returns RFC 5870's name for a location, or None unless it is a point."""
    match location.geojson:
        case {"type": "Point", "coordinates": [lon, lat]}:
            return f"geo:{lat:.7f},{lon:.7f}"
    return None


def warnings(record: Record, before: Record | None = None) -> list[str]:
    """Says what a write stored but cannot use, or had to guess."""
    site = record.site
    found = calendars.warnings(site.attributes.get("calendar", ()), "calendar")
    missing = (each.id for each in site.address_references if not each.is_copied)
    found += [f"address: there is none with id {address_id!r}" for address_id in missing]
    if not record.geojson and site.places:
        reasons = (address.not_found for address in site.addresses if address.not_found)
        reason = next(reasons, "none of its places has coordinates or a street")
        return [f"place: the site could not be placed: {reason}", *found]
    points = (address.found for address in site.addresses if address.found)
    placing = next((point for point in points if point.geojson == record.geojson), None)
    if placing and (guess := _GUESSES.get(placing.attributes.get("precision", ""))):
        return [f"address: {guess} (precision: {placing.attributes['precision']})", *found]
    if before and record.geojson and record.geojson == before.geojson and not placing:
        old, new = ([address_queries(a.attributes) for a in each.addresses] for each in (before.site, site))
        if any(old) and any(new) and old != new:
            return ["address: it changed, but the site stays at the location that it was given", *found]
    return found


def follow_location(site_id: str) -> None:
    """Renews the site's copy of the shape of a location that it refers to."""

    def attempt() -> None:
        if stored := items.get(SITES.kind, site_id):
            location = current_location(stored.value)
            placed = replace(stored.value, geojson=location.geojson if location else None)
            SITES.save(stored, placed, PlaceSite.QUEUES)

    items.retrying(attempt)


def _write(record: Record, save: Callable[[Record, Sequence[Queue]], Record]) -> Record:
    references = [location.stored for location in record.site.locations() if location.stored]
    with locations.pinned({each.id for each in references}, record.id) as found:
        for each in references:
            if each.required_by and each.id not in found:
                raise Invalid(each.required_by, f"there is no location with id {each.id!r}")
        location = _first_location(record.site, found)
        placed = replace(record, uses=sorted(found), geojson=location.geojson if location else None)
        # The worker looks again, in case the location moved before this write could be found.
        return save(placed, PlaceSite.QUEUES if found or _refers_to_a_site(record.site) else [])


def _save(stored: items.Item[Record], site: Record, also_for: Sequence[Queue]) -> Record:
    """Saves a site. If its addresses changed, the worker passes that on to the sites that refer to them."""
    before, after = ([(a.id, a.parts, a.location) for a in addresses_of(s)] for s in (stored.value, site))
    return SITES.save(stored, site, PlaceSite.QUEUES if before and before != after else also_for)


def _as_address(record: Record, place: AddressPlace) -> GeographicAddress:
    attributes = _without(place.attributes, "id", "href", "geographicLocation")
    address = GeographicAddress(addresses.id_in_site(record.id, place.number), attributes, place.location)
    if place.location and place.location.geojson:
        return address
    if place.found:
        return replace(address, location=place.found, is_located_by_map=True)
    if len(record.site.addresses) == 1 and record.geojson:
        return replace(address, location=Location({"geoJson": record.geojson}))
    return address


def _own_addresses(site: Site) -> list[AddressPlace]:
    held = (place for place in numbered(site.places) if isinstance(place, AddressPlace))
    return list(filter(is_own_address, held))


def _refers_to_a_site(site: Site) -> bool:
    return any(addresses.site_and_number(reference.id) for reference in site.address_references)


def _with_copies(site: Site) -> Site:
    """Copies the parts and the point of each of our addresses that the site refers to."""
    return replace(site, places=tuple(map(_with_copy, site.places)))


def _with_copy(place: Place) -> Place:
    if isinstance(place, LocationPlace) or place.reference is None:
        return place
    address_id, is_copied = place.reference.id, place.reference.is_copied
    address, given = _as_address_place(place), addresses.parts_of(place.attributes)
    if is_copied and addresses.is_map_id(address_id) and address.found:
        return place
    target = find_address(address_id) or (None if given else address_with_own_id(address_id))
    if target is None and not is_copied:
        return place if isinstance(place, AddressPlace) and not given else replace(place, reference=None)
    # An address that has gone, or that the client has reworded, becomes the site's own.
    if target is None or (not is_copied and address_queries(given) and given.items() - target.parts.items()):
        own, location = _without(address.attributes, "id", "href"), address.location or address.point
        return replace(address, attributes=own, location=location, point=None, reference=None)
    geojson = target.location.geojson if target.location else None
    return replace(
        address,
        attributes=_without(address.attributes, *addresses.PARTS) | target.parts,
        point=Location({"geoJson": geojson}) if geojson and not target.is_located_by_map else None,
        found=target.location if geojson and target.is_located_by_map else None,
        not_found=None,
        reference=AddressReference(target.id, is_copied=True),
    )


def _as_address_place(place: AddressPlace | OtherPlace) -> AddressPlace:
    """Returns what a bare id becomes if it proves to be an address's."""
    if isinstance(place, AddressPlace):
        return place
    if isinstance(given := place.attributes.get("geographicLocation"), dict):
        attributes = _without(place.attributes, "geographicLocation")
        return AddressPlace(attributes, Location(given), wrapper=place.wrapper)
    return AddressPlace(place.attributes, wrapper=place.wrapper)


def _first_location(site: Site, stored: Mapping[str, Record]) -> Location | None:
    for location in site.locations():
        if location.stored is None and location.geojson:
            return location
        if location.stored and (found := stored.get(location.stored.id)):
            attributes = found.location.attributes | {"id": found.id}
            return replace(found.location, attributes=attributes, stored=location.stored)
    return None


def _geocoded(site: Site) -> Site:
    """Unless the site has coordinates of its own, the first address that the map has gains its location."""
    places = [
        replace(place, found=None, not_found=None) if isinstance(place, AddressPlace) else place
        for place in site.places
    ]
    has_coordinates = any(each.geojson for each in replace(site, places=tuple(places)).locations())
    if has_coordinates or not settings.map_key():
        return site
    for position, given in enumerate(site.places):
        if isinstance(given, AddressPlace):
            places[position] = address = _looked_up(given)
            if address.found:
                break
    return replace(site, places=tuple(places))


def _without(attributes: Json, *names: str) -> Json:
    return {name: member for name, member in attributes.items() if name not in names}


def _looked_up(address: AddressPlace) -> AddressPlace:
    """Returns the address with `found` or `not_found` set. An unchanged one keeps the point that it has."""
    if address.found and "precision" in address.found.attributes:  # format 1 did not record it
        return replace(address, not_found=None)
    try:
        match = place_address(address.attributes)
    except UnknownAddress as error:
        return replace(address, not_found=None if address.found else str(error))
    return replace(address, found=addresses.location_of(match), not_found=None)


def place_address(address: Json) -> Match:
    """Geocodes a TM Forum address for a site. Raises UnknownAddress, also for a town alone."""
    matches: list[Match] = []
    reasons = []
    for query in address_queries(address):
        if matches and isinstance(query, str):
            break  # "Floor 4" on the next line must not outdo the street that was found
        try:
            match = addresses.geocoder().resolve(query)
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
    """Returns the geocoder queries that an address can be read as, likeliest first."""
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
